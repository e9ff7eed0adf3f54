"""The operators from which the loop's netlist is written."""

import math
from fractions import Fraction

from ..fixed.formats import Format, power_of_two
from ..fixed.interval import Interval
from ..fixed.netlist import Operand, Word
from ..passes.builder import Builder, Sum, Term
from ..passes.constants import multiply_by_constant


def bits_for(value: Fraction | float) -> int:
    """Return the least k with value <= 2**k."""
    value = Fraction(value)
    k = value.numerator.bit_length() - value.denominator.bit_length()
    return k + (value > power_of_two(k))


def short(value: Fraction | float, bits: int, down: bool = False) -> Fraction:
    """Keep `bits` significant bits."""
    step = power_of_two(bits_for(value) - bits)
    return (math.floor if down else round)(Fraction(value) / step) * step


def minus(term: Term) -> Term:
    return term.times(0, negative=True)


class Words(Builder):
    """Sums, products and limits, all exact unless they say otherwise."""

    def add(self, name: str, *terms: Term, offset: Fraction | int = 0) -> Term:
        return self.positive(name, Sum(terms, Fraction(offset)))

    def product(self, name: str, a: Term, b: Term) -> Term:
        corners = [x * y for x in a.operand.span for y in b.operand.span]
        operands = tuple(Operand(self.whole(term).word) for term in (a, b))
        fraction = a.fraction + b.fraction
        word = self.word(name, "multiply", operands, (min(corners), max(corners)), fraction)
        return Term(word, fraction)

    def gated(self, name: str, term: Term, flag: Word) -> Term:
        operands = Operand(self.whole(term).word), Operand(flag)
        span = min(term.operand.span[0], 0), max(term.operand.span[1], 0)
        return Term(self.word(name, "row", operands, span, term.fraction), term.fraction)

    def scaled(
        self, name: str, term: Term, gain: Fraction, fraction: int | None = None, *plus: Term
    ) -> Term:
        """Return gain × term, with its parts floored to `fraction`, and other terms added."""
        total, error = multiply_by_constant(self, name, term, gain, fraction)
        known: Interval = sum((t.range for t in plus), term.range.scaled(float(gain)) + error)
        return self.positive(name, total + Sum(plus), known)

    def limited(self, name: str, term: Term, form: Format) -> Term:
        operand = self.aligned(term, form.fraction)
        span = max(operand.span[0], form.min_code), min(operand.span[1], form.max_code)
        word = self.word(name, "saturate", (operand,), span, form.fraction, whole=form)
        return Term(word, form.fraction)

    def clamped_sum(self, name: str, term: Term, form: Format) -> Term:
        operands, span = (self.aligned(term, form.fraction),), (form.min_code, form.max_code)
        word = self.word(name, "accumulate", operands, span, form.fraction, whole=form)
        return Term(word, form.fraction)

    def leaky_sum(self, name: str, term: Term, leak: int) -> Term:
        low, high = term.operand.span
        span = min(low, 0) << leak, max(high, 0) << leak
        return Term(self.word(name, "accumulate", (term.operand,), span, 0, leak), 0)

    def below_zero(self, term: Term) -> Term:
        """Return −1 where the term is negative, and else 0."""
        return Term(term.word, 0, term.word.format.word - term.word.format.signed)

    def size(self, name: str, term: Term) -> Term:
        """Return the term, or its one's complement: even about −½, as floored samples are."""
        twice = self.aligned(self.below_zero(term).times(1), 0)
        digit = self.word(f"{name}_digit", "sum", (twice,), (0, 2), 0, constant=2)
        low, high = term.operand.span
        operands = Operand(self.whole(term).word), Operand(digit)
        span = min(low, ~high), max(high, ~low)
        row = self.word(f"{name}_folded", "row", operands, span, 0, constant=-1)
        return Term(self.field(name, Term(row, 0), 0, row.format.word - 1), 0)
