"""Memory initialisation files: Xilinx's .coe and Intel's .mif. A word is one sample of the port."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .....models.errors import InputError, plural
from .....models.text.opening import read_lines
from ..source import FileOptions, SignalFile, SignalSpec
from ..target import Chunks, Target, Writer
from .bit_words import (
    RADIX_NAMES,
    Decoder,
    check_codes_wanted,
    parse_word,
    word_signal,
    written_words,
)
from .readmem import open_readmem

MAX_DEPTH = 1 << 22
MAX_WIDTH = 1 << 12

_COE_RADIX = ("memory_initialization_radix", "radix")
_COE_VECTOR = ("memory_initialization_vector", "coefdata")
_REAL = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MIF_RADIX = {"BIN": 2, "OCT": 8, "DEC": 10, "UNS": 10, "HEX": 16}
_MIF_TOKEN = re.compile(r"--|%|\.\.|[\[\]:;=]|-?[^-%.\[\]:;=\s]+|\S")

_Token = tuple[int, str]  # with its line


def _coe_tokens(path: Path) -> Iterator[_Token]:
    """A semicolon ends a statement, and the rest of its line is a comment."""
    ended = 0
    for line, text in read_lines(path):
        if line != ended:
            code, end, comment = text.partition(";")
            if not code.strip() and comment.strip():
                end, ended = "", line
            if code.strip() and re.match(r"\s*[-+]?\d+\s*[,;]", comment):
                raise InputError(
                    f"{path}, line {line}: ; ends the vector; put commas between words"
                )
            yield from ((line, token) for token in re.findall(r"=|[^=,\s]+", code + " " + end))
            ended = line if end else ended


def _coe_words(path: Path, notes: list[str]) -> Iterator[tuple[int, str, int]]:
    """Yield each word of the vector, with its line and radix."""
    tokens, radix, found = _coe_tokens(path), 0, False
    for line, token in tokens:
        if token == ";":
            continue
        key = token.lower()
        if next(tokens, (0, ""))[1] != "=":
            raise InputError(
                f"{path}, line {line}: {token!r:.40} is no KEYWORD = VALUE; a ; ends the vector, "
                "and starts a comment"
            )
        if key in _COE_VECTOR and (found or not radix):
            why = (
                "is a second vector" if found else f"needs {_COE_RADIX[0]} = 2, 10 or 16; above it"
            )
            raise InputError(f"{path}, line {line}: {token} {why}")
        found, count = found or key in _COE_VECTOR, 0
        for line, value in tokens:
            if value == ";":
                if count or key not in _COE_VECTOR:
                    break
            elif value == "=":
                raise InputError(f"{path}, line {line}: {token:.40} has no ; before this keyword")
            elif key in _COE_VECTOR:
                count += 1
                yield line, value, radix
            elif key in _COE_RADIX:
                radix = {str(each): each for each in RADIX_NAMES}.get(value, 0)
        else:
            notes.append(f"{path}: {token:.40} does not end with ; so the file may be cut short")
    if not found:
        raise InputError(f"{path} has no {' or '.join(_COE_VECTOR)}")


def _real_coefficients(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    """A filter's decimal coefficients may be fractions."""
    stream.check_fit(path, 1, False, "column")
    notes: list[str] = []

    def numbers() -> Iterator[float]:
        for line, word, _ in _coe_words(path, notes):
            if not _REAL.fullmatch(word):
                raise InputError(f"{path}, line {line}: {word!r:.40} is not a decimal number")
            yield float(word)

    def read(rows: int) -> Iterator[NDArray[np.float64]]:
        each = numbers()
        while len(chunk := np.fromiter(islice(each, rows), np.float64)):
            yield chunk[:, None]

    length = sum(1 for _ in numbers())
    return SignalFile(path, stream, length, options.meaning or "values", read, notes=tuple(notes))


