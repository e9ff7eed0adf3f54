"""CSV and other text: a row for each sample, or a single row of samples.

The whole file is checked before any of it is used, so its meaning never depends on a chunk.
"""

import math
import re
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .....models.config import Hardware
from .....models.errors import InputError, plural
from .....models.text.headings import probe_width
from .....models.text.tables import Row, Table, open_table
from ..elements import Meaning, to_values
from ..source import FileOptions, SignalFile, SignalSpec
from ..target import Chunks, Target, Writer
from .bit_words import Decoder, check_codes_wanted, digits_of, parse_word
from .columns import advice, check_names, choose_columns

_UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED})(?=[-+]))?\+?([-+]?{_UNSIGNED})\*?[ijIJ]")
_FORTRAN = re.compile(r"[-+]?[0-9]*\.[0-9]+[dD][-+][0-9]+")
_RATIO = re.compile(r"[-+]?[0-9]{1,200}/0*[1-9][0-9]{0,200}")
_UNDEFINED = re.compile(r"(?!0x[0-9a-f]+$)[0-9a-f]*[xzu][0-9a-fxzu]*h?", re.I)
_ALL_UNDEFINED = re.compile(r"[xzu]+h?", re.I)


def _parse(cell: str) -> float | complex | None:
    if _REAL.fullmatch(cell):
        return float(cell)
    if _FORTRAN.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    bare = cell[1:-1] if cell[:1] + cell[-1:] == "()" else cell
    match = _COMPLEX.fullmatch(bare)
    return complex(float(match[1] or 0), float(match[2])) if match else None


class _Reader:
    """The numbers in the chosen columns. Rows that are undefined may lie before or after them."""

    def __init__(self, table: Table, stream: SignalSpec, options: FileOptions) -> None:
        self.table, self.path, self.stream = table, table.path, stream
        self.columns, self.is_choice = choose_columns(table, stream, options.columns)
        self.has_words = any(c.radix not in (None, 10) or c.signed for c in self.columns)
        self.is_capture = bool(table.radixes) or any(map(probe_width, table.names))
        # A single probe on a bus of several lanes holds the port's whole word.
        self.is_packed = self.has_words and len(self.columns) == 1
        self.port = stream if self.is_packed else replace(stream, hardware=Hardware())
        self.decoders: list[Decoder] = []
        self.undefined = 0

    def with_radix(self, radix: int) -> str:
        """Return the option that reads the columns of no stated radix in this one."""
        table, stream = self.table, self.stream
        is_bare = not (self.is_choice or table.heading or table.margin) and table.separator == " "
        if is_bare and len(self.columns) == 1 and radix != 10:
            return f"--{stream.name}-type {'hex' if radix == 16 else 'memb'}"
        return advice(stream, [replace(c, radix=c.radix or radix) for c in self.columns])

    def _is_undefined(self, row: Row) -> bool:
        if self.is_capture:
            return any(map(_UNDEFINED.fullmatch, row.cells))
        if self.table.has_units and not all(row.cells):  # an oscilloscope's, outside its record
            return True
        return bool(self.table.heading) and any(map(_ALL_UNDEFINED.fullmatch, row.cells))

    def _bad_cell(self, row: Row, cell: str) -> InputError:
        what = f"{cell!r:.40} is not a finite number" if cell else "a cell is empty"
        fix = "correct it"
        if len(self.table.sample) > 1 and not self.table.matrix:
            fix += ", or start the line with '# ' to skip it"
        if not self.is_choice and len(row.cells) > self.stream.lanes:
            fix += f"; to leave a column out, pass --{self.stream.name}-columns"
        elif digits_of(cell, 16) and _parse(cell) is None and not self.table.matrix:
            fix += f"; for hex, pass {self.with_radix(16)}"
        return InputError(f"{self.path}, line {row.line}: {what}; {fix}")

    def _number(self, row: Row, cell: str) -> float | complex:
        number = _parse(cell)
        if number is None and self.table.matrix and _RATIO.fullmatch(cell):
            number = float(Fraction(cell))
        if number is None or not (math.isfinite(number.real) and math.isfinite(number.imag)):
            raise self._bad_cell(row, cell)
        return number

    def _codes(self, row: Row) -> Iterator[float | complex]:
        if len(row.cells) != len(self.columns) or row.continues:
            fix = f"; choose with --{self.stream.name}-columns"
            self.stream.check_fit(self.path, len(row.cells), False, "column", fix)
            raise InputError(f"{self.path}, line {row.line}: has another count of columns")
        for cell, column, decoder in zip(row.cells, self.columns, self.decoders, strict=True):
            if column.radix in (None, 10) and not column.signed:
                yield self._number(row, cell)
                continue
            word = parse_word(self.path, row.line, cell, column.radix or 10)
            if column.signed and column.width and word >> column.width - 1 == 1:
                word -= 1 << column.width
            yield from map(float, decoder.codes(row.line, word, cell))

    def __iter__(self) -> Iterator[tuple[Row, list[float | complex]]]:
        self.decoders = [Decoder(self.path, self.port, column.width) for column in self.columns]
        self.undefined = gap = 0
        started = False
        for row in self.table.rows([c.index for c in self.columns] if self.is_choice else ()):
            if self._is_undefined(row):
                self.undefined, gap = self.undefined + 1, gap or row.line * started
                continue
            if gap:
                raise InputError(
                    f"{self.path}, line {gap}: a sample between others is undefined, and to skip "
                    "it would move the rest; give it a number, or delete the lines on one side"
                )
            started = True
            if self.has_words:
                yield row, list(self._codes(row))
            else:
                yield row, [self._number(row, cell) for cell in row.cells]


