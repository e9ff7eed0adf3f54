"""Packing chains of products onto the fewest multiply-accumulate units.

A product that is too wide for the multiplier is made in pieces. The pieces of a chain go in passes,
the least significant first, and the accumulator moves right by one digit between two passes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby, takewhile
from typing import NamedTuple

from ..config import Hardware
from ..fixed.formats import Format
from ..fixed.netlist import Word
from ..passes.cost import estimate_size
from ..passes.multipliers import product_stages
from ..passes.splitting import Splitter
from ..passes.targets import TECHNOLOGIES
from .fields import ZERO, Addend, Field, constant, named, signed_bits, total_span
from .operations import Addition, Chain, Operation, Product, partial_sum
from .units import Read, Register, Task, Unit, prices

RAM_CLOCKS = 2  # from a tap's age to its value
_PASSES = 1, 2, 3, 4, 6, 8
_LEAST_BITS = 4


class Shape(NamedTuple):
    """The signed bits of a multiplier's two operands."""

    data: int
    factor: int


class _Slot(NamedTuple):
    digit: int
    product: Product


@dataclass(eq=False)
class Multiplier(Unit):
    """Its result is the accumulator, above the `spilled` bits that passes have moved out of it."""

    stages: Splitter | None = None  # the multiplier alone
    digit_bits: int = 0
    spilled: int = 0
    read_ports: dict[str, Register] = field(default_factory=dict)  # of the RAM, by the unit's port


def _data_bits(addends: tuple[Addend, ...]) -> int:
    return signed_bits(total_span([addend.span for addend in addends]))


