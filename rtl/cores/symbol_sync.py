"""Symbol timing recovery: controller, datapath, the loop's arithmetic, and a queue of periods.

The pipeline runs free, so a symbol leaves without waiting for later input. Its period waits in the
queue until a fixed number of symbols have passed, which no gap or stall can change.
"""

from dataclasses import replace
from functools import lru_cache

from myhdl import block

from ...models.cores.symbol_sync import loop_of
from ...models.design import Design
from ...models.errors import CheckError
from ...models.netlist import Word
from ...models.passes.schedule import Schedule, placed
from ...models.sync.arithmetic import RESULTS
from ...models.sync.loop import Loop
from ...models.sync.pipeline import split_stages
from ..bits import Bits, Wire
from ..datapath import Lane, Slot, carry_along, datapath
from ..operators import process_body
from ..source import BlockSource, Instance, Signal, flag, like, named, vector
from ..stream import ready_when_enabled
from . import Wiring


@lru_cache(maxsize=16)
def loop_schedule(design: Design) -> Schedule:
    loop = loop_of(design)
    first, stages = split_stages(design.netlist, loop.netlist, design.config.hardware)
    plan = placed(stages, max(stages.latency, loop.latency - first), 1)
    # Each result is registered by itself, so the bundle lies beyond the last stage.
    return replace(plan, stages=plan.stages | {plan.netlist.output: plan.latency})


def clocks_added(design: Design) -> int:
    return loop_schedule(design).latency


class _Arithmetic(Lane):
    """A lane whose samples are symbols, and which can accumulate."""

    def _moves(self, stage: int) -> list[str]:
        # Most clocks bring no symbol, and logic that stands still draws no power.
        return [*self.enable, f"valid_s{stage}"]

    def _operator(self, word: Word, stage: int, inputs: list[Bits]) -> None:
        if word.op != "accumulate":
            return super()._operator(word, stage, inputs)
        held, total, limited = word.accumulation()
        name, form = self.prefix + word.name, word.format
        super()._operator(held, stage, inputs)
        super()._operator(total, stage, inputs)
        self.wires[word, stage] = self.source.wire(name, form.word, form.signed)
        body = process_body(limited, name, lambda operand: self.wires[operand, stage])
        self.source.logic(f"{name}_logic", f"{name}: {form}, stage {stage}", body)
        register = self.wires[word, stage + 1] = self.wires[held, stage]
        load, when = [f"{register.name}.next = {name}"], self._moves(stage)
        self.source.registers(f"{name}_hold", "Moves once for each symbol", load, when, reset=True)


class _Control(BlockSource):
    """The processes around the datapath and the loop's arithmetic."""

    def __init__(self, loop: Loop, mu_bits: int, wiring: Wiring) -> None:
        super().__init__(
            {"clk": wiring.clk, "reset": wiring.reset, "enable": wiring.enable}
            | {"sample_valid": wiring.source.valid, "result_valid": wiring.result.valid}
        )
        self.loop, self.mu_bits = loop, mu_bits
        self.when = [] if wiring.enable is None else ["enable"]
        self.signals |= {"on_symbol": flag(), "on_middle": flag(), "strobe_mu": vector(mu_bits)}

    def strobes(self) -> None:
        """Count down to the next symbol, and to the point half way there."""
        bits, width = self.loop.phase_bits, self.loop.period.format.word
        # With room for the longest wait, the midpoint's count cannot come round within a symbol.
        whole, mu_low = ((self.loop.period.high >> bits) + 1).bit_length(), bits - self.mu_bits
        total = whole + bits
        taken = [*self.when, "sample_valid"]
        self.accumulator("symbol_wait", whole, 1, taken, "Samples to the symbol, counting its own")
        widths = {"symbol_phase": bits, "middle_wait": whole, "middle_mu": self.mu_bits}
        for name, size in (widths | {"to_symbol": total, "to_middle": total}).items():
            self.wire(name, size, signed=False)
        body = [
            "to_symbol.next = period0 + symbol_phase",
            f"to_middle.next = period0[{width}:1] + symbol_phase",
        ]
        self.logic("strobe_times", "The time from this sample to the next strobes", body)
        self.name_unused("to_middle", (1 << mu_low) - 1, "Dropped: below the last bit of mu")
        body = [
            "if symbol_wait == 1:",
            "    on_symbol.next = 1",
            f"    symbol_wait_next.next = to_symbol[{total}:{bits}]",
            f"    strobe_mu.next = symbol_phase[{bits}:{mu_low}]",
            "else:",
            "    on_symbol.next = 0",
            "    symbol_wait_next.next = symbol_wait - 1",
            "    strobe_mu.next = middle_mu",
            "if middle_wait == 1:",
            "    on_middle.next = 1",
            "else:",
            "    on_middle.next = 0",
        ]
        self.logic("strobe_logic", "A symbol takes the sample if a midpoint wants it too", body)
        body = [
            "if on_symbol == 1:",
            f"    symbol_phase.next = to_symbol[{bits}:0]",
            f"    middle_wait.next = to_middle[{total}:{bits}]",
            f"    middle_mu.next = to_middle[{bits}:{mu_low}]",
            "else:",
            "    middle_wait.next = middle_wait - 1",
        ]
        comment = "Where each strobe lies after its sample, and the samples to the midpoint"
        self.registers("strobe_counters", comment, body, taken, reset=True)

    def queue(self, newest: Signal) -> None:
        """Each symbol takes the period at the front. Its own joins the back some clocks later."""
        loop, places = self.loop, range(self.loop.delay)
        self.signals |= {"new_period": newest, "period_taken": flag()}
        self.logic("period_taken_logic", "", ["period_taken.next = sample_valid & on_symbol"])
        for place in places:
            own, behind = f"period{place}", f"period{place + 1}"
            self.signals |= {f"{own}_free": flag(), f"{own}_loads": flag()}
            body = [f"{own}_next.next = new_period"]
            if place + 1 < loop.delay:
                body = [f"if {behind}_free == 1:", f"    {body[0]}"]
                body += ["else:", f"    {own}_next.next = {behind}"]
            body.append(f"{own}_loads.next = period_taken | (result_valid & {own}_free)")
            self.logic(f"{own}_logic", "", body)
            comment = f"In samples, with {loop.phase_bits} fraction bits; nominal after reset"
            self.accumulator(own, len(newest), loop.nominal, [*self.when, f"{own}_loads"], comment)
        free = [f"period{place}_free" for place in places]
        flags = ["if period_taken == 1 and result_valid == 0:"]
        flags += [f"    {a}.next = {b}" for a, b in zip(free, [*free[1:], 1], strict=True)]
        flags += ["elif period_taken == 0 and result_valid == 1:"]
        flags += [f"    {a}.next = {b}" for a, b in zip(free, [0, *free[:-1]], strict=True)]
        self.registers("period_places", "Free places are at the back", flags, self.when, reset=True)

    def sort(self, interpolated: Slot) -> None:
        """Keep each midpoint for the symbol that follows it."""
        self.signals |= {f"interpolant_{n}": s for n, s in interpolated.sideband.items()}
        self.signals |= {"interpolant": interpolated.data, "interpolant_valid": interpolated.valid}
        self.signals |= {"symbol_valid": flag(), "midpoint": like(interpolated.data)}
        self.wire("has_middle", 1, signed=False)
        body = ["symbol_valid.next = interpolant_valid & interpolant_is_symbol"]
        self.logic("symbol_valid_logic", "", body)
        body = [
            "if interpolant_is_symbol == 1:",
            "    midpoint.next = 0",
            "    has_middle.next = 0",
        ]
        body += ["elif interpolant_is_middle == 1:", "    midpoint.next = interpolant"]
        body += ["    has_middle.next = 1"]
        comment = "Zero if two symbols left no sample between them for the midpoint"
        self.registers(
            "midpoint_hold", comment, body, [*self.when, "interpolant_valid"], reset=True
        )


