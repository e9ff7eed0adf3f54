"""Placing the pipeline's registers. Scheduling never changes a bit."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..config import Hardware
from ..errors import CheckError
from ..fixed.netlist import Netlist, Word
from .splitting import Splitter, delay_ns, without_rounding
from .targets import TECHNOLOGIES

_PERIOD_STEP_NS = 0.05
_PERIOD_STEPS = 1 << 16


@dataclass(frozen=True, eq=False)
class Schedule:
    """A stage is the number of registers between the input and an operator."""

    netlist: Netlist  # without `round`, and with sums cut to fit
    stages: dict[Word, int]
    latency: int
    absorbed: dict[Word, int]  # registers inside a DSP block

    @cached_property
    def uses(self) -> dict[Word, list[tuple[int, int]]]:
        """For each word, the stage of each use and the lowest bit that it reads."""
        found: dict[Word, list[tuple[int, int]]] = {word: [] for word in self.netlist.words}
        for word in self.netlist.words:
            for source, lowest in _reads(word):
                found[source].append((self.stages[word], lowest))
        found[self.netlist.output].append((self.latency, 0))
        # Yosys moves a register into the block only if it takes the product from bit 0.
        for word, registers in self.absorbed.items():
            found[word].append((self.stages[word] + registers, 0))
        return found

    def pipeline_bits(self, lanes: int = 1) -> int:
        """Count the pipeline's flip-flops, but not sample delays or those in DSP blocks."""
        delays = [word for word in self.netlist.words if word.op == "delay"]
        merged = {(word.operands[0].word, self.stages[word]) for word in delays}
        total = 0
        for word, uses in self.uses.items():
            copies = lanes if word in self.netlist.signals else 1
            for stage in range(self.stages[word] + self.absorbed.get(word, 0), max(uses)[0]):
                if (word, stage) not in merged:
                    lowest = min(bit for use, bit in uses if use > stage)
                    total += copies * (word.format.word - lowest)
        return total


def _reads(word: Word) -> list[tuple[Word, int]]:
    """Return each operand's word, and the lowest of its bits that matters."""
    reads = []
    for index, (source, shift, _) in enumerate(word.operands):
        doubled = word.op == "row" and index == 0 and not {-2, 2}.isdisjoint(word.digits)
        jammed = word.sticky and index == 0
        reads.append((source, min(max(-shift - doubled + jammed, 0), source.format.word - 1)))
    return reads


def _must_follow(plan: Splitter) -> list[tuple[Word, Word]]:
    """Return the pairs of words with too much logic from one through the other for one stage."""
    pairs = []
    behind: dict[
        Word, dict[Word, float]
    ] = {}  # logic from the start of each word to this one's end
    for word in plan.netlist.words:
        delay = delay_ns(word, plan.technology)
        longest: dict[Word, float] = {}
        for operand in word.operands if word.op != "delay" or plan.chained else ():
            for start, ns in behind[operand.word].items():
                longest[start] = max(longest.get(start, 0), ns)
        late = {s for s, ns in longest.items() if delay and ns and ns + delay > plan.period_ns}
        pairs += [(start, word) for start in longest if start in late]
        behind[word] = {s: ns + delay for s, ns in longest.items() if s not in late}
        if plan.registers_around(word):
            behind[word] = {}
        elif delay or word.op in ("sample", "mu"):
            behind[word][word] = delay or plan.input_ns
    return pairs


def _fewest_register_bits(plan: Splitter, latency: int, lanes: int) -> dict[Word, int]:
    """Solve for each word's stage and last use. Differences of stages give whole-number optima."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    words = plan.netlist.words
    count = len(words)
    made = {word: index for index, word in enumerate(words)}
    last = {word: count + index for index, word in enumerate(words)}
    gaps = [(made[a], made[b], 1) for a, b in _must_follow(plan)]  # (earlier, later, at least)
    lowest = {word: word.format.word for word in words} | {words[-1]: 0}
    for word in words:
        for source, bit in _reads(word):
            lowest[source] = min(lowest[source], bit)
            # A sample delay is also the first pipeline register of what it delays.
            is_delay = int(word.op == "delay" and not plan.chained)
            between = plan.registers_around(source) + plan.registers_around(word)
            gaps.append((made[source], made[word], between))
            gaps.append((made[word], last[source], is_delay))

    bits = np.array(
        [(w.format.word - lowest[w]) * (lanes if w in plan.netlist.signals else 1) for w in words]
    )
    # Among equal answers the earliest wins, so that the solver's version does not matter.
    cost = np.concatenate([-bits, bits]) + 1 / (4 * count * latency)
    bounds = [(0, 0 if word.op in ("sample", "mu") else latency - 1) for word in words]
    bounds += [(0, latency)] * (count - 1) + [(latency, latency)]
    earlier, later, least = np.array(gaps).T
    rows = np.arange(len(gaps))
    entries = np.repeat([1, -1], len(gaps)), (np.tile(rows, 2), np.concatenate([earlier, later]))
    matrix = coo_array(entries, shape=(len(gaps), 2 * count))
    solved = linprog(cost * 4 * count * latency, matrix, -least, bounds=bounds, method="highs-ds")
    stages = np.rint(solved.x).astype(int) if solved.success else None
    if stages is None or (stages[later] - stages[earlier] < least).any():
        raise CheckError(f"the pipeline could not be scheduled: {solved.message}")
    return {word: int(stages[made[word]]) for word in words}


def schedule(netlist: Netlist, hardware: Hardware, lanes: int = 0) -> Schedule:
    """Meet the goal's clock period in the fewest clocks, or a given latency at the best period.

    The output is registered, and from a latency of 2 the inputs are too.
    """
    technology, wanted = TECHNOLOGIES[hardware.target], hardware.pipeline
    chained = hardware.samples_per_clock > 1
    split = partial(Splitter, without_rounding(netlist), technology, chained=chained)
    if wanted in ("none", 1):
        plan = split(math.inf, register_inputs=False)
        return Schedule(plan.netlist, dict.fromkeys(plan.netlist.words, 0), 1, {})
    if isinstance(wanted, int):
        steps = bisect_left(
            range(_PERIOD_STEPS),
            True,
            key=lambda n: split(n * _PERIOD_STEP_NS, register_inputs=True).latency <= wanted,
        )
        plan, latency = split(steps * _PERIOD_STEP_NS, register_inputs=True), wanted
    else:
        period = 0 if wanted == "full" else technology.period_ns[hardware.goal]
        plan = split(period, register_inputs=True)
        latency = plan.latency
    return placed(plan, latency, lanes or hardware.beat_lanes)


def placed(plan: Splitter, latency: int, lanes: int) -> Schedule:
    stages = _fewest_register_bits(plan, latency, lanes)
    absorbed = {word: n for word in plan.netlist.words if (n := plan.registers_around(word))}
    return Schedule(plan.netlist, stages, latency, absorbed)


def with_results(plan: Schedule) -> Schedule:
    """Register each result of a `bundle` by itself, so that it lies beyond the last stage."""
    return replace(plan, stages=plan.stages | {plan.netlist.output: plan.latency})
