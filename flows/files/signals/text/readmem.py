"""Vectors as `$readmemh` and `$readmemb` read them: one word of the port for each sample."""

import re
from collections.abc import Iterator
from pathlib import Path

from .....models.errors import InputError
from .....models.text.opening import read_lines
from ..source import FileOptions, SignalFile, SignalSpec
from ..target import Chunks, Target, Writer
from .bit_words import (
    RADIX_NAMES,
    Decoder,
    check_codes_wanted,
    digits_of,
    parse_word,
    word_signal,
    written_words,
)

_COMMENT = re.compile(r"(/\*|\*/|//|#)")
_UNLIKELY_AS_HEX = 8  # digits in a row that are all 0 or 1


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


def _words(path: Path, radix: int) -> Iterator[tuple[int, str]]:
    count = 0
    for line, token in _tokens(path):
        if token[0] == "@":
            if parse_word(path, line, token[1:], 16) != count:
                raise InputError(
                    f"{path}, line {line}: {token:.40} jumps from address {count:x}; "
                    "samples must follow one another from 0"
                )
            continue
        digits = digits_of(token, radix)
        if digits is None or (radix == 2 and token[-1] in "bB"):
            raise InputError(
                f"{path}, line {line}: {token!r:.40} is not a {RADIX_NAMES[radix]} word; "
                f"every digit must be 0 to {radix - 1:x}, and a comment starts with //"
            )
        count += 1
        yield line, digits


def _binary_width(path: Path) -> int:
    """Return the longest word's digits, if all could be binary and that would change a word."""
    width, matters = 0, False
    for _, token in _tokens(path):
        if token[0] != "@":
            digits = token.replace("_", "")
            if digits.strip("01"):
                return 0
            width, matters = max(width, len(digits)), matters or "1" in digits[:-1]
    return width * matters


def _radix(path: Path, stream: SignalSpec) -> int:
    """Both system tasks read `.mem` files, so only the words can tell."""
    width, fmt = _binary_width(path), stream.format
    bits = stream.lanes * fmt.padded_word
    if width > bits // 4:
        return 2
    if width < min(bits - fmt.padded_word + fmt.word, _UNLIKELY_AS_HEX):
        return 16
    fix = f"pass --{stream.name}-type memb or --{stream.name}-type hex"
    if width <= bits - fmt.padded_word:
        fix = (
            f"as binary they are too short for {stream.lanes} lanes of {fmt}, so write whole "
            f"words of {bits} bits, or pass --{stream.name}-type hex"
        )
    raise InputError(f"{path}: its words have only 0 and 1, and may be binary or hex; {fix}")


def open_readmem(
    path: Path, stream: SignalSpec, options: FileOptions, radix: int | None
) -> SignalFile:
    check_codes_wanted(path, options)
    chosen = radix or _radix(path, stream)
    digit_bits, bits = chosen.bit_length() - 1, stream.lanes * stream.format.padded_word
    binary_width = _binary_width(path)
    notes = [f"{path}: read as binary, for $readmemb"] * (chosen == 2 and not radix)

    def samples() -> Iterator[list[int]]:
        decoder = Decoder(path, stream, binary_width if chosen == 2 else None)
        widths: set[int] = set()
        count = width = line = 0
        for line, digits in _words(path, chosen):
            widths.add(width)
            count, width = count + 1, len(digits)
            try:
                codes = decoder.codes(line, int(digits, chosen), digits)
            except InputError as error:
                if chosen == 2 or not binary_width:
                    raise
                raise InputError(f"{error}; for binary, pass --{stream.name}-type memb") from None
            yield codes
        earlier = widths - {0}
        whole = {bits // digit_bits, binary_width if chosen == 2 else 0}
        if count > 2 and len(earlier) == 1 and earlier <= whole and width < max(earlier):
            raise InputError(
                f"{path}, line {line}: the last word is cut short; give all its digits"
            )
        if count:
            decoder.check_width(digit_bits * max(widths | {width}))
        notes.extend(decoder.notes())

    return word_signal(path, stream, samples, notes)


def plan_readmem(target: Target, radix: int) -> Writer:
    check_codes_wanted(target.path, target.options)

    def write(folder: Path, chunks: Chunks) -> None:
        with (folder / target.path.name).open("w", newline="\n") as file:
            file.writelines(word + "\n" for word in written_words(chunks, target.stream, radix))

    return Writer((target.path.name,), "codes", write)
