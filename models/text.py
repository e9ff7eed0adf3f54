"""Opening users' text files, however they were saved."""

import codecs
from pathlib import Path
from typing import TextIO

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8-sig"


def open_text(path: Path) -> TextIO:
    """Open a file in its own encoding, with any line ending.

    A byte of a legacy code page becomes U+FFFD: harmless in a comment, and never part of a number.
    """
    try:
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(256))
        return path.open(encoding=encoding, errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