@dataclass
class _Survey:
    """What one pass over the file shows."""

    first_line: int = 0
    last_line: int = 0
    rows: int = 0
    width: int = 0
    is_complex: bool = False
    whole: bool = True  # every number is whole
    bare: bool = True  # and has no point or exponent
    low: float = 0
    high: float = 0
    zero_padded: str = ""
    binary: bool = True  # every digit is 0 or 1
    lengths: set[int] = field(default_factory=set)

    def add(self, cell: str, number: float | complex) -> None:
        self.is_complex = self.is_complex or isinstance(number, complex)
        if not self.whole:
            return
        self.whole = number.real.is_integer() and number.imag.is_integer()
        self.bare = self.bare and not ("." in cell or "e" in cell or "E" in cell)
        self.low = min(self.low, number.real, number.imag)
        self.high = max(self.high, number.real, number.imag)
        self.lengths.add(len(cell))
        self.binary = self.binary and not cell.strip("01")
        if cell[0] == "0" and cell[1:].isdecimal():
            self.zero_padded = cell


def _survey(reader: _Reader, comma_fix: str) -> _Survey:
    survey = _Survey()
    count = 0

    def end_row() -> None:
        if survey.width and count != survey.width:
            raise InputError(
                f"{reader.path}, line {survey.last_line}: {plural(count, 'column')}, "
                f"but line {survey.first_line} has {survey.width}{comma_fix}"
            )
        survey.width = count

    for row, numbers in reader:
        if not row.continues:
            end_row()
            survey.first_line = survey.first_line or row.line
            survey.last_line, survey.rows, count = row.line, survey.rows + 1, 0
        count += len(numbers)
        if reader.has_words:
            survey.is_complex |= any(isinstance(number, complex) for number in numbers)
        else:
            for cell, number in zip(row.cells, numbers, strict=True):
                survey.add(cell, number)
    end_row()
    return survey


def _check_radix(reader: _Reader, survey: _Survey, options: FileOptions) -> None:
    """Refuse integers that look like words in another radix than 10."""
    if all(column.radix for column in reader.columns) or not (survey.whole and survey.bare):
        return
    path, size = reader.path, max(survey.lengths, default=0)
    is_even = len(survey.lengths) == 1 and survey.low < survey.high
    if "sample in buffer" in reader.table.names and not reader.table.radixes:
        why = "this export does not state its radix"
    elif options.meaning or not is_even:
        return
    elif survey.zero_padded:
        why = f"words such as {survey.zero_padded:.40} may be hex or decimal"
    elif survey.binary and survey.high > reader.stream.format.max_code:
        why = "its words have only 0 and 1"
    else:
        return
    bits = reader.port.format.padded_word * (reader.stream.lanes if survey.width == 1 else 1)
    radixes = [16] * (4 * size <= bits) + [2] * survey.binary
    fixes = [reader.with_radix(radix) for radix in radixes]
    if survey.high <= reader.stream.format.max_code and survey.width == reader.stream.lanes:
        decimal = f"--{reader.stream.name}-as codes"
        fixes.append(reader.with_radix(10) if reader.is_capture else decimal)
    if fixes:
        raise InputError(f"{path}: {why}; pass {' or '.join(fixes)}")


