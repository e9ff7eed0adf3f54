"""A netlist as the work that units do. Every rewrite here is exact."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..fixed.netlist import Netlist, Operand, Word
from .fields import (
    ZERO,
    Addend,
    Field,
    Span,
    constant,
    field_of,
    is_choice_of_bits,
    named,
    signed_bits,
    total_span,
)


class Product(NamedTuple):
    """(a ± b) × factor, or a × factor. The first addend is positive."""

    addends: tuple[Addend, ...]
    factor: Field

    @property
    def span(self) -> Span:
        spans = total_span([addend.span for addend in self.addends]), self.factor.span
        corners = [x * y for x in spans[0] for y in spans[1]]
        return min(corners), max(corners)

    @property
    def is_early(self) -> bool:
        """Whether it waits for no other product."""
        return self.factor.is_constant


@dataclass(frozen=True)
class Chain:
    """Products that one accumulator adds to `start`, one after another."""

    word: Word
    products: tuple[Product, ...]
    start: Field = ZERO

    @property
    def fields(self) -> list[Field]:
        addends = [addend.field for product in self.products for addend in product.addends]
        return [self.start, *addends, *(product.factor for product in self.products)]


@dataclass(frozen=True)
class Addition:
    """A sum in one clock. An addend may be a `row`, which is then made on the way."""

    word: Word
    addends: tuple[Addend, ...]
    constant: int = 0

    @property
    def fields(self) -> list[Field]:
        return [f for a in self.addends for f in row_inputs(a.field) or [a.field]]


@dataclass(frozen=True)
class Single:
    """A limit, a delay or an integrator, which no other operation shares a unit with."""

    word: Word

    @property
    def fields(self) -> list[Field]:
        return [field_of(self.word.operands[0])]


Operation = Chain | Addition | Single


def row_inputs(row: Field) -> list[Field]:
    """Return twice the multiplicand, whose last bit a digit of 2 needs, and the digit."""
    if row.word.op != "row" or not row.is_whole:
        return []
    multiplicand, digit = row.word.operands
    return [field_of(multiplicand._replace(shift=multiplicand.shift + 1)), field_of(digit)]


def partial_sum(whole: Word, suffix: str, spans: list[Span]) -> Word:
    return named(f"{whole.name}_{suffix}", total_span(spans), whole.format.fraction)


def _is_tap(field: Field) -> bool:
    return field.word.op in ("sample", "delay")


@dataclass
class _Terms:
    products: list[Product] = field(default_factory=list)
    addends: list[Addend] = field(default_factory=list)
    constant: int = 0


class _Rewriter:
    def __init__(self, netlist: Netlist, compact: bool, in_ram: bool) -> None:
        self._compact, self._in_ram = compact, in_ram
        operators = [word for word in netlist.words if not is_choice_of_bits(word)]
        self._uses = Counter(field_of(o).word for word in operators for o in word.operands)
        self._with_products = {word for word in operators if word.op == "multiply"}
        pairs = [tuple(map(field_of, word.operands)) for word in self._with_products]
        varying = [[signed_bits(f.span) for f in pair] for pair in pairs if not pair[1].is_constant]
        # The wider of signal and μ shares a port with the coefficients, in every product alike.
        widest = [max(column) for column in zip(*varying, strict=True)] or [0, 0]
        self._swaps = widest[0] > widest[1]
        for word in operators:
            if word.op == "sum" and any(map(self._joins, map(field_of, word.operands))):
                self._with_products.add(word)

    def _joins(self, field: Field) -> bool:
        """Whether the field's products can go straight into the sum that reads it."""
        return field.word in self._with_products and field.is_whole and self._uses[field.word] == 1

    def _taps(self, field: Field) -> tuple[Addend, ...]:
        """Return the field as one tap, as two for the pre-adder, or as nothing."""
        word = field.word
        if _is_tap(field):
            return (Addend(field._replace(lift=0)),)
        if word.op != "sum" or len(word.operands) != 2 or word.constant or not field.is_whole:
            return ()
        pair = sorted((Addend(field_of(o), o.negative) for o in word.operands), key=lambda a: a[1])
        is_pair = all(_is_tap(addend.field) for addend in pair) and not pair[0].negative
        return tuple(pair) if is_pair else ()

    def _product(self, x: Field, y: Field, lift: int, negative: bool) -> Product | None:
        taps = self._taps(x) if self._compact else ()
        if y.is_constant:
            y = constant(-y.code if negative else y.code)
        elif negative:
            return None
        elif self._swaps and not taps:
            x, y = y, x
        return Product(taps or (Addend(x._replace(lift=0)),), y.shifted(lift + x.lift))

    def _spread(self, word: Word, lift: int, negative: bool, terms: _Terms) -> None:
        terms.constant += (-word.constant if negative else word.constant) << lift
        for operand in word.operands:
            field, minus = field_of(operand).shifted(lift), negative != operand.negative
            if field.is_constant:
                terms.constant += -field.code if minus else field.code
            elif self._joins(field) and field.word.op == "sum":
                self._spread(field.word, field.lift, minus, terms)
            elif self._joins(field) and (product := self._whole(field.word, field.lift, minus)):
                terms.products.append(product)
            else:
                terms.addends.append(Addend(field, minus))

    def _whole(self, word: Word, lift: int, negative: bool) -> Product | None:
        x, y = map(field_of, word.operands)
        return self._product(*((y, x) if x.is_constant else (x, y)), lift, negative)

    def operations(self, word: Word) -> list[Operation]:
        """Return what makes a word, with the word itself last."""
        if word.op == "multiply" and (product := self._whole(word, 0, False)):
            return [Chain(word, (product,))]
        if word.op == "row":
            return [Addition(word, (Addend(Field(word)),))]
        if word.op != "sum":
            return [Single(word)]
        terms = _Terms()
        self._spread(word, 0, False, terms)
        if self._compact and (terms.products or self._in_ram):
            taps = [addend for addend in terms.addends if self._taps(addend.field)]
            terms.addends = [addend for addend in terms.addends if addend not in taps]
            scaled = (self._product(tap, constant(1), 0, minus) for tap, minus in taps)
            terms.products += filter(None, scaled)
        if not terms.products:
            return [Addition(word, tuple(terms.addends), terms.constant)]
        return self._chains(word, terms)

    def _chains(self, word: Word, terms: _Terms) -> list[Operation]:
        before: list[Operation] = []
        start, addends = constant(terms.constant), terms.addends
        is_plain = len(addends) == 1 and not (addends[0].negative or row_inputs(addends[0].field))
        if is_plain and not terms.constant:
            start = addends[0].field
        elif addends:
            total = partial_sum(word, "addends", [start.span, *(a.span for a in addends)])
            before, start = [Addition(total, tuple(addends), terms.constant)], Field(total)
        early = tuple(product for product in terms.products if product.is_early)
        late = tuple(product for product in terms.products if not product.is_early)
        if self._compact or not (early and late):
            return [*before, Chain(word, early + late, start)]
        # Left in the chain, the taps would have to wait for the late product too.
        total = partial_sum(word, "taps", [start.span, *(product.span for product in early)])
        return [*before, Chain(total, early, start), Chain(word, late, Field(total))]


