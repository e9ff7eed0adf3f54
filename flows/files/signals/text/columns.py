"""Which columns of a table are the signal, and the radix of each."""

import re
import shlex
from dataclasses import dataclass, replace

from .....models.errors import InputError
from .....models.text.headings import probe_width, short_names
from .....models.text.tables import Table
from ..source import SignalSpec
from .bit_words import RADIX_NAMES

_RADIXES = {name: radix for radix, name in RADIX_NAMES.items()}
_STATED_RADIXES = _RADIXES | {"hexadecimal": 16, "signed": 10, "unsigned": 10, "real": 10}
_CHOICE = re.compile(rf"(.*?)(?::({'|'.join(_RADIXES)}))?(:signed)?", re.I | re.S)
_PREFIXES = {16: r"0x[0-9a-f]|\d*'s?h|[0-9a-f]+h$", 2: r"0b[01]{3}|\d*'s?b", 8: r"0o|\d*'s?o"}
_PARTS = {
    **dict.fromkeys(("i", "re", "real", "inphase"), 0),
    **dict.fromkeys(("q", "im", "imag", "imaginary", "quadrature"), 1),
}
_AXIS = re.compile(r"(t|time|timestamp|index|idx|n|seconds?|sample in|trigger)(\b|_)")
_AXIS_UNIT = re.compile(r"\W*([munpµμ]?s|sec|seconds?|sequence)\W*", re.I)


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # its header, or ""
    label: str  # what names it on the command line
    radix: int | None = None  # None where neither the file nor the user says
    signed: bool = False  # the top bit of the probe is a sign, however wide the port

    @property
    def width(self) -> int | None:
        return probe_width(self.name)

    def __str__(self) -> str:
        radix = f":{RADIX_NAMES[self.radix]}" if self.radix else ""
        return self.label + radix + ":signed" * self.signed


def advice(stream: SignalSpec, columns: list[Column]) -> str:
    return f"--{stream.name}-columns {shlex.quote(','.join(map(str, columns)))}"


def _part(name: str) -> tuple[int, tuple[str, ...]] | None:
    """Return 0 for I or 1 for Q, and the rest of the name, which tells the channel."""
    words = re.findall(r"[a-z]+|\d+", re.sub("in.phase", "inphase", short_names(name)[1]))
    parts = [word for word in words if word in _PARTS]
    if not parts:
        return None
    del words[len(words) - 1 - words[::-1].index(parts[-1])]  # `i_data_q` is a Q
    return _PARTS[parts[-1]], tuple(words)


def _named_pairs(names: list[str], channels: int) -> list[int]:
    """Return the columns of I and Q for each channel, if the names leave no doubt."""
    found: dict[tuple[str, ...], tuple[list[int], list[int]]] = {}
    for index, name in enumerate(names):
        if part := _part(name):
            found.setdefault(part[1], ([], []))[part[0]].append(index)
    pairs = [i + q for i, q in found.values() if i and q]
    indices = [index for pair in pairs for index in pair]
    return indices if len(pairs) == channels and len(indices) == 2 * channels else []


def check_names(table: Table, width: int, stream: SignalSpec) -> None:
    """Refuse columns that fit the core in number, but whose names say they are not its lanes."""
    if width < 2 or not table.heading or len(table.names) < width:
        return
    units = table.heading[-1].cells[table.margin :] if table.has_units else [""] * width
    for lane, name in enumerate(table.names[:width]):
        is_i = stream.hardware.complex and width == stream.lanes and lane % 2 == 0
        if (
            _AXIS.match(name)
            or _AXIS_UNIT.fullmatch(units[lane])
            or (is_i and (_part(name) or (0,))[0])
        ):
            role = "I" if is_i else "samples"
            raise InputError(
                f"{table.path}: column {lane + 1} is named {name!r:.40} but would be read as "
                f"{role}; list the columns in port order with --{stream.name}-columns"
            )


def _described(table: Table, index: int, label: str) -> Column:
    def own(cells: list[str]) -> str:
        return cells[index] if index < len(cells) else ""

    stated, radix = own(table.radixes), None
    if stated:
        radix = _STATED_RADIXES.get(stated.split()[0], 0)
    for cells in table.sample if radix is None else ():
        prefixed = (r for r, pattern in _PREFIXES.items() if re.match(pattern, own(cells), re.I))
        if radix := next(prefixed, None):
            break
    return Column(index, own(table.names), label, radix)


def choose_columns(
    table: Table, stream: SignalSpec, asked: tuple[str, ...]
) -> tuple[list[Column], bool]:
    """Return the columns in port order, and whether they are a choice rather than all of them."""
    columns, width = [], len(table.sample[0])
    for text in asked:
        match = _CHOICE.fullmatch(text)
        assert match
        column = _described(table, table.column(match[1]), match[1])
        radix = _RADIXES[match[2].lower()] if match[2] else column.radix
        columns.append(replace(column, radix=radix, signed=bool(match[3])))
    indices = list(range(min(width, 2 * stream.lanes + 8)))
    if not asked and stream.hardware.complex and len(table.names) >= width:
        indices = _named_pairs(table.names[:width], stream.hardware.channels) or indices
    columns = columns or [_described(table, i, str(table.number(i))) for i in indices]
    is_choice = bool(asked) or (len(indices) == stream.lanes and indices != list(range(width)))
    for column in columns if is_choice or width == stream.lanes else ():
        if column.radix == 0:
            raise InputError(
                f"{table.path}: column {column.label} has the radix "
                f"{table.radixes[column.index]!r:.40}; export it as hex, binary or decimal"
            )
    return columns, is_choice
