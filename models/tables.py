"""Tables of numbers in text, however they were saved: from a file to rows of cells.

The separator and the heading are found in the first lines. What could be read in two ways is
refused, with the line and the fix.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from .errors import InputError, suggest
from .text import read_lines

DecimalMark = Literal["point", "comma"]

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 18

# A spreadsheet's #N/A is a bad cell, not a comment.
_COMMENT = re.compile(r'"?(%|//|```|#(?!N/?[AV]\b|NAME\?|[A-Z/0]+!|#+\s*($|[,;])))')
_END_COMMENT = re.compile(r"\s(#|//)\s.*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([-+]) *(?=[\d.][\d.,]*(?:[eE][-+]?\d+)?[ij])")
_FIRST_WORD = re.compile(r"""[\s,;|"'(\[*=]*([^\s;|"']*)""")
_MISSING = re.compile(
    r"(nan[ij]?|inf(inity)?[ij]?|n/?a|null|none|nil|missing|err(or)?)(\W|$)", re.I
)
_MISTYPED_NUMBER = re.compile(r"[^\W\d][-+]?(\d*\.\d|\d\d)|[OoIl],\d")
_WORD_AND_NUMBER = re.compile(r"\S+\s+[-+]?(\d*[.,]\d|\d\d)\S*")  # "about 0.5", not "Channel 1"
_RULE = re.compile(r"[-=_*+|\s]{3,}")
_COMMA_NUMBER = re.compile(r"\(?([-+]?(0|[1-9]\d*)(,\d+)?([eE][-+]?\d+)?[ij]?){1,2}\)?")
# No program writes two whole numbers as -0,5 or 1,05.
_ONLY_DECIMAL = re.compile(r"^-0,\d|,0\d|,\d+[-+]\d+,\d+[ij]")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    """The cells of a line. A very long line comes as several rows with the same number."""

    line: int
    cells: list[str]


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
        if (bare[0] == "[" or bare[-1] == "]") and ";" not in bare:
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


def _is_name(text: str) -> bool:
    """Say whether text starts with a word, and not with a number, a mistyped one or a lost one."""
    match = _FIRST_WORD.match(text)
    word = match[1] if match else ""
    return word[:1].isalpha() and not _MISSING.match(word) and not _MISTYPED_NUMBER.match(word)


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
    heading: tuple[Row, ...]  # the title and header lines, which are skipped
    margin: int  # empty columns on the left
    commas_may_be_decimal: bool  # taken as separators, though every line is also one number

    @property
    def names(self) -> list[str]:
        """The last line of the heading, in lower case."""
        return [cell.casefold() for row in self.heading[-1:] for cell in row.cells[self.margin :]]

    def column(self, name: str) -> int:
        """Return the index of a column given by its header, or by its number from 1."""
        if name.isdecimal() and len(name) < 10 and int(name) > 0:
            return int(name) - 1
        names = self.names
        if names.count(name.casefold()) == 1:
            return names.index(name.casefold())
        unique = names and name.casefold() not in names
        fix = suggest(name, filter(None, names)) if unique else "give its number, from 1"
        raise InputError(f"{self.path} has no single column named {name!r}; {fix}")

    def rows(self, columns: Sequence[int] = ()) -> Iterator[Row]:
        """Yield the data, with decimal points. Whether a cell is a number is the caller's check."""
        marks = _DecimalMarks(self)
        last_heading = self.heading[-1].line if self.heading else 0
        previous = 0
        for line, text in _content(self.path):
            if line <= last_heading:
                continue
            cells = _split(text, self.separator)
            if self.margin and line != previous:
                if any(cells[: self.margin]):
                    raise InputError(f"{self.path}, line {line}: starts left of the lines above it")
                cells = cells[self.margin :]
            if columns:
                if max(columns) >= len(cells) or line == previous:
                    raise InputError(f"{self.path}, line {line}: no column {max(columns) + 1}")
                cells = [cells[index] for index in columns]
            previous = line
            yield Row(line, [marks.to_point(line, cell) for cell in cells])
        marks.check_not_thousands()


def _check_heading(table: Table, data: list[list[str]], first_line: int) -> None:
    """Refuse a line that could be either the heading or the first row of data."""
    width = len(data[0])
    doubtful = None
    if table.heading:
        line, cells = table.heading[-1]
        names = sum(_is_name(cell) or bool(_RULE.fullmatch(cell)) for cell in cells)
        others = sum(map(bool, cells)) - names
        if others and (len(cells) == width or others >= names):
            doubtful = line, cells
        if len(cells) == width and all(map(_WORD_AND_NUMBER.fullmatch, cells)):
            doubtful = line, cells
        for above in table.heading[-2:-1]:
            is_header = len(above.cells) == width and " " not in "".join(above.cells)
            is_units = all(cell[:1] in "([" or _RULE.fullmatch(cell) for cell in cells)
            if is_header and above.line == line - 1 and len(cells) == width and not is_units:
                doubtful = line, cells
    elif width > 1 and len(data) > 2 and data[0] == [str(index) for index in range(width)]:
        # pandas names columns so, and writes every float with a point or an exponent.
        has_integers = any(cell.lstrip("-").isdecimal() for cells in data[1:] for cell in cells)
        doubtful = None if has_integers else (first_line, data[0])
    if doubtful:
        raise InputError(
            f"{table.path}, line {doubtful[0]}: {table.separator.join(doubtful[1])!r:.60} may be "
            "a heading or a row of data; start it with #, or write it like the rows below"
        )


def open_table(path: Path, decimal: DecimalMark | None = None) -> Table:
    """Find how a file is laid out. `decimal` settles what the file leaves open."""
    heading: list[tuple[int, str]] = []
    lines: list[tuple[int, str]] = []
    size = 0
    for number, text in islice(_content(path), _HEAD_LINES):
        if not lines and (_is_name(text) or _RULE.fullmatch(text)):
            heading.append((number, text))
        elif not lines or number != lines[-1][0]:
            lines.append((number, text))
        if (size := size + len(text)) > _HEAD_CHARACTERS:
            break
    if not lines:
        raise InputError(f"{path} has no line that starts with a number")

    texts = [text for _, text in lines]
    separator = _separator(texts, decimal)
    data = [_split(text, separator) for text in texts]
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for cells in data)
    # The header of a single column may have spaces in it.
    whole = separator == " " and len(data[0]) == 1
    rows = [Row(n, [text.strip(' "')] if whole else _split(text, separator)) for n, text in heading]
    table = Table(path, separator, decimal, tuple(rows), margin, False)
    _check_heading(table, data, lines[0][0])
    if separator == "," and decimal is None:
        single = all(_COMMA_NUMBER.fullmatch(text.strip()) for text in texts)
        return replace(table, commas_may_be_decimal=single)
    return table
