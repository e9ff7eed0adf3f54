"""Building a netlist from sums that stay open until their value is needed as one word.

An open sum lets a multiplier's rows, the next addend and the rounding offset share one adder tree.
"""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ..fixed.formats import Format, Rounding, power_of_two
from ..fixed.interval import EXACT, Interval
from ..fixed.netlist import Op, Operand, Word, sum_span


def exponent_of(power: Fraction) -> int:
    """Return k, for a power that is plus or minus 2**k."""
    return power.numerator.bit_length() - power.denominator.bit_length()


class Term(NamedTuple):
    """Plus or minus (code >> drop) × 2**-fraction."""

    word: Word
    fraction: int
    drop: int = 0
    negative: bool = False

    @property
    def operand(self) -> Operand:
        """The bits that are kept, without the sign."""
        return Operand(self.word, -self.drop)

    @property
    def range(self) -> Interval:
        low, high = self.operand.span
        return Interval(low, high).scaled(math.ldexp(-1 if self.negative else 1, -self.fraction))

    def times(self, exponent: int, negative: bool = False) -> "Term":
        return Term(self.word, self.fraction - exponent, self.drop, self.negative != negative)

    def floored(self, fraction: int) -> tuple["Term", Interval]:
        """Drop the bits below `fraction`, and return the error that this adds."""
        if fraction >= self.fraction:
            return self, EXACT
        loss = math.ldexp(1, -fraction) - math.ldexp(1, -self.fraction)
        term = Term(self.word, fraction, self.drop + self.fraction - fraction, self.negative)
        return term, Interval(0, loss) if self.negative else Interval(-loss, 0)


@dataclass(frozen=True)
class Sum:
    """Terms and an offset that no adder has yet been given to."""

    terms: tuple[Term, ...] = ()
    offset: Fraction = Fraction(0)

    @property
    def fraction(self) -> int:
        own = [term.fraction for term in self.terms]
        if self.offset or not own:
            top = self.offset.numerator
            own.append(self.offset.denominator.bit_length() - (top & -top or 1).bit_length())
        return max(own)

    def offset_code(self, fraction: int) -> int:
        """Return the offset as a code with at least the sum's own fraction bits."""
        return int(self.offset * power_of_two(fraction)) if self.offset else 0

    def __add__(self, other: "Sum") -> "Sum":
        # Most offsets are zero, and arithmetic on fractions is slow.
        offset = self.offset + other.offset if other.offset else self.offset
        return Sum(self.terms + other.terms, offset)

    def times(self, power: Fraction) -> "Sum":
        exponent, negative = exponent_of(power), power.numerator < 0
        terms = tuple(t.times(exponent, negative) for t in self.terms)
        return Sum(terms, self.offset and self.offset * power)


def floored(terms: list[Term], fraction: int | None) -> tuple[Sum, Interval]:
    """Floor each term on its own, and leave out any that is smaller than the bit it would keep."""
    if fraction is None:
        return Sum(tuple(terms)), EXACT
    kept, error = [], EXACT
    for term in terms:
        span = term.range
        if term.fraction > fraction and span.high - span.low <= math.ldexp(1, -fraction):
            error += span.scaled(-1)
        else:
            narrow, loss = term.floored(fraction)
            kept.append(narrow)
            error += loss
    return Sum(tuple(kept)), error


class Builder:
    """Collects words, and makes each distinct operator once."""

    def __init__(self) -> None:
        self.words: list[Word] = []
        self._made: dict[object, Word] = {}
        self._names: Counter[str] = Counter()

    def word(
        self,
        name: str,
        op: Op,
        operands: tuple[Operand, ...],
        span: tuple[int, int],
        fraction: int,
        constant: int = 0,
        rounding: Rounding = "floor",
        whole: Format | None = None,
        sticky: bool = False,
    ) -> Word:
        key = op, operands, constant, rounding, whole, sticky
        if key not in self._made:
            self._names[name] += 1
            name += f"_{self._names[name]}" if self._names[name] > 1 else ""
            form = whole or Format.holding(*span, fraction)
            self._made[key] = Word(name, op, form, *span, operands, constant, rounding, sticky)
            self.words.append(self._made[key])
        return self._made[key]

    def port(self, name: str, op: Op, form: Format) -> Term:
        span = form.min_code, form.max_code
        return Term(self.word(name, op, (), span, form.fraction, whole=form), form.fraction)

    def close(self, name: str, total: Sum, known: Interval | None = None) -> Term:
        """Return the sum as one term. `known` is its range, if tighter than its terms'."""
        if len(total.terms) == 1 and not total.offset:
            return total.terms[0]
        fraction = total.fraction
        operands = tuple(self.aligned(term, fraction) for term in total.terms)
        constant = total.offset_code(fraction)
        low, high = sum_span(operands, constant)
        if known:
            known = known.widened()
            low = max(low, math.ceil(math.ldexp(known.low, fraction)))
            high = min(high, math.floor(math.ldexp(known.high, fraction)))
        return Term(self.word(name, "sum", operands, (low, high), fraction, constant), fraction)

    def positive(self, name: str, total: Sum, known: Interval | None = None) -> Term:
        """Like `close`, for a use that cannot take a sign over."""
        term = self.close(name, total, known)
        if not term.negative:
            return term
        operand = self.aligned(term, term.fraction)
        return Term(self.word(name, "sum", (operand,), operand.span, term.fraction), term.fraction)

    def whole(self, term: Term) -> Term:
        """Return the term on a word of just the bits that it keeps."""
        if not term.drop:
            return term
        word, operand = term.word, term.operand
        name = f"{word.name}_drop{term.drop}"
        kept = self.word(name, "sum", (operand,), operand.span, word.format.fraction - term.drop)
        return term._replace(word=kept, drop=0)

    def aligned(self, term: Term, fraction: int) -> Operand:
        """Wire a term to an operator that has at least its fraction bits."""
        if fraction > term.fraction:
            term = self.whole(term)
        return Operand(term.word, fraction - term.fraction - term.drop, term.negative)

    def field(self, name: str, term: Term, position: int, bits: int) -> Word:
        """Return `bits` of a term's code from `position` upwards, as an unsigned word."""
        form = Format(False, bits, term.fraction - position)
        source = Operand(term.word, -term.drop - position)
        return self.word(name, "wrap", (source,), (0, form.max_code), form.fraction, whole=form)

    def integrated(self, name: str, term: Term, most_samples: int) -> Term:
        term = self.whole(term)
        low, high = term.operand.span
        span = min(low, 0) * most_samples, max(high, 0) * most_samples
        word = self.word(name, "integrate", (term.operand,), span, term.fraction)
        return term._replace(word=word)

    def delayed(self, name: str, term: Term) -> Term:
        term = self.whole(term)
        source = term.word
        span = min(source.low, 0), max(source.high, 0)
        delay = self.word(name, "delay", (Operand(source),), span, 0, whole=source.format)
        return term._replace(word=delay)
