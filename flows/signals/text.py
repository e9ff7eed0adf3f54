"""CSV and other text: a row for each sample, or a single row of samples.

The whole file is checked before any of it is used, so its meaning never depends on a chunk.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from ...models.tables import Row, Table, open_table
from .elements import Meaning, to_values
from .source import FileOptions, Signal, Stream, plural
from .target import Chunks, Target, Writer

_UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED})(?=[-+]))?\+?([-+]?{_UNSIGNED})\*?[ijIJ]")
_FORTRAN = re.compile(r"[-+]?[0-9]*\.[0-9]+[dD][-+][0-9]+")
_QUADRATURE = re.compile(r"(q|im|imag|imaginary|quadrature)(\b|[_0-9])")
_AXIS = re.compile(r"(t|time|timestamp|index|idx|n)(\b|_)")
_HEX_WORD = re.compile(r"(0[xX])?[0-9a-fA-F_]+")


def _parse(cell: str) -> float | complex | None:
    if _REAL.fullmatch(cell):
        return float(cell)
    if _FORTRAN.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    bare = cell[1:-1] if cell[:1] + cell[-1:] == "()" else cell
    match = _COMPLEX.fullmatch(bare)
    return complex(float(match[1] or 0), float(match[2])) if match else None


def _numbers(path: Path, row: Row, stream: Stream) -> Iterator[float | complex]:
    for cell in row.cells:
        number = _parse(cell)
        if number is None or not (math.isfinite(number.real) and math.isfinite(number.imag)):
            what = f"{cell!r:.40} is not a finite number" if cell else "a cell is empty"
            fix = "correct it, or start the line with # to skip it"
            if _HEX_WORD.fullmatch(cell) and number is None:
                fix += f"; for hex vectors, pass --{stream.name}-type hex"
            elif len(row.cells) > stream.lanes:
                fix += f"; to leave a column out, pass --{stream.name}-columns"
            raise InputError(f"{path}, line {row.line}: {what}; {fix}")
        yield number


@dataclass
class _Survey:
    """What one pass over the file shows."""

    first_line: int = 0
    last_line: int = 0
    rows: int = 0
    cells: int = 0
    is_complex: bool = False
    whole: bool = True  # every number is whole
    bare: bool = True  # and has no point or exponent
    low: float = 0
    high: float = 0
    zero_padded: str = ""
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
        if cell[0] == "0" and cell[1:].isdecimal():
            self.zero_padded = cell


def _survey(table: Table, columns: list[int], stream: Stream, comma_fix: str) -> _Survey:
    survey = _Survey()
    width = 0

    def end_row() -> None:
        nonlocal width
        count = survey.cells - width * (survey.rows - 1)
        if width and count != width:
            raise InputError(
                f"{table.path}, line {survey.last_line}: {plural(count, 'column')}, "
                f"but line {survey.first_line} has {width}{comma_fix}"
            )
        width = count

    for row in table.rows(columns):
        if row.line != survey.last_line:
            end_row()
            survey.first_line = survey.first_line or row.line
            survey.last_line = row.line
            survey.rows += 1
        survey.cells += len(row.cells)
        for cell, number in zip(row.cells, _numbers(table.path, row, stream), strict=True):
            survey.add(cell, number)
    end_row()
    return survey


def _meaning(path: Path, survey: _Survey, stream: Stream) -> Meaning:
    """Integers are codes and other numbers are values, unless the other reading is as likely."""
    fmt, low, high = stream.format, survey.low, survey.high
    if not survey.whole:
        return "values"
    if survey.zero_padded and len(survey.lengths) == 1 and low < high:
        raise InputError(
            f"{path}: words such as {survey.zero_padded:.40} may be hex or decimal; "
            f"pass --{stream.name}-type hex or --{stream.name}-as codes"
        )
    if fmt.fraction != 0 and low < high:  # zero is the same either way
        # People write full scale as 1, though the largest value is one LSB less.
        fit_as_values = fmt.min_code * fmt.lsb <= low and high <= (fmt.max_code + 1) * fmt.lsb
        fit_as_codes = fmt.min_code <= low and high <= fmt.max_code
        if fit_as_values if survey.bare else fit_as_codes and not fit_as_values:
            raise stream.ambiguous(
                f"{path} has only whole numbers, which may be codes of {fmt} or values"
            )
    return "codes" if survey.bare else "values"


def _check_header(table: Table, width: int, stream: Stream) -> None:
    """Refuse columns that fit the core in number, but whose names say they are not its lanes."""
    if width < 2 or len(table.names) != width:
        return
    for lane, name in enumerate(table.names):
        is_i = stream.hardware.complex and width == stream.lanes and lane % 2 == 0
        if _AXIS.match(name) or (is_i and _QUADRATURE.match(name)):
            role = "I" if is_i else "samples"
            raise InputError(
                f"{table.path}: column {lane + 1} is named {name!r:.40} but would be read as "
                f"{role}; list the columns in port order with --{stream.name}-columns"
            )


def _notes(table: Table, survey: _Survey) -> Iterator[str]:
    if table.heading:
        line, cells = table.heading[-1]
        lines = "line 1" if line == 1 else f"lines 1 to {line}"
        yield f"{table.path}: took {lines} as a heading ({table.separator.join(cells)!r:.60})"
    if gaps := survey.last_line - survey.first_line + 1 - survey.rows:
        yield f"{table.path}: skipped {plural(gaps, 'blank or comment line')} between samples"


def open_text_signal(path: Path, stream: Stream, options: FileOptions) -> Signal:
    table = open_table(path, options.decimal)
    columns = [table.column(name) for name in options.columns]
    comma_fix = "; if the commas are decimal marks, pass --decimal comma"
    comma_fix *= table.commas_may_be_decimal
    survey = _survey(table, columns, stream, comma_fix)
    width, length = survey.cells // survey.rows, survey.rows
    are_columns = columns or comma_fix or len(table.names) == width
    if length == 1 and stream.lanes == 1 + survey.is_complex and not are_columns:
        width, length = 1, width
    fix = f"; choose with --{stream.name}-columns" * (width > stream.lanes and length > 1)
    stream.check_fit(path, width, survey.is_complex, "column", fix + comma_fix)
    if not columns:
        _check_header(table, width, stream)

    def read(rows: int) -> Iterator[NDArray[np.float64]]:
        kind = np.complex128 if survey.is_complex else np.float64
        numbers = (number for row in table.rows(columns) for number in _numbers(path, row, stream))
        while len(chunk := np.fromiter(islice(numbers, rows * width), kind)):
            yield chunk.view(np.float64).reshape(-1, stream.lanes)

    meaning = options.meaning or _meaning(path, survey, stream)
    return Signal(path, stream, length, meaning, read, notes=tuple(_notes(table, survey)))


def plan_text(target: Target, separator: str) -> Writer:
    fmt, meaning = target.stream.format, target.meaning

    def write(folder: Path, chunks: Chunks) -> None:
        with (folder / target.path.name).open("w", newline="\n") as file:
            for codes in chunks:
                numbers = codes if meaning == "codes" else to_values(codes, fmt)
                # repr gives the shortest digits that read back as the same float.
                file.writelines(separator.join(map(repr, row)) + "\n" for row in numbers.tolist())

    return Writer((target.path.name,), meaning, write)
