"""The resampler: a phase accumulator and a window of samples, then the datapath.

The phase is the time of the next output after the newest sample held, less 2. In each clock:

| Time      | Phase    | Takes a sample | Gives an output |
|-----------|----------|----------------|-----------------|
| below 1   | below −1 | no             | yes             |
| 1 to 2    | −1 to 0  | yes            | yes             |
| 2 or more | from 0   | yes            | no              |

So both choices are single bits of a register, and the loop holds one adder.
"""

from dataclasses import replace
from itertools import pairwise

from myhdl import block

from ...models.config import Hardware
from ...models.cores.resampler import Resampler
from ...models.design import Design
from ...models.passes import schedule as scheduling
from ...models.phase import Increment
from ..bits import Bits, Wire, constant
from ..datapath import Slot, carry_along, datapath
from ..source import BlockSource, Instance, Signal, flag, like, named
from . import Wiring

_STEERING_STAGES = 2


def clocks_added(design: Design) -> int:
    return 1 + _STEERING_STAGES * design.config.resampler.runtime_rate


def schedule(design: Design, hardware: Hardware) -> scheduling.Schedule:
    """The window and μ are registers already, so the datapath goes without its first stage."""
    if isinstance(hardware.pipeline, int):
        hardware = hardware.model_copy(update={"pipeline": hardware.pipeline + 1})
    # A window may repeat or be skipped, so nothing can be shared across time.
    plan = scheduling.schedule(design.netlist.unrolled, hardware)
    if plan.latency == 1:
        return plan
    stages = {word: max(stage - 1, 0) for word, stage in plan.stages.items()}
    return replace(plan, stages=stages, latency=plan.latency - 1)


def _choice(target: str, *cases: tuple[str, str], otherwise: str) -> list[str]:
    """Return lines that give `target` the value of the first case whose condition holds."""
    lines = []
    for index, (condition, value) in enumerate(cases):
        lines += [f"{'elif' if index else 'if'} {condition}:", f"    {target}.next = {value}"]
    return [*lines, "else:", f"    {target}.next = {otherwise}"]


