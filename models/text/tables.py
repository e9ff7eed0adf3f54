"""Tables of numbers in text, however they were saved: from a file to rows of cells.

The separator and the heading are found in the first lines. What could be read in two ways is
refused, with the line and the fix.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from ..errors import InputError, suggest
from . import headings
from .headings import RULE, is_name
from .matlab import matlab_rows
from .opening import read_lines

DecimalMark = Literal["point", "comma"]

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 18
_SAMPLE_ROWS = 20

# A spreadsheet's #N/A is a bad cell, not a comment.
_COMMENT = re.compile(r'"?(%|//|```|#(?!N/?[AV]\b|NAME\?|[A-Z/0]+!|#+\s*($|[,;])))')
_END_COMMENT = re.compile(r"\s(#|//)\s.*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([-+]) *(?=[\d.][\d.,]*(?:[eE][-+]?\d+)?[ij])")
_COMMA_NUMBER = re.compile(r"\(?([-+]?(0|[1-9]\d*+)(,\d++)?([eE][-+]?\d++)?[ij]?){1,2}\)?")
# No program writes two whole numbers as -0,5 or 1,05.
_ONLY_DECIMAL = re.compile(r"^-0,\d|,0\d|,\d++[-+]\d++,\d++[ij]")
_HEX_WORDS = re.compile(r"[0-9a-fA-F\s,;|]+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    """The cells of a line. A very long line comes in pieces, each of which continues the last."""

    line: int
    cells: list[str]
    continues: bool = False


def _content(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments, in plain characters."""
    comment = 0
    for number, text in read_lines(path):
        if not text.isascii():
            text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
        bare = text.strip()
        if number == comment or not bare.strip(",;[] \t"):
            continue
        if _COMMENT.match(bare):
            comment = number
            continue
        if "#" in text or "/" in text:
            text, found = _END_COMMENT.subn("", text)
            comment = number if found else 0
        if (bare[0] == "[" or bare[-1] == "]") and ";" not in bare and not is_name(bare):
            text = bare.strip("[]")
        yield number, _SPACED_COMPLEX.sub(r"\1", text) if "i" in text or "j" in text else text


