"""Reads a text file in whatever encoding its editor chose."""

import codecs
from pathlib import Path

from sbqmc_mpi._errors import InputError
from sbqmc_mpi._retries import reading

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain spaces and minus signs.
LOOK_ALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\x1a": ""})


def read_text(path: Path, largest: int, kind: str) -> str:
    """The file's text, with \\n for every line end. `largest` is in bytes."""

    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(largest + 1)

    try:
        data = reading(path, read)
    except FileNotFoundError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > largest:
        raise InputError(f"{path}: is larger than the limit of {largest >> 20} MB for {kind}.")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(LOOK_ALIKES)


def _decode(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:  # UTF-16 without a mark
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so which legacy code page it is changes only comments.
        return data.decode("cp1252", errors="replace")
