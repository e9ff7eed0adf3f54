"""The interpolator core: the datapath, and flow control where the interface has it."""

from myhdl import block

from ..models.config import Hardware
from ..models.passes.schedule import Schedule
from .datapath import Slot, datapath
from .source import Instance, Signal, flag, named, vector
from .stream import connect, output_stage


@block
def interpolator(
    context: tuple[Schedule, Hardware],
    clk: Signal,
    rst: Signal = None,
    rst_n: Signal = None,
    s_axis_tdata: Signal = None,
    s_axis_tuser: Signal = None,
    s_axis_tlast: Signal = None,
    s_axis_tvalid: Signal = None,
    s_axis_tready: Signal = None,
    m_axis_tdata: Signal = None,
    m_axis_tlast: Signal = None,
    m_axis_tvalid: Signal = None,
    m_axis_tready: Signal = None,
) -> list[Instance]:
    # MyHDL makes a port of each argument that is a signal, and of each signal that an object holds.
    plan, hardware = context
    reset = rst_n if rst is None else rst
    source = Slot(s_axis_tvalid, s_axis_tdata, {"last": s_axis_tlast} if hardware.tlast else {})
    port = result = Slot(
        m_axis_tvalid, m_axis_tdata, {"last": m_axis_tlast} if hardware.tlast else {}
    )

    enable, control = None, []
    if hardware.interface == "axis":
        enable = flag()
        if hardware.registered_ready:
            result_data = vector(len(m_axis_tdata))
            result = Slot(flag(), result_data, {name: flag() for name in port.sideband})
        control = [
            named(output_stage(clk, reset, result, port, m_axis_tready, enable)),
            named(connect(enable, s_axis_tready), "ready"),
        ]
    return [
        named(datapath(plan, hardware, clk, reset, enable, s_axis_tuser, source, result)),
        *control,
    ]
