"""From a design to a MyHDL instance of its core: the ports, the core's body, and flow control."""

from dataclasses import replace
from functools import partial

from myhdl import ResetSignal

from ..models.cores import core_for, module_for
from ..models.cores.layout import Layout
from ..models.design import Design
from ..models.designer.timing import frames
from . import cores, parallel
from .blocks.counter import counted, counter
from .blocks.frames import beat_release, beat_wait, frame_timer, rate_check
from .blocks.skid_buffer import input_ready, skid_buffer, stall_control
from .blocks.turns import turn_check, turn_control
from .callers import quick_callers
from .cores import Body, Wiring
from .datapath.companions import later
from .datapath.lanes import Beat
from .module import Call, module, with_names
from .parallel.keep import with_counts
from .signals import HIGH, Bundle, Clocking, Instance, Signal, flag, like, vector


def _beat(side: Bundle) -> Beat:
    sideband = {n: s for n, s in vars(side).items() if n not in ("tdata", "tvalid", "tready")}
    return Beat(side.tvalid, side.tdata, sideband)


def _core(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    """Unless the core says which channel an output belongs to, they leave in turn."""
    body: Body = module_for(design.config, cores.__name__).body
    if design.config.hardware.samples_per_clock > 1:
        body = partial(with_counts, body=module_for(design.config, parallel.__name__).body)
    result = wiring.result
    names_channels = core_for(design.config).merges_channels and design.config.hardware.turn > 1
    if "tid" not in result.sideband or names_channels:
        return body(design, wiring)
    others = {name: signal for name, signal in result.sideband.items() if name != "tid"}
    instances, accepting = body(design, replace(wiring, result=replace(result, sideband=others)))
    ports = *wiring.clocking, result.valid, result.sideband["tid"], flag()
    channels = design.config.hardware.channels
    return [*instances, counter(*ports, length=channels, label="output_turn")], accepting


def _in_turn(
    design: Design, clocking: Clocking, source: Beat, alarm: Signal
) -> tuple[Beat, list[Instance]]:
    """Return the beats that come in turn. `clocking` is enabled when one may be taken."""
    hardware = design.config.hardware
    if not hardware.is_interleaved:
        return source, []
    valid, is_first, sideband = flag(), flag(), dict(source.sideband)
    ports = source.valid, sideband["tid"], valid, is_first, alarm
    instances = [turn_check(*clocking, *ports, channels=hardware.channels)]
    for name in Layout(design.config).from_first_channel:
        sideband[name] = like(source.sideband[name])
        ends = source.sideband[name], sideband[name]
        instances.append(turn_control(clocking.clk, is_first, *ends, label=f"turn_{name}"))
    return Beat(valid, source.data, sideband), instances


def _with_ready(
    design: Design, clk: Signal, rst: Signal, s_axis: Bundle, m_axis: Bundle, out_of_turn: Signal
) -> list[Instance]:
    hardware, enable, result = design.config.hardware, flag(), m_axis
    if hardware.clocks_per_sample > 1:
        result = Bundle(**vars(m_axis) | {"tvalid": flag()})
        ports = result.tvalid, m_axis.tready, m_axis.tvalid, enable
        pace = {"clocks": hardware.clocks_per_sample, "registered": hardware.registered_ready}
        flow = partial(frame_timer, clk, rst, *ports, **pace)
    elif hardware.registered_ready:
        result = Bundle(**{n: like(s) for n, s in vars(m_axis).items() if n != "tready"})
        flow = partial(skid_buffer, clk, rst, enable, result, m_axis)
    else:
        flow = partial(stall_control, enable, m_axis.tvalid, m_axis.tready)
    taking = Clocking(clk, rst, s_axis.tready)
    source, checks = _in_turn(design, taking, _beat(s_axis), out_of_turn)
    instances, accepting = _core(design, Wiring(Clocking(clk, rst, enable), source, _beat(result)))
    instances = [*checks, *instances, flow(), input_ready(rst, accepting, s_axis.tready)]
    # The proofs find the inner nets by these names.
    names = {f"result_{n}": s for n, s in vars(result).items() if s is not vars(m_axis)[n]}
    return with_names(instances, {"enable": enable} | names)


def _in_frames(
    design: Design, free: Clocking, source: Beat, result: Beat, out_of_turn: Signal, overrun: Signal
) -> list[Instance]:
    """With no tready, a beat may come in any clock of a frame."""
    clk, rst, _ = free
    clock, enable, instances = counted(
        free, HIGH, design.config.hardware.clocks_per_sample, "clocks"
    )
    in_time, arrival, waiting, result_valid = flag(), like(clock), flag(), flag()
    instances.append(rate_check(clk, rst, clock, source.valid, in_time, arrival, overrun))
    source, checks = _in_turn(design, free, replace(source, valid=in_time), out_of_turn)
    taking, ports = free._replace(enable=source.valid), {"tdata": source.data} | source.sideband
    held, hold = later(taking, "input_hold", "The last beat.", ports, 1)
    beat = Beat(waiting, held.pop("tdata"), held)
    instances += [*checks, *hold, beat_wait(clk, rst, enable, source.valid, waiting)]

    clocking = Clocking(clk, rst, enable)
    instances += _core(design, Wiring(clocking, beat, replace(result, valid=result_valid)))[0]
    note = "When in its frame each beat came."
    came, stages = later(clocking, "arrivals", note, {"arrival": arrival}, frames(design))
    instances += [*stages, beat_release(clk, clock, came["arrival"], result_valid, result.valid)]
    return with_names(instances, {"enable": enable, "result_tvalid": result_valid})


@module
def _top(
    clk: Signal,
    rst: Signal,
    s_axis: Bundle,
    m_axis: Bundle,
    overrun: Signal,
    out_of_turn: Signal,
    *,
    design: Design,
) -> Instance:
    """The block diagram. Data flows down the page, and flow control comes last."""
    hardware, free = design.config.hardware, Clocking(clk, rst, HIGH)
    if hardware.interface == "axis":
        return _with_ready(design, clk, rst, s_axis, m_axis, out_of_turn)
    if hardware.clocks_per_sample > 1:
        return _in_frames(design, free, _beat(s_axis), _beat(m_axis), out_of_turn, overrun)
    source, checks = _in_turn(design, free, _beat(s_axis), out_of_turn)
    return checks + _core(design, Wiring(free, source, _beat(m_axis)))[0]


@module
def _top_on_two_clocks(
    s_clk: Signal,
    s_rst: Signal,
    s_axis: Bundle,
    m_clk: Signal,
    m_rst: Signal,
    m_axis: Bundle,
    locked: Signal,
    ratio: Signal,
    slipped: Signal,
    arrived: Signal,
    interrupted: Signal,
    *,
    design: Design,
) -> Instance:
    """The block diagram. Only the crossing has s_clk."""
    return module_for(design.config, cores.__name__).whole(
        design,
        Bundle(clk=s_clk, rst=s_rst, **vars(s_axis)),
        Bundle(clk=m_clk, rst=m_rst, **vars(m_axis)),
        Bundle(
            locked=locked, ratio=ratio, slipped=slipped, arrived=arrived, interrupted=interrupted
        ),
    )


def top(design: Design) -> Call:
    config, layout = design.config, Layout(design.config)
    level, is_async = layout.reset_level, config.hardware.reset == "async_low"
    resets, joined = [domain.reset for domain in layout.domains], dict[str, Signal]()
    for port in layout.ports:
        signal = flag() if port.is_wire else vector(port.bits)
        if port.name in resets:
            joined[port.name.removesuffix("_n")] = ResetSignal(level, level, isasync=is_async)
        elif port.field:
            side = port.name.removesuffix(f"_{port.field}")
            setattr(joined.setdefault(side, Bundle()), port.field, signal)
        else:
            joined[port.name] = signal
    if core_for(config).has_two_clocks:
        return Call(_top_on_two_clocks, config.name, joined, {"design": design})
    joined |= {alarm: joined.get(alarm) for alarm in ("overrun", "out_of_turn")}
    return Call(_top, config.name, joined, {"design": design})


def elaborate(design: Design) -> tuple[Instance, dict[str, Signal]]:
    """Return the core and its ports, to simulate. MyHDL keeps global state, so use no threads."""
    call = top(design)
    signals = {Layout(design.config).with_polarity(n): s for n, s in call.ports.items()}
    with quick_callers():
        instance = call.elaborated()
    instance.sigdict |= signals  # MyHDL's waves then show the ports by name
    return instance, signals
