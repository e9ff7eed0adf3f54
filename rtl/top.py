"""From a design to a MyHDL instance of its core: the ports, the core's body, and flow control."""

from functools import lru_cache
from importlib import import_module
from types import ModuleType, SimpleNamespace

from myhdl import ResetSignal, block

from ..models.design import Design
from ..models.errors import InputError
from ..models.passes.schedule import Schedule, schedule
from ..models.ports import ports, reset_port
from .callers import quick_callers
from .cores import Wiring
from .datapath import Slot
from .size import check_size
from .source import BlockSource, Instance, Signal, flag, like, named, vector
from .stream import output_stage


def _core(design: Design) -> ModuleType:
    return import_module(f".cores.{design.config.core_module}", __package__)


@lru_cache(maxsize=16)
def scheduled(design: Design) -> Schedule:
    """Return the datapath's schedule. A core may have a `schedule` of its own to give."""
    hardware, core = design.config.hardware, _core(design)
    check_size(design.netlist, hardware.lanes)
    if isinstance(hardware.pipeline, int):
        added = core.clocks_added(design)
        if hardware.pipeline <= added:
            raise InputError(
                f"hardware.pipeline is {hardware.pipeline}, but this {design.config.core} core "
                f"needs {added + 1} clocks or more"
            )
        hardware = hardware.model_copy(update={"pipeline": hardware.pipeline - added})
    if own := getattr(core, "schedule", None):
        plan: Schedule = own(design, hardware)
        return plan
    return schedule(design.netlist, hardware)


def latency(design: Design) -> int:
    """Clocks from the edge that takes an input to the edge that can take its output, unstalled."""
    return scheduled(design).latency + int(_core(design).clocks_added(design))


def _slot(side: SimpleNamespace) -> Slot:
    sideband = {n: s for n, s in vars(side).items() if n not in ("tdata", "tvalid", "tready")}
    return Slot(side.tvalid, side.tdata, sideband)


def _padding(design: Design) -> int:
    sample = design.config.formats.input
    one = (1 << sample.padded_word) - (1 << sample.word)
    return sum(one << lane * sample.padded_word for lane in range(design.config.hardware.lanes))


@block
def _top(
    context: tuple[Design, Slot | None],
    clk: Signal,
    s_axis: SimpleNamespace,
    m_axis: SimpleNamespace,
    rst: Signal = None,
    rst_n: Signal = None,
) -> list[Instance]:
    # MyHDL makes a port of each argument that is a signal, and of each signal that an object holds.
    design, before_skid = context
    hardware = design.config.hardware
    reset = rst_n if rst is None else rst
    port = result = _slot(m_axis)
    enable, control = None, []
    if hardware.interface == "axis":
        enable = flag()
        result = before_skid or port
        control.append(named(output_stage(clk, reset, result, port, m_axis.tready, enable)))
    if padding := _padding(design):
        ignored = BlockSource({"padding": s_axis.tdata})
        ignored.name_unused("padding", padding, "The bits that fill each sample to whole bytes")
        control.append(named(ignored.block()()))
    wiring = Wiring(clk, reset, _slot(s_axis), result, enable, getattr(s_axis, "tready", None))
    return [named(_core(design).body(design, scheduled(design), wiring)), *control]


def elaborate(design: Design) -> tuple[Instance, dict[str, Signal]]:
    """Return the core and its ports. MyHDL keeps global state, so do not use it from threads."""
    config, style = design.config, design.config.hardware.reset
    signals = {port.name: vector(port.bits) if port.bits else flag() for port in ports(config)}
    active, reset = style == "sync_high", reset_port(config)
    signals[reset] = ResetSignal(active, active, isasync=style == "async_low")
    sides = (
        SimpleNamespace(**{n.removeprefix(side): s for n, s in signals.items() if side in n})
        for side in ("s_axis_", "m_axis_")
    )
    source, port = sides
    made = {}
    if config.hardware.interface == "axis" and config.hardware.registered_ready:
        made = {name: like(signal) for name, signal in vars(port).items() if name != "tready"}
    context = design, _slot(SimpleNamespace(**made)) if made else None
    with quick_callers():
        instance = named(_top(context, signals["clk"], source, port, **{reset: signals[reset]}))
    # MyHDL's waves then show the ports by name, and the proofs can find the skid buffer's input.
    instance.sigdict |= signals | {f"result_{name}": signal for name, signal in made.items()}
    return instance, signals
