"""Words of bits, as memories and logic analysers hold them, to the codes of a port."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .....models.cores.layout import Port
from .....models.errors import InputError
from .....models.fixed.formats import Format
from ..source import FileOptions, SignalFile, SignalSpec
from ..target import Chunks

RADIX_NAMES = {2: "binary", 8: "octal", 10: "decimal", 16: "hex"}

_DIGITS = {
    2: re.compile(r"(?:0[bB]|[0-9]*'s?[bB])?([01][01_]*)[bB]?"),
    8: re.compile(r"(?:0[oO]|[0-9]*'s?[oO])?([0-7][0-7_]*)[oO]?"),
    10: re.compile(r"([-+]?[0-9]{1,2000})"),
    16: re.compile(r"(?:0[xX]|[0-9]*'s?[hH])?([0-9a-fA-F][0-9a-fA-F_]*)[hH]?"),
}


def digits_of(text: str, radix: int) -> str | None:
    """Return a word's digits, without `0x`, `16'h` or underscores; None if it is no such word."""
    match = _DIGITS[radix].fullmatch(text)
    return match[1].replace("_", "") if match else None


def parse_word(path: Path, line: int, text: str, radix: int) -> int:
    digits = digits_of(text, radix)
    if digits is None:
        raise InputError(f"{path}, line {line}: {text!r:.40} is not a {RADIX_NAMES[radix]} word")
    return int(digits, radix)


class Decoder:
    """Reads one file's words. A signed sample's padding is its sign throughout, or zero throughout.

    `width` is that of the memory or probe, where the file states it.
    """

    def __init__(self, path: Path, stream: SignalSpec, width: int | None = None) -> None:
        self.path, self.stream, self.width = path, stream, width
        self.first_line: dict[str, int] = {}  # of each way to write a negative sample
        self.top_bit_line = 0  # where a word narrower than a signed port might be negative

    def codes(self, line: int, word: int, text: str) -> list[int]:
        fmt, lanes, width = self.stream.format, self.stream.lanes, self.width
        bits = lanes * fmt.padded_word
        if width and not -(1 << width - 1) <= word < 1 << width:
            raise InputError(f"{self.path}, line {line}: {text:.40} is wider than {width} bits")
        if width and lanes == 1 and fmt.signed and word >> width - 1 == 1:
            if width > fmt.word:
                word -= 1 << width
            elif width < fmt.word:
                self.top_bit_line = self.top_bit_line or line
        if not -(1 << bits - 1) <= word < 1 << bits:
            raise InputError(f"{self.path}, line {line}: {text:.40} is wider than {bits} bits")
        codes = [word] if word < 0 and lanes == 1 else _tdata(fmt, lanes).unpack(word)
        if word < 0 or fmt.word != fmt.padded_word:
            self._check_padding(line, codes, text)
        return codes

    def _check_padding(self, line: int, codes: list[int], text: str) -> None:
        fmt, seen = self.stream.format, self.first_line
        for lane, code in enumerate(codes):
            if fmt.signed and fmt.max_code < code < 1 << fmt.word:
                codes[lane] -= 1 << fmt.word
                seen.setdefault("zeros", line)
            elif not fmt.min_code <= code <= fmt.max_code:
                raise InputError(f"{self.path}, line {line}: {text:.40} does not fit {fmt}")
            elif code < 0:
                seen.setdefault("sign", line)
        if len(seen) > 1:
            raise InputError(
                f"{self.path}, line {seen['zeros']}: a sample does not fit {fmt}, "
                f"as line {seen['sign']} extends the sign"
            )

    def check_width(self, width: int) -> None:
        """Refuse words that would leave the last lane empty."""
        fmt, lanes = self.stream.format, self.stream.lanes
        if width <= (lanes - 1) * fmt.padded_word:
            raise InputError(
                f"{self.path}: its words are too short for {lanes} lanes of {fmt}; write each "
                f"sample as one word of {lanes * fmt.padded_word} bits, with lane 0 lowest"
            )

    def notes(self, fix: str = "") -> list[str]:
        if not self.top_bit_line or not self.width:
            return []
        fmt = self.stream.format
        fix = fix or f"use a port of {self.width} bits"
        return [
            f"{self.path}: its {self.width}-bit words are narrower than {fmt}, so none is "
            f"negative, though line {self.top_bit_line} has its top bit set; if that is a sign, "
            + fix
        ]


def check_codes_wanted(path: Path, options: FileOptions) -> None:
    if options.meaning == "values":
        raise InputError(f"{path}: words of bits are always codes, never values")


def word_signal(
    path: Path, stream: SignalSpec, samples: Callable[[], Iterator[list[int]]], notes: list[str]
) -> SignalFile:
    """Check all the samples once. That pass may add to `notes`."""

    def read(rows: int) -> Iterator[NDArray[np.int64]]:
        each = samples()
        while chunk := list(islice(each, rows)):
            yield np.array(chunk, np.int64)

    length = sum(1 for _ in samples())
    return SignalFile(path, stream, length, "codes", read, notes=tuple(notes))


def written_words(chunks: Chunks, stream: SignalSpec, radix: int) -> Iterator[str]:
    """Yield each sample as one word of the port, in hex or binary, with all its digits."""
    fmt, bits = stream.format, stream.lanes * stream.format.padded_word
    style = f"0{bits}b" if radix == 2 else f"0{bits // 4}x"
    for codes in chunks:
        for row in codes.tolist():
            yield format(_tdata(fmt, len(row)).pack(row), style)


def _tdata(sample: Format, lanes: int) -> Port:
    return Port("s_axis_tdata", True, sample, lanes)
