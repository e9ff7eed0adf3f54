"""A bank of fixed FIR branches, with work shared between the branches and across time.

Three rewrites, each exact: a branch is built from another where that leaves less to do; taps whose
coefficients differ only by sign and a power of two share one multiplier; and a pair of terms that
recurs is added once.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from ..kernels import Row
from .graph import Graph, Node, Weighted, odd_part

_ADDERS_PER_CONSTANT = 4
# A register for each sample of delay costs nearly an adder, so longer shifts save nothing.
_LONGEST_SHARED_SHIFT = 1


class _Tap(NamedTuple):
    source: int  # 0 is the input, and the rest are shared pairs
    delay: int


_Sum = dict[_Tap, Fraction]


class _Pair(NamedTuple):
    """first + ratio * second, where the second is `lag` samples older."""

    first: int
    second: int
    lag: int
    ratio: Fraction


def _effort(row: Row) -> int:
    constants = {odd_part(c) for c in row if c} - {1}
    return sum(c != 0 for c in row) + _ADDERS_PER_CONSTANT * len(constants)


def _reduce(row: Row, earlier: dict[int, Row]) -> tuple[Row, tuple[int, Fraction] | None]:
    """Return what is left of `row` after taking out the earlier row that helps most, if any."""
    best: tuple[Row, tuple[int, Fraction] | None] = row, None
    least = _effort(row)
    for index, other in earlier.items():
        ratios = {a / b for a, b in zip(row, other, strict=True) if a and b}
        for ratio in sorted(r for r in ratios if odd_part(r) == 1):
            rest = tuple(a - ratio * b for a, b in zip(row, other, strict=True))
            if _effort(rest) + 1 < least:
                best, least = (rest, (index, ratio)), _effort(rest) + 1
    return best


def _group(row: Row) -> dict[Fraction, _Sum]:
    """Split a row into sums of taps, each under its common factor."""
    groups: dict[Fraction, _Sum] = defaultdict(dict)
    for delay, coefficient in enumerate(reversed(row)):
        if coefficient:
            groups[odd_part(coefficient)][_Tap(0, delay)] = coefficient
    factored = {}
    for odd, terms in groups.items():
        factor = odd if odd == 1 else max(terms.values(), key=abs)
        factored[factor] = {tap: c / factor for tap, c in terms.items()}
    return factored


def _most_repeated(sums: list[_Sum]) -> tuple[_Pair, list[tuple[int, int]]] | None:
    """Return the pair that recurs most, and each (sum, delay) at which it does."""
    places: dict[_Pair, list[tuple[int, int]]] = defaultdict(list)
    for index, terms in enumerate(sums):
        for a, b in combinations(sorted(terms, key=lambda tap: (tap.delay, tap.source)), 2):
            pair = _Pair(a.source, b.source, b.delay - a.delay, terms[b] / terms[a])
            overlaps = a.source == b.source and (index, a.delay - pair.lag) in places[pair]
            if not overlaps:
                places[pair].append((index, a.delay))
    candidates = [
        (pair, [(i, delay) for i, delay in found if 0 <= delay - start <= shift])
        for shift in range(_LONGEST_SHARED_SHIFT + 1)
        for pair, found in places.items()
        if len(found) > 1
        for _, start in found
    ]
    best = max(candidates, key=lambda candidate: len(candidate[1]), default=None)
    return best if best and len(best[1]) > 1 else None


def _share_pairs(sums: list[_Sum]) -> list[_Sum]:
    """Replace recurring pairs in `sums` by new sources, and return the sum that defines each."""
    shared: list[_Sum] = []
    while found := _most_repeated(sums):
        pair, places = found
        start = min(delay for _, delay in places)
        first, second = _Tap(pair.first, start), _Tap(pair.second, start + pair.lag)
        shared.append({first: Fraction(1), second: pair.ratio})
        for index, delay in places:
            del sums[index][_Tap(pair.second, delay + pair.lag)]
            weight = sums[index].pop(_Tap(pair.first, delay))
            sums[index][_Tap(len(shared), delay - start)] = weight
    return shared


def branches(graph: Graph, rows: list[Row]) -> list[Node | None]:
    """Add a branch for each row (oldest sample first). A row of zeros gives None."""
    # Horner's rule needs the last row first, so the others build on it.
    earlier: dict[int, Row] = {}
    plans = []
    for index in reversed(range(len(rows))):
        if any(rows[index]):
            rest, base = _reduce(rows[index], earlier)
            plans.append((index, base, _group(rest)))
            earlier[index] = rows[index]

    sources = [graph.sample]

    def resolve(terms: _Sum) -> list[Weighted]:
        return [(graph.delay(sources[tap.source], tap.delay), w) for tap, w in terms.items()]

    for terms in _share_pairs([terms for *_, groups in plans for terms in groups.values()]):
        sources.append(graph.sum(f"pair{len(sources)}", resolve(terms)))

    built: dict[int, Node] = {}
    for index, base, groups in plans:
        name = f"branch{index}"
        addends = [(built[base[0]], base[1])] if base else []
        addends += resolve(groups.pop(Fraction(1), {}))
        for number, (factor, terms) in enumerate(groups.items()):
            taps = graph.sum(f"{name}_input{number}", resolve(terms))
            addends.append(graph.scaled(name, str(number), taps, factor))
        built[index] = graph.sum(name, addends)
    return [built.get(index) for index in range(len(rows))]
