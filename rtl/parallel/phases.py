"""NCOs that give many phases in a clock.

Each phase is one register plus a multiple of the step, so all the adders work side by side.
"""

from fractions import Fraction
from math import ceil
from typing import NamedTuple

from ...models.cores.resampler.beats import Groups
from ...models.fixed.formats import Format
from ..datapath.assembly import Assembly, only_if
from ..datapath.bits import Bits, Wire
from ..module import module

_OUTPUTS = """\
NCO: the times of the next {most} outputs, and how many of them the samples so far allow.

A time counts from the end of the newest beat, so an output is due while its time is negative. Its
whole part then gives the age of its newest tap, and its fraction is mu. A new beat is taken when
no output is left for the last one. The results follow a clock later."""
_INPUTS = "NCO: the mu of each sample of a beat, a clock later."


class Steering(NamedTuple):
    """A step that comes with each beat, through the `steering` block."""

    step: Format
    port_bits: int  # of the nudge


class _Phases(Assembly):
    """`atN` is `base` plus N steps. With a fixed step, `restN` is what that leaves of a code."""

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
            compare = only_if([f"{rest} >= {limit}"], [f"{carry}.next = 1"])
            compare += ["else:", f"    {carry}.next = 0"]
            if len(choices) == 1:
                body += compare
            else:
                self.logic(carry, "", compare)
        self.registers("advance", "", only_if(moves, body), reset=True)
        return Bits.of(after, -self.width - self.rest_bits)

    def ports(self, inputs: str, outputs: str) -> None:
        for name in inputs.split():
            self.port(name)
        for name in outputs.split():
            self.port(name, is_output=True)


def input_phases(increment: Fraction, bits: int, samples: int, partial: bool) -> module:
    source = _Phases("input_nco", _INPUTS, increment, bits, bits)
    source.wire("base", bits)
    source.logic("base", "", ["base.next = phase"])
    counts = range(1 if partial else samples, samples + 1)
    for count in range(samples + 1):
        source.fixed(count, count in counts)
    choices = {count: f"count == {count}" * partial for count in counts}
    source.advance(choices, samples.bit_length(), ["enable", "valid"])
    mus = ", ".join(f"at{n}" for n in reversed(range(samples)))
    source.registers("give", "", only_if(["enable"], [f"mus.next = concat({mus})"]))
    source.ports("valid count", "mus")
    return source.module()


def _steered(source: _Phases, most: int, steering: Steering) -> None:
    """Take the multiples of the step with each beat, and keep them while it has outputs."""
    width = source.width
    step, nudge = source.wire("step", steering.step.word), source.wire("nudge", steering.port_bits)
    wide = source.wire("wide_step", width)
    source.logic(wide.name, "", [f"{wide.name}.next = {step.name}"])
    signed = Bits(Bits.of(nudge).runs, signed=True).extended(width)
    loads = [f"far_shift.next = {signed}", "near_shift.next = nudged - wide_step"]
    loads += ["raised_s3.next = raised", "nudged_raised_s3.next = nudged_raised"]
    holds, current = ["raised_held.next = raised_s3"], []
    for count in range(1, most + 1):
        names = [source.wire(f"steps{count}{end}", width).name for end in ("_s3", "_held", "")]
        shifts = [n for n in range(count.bit_length()) if count >> n & 1]
        loads.append(
            f"{names[0]}.next = {' + '.join(str(Bits.of(wide, n).at_most(width)) for n in shifts)}"
        )
        holds.append(f"{names[1]}.next = {names[0]}")
        current.append((names[2], *names[:2]))
        source.wire(f"at{count}", width)
        source.logic(f"at{count}", "", [f"at{count}.next = base + {names[2]}"])
    for name in "far_shift", "near_shift", "shift", "at0":
        source.wire(name, width)
    for name in "raised_s3", "nudged_raised_s3", "raised_held", "is_near", "clamps", "clamps_first":
        source.flag(name)
    source.registers("multiply", "Stage 3: the step's multiples", only_if(["ready_now"], loads))
    source.registers("hold", "", only_if(["ready_now"], holds))
    fresh, repeated = ([f"{row[0]}.next = {row[n]}" for row in current] for n in (1, 2))
    body = only_if(["wants"], [*fresh, "clamps.next = raised_s3"])
    body += ["else:", *(f"    {line}" for line in [*repeated, "clamps.next = raised_held"])]
    source.logic("steps", "", body)
    comment = "An output on the beat's first sample comes before the nudge"
    source.logic("near", comment, [f"is_near.next = wants and phase[{width}:{source.bits}] == 0"])
    body = ["shift.next = 0", *only_if(["is_near"], ["shift.next = near_shift"])]
    source.logic("shift", "", [*body, "elif wants:", "    shift.next = far_shift"])
    body = only_if(["is_near"], ["at0.next = rebased", "clamps_first.next = nudged_raised_s3"])
    source.logic(
        "at0", "", [*body, "else:", "    at0.next = base", "    clamps_first.next = clamps"]
    )
    flags = ", ".join(["clamps"] * (most - 1) + ["clamps_first"])
    value = f"concat({flags})" if most > 1 else "concat(False, clamps_first)[1:]"
    source.registers("tell", "", only_if(["enable"], [f"clamped.next = {value}"]))
    source.ports("step nudge nudged raised nudged_raised", "clamped")