def open_coe(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    if any(radix == 10 and "." in word for _, word, radix in _coe_words(path, [])):
        return _real_coefficients(path, stream, options)
    check_codes_wanted(path, options)
    notes: list[str] = []

    def samples() -> Iterator[list[int]]:
        decoder, widest, negative, wrapped = Decoder(path, stream), 0, 0, 0
        for line, text, radix in _coe_words(path, notes):
            word = parse_word(path, line, text, radix)
            codes = decoder.codes(line, word, text)
            digits = len(text) * (radix.bit_length() - 1)
            widest = max(widest, MAX_WIDTH if word < 0 else digits, word.bit_length())
            if radix == 10 and stream.lanes == 1 and codes[0] < 0:
                negative, wrapped = (line, wrapped) if word < 0 else (negative, wrapped or line)
            yield codes
        decoder.check_width(widest or MAX_WIDTH)
        if negative and wrapped:
            raise InputError(f"{path}, line {wrapped}: a sample does not fit {stream.format}")
        if wrapped:
            notes.append(
                f"{path}, line {wrapped}: words past {stream.format.max_code} are read as two's "
                "complement"
            )

    return word_signal(path, stream, samples, notes)


def plan_coe(target: Target) -> Writer:
    check_codes_wanted(target.path, target.options)

    def write(folder: Path, chunks: Chunks) -> None:
        with (folder / target.path.name).open("w", newline="\n") as file:
            file.write(f"{_COE_RADIX[0]}=16;\n{_COE_VECTOR[0]}=")
            for index, word in enumerate(written_words(chunks, target.stream, 16)):
                file.write(f",\n{word}" if index else f"\n{word}")
            file.write(";\n")

    return Writer((target.path.name,), "codes", write)


def _mif_tokens(path: Path) -> Iterator[_Token]:
    block_start = comment_line = 0
    for line, text in read_lines(path):
        for token in _MIF_TOKEN.findall(text):
            if line == comment_line:
                break
            if token == "%":
                block_start = 0 if block_start else line
            elif token == "--" and not block_start:
                comment_line = line
            elif not block_start:
                yield line, token.upper()
    if block_start:
        raise InputError(f"{path}, line {block_start}: this comment is never closed")


def _mif_statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the statements up to END, each with its first line."""
    start, words, tokens = 0, list[str](), _mif_tokens(path)
    for line, token in tokens:
        if token == "END" and not words:
            if extra := next((line for line, token in tokens if token != ";"), 0):
                raise InputError(f"{path}, line {extra}: there is more after END")
            return
        if token == ";":
            yield start, words
            words = []
        elif words or token not in ("CONTENT", "BEGIN"):
            start = start if words else line
            words.append(token)
            if len(words) > MAX_DEPTH:
                break
    raise InputError(f"{path} is cut short, or is no .mif file: it has no END after a ;")


def _mif_header(path: Path, keys: dict[str, str]) -> tuple[int, int, int, int]:
    """Return the depth, the width, and the radixes of addresses and data."""
    sizes, radixes = [], []
    for key, most in ("DEPTH", MAX_DEPTH), ("WIDTH", MAX_WIDTH):
        if not re.fullmatch("[0-9]{1,12}", keys.get(key, "")) or not 0 < int(keys[key]) <= most:
            raise InputError(f"{path} needs {key} = N; before its content, with N from 1 to {most}")
        sizes.append(int(keys[key]))
    for key in "ADDRESS_RADIX", "DATA_RADIX":
        if keys.get(key, "HEX") not in _MIF_RADIX:
            raise InputError(f"{path}: {key} must be one of {', '.join(_MIF_RADIX)}")
        radixes.append(_MIF_RADIX[keys.get(key, "HEX")])
    return sizes[0], sizes[1], radixes[0], radixes[1]


def open_mif(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    """Addresses may come in any order and a later one wins, so the memory is held whole."""
    check_codes_wanted(path, options)
    if not any(token == "=" for _, token in islice(_mif_tokens(path), 8)):
        return open_readmem(path, stream, options, 2)  # Xilinx's .mif is plain binary
    keys: dict[str, str] = {}
    decoder = None
    for line, words in _mif_statements(path):
        match words:
            case []:
                continue
            case [key, "=", value] if decoder is None:
                keys[key] = value
                continue
            case ["[", first, "..", last, "]", ":", *values] if values:
                pass
            case [first, ":", *values] if values:
                last = ""
            case _:
                raise InputError(
                    f"{path}, line {line}: {' '.join(words[:9])!r:.60} is not ADDRESS : WORDS;"
                )
        if decoder is None:
            depth, width, address_radix, radix = _mif_header(path, keys)
            if depth * stream.lanes > 2 * MAX_DEPTH:
                raise InputError(f"{path} is past the limit of {2 * MAX_DEPTH} numbers")
            decoder = Decoder(path, stream, width)
            decoder.check_width(width)
            memory, is_set = np.zeros((depth, stream.lanes), np.int64), np.zeros(depth, bool)
        start = parse_word(path, line, first, address_radix)
        stop = parse_word(path, line, last, address_radix) + 1 if last else start + len(values)
        if not 0 <= start <= stop - len(values) or stop > depth:
            raise InputError(f"{path}, line {line}: its words do not fit its addresses, or DEPTH")
        codes = [decoder.codes(line, parse_word(path, line, v, radix), v) for v in values]
        for offset, sample in enumerate(codes):  # a range repeats its words
            memory[start + offset : stop : len(codes)] = sample
        is_set[start:stop] = True
    if decoder is None:
        raise InputError(f"{path} holds no samples")
    notes = decoder.notes()
    if unset := int(np.count_nonzero(~is_set)):
        notes.append(f"{path}: took 0 for {plural(unset, 'word')} that it does not set")
    return replace(SignalFile.held(path, stream, memory, "codes"), notes=tuple(notes))


def plan_mif(target: Target) -> Writer:
    check_codes_wanted(target.path, target.options)
    width = target.stream.lanes * target.stream.format.padded_word

    def write(folder: Path, chunks: Chunks) -> None:
        depth = 0
        with (folder / target.path.name).open("w", newline="\n") as file:
            file.write(" " * 30)  # room for the depth, which is known last
            file.write(f"\nWIDTH = {width};\nADDRESS_RADIX = UNS;\nDATA_RADIX = HEX;\n")
            file.write("CONTENT BEGIN\n")
            for depth, word in enumerate(written_words(chunks, target.stream, 16), 1):
                file.write(f"{depth - 1} : {word};\n")
            file.write("END;\n")
            file.seek(0)
            file.write(f"DEPTH = {depth};")

    return Writer((target.path.name,), "codes", write)
