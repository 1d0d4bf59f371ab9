"""Whether a chain is stuck, and what to do about it."""
