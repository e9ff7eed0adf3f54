"""Parsing a Liberty file: its cells, its tables and its units.

No published parser fits: liberty-parser is under the GPL and ten times slower, eda-liberty-parser
accepts a file that is cut short, and liberty-tools needs Python 3.12.
"""

import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from ....models.errors import InputError

_COMMENT = re.compile(r'("[^"]*")|/\*.*?(?:\*/|\Z)|//[^\n]*', re.DOTALL)
_STATEMENT = re.compile(
    r"""[\s;]*(?:(?P<close>\})|(?P<key>[\w.]+)\s*(?:
        :[ \t]*(?P<value>"[^"]*"|[^;\n}]*)
      | \((?P<arguments>(?:"[^"]*"|[^")])*+)\)\s*(?P<open>\{)?))""",
    re.VERBOSE,
)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}


@dataclass(eq=False)
class Group:
    kind: str
    names: list[str]
    values: dict[str, str] = field(default_factory=dict)
    groups: list["Group"] = field(default_factory=list)
    start: int = 0  # of its text in the file
    end: int = 0

    def each(self, *kinds: str) -> Iterator["Group"]:
        return (group for group in self.groups if group.kind in kinds)

    def number(self, key: str, default: float = 0) -> float:
        return _numbers(self.values[key], key)[0] if key in self.values else default

    @cached_property
    def pins(self) -> dict[str, "Group"]:
        return {name: pin for pin in self.each("pin") for name in pin.names}


def _numbers(text: str, key: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split() or [""]]
    except ValueError:
        raise InputError(f"the Liberty file's {key} is not a number: {text[:40]!r}") from None


@dataclass(frozen=True)
class Table:
    """Values by load and by input transition time, all in the library's units."""

    axes: list[tuple[bool, list[float]]]  # whether it is the load, and its points
    values: list[float]

    def at(self, load: float, slew: float) -> float:
        """Interpolate, and beyond the table go on in a straight line, as timing tools do."""
        corners = [(0, 1.0)]
        for is_load, points in self.axes:
            shares = [(0, 1.0)]
            if len(points) > 1:
                x = load if is_load else slew
                low = bisect(points, x, 1, len(points) - 1) - 1
                share = (x - points[low]) / (points[low + 1] - points[low])
                shares = [(low, 1 - share), (low + 1, share)]
            corners = [(i * len(points) + j, v * w) for i, v in corners for j, w in shares]
        return sum(self.values[index] * weight for index, weight in corners)


class Library:
    def __init__(self, text: str, label: str) -> None:
        self.text, self.label = text, label
        self.root = _parse(text, label)
        self.name = self.root.names[0]
        self.cells = {cell.names[0]: cell for cell in self.root.each("cell")}
        self.left_out: list[str] = []  # cells of the user's files that `text` lacks
        self._tables: dict[Group, Table] = {}

    def unit(self, key: str, symbol: str, default: str = "") -> float:
        """Return one of the library's units in SI."""
        text = self.root.values.get(key, default)
        found = re.fullmatch(rf"(\d+\.?\d*)[\s,]*([munpf]?){symbol}", text.strip().lower())
        if not found:
            problem = f"its {key}, {text!r}, is not understood" if text else f"it has no {key}"
            raise InputError(f"{self.label}: {problem}")
        return float(found[1]) * _PREFIXES[found[2]]

    @property
    def nanoseconds(self) -> float:
        """The length of the library's unit of time."""
        return self.unit("time_unit", "s", "1ns") * 1e9

    @property
    def voltage(self) -> float:
        values = self.root.values
        for conditions in self.root.each("operating_conditions"):
            is_default = conditions.names[0] == values.get("default_operating_conditions")
            if is_default and "voltage" in conditions.values:
                return conditions.number("voltage")
        if "nom_voltage" not in values:
            raise InputError(f"{self.label}: it has no nom_voltage")
        return self.root.number("nom_voltage")

    def tables(self, group: Group, *kinds: str) -> list[Table]:
        for found in group.each(*kinds):
            if found not in self._tables:
                self._tables[found] = self._table(found)
        return [self._tables[found] for found in group.each(*kinds)]

    def _table(self, group: Group) -> Table:
        is_power = group.kind.endswith("power")
        kinds = ["lu_table_template", "power_lut_template"][:: -1 if is_power else 1]
        templates = (t for kind in kinds for t in self.root.each(kind) if t.names == group.names)
        keys = next(templates, group).values | group.values
        axes, size = [], 1
        for n in "123":
            if variable := keys.get(f"variable_{n}"):
                points = _numbers(keys.get(f"index_{n}", ""), f"index_{n}")
                axes.append(("capacitance" in variable, points))
                size *= len(points) * (points == sorted(set(points)))
        values = _numbers(keys.get("values", ""), "values")
        if len(values) != size:
            name = f"{group.kind}({group.names[0]})"
            raise InputError(f"{self.label}: a table {name} does not fit its indices")
        return Table(axes, values)


def _parse(text: str, label: str) -> Group:
    # Blanks take the place of comments and line joins, so every position and line stays the same.
    text = _COMMENT.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)
    text = re.sub(r"\\(?=[ \t]*\n)", " ", text).rstrip("; \t\n\x1a")
    stack, position = [Group("", [])], 0
    while position < len(text):
        found = _STATEMENT.match(text, position)
        if not found or (len(stack) == 1 and found["key"] != "library"):
            rest = text[position:].lstrip("; \t\n")
            line = text.count("\n", 0, len(text) - len(rest)) + 1
            raise InputError(f"{label}, line {line}: this is not Liberty: {rest[:30]!r}")
        position = found.end()
        words = (found["value"] or found["arguments"] or "").replace('"', "").strip()
        if found["close"]:
            stack.pop().end = position
        elif found["open"]:
            group = Group(found["key"], [name.strip() for name in words.split(",")])
            group.start = found.start("key")
            stack[-1].groups.append(group)
            stack.append(group)
        else:
            stack[-1].values[found["key"]] = words
    if len(stack) > 1:
        raise InputError(f"{label} ends inside {stack[-1].kind}({stack[-1].names[0]})")
    if len(stack[0].groups) != 1:
        raise InputError(f"{label} must hold one library, not {len(stack[0].groups)}")
    return stack[0].groups[0]
