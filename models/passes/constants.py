"""Multiplying by a constant with shifts and adds."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from ..fixed.formats import power_of_two
from ..fixed.interval import EXACT, Interval
from ..fixed.netlist import Netlist, Operand, Word
from .builder import Builder, Sum, Term, floored


class _Digit(NamedTuple):
    """Plus or minus source × 2**exponent. Source 0 is the multiplicand."""

    source: int
    exponent: int
    negative: bool


def signed_digits(value: Fraction) -> list[_Digit]:
    """Return the canonical signed digits of a binary fraction, the largest first."""
    digits = []
    rest, exponent = value.numerator, 1 - value.denominator.bit_length()
    while rest:
        if rest & 1:
            digit = 2 - (rest & 3)
            digits.append(_Digit(0, exponent, digit < 0))
            rest -= digit
        rest, exponent = rest >> 1, exponent + 1
    return digits[::-1]


@lru_cache(maxsize=8192)
def _network(value: Fraction) -> list[list[_Digit]]:
    """Return sums of digits: each becomes the next source, and the last is the constant.

    A pair of digits that recurs is added once, so 1/3 = 0.010101... takes an adder each time its
    length doubles.
    """
    sums: list[list[_Digit]] = []
    digits = signed_digits(value)  # stays in order of size
    while True:
        found: dict[object, list[tuple[_Digit, _Digit]]] = defaultdict(list)
        for a, b in combinations(digits, 2):
            pairs = found[a.source, b.source, a.exponent - b.exponent, a.negative != b.negative]
            if not any(a in pair or b in pair for pair in pairs):
                pairs.append((a, b))
        pairs = max(found.values(), key=len, default=[])
        if len(pairs) < 2:
            return [*sums, digits]
        # The shared sum has the scale of its largest use, and the others shift it down.
        largest = pairs[0][0]
        sums.append([d._replace(negative=d.negative != largest.negative) for d in pairs[0]])
        uses = {a: _Digit(len(sums), a.exponent - largest.exponent, a.negative) for a, _ in pairs}
        absorbed = {b for _, b in pairs}
        digits = [uses.get(d, d) for d in digits if d not in absorbed]


def multiply_by_constant(
    builder: Builder, name: str, term: Term, value: Fraction, fraction: int | None
) -> tuple[Sum, Interval]:
    """Return value × term with no bit below `fraction`, and the error that this leaves."""
    sources: list[tuple[Term | None, Interval]] = [(term, EXACT)]
    network = _network(value)
    for digits in network:
        terms, inherited = [], EXACT
        for digit in digits:
            source, error = sources[digit.source]
            terms += [source.times(digit.exponent, digit.negative)] if source else []
            inherited += error.scaled(math.ldexp(-1 if digit.negative else 1, digit.exponent))
        total, error = floored(terms, fraction)
        if digits is not network[-1]:
            step = builder.close(f"{name}_step{len(sources)}", total) if total.terms else None
            sources.append((step, inherited + error))
    return total, inherited + error


def multiply_by_coefficient(builder: Builder, name: str, term: Term, value: Fraction) -> Sum:
    """Return value × term exactly, as a product for a shared multiplier and its table."""
    digits = signed_digits(value)
    if len(digits) < 2:
        return Sum(tuple(term.times(digit.exponent, digit.negative) for digit in digits))
    fraction = -digits[-1].exponent
    code, term = int(value * power_of_two(fraction)), builder.whole(term)
    factor = builder.word(f"{name}_coefficient", "sum", (), (code, code), fraction, code)
    low, high = sorted(end * code for end in term.operand.span)
    operands, fraction = (term.operand, Operand(factor)), fraction + term.fraction
    word = builder.word(name, "multiply", operands, (low, high), fraction)
    return Sum((Term(word, fraction, negative=term.negative),))


def as_shifts(netlist: Netlist) -> Netlist:
    """Return the same bits, with each product by a constant as the sum of its signed digits."""
    new: dict[Word, Word] = {}
    for old in netlist.words:
        new[old] = word = old.rewired(new.__getitem__)
        if word.op == "multiply" and (factor := word.operands[1].word).low == factor.high:
            digits = signed_digits(Fraction(factor.low))
            terms = (Operand(word.operands[0].word, d.exponent, d.negative) for d in digits)
            if not any(operand.shift for operand in word.operands):
                new[old] = replace(word, op="sum", operands=tuple(terms))
    changed = any(old.op != word.op for old, word in new.items())
    return Netlist.feeding(list(new.values())) if changed else netlist
