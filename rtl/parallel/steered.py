"""The NCO that gives many phases in a clock, with a step and a nudge that come with each beat.

Its ports are those of `phases.output_phases`, and those of the `steering` block.
"""

from fractions import Fraction

from ...models.cores.resampler import Resampler
from ...models.fixed.formats import Format
from ...models.fixed.netlist import Operand, Word
from ...models.passes.constants import signed_digits
from ..datapath.assembly import Assembly, either, only_if
from ..datapath.bits import Bits, Wire
from ..datapath.operators import process_body
from ..module import module
from .phases import mu_of

_NCO = """\
NCO: the times of the next {most} outputs, and how many of them the samples so far allow.

A time counts from the end of the newest beat, so an output is due while its time is negative. Its
whole part then gives the age of its newest tap, and its fraction is mu. The first time that is not
due is the next phase. The results follow a clock later.

Stages 3 and 4 work out each time's offset from the phase, so the loop holds one choice and one
adder. An output on the beat's first sample comes before the nudge. So there are offsets for a phase
that is near, within that sample, and for one that is far."""
_REPEATS = " A beat that has more outputs is held, and then the offsets are multiples of its step."
_EARLY = " An output that a nudge has moved to before its earliest sample is made at that sample."


def _any(terms: list[str]) -> str:
    return " or ".join(f"({term})" if " and " in term else term for term in terms)


