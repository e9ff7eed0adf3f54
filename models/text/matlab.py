"""Matrices as MATLAB and Octave take, print and save them in text."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from pathlib import Path

from ..errors import InputError
from .headings import is_name
from .numbers import exact_number
from .opening import read_lines

MAX_BYTES = 1 << 24
PREFERRED_NAME = "coefficients"

Line = tuple[int, str]
Rows = list[tuple[int, list[str]]]  # each with its line

_HEAD_LINES = 50
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_FACTOR = rf"\(?{_NUMBER}(?:/{_NUMBER}|\^\(?-?\d\d?\)?)?\)?"
_NAME = r"[A-Za-z_][\w.]*"
_SAVED_KEY = re.compile(r"[#%] (name|type|rows|columns|ndims): (.*)")
_PRINTED_NAME = re.compile(rf"({_NAME}) =")
_BLOCK = re.compile(r"Columns? (\d+)(?: (?:through|and) (\d+))?:?")
_COMMON_FACTOR = re.compile(rf"({_NUMBER}) +\*")
_DESCRIPTION = re.compile(r"\d+\W\d+ [\w ]+ (matrix|vector)|Diagonal Matrix|>>.*|octave:\d+>.*")
_OPENING = re.compile(rf"(?:>> *)?(?:({_NAME}) *= *)?(?:({_FACTOR}) *\.?\* *)?(\w+\()?\[")
_CLOSING = re.compile(rf"\)?(\.?')? *(?:\.?([*/]) *({_FACTOR}))?(\.?')? *[;,]?")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([-+]) +(?=[\d.]+(?:[eE][-+]?\d+)?[ij])")
_PAIR = re.compile(rf"\(({_NUMBER}),({_NUMBER})\)")
_COMPLEX = re.compile(rf"({_NUMBER})(?=[-+])({_NUMBER})[ij]")


class _PlainTableError(Exception):
    """What looked like MATLAB's syntax was a line in the heading of a table."""


def _bad(path: Path, line: int, why: str) -> InputError:
    return InputError(f"{path}, line {line}: {why}")


def _number(path: Path, line: int, text: str) -> Fraction:
    try:
        return exact_number(text)
    except InputError as error:
        raise _bad(path, line, str(error)) from None


def _factor(path: Path, line: int, text: str) -> Fraction:
    base, _, power = text.replace("(", "").replace(")", "").partition("^")
    number = _number(path, line, base)
    return number ** int(power or 1) if number else number


def _scaled(path: Path, rows: Rows, factor: Fraction) -> Rows:
    def scale(line: int, cell: str) -> str:
        if parts := _COMPLEX.fullmatch(cell):
            real, imaginary = (float(part) * float(factor) for part in parts.groups())
            return f"{real}{imaginary:+}i"
        number = _number(path, line, cell) * factor
        return f"{number}.0" if "." in cell and number.denominator == 1 else str(number)

    if factor == 1:
        return rows
    if not factor or max(abs(factor.numerator), factor.denominator) > 10**100:
        raise InputError(f"{path}: the matrix is multiplied by 0, or by a number past all limits")
    return [(line, [scale(line, cell) for cell in cells]) for line, cells in rows]


def _transposed(path: Path, rows: Rows) -> Rows:
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise _bad(path, line, f"has {len(cells)} numbers, but the first row has another count")
    return [(rows[0][0], list(cells)) for cells in zip(*(c for _, c in rows), strict=True)]


def _cells(text: str) -> list[str]:
    text = re.sub(r" */ *", "/", _SPACED_COMPLEX.sub(r"\1", " ".join(text.split())))
    return re.split(r" ?, ?| ", text.removesuffix(",").strip()) if text else []


def _code(lines: list[Line]) -> Iterator[Line]:
    """Yield the lines without comments, with those that `...` continues joined."""
    held, in_comment = "", False
    for line, text in lines:
        if text in ("%{", "#{", "%}", "#}"):
            in_comment = text[1] == "{"
        elif not in_comment and not text.startswith(("%", "#")):
            code, dots, _ = re.split("[%#]", text)[0].partition("...")
            held += code + " "
            if not dots:
                yield line, held.strip()
                held = ""
    if held:
        yield lines[-1][0], held.strip()


def _typed(path: Path, lines: list[Line]) -> Iterator[tuple[str, Rows]]:
    """Read `C = [1 2; 3 4] / 6;`. Lines that hold no matrix are other statements."""
    code = _code(lines)
    for line, text in code:
        if not (opening := _OPENING.match(text)):
            if re.match(r"[-+.\d]", text):
                raise _PlainTableError
            if re.match(r"\w+\(.*\) *=|(\w++) *=.*\b\1\b|.*\[", text):
                raise _bad(path, line, f"{text!r:.40} is not a plain matrix; write out its numbers")
            continue
        if opening[3] and not re.fullmatch(r"(double|single|u?int\d+)\(", opening[3]):
            raise _bad(path, line, f"{opening[3]}) is not worked out here; write out its result")
        start, text, rows = line, text[opening.end() :], Rows()
        while True:
            inside, closed, after = text.partition("]")
            rows += [(line, cells) for row in inside.split(";") if (cells := _cells(row))]
            if closed:
                break
            line, text = next(code, (0, ""))
            if not line:
                raise _bad(path, start, "this [ is never closed")
        if not (closing := _CLOSING.fullmatch(after.strip())):
            raise _bad(path, line, f"{after!r:.40} is not worked out here; write out its result")
        factor, by = (_factor(path, line, each or "1") for each in (opening[2], closing[3]))
        rows = _scaled(path, rows, factor / by if closing[2] == "/" and by else factor * by)
        if (closing[2] and closing[4]) or (
            (closing[1] or "") == "'" and re.search(r"\d[ij]", str(rows))
        ):
            raise _bad(path, line, "write .' straight after the ] to transpose this")
        yield opening[1] or "", _transposed(path, rows) if closing[1] or closing[4] else rows


