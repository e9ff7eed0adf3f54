"""Cutting a netlist into operators that fit a clock period, as early as each can run.

Only exact rewrites happen here: a long sum becomes a tree, and a rounding becomes a sum.
"""

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from ..formats import Format
from ..netlist import Netlist, Operand, Word, sum_span
from ..targets import Technology
from .cost import dsp_blocks, is_wiring


class Time(NamedTuple):
    stage: int  # registers since the input
    ns: float  # logic since the last of them


def _carry_ns(bits: int, technology: Technology) -> float:
    length = math.log2(max(bits, 2)) if technology.carry_tree else bits
    return technology.adder_ns + technology.carry_ns * length


def _sum_ns(operands: int, bits: int, technology: Technology) -> float:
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
            return technology.dsp_ns + (blocks > 1) * _sum_ns(blocks, word.format.word, technology)
        rows = min(operand.bits for operand in word.operands)
        return technology.select_ns + _sum_ns(rows, word.format.word, technology)
    bits = word.format.word
    if len(word.operands) == 1 and not word.operands[0].negative:
        bits -= (word.constant & -word.constant).bit_length() - 1  # no carry starts below it
    return _sum_ns(len(word.operands) + bool(word.constant), bits, technology)


def _sum(name: str, operands: list[Operand], constant: int, fraction: int) -> Word:
    low, high = sum_span(operands, constant)
    form = Format.holding(low, high, fraction)
    return Word(name, "sum", form, low, high, tuple(operands), constant)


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
        self, netlist: Netlist, technology: Technology, period_ns: float, register_inputs: bool
    ) -> None:
        self.technology, self.period_ns = technology, period_ns
        self.times: dict[Word, Time] = {}
        self.input_ns = math.inf if register_inputs else 0.0
        self._rows_beside = {
            operand.word.name: max(len(word.operands) + bool(word.constant), 2)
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
            needed += _sum_ns(self._rows_beside[word.name], word.format.word, self.technology)
        if word.op in ("sample", "mu"):
            self.times[word] = Time(0, self.input_ns)
        elif word.op == "delay":
            self.times[word] = Time(stage, 0)
        elif delay and start and start + needed > self.period_ns:
            self.times[word] = Time(stage + 1, delay)
        else:
            self.times[word] = Time(stage, start + delay)
        return word

    def _room(self, start: float, bits: int, wanted: int) -> int:
        """Return how many of the wanted operands one adder can take in the rest of a stage."""
        # On a fabric, a tree of carry chains is half the size of three-to-two adders in LUTs.
        counts = range(2, (wanted if self.technology.carry_tree else 2) + 1)
        fitting = [n for n in counts if start + _sum_ns(n, bits, self.technology) <= self.period_ns]
        return max(fitting, default=0 if start else 2)

    def _split(self, word: Word) -> Word:
        """Add groups of operands ahead of time, until the rest fit one adder."""
        operands, constant, bits = list(word.operands), word.constant, word.format.word
        names = (f"{word.name}_part{number}" for number in count(1))

        def part(group: list[Operand], offset: int = 0) -> Operand:
            shift = 0 if offset else max(min(o.shift for o in group), 0)
            flip = all(o.negative for o in group)
            group = [Operand(o.word, o.shift - shift, o.negative != flip) for o in group]
            made = _sum(
                next(names), group, -offset if flip else offset, word.format.fraction - shift
            )
            return Operand(self._place(made), shift, flip)

        while (wanted := len(operands) + bool(constant)) > 2:
            fresh = self._room(0, bits, wanted)
            if constant and fresh == 2:
                # The constant needs an adder of its own, best on an operand that has time to spare.
                early = min(operands, key=lambda o: self.times[o.word])
                operands[operands.index(early)], constant = part([early], constant), 0
                continue
            stage, start = self._ready(operands)
            room = self._room(start, bits, wanted)
            if room < 2:
                stage, room = stage + 1, fresh
            if room == wanted:
                break
            # Narrow operands go together, which keeps their adders narrow. One that was ready in
            # an earlier stage waits for the last adder if it can, as it may then be made later.
            waiting = [
                o for o in operands if self.times[o.word].stage < stage and o.word.op != "row"
            ]
            spare = fresh - bool(constant) - math.ceil((len(operands) - len(waiting)) / room)
            waiting = waiting if len(waiting) <= spare and len(waiting) < len(operands) - 1 else []
            due = sorted(
                (o for o in operands if o not in waiting),
                key=lambda o: o.shift + o.word.format.word,
            )
            groups = [due[i : i + room] for i in range(0, len(due), room)]
            operands = [part(group) if len(group) > 1 else group[0] for group in groups] + waiting
        return replace(word, operands=tuple(operands), constant=constant)
