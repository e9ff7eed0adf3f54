"""NCOs that give many phases in a clock, at a fixed ratio.

Each phase is one register plus a multiple of the step, so all the adders work side by side.
Channels in turn share the phases, which move only while `turn_ends`.
"""

from fractions import Fraction
from math import ceil

from ...models.cores.resampler.beats import Groups
from ..datapath.assembly import Assembly, either, only_if
from ..datapath.bits import Bits, Wire
from ..module import module

_OUTPUTS = """\
NCO: the times of the next {most} outputs, and how many of them the samples so far allow.

A time counts from the end of the newest beat, so an output is due while its time is negative. Its
whole part then gives the age of its newest tap, and its fraction is mu. A new beat is taken when
no output is left for the last one. The results follow a clock later."""
_INPUTS = "NCO: the mu of each sample of a beat, a clock later."


def mu_of(time: Wire, bits: int, mu_bits: int) -> Bits:
    """Return μ from a time with `bits` of fraction."""
    if mu_bits < bits:
        return Bits.of(time, mu_bits - bits).at_most(mu_bits)
    return Bits.of(time).at_most(bits).shifted_up(mu_bits - bits)


class _Phases(Assembly):
    """`atN` is `base` plus N steps. `restN` is what that leaves of a code."""

    def __init__(self, name: str, description: str, step: Fraction, bits: int, width: int) -> None:
        super().__init__(name, description)
        self.bits, self.width = bits, width
        self._codes, self._modulus = (step * (1 << bits)).as_integer_ratio()
        self.rest_bits = (self._modulus - 1).bit_length()
        self._carries: dict[str, str] = {}  # each with the remainder from which it is 1
        self.wire("phase", width)
        if self.rest_bits:
            self.wire("rest0", self.rest_bits)

    def fixed(self, count: int, keeps_rest: bool) -> None:
        codes, rest = divmod(count * self._codes, self._modulus)
        reason = f"{count} steps are {codes} + {rest}/{self._modulus} codes"
        terms = ["base"]
        if codes % (1 << self.width):
            terms.append(self.constant(f"steps{count}", codes, self.width, False, reason).name)
        if rest:
            note = "the remainder from which they take one code more"
            limit = self.constant(
                f"limit{count}", self._modulus - rest, self.rest_bits, False, note
            )
            carry = self.wire(f"carry{count}", 1).name
            self._carries[carry] = limit.name
            terms.append(carry)
        self.wire(f"at{count}", self.width)
        self.logic(f"at{count}", "", [f"at{count}.next = {' + '.join(terms)}"])
        if count and keeps_rest and self.rest_bits:
            name = self.wire(f"rest{count}", self.rest_bits).name
            body = [f"{name}.next = rest0"]
            if rest:
                rise = self.constant(f"rise{count}", rest, self.rest_bits, False, "their remainder")
                body = only_if([f"{carry}[0]"], [f"{name}.next = rest0 - {limit.name}"])
                body += ["else:", f"    {name}.next = rest0 + {rise.name}"]
            self.logic(name, "", body)

    def advance(self, choices: dict[int, str], count_bits: int, moves: list[str]) -> Bits:
        """Move on by the steps whose condition holds, and return their number."""
        total, picks = count_bits + self.rest_bits + self.width, []
        for count, condition in choices.items():
            rest = f"rest{count}, " * bool(self.rest_bits)
            name = self.wire(f"moved{count}" if condition else "moved", total).name
            body = [f"{name}.next = concat(intbv({count})[{count_bits}:], {rest}at{count})"]
            if condition:
                body = [*only_if([condition], body), "else:", f"    {name}.next = 0"]
            self.logic(name, "", body)
            picks.append(name)
        after = Wire("moved", total, False)
        if picks != ["moved"]:
            self.wire("moved", total)
            comment = "The count, the remainder and the phase after this clock"
            self.logic("moved", comment, [f"moved.next = {' | '.join(picks)}"])
        body = [f"phase.next = {Bits.of(after).at_most(self.width)}"]
        if self.rest_bits:
            body.append(f"rest0.next = {Bits.of(after, -self.width).at_most(self.rest_bits)}")
        # If the number of steps is fixed, the carries are found a clock ahead, out of the loop.
        rest = f"rest{next(iter(choices))}" if len(choices) == 1 else "rest0"
        for carry, limit in self._carries.items():
            compare = either(f"{rest} >= {limit}", carry, 1, 0)
            if len(choices) == 1:
                body += compare
            else:
                self.logic(carry, "", compare)
        self.registers("advance", "", only_if(moves, body), reset=True)
        return Bits.of(after, -self.width - self.rest_bits)


