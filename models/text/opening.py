"""Opening users' text files, however they were saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ..errors import InputError

PIECE_CHARACTERS = 1 << 16

# Where a long line may be cut, best first: after a cell, and never inside `1 + 2i` or `"0,5"`.
_CUTS = [
    re.compile(rf"(.*{cell_end}){separator}(.*)")
    for cell_end, separator in (
        (r"[^;|\s]", " *[;|]"),
        (r"[^,\s]", r" *\t(?!,)"),
        (r"[^-+,\s]", r" +(?=[^-+,\s]|[-+][^ij\s]+\s)"),
        (r'[^,]"', ","),
        (r"[^,\s]", " *,"),
        ("", " "),
    )
]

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


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. A long line comes in pieces, cut at a separator."""
    number, rest = 1, ""
    with open_text(path) as file:
        while (piece := file.readline(PIECE_CHARACTERS)) or rest:
            if "\0" in piece:
                raise InputError(f"{path}, line {number}: holds zero bytes, so this is not text")
            text, rest = rest + piece, ""
            if piece.endswith("\n") or len(piece) < PIECE_CHARACTERS:
                # Joined files have a mark inside; DOS ends a file with Ctrl-Z.
                yield number, text.lstrip("\ufeff").rstrip("\n\x1a")
                number += 1
                continue
            cut = next(filter(None, (pattern.match(text) for pattern in _CUTS)), None)
            if cut is None or len(cut[2]) > PIECE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: a word is past the limit of {PIECE_CHARACTERS} "
                    "characters"
                )
            yield number, cut[1]
            rest = cut[2]
