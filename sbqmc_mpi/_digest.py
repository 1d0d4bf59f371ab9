"""Short names for texts. Stored files go by them, so they never change."""

import hashlib

KEY_DIGITS = 24  # of the key of a point, a ladder, a search or a path


def digest(text: str, digits: int = 16) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:digits]