def _split(text: str, separator: str) -> list[str]:
    if '"' in text:
        text = " ".join(text.split()) if separator == " " else text
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # it stays one cell, which is not a number
            cells = [text]
    elif separator == " ":
        cells = text.split()
    else:
        cells = text.split(separator)
    cells = [cell.strip().strip("'") for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str], decimal: DecimalMark | None) -> str:
    """Return the separator; a space stands for any white space, and for a single column."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    text = "\n".join(bare)
    for separator in ";|":
        if separator in text:
            return separator
    if "\t" in text and not re.search(r",[ \t]|[ \t],", text):
        return "\t"
    if "," not in text or decimal == "comma":
        return " "
    words = text.split()
    if decimal is None and all(map(_COMMA_NUMBER.fullmatch, words)):
        in_columns = len(words) > len(bare)
        if in_columns or any(map(_ONLY_DECIMAL.search, words)):
            return " "
    return ","


class _DecimalMarks:
    """Holds a whole file to one decimal mark, which must not be a thousands separator."""

    def __init__(self, table: "Table") -> None:
        self.table = table
        self.first: dict[str, tuple[int, str]] = {}
        self.proven = table.decimal is not None
        self.has_hundreds = False

    def to_point(self, line: int, cell: str) -> str:
        mark = "comma" if "," in cell else "point" if "." in cell else None
        if mark is None:
            self.has_hundreds = self.has_hundreds or len(cell.lstrip("-+")) == 3
            return cell
        if mark not in self.first:
            self.first[mark] = line, cell
            self._check_one_mark(line, cell, mark)
        self.proven = self.proven or not _THOUSANDS.fullmatch(cell)
        return cell if "." in cell else cell.replace(",", ".")

    def _check_one_mark(self, line: int, cell: str, mark: str) -> None:
        where = f"{self.table.path}, line {line}: {cell!r:.40} has a {mark}"
        fix = "use one decimal mark, and no thousands separator"
        if self.table.decimal not in (None, mark):
            raise InputError(f"{where}, but the decimal mark is a {self.table.decimal}; {fix}")
        if len(self.first) > 1:
            other, (other_line, other_cell) = next(iter(self.first.items()))
            raise InputError(
                f"{where}, but {other_cell!r:.40} on line {other_line} has a {other}; {fix}"
            )

    def check_not_thousands(self) -> None:
        for mark, (line, cell) in self.first.items():
            doubtful = mark == "comma" or self.table.separator == ";" or self.has_hundreds
            if doubtful and not self.proven:
                raise InputError(
                    f"{self.table.path}, line {line}: the {mark} in {cell!r} may be a decimal mark "
                    f"or a thousands separator; pass --decimal {mark}, or save without separators"
                )


@dataclass(frozen=True)
class Table:
    """A text file whose dialect is known. `rows` reads it in flat memory."""

    path: Path
    separator: str
    decimal: DecimalMark | None
    heading: tuple[Row, ...] = ()  # the title and header lines, which are skipped
    margin: int = 0  # columns on the left that are empty, or hold settings
    sample: tuple[list[str], ...] = ()  # the first rows of data
    has_settings: bool = False  # in its margin
    commented_header: tuple[str, ...] = ()  # as NumPy writes one
    commas_may_be_decimal: bool = False  # taken as separators, though every line is also one number
    matrix: tuple[Row, ...] = ()  # all of a file in MATLAB's syntax

    def _lower(self, row: Row) -> list[str]:
        return [cell.casefold() for cell in row.cells[self.margin :]]

    @cached_property
    def radixes(self) -> list[str]:
        """Each column's radix, where a logic analyser states them."""
        stated = [row for row in self.heading[-1:] if headings.is_radix_row(",".join(row.cells))]
        return headings.radixes(self._lower(stated[0])) if stated else []

    @cached_property
    def has_units(self) -> bool:
        """Whether the heading ends in a row of units below the names."""
        if len(self.heading) < 2:
            return False
        (above, last), width = map(self._lower, self.heading[-2:]), len(self.sample[0])
        return min(len(above), len(last)) >= width and headings.is_units_row(last[:width])

    @cached_property
    def names(self) -> list[str]:
        """The columns' headers, in lower case."""
        rows = self.heading[: -1 if self.radixes or self.has_units else None]
        return self._lower(rows[-1]) if rows else [n.casefold() for n in self.commented_header]

    def number(self, index: int) -> int:
        """Undo `column`."""
        return index + 1 + self.margin * self.has_settings

    def column(self, name: str) -> int:
        """Return the index of a column given by its header, or by its number from 1."""
        if name.isdecimal() and len(name) < 10 and (number := int(name)) > 0:
            return number - 1 - self.margin * (self.has_settings and number > self.margin)
        wanted, rows = name.casefold(), [self.names, *map(self._lower, self.heading[::-1][:3])]
        for names in rows:
            found = [i for i, own in enumerate(names) if own == wanted]
            found = found or [i for i, n in enumerate(names) if wanted in headings.short_names(n)]
            if len(found) > 1:  # SignalTap lists a bus, and then each of its bits
                found = [i for i in found if headings.probe_width(names[i])] or found
            if len(found) == 1:
                return found[0]
            if found:
                break
        # A name that is given twice, is a number or has a comma could not be passed back.
        usable = [n for n in self.names if self.names.count(n) == 1 and n and not n.isdecimal()]
        usable = [n for n in usable if "," not in n and n.isprintable()]
        fix = suggest(name, usable) if usable and not found else "give its number, from 1"
        raise InputError(f"{self.path} has no single column named {name!r}; {fix}")

    def _lines(self) -> Iterator[Row]:
        last_heading = self.heading[-1].line if self.heading else 0
        previous = 0
        for line, text in _content(self.path):
            if line <= last_heading:
                continue
            cells = _split(text, self.separator)
            if self.margin and line != previous:
                if any(cells[: self.margin]) and not self.has_settings:
                    raise InputError(f"{self.path}, line {line}: starts left of the lines above it")
                cells = cells[self.margin :] or [""]
            yield Row(line, cells, line == previous)
            previous = line

    def rows(self, columns: Sequence[int] = ()) -> Iterator[Row]:
        """Yield the data, with decimal points. Whether a cell is a number is the caller's check."""
        marks = _DecimalMarks(self)
        for line, cells, continues in self.matrix or self._lines():
            if columns:
                if continues or max(columns) >= max(len(cells), len(self.names)):
                    number = self.number(max(columns))
                    raise InputError(f"{self.path}, line {line}: no column {number}")
                cells = [cells[index] if index < len(cells) else "" for index in columns]
            yield Row(line, [marks.to_point(line, cell) for cell in cells], continues)
        marks.check_not_thousands()


