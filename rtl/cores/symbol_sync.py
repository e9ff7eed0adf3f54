"""Symbol timing recovery: an NCO, the datapath, the loop's arithmetic, and a queue of periods.

The pipeline runs free, so a symbol leaves without waiting for later input.
"""

from ...models.cores.symbol_sync import loop_of, loop_schedule
from ...models.design import Design
from ...models.designer.timing import frames, scheduled
from ...models.errors import CheckError
from ...models.loop.arithmetic import RESULTS
from ..blocks.packets import packet_closer
from ..blocks.timing_loop import midpoint_hold, period_queue, period_ram, symbol_nco
from ..blocks.turns import Turns
from ..datapath.bits import Bits
from ..datapath.companions import Companions
from ..datapath.lanes import Beat, companions, datapath
from ..datapath.stages import Loading, Naming, Stages, drive_result
from ..signals import Instance, Signal, flag, is_flag, like, part, vector
from . import Wiring

_LOOP = """\
The loop's arithmetic for each symbol: timing error detector, loop filter and lock detector.

The comment on a line gives its stage, its format and its value; bits below that format are dropped.
The detectors count in their own LSB. A name that ends in _s2 is the register into stage 2."""
_SECTIONS = {
    "symbol": "The top bits of the symbol and its midpoint, which are all that the detectors need",
    "share": "Timing error detector: each lane's share, which is positive when sampling is early",
    "detector": "The timing error, summed over the lanes",
    "step": "Loop filter, integral path: integrator += Ki * error",
    "proportional": "Loop filter, proportional path: Kp * error",
    "period": "period = nominal + proportional path + integral path, in samples",
    "error": "The timing error in symbols, for m_axis_error",
    "rate": "The integrator in ppm, for m_axis_rate",
    "level": "Lock detector: the mean size of the symbols, against which one counts as near zero",
    "votes": "Lock detector: a midpoint near zero votes for lock, and a symbol near zero against",
}


def check_delay(design: Design) -> None:
    loop = loop_of(design)
    if loop.least_delay(frames(design)) > loop.delay:
        raise CheckError("this release's pipeline is too long for the stored loop's delay")


def loop_filter(
    design: Design, points: list[Signal], beside: Companions, results: dict[str, Signal]
) -> Instance:
    """`points` are the inputs of the loop's netlist, in its order. A status has a field a place."""
    schedule = loop_schedule(design)
    *words, bundle = schedule.netlist.words
    turns = Turns.of(design.config.hardware)
    loading = Loading(all=True, turns=turns, sparse=turns.streams > 1)
    loop = Stages(Naming(schedule, _SECTIONS), "loop_filter", _LOOP, loading)
    loop.write(words)
    ports = beside.clocking._asdict() | {p: beside.at(*flag) for p, flag in loop.flags.items()}
    ports |= {port: points[word.constant] for port, word in loop.inputs.items()}
    for index, name in enumerate(RESULTS):
        wires = [loop.result(word) for word, _, _ in bundle.operands[index :: len(RESULTS)]]
        port, wire = f"{name}_out", wires[0]
        ports[port] = results[name]
        if is_flag(ports[port]):
            loop.logic(port, "", [f"{port}.next = {wire.name}[0]"])
            loop.port(port, is_output=True)
        elif len(wires) > 1 and name != "period":
            fields = [Bits.of(wire).extended(len(ports[port]) // len(wires)) for wire in wires]
            loop.logic(port, "", [f"{port}.next = {Bits.joined(fields[::-1])}"])
            loop.port(port, is_output=True)
        else:
            drive_result(loop, port, wire, len(ports[port]))
    return loop.module().joined(ports)


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    loop, form = loop_of(design), design.config.formats.output
    turns = Turns.of(design.config.hardware)
    clocking, source, result = wiring.clocking, wiring.source, wiring.result
    check_delay(design)
    period, new_period = (vector(loop.period.format.word) for _ in range(2))
    on_symbol, on_middle, symbol_next, mu = flag(), flag(), flag(), like(result.sideband["mu"])
    strobes = source.valid, period, on_symbol, on_middle, symbol_next, mu
    sizes = {"fraction": loop.phase_bits, "longest": loop.period.high}
    instances = [symbol_nco(*clocking, *strobes, **sizes, turns=turns, label="nco")]

    marks = {"is_symbol": on_symbol, "is_middle": on_middle, "mu": mu}
    if "tid" in result.sideband:
        marks["tid"] = source.sideband["tid"]
    if turns.streams > 1:
        marks["slot"] = vector(max((loop.delay - 1).bit_length(), 1))
    if design.config.hardware.tlast:
        marks |= {"symbol_next": symbol_next, "tlast": source.sideband["tlast"]}
    late = {name: like(signal) for name, signal in marks.items()}
    samples, points = Beat(source.valid, source.data, marks), Beat(flag(), like(result.data), late)
    instances += datapath(design, scheduled(design), clocking, samples, mu, points)

    is_symbol, midpoint, has_middle, leaves = flag(), like(points.data), vector(1), None
    sorted_out = points.data, is_symbol, midpoint, has_middle
    kinds = points.valid, late["is_symbol"], late["is_middle"]
    instances.append(midpoint_hold(*clocking, *kinds, *sorted_out, turns=turns))
    if design.config.hardware.tlast:
        leaves, ends = flag(), (late["tlast"], late["symbol_next"])
        instances.append(packet_closer(*clocking, points.valid, is_symbol, *ends, leaves))

    stages = loop_schedule(design).latency
    passed = {name: signal for name, signal in result.sideband.items() if name in late}
    symbols = Beat(is_symbol, None, late | {"data": points.data})
    outputs = Beat(result.valid, None, passed | {"data": result.data})
    beside = companions(clocking, symbols, outputs, stages, leaves, "loop_pipeline")
    if turns.streams > 1:
        beside.add("taken", points.valid, reset=True)
        beside.add("slot", late["slot"])
    lanes = [
        part(data, low, form.word, signed=True)
        for data in (points.data, midpoint)
        for low in range(0, len(data), form.padded_word)
    ]
    results = result.sideband | {"period": new_period}
    arithmetic = loop_filter(design, [*lanes, has_middle], beside, results)
    push, sizes = beside.at("valid", stages), {"places": loop.delay, "nominal": loop.nominal}
    if turns.streams > 1:
        taker = source.valid, on_symbol, marks["slot"]
        giver = push, result.sideband["tid"], beside.at("slot", stages), new_period
        queue = period_ram(*clocking, *taker, *giver, period, **sizes, turns=turns)
    else:
        queue = period_queue(*clocking, source.valid, on_symbol, push, new_period, period, **sizes)
    return [*instances, *beside.instances(), arithmetic, queue], clocking.enable
