"""Choosing each node's fraction bits: the smallest datapath that keeps the error limit.

Every candidate is built and proven by `lower`, so the estimates here can cost area but never a bit.
"""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from itertools import permutations

from ..config import NodeFormat
from ..structures.graph import Node
from .lowering import Lowered, Widths, is_binary
from .ranges import Analysis

# Effort is counted in words built, not in seconds, so that the result is the same on any machine.
_EFFORT = 30_000
_MOST_GUARD_BITS = 48
# Bits to keep above an equal share of the error: more where a bit is cheap.
_HEADROOM = {"product": 0, "constant": -1, "sum": 2}


@dataclass(frozen=True)
class Candidate:
    fractions: dict[str, int]
    lowered: Lowered
    size: float

    @property
    def error(self) -> float:
        return self.lowered.inner_error_lsb


@dataclass
class Sizer:
    analysis: Analysis
    build: Callable[[Widths], Lowered]
    measure: Callable[[Lowered], float]
    lsb: float
    budget_lsb: float  # for the error before the output's rounding
    pinned: Widths
    exact: Container[str] = ()  # nodes that keep every bit
    uniform: bool = False  # like nodes get like words, as they will share their wires
    effort: int = _EFFORT
    _tried: dict[tuple[tuple[str, int], ...], Candidate] = field(default_factory=dict)

    def _try(self, fractions: dict[str, int]) -> Candidate:
        """A repeat is not built again, but takes the same effort."""
        if (key := tuple(fractions.items())) not in self._tried:
            widths = {name: NodeFormat(fraction) for name, fraction in fractions.items()}
            lowered = self.build({**widths, **self.pinned})
            self._tried[key] = Candidate(fractions, lowered, self.measure(lowered))
        self.effort -= len(self._tried[key].lowered.netlist.words) + len(self.analysis.graph.nodes)
        return self._tried[key]

    def _free_nodes(self) -> list[Node]:
        graph = self.analysis.graph
        return [
            node
            for node in graph.nodes
            if node.is_quantisable and node is not graph.output and node.name not in self.pinned
            if node.name not in self.exact
        ]

    def first_fit(self, coarsest: bool = False) -> Candidate:
        """Give every node a like share of the error, and find the largest share that fits.

        Where none does, return the most exact candidate. With `coarsest`, do not search, and let
        each node alone err by about the whole budget.
        """
        nodes, sensitivity = self._free_nodes(), self.analysis.sensitivities()
        # Whole numbers of eighths keep the last bit of a logarithm from changing the design.
        eighths = {
            node.name: round(8 * (math.log2(max(sensitivity[node], 1e-60) / self.lsb)))
            + 8 * _HEADROOM[node.op]
            for node in nodes
        }
        if self.uniform:
            roles = {name: re.sub(r"\d", "", name) for name in eighths}
            most = {roles[name]: eighths[name] for name in sorted(eighths, key=eighths.__getitem__)}
            eighths = {name: most[roles[name]] for name in eighths}

        def at(level: int) -> Candidate:
            return self._try({name: (own + level) // 8 for name, own in eighths.items()})

        if self.budget_lsb <= 0:
            inexact = {node.name for node in nodes if not is_binary(node.value)}
            return self._try({n: eighths[n] // 8 + _MOST_GUARD_BITS for n in sorted(inexact)})
        centre = 8 * round(-math.log2(self.budget_lsb))
        if coarsest:
            return at(centre)
        levels = range(centre, centre + 8 * 16)
        index = bisect_left(levels, True, key=lambda level: at(level).error <= self.budget_lsb)
        return at(levels[index] if index < len(levels) else centre + 8 * _MOST_GUARD_BITS)

    def refine(self, best: Candidate) -> Candidate:
        """Move single bits between nodes while that makes the datapath smaller."""
        while self.effort > 0 and not self.uniform and 0 < self.budget_lsb >= best.error:
            better = next((c for c in self._neighbours(best) if self._beats(c, best)), None)
            if not better:
                break
            best = better
        return best

    def _beats(self, candidate: Candidate, best: Candidate) -> bool:
        smaller = (candidate.size, candidate.error) < (best.size, best.error)
        return smaller and candidate.error <= self.budget_lsb

    def _neighbours(self, best: Candidate) -> Iterator[Candidate]:
        """Measure a bit more and a bit less at each node, then try the moves that add up best."""
        kept = {n: min(f, best.lowered.formats[n].fraction) for n, f in best.fractions.items()}
        moves = [(name, fraction - 1) for name, fraction in kept.items()]
        moves += [(n, f + 1) for n, f in kept.items() if f == best.fractions[n]]
        changes = {}
        for name, fraction in moves:
            if self.effort <= 0:
                break
            moved = self._try({**best.fractions, name: fraction})
            changes[name, fraction] = moved.size - best.size, moved.error - best.error

        slack = self.budget_lsb - best.error
        plans = [[move] for move in changes]
        plans += [[a, b] for a, b in permutations(changes, 2) if changes[a][0] < 0 <= changes[b][0]]
        # One plan takes every saving that fits, the best bargains first.
        bargains, spent = [], 0.0
        savings = [move for move in changes if changes[move][0] < 0]
        for move in sorted(savings, key=lambda m: changes[m][1] / -changes[m][0]):
            if spent + changes[move][1] <= slack:
                bargains.append(move)
                spent += changes[move][1]

        def total(plan: list[tuple[str, int]]) -> tuple[float, float]:
            return sum(changes[m][0] for m in plan), sum(changes[m][1] for m in plan)

        hopeful = [p for p in (bargains, *plans) if total(p) < (0, 0) and total(p)[1] <= slack]
        for plan in sorted(hopeful, key=total)[:8]:
            yield self._try({**best.fractions, **dict(plan)})
