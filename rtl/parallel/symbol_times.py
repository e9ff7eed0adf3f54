"""The NCO of a timing loop that places all the symbols of a beat at once."""

from fractions import Fraction
from typing import NamedTuple

from ...models.config import Hardware
from ...models.fixed.formats import Format
from ...models.fixed.netlist import Operand, Word, shifted
from ...models.loop.design import Loop
from ...models.passes.constants import signed_digits
from ..blocks.turns import Turns
from ..datapath.assembly import Assembly, only_if
from ..datapath.bits import Bits, Wire
from ..datapath.operators import process_body
from ..module import module

_NCO = """\
NCO: the times of up to {most} symbols in a beat, and of the midpoint before each, a clock later.

`due` is the time from the start of the beat to the next symbol. Each other time is that plus a
multiple of the period, and so is each candidate for the next beat's `due`. The multiples are made
in the two steps before a period is used, so the loop holds one adder and one choice. A time's whole
part gives the age of its window, and its fraction is mu. The symbols come before the midpoints."""


class _Term(NamedTuple):
    wire: Wire
    shift: int = 0
    negative: bool = False


def point_slots(loop: Loop) -> list[range]:
    """Return the slots in which each symbol can lie, and then each midpoint. Some are below 0."""
    low, high, bits, slots = loop.period.low, loop.period.high, loop.phase_bits, []
    for is_middle in False, True:
        for place in range(loop.counts.most):
            earliest = place * low + is_middle * (-(low if place else high) >> 1) >> bits
            latest = (place + 1) * high - 1 + is_middle * (-high >> 1) >> bits
            last = min(latest, loop.beat - 1)
            slots.append(range(min(earliest, last), last + 1))
    return slots


def age_bits(slots: range) -> int:
    return max((len(slots) - 1).bit_length(), 1)


def _multiple(count: int) -> list[tuple[int, bool]]:
    return [(digit.exponent, digit.negative) for digit in signed_digits(Fraction(count))]