def input_phases(groups: Groups, increment: Fraction, bits: int) -> module:
    samples, partial = groups.samples, groups.partial
    source = _Phases("input_nco", _INPUTS, increment, bits, bits)
    source.wire("base", bits)
    source.logic("base", "", ["base.next = phase"])
    counts = range(1 if partial else samples, samples + 1)
    for count in range(samples + 1):
        source.fixed(count, count in counts)
    choices = {count: f"count == {count}" * partial for count in counts}
    source.advance(
        choices, samples.bit_length(), ["enable", "valid", *["turn_ends"] * groups.in_turn]
    )
    mus = ", ".join(f"at{n}" for n in reversed(range(samples)))
    source.registers("give", "", only_if(["enable"], [f"mus.next = concat({mus})"]))
    source.ports("valid count turn_ends", "mus")
    return source.module()


def output_phases(
    groups: Groups, step: Fraction, bits: int, mu_bits: int, carries: bool = False
) -> module:
    """Each field of `times` is an age above μ. With no `mu_bits` it is a sample's slot instead.

    If it `carries` marks, `has_last` says whether the beat's last sample has an output.
    """
    samples, most, span = groups.samples, groups.most, groups.span
    width = bits + ((2 * most + 1) * ceil(step) + 2 * samples + 2).bit_length() + 1
    source = _Phases("nco", _OUTPUTS.format(most=most), step, bits, width)
    source.flag("repeats")
    source.gate("wants", "not repeats")
    source.gate("moves", "valid or not wants")
    body = ["accepts.next = enable and wants", "takes.next = valid and wants", "acts.next = moves"]
    source.logic("handshake", "", body)

    source.wire("whole", width - bits)
    top, size = f"phase[{width}:{bits}]", "count" if groups.partial else samples
    comment = "A new beat brings the outputs closer"
    source.logic("whole", comment, either("wants", "whole", f"{top} - {size}", top))
    source.wire("base", width)
    source.logic("base", "", [f"base.next = concat(whole, phase[{bits}:0])"])
    choices = range(groups.least, most + 1)
    beyond = most + (samples - 1) * groups.are_beats  # if this one is due, the beat has more
    for count in dict.fromkeys([*range(most + 1), beyond]):
        source.fixed(count, count in choices)

    def condition(count: int) -> str:
        tests = [f"at{count - 1}[{width - 1}]"] * (count > groups.least)
        return " and ".join(tests + [f"not at{count}[{width - 1}]"] * (count < most))

    moves = ["moves", *["turn_ends"] * groups.in_turn]
    made = source.advance({n: condition(n) for n in choices}, most.bit_length(), ["enable", *moves])
    source.gate("finishes", f"not at{beyond}[{width - 1}]" if groups.repeat else "wants")
    body = ["strobe.next = moves", *only_if(moves, ["repeats.next = not finishes"])]
    source.registers("flags", "", only_if(["enable"], body), reset=True)

    age_bits, fields, body = max((span - 1).bit_length(), 1), [], [f"made.next = {made}"]
    for count in range(most):
        time, age = Wire(f"at{count}", width, False), source.wire(f"age{count}", age_bits)
        low = Bits.of(time, -bits).at_most(age_bits)
        if mu_bits:
            source.logic(age.name, "", [f"{age.name}.next = ~{low}"])
            fields += [mu_of(time, bits, mu_bits), Bits.of(age)]
        else:
            size = f"count[{age_bits}:0]" if groups.partial else samples % (1 << age_bits)
            source.logic(age.name, "", [f"{age.name}.next = {low} + {size}"])
            fields.append(Bits.of(age))
    body.append(f"times.next = {Bits.joined(fields[::-1])}")
    if groups.partial:
        source.flag("last_held")
        body += ["ends.next = finishes and ((wants and last) or (not wants and last_held))"]
        body += only_if(["wants"], ["last_held.next = last"])
        source.ports("last", "ends")
    if carries:
        on_last = (f"at{n}[{width}:{bits}] == {(1 << width - bits) - 1}" for n in range(most))
        body.append(f"has_last.next = {' or '.join(on_last)}")
        source.port("has_last", is_output=True)
    source.registers("give", "", only_if(["enable"], body))
    source.ports("valid count turn_ends", "accepts takes acts strobe made times")
    return source.module()
