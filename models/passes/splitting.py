"""Cutting a netlist into operators that fit a clock period, as early as each can run.

Only exact rewrites happen here: a long sum becomes a tree, and a rounding becomes a sum.
"""

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from ..fixed.formats import Format
from ..fixed.netlist import Netlist, Operand, Word, sum_span
from .cost import dsp_blocks, has_room, is_wiring
from .targets import Technology


class Time(NamedTuple):
    stage: int  # registers since the input
    ns: float  # logic since the last of them


def _carry_ns(bits: int, technology: Technology) -> float:
    length = math.log2(max(bits, 2)) if technology.carry_tree else bits
    return technology.adder_ns + technology.carry_ns * length


def sum_ns(operands: int, bits: int, technology: Technology) -> float:
    levels = 0
    while operands > 2:
        operands, levels = operands - operands // 3, levels + 1
    return levels * technology.compressor_ns + _carry_ns(bits, technology)


def delay_ns(word: Word, technology: Technology) -> float:
    """Estimate an operator's delay."""
    if is_wiring(word) or word.op == "delay":
        return 0
    if word.op in ("row", "saturate"):
        return technology.select_ns
    if word.op == "multiply":
        if technology.dsp:
            blocks = dsp_blocks(word, technology.dsp)
            return technology.dsp_ns + (blocks > 1) * sum_ns(blocks, word.format.word, technology)
        rows = min(operand.bits for operand in word.operands)
        return technology.select_ns + sum_ns(rows, word.format.word, technology)
    if word.op == "accumulate":
        return sum(delay_ns(part, technology) for part in word.accumulation())
    bits = word.format.word
    if word.op == "integrate":
        return _carry_ns(bits, technology) + technology.select_ns
    if len(word.operands) == 1 and not word.operands[0].negative:
        bits -= (word.constant & -word.constant).bit_length() - 1  # no carry starts below it
    return sum_ns(len(word.operands) + bool(word.constant), bits, technology)


def _sum(name: str, operands: list[Operand], constant: int, fraction: int) -> Word:
    low, high = sum_span(operands, constant)
    form = Format.holding(low, high, fraction)
    return Word(name, "sum", form, low, high, tuple(operands), constant)


def _part(name: str, group: list[Operand], constant: int, fraction: int) -> Operand:
    """Return some of a sum's operands as one, with the shift and sign that they share outside."""
    shift = 0 if constant else max(min(o.shift for o in group), 0)
    flip = all(o.negative for o in group)
    group = [Operand(o.word, o.shift - shift, o.negative != flip) for o in group]
    return Operand(
        _sum(name, group, -constant if flip else constant, fraction - shift), shift, flip
    )


def without_rounding(netlist: Netlist) -> Netlist:
    """Turn each `round` into a sum with a nudge, and a floor."""
    words: list[Word] = []
    new: dict[Word, Word] = {}
    for old in netlist.words:
        word = old.rewired(new.__getitem__)
        if word.op == "round":
            source, shift, _ = word.operands[0]
            half = 1 << -shift - 1
            is_even = word.rounding == "half_even"
            position = -shift if is_even else source.format.word
            name = f"{word.name}_{'odd' if is_even else 'negative'}"
            bit = Word(name, "wrap", Format(False, 1, 0), 0, 1, (Operand(source, -position),))
            constant, nudges = {
                "half_even": (half - 1, [Operand(bit)]),
                "half_away": (half, [Operand(bit, 0, True)]),
                "toward_zero": (0, [Operand(bit, -shift), Operand(bit, 0, True)]),
            }[word.rounding]
            nudges = nudges if source.format.signed or is_even else []
            fraction = word.format.fraction - shift
            nudged = _sum(f"{word.name}_nudged", [Operand(source), *nudges], constant, fraction)
            words += [bit, nudged]
            word = replace(word, op="sum", operands=(Operand(nudged, shift),), rounding="floor")
        words.append(word)
        new[old] = word
    return Netlist.feeding(words)