def operations(netlist: Netlist, compact: bool, in_ram: bool) -> list[Operation]:
    """Return the work in order of evaluation.

    `compact` suits few units: each has its own pre-adder, and Horner's product joins its branch's
    chain. With `in_ram`, every tap goes through a multiplier, which has the read ports.
    """
    rewriter = _Rewriter(netlist, compact, in_ram)
    needed, found = {field_of(Operand(netlist.output)).word}, list[Operation]()
    for word in reversed(netlist.words):
        if word in needed and word.operands:
            own = rewriter.operations(word)
            needed |= {field.word for operation in own for field in operation.fields}
            found += own[::-1]
    return found[::-1]


def with_parts(addition: Addition, fits: int) -> list[Addition]:
    """Cut a long sum into a tree whose sums have at most `fits` operands, narrow with narrow."""
    parts: list[Addition] = []
    addends, rest = list(addition.addends), addition.constant
    while len(addends) + bool(rest) > fits:
        addends.sort(key=lambda a: (not row_inputs(a.field), signed_bits(a.span)))
        count = -(-(len(addends) + bool(rest)) // fits)
        size, left = -(-(len(addends) + bool(rest)) // count), addends
        addends = []
        while left:
            offset = rest if len(left) < size else 0
            group, left = left[:size], left[size:]
            if len(group) == 1 and not offset:
                addends += group
                continue
            flips = all(addend.negative for addend in group)
            lift = 0 if offset else min(addend.field.lift for addend in group)
            group = [Addend(a.field.shifted(-lift), a.negative != flips) for a in group]
            own = -offset if flips else offset
            span = total_span([(own, own), *(addend.span for addend in group)])
            name = f"{addition.word.name}_part{len(parts) + 1}"
            word = named(name, span, addition.word.format.fraction - lift)
            parts.append(Addition(word, tuple(group), own))
            addends.append(Addend(Field(word, lift=lift), flips))
            rest -= offset
    return [*parts, replace(addition, addends=tuple(addends), constant=rest)]
