"""Each operator of the netlist as the body of one MyHDL process."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ...models.fixed.netlist import Word
from ...models.passes.cost import has_room
from .bits import Bits, Wire

# Up to this many operands, the plain signed sum synthesises as small, and reads better.
_MOST_SIGN_EXTENDED = 4

# Declares a constant, given what it is to its word, its code, its width and whether it is signed.
Declare = Callable[[str, int, int, bool], Wire]


class Digit(NamedTuple):
    """The bits of a signal that pick a row."""

    wire: Wire
    low: int
    width: int


def _sum(word: Word, wires: list[Wire], declare: Declare) -> str:
    width, offset, role = word.format.word, word.constant, "offset"
    terms = [(Bits.of(w, o.shift), o.negative) for w, o in zip(wires, word.operands, strict=True)]
    if len(terms) == 1 and offset and has_room(only := word.operands[0], offset):
        below = declare(role, offset, only.shift + wires[0].dropped, False)
        terms, offset = [(Bits.of(wires[0], only.shift, below), False)], 0
    if len(terms) > _MOST_SIGN_EXTENDED:
        # In an adder tree, extending each sign would cost as much as the operands themselves.
        # So each is made unsigned by inverting its sign, and one constant puts that right.
        for index, (bits, negative) in enumerate(terms):
            if bits.width >= width:
                bits = Bits(bits.at_most(width).runs, signed=False)
            elif bits.signed:
                offset += (1 if negative else -1) << bits.width - 1
                bits, role = bits.offset_binary(), "signs"
            terms[index] = bits, negative

    if len(terms) == 1 and terms[0][0].width >= width:  # no sign is left to extend
        terms = [(Bits(terms[0][0].runs, word.format.signed), terms[0][1])]
    signed = any(bits.signed or negative for bits, negative in terms)
    terms = [((b.as_signed() if signed else b).at_most(width), neg) for b, neg in terms]

    # VHDL adds at the width of the wider operand, so the widest must be in the first addition.
    terms.sort(key=lambda term: -term[0].width)
    positive, tail = next((term for term in terms if not term[1]), None), ""
    if offset % (1 << width):
        first = declare(role, offset, width, signed).name
    elif positive:
        terms.remove(positive)
        first = str(positive[0])
        if not terms and signed and not word.format.signed:
            tail = " + 0"  # a bare assignment would drop the sign in VHDL before extending it
    else:
        first = f"intbv(0)[{width}:].signed()"
    return first + "".join(f" {'-' if negative else '+'} {bits}" for bits, negative in terms) + tail


def row_body(word: Word, target: str, multiplicand: Wire, digit: Digit) -> list[str]:
    width, shift = word.format.word, word.operands[0].shift

    def times(d: int) -> str:
        bits = Bits.of(multiplicand, shift + abs(d) - 1)
        if word.sticky:
            bits = Bits.of(multiplicand, shift + abs(d) - 2).with_last_bit(d > 0)
        value = f"~{bits.as_signed().at_most(width)}" if d < 0 else bits.at_most(width)
        return f"    {target}.next = {value if d else 0}"

    # Zero comes last, where it also covers the codes that never occur.
    *named, other = sorted(word.digits, key=lambda d: d == 0)
    name, low = digit.wire.name, digit.low - digit.wire.dropped
    if digit.width == 1:
        cases = {d - word.constant: times(d) for d in named}
        high, zero = (cases.get(bit, times(other)) for bit in (1, 0))
        return [f"if {name}[{low}]:", high, "else:", zero]
    lines = [line for d in named for line in (f"case {d - word.constant}:", times(d))]
    selector = name if digit.width == digit.wire.width else f"{name}[{low + digit.width}:{low}]"
    return [f"match {selector}:", *(f"    {line}" for line in (*lines, "case _:", times(other)))]


def _saturate(word: Word, wire: Wire, declare: Declare) -> tuple[list[tuple[str, str]], str]:
    """Test single bits: a comparison would need an adder, and warns in VHDL while it is unknown."""
    operand, form = word.operands[0], word.format
    first_excess = form.word - form.signed - operand.shift - wire.dropped
    excess = range(wire.width - 1 - wire.signed, max(first_excess, 0) - 1, -1)

    def bit(index: int, level: bool) -> str:
        return f"{'' if level else 'not '}{wire.name}[{index}]"

    def when(is_negative: bool, needs_excess: bool) -> str:
        tests = [bit(wire.width - 1, is_negative)] * wire.signed
        if needs_excess:
            tests.append("(" + " or ".join(bit(i, not is_negative) for i in excess) + ")")
        return " and ".join(tests)

    low, high = operand.span
    cases = []
    if high > form.max_code:
        limit = declare("max", form.max_code, form.word, form.signed)
        cases.append((when(False, True), limit.name))
    if low < form.min_code:
        limit = declare("min", form.min_code, form.word, form.signed)
        cases.append((when(True, form.signed and first_excess >= 0), limit.name))
    return cases, str(Bits.of(wire, operand.shift).at_most(form.word))


def process_body(word: Word, target: str, wires: list[Wire], declare: Declare) -> list[str]:
    """Return the statements that drive `target` with the value of any word but a row."""
    cases: list[tuple[str, str]] = []
    if word.op == "saturate":
        cases, otherwise = _saturate(word, wires[0], declare)
    elif word.op == "multiply":
        factors = [Bits.of(w, o.shift) for w, o in zip(wires, word.operands, strict=True)]
        otherwise = " * ".join(str(bits.as_signed()) for bits in factors)
    else:
        assert word.op in ("sum", "wrap")
        otherwise = _sum(word, wires, declare)
    if not cases and {wire.name for wire in wires}.isdisjoint(re.findall(r"\w+", otherwise)):
        # Every bit was shifted out, and MyHDL refuses a process that reads no signal.
        cases = [(f"{wires[0].name}[0]", otherwise)]
    lines: list[str] = []
    for condition, value in cases:
        lines += [f"{'elif' if lines else 'if'} {condition}:", f"    {target}.next = {value}"]
    assignment = f"{target}.next = {otherwise}"
    return [*lines, "else:", f"    {assignment}"] if lines else [assignment]