class _Control(BlockSource):
    """The processes before the datapath. Numbers are plain bits, which wrap as two's complement."""

    def __init__(self, design: Design, wiring: Wiring) -> None:
        super().__init__({"clk": wiring.clk, "reset": wiring.reset, "enable": wiring.enable})
        self.design, self.core, self.source = design, Resampler(design.config), wiring.source
        keys, self.mu_bits = self.core.keys, design.config.formats.mu.fraction
        self.when = [] if wiring.enable is None else ["enable"]
        # An input may give several outputs, or none. What cannot happen is not built.
        self.repeats = self.core.can_wait and (keys.runtime_rate or keys.step < 1)
        self.skips = keys.runtime_rate or keys.step >= 1
        self.fraction, self.width = self.mu_bits, self.mu_bits + int(keys.step).bit_length() + 1
        if keys.runtime_rate:
            self.fraction, self.width = keys.step_bits, keys.step_format.word + 1
        self.sign, self.units = f"phase[{self.width - 1}]", f"phase[{self.fraction}]"
        self.stages = clocks_added(design) - 1
        self.moves = "moves" if self.repeats else self.arrived("valid")
        self.ahead = []  # what lets the stages before the phase move
        if wiring.ready is not None:
            self.signals["ready"], self.ahead = wiring.ready, ["ready"]

    def vectors(self, width: int, *names: str) -> None:
        for name in names:
            self.wire(name, width, signed=False)

    def flags(self, *names: str) -> None:
        self.signals |= {name: flag() for name in names}

    def define(self, name: str, comment: str, *terms: str) -> None:
        """Add a flag that is high when all the terms are."""
        self.signals.setdefault(name, flag())
        self.logic(f"{name}_logic", comment, [f"{name}.next = {' & '.join(terms)}"])

    def arrived(self, name: str) -> str:
        """Name what the phase meets next: at the port, or after the steering stages."""
        return f"in_{name}_s{self.stages}"

    def receive(self) -> None:
        source, sample = self.source, self.design.config.formats.input
        port = Wire("data_in", len(source.data), False)
        lanes = reversed(range(self.design.config.hardware.lanes))
        packed = Bits.joined(
            [Bits.of(port, -n * sample.padded_word).at_most(sample.word) for n in lanes]
        )
        self.signals["data_in"] = source.data
        self.vectors(packed.width, "in_sample_s0")
        self.logic("in_sample_logic", "Without its padding", [f"in_sample_s0.next = {packed}"])
        arriving = {"valid": source.valid, "sample": self.signals["in_sample_s0"]}
        for name, first in (arriving | source.sideband).items():
            if name not in self.core.controls:
                reset = name == "valid"
                carry_along(self, f"in_{name}", first, 0, self.stages, self.ahead, reset=reset)

    def decide(self) -> None:
        valid, emits = self.arrived("valid"), [self.sign] * self.skips
        wants = ["wants"] * self.repeats
        if self.repeats:
            later = f"({self.sign} ^ True) | " * self.skips + self.units
            self.define("wants", "The next output lies past the samples held", later)
        if self.ahead:
            self.define("ready", "", *self.when, *wants)
        if self.repeats:
            self.define("moves", "The phase has all that it needs", f"(wants ^ True) | {valid}")
        self.define("takes", "A sample enters the window", *self.when, *wants, valid)
        self.define("gives", "An output starts on its way", self.moves, *emits)

    def advance(self, cases: list[tuple[str, str]], otherwise: str) -> None:
        """Add the phase, which rises by the value of the first case that holds."""
        start, width, fraction = -1 << self.fraction, self.width, self.fraction
        comment = f"The next output's time after the newest sample, less 2, as s{width}/{fraction}"
        self.accumulator("phase", width, start, [*self.when, self.moves], comment)
        increment = "increment" if cases else otherwise
        if cases:
            self.vectors(width, increment)
            body = _choice(increment, *cases, otherwise=otherwise)
            self.logic("increment_logic", "What this clock adds to the phase", body)
        base = f"concat(False, phase[{fraction}:0])"
        if self.skips:
            self.vectors(width - fraction, "phase_whole")
            whole = f"phase[{width}:{fraction}]"
            body = [f"phase_whole.next = {whole} - 1"]
            if self.repeats:
                body = _choice("phase_whole", ("wants == 1", f"{whole} - 1"), otherwise=whole)
            self.logic("phase_whole_logic", "A new sample brings the output one closer", body)
            base = f"concat(phase_whole, phase[{fraction}:0])"
        self.logic("phase_next_logic", "", [f"phase_next.next = {base} + {increment}"])

    def fixed_step(self) -> None:
        codes, remainder, modulus = Increment.of(self.core.keys.step, self.fraction)
        cases = [(f"{self.sign} == 0", "0")] * self.skips
        if remainder:
            # The register is the remainder that the next step would leave, less the modulus.
            width, start = modulus.bit_length() + 1, remainder - modulus
            comment = f"Adds {remainder}/{modulus} of the phase's last bit for each output, exactly"
            self.accumulator("remainder", width, start, [*self.when, "gives"], comment)
            self.vectors(width, "remainder_step")
            carries = f"remainder[{width - 1}] == 0"
            rise, fall = constant(remainder, width), constant(start, width)
            body = _choice("remainder_step", (carries, fall), otherwise=rise)
            self.logic("remainder_step_logic", "", body)
            body = ["remainder_next.next = remainder + remainder_step"]
            self.logic("remainder_next_logic", "", body)
            cases.append((carries, constant(codes + 1, self.width)))
        self.advance(cases, constant(codes, self.width))

    def steered_step(self) -> None:
        """Raise the step, add the nudge, and choose what this clock adds to the phase."""
        core, width, fraction = self.core, self.width, self.fraction
        self.signals |= {f"{name}_in": self.source.sideband[name] for name in core.controls}
        self.vectors(width - 1, "step_s1")
        self.vectors(fraction + 1, "nudge_s1", "nudge_s2")
        self.flags("raised_s1", "nudged_raised_s2")
        short = f"step_in[{width - 1}:{core.least_step.bit_length() - 1}] == 0"
        body = [
            *_choice("step_s1", (short, constant(core.least_step, width - 1)), otherwise="step_in"),
            *_choice("raised_s1", (short, "1"), otherwise="0"),
            "nudge_s1.next = nudge_in",
        ]
        self.registers("steering_stage1", "The step is held to its least", body, self.ahead)

        def extended(nudge: str, bits: int) -> str:
            return f"concat({f'{nudge}[{fraction}], ' * (bits - fraction - 1)}{nudge})"

        self.vectors(width + 1, "nudged")
        self.vectors(width, "nudged_s2")
        total = f"concat(False, False, step_s1) + {extended('nudge_s1', width + 1)}"
        self.logic("nudged_logic", "", [f"nudged.next = {total}"])
        short = f"nudged[{width}] == 1"
        if not core.can_wait:  # here the step is 1 or more, so the sum is never negative
            short = f"nudged[{width + 1}:{fraction}] == 0"
        least = constant(core.least_nudged_step, width)
        body = [
            *_choice("nudged_s2", (short, least), otherwise=f"nudged[{width}:0]"),
            *_choice("nudged_raised_s2", (short, "1"), otherwise="raised_s1"),
            "nudge_s2.next = nudge_s1",
        ]
        self.registers("steering_stage2", "And so is the step with its nudge", body, self.ahead)

        cases = [(f"{self.sign} == 0", extended("nudge_s2", width))]
        self.flags("clamped")
        clamped = ["clamped.next = nudged_raised_s2"]
        if self.repeats:
            for name in "step", "raised":
                last = carry_along(self, name, self.signals[f"{name}_s1"], 1, 2, self.ahead)
                self.signals[f"held_{name}"] = like(last)
            body = ["held_step.next = step_s2", "held_raised.next = raised_s2"]
            self.registers("held", "For the newest sample's further outputs", body, ["takes"])
            cases.append((f"{self.units} == 0", "concat(False, held_step)"))
            clamped = _choice(
                "clamped", ("wants == 1", "nudged_raised_s2"), otherwise="held_raised"
            )
        self.advance(cases, "nudged_s2")
        self.registers("clamped_register", "", clamped, self.when)

    def window(self) -> Slot:
        taps = [f"tap{age}" for age in range(self.design.kernel.taps)]
        self.vectors(len(self.signals["in_sample_s0"]), *taps)
        body = [f"{old}.next = {new}" for new, old in pairwise([self.arrived("sample"), *taps])]
        self.registers("window", "The samples, newest first", body, ["takes"], reset=True)

        self.flags("window_valid")
        self.registers("window_flag", "", ["window_valid.next = gives"], self.when, reset=True)
        self.vectors(self.mu_bits, "window_mu")
        fraction = Bits.of(Wire("phase", self.width, False), self.mu_bits - self.fraction)
        mu, comment = str(fraction.at_most(self.mu_bits)), "The phase's fraction, rounded down"
        body = [f"window_mu.next = {mu}"]
        if self.core.keys.runtime_rate and not self.repeats:
            body = _choice("window_mu", (f"{self.units} == 0", "0"), otherwise=mu)
            comment += "; 0 if a nudge has moved the output to before its window"
        self.registers("window_fraction", comment, body, self.when)

        sideband = {name: self.signals[name] for name in self.core.statuses}
        if "tlast" in self.source.sideband:
            sideband["tlast"] = self._tlast()
        return Slot(self.signals["window_valid"], [self.signals[tap] for tap in taps], sideband)

    def _tlast(self) -> Signal:
        self.flags("marked")
        ends = "window_valid" + " & wants" * self.repeats
        kept = f"marked & (({ends}) ^ True)"
        body = [f"marked.next = (takes & {self.arrived('tlast')}) | ({kept})"]
        comment = "A tlast waits for the last output of its sample, or of the next that has any"
        self.registers("mark", comment, body, self.when, reset=True)
        if self.repeats:
            self.define("window_tlast", "", "marked", "wants")
        return self.signals["window_tlast" if self.repeats else "marked"]


@block
def body(design: Design, plan: scheduling.Schedule, wiring: Wiring) -> list[Instance]:
    control = _Control(design, wiring)
    control.receive()
    control.decide()
    if design.config.resampler.runtime_rate:
        control.steered_step()
    else:
        control.fixed_step()
    window = control.window()
    around = design.config.hardware, wiring.clk, wiring.reset, wiring.enable
    return [
        named(control.block()()),
        named(datapath(plan, *around, control.signals["window_mu"], window, wiring.result)),
    ]