def fewest_units(work: list[Operation], hardware: Hardware, period: int) -> list[Shape]:
    """Return the multipliers that are worth a try: the smallest of which no more are needed.

    With DSP blocks, each shape that fits one is worth it too.
    """
    products = [p for chain in work if isinstance(chain, Chain) for p in chain.products]
    data = max([_LEAST_BITS, *(_data_bits(product.addends) for product in products)])
    factor = max([_LEAST_BITS, *(signed_bits(product.factor.span) for product in products)])
    if dsp := TECHNOLOGIES[hardware.target].dsp:
        tried = [(data, factor), dsp, dsp[::-1], (data, dsp[0]), (data, dsp[1])]
    else:
        tried = [(data, max(-(-(factor - 1) // n) + 1, _LEAST_BITS)) for n in _PASSES]
    shapes = list(dict.fromkeys(Shape(min(x, data), min(y, factor)) for x, y in tried))
    if dsp:
        return shapes
    clocks = -(-len(products) // period) * period

    def fits(shape: Shape) -> bool:
        """A digit that is always zero needs no slot, but its product still waits a clock for it."""
        longest = max((len(_passes([product], shape)) for product in products), default=0)
        return longest <= period and sum(len(_slots(p, shape)) for p in products) <= clocks

    return list(takewhile(fits, shapes))[-2:]


def _pieces(addends: tuple[Addend, ...], bits: int) -> Iterator[tuple[int, tuple[Addend, ...]]]:
    """Yield a sum in pieces that fit, each with its position. All but the last have no sign."""
    position, step = 0, bits - len(addends)
    while _data_bits(addends) > bits:
        yield position, tuple(a._replace(field=a.field.lowest(step)) for a in addends)
        addends = tuple(a._replace(field=a.field.shifted(-step)) for a in addends)
        position += step
    yield position, addends


@lru_cache(maxsize=1 << 14)
def _slots(product: Product, shape: Shape) -> list[_Slot]:
    return [
        _Slot(position // (shape.factor - 1), Product(addends, digit))
        for lift, addends in _pieces(product.addends, shape.data)
        for position, [(digit, _)] in _pieces((Addend(product.factor.shifted(lift)),), shape.factor)
        if digit.span != (0, 0)
    ]


def _passes(products: tuple[Product, ...] | list[Product], shape: Shape) -> list[_Slot]:
    slots = [slot for product in products for slot in _slots(product, shape)]
    digits = {slot.digit for slot in slots}
    idle = set(range(max(digits, default=0) + 1)) - digits  # each still takes a clock to shift
    slots += [_Slot(digit, Product((Addend(ZERO),), ZERO)) for digit in idle]
    return sorted(slots, key=lambda slot: slot.digit)


def packed(
    work: list[Operation], shape: Shape, period: int
) -> tuple[list[Operation], list[list[Chain]]] | None:
    """Fill units one by one, and cut a chain where one is full. Return the work, and their chains.

    There is no answer if the pieces of one product outlast the period.
    """
    chains = [chain for chain in work if isinstance(chain, Chain)]
    lengths = {id(chain): len(_passes(chain.products, shape)) for chain in chains}
    spare = -sum(lengths.values()) % period
    if sum(lengths.values()) > period:  # Horner's products go together, away from the tables
        chains.sort(key=lambda chain: not chain.products[0].is_early)
    units: list[list[Chain]] = []
    cut: dict[int, list[Operation]] = {}
    room = 0
    for chain in chains:
        rest, parts = list(chain.products), list[Chain]()
        if room < lengths[id(chain)] <= period and room <= spare:
            room, spare = 0, spare - room
        while rest:
            count = len(rest)
            if parts or lengths[id(chain)] > room:
                count = _most_that_fit(rest, shape, room)
            if not count and room == period:
                return None
            if not count:
                units.append([])
                room, spare = period, spare - room
                continue
            own, rest, start = tuple(rest[:count]), rest[count:], ZERO if parts else chain.start
            spans = [start.span, *(product.span for product in own)]
            word = partial_sum(chain.word, f"share{len(parts) + 1}", spans)
            parts.append(Chain(word, own, start) if parts or rest else chain)
            units[-1].append(parts[-1])
            room -= len(_passes(own, shape)) if parts[-1] is not chain else lengths[id(chain)]
        if len(parts) > 1:
            total = Addition(chain.word, tuple(Addend(Field(part.word)) for part in parts))
            cut[id(chain)] = [*parts, total]
    return [each for operation in work for each in cut.get(id(operation), [operation])], units


def _most_that_fit(products: list[Product], shape: Shape, room: int) -> int:
    used, digits = 0, set[int]()
    for count, product in enumerate(products):
        slots = _slots(product, shape)
        used, digits = used + len(slots), digits | {slot.digit for slot in slots}
        if used + max(digits, default=0) + 1 - len(digits) > room:
            return count
    return len(products)


def _total_bits(chain: Chain, slots: list[_Slot], digit_bits: int) -> int:
    """A pass that is shifted must fit. The last may wrap on its way to the word."""
    span, bits = chain.start.span, []
    for _, own in groupby(slots, key=lambda slot: slot.digit):
        low, high = total_span([span, *(slot.product.span for slot in own)])
        bits.append(signed_bits((low, high)))
        span = low >> digit_bits, high >> digit_bits
    last = signed_bits((chain.word.low, chain.word.high)) - slots[-1].digit * digit_bits
    return max([*bits[:-1], last, digit_bits + 1 if len(bits) > 1 else 0])


def multiplier(
    name: str, chains: list[Chain], shape: Shape, hardware: Hardware, place: Word | None
) -> Multiplier:
    """With `place`, the samples lie in a RAM, and that word says where."""
    passes, digit_bits = [_passes(chain.products, shape) for chain in chains], shape.factor - 1
    products = [slot.product for slots in passes for slot in slots]
    pre_adds = int(any(len(product.addends) > 1 for product in products))
    data = max(2, *(_data_bits(product.addends) for product in products))
    factor = max(2, *(signed_bits(product.factor.span) for product in products))
    stages = product_stages(Format(True, data, 0), Format(True, factor, 0), hardware)
    bits = max(
        stages.netlist.output.format.word,
        *map(_total_bits, chains, passes, [digit_bits] * len(chains)),
    )
    spilled = digit_bits * max(slots[-1].digit for slots in passes)
    result = Register(f"{name}_result", bits + spilled, signed=True)
    total = named("", (-1 << bits + spilled - 1, (1 << bits + spilled - 1) - 1))
    unit = Multiplier(name, [], result, pre_adds + stages.latency + 1, {total: result})
    unit.stages, unit.digit_bits, unit.spilled = stages, digit_bits, spilled
    technology = prices(hardware)
    unit.size = estimate_size(stages.netlist, technology) + pre_adds * data * 3
    unit.size += (0 if technology.dsp else bits) * (1 + 2 * technology.register_size)

    def operand(port: str, clock: int, source: Field) -> list[Read]:
        if not place or source.word.op != "sample":
            return [Read(port, clock, source)]
        form = source.word.format
        tap = named("", (source.word.low, source.word.high))
        unit.own[tap] = unit.read_ports.setdefault(
            port, Register(f"{name}_{port}_tap", form.word, form.signed)
        )
        return [
            Read(f"{port}_place", clock - RAM_CLOCKS, Field(place)),
            Read(f"{port}_age", clock - RAM_CLOCKS, constant(source.word.constant)),
            Read(port, clock, source._replace(word=tap)),
        ]

    for chain, slots in zip(chains, passes, strict=True):
        reads: list[Read] = []
        for clock, (digit, (addends, scale)) in enumerate(slots):
            (a, _), (b, negative) = (*addends, Addend(ZERO))[:2]
            reads += [*operand("a", clock, a), Read("factor", clock + pre_adds, scale)]
            if pre_adds:
                reads += [*operand("b", clock, b), Read("subtract", clock, constant(negative))]
            adding, shifts = clock + unit.delay - 1, clock > 0 and digit > slots[clock - 1].digit
            reads.append(Read("keep", adding, constant(clock > 0 and not shifts)))
            reads += [Read("shift", adding, constant(shifts))] * bool(spilled)
            if shifts or not clock:
                start = Field(total, spilled + digit_bits) if shifts else chain.start
                reads.append(Read("start", adding, start))
        offset = spilled - slots[-1].digit * digit_bits
        unit.tasks.append(Task(chain.word, reads, len(slots), offset))
    return unit