class _Nco(Assembly):
    """All sums wrap at the width of their result."""

    def __init__(self, loop: Loop, hardware: Hardware) -> None:
        super().__init__("symbol_times", _NCO.format(most=loop.counts.most), Turns.of(hardware))
        self._loop, self._span = loop, loop.beat << loop.phase_bits
        self._partial = bool(hardware.tlast)
        # With a sign, this holds any time from the end of the beat.
        shortest = 0 if self._partial else self._span
        reach = max(self._span, (loop.counts.most + 1) * loop.period.high - shortest)
        self._width = reach.bit_length() + 1
        self._nominal: dict[Wire, int] = {}
        self._ahead: list[str] = []
        self._pairs: dict[object, _Term] = {}
        front = self._front = self.wire("front", loop.period.format.word)
        self._nominal[front] = loop.nominal
        self._coming = self._held("coming", [_Term(front)], 0, front.width).wire
        self._period = self._held("period", [_Term(self._coming)], 0, front.width).wire
        self._due = self.wire("due", loop.period.high.bit_length())

    def _sum(self, target: Wire, terms: list[_Term], constant: int = 0) -> list[str]:
        def word(wire: Wire, operands: tuple[Operand, ...] = (), constant: int = 0) -> Word:
            form = Format(False, wire.width, 0)
            return Word(wire.name, "sum", form, 0, form.max_code, operands, constant)

        def declare(role: str, code: int, width: int, signed: bool) -> Wire:
            return self.constant(f"{target.name}_{role}", code, width, signed, "less one beat")

        operands = tuple(Operand(word(wire), shift, negative) for wire, shift, negative in terms)
        total = word(target, operands, constant)
        return process_body(total, target.name, [term.wire for term in terms], declare)

    def _held(
        self, name: str, terms: list[_Term], constant: int, width: int, reset: int | None = None
    ) -> _Term:
        """Return a register that takes a sum in each step. Reset gives the nominal period's."""
        if reset is None:
            codes = (shifted(self._nominal[t.wire], t.shift) * (-1) ** t.negative for t in terms)
            reset = constant + sum(codes)
        wire = self.wire(name, width, reset_to=reset)
        self._nominal[wire] = reset
        self._ahead += self._sum(wire, terms, constant)
        return _Term(wire)

    def _pair(self, digits: list[tuple[int, bool]], constant: int) -> list[_Term]:
        """Return two addends or fewer as one, a step before it is needed."""
        if len(digits) + bool(constant) < 2:
            return [_Term(self._coming, *digit) for digit in digits]
        if (key := (*digits, constant)) not in self._pairs:
            terms = [_Term(self._front, *digit) for digit in digits]
            self._pairs[key] = self._held(f"pair{len(self._pairs)}", terms, constant, self._width)
        return [self._pairs[key]]

    def _offset(self, name: str, digits: list[tuple[int, bool]], constant: int = 0) -> list[_Term]:
        """Return the period times some powers of two, plus a constant, as one term or none."""
        addends = len(digits) + bool(constant)
        if addends < 2:
            return [_Term(self._period, *digit) for digit in digits]
        terms = [_Term(self._coming, *digit) for digit in digits]
        if addends > 2:
            terms = self._pair(digits[:2], 0) + self._pair(digits[2:], constant)
            constant *= addends == 3
        return [self._held(name, terms, constant, self._width)]

    def advance(self) -> list[str]:
        """Move on by a beat, and return the statements that say which symbols it has."""
        (least, most), top, due = self._loop.counts, self._width - 1, self._due
        may_be_empty, start = self._partial or self._loop.period.high > self._span, [_Term(due)]
        if self._partial:
            size, beat = self.wire("size", self._loop.beat.bit_length()), self._loop.beat
            full = self.constant("full", beat, size.width, False, "the samples of a full beat")
            start.append(_Term(self.wire("spare", size.width), self._loop.phase_bits))
            comment = "A short beat ends sooner"
            self.logic("spare", comment, [f"spare.next = {full.name} - size"])
        counts, choice = range(0 if may_be_empty else least, most + 1), list[str]()
        for count in counts:
            after = self.wire(f"after{count}", self._width)
            terms = self._offset(f"skip{count}", _multiple(count), -self._span) if count else []
            body = self._sum(after, [*start, *terms], 0 if count else -self._span)
            self.logic(after.name, f"From the next beat's start to symbol {count}", body)
            test = f"{'elif' if choice else 'if'} not {after.name}[{top}]:"
            present = (1 << count) - 1
            choice += [
                "else:" if count == most else test,
                f"    due_next.next = {Bits.of(after).at_most(due.width)}",
                f"    count_next.next = {count}",
                f"    present_next.next = {present}",
            ]
        if len(counts) == 1:
            choice = [line.strip() for line in choice[1:]]
        self.wire("due_next", due.width)
        self.wire("count_next", most.bit_length())
        self.wire("present_next", most)
        self.logic("due_next", "The first symbol that is not in this beat", choice)
        self.flag("step")
        self.logic("step", "", ["step.next = valid" + f" and after0[{top}]" * may_be_empty])
        body = only_if(["valid"], ["due.next = due_next"])
        self.state_registers("move", "", body, "valid")
        return ["stepped.next = step", "count.next = count_next", "present.next = present_next"]

    def points(self, mu_bits: int) -> list[str]:
        """Return the statements that load each point's time."""
        loop, halved, bits = self._loop, [(-1, False)], self._loop.phase_bits
        places = range(loop.counts.most)
        # The first midpoint is half of the last step's period back. From reset, it is before all.
        last = [_Term(self._period, -1), _Term(self._period, 0, True)]
        offsets = [self._offset(f"to_symbol{n}", _multiple(n)) for n in places]
        offsets.append([self._held("to_middle0", last, 0, self._width, reset=-1)])
        offsets += [self._offset(f"to_middle{n}", _multiple(n - 1) + halved) for n in places[1:]]
        loads, mus = [], []
        for point, (terms, slots) in enumerate(zip(offsets, point_slots(loop), strict=True)):
            whole = age_bits(slots)
            exact = self.wire(f"exact{point}", whole + bits)
            self.logic(exact.name, "", self._sum(exact, [_Term(self._due), *terms]))
            time = self.wire(f"time{point}", whole + mu_bits)
            loads.append(f"{time.name}.next = {Bits.of(exact, mu_bits - bits)}")
            mus.append(Bits.of(time).at_most(mu_bits))
            age = self.wire(f"age{point}", whole)
            reason = f"the last slot that point {point} can have, in its low bits"
            newest = self.constant(f"newest{point}", slots[-1], whole, False, reason)
            body = self._sum(age, [_Term(newest), _Term(time, -mu_bits, True)])
            self.logic(age.name, "", body)
            self.port(age.name, is_output=True)
        self.logic("mus", "", [f"mus.next = {Bits.joined(mus[::-1])}"])
        body = only_if(["step"], self._ahead)
        self.state_registers("look_ahead", "The period and its multiples", body, "valid")
        return loads


def symbol_times(loop: Loop, hardware: Hardware, mu_bits: int) -> module:
    """A `step` takes the period at the `front` of the queue. `stepped` marks its results."""
    source = _Nco(loop, hardware)
    loads = source.advance() + source.points(mu_bits)
    source.registers("times", "These need no reset", only_if(["enable"], loads))
    source.ports("valid size front", "step stepped count present mus")
    return source.module()
