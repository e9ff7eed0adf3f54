"""The pipelined datapath of a schedule: a module for μ, and one lane module used many times."""

from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

from ...models.binding import Binding, Fold
from ...models.design import Design
from ...models.designer import graph_for
from ...models.fixed.formats import Format
from ...models.fixed.netlist import Word
from ...models.passes.schedule import Schedule
from ..blocks.frames import Sequencer, sequencer
from ..blocks.sample_ram import sample_place
from ..blocks.turns import Turns
from ..signals import Clocking, Instance, Signal, flag, part, vector
from . import commentary
from .assembly import Assembly, concatenated
from .bits import Bits
from .companions import Companions, Flags
from .neighbours import chained
from .shared.turns import gather, lane_select
from .shared.units import SharedLane
from .stages import Loading, Naming, Stages, drive_result

_LANE = """\
Datapath: the filter for one real signal, with its output in stage {latency}.

Each section opens with what it computes exactly. The comment on a line gives its stage, its
format and its value. Bits below that format are dropped, and counted in the error bound.
x_z2 is x two samples earlier, and a name that ends in _s2 is the register into stage 2.
The history serves as a pipeline register too: one stage after x, x_z1 holds that same sample."""
_MU = "The logic on mu, which the lanes share, and the registers that bring it to each stage."
_COMPANIONS = "The valid flag and the sideband, which travel beside the samples in the datapath."


@dataclass(frozen=True)
class Beat:
    """The signals at one end of the datapath. Lane 0 is lowest in `data`."""

    valid: Signal
    data: Signal  # or, for a netlist with its delays unrolled, a list of taps by age
    sideband: dict[str, Signal] = field(default_factory=dict)  # carried through unchanged


def lane_names(design: Design) -> list[str]:
    hardware = design.config.hardware
    count = hardware.channels // hardware.turn
    channels = [f"ch{n}" for n in range(count)] if count > 1 else [""]
    parts = ["_i", "_q"] if hardware.complex else [""]
    return [f"{channel or 'lane'}{part}" for channel in channels for part in parts]


def without_padding(data: Signal, form: Format) -> tuple[Signal, list[Instance]]:
    """Return the lanes of `tdata` side by side, so that no register or RAM holds their padding."""
    if form.padded_word == form.word:
        return data, []
    source = Assembly("unpack", "Leaves out the bits that fill each sample to whole bytes.")
    port = source.wire("tdata", len(data))
    lanes = [Bits.of(port, -n).at_most(form.word) for n in range(0, len(data), form.padded_word)]
    source.logic("samples", "", [f"samples.next = {Bits.joined(lanes[::-1])}"])
    source.port("tdata")
    source.port("samples", is_output=True)
    samples = vector(len(lanes) * form.word)
    return samples, [source.module().joined({"tdata": data, "samples": samples})]


def companions(
    clocking: Clocking, source: Beat, result: Beat, latency: int, leaves: Signal, name: str
) -> Companions:
    """With `leaves`, that flag becomes `result.valid`, and each output is held until the next."""
    beside = Companions(name, _COMPANIONS, clocking)
    beside.add("valid", source.valid, reset=True)
    if leaves is not None:
        beside.add("leaves", leaves, reset=True)
    beside.at("valid" if leaves is None else "leaves", latency, result.valid)
    for name, last in result.sideband.items():
        beside.add(name, source.sideband[name], held=leaves is not None and name != "tlast")
        beside.at(name, latency, last)
    return beside


class Lane(NamedTuple):
    name: str
    inputs: dict[str, Signal]  # by the names of the netlist's `sample` and `mu` words
    result: Signal


class Sample(NamedTuple):
    """What one of several outputs in a clock is made from, with its lanes side by side."""

    taps: list[Signal]  # by age. With delays in the netlist, only the newest is read
    mu: Signal


def _formulas(design: Design) -> dict[str, str]:
    graph, formats = (
        graph_for(design.config, design.kernel, design.structure),
        design.config.formats,
    )
    output = f"y = {graph.output.name}, rounded ({formats.rounding}) and made to {formats.overflow}"
    return commentary.formulas(graph) | {"y": output}