def _arithmetic(design: Design, control: _Control, result: Slot) -> tuple[BlockSource, Signal]:
    """Write the loop's stages, which drive `result`, and return them with their period."""
    plan, sample, when = loop_schedule(design), design.config.formats.output, control.when
    shared = ("clk", "reset", *when, "interpolant", "midpoint", "has_middle")
    source = BlockSource({name: control.signals[name] for name in shared})
    valid, end = control.signals["symbol_valid"], plan.latency
    carry_along(source, "valid", valid, 0, end, when, last=result.valid, reset=True)
    carry_along(source, "data", source.signals["interpolant"], 0, end, when, last=result.data)
    mu = control.signals["interpolant_phase"]
    carry_along(source, "mu", mu, 0, end, when, last=result.sideband["mu"])

    inputs = [
        Bits.of(Wire(name, len(result.data), False), -lane * sample.padded_word)
        for name in ("interpolant", "midpoint")
        for lane in range(design.config.hardware.lanes)
    ]
    inputs.append(Bits.of(Wire("has_middle", 1, False)))
    lane = _Arithmetic(plan, source, "", {}, when)
    lane.write(list(plan.netlist.words), "", inputs)
    outputs = [lane.wires[operand.word, end] for operand in plan.netlist.output.operands]
    wires = dict(zip(RESULTS, outputs, strict=True))
    period = source.signals[wires.pop("period").name]
    body = []
    for name, wire in wires.items():
        source.signals[f"{name}_out"] = result.sideband[name]
        bits = f"{wire.name}[0]" if wire.width == 1 else f"{wire.name}[{wire.width}:0]"
        body.append(f"{name}_out.next = {bits}")
    source.logic("status_logic", "", body)

    read = source.bits_read()
    for name in "midpoint", *dict.fromkeys(wire.name for wire in lane.wires.values()):
        if source.signals[name] is not period:
            unread = (1 << len(source.signals[name])) - 1 & ~read[name]
            source.name_unused(name, unread, "Dropped: the loop does not need these bits")
    return source, period


@block
def body(design: Design, plan: Schedule, wiring: Wiring) -> list[Instance]:
    loop, config = loop_of(design), design.config
    if loop.least_delay(plan.latency + clocks_added(design)) > loop.delay:
        raise CheckError("this release's pipeline is too long for the stored loop's delay")
    control = _Control(loop, config.formats.mu.word, wiring)
    marks = {"is_symbol": "on_symbol", "is_middle": "on_middle", "phase": "strobe_mu"}
    sideband = {mark: control.signals[name] for mark, name in marks.items()}
    samples = Slot(wiring.source.valid, wiring.source.data, sideband)
    interpolated = Slot(flag(), like(wiring.result.data), {n: like(s) for n, s in sideband.items()})

    control.sort(interpolated)
    arithmetic, period = _arithmetic(design, control, wiring.result)
    control.queue(period)
    control.strobes()
    around = config.hardware, wiring.clk, wiring.reset, wiring.enable
    return [
        named(control.block()()),
        named(datapath(plan, *around, sideband["phase"], samples, interpolated)),
        named(arithmetic.block()(), "loop"),
        named(ready_when_enabled(wiring.enable, wiring.ready)),
    ]