def _check_heading(table: Table, data: list[list[str]], first_line: int) -> None:
    """Refuse a line that could be either the heading or the first row of data."""
    width = len(data[0])
    doubtful = None
    if table.radixes or table.has_units or table.has_settings:
        return
    if table.heading:
        line, cells, _ = table.heading[-1]
        if headings.may_be_data(cells, width):
            doubtful = line, cells
        for above in table.heading[-2:-1]:
            is_header = len(above.cells) == width and " " not in "".join(above.cells)
            if is_header and above.line == line - 1 and len(cells) == width:
                doubtful = line, cells
    elif width > 1 and len(data) > 2 and data[0] == [str(index) for index in range(width)]:
        # pandas names columns so, and writes every float with a point or an exponent.
        has_integers = any(cell.lstrip("-").isdecimal() for cells in data[1:] for cell in cells)
        doubtful = None if has_integers else (first_line, data[0])
    if doubtful:
        raise InputError(
            f"{table.path}, line {doubtful[0]}: {table.separator.join(doubtful[1])!r:.60} may be "
            "a heading or a row of data; start it with '# ', or write it like the rows below"
        )


def _head(path: Path) -> list[tuple[int, str]]:
    lines: list[tuple[int, str]] = []
    size = 0
    for number, text in islice(_content(path), _HEAD_LINES):
        if not lines or number != lines[-1][0]:
            lines.append((number, text))
        if (size := size + len(text)) > _HEAD_CHARACTERS:
            break
    return lines


def _data_start(texts: list[str], decimal: DecimalMark | None, has_hex: bool) -> tuple[int, int]:
    """Return the first line of data, and how many columns of settings lie on its left."""
    is_heading = [is_name(text) or bool(RULE.fullmatch(text)) for text in texts]
    for n, text in enumerate(texts if has_hex else ()):  # alone at the top, `adc` is a name
        if _HEX_WORDS.fullmatch(text) and (n or re.search(r"\d", text)) and len(text) > 1:
            is_heading[n] = False
    start = [*is_heading, False].index(False)
    start += 0 < start < len(texts) and headings.is_bare_units(texts[start])
    if radix_rows := [n for n, text in enumerate(texts[:start]) if headings.is_radix_row(text)]:
        return radix_rows[0] + 1, 0  # hex may start with a letter
    if not any(is_heading):
        return 0, 0
    separator = _separator(texts[start:] or texts[-1:], decimal)
    rows = [_split(text, separator) for text in texts]
    labelled = headings.labelled_start(rows)
    return headings.beside_settings(rows) or (min(start, labelled or start), 0)


def _names_commas(header: str, texts: list[str]) -> bool:
    """Say whether a header such as `t,x` makes `1,05` two numbers. `U, V` may be one name."""
    return bool(re.fullmatch(r"[^,]+,\S[^,]*", header)) and all(
        re.fullmatch(r"[^,\s]+,[^,\s]+", text.strip()) for text in texts
    )


def _commented_header(path: Path, first_line: int, separator: str, width: int) -> tuple[str, ...]:
    above = [text for _, text in islice(read_lines(path), first_line - 1)][-1:]
    for text in above:
        for cells in _split(text.lstrip("#%/ "), separator), re.split("[, ]+", text.lstrip("#%/ ")):
            if len(cells) == width and any(map(is_name, cells)):
                return tuple(cells)
    return ()


def open_table(path: Path, decimal: DecimalMark | None = None, has_hex: bool = False) -> Table:
    """Find how a file is laid out. `decimal` and `has_hex` settle what the file leaves open."""
    if matrix := matlab_rows(path):
        rows = tuple(Row(*row) for row in matrix)
        return Table(path, " ", "point", sample=(rows[0].cells,), matrix=rows)
    head = _head(path)
    start, settings = _data_start([text for _, text in head], decimal, has_hex)
    heading, lines = head[:start], head[start:]
    if not lines:
        raise InputError(f"{path} has no line that starts with a number")

    texts = [text for _, text in lines]
    separator = _separator(texts, decimal)
    if separator == " " and decimal is None and heading and _names_commas(heading[-1][1], texts):
        separator = ","
    data = [_split(text, separator) for text in texts]
    margin = settings or min(next((i for i, c in enumerate(cells) if c), 0) for cells in data)
    # The header of a single column may have spaces in it.
    whole = separator == " " and len(data[0]) == 1
    above = [Row(n, [t.strip(' "')] if whole else _split(t, separator) or [""]) for n, t in heading]
    sample = tuple(cells[margin:] or [""] for cells in data[:_SAMPLE_ROWS])
    table = Table(path, separator, decimal, tuple(above), margin, sample, bool(settings))
    _check_heading(table, data, lines[0][0])
    if not heading:
        names = _commented_header(path, lines[0][0], separator, len(sample[0]))
        table = replace(table, commented_header=names)
    if separator == "," and decimal is None and not table.radixes:
        single = all(_COMMA_NUMBER.fullmatch(text.strip()) for text in texts)
        return replace(table, commas_may_be_decimal=single)
    return table