class Splitter:
    """Places each operator as early as the period allows. A slower one has its own stage."""

    def __init__(
        self,
        netlist: Netlist,
        technology: Technology,
        period_ns: float,
        register_inputs: bool,
        chained: bool = False,
    ) -> None:
        # With several samples in a clock, most delays are only wires from the sample before.
        self.chained = chained
        self.technology, self.period_ns = technology, period_ns
        self.times: dict[Word, Time] = {}
        self.input_ns = math.inf if register_inputs else 0.0
        self._rows_beside = {
            operand.word.name: max(len(word.operands), 2)
            for word in netlist.words
            for operand in word.operands
        }
        new: dict[Word, Word] = {}
        for old in netlist.words:
            word = old.rewired(new.__getitem__)
            new[old] = self._place(self._split(word) if word.op == "sum" else word)
        self.netlist = Netlist(tuple(self.times))

    @property
    def latency(self) -> int:
        return self.times[self.netlist.output].stage + 1

    def _ready(self, operands: list[Operand] | tuple[Operand, ...]) -> Time:
        return max((self.times[operand.word] for operand in operands), default=Time(0, 0))

    def _place(self, word: Word) -> Word:
        stage, start = self._ready(word.operands)
        delay = needed = delay_ns(word, self.technology)
        if word.op == "row":
            # Rows are many and wide, so they wait for a stage in which they can be added up too.
            needed += sum_ns(self._rows_beside[word.name], word.format.word, self.technology)
        if word.op in ("sample", "mu"):
            self.times[word] = Time(0, self.input_ns)
        elif word.op == "delay" and not self.chained:
            self.times[word] = Time(stage, 0)
        elif registers := self.registers_around(word):
            self.times[word] = Time(stage + 2 * registers, 0)
        elif delay and start and start + needed > self.period_ns:
            self.times[word] = Time(stage + 1, delay)
        else:
            self.times[word] = Time(stage, start + delay)
        return word

    def registers_around(self, word: Word) -> int:
        """A DSP block that takes much of the period gets all the registers that it can absorb.

        Two before it also keep Yosys 0.23 from pulling an adder in, which it can do wrongly.
        """
        is_slow = word.op == "multiply" and 2 * self.technology.dsp_ns > self.period_ns
        return self.technology.dsp_registers if is_slow else 0

    def _fits(self, word: Word, stage: int) -> bool:
        """Whether a sum can be one adder in `stage`. Two operands can always have a stage alone."""
        ready, start = self._ready(word.operands)
        start = start if ready == stage else 0
        if len(word.operands) + bool(word.constant) > 2:
            # On a fabric, a tree of carry chains is half the size of three-to-two adders in LUTs.
            if not self.technology.carry_tree:
                return False
        elif not start:
            return True
        return start + delay_ns(word, self.technology) <= self.period_ns

    def _groups(self, operands: list[Operand], stage: int) -> list[list[Operand]]:
        """Fill adders in `stage`. Narrow operands go together, which keeps their adders narrow."""
        rest = sorted(operands, key=lambda o: o.shift + o.word.format.word)
        groups = []
        while rest:
            size = 1
            while size < len(rest) and self._fits(_part("", rest[: size + 1], 0, 0).word, stage):
                size += 1
            groups.append(rest[:size])
            del rest[:size]
        return groups

    def _split(self, word: Word) -> Word:
        """Add groups of operands ahead of time, until the rest fit one adder."""
        names = (f"{word.name}_part{number}" for number in count(1))

        def added(group: list[Operand], constant: int = 0) -> Operand:
            if len(group) == 1 and not constant:
                return group[0]
            part = _part(next(names), group, constant, word.format.fraction)
            self._place(part.word)
            return part

        def with_constant_on(host: Operand) -> Word:
            operands = list(word.operands)
            operands[operands.index(host)] = added([host], word.constant)
            return replace(word, operands=tuple(operands), constant=0)

        hosts = [operand for operand in word.operands if has_room(operand, word.constant)]
        if word.constant and hosts and len(word.operands) > 1:
            word = with_constant_on(hosts[0])
        while len(word.operands) + bool(word.constant) > 2:
            stage = self._ready(word.operands).stage
            if self._fits(word, stage):
                break
            if word.constant and not self._fits(
                replace(word, operands=word.operands[:2]), stage + 1
            ):
                # The constant needs an adder of its own, best on an operand with time to spare.
                word = with_constant_on(min(word.operands, key=lambda o: self.times[o.word]))
                continue
            groups = self._groups(list(word.operands), stage)
            if len(groups) == len(word.operands):
                if self._fits(word, stage + 1):
                    break
                groups = self._groups(list(word.operands), stage + 1)
            word = replace(word, operands=tuple(map(added, groups)))
        return word