def _printed(path: Path, lines: list[Line]) -> Iterator[tuple[str, Rows]]:
    """Read a display, which may have a common factor and come in blocks of columns."""
    starts = [n for n, (_, text) in enumerate(lines) if n == 0 or _PRINTED_NAME.fullmatch(text)]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        name, factor, blocks, columns = "", Fraction(1), [Rows()], 0
        for line, text in lines[start:stop]:
            if match := _PRINTED_NAME.fullmatch(text):
                name = match[1]
            elif match := _COMMON_FACTOR.fullmatch(text):
                factor = _number(path, line, match[1])
            elif match := _BLOCK.fullmatch(text):
                if match[1] != str(columns + 1) or len(match[2] or "") > 9:
                    raise _bad(path, line, f"column {columns + 1} should come next")
                blocks, columns = [*blocks, []], int(match[2] or match[1])
            elif text and text[0] not in "%#" and not _DESCRIPTION.fullmatch(text):
                if "," in text or is_name(text):
                    raise _PlainTableError
                blocks[-1].append((line, _cells(text)))
        rows, *others = [block for block in blocks if block] or [[]]
        for block in others:
            if len(block) != len(rows):
                raise _bad(path, block[0][0], "this block has another count of rows than the first")
            for (_, cells), (_, more) in zip(rows, block, strict=True):
                cells += more
        if columns and rows and len(rows[0][1]) != columns:
            raise _bad(path, rows[0][0], f"has {len(rows[0][1])} columns of {columns}")
        yield name, _scaled(path, rows, factor)


def _saved(path: Path, lines: list[Line]) -> Iterator[tuple[str, Rows]]:
    """Read Octave's `save -text`."""
    variables: list[tuple[dict[str, str], Rows]] = []
    for line, text in lines:
        if key := _SAVED_KEY.fullmatch(text):
            if key[1] == "name" or not variables:
                variables.append(({}, []))
            variables[-1][0][key[1]] = key[2]
        elif variables and text and text[0] not in "#%":
            text = _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2]}i".replace("+-", "-"), text)
            variables[-1][1].append((line, text.split()))
    for keys, rows in variables:
        if not keys.get("type", "").endswith("matrix") or not rows:
            continue
        line, shape = rows[0][0], [keys.get("rows", ""), keys.get("columns", "")]
        if "ndims" in keys:  # integers: the shape, and then one column after another
            shape = rows.pop(0)[1]
        if len(shape) != 2 or not all(re.fullmatch("[1-9][0-9]{0,6}", size) for size in shape):
            raise _bad(path, line, f"{keys.get('name', '')!r:.40} needs rows and columns")
        (height, width), cells = map(int, shape), [cell for _, row in rows for cell in row]
        if "diagonal" in keys["type"] or "sparse" in keys["type"] or "perm" in keys["type"]:
            raise _bad(path, line, f"this is a {keys['type']:.40}; save full(...) of it")
        if len(cells) != height * width:
            raise _bad(path, line, f"{height} rows of {width} are stated, and {len(cells)} follow")
        if "ndims" in keys:
            rows = [(line, cells[row::height]) for row in range(height)]
        yield keys.get("name", ""), rows


def _whole_lines(path: Path) -> list[Line]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} is past the limit of {MAX_BYTES} bytes for MATLAB's text; save it with "
            "writematrix or dlmwrite"
        )
    pieces: dict[int, list[str]] = {}
    for line, text in read_lines(path):
        pieces.setdefault(line, []).append(text.replace("\N{MINUS SIGN}", "-"))
    if any(len(parts) > 1 and ";" in "".join(parts)[:-1] for parts in pieces.values()):
        raise InputError(f"{path} has a very long line of several rows; give each row a line")
    return [(line, " ".join(parts).strip()) for line, parts in pieces.items()]


def matlab_rows(path: Path) -> Rows | None:
    """Return the file's one matrix, or None if the file is in none of these forms."""
    head = [text.strip() for _, text in islice(read_lines(path), _HEAD_LINES)]
    code = [text for text in head if text and text[0] not in "%#"]
    openings = [(text, match) for text in code if (match := _OPENING.match(text))]
    if {"name", "type"} <= {match[1] for match in map(_SAVED_KEY.fullmatch, head) if match}:
        read = _saved
    elif any(
        re.match(r"\s*($|[-+.\d%#])", text[match.end() :])
        and (match[1] or match[2] or match[3] or re.search(r";|\] *\.?[*/']", text))
        for text, match in openings
    ):
        read = _typed
    elif any(p.fullmatch(t) for t in code[:4] for p in (_PRINTED_NAME, _BLOCK, _COMMON_FACTOR)):
        read = _printed
    else:
        return None
    try:
        found = [(name, rows) for name, rows in read(path, _whole_lines(path)) if rows]
    except _PlainTableError:
        return None
    matrices = [each for each in found if len(each[1]) > 1 or len(each[1][0][1]) > 1] or found
    named = [each for each in matrices if each[0].lower() == PREFERRED_NAME] or matrices
    if len(named) != 1:
        names = f"the matrices {[name for name, _ in matrices]!r:.80}" if named else "no matrix"
        raise InputError(f"{path} holds {names}; save one numeric matrix alone")
    return named[0][1]
