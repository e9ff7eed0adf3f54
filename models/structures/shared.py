"""Mirrored branches as shifts and adds, with each pair of terms that recurs added once.

Every coefficient is written in signed digits. A pair may be two digits of one coefficient, or lie
on two taps, and it may recur in any branch.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from ..errors import InputError
from ..kernels import Row
from .graph import Graph, Node

# The sum of a pair is wider than its terms by the gap between them, which soon eats the saving.
_WIDEST_GAP = 4
_LEAST_USES = 3  # two uses save an adder, but in a pipeline they cost a register
_MOST_DIGITS = 1200


class _Digit(NamedTuple):
    """Plus or minus source × 2**exponent."""

    exponent: int
    source: int
    sign: int

    @property
    def weight(self) -> Fraction:
        return self.sign * Fraction(2) ** self.exponent


def signed_digits(value: Fraction) -> list[tuple[int, int]]:
    """Return the exponent and sign of each canonical signed digit of a binary fraction."""
    digits = []
    rest, exponent = value.numerator, 1 - value.denominator.bit_length()
    while rest:
        if rest & 1:
            digits.append((exponent, 2 - (rest & 3)))
            rest -= digits[-1][1]
        rest, exponent = rest >> 1, exponent + 1
    return digits[::-1]


def _commonest(sums: list[list[_Digit]]) -> list[tuple[int, _Digit, _Digit]]:
    """Return each use of the pair that saves the most: its sum, and its digits."""
    uses: dict[object, list[tuple[int, _Digit, _Digit]]] = defaultdict(list)
    for index, digits in enumerate(sums):
        for a, b in combinations(sorted(digits, reverse=True), 2):
            if a.exponent - b.exponent <= _WIDEST_GAP:
                found = uses[a.source, b.source, a.exponent - b.exponent, a.sign * b.sign]
                if not any(own == index and last == a for own, _, last in found):
                    found.append((index, a, b))
    return max(
        uses.values(),
        key=lambda found: (len(found), found[0][2].exponent - found[0][1].exponent),
        default=[],
    )


def _pre_added(graph: Graph, rows: list[Row]) -> tuple[list[Node], list[list[_Digit]]]:
    """Return the sums and differences of mirrored taps, and each branch's digits on those."""
    sources: dict[tuple[int, int], Node] = {}
    sums: list[list[_Digit]] = []
    for power, row in enumerate(rows):
        sums.append([])
        for age, coefficient in enumerate(row[::-1][: (len(row) + 1) // 2]):
            key, mirror = (age, power % 2), len(row) - 1 - age
            if coefficient and key not in sources:
                terms = [(graph.delay(graph.sample, age), Fraction(1))]
                terms += [(graph.delay(graph.sample, mirror), Fraction(-1) ** power)]
                is_pair = mirror != age
                sources[key] = (
                    graph.sum(f"pair{len(sources) + 1}", terms) if is_pair else terms[0][0]
                )
            for exponent, sign in signed_digits(coefficient):
                sums[-1].append(_Digit(exponent, list(sources).index(key), sign))
    return list(sources.values()), sums


def shared_branches(graph: Graph, rows: list[Row]) -> list[Node | None]:
    """Add a branch for each row, which mirror and oppose themselves in turn."""
    if any(c.denominator & c.denominator - 1 for row in rows for c in row):
        raise InputError(
            "the shared structure needs coefficients that are binary fractions; use symmetric"
        )
    sources, sums = _pre_added(graph, rows)
    if (count := sum(map(len, sums))) > _MOST_DIGITS:
        raise InputError(
            f"these coefficients have {count} signed digits, and the shared structure takes "
            f"{_MOST_DIGITS}; set filter.allowed_error_db, or use symmetric"
        )
    while len(uses := _commonest(sums)) >= _LEAST_USES:
        _, a, b = uses[0]
        terms = [(sources[a.source], Fraction(1)), (sources[b.source], b.weight / a.weight)]
        for index, a, b in uses:
            sums[index].remove(b)
            sums[index][sums[index].index(a)] = a._replace(source=len(sources))
        sources.append(graph.sum(f"common{len(sources) + 1}", terms))

    built: list[Node | None] = []
    for power, digits in reversed(list(enumerate(sums))):
        name, terms = f"branch{power}", []
        for source in sorted({digit.source for digit in digits}):
            factor = sum((d.weight for d in digits if d.source == source), Fraction())
            # Even a power of two gets a node, which can drop the bits that it makes negligible.
            coefficient = graph.constant(f"{name}_coefficient{source}", abs(factor))
            product = graph.product(f"{name}_product{source}", sources[source], coefficient)
            terms.append((product, factor / abs(factor)))
        built.append(graph.sum(name, terms) if terms else None)
    return built[::-1]
