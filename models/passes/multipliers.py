"""Multipliers with two varying inputs, built only as far down as the result is kept."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

from ..config import Hardware
from ..fixed.formats import Format, power_of_two
from ..fixed.interval import EXACT, Interval
from ..fixed.netlist import Netlist, Operand, Word, shifted
from .builder import Builder, Sum, Term, floored
from .splitting import Splitter
from .targets import TECHNOLOGIES

# Past this many bits over a DSP block's width, another block is cheaper than rows in logic.
_MOST_SPARE_BITS = 6
_ANY_PERIOD_NS = 1e6


@dataclass(frozen=True)
class Style:
    """How multipliers are made."""

    rows: bool  # in logic, from partial products; otherwise with the `*` operator
    recoded: bool  # rows may take two bits each. Zero times a negative digit is then not quite zero
    dsp: tuple[int, int] | None  # the operand widths that `*` is fitted to
    unbiased: bool = False  # no row has a mean error, whatever its digit
    exact_ties: bool = False  # and one that drops no bit is exact, so that a tie stays a tie
    # What is left whole, for shared multipliers: the products by μ, or those by constants too.
    shared: Literal["", "variable", "all"] = ""


def _signed_bits(term: Term) -> int:
    return term.operand.bits + (not term.word.format.signed)


@cache
def _lift(top: int) -> int:
    """Return 0b1010..., with a one for each pair of bits below position `top`."""
    return sum(2 << position for position in range(top - 2, -1, -2))


def _top_digit(low: int, high: int) -> int:
    """Return the lowest position at which one digit from −2 to 2 holds the rest of any code."""
    top = max(max(-low, high).bit_length() - 3, 0)
    while (low + _lift(top)) >> top < -2 or (high + _lift(top)) >> top > 2:
        top += 1
    return top


@dataclass(frozen=True)
class _Product:
    """One product under construction: its terms so far, and the error in each."""

    builder: Builder
    name: str
    fraction: int | None
    terms: list[Term]
    errors: list[Interval]
    style: Style

    def row(self, a: Term, digit: Word, bias: int, weight: int, negative: bool) -> None:
        """Add a × (digit + bias) × 2**-weight, or its negative."""
        negative = negative != a.negative
        sign = -1 if negative else 1
        digits = digit.low + bias, digit.high + bias
        products = [(code * d, d < 0) for code in a.operand.span for d in digits]
        exact = a.fraction + weight
        fraction = exact if self.fraction is None else self.fraction
        if digits[0] >= 0:
            fraction = min(fraction, exact)
        ulp, shift = math.ldexp(1, -fraction), fraction - exact

        span = Interval(min(products)[0], max(products)[0]).scaled(math.ldexp(sign, -exact))
        if shift < 0 and span.high - span.low <= ulp:
            self.errors.append(span.scaled(-1))
            return
        sticky = self.style.unbiased and shift < 0
        codes = [shifted((p << max(shift, 0)) - less, min(shift, 0)) for p, less in products]
        if digits[0] < 0:  # zero, and a digit of -1, lie between the corners
            codes += [shifted((-c << max(shift, 0)) - 1, min(shift, 0)) for c in a.operand.span]
        operands = Operand(self.builder.whole(a).word, shift), Operand(digit)
        name = f"{self.name}_row{len(self.terms)}"
        ends = min(0, *codes), max(0, *codes) | sticky
        word = self.builder.word(name, "row", operands, ends, fraction, bias, sticky=sticky)
        self.terms.append(Term(word, fraction, negative=negative))
        loss = ulp if digits[0] < 0 else ulp - math.ldexp(1, -exact)
        if self.style.unbiased and self.style.exact_ties and not sticky and digits[0] < 0:
            # Only the one's complement errs, and the digit's sign bit puts that right.
            value = self.builder.word(f"{digit.name}_value", "sum", operands[1:], digits, 0, bias)
            self.terms.append(Term(value, fraction, value.format.word - 1, not negative))
            loss = 0
        self.errors.append(Interval(-loss, ulp * sticky).scaled(sign))

    def binary_rows(self, a: Term, b: Term, bits: int) -> None:
        """Add a row for each of the low `bits` of b."""
        for position in reversed(range(bits)):
            is_sign = b.word.format.signed and position == b.operand.bits - 1
            name = f"{b.word.name}_bit{b.drop + position}"
            bit = self.builder.field(name, b, position, 1)
            self.row(a, bit, 0, b.fraction - position, b.negative != is_sign)

    def recoded_rows(self, a: Term, b: Term, offset: int) -> None:
        """Add a × (b + offset), where the offset is in b's own codes, at two bits a row.

        Adding 0b1010... to b turns each pair of its bits into a digit from −2 to 1, with no carry
        left to pass on. Unlike Booth's digits, these pick a bit in one four-input gate, and one
        small adder serves every multiplier on the same μ. The top digit may also be 2.
        """
        low, high = b.operand.span
        # A large offset goes in as one plain term, so that the digits stay those of b.
        span = 1 << (high - low).bit_length()
        rests = [0] + [sign * span << k for k in range(offset.bit_length()) for sign in (1, -1)]
        top, rest = min(
            ((_top_digit(low + offset - rest, high + offset - rest), rest) for rest in rests),
            key=lambda choice: choice[0],
        )
        if rest:
            whole = a.times(rest.bit_length() - 1 - b.fraction, (rest < 0) != b.negative)
            kept, error = floored([whole], self.fraction)
            self.terms.extend(kept.terms)
            self.errors.append(error)

        lift = offset - rest + _lift(top)
        bias = (low + lift) >> top
        lift -= bias << top  # the top digit is then unsigned too
        lifted = Sum((b._replace(negative=False),), lift * power_of_two(-b.fraction))
        digits = self.builder.close(f"{self.name}_digits", lifted)
        if (high + lift) >> top or bias:
            highest = self.builder.whole(digits._replace(drop=digits.drop + top)).word
            self.row(a, highest, bias, b.fraction - top, b.negative)
        for above in range(top, 0, -2):
            position, bits = max(above - 2, 0), min(above, 2)
            name = f"{digits.word.name}_at{digits.drop + position}_{bits}"
            digit = self.builder.field(name, digits, position, bits)
            self.row(a, digit, -2 if bits == 2 else 0, b.fraction - position, b.negative)

    def operator(self, a: Term, b: Term) -> None:
        codes = [x * y for x in a.operand.span for y in b.operand.span]
        fraction = a.fraction + b.fraction
        operands = a.operand, b.operand
        span = min(codes), max(codes)
        word = self.builder.word(f"{self.name}_whole", "multiply", operands, span, fraction)
        kept, error = floored([Term(word, fraction, 0, a.negative != b.negative)], self.fraction)
        self.terms.extend(kept.terms)
        self.errors.append(error)

    def fitted(self, a: Term, b: Term, widths: tuple[int, int]) -> None:
        """Give a DSP block the top of each operand, and leave the few bits over to rows."""
        a, b = sorted((a, b), key=_signed_bits, reverse=True)
        spare_a, spare_b = _signed_bits(a) - widths[0], _signed_bits(b) - widths[1]
        if 0 < spare_a <= _MOST_SPARE_BITS:
            self.binary_rows(b, a, spare_a)
            a, _ = a.floored(a.fraction - spare_a)
        if 0 < spare_b <= _MOST_SPARE_BITS:
            self.binary_rows(a, b, spare_b)
            b, _ = b.floored(b.fraction - spare_b)
        self.operator(a, b)


def multiply(
    builder: Builder, name: str, a: Term, factor: Sum, fraction: int | None, style: Style
) -> tuple[Sum, Interval]:
    """Return a × factor with no bit below `fraction`, and the error that this leaves."""
    inexact = fraction is not None and fraction < a.fraction + factor.fraction
    product = _Product(builder, name, fraction if inexact else None, [], [], style)
    b = factor.terms[0]
    recoded = style.rows and style.recoded and inexact
    if recoded and len(factor.terms) == 1 and factor.fraction == b.fraction:
        offset = int(factor.offset * power_of_two(b.fraction))
        product.recoded_rows(a, b, -offset if b.negative else offset)
    else:
        b = builder.close(f"{name}_factor", factor)
        if recoded:
            product.recoded_rows(a, b, 0)
        elif style.rows:
            product.binary_rows(a, b, b.operand.bits)
        elif style.dsp:
            product.fitted(a, b, style.dsp)
        else:
            product.operator(a, b)
    return Sum(tuple(product.terms)), sum(product.errors, EXACT)


@lru_cache(maxsize=1024)
def product_stages(data: Format, factor: Format, hardware: Hardware) -> Splitter:
    """Return an exact multiplier of `sample` by `mu`, pipelined from its own input registers."""
    builder, technology = Builder(), TECHNOLOGIES[hardware.target]
    a, b = builder.port("data", "sample", data), builder.port("factor", "mu", factor)
    product = _Product(builder, "product", None, [], [], Style(True, True, None, True, True))
    period_ns = technology.period_ns[hardware.goal]
    if technology.dsp or hardware.multipliers == "whole":
        # One register on each side leaves a DSP block's last for the accumulator.
        product.operator(a, b)
        period_ns = _ANY_PERIOD_NS
    else:
        product.recoded_rows(*((a, b) if data.word >= factor.word else (b, a)), 0)
    exact = a.range * b.range
    total = builder.positive("product", Sum(tuple(product.terms)), exact).operand
    form = Format(True, data.word + factor.word, 0)
    builder.word("y", "wrap", (total,), total.span, 0, whole=form)
    return Splitter(Netlist.feeding(builder.words), technology, period_ns, register_inputs=True)