class _Nco(Assembly):
    def __init__(self, core: Resampler) -> None:
        self._groups, self._keys = groups, keys = core.groups, core.keys
        text = _NCO.format(most=groups.most) + (_REPEATS if groups.repeat else _EARLY)
        super().__init__("nco", text)
        self._bits, self._counts = keys.step_bits, range(groups.most + 1)
        longest = 1 << keys.step_format.word - keys.step_bits
        self._whole = (max((groups.most + 1) * longest, groups.samples) + 2).bit_length() + 1
        self._width = self._bits + self._whole
        self._in_turn, self._carries = core.config.hardware.turn > 1, core.passes_marks_on
        self._owes = self._carries and groups.repeat  # or else the gearbox keeps the mark
        self._least_nudged = core.least_nudged_step
        self._loads: list[str] = []  # of stages 3 and 4
        self._loop: list[str] = []
        self._results: list[str] = []

    def _stage(self, name: str, value: object, width: int = 0) -> Wire:
        self._loads.append(f"{name}.next = {value}")
        return self.wire(name, width or self._width)

    def _multiple(self, count: int, stage: str) -> str:
        """Only the odd ones have registers."""
        shift = (count & -count).bit_length() - 1
        odd = Wire(f"steps{count >> shift}_{stage}", self._width, False)
        return str(Bits.of(odd, shift).at_most(self._width))

    def _multiply(self, count: int, step: Wire) -> None:
        def word(name: str, width: int, operands: tuple[Operand, ...] = ()) -> Word:
            form = Format(False, width, 0)
            return Word(name, "sum", form, 0, form.max_code, operands)

        digits, name = signed_digits(Fraction(count)), f"steps{count}_s3"
        terms = tuple(Operand(word("step", step.width), d.exponent, d.negative) for d in digits)
        self.wire(name, self._width)

        def declare(role: str, code: int, width: int, signed: bool) -> Wire:
            return self.constant(f"{name}_{role}", code, width, signed, "for the terms subtracted")

        total = word(name, self._width, terms)
        self._loads += process_body(total, name, [step] * len(terms), declare)

    def look_ahead(self) -> None:
        """Stages 3 and 4, which move when the NCO can take a beat."""
        groups, width, bits, whole = self._groups, self._width, self._bits, self._whole
        step = self.wire("step", self._keys.step_format.word)
        if groups.partial:  # `back` is the time of the beat's first sample
            self.wire("size", whole)
            self.logic("size", "", ["size.next = count"])
            self._stage("back_s3", "~size + 1", whole)
            back = str(Bits.of(self._stage("back", "back_s3", whole), bits))
            less = f"- concat(size, intbv(0)[{bits}:])"
        else:
            back = self.constant("back", -groups.samples << bits, width, False, "less a beat").name
            less = f"+ {back}"
        for name, shift in ("nudge", "far"), ("nudged", "near"):
            given = Bits(Bits.of(self.wire(name, step.width + 1)).runs, name == "nudge")
            wide = self.wire(f"wide_{name}", width).name
            body = [f"{wide}.next = {given.extended(width)}"]
            if name == "nudged":
                reason = "that a step with its nudge can be"
                least = self.constant("least", self._least_nudged, width, False, reason)
                body = either("too_short", wide, least.name, given.extended(width))
            self.logic(wide, "", body)
            self._stage(f"{shift}_shift", f"{wide} {less}")
        for count in self._counts[1::2]:
            self._multiply(count, step)
            if groups.repeat:
                self._stage(f"steps{count}_s4", f"steps{count}_s3")
                self._stage(f"steps{count}_held", f"steps{count}_s4")
        flags = {"raised_s3": "raised", "raised_s4": "raised_s3"}
        flags |= {"nudged_raised_s3": "nudged_raised", "nudged_raised_s4": "nudged_raised_s3"}
        flags |= {"raised_held": "raised_s4"} if groups.repeat else {}
        flags |= {"last_held": "last"} if groups.repeat and groups.partial else {}
        for name, value in flags.items():
            self.flag(name)
            self._loads.append(f"{name}.next = {value}")

        for n in self._counts:
            more = [f" + {self._multiple(k, 's3')}" if k > 0 else "" for k in (n, n - 1)]
            choices = {"far": self._stage(f"far{n}", f"far_shift{more[0]}").name}
            choices["near"] = back
            if n:
                choices["near"] = self._stage(f"near{n}", f"near_shift{more[1]}").name
            choices |= {"held": self._multiple(n, "held")} if n and groups.repeat else {}
            self._chosen(f"offset{n}", {f"from_{k}": value for k, value in choices.items()})
        ready = ["enable", "not from_held"] if groups.repeat else ["enable"]
        self.registers("look_ahead", "Stages 3 and 4", only_if(ready, self._loads))
        self.logic("accepts", "", [f"accepts.next = {' and '.join(ready)}"])

    def _chosen(self, name: str, choices: dict[str, str]) -> None:
        """At most one of the conditions holds."""
        parts = [self.wire(f"{name}_{n}", self._width).name for n in range(len(choices))]
        pairs = zip(parts, choices.items(), strict=True)
        body = [line for own, (test, value) in pairs for line in either(test, own, value, 0)]
        self.logic(f"{name}_choices", "", body)
        self.wire(name, self._width)
        self.logic(name, "", [f"{name}.next = {' | '.join(parts)}"])

    def _sign(self, count: int) -> str:
        return f"at{count}[{self._width - 1}]"

    def _sample(self, count: int) -> str:
        return f"at{count}[{self._width}:{self._bits}]"

    def _slot(self, slot: int) -> object:
        """Return the time of one of the beat's samples."""
        if self._groups.partial:
            return f"back + {slot}" if slot else "back"
        return (slot - self._groups.samples) % (1 << self._whole)

    def _one_hot(self, name: str) -> list[str]:
        """Return, for each count of outputs, the condition that there are just so many."""
        flags = [f"{name}{n}" for n in self._counts[:-1]]
        pairs = zip([None, *flags], [*(f"not {flag}" for flag in flags), None], strict=True)
        return [" and ".join(filter(None, pair)) for pair in pairs]

    def _choose(self, near: list[str]) -> None:
        """`near` has, for each time, the condition that it is the next phase and is near."""
        first, *others = near
        flags = {"beyond0": f"not ({first})"} | {f"within{n}": c for n, c in enumerate(others, 1)}
        for name, condition in flags.items():
            self.flag(name)
            self._loop.append(f"{name}.next = {condition}")
        comment = (
            "Gates of many inputs come before the wide selects, so that synthesis buffers those"
        )
        self.gate("from_near", "not " + " or ".join(flags), comment)
        if self._groups.repeat:
            due = [f"was_due{n}" for n in self._counts[1:-2] if not self._owes]
            self.gate("from_held", " and ".join(["repeats", *due]))
        self.gate("from_far", "not from_near" + " and not from_held" * self._groups.repeat)

    def advance(self) -> None:
        groups, sign, counts = self._groups, self._whole - 1, self._counts
        self.gate("moves", "valid" + " or repeats" * groups.repeat)
        takes = "valid" + " and not repeats" * groups.repeat
        self.logic("handshake", "", [f"takes.next = {takes}", "acts.next = moves"])
        kept = [self.wire(f"kept{n}", self._width).name for n in counts]
        self._chosen("phase", dict(zip(self._one_hot("was_due"), kept, strict=True)))
        near = [
            f"{self._sample(n)} == 0" + " and not owed" * (self._owes and n > 1) for n in counts
        ]
        for n in counts:
            self.wire(f"at{n}", self._width)
            self.logic(f"at{n}", "", [f"at{n}.next = phase + offset{n}"])
            due = [self._sign(n), *["not owed"] * (self._owes and n > 0)]
            if not groups.repeat:  # each sample has one output at most
                floor = self.wire(f"earliest{n}", self._whole).name
                values = (self._slot(k) for k in (n + 1, n))
                self.logic(floor, "", either("from_far", floor, *values))
                due.append(f"{floor}[{sign}]")
                near[n] += f" or ({floor} == 0 and {self._sign(n)})"
            if n < groups.most:
                self.gate(f"due{n}", " and ".join(due))
                self.flag(f"was_due{n}")
                self._loop.append(f"was_due{n}.next = due{n}")
        self._choose(near)
        if groups.repeat:
            more = [self._sign(groups.most), *[f"owed and {self._sign(1)}"] * self._owes]
            self.gate("has_more", _any(more))
            self.flag("repeats")
            self._loop.append("repeats.next = has_more")
        self._loop.append("kept0.next = at0")
        if groups.partial:
            self._mark()
        moves = ["moves", *["turn_ends"] * self._in_turn]
        body = ["strobe.next = moves", *only_if(moves, self._loop)]
        self.registers("advance", "", only_if(["enable"], body), reset=True)
        body = [f"kept{n}.next = at{n}" for n in counts[1:]]
        self.registers("keep", "These need no reset", only_if(["enable", *moves], body))

    def _mark(self) -> None:
        groups, last, ends = self._groups, (1 << self._whole) - 1, "last"
        if groups.repeat:
            ends = "closes"
            self.gate(ends, "not has_more and ((last and not repeats) or (last_held and repeats))")
        if self._carries:
            own = [f"due{n} and {self._sample(n)} == {last}" for n in self._counts[:-1]]
            if not groups.repeat:
                own += [f"due{n} and earliest{n} == {last}" for n in self._counts[:-1]]
            self.gate("on_last", _any(own), "The beat's last sample has an output")
        if self._owes:
            comment = "While a mark is owed, outputs go singly, until one is its sample's last"
            self.gate("pays", f"owed and due0 and {self._sample(1)} != {self._sample(0)}", comment)
            self.flag("owed")
            self._loop.append("owed.next = (owed and not pays) or (closes and not on_last)")
            ends = "pays or (closes and on_last)"
        elif self._carries:
            self._results.append("has_last.next = on_last")
            self.port("has_last", is_output=True)
        self._results.append(f"ends.next = {ends}")
        self.ports("last", "ends")

    def give(self, mu_bits: int) -> None:
        groups, bits, fields, body = self._groups, self._bits, list[Bits](), self._results
        age_bits, counts = max((groups.span - 1).bit_length(), 1), self._one_hot("due")
        for bit in range(groups.most.bit_length()):
            self.gate(f"made{bit}", _any([c for n, c in enumerate(counts) if n >> bit & 1]))
        digits = ", ".join(f"made{bit}" for bit in reversed(range(groups.most.bit_length())))
        raised = "raised_s4"
        if groups.repeat:
            raised = "clamps"
            self.gate(raised, "(raised_s4 and not repeats) or (raised_held and repeats)")
        self.gate("clamps_first", f"(from_near and nudged_raised_s4) or {raised}")
        flags = ", ".join([raised] * (groups.most - 1) + ["clamps_first"])
        body += [f"made.next = concat({digits})", f"clamped.next = concat({flags})"]
        for n in self._counts[:-1]:
            time, age = Wire(f"kept{n}", self._width, False), self.wire(f"age{n}", age_bits)
            if self._in_turn:  # the phase moves only with the last channel
                time = self.wire(f"time{n}", bits + age_bits)
                body.append(f"{time.name}.next = at{n}[{time.width}:0]")
            whole, mu = Bits.of(time, -bits).at_most(age_bits), mu_of(time, bits, mu_bits)
            lines = [f"{age.name}.next = ~{whole}"]
            if not groups.repeat:
                self.flag(f"early{n}")
                before = self.wire(f"too_early{n}", self._whole).name
                self.logic(before, "", [f"{before}.next = earliest{n} - 1"])
                body.append(f"early{n}.next = {self._sample(n)} == {before}")
                own, plain = self.wire(f"mu{n}", mu_bits), self.wire(f"plain_age{n}", age_bits).name
                self.logic(plain, "", [f"{plain}.next = ~{whole}"])
                lines = either(f"early{n}", age.name, f"{plain} - 1", plain)
                lines, mu = lines + either(f"early{n}", own.name, 0, mu), Bits.of(own)
            self.logic(age.name, "", lines)
            fields += [mu, Bits.of(age)]
        self.logic("times", "", [f"times.next = {Bits.joined(fields[::-1])}"])
        self.registers("give", "", only_if(["enable"], body))


def steered_phases(core: Resampler) -> module:
    """`count` comes with the step, and `valid` and `last` two clocks of `accepts` later."""
    source = _Nco(core)
    source.look_ahead()
    source.advance()
    source.give(core.config.formats.mu.word)
    source.ports("valid count turn_ends", "accepts takes acts strobe made times")
    source.ports("step nudge nudged too_short raised nudged_raised", "clamped")
    return source.module()
