"""A custom kernel's matrix in exact fractions, from inline rows or a CSV, .npy or .mat file."""

import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import islice
from math import lcm
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..text.matlab import PREFERRED_NAME
from ..text.numbers import exact_number, simplest_fraction
from ..text.tables import Table, open_table

Matrix = tuple[tuple[Fraction, ...], ...]

MAX_TAPS = 64
MAX_FILE_BYTES = 1 << 22
# Exact arithmetic slows with the digits of the common denominator.
_DENOMINATOR_DIGITS = 200
_SMALLEST = Fraction(1, 10**40)

_Rows = list[tuple[str, Sequence[object]]]  # each with its place, for messages


def _coefficient(place: str, cell: object) -> Fraction:
    try:
        number = exact_number(cell)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if 0 < abs(number) < _SMALLEST:
        raise InputError(f"{place}: is below the limit of {float(_SMALLEST):.0e}; write 0")
    return number


def _matrix(rows: _Rows) -> Matrix:
    result = []
    for index, (place, cells) in enumerate(rows):
        if max(index + 1, len(cells)) > MAX_TAPS:
            raise InputError(f"{place}: is past the limit of {MAX_TAPS} rows and columns")
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"{place}: has {len(cells)} numbers, but the first row has {len(rows[0][1])}"
            )
        result.append(
            tuple(_coefficient(f"{place}, column {n}", cell) for n, cell in enumerate(cells, 1))
        )
    denominator = 1
    for number in (number for row in result for number in row):
        denominator = lcm(denominator, number.denominator)
        if denominator > 10**_DENOMINATOR_DIGITS:
            raise InputError(
                f"the common denominator is past the limit of {_DENOMINATOR_DIGITS} digits; "
                "write the numbers as decimals"
            )
    if not any(map(any, result)):
        raise InputError("must hold a number other than 0")
    return tuple(result)


def _check_columns(table: Table, rows: list[list[str]]) -> None:
    """Refuse what a header shows to be a lost column or row numbers: either would move the taps."""
    names, first = table.names, [cells[0] for cells in rows]
    counts_up = any(first == [str(start + n) for n in range(len(rows))] for start in (0, 1))
    if not names[0] or (counts_up and len(rows) > 1):
        problem = "the first column looks like row numbers; remove it"
    elif abs(len(names) - len(rows[0])) == 1:
        problem = f"{len(names)} columns are named, and {len(rows[0])} hold numbers; correct that"
    else:
        return
    line = table.heading[-1].line
    raise InputError(f"{table.path}, line {line}: {problem}, or start this line with '# '")


def _text_rows(path: Path) -> _Rows:
    try:
        table = open_table(path)
        rows = list(islice(table.rows(), MAX_TAPS + 1))
    except InputError as error:
        message, option, _ = str(error).partition("pass --decimal")
        fix = "write it with a fourth decimal, or with no separator" if option else ""
        raise InputError(message + fix) from None
    if table.heading and len(table.names) > 1:
        _check_columns(table, [row.cells for row in rows])
    return [(f"{path}, line {row.line}", row.cells) for row in rows]


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or max(shape) > MAX_TAPS:
        raise InputError(
            f"{path} has the shape {shape}; it needs rows and columns, at most {MAX_TAPS} of each"
        )


def _load_npy(path: Path) -> Any:
    from numpy.lib.format import open_memmap

    return open_memmap(path, mode="r")


def _load_mat(path: Path) -> Any:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        variables = {name: (shape, kind) for name, shape, kind in whosmat(file)}
        matrices = [
            name
            for name, (shape, kind) in variables.items()
            if kind.startswith(("double", "single", "int", "uint")) and shape != (1, 1)
        ]
        named = [name for name in matrices if name.lower() == PREFERRED_NAME]
        if len(named or matrices) != 1:
            raise InputError(
                f"{path} holds {list(variables)!r:.80}; save one numeric matrix alone, "
                f"or name it {PREFERRED_NAME}"
            )
        [name] = named or matrices
        _check_shape(path, variables[name][0])
        return loadmat(file, variable_names=[name])[name]


def _array_rows(path: Path, load: Callable[[Path], Any], fix: str) -> _Rows:
    try:
        with warnings.catch_warnings(action="ignore"):
            array = load(path)
    except InputError:
        raise
    except Exception:  # these libraries meet a damaged file with many kinds
        raise InputError(f"{path} cannot be read as a {path.suffix} matrix; {fix}") from None
    _check_shape(path, array.shape)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {array.dtype.name}, not real numbers")
    convert = simplest_fraction if array.dtype.kind == "f" else int
    return [(f"{path}, row {n}", list(map(convert, row))) for n, row in enumerate(array, 1)]


def _is_text(path: Path) -> bool:
    """`save -ascii`, and Octave's `save` by default, write text under any name."""
    with path.open("rb") as file:
        head = file.read(256)
    return b"\0" not in head and not head.startswith((b"MATLAB", b"Octave-1", b"\x1f\x8b"))


def _file_rows(path: Path) -> _Rows:
    if not str(path).isprintable():
        raise InputError(f"{str(path)!r:.80} is neither rows of numbers nor a file's name")
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not path.is_file():
        raise InputError(f"cannot read {path}: it is not a regular file")
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES} bytes")
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return _array_rows(path, _load_npy, "write it with numpy.save")
    if suffix == ".mat" and not _is_text(path):
        return _array_rows(path, _load_mat, "write it with save -v7 or save -ascii")
    if suffix in (".npz", ".xls", ".xlsx", ".ods"):
        raise InputError(f"{path} is a {suffix} file; save it as .csv, .npy or .mat")
    return _text_rows(path)


def read_matrix(value: object) -> Matrix:
    """Read a list of rows, or the file that `value` names."""
    if isinstance(value, str) and value.lstrip().startswith("[["):
        raise InputError('is not valid TOML; put each fraction in quotes, as in [["1/6", 0]]')
    if isinstance(value, str | Path):
        return _matrix(_file_rows(Path(value)))
    if not isinstance(value, list | tuple) or not all(isinstance(r, list | tuple) for r in value):
        raise InputError("must be rows of numbers, as in [[1, 0], [-1, 1]], or a file's name")
    return _matrix([(f"row {n}", row) for n, row in enumerate(value, 1)])
