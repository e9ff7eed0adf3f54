"""Hex vectors as `$readmemh` reads them: one word of the port for each sample."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from ...models.ports import pack, unpack
from ...models.text import read_lines
from .source import FileOptions, Signal, Stream
from .target import Chunks, Target, Writer

_WORD = re.compile(r"(?:0[xX])?([0-9a-fA-F][0-9a-fA-F_]*)")
_COMMENT = re.compile(r"(/\*|\*/|//|#)")


def _tokens(path: Path) -> Iterator[tuple[int, str]]:
    """Yield what lies outside comments, with its line number."""
    block_start = comment_line = 0
    for line, text in read_lines(path):
        for part in _COMMENT.split(text):
            if block_start:
                block_start = 0 if part == "*/" else block_start
            elif line == comment_line or part in ("//", "#"):
                comment_line = line
            elif part == "/*":
                block_start = line
            else:
                for token in part.split():
                    yield line, token
    if block_start:
        raise InputError(f"{path}, line {block_start}: this comment is never closed")


def _words(path: Path) -> Iterator[tuple[int, str]]:
    count = 0
    for line, token in _tokens(path):
        match = _WORD.fullmatch(token.removeprefix("@"))
        if not match:
            raise InputError(
                f"{path}, line {line}: {token!r:.40} is not a hex word; "
                "every digit must be 0 to f, and a comment starts with //"
            )
        digits = match[1].replace("_", "")
        if token[0] != "@":
            count += 1
            yield line, digits
        elif int(digits, 16) != count:
            raise InputError(
                f"{path}, line {line}: {token:.40} jumps from address {count:x}; "
                "samples must follow one another from 0"
            )


def _samples(path: Path, stream: Stream) -> Iterator[list[int]]:
    """Yield each word's codes. Padding is the sign throughout the file, or zero throughout."""
    fmt, lanes = stream.format, stream.lanes
    low, high, bits = fmt.min_code, fmt.max_code, lanes * fmt.padded_word
    padding_seen: dict[str, int] = {}
    widths: set[int] = set()
    count = width = line = 0
    for line, digits in _words(path):
        widths.add(width)
        count, width, word = count + 1, len(digits), int(digits, 16)
        if word >> bits:
            raise InputError(f"{path}, line {line}: {digits:.40} is wider than {bits} bits")
        codes = unpack(word, fmt, lanes)
        for lane, code in enumerate(codes if fmt.word != fmt.padded_word else ()):
            if fmt.signed and high < code < 1 << fmt.word:
                codes[lane] -= 1 << fmt.word
                padding_seen.setdefault("zeros", line)
            elif not low <= code <= high:
                raise InputError(f"{path}, line {line}: {digits} does not fit {fmt}")
            elif code < 0:
                padding_seen.setdefault("sign", line)
        if len(padding_seen) > 1:
            raise InputError(
                f"{path}, line {padding_seen['zeros']}: a sample does not fit {fmt}, "
                f"as line {padding_seen['sign']} extends the sign"
            )
        yield codes
    earlier = widths - {0}
    if count > 2 and earlier == {bits // 4} and width < bits // 4:
        raise InputError(f"{path}, line {line}: the last word is cut short; give all its digits")
    if count and 4 * max(widths | {width}) <= bits - fmt.padded_word:
        raise InputError(
            f"{path}: its words are too short for {lanes} lanes of {fmt}; "
            f"write each sample as one word of {bits // 4} digits, with lane 0 lowest"
        )


def _check_codes_wanted(path: Path, options: FileOptions) -> None:
    if options.meaning == "values":
        raise InputError(f"{path}: hex vectors are always codes, never values")


def open_hex(path: Path, stream: Stream, options: FileOptions) -> Signal:
    _check_codes_wanted(path, options)

    def read(rows: int) -> Iterator[NDArray[np.int64]]:
        samples = _samples(path, stream)
        while chunk := list(islice(samples, rows)):
            yield np.array(chunk, np.int64)

    return Signal(path, stream, sum(1 for _ in _samples(path, stream)), "codes", read)


def plan_hex(target: Target) -> Writer:
    _check_codes_wanted(target.path, target.options)
    fmt = target.stream.format
    digits = target.stream.lanes * fmt.padded_word // 4

    def write(folder: Path, chunks: Chunks) -> None:
        with (folder / target.path.name).open("w", newline="\n") as file:
            for codes in chunks:
                file.writelines(f"{pack(row, fmt):0{digits}x}\n" for row in codes.tolist())

    return Writer((target.path.name,), "codes", write)