def _meaning(reader: _Reader, survey: _Survey) -> Meaning:
    """Integers are codes and other numbers are values, unless the other reading is as likely."""
    path, stream = reader.path, reader.stream
    fmt, low, high = stream.format, survey.low, survey.high
    if not survey.whole:
        return "values"
    if reader.has_words or (reader.is_capture and survey.bare):
        return "codes"
    if fmt.fraction != 0 and low < high:  # zero is the same either way
        # People write full scale as 1, though the largest value is one LSB less.
        fit_as_values = fmt.min_code * fmt.lsb <= low and high <= (fmt.max_code + 1) * fmt.lsb
        fit_as_codes = fmt.min_code <= low and high <= fmt.max_code
        if fit_as_values if survey.bare else fit_as_codes and not fit_as_values:
            raise stream.ambiguous(
                f"{path} has only whole numbers, which may be codes of {fmt} or values"
            )
    return "codes" if survey.bare else "values"


def _notes(reader: _Reader, survey: _Survey, options: FileOptions) -> Iterator[str]:
    table, path, columns = reader.table, reader.path, reader.columns
    if table.heading:
        line, cells, _ = table.heading[-1]
        lines = "line 1" if line == 1 else f"lines 1 to {line}"
        yield f"{path}: took {lines} as a heading ({table.separator.join(cells)!r:.60})"
    if reader.is_choice and not options.columns:
        yield f"{path}: took I and Q from {[column.name for column in columns]!r:.200}"
    if reader.undefined:
        yield f"{path}: skipped {plural(reader.undefined, 'undefined row')} at its start or end"
    if not table.matrix and (gaps := survey.last_line - survey.first_line + 1 - survey.rows):
        yield f"{path}: skipped {plural(gaps, 'blank or comment line')} between samples"
    if reader.is_capture and survey.low >= 0 and not all(column.radix for column in columns):
        yield f"{path} states no radix, so it is decimal; for hex, pass {reader.with_radix(16)}"
    signed = advice(reader.stream, [replace(column, signed=True) for column in columns])
    yield from [note for each in reader.decoders for note in each.notes(f"pass {signed}")][:1]


def open_text_signal(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    table = open_table(path, options.decimal, any(":hex" in name for name in options.columns))
    reader = _Reader(table, stream, options)
    if reader.has_words:
        check_codes_wanted(path, options)
    comma_fix = "; if the commas are decimal marks, pass --decimal comma"
    comma_fix *= table.commas_may_be_decimal
    survey = _survey(reader, comma_fix)
    width, length = survey.width, survey.rows
    if not length:
        raise InputError(f"{path} holds no samples: every row is undefined")
    are_columns = reader.is_choice or comma_fix or (table.heading and len(table.names) == width)
    if length == 1 and stream.lanes == 1 + survey.is_complex and not are_columns:
        width, length = 1, width
    if width in (1, stream.lanes):
        _check_radix(reader, survey, options)
    can_choose = width * (1 + survey.is_complex) > stream.lanes and not options.columns
    can_choose &= (length > 1 or bool(table.names)) and stream.hardware.complex >= survey.is_complex
    fix = f"; choose with --{stream.name}-columns" * can_choose
    stream.check_fit(path, width, survey.is_complex, "column", fix + comma_fix)
    if not reader.is_choice:
        check_names(table, width, stream)
    if reader.is_packed and reader.columns[0].width:
        reader.decoders[0].check_width(reader.columns[0].width)

    def read(rows: int) -> Iterator[NDArray[np.float64]]:
        kind = np.complex128 if survey.is_complex else np.float64
        numbers = (number for _, row in copy(reader) for number in row)
        while len(chunk := np.fromiter(islice(numbers, rows * width), kind)):
            yield chunk.view(np.float64).reshape(-1, stream.lanes)

    meaning = options.meaning or _meaning(reader, survey)
    return SignalFile(
        path, stream, length, meaning, read, notes=tuple(_notes(reader, survey, options))
    )


def plan_text(target: Target, separator: str) -> Writer:
    fmt, meaning = target.stream.format, target.meaning

    def write(folder: Path, chunks: Chunks) -> None:
        with (folder / target.path.name).open("w", newline="\n") as file:
            for codes in chunks:
                numbers = codes if meaning == "codes" else to_values(codes, fmt)
                # repr gives the shortest digits that read back as the same float.
                file.writelines(separator.join(map(repr, row)) + "\n" for row in numbers.tolist())

    return Writer((target.path.name,), meaning, write)