def _pipelined(
    design: Design,
    schedule: Schedule,
    clocking: Clocking,
    flags: Flags,
    lanes: list[Lane],
    loading: Loading,
) -> list[Instance]:
    netlist, plan = schedule.netlist, Naming(schedule, _formulas(design))
    words = [word for word in netlist.words if word.op != "bundle"]
    shared = Stages(plan, "shared_mu", _MU, Loading())
    shared.write([word for word in words if word not in netlist.signals])
    lane = Stages(plan, "datapath", _LANE.format(latency=schedule.latency), loading)
    lane.write([word for word in words if word in netlist.signals], shared)
    if netlist.output.op == "bundle":
        results = [Bits.of(lane.result(operand.word)) for operand in netlist.output.operands]
        lane.logic("result", "", [f"result.next = {Bits.joined(results[::-1])}"])
        lane.port("result", is_output=True)
    else:
        drive_result(lane, "result", lane.result(netlist.output), netlist.output.format.padded_word)

    ports = clocking._asdict() | {port: flags(*flag) for port, flag in lane.flags.items()}
    on_mu = shared.module() if lane.borrowed.keys() - shared.inputs.keys() else None
    each, instances, mus = lane.module(), list[Instance](), list[Signal]()
    chain: list[dict[str, Signal]] = [{}] * len(lanes)
    if lane.passed:
        chain, instances = chained(design, schedule, clocking, flags, lane.passed, len(lanes))
    for (name, inputs, result), neighbours in zip(lanes, chain, strict=True):
        ports |= inputs | neighbours | {"result": result}
        if not mus or inputs.get("mu") is not mus[-1]:
            mus.append(inputs.get("mu"))
            ports |= {p: vector(w.width, w.signed) for p, w in lane.borrowed.items() if p != "mu"}
            label = f"{name}_shared_mu" if len(mus) > 1 else ""
            instances += [on_mu.joined(ports, label)] if on_mu else []
        instances.append(each.joined(ports, name))
    return instances


def _bound(
    design: Design, fold: Fold, steps: Sequencer, flags: dict[str, Signal], lanes: list[Lane]
) -> list[Instance]:
    binding, hardware = fold.body, design.config.hardware
    assert isinstance(binding, Binding)
    sample = next(word for word in fold.inputs if word.op == "sample")
    turns = Turns(fold.turn * hardware.turn, hardware.target)
    formulas = list(_formulas(design).values())
    lane = SharedLane(binding, sample, fold.netlist.output.format, formulas, turns)
    ports, instances = steps.clocking._asdict() | flags | {"step": steps.step}, []
    for name, form in lane.program.fields.items():
        ports[name] = vector(form.word, form.signed) if form else flag()
    if binding.ram:
        ram = binding.ram._replace(phase_bits=0)
        ports["place"] = vector(ram.place_bits)
        moves = *steps.each_lane, flags["taken"], flags["valid"], ports["place"]
        instances.append(sample_place(*moves, ram=ram))
        if "phase" in flags:
            pieces = [ports["place"], flags["phase"]]
            ports["place"], joiner = concatenated("tap_place", "With the top bits of mu.", pieces)
            instances += joiner
    each = lane.module()
    instances += [lane.program.module().joined(ports)] if lane.program.fields else []
    return instances + [each.joined(ports | ins | {"result": y}, name) for name, ins, y in lanes]


def _folded(
    design: Design,
    fold: Fold,
    clocking: Clocking,
    flags: Flags,
    lanes: list[Lane],
    holds: bool,
    phase: Signal,
) -> list[Instance]:
    """The lanes' inputs stand still for a frame, and their results load at the end of one."""
    steps, first = sequencer(clocking, fold.period, fold.turn), fold.first_frame
    width, wait = len(lanes[0].result), -(fold.turn + fold.body.latency) % fold.turn
    forms = {word.name: word.format for word in fold.inputs}
    select, collect = cache(partial(lane_select, forms)), cache(gather)
    copies, before, after = [], steps.instances, []
    for start in range(0, len(lanes), fold.turn):
        own = lanes[start : start + fold.turn]
        name, inputs, result = own[0].name, own[0].inputs, vector(width)
        if len(own) > 1:
            name = f"{name}_to_{own[-1].name}"
            inputs = {port: vector(form.word, form.signed) for port, form in forms.items()}
            ports = {f"{p}_in{n}": s for n, lane in enumerate(own) for p, s in lane.inputs.items()}
            made = select(len(own), len(steps.lane))
            before.append(made.joined(ports | inputs | {"lane": steps.lane}, f"{name}_select"))
        copies.append(Lane(name, inputs, result))
        ports = clocking._asdict() | {"next_lane": steps.each_lane.enable, "result": result}
        ports |= {"results": part(own[0].result, 0, width * len(own))}
        ports |= {"valid": flags("valid", fold.latency - 1)} if holds else {}
        made = collect(width, fold.turn, len(own), wait, holds)
        after.append(made.joined(ports, f"{name}_gather"))

    now = {name: flags(name, first) for name in ("valid", "taken")}
    if isinstance(fold.body, Binding):
        now |= {} if phase is None else {"phase": phase}
        return before + _bound(design, fold, steps, now, copies) + after
    beside = Companions("lane_stages", "The flags of each lane's sample.", steps.clocking)
    for name, signal in now.items():
        beside.add(name, signal, reset=True)
    hardware = design.config.hardware
    loading = Loading(turns=Turns(fold.turn * hardware.turn, hardware.target))
    body = _pipelined(design, fold.body, steps.clocking, beside.at, copies, loading)
    return before + beside.instances() + body + after