def output_phases(
    groups: Groups, step: Fraction, bits: int, mu_bits: int, steering: Steering | None
) -> module:
    """Each field of `times` is an age above μ. With no `mu_bits` it is a sample's slot instead."""
    samples, most, span = groups.samples, groups.most, groups.span
    longest = 1 << steering.step.word - bits if steering else ceil(step)
    width = bits + ((2 * most + 1) * longest + 2 * samples + 2).bit_length() + 1
    text = _OUTPUTS.format(most=most)
    source = _Phases("nco", text, Fraction(1) if steering else step, bits, width)
    for name in "wants", "repeats", "moves", "finishes", "ready_now", "last_held":
        if name != "last_held" or groups.partial:
            source.flag(name)
    source.logic("wants", "", ["wants.next = not repeats"])
    body = ["ready_now.next = enable and wants", "moves.next = valid or not wants"]
    source.logic("handshake", "", [*body, "takes.next = valid and wants"])
    source.logic("ready", "", ["accepts.next = ready_now"])

    whole = source.wire("whole", width - bits)
    top = f"phase[{width}:{bits}]"
    body = only_if(["wants"], [f"whole.next = {top} - {'count' if groups.partial else samples}"])
    source.logic(
        "whole", "A new beat brings the outputs closer", [*body, "else:", f"    whole.next = {top}"]
    )
    rebased = source.wire("rebased" if steering else "base", width)
    source.logic(rebased.name, "", [f"{rebased.name}.next = concat({whole.name}, phase[{bits}:0])"])
    choices = range(groups.least, most + 1)
    beyond = most + (samples - 1) * groups.are_beats  # if this one is due, the beat has more
    if steering:
        source.wire("base", width)
        source.logic("base", "", ["base.next = rebased + shift"])
        _steered(source, most, steering)
    else:
        for count in dict.fromkeys([*range(most + 1), beyond]):
            source.fixed(count, count in choices)

    def condition(count: int) -> str:
        tests = [f"at{count - 1}[{width - 1}]"] * (count > groups.least)
        return " and ".join(tests + [f"not at{count}[{width - 1}]"] * (count < most))

    made = source.advance(
        {n: condition(n) for n in choices}, most.bit_length(), ["enable", "moves"]
    )
    ends = f"not at{beyond}[{width - 1}]" if groups.repeat else "wants"
    source.logic("finishes", "", [f"finishes.next = {ends}"])
    body = ["strobe.next = moves", *only_if(["moves"], ["repeats.next = not finishes"])]
    source.registers("flags", "", only_if(["enable"], body), reset=True)

    age_bits, fields, body = max((span - 1).bit_length(), 1), [], [f"made.next = {made}"]
    for count in range(most):
        time, age = Wire(f"at{count}", width, False), source.wire(f"age{count}", age_bits)
        low = Bits.of(time, -bits).at_most(age_bits)
        if mu_bits:
            source.logic(age.name, "", [f"{age.name}.next = ~{low}"])
            mu = Bits.of(time).at_most(bits).shifted_up(max(mu_bits - bits, 0))
            mu = Bits.of(time, mu_bits - bits).at_most(mu_bits) if mu_bits < bits else mu
            fields += [mu, Bits.of(age)]
        else:
            size = f"count[{age_bits}:0]" if groups.partial else samples % (1 << age_bits)
            source.logic(age.name, "", [f"{age.name}.next = {low} + {size}"])
            fields.append(Bits.of(age))
    body.append(f"times.next = {Bits.joined(fields[::-1])}")
    if groups.partial:
        body += ["ends.next = finishes and ((wants and last) or (not wants and last_held))"]
        body += only_if(["wants"], ["last_held.next = last"])
        source.ports("last", "ends")
    source.registers("give", "", only_if(["enable"], body))
    source.ports("valid count", "accepts takes strobe made times")
    return source.module()
