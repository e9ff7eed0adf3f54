"""Sharing adders between sums of like shape, where the multiplexers cost less than they save."""

from collections import Counter
from dataclasses import dataclass, field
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
    offset = [Addend(constant(addition.constant))] * bool(addition.constant)
    for source, negative in sorted(
        (*addition.addends, *offset), key=lambda a: -signed_bits(a.span)
    ):
        word = source.word
        row = (
            Row(word.digits, word.constant, word.sticky, source.lift)
            if row_inputs(source)
            else None
        )
        found[Input(negative, row, ranks[negative, row])] = source
        ranks[negative, row] += 1
    return found


def _size(members: list[dict[Input, Field]], technology: Technology) -> float:
    widths, size = [], 0.0
    for port in {port for member in members for port in member}:
        sources = {member.get(port, ZERO) for member in members}
        bits = sorted(signed_bits(source.span) - source.lift for source in sources)
        widths.append(bits[-1])
        size += technology.mux_size * (sum(bits) if len(sources) > 1 else 0)
        if port.row:
            size += bits[-1] * technology.select_size
            size += float("inf") if 0 not in port.row.digits and ZERO in sources else 0
    # A shared result needs a holding register too, where an unshared one is its own.
    registers = technology.register_size * max(widths, default=0) * (len(members) + 1) / 2
    return size + sum(widths) - 0.6 * max(widths, default=0) + registers


def _adder(name: str, members: list[tuple[Word, dict[Input, Field]]], size: float) -> Adder:
    bits = max(signed_bits((word.low, word.high)) for word, _ in members)
    ports = dict.fromkeys(port for _, inputs in members for port in inputs)
    unit = Adder(name, [], Register(f"{name}_result", max(bits, 2), signed=True), size=size)
    unit.inputs = {f"in{number}": port for number, port in enumerate(ports)}
    for word, inputs in members:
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
    def likeness(member: tuple[Word, dict[Input, Field]]) -> tuple[int, int, int]:
        word, inputs = member
        return sum(bool(port.row) for port in inputs), len(inputs), word.format.word

    groups: list[list[tuple[Word, dict[Input, Field]]]] = []
    sizes: list[float] = []
    for member in sorted(((a.word, _inputs(a)) for a in additions), key=likeness, reverse=True):
        alone = _size([member[1]], technology)
        best, size, growth = len(groups), alone, alone
        for index in range(max(len(groups) - _OPEN_UNITS, 0), len(groups)):
            if len(groups[index]) < period:
                joined = _size([inputs for _, inputs in (*groups[index], member)], technology)
                if joined - sizes[index] < growth:
                    best, size, growth = index, joined, joined - sizes[index]
        groups[best : best + 1] = [[*(groups[best] if best < len(groups) else []), member]]
        sizes[best : best + 1] = [size]
    units, shared = [], 0
    for group, size in zip(groups, sizes, strict=True):
        name = f"adder{shared}" if len(group) > 1 else group[0][0].name
        shared += len(group) > 1
        units.append(_adder(name, group, size))
    return units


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