def _lane_of(signal: Signal, lane: int, lanes: int, form: Format) -> Signal:
    return part(signal, lane * len(signal) // lanes, form.word, form.signed)


def _lanes(
    design: Design, words: list[Word], taps: list[Signal], mu: Signal, result: Signal
) -> list[Lane]:
    names, controls = lane_names(design), design.config.hardware.beat_controls
    bits, width = design.config.formats.mu.word, len(result) // len(names)
    mus = [part(mu, n * bits, bits) for n in range(controls)] if controls > 1 else [mu]
    lanes = []
    for index, name in enumerate(names):
        inputs = {
            word.name: _lane_of(taps[word.constant], index, len(names), word.format)
            if word.op == "sample"
            else mus[index * controls // len(names)]
            for word in words
        }
        lanes.append(Lane(name, inputs, part(result, index * width, width)))
    return lanes


def datapath(
    design: Design,
    schedule: Schedule,
    clocking: Clocking,
    source: Beat,
    mu: Signal,
    result: Beat,
    *,
    taken: Signal = None,
    leaves: Signal = None,
    phase: Signal = None,
) -> list[Instance]:
    """`result` follows `source` by the schedule's latency in enabled clocks, from registers.

    Where samples and outputs differ, `taken` marks the samples and `source.valid` the outputs.
    """
    beside = companions(clocking, source, result, schedule.latency, leaves, "pipeline")
    if taken is not None:
        beside.add("taken", taken, reset=True)
    taps = source.data if isinstance(source.data, list) else [source.data]

    def flags(name: str, stage: int) -> Signal:
        return beside.at("valid" if taken is None else name, stage)

    if isinstance(schedule, Fold):
        for name, signal in [("mu", mu), *((f"tap{age}", tap) for age, tap in enumerate(taps))]:
            if signal is not None:
                beside.add(f"{name}_in", signal)
        taps = [beside.at(f"tap{age}_in", schedule.first_frame) for age in range(len(taps))]
        mu = None if mu is None else beside.at("mu_in", schedule.first_frame)
        lanes = _lanes(design, schedule.inputs, taps, mu, result.data)
        instances = _folded(design, schedule, clocking, flags, lanes, leaves is not None, phase)
    else:
        hardware = design.config.hardware
        words = [word for word in schedule.netlist.words if word.op in ("sample", "mu")]
        loading = Loading(last=leaves is not None, turns=Turns.of(hardware))
        lanes = _lanes(design, words, taps, mu, result.data)
        instances = _pipelined(design, schedule, clocking, flags, lanes, loading)
    return beside.instances() + instances


def abreast(
    design: Design,
    schedule: Schedule,
    clocking: Clocking,
    source: Beat,
    samples: list[Sample],
    result: Beat,
) -> list[Instance]:
    """Like `datapath`, for several samples in a row, of which only a `count` may be real."""
    beside = companions(clocking, source, result, schedule.latency, None, "pipeline")
    words = [word for word in schedule.netlist.words if word.op in ("sample", "mu")]
    width, lanes = len(result.data) // len(samples), []
    for slot, (taps, mu) in enumerate(samples):
        own = _lanes(design, words, taps, mu, part(result.data, slot * width, width))
        lanes += [lane._replace(name=f"slot{slot}_{lane.name}") for lane in own]

    def flags(name: str, stage: int) -> Signal:
        return beside.at(name, stage) if name == "valid" or name in result.sideband else None

    instances = _pipelined(design, schedule, clocking, flags, lanes, Loading(chained=True))
    return beside.instances() + instances
