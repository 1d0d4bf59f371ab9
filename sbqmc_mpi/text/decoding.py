"""Reads a text file in whatever encoding its editor chose."""

from pathlib import Path

from sbqmc_mpi._errors import InputError
from sbqmc_mpi._retries import reading

# Keys and numbers are ASCII, so the last two stand for any legacy code page.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "latin-1")
# What word processors and web pages put in place of plain spaces and minus signs.
LOOK_ALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\x1a": ""})


def read_text(path: Path, largest: int, kind: str) -> str:
    """The file's text, with \\n for every line end. `largest` is in bytes."""
    import chardet  # which most commands never need

    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(largest + 1)

    try:
        data = reading(path, read)
    except FileNotFoundError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > largest:
        raise InputError(f"{path}: is larger than the limit of {largest >> 20} MB for {kind}.")
    encoding = chardet.detect(data, include_encodings=ENCODINGS, max_bytes=largest)["encoding"]
    if encoding is None or "\0" in (text := data.decode(encoding, errors="replace")):
        raise InputError(f"{path}: is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(LOOK_ALIKES)
