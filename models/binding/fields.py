"""Operands as plain choices of bits, so that wiring takes neither a unit nor a clock."""

from typing import NamedTuple

from ..fixed.formats import Format
from ..fixed.netlist import Operand, Word

Span = tuple[int, int]


def signed_bits(span: Span) -> int:
    return max(~span[0], span[1], 0).bit_length() + 1


def named(name: str, span: Span, fraction: int = 0) -> Word:
    """Return a word that a binding adds to the netlist's, such as a partial sum."""
    return Word(name, "bundle", Format.holding(*span, fraction), *span)


class Field(NamedTuple):
    """A word's bits from `low` to below `high`, times 2**lift. With no `high`, the sign is kept."""

    word: Word
    low: int = 0
    high: int | None = None
    lift: int = 0

    @property
    def is_constant(self) -> bool:
        return self.word.op == "sum" and not self.word.operands

    @property
    def is_whole(self) -> bool:
        return not self.low and self.high is None

    @property
    def code(self) -> int:
        """Of a constant."""
        return self.word.constant

    @property
    def span(self) -> Span:
        if self.high is not None:
            return 0, (1 << self.high - self.low) - 1 << self.lift
        return self.word.low >> self.low << self.lift, self.word.high >> self.low << self.lift

    def shifted(self, shift: int) -> "Field":
        if self.is_constant:
            return constant(self.code << shift if shift >= 0 else self.code >> -shift)
        lift = self.lift + shift
        low = self.low + max(-lift, 0)
        if self.high is not None and low >= self.high:
            return ZERO
        return Field(self.word, low, self.high, max(lift, 0))

    def lowest(self, bits: int) -> "Field":
        """Return the value modulo 2**bits."""
        if self.is_constant:
            return constant(self.code % (1 << bits))
        if bits <= self.lift:
            return ZERO
        low, high = self.span
        if low >= 0 and high < 1 << bits:
            return self
        return self._replace(high=self.low + bits - self.lift)


def constant(code: int) -> Field:
    return Field(Word("", "sum", Format.holding(code, code, 0), code, code, constant=code))


ZERO = constant(0)


class Addend(NamedTuple):
    field: Field
    negative: bool = False

    @property
    def span(self) -> Span:
        low, high = self.field.span
        return (-high, -low) if self.negative else (low, high)


def total_span(spans: list[Span]) -> Span:
    return sum(low for low, _ in spans), sum(high for _, high in spans)


def is_choice_of_bits(word: Word) -> bool:
    if word.op not in ("sum", "wrap", "saturate") or len(word.operands) != 1 or word.constant:
        return False
    [only] = word.operands
    fits = word.format.min_code <= only.span[0] and only.span[1] <= word.format.max_code
    is_slice = word.op == "wrap" and not word.format.signed
    return not only.negative and (word.op == "sum" or fits or is_slice)


def field_of(operand: Operand) -> Field:
    """Follow an operand back through wiring. Its sign is left to the caller."""
    word, field = operand.word, Field(operand.word)
    if is_choice_of_bits(word):
        field = field_of(word.operands[0])
        if word.op == "wrap" and not word.format.signed:
            field = field.lowest(word.format.word)
    return field.shifted(operand.shift)
