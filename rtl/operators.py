"""Each operator of the netlist as the body of one MyHDL process."""

import re
from collections.abc import Callable

from ..models.netlist import Word
from ..models.passes.cost import has_room
from .bits import Bits, Wire, constant, plus_integer

# Conditions with their values, and the value where none holds.
_Choice = tuple[list[tuple[str, str]], str]

# Up to this many operands, the plain signed sum synthesises as small, and reads better.
_MOST_SIGN_EXTENDED = 4


def _sum(word: Word, wires: list[Wire]) -> str:
    width, offset = word.format.word, word.constant
    terms = [(Bits.of(w, o.shift), o.negative) for w, o in zip(wires, word.operands, strict=True)]
    if len(terms) == 1 and has_room(word.operands[0], offset):
        terms, offset = [(Bits.of(wires[0], word.operands[0].shift, offset), False)], 0
    if len(terms) > _MOST_SIGN_EXTENDED:
        # In an adder tree, extending each sign would cost as much as the operands themselves.
        # So each is made unsigned by inverting its sign, and one constant puts that right.
        for index, (bits, negative) in enumerate(terms):
            if bits.width >= width:
                bits = Bits(bits.at_most(width).runs, signed=False)
            elif bits.signed:
                offset += (1 if negative else -1) << bits.width - 1
                bits = bits.offset_binary()
            terms[index] = bits, negative

    if len(terms) == 1 and terms[0][0].width >= width:  # no sign is left to extend
        terms = [(Bits(terms[0][0].runs, word.format.signed), terms[0][1])]
    signed = any(bits.signed or negative for bits, negative in terms)
    terms = [((b.as_signed() if signed else b).at_most(width), neg) for b, neg in terms]

    # VHDL adds at the width of the wider operand, so the widest must be in the first addition.
    terms.sort(key=lambda term: -term[0].width)
    positive = next((term for term in terms if not term[1]), None)
    tail = plus_integer(offset, width, signed)
    if len(terms) == 1 and signed and not word.format.signed and tail == "":
        tail = " + 0"  # a bare assignment would drop the sign in VHDL before extending it
    if positive and tail is not None:
        terms.remove(positive)
        first = str(positive[0])
    else:
        first, tail = constant(offset, width) + ".signed()" * signed, ""
    return first + "".join(f" {'-' if negative else '+'} {bits}" for bits, negative in terms) + tail


def _row(word: Word, wires: list[Wire]) -> _Choice:
    multiplicand, digit = wires
    width = word.format.word

    def times(d: int) -> str:
        if not d:
            return "0"
        bits = Bits.of(multiplicand, word.operands[0].shift + abs(d) - 1)
        return f"~{bits.as_signed().at_most(width)}" if d < 0 else str(bits.at_most(width))

    # Zero comes last, where it also covers the codes that never occur.
    *named, other = sorted(word.digits, key=lambda d: d == 0)
    selector = digit.name + "[0]" * (digit.width == 1)
    cases = [(f"{selector} == {d - word.constant}", times(d)) for d in named]
    return cases, times(other)


def _saturate(word: Word, wire: Wire) -> _Choice:
    """Test single bits: a comparison would need an adder, and warns in VHDL while it is unknown."""
    operand, form = word.operands[0], word.format
    first_excess = form.word - form.signed - operand.shift - wire.dropped
    excess = range(wire.width - 1 - wire.signed, max(first_excess, 0) - 1, -1)

    def when(sign: int, needs_excess: bool) -> str:
        tests = [f"{wire.name}[{wire.width - 1}] == {sign}"] if wire.signed else []
        if needs_excess:
            tests.append("(" + " or ".join(f"{wire.name}[{i}] == {1 - sign}" for i in excess) + ")")
        return " and ".join(tests)

    def limit(code: int) -> str:
        return constant(code, form.word) + ".signed()" * form.signed

    low, high = operand.span
    cases = []
    if high > form.max_code:
        cases.append((when(0, True), limit(form.max_code)))
    if low < form.min_code:
        cases.append((when(1, form.signed and first_excess >= 0), limit(form.min_code)))
    return cases, str(Bits.of(wire, operand.shift).at_most(form.word))


def _choice(word: Word, wires: list[Wire]) -> _Choice:
    if word.op == "row":
        return _row(word, wires)
    if word.op == "saturate":
        return _saturate(word, wires[0])
    if word.op == "multiply":
        factors = [Bits.of(w, o.shift) for w, o in zip(wires, word.operands, strict=True)]
        return [], " * ".join(str(bits.as_signed()) for bits in factors)
    assert word.op in ("sum", "wrap")
    return [], _sum(word, wires)


def process_body(word: Word, target: str, wire_of: Callable[[Word], Wire]) -> list[str]:
    """Return the statements that drive `target` with the word's value."""
    wires = [wire_of(operand.word) for operand in word.operands]
    cases, otherwise = _choice(word, wires)
    if not cases and {wire.name for wire in wires}.isdisjoint(re.findall(r"\w+", otherwise)):
        # Every bit was shifted out, and MyHDL refuses a process that reads no signal.
        cases = [(f"{wires[0].name}[0] == 1", otherwise)]
    lines: list[str] = []
    for condition, value in cases:
        lines += [f"{'elif' if lines else 'if'} {condition}:", f"    {target}.next = {value}"]
    assignment = f"{target}.next = {otherwise}"
    return [*lines, "else:", f"    {assignment}"] if lines else [assignment]
