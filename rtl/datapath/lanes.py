"""The pipelined datapath of a schedule: a module for μ, and one lane module used many times."""

from dataclasses import dataclass, field

from ...models.design import Design
from ...models.designer import graph_for
from ...models.fixed.formats import Format
from ...models.passes.schedule import Schedule
from ..signals import Clocking, Instance, Signal, part, vector
from . import commentary
from .assembly import Assembly
from .bits import Bits, Wire
from .companions import Companions
from .stages import Loading, Naming, Stages

_LANE = """\
Datapath: the Farrow filter for one real signal, with its output in stage {latency}.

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
    channels = [f"ch{n}" for n in range(hardware.channels)] if hardware.channels > 1 else [""]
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


def drive_result(source: Assembly, port: str, wire: Wire, width: int) -> None:
    """Put a word on an output port, extended to that port's width."""
    sign = Bits.of(wire, 1 - wire.width) if wire.signed else Bits.of(wire, -wire.width)
    bits = Bits.joined([*[sign] * (width - wire.width), Bits.of(wire)])
    source.logic(port, "", [f"{port}.next = {bits}"])
    source.port(port, is_output=True)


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
) -> list[Instance]:
    """`result` follows `source` by the schedule's latency in enabled clocks, from registers.

    With integrators, `taken` marks every sample, and `source.valid` the last before each dump.
    """
    netlist, latency, names = schedule.netlist, schedule.latency, lane_names(design)
    graph = graph_for(design.config, design.kernel, design.structure)
    formats = design.config.formats
    output = f"y = {graph.output.name}, rounded ({formats.rounding}) and made to {formats.overflow}"
    plan = Naming(schedule, commentary.formulas(graph) | {"y": output})

    shared = Stages(plan, "fraction", _MU, Loading())
    shared.write([word for word in netlist.words if word not in netlist.signals])
    lane = Stages(plan, "datapath", _LANE.format(latency=latency), Loading(last=leaves is not None))
    lane.write([word for word in netlist.words if word in netlist.signals], shared)
    width = netlist.output.format.padded_word
    drive_result(lane, "result", lane.result(netlist.output), width)

    beside = companions(clocking, source, result, latency, leaves, "pipeline")
    if taken is not None:
        beside.add("taken", taken, reset=True)
    ports = clocking._asdict() | {port: beside.at(*flag) for port, flag in lane.flags.items()}
    ports |= {port: vector(wire.width, wire.signed) for port, wire in lane.borrowed.items()}
    ports |= dict.fromkeys(shared.inputs, mu)
    instances = beside.instances()
    if lane.borrowed.keys() - shared.inputs.keys():
        instances.append(shared.module().joined(ports))

    taps = source.data if isinstance(source.data, list) else [source.data]
    each, stride = lane.module(), len(taps[0]) // len(names)
    for index, name in enumerate(names):
        for port, word in lane.inputs.items():
            form = word.format
            ports[port] = part(taps[word.constant], index * stride, form.word, form.signed)
        ports["result"] = part(result.data, index * width, width)
        instances.append(each.joined(ports, name))
    return instances
