"""The pipelined datapath of a schedule, for all lanes. One sample in each enabled clock."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise

from myhdl import block

from ..models.config import Hardware
from ..models.netlist import Operand, Word
from ..models.passes.schedule import Schedule
from .bits import Bits, Wire
from .operators import process_body
from .source import BlockSource, Instance, Signal, like, named


@dataclass(frozen=True)
class Slot:
    """The signals at one end of the datapath. Lane 0 is lowest in `data`."""

    valid: Signal
    data: Signal
    sideband: dict[str, Signal] = field(default_factory=dict)  # carried through unchanged


def lane_names(hardware: Hardware) -> list[str]:
    channels = [f"ch{n}" for n in range(hardware.channels)] if hardware.channels > 1 else [""]
    parts = ["i", "q"] if hardware.complex else [""]
    return [f"{channel}_{part}".strip("_") for channel in channels for part in parts]


def _at(name: str, stage: int) -> str:
    return f"{name}_s{stage}"


class Lane:
    """Writes the processes of one lane, or of the logic on μ that all lanes share."""

    def __init__(
        self,
        plan: Schedule,
        source: BlockSource,
        prefix: str,
        wires: dict[tuple[Word, int], Wire],
        enable: list[str],
    ) -> None:
        self.plan, self.source, self.wires, self.enable = plan, source, dict(wires), enable
        self.prefix = f"{prefix}_" if prefix else ""

    def write(self, words: list[Word], label: str, inputs: list[Bits]) -> None:
        for stage in range(self.plan.latency):
            here = [word for word in words if self.plan.stages[word] == stage]
            for word in here:
                self._operator(word, stage, inputs)
            history = self._history([word for word in here if word.op == "delay"], stage)
            carried = [line for word in words for line in self._carry(word, stage)]
            self.source.registers(
                f"{label}history{stage}",
                "Past samples: they move only with a valid one, and reset clears them",
                history,
                [*self.enable, _at("valid", stage)],
                reset=True,
            )
            comment = f"Registers into stage {stage + 1}"
            self.source.registers(f"{label}stage{stage + 1}", comment, carried, self._moves(stage))

    def _moves(self, stage: int) -> list[str]:
        """Return the flags that load the registers after a stage."""
        return self.enable

    def _operator(self, word: Word, stage: int, inputs: list[Bits]) -> None:
        name, form = self.prefix + word.name, word.format
        self.wires[word, stage] = self.source.wire(name, form.word, form.signed)
        if word.op == "delay":
            return
        if word.op == "integrate":
            word = self._integrator(word, stage)
        if word.op in ("sample", "mu"):
            bits = inputs[word.constant].at_most(form.word)
            body = [f"{name}.next = {Bits(bits.runs, form.signed)}"]
        else:
            body = process_body(word, name, lambda operand: self.wires[operand, stage])
        self.source.logic(f"{name}_logic", f"{name}: {form}, stage {stage}", body)

    def _integrator(self, word: Word, stage: int) -> Word:
        """Write the register of the sum so far, and return the adder that adds a sample to it."""
        name, form, held = self.prefix + word.name, word.format, replace(word, op="delay")
        self.wires[held, stage] = self.source.wire(f"{name}_held", form.word, form.signed)
        body = [f"if {_at('valid', stage)} == 1:", f"    {name}_held.next = 0"]
        body += [f"elif {_at('taken', stage)} == 1:", f"    {name}_held.next = {name}"]
        comment = "The sum so far. The last sample of an output clears it"
        self.source.registers(f"{name}_hold", comment, body, self.enable, reset=True)
        return replace(word, op="sum", operands=(Operand(held), *word.operands))

    def _history(self, delays: list[Word], stage: int) -> list[str]:
        body = []
        for delay in delays:
            source, register = delay.operands[0].word, self.wires[delay, stage]
            body.append(f"{register.name}.next = {self.wires[source, stage].name}")
            # A clock later it holds the sample just taken, so that needs no second register.
            self.wires[source, stage + 1] = register
        return body

    def _carry(self, word: Word, stage: int) -> list[str]:
        """Register the bits of a word that a later stage reads."""
        later = [lowest for use, lowest in self.plan.uses[word] if use > stage]
        if not later or (word, stage) not in self.wires or (word, stage + 1) in self.wires:
            return []
        bits = Bits.of(self.wires[word, stage], -min(later))
        name = _at(self.prefix + word.name, stage + 1)
        self.wires[word, stage + 1] = self.source.wire(name, bits.width, bits.signed, min(later))
        return [f"{name}.next = {bits}"]


def carry_along(
    source: BlockSource,
    name: str,
    first: Signal,
    start: int,
    end: int,
    when: list[str],
    *,
    last: Signal = None,
    reset: bool = False,
) -> Signal:
    """Register `first` from stage `start` to stage `end`, into `last` or a new signal."""
    names = [_at(name, stage) for stage in range(start, end + 1)]
    source.signals |= {name: like(first) for name in names[1:]} | {names[0]: first}
    if last is not None:
        source.signals[names[-1]] = last
    body = [f"{later}.next = {earlier}" for earlier, later in pairwise(names)]
    source.registers(f"{name}_stages", f"{name} travels with its sample", body, when, reset)
    return source.signals[names[-1]]


def _name_dropped_bits(sources: list[BlockSource], names: list[str]) -> None:
    read: dict[str, int] = defaultdict(int)
    for source in sources:
        for name, mask in source.bits_read().items():
            read[name] |= mask
    for name in names:
        owner = next(source for source in sources if name in source.signals)
        dropped = (1 << len(owner.signals[name])) - 1 & ~read[name]
        reasons = ["too small to keep, and counted in the error bound"] * (dropped & 1)
        reasons += ["above the width at which the result fits or wraps"] * bool(
            dropped & dropped + 1
        )
        owner.name_unused(name, dropped, f"Dropped: {'; '.join(reasons)}")


@block
def datapath(
    plan: Schedule,
    hardware: Hardware,
    clk: Signal,
    reset: Signal,
    enable: Signal | None,
    mu: Signal | None,
    source: Slot,
    result: Slot,
    taken: Signal | None = None,
) -> list[Instance]:
    """`result` follows `source` by `plan.latency` enabled clocks, and comes from registers.

    For a netlist with its delays unrolled, `source.data` is a list of taps, by age. For one with
    integrators, `taken` marks every sample, and `source.valid` the last before each dump.
    """
    netlist, latency = plan.netlist, plan.latency
    taps = source.data if isinstance(source.data, list) else [source.data]
    inputs = {f"data_in{age}": tap for age, tap in enumerate(taps)}
    shared = BlockSource({"clk": clk, "reset": reset, "enable": enable, "mu_in": mu, **inputs})
    when = [] if enable is None else ["enable"]

    carry_along(shared, "valid", source.valid, 0, latency, when, last=result.valid, reset=True)
    if taken is not None:
        end = max(plan.stages[word] for word in netlist.integrators)
        carry_along(shared, "taken", taken, 0, end, when, reset=True)
    for name, last in result.sideband.items():
        carry_along(shared, name, source.sideband[name], 0, latency, when, last=last)
    control = Lane(plan, shared, "", {}, when)
    if mu is not None:
        words = [word for word in netlist.words if word not in netlist.signals]
        control.write(words, "mu_", [Bits.of(Wire("mu_in", len(mu), False))])

    sources, made = [shared], list(control.wires.values())
    packer = BlockSource({"data_out": result.data})
    padded, form = [], netlist.output.format
    for index, prefix in enumerate(lane_names(hardware)):
        lane = Lane(plan, BlockSource(shared.signals), prefix, control.wires, when)
        words = [word for word in netlist.words if word in netlist.signals]
        low = index * len(taps[0]) // hardware.lanes
        lane.write(
            words, lane.prefix, [Bits.of(Wire(n, len(taps[0]), False), -low) for n in inputs]
        )
        sources.append(lane.source)
        made += lane.wires.values()

        output = lane.wires[netlist.output, latency].name
        packer.signals[output] = lane.source.signals[output]
        if form.padded_word > form.word:
            wide = packer.wire(f"{lane.prefix}y_padded", form.padded_word, form.signed).name
            packer.logic(f"{wide}_logic", "Extended to whole bytes", [f"{wide}.next = {output}"])
            output = wide
        padded.append(Bits.of(Wire(output, form.padded_word, form.signed)))
    packed = Bits.joined(padded[::-1])
    packer.logic("output_logic", "", [f"data_out.next = {packed}"])

    given = ["mu_in"] * (mu is not None) + [*inputs] * isinstance(source.data, list)
    _name_dropped_bits([*sources, packer], [*given, *dict.fromkeys(w.name for w in made)])
    instances = []
    for each in (*sources, packer):
        instances.append(named(each.block()()))
    return instances
