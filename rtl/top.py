"""From a design to a MyHDL instance of its core: the ports, the core's body, and flow control."""

from myhdl import ResetSignal

from ..models.cores import module_for
from ..models.cores.layout import Layout
from ..models.design import Design
from . import cores
from .blocks.skid_buffer import input_ready, skid_buffer, stall_control
from .callers import quick_callers
from .cores import Body, Wiring
from .datapath.lanes import Beat
from .module import Call, module, with_names
from .signals import HIGH, Bundle, Clocking, Instance, Signal, flag, like, vector


def _beat(side: Bundle) -> Beat:
    sideband = {n: s for n, s in vars(side).items() if n not in ("tdata", "tvalid", "tready")}
    return Beat(side.tvalid, side.tdata, sideband)


@module
def _top(clk: Signal, rst: Signal, s_axis: Bundle, m_axis: Bundle, *, design: Design) -> Instance:
    """The block diagram. Data flows down the page, and flow control comes last."""
    config = design.config
    body: Body = module_for(config, cores.__name__).body
    if config.hardware.interface != "axis":
        return body(design, Wiring(Clocking(clk, rst, HIGH), _beat(s_axis), _beat(m_axis)))[0]

    enable, result = flag(), m_axis
    if config.hardware.registered_ready:
        result = Bundle(**{n: like(s) for n, s in vars(m_axis).items() if n != "tready"})
    wiring = Wiring(Clocking(clk, rst, enable), _beat(s_axis), _beat(result))
    instances, accepting = body(design, wiring)
    names = {"enable": enable}  # the proofs find the inner nets by these
    if config.hardware.registered_ready:
        instances.append(skid_buffer(clk, rst, enable, result, m_axis))
        names |= {f"result_{name}": signal for name, signal in vars(result).items()}
    else:
        instances.append(stall_control(enable, m_axis.tvalid, m_axis.tready))
    instances.append(input_ready(rst, accepting, s_axis.tready))
    return with_names(instances, names)


def top(design: Design) -> Call:
    config, level = design.config, Layout(design.config).reset_level
    signals = {
        port.name: vector(port.bits) if not port.is_wire else flag()
        for port in Layout(config).ports
    }
    joined = {
        "clk": signals["clk"],
        "rst": ResetSignal(level, level, isasync=config.hardware.reset == "async_low"),
    }
    for side in "s_axis", "m_axis":
        own = {n.removeprefix(f"{side}_"): s for n, s in signals.items() if n.startswith(side)}
        joined[side] = Bundle(**own)
    return Call(_top, config.name, joined, {"design": design})


def elaborate(design: Design) -> tuple[Instance, dict[str, Signal]]:
    """Return the core and its ports, to simulate. MyHDL keeps global state, so use no threads."""
    call = top(design)
    signals = {Layout(design.config).reset if n == "rst" else n: s for n, s in call.ports.items()}
    with quick_callers():
        instance = call.elaborated()
    instance.sigdict |= signals  # MyHDL's waves then show the ports by name
    return instance, signals
