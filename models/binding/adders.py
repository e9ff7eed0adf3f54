"""Sharing adders between sums of like shape, where the multiplexers cost less than they save."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from ..config import Hardware
from ..fixed.netlist import Word
from ..passes.splitting import sum_ns
from ..passes.targets import TECHNOLOGIES, Technology
from .fields import ZERO, Addend, Field, constant, signed_bits
from .operations import Addition, Single, row_inputs, with_parts
from .units import TAKEN, VALID, Read, Register, Task, Unit

_OPEN_UNITS = 16  # a sum looks for room in this many of the last units
_MOST_OPERANDS = 32


class Row(NamedTuple):
    """What the rows that pass through one port must agree on."""

    digits: range
    bias: int
    sticky: bool
    lift: int


class Input(NamedTuple):
    negative: bool
    row: Row | None
    rank: int  # among the inputs of its kind, from the widest


@dataclass(eq=False)
class Adder(Unit):
    inputs: dict[str, Input] = field(default_factory=dict)


@dataclass(eq=False)
class Fixed(Unit):
    """The unit of a `Single`. A delay's operand goes into `kept`, and comes back as `result`."""

    kept: Register | None = None


def cut_to_period(addition: Addition, hardware: Hardware) -> list[Addition]:
    technology, fits = TECHNOLOGIES[hardware.target], 2
    spare_ns = technology.period_ns[hardware.goal]
    if any(row_inputs(addend.field) for addend in addition.addends):
        spare_ns -= technology.select_ns
    # On a fabric, a tree of carry chains is half the size of three-to-two adders in LUTs.
    while technology.carry_tree and fits < _MOST_OPERANDS:
        if sum_ns(fits + 1, addition.word.format.word, technology) > spare_ns:
            break
        fits += 1
    return with_parts(addition, fits)


def _inputs(addition: Addition) -> dict[Input, Field]:
    found, ranks = {}, Counter[object]()
    addends = [*addition.addends, *[Addend(constant(addition.constant))] * bool(addition.constant)]
    for source, negative in sorted(addends, key=lambda addend: -signed_bits(addend.span)):
        word, row = source.word, None
        if row_inputs(source):
            row = Row(word.digits, word.constant, word.sticky, source.lift)
        found[Input(negative, row, ranks[negative, row])] = source
        ranks[negative, row] += 1
    return found


class _Group(NamedTuple):
    """Sums that share an adder."""

    members: tuple[tuple[Word, dict[Input, Field]], ...]
    sources: dict[Input, dict[Field, int]]  # what each input chooses between, with their bits

    @classmethod
    def of(cls, addition: Addition) -> "_Group":
        inputs = _inputs(addition)
        sources = {port: {f: signed_bits(f.span) - f.lift} for port, f in inputs.items()}
        return cls(((addition.word, inputs),), sources)

    def joined(self, other: "_Group") -> "_Group":
        ports, idle = self.sources | other.sources, {ZERO: 0}
        sources = {p: self.sources.get(p, idle) | other.sources.get(p, idle) for p in ports}
        return _Group(self.members + other.members, sources)

    def size(self, technology: Technology) -> float:
        widths, size = [0], 0.0
        for port, sources in self.sources.items():
            widths.append(max(sources.values()))
            size += technology.mux_size * sum(sources.values()) * (len(sources) > 1)
            if port.row:
                cannot_rest = 0 not in port.row.digits and ZERO in sources
                size += math.inf if cannot_rest else widths[-1] * technology.select_size
        # A shared result often needs a holding register too, where an unshared one is its own.
        registers = technology.register_size * max(widths) * (len(self.members) + 1) / 2
        # A tree of full adders ends in a fast adder. A carry chain needs nothing more.
        return size + sum(widths) - (0.6 if technology.carry_tree else 1) * max(widths) + registers


def _adder(name: str, group: _Group, technology: Technology) -> Adder:
    bits = max(2, *(signed_bits((word.low, word.high)) for word, _ in group.members))
    unit = Adder(name, [], Register(f"{name}_result", bits, signed=True))
    unit.inputs = {f"in{number}": port for number, port in enumerate(group.sources)}
    # The timetable counts the multiplexers and the holding registers, once it knows them.
    unit.size = group.size(replace(technology, mux_size=0, register_size=0))
    unit.size += bits * technology.register_size
    for word, inputs in group.members:
        reads = []
        for label, port in unit.inputs.items():
            if not port.row:
                reads.append(Read(label, 0, inputs.get(port, ZERO)))
            elif port in inputs:
                doubled, digit = row_inputs(inputs[port])
                reads += [Read(label, 0, doubled), Read(f"{label}_digit", 0, digit)]
            else:
                reads.append(Read(f"{label}_digit", 0, constant(-port.row.bias)))
        unit.tasks.append(Task(word, reads))
    return unit


def adders(additions: list[Addition], period: int, technology: Technology) -> list[Adder]:
    """Take the sums from the largest down, and put each where it adds the least."""

    def likeness(alone: _Group) -> tuple[int, int, int]:
        [(word, inputs)] = alone.members
        return sum(bool(port.row) for port in inputs), len(inputs), word.format.word

    groups: list[tuple[_Group, float]] = []
    for alone in sorted(map(_Group.of, additions), key=likeness, reverse=True):
        place, best = len(groups), (alone, growth := alone.size(technology))
        for index, (group, before) in list(enumerate(groups))[-_OPEN_UNITS:]:
            if len(group.members) < period:
                size = (joined := group.joined(alone)).size(technology)
                if size - before < growth:
                    place, best, growth = index, (joined, size), size - before
        groups[place : place + 1] = [best]
    names = (f"adder{number}" for number in count())
    return [
        _adder(
            next(names) if len(group.members) > 1 else group.members[0][0].name, group, technology
        )
        for group, _ in groups
    ]


def fixed(single: Single) -> Fixed:
    word, form = single.word, single.word.format
    flags = {"delay": [VALID], "integrate": [VALID, TAKEN]}.get(word.op, [])
    reads = [Read("in", 0, *single.fields), *(Read(flag.name, 0, Field(flag)) for flag in flags)]
    name = word.name if word.op == "delay" else f"{word.name}_result"
    unit = Fixed(word.name, [Task(word, reads)], Register(name, form.word, form.signed))
    if word.op == "delay":
        unit.kept = Register(f"{name}_kept", form.word, form.signed)
    else:
        unit.size = form.word
    return unit
