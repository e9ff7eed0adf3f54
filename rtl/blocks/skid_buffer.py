"""AXI4-Stream flow control around a pipeline that moves in every enabled clock."""

from myhdl import Signal as MyhdlSignal
from myhdl import always, always_comb, always_seq, block

from ..module import inline, module
from ..signals import Bundle, Instance, Signal, flag, like

_WIDEST_ON_A_FLIP_FLOP = 48  # bits


@block
def _parked_copy(clk: Signal, stalled: Signal, current: Signal, port: Signal) -> Instance:
    parked = like(current)

    @always(clk.posedge)
    def park() -> None:
        if not stalled:
            parked.next = current

    @always_comb
    def choose() -> None:
        if stalled:
            port.next = parked
        else:
            port.next = current

    return park, choose


@module
def skid_buffer(
    clk: Signal, rst: Signal, enable: Signal, result: Bundle, m_axis: Bundle
) -> Instance:
    """Skid buffer: parks the output that meets a stall, so that enable comes from registers.

    It adds no clock of latency. The pipeline stops only when its next output comes up.
    """
    stalled, flowing, idle = flag(), MyhdlSignal(True), flag()

    @always_seq(clk.posedge, rst)
    def stall() -> None:
        stalled.next = (stalled or result.tvalid) and not m_axis.tready

    # Ending in a gate also lets ABC buffer `enable`, which it never does for a flip-flop's net.
    # It must not end in an inverter: for Xilinx, Yosys would copy that for every flip-flop.
    @always_comb
    def handshake() -> None:
        enable.next = not stalled or not result.tvalid
        m_axis.tvalid.next = stalled or result.tvalid

    @always_seq(clk.posedge, rst)
    def flow() -> None:
        flowing.next = m_axis.tready or not (stalled or result.tvalid)

    @always_comb
    def choose() -> None:
        """The many multiplexers have their own flag, and a gate, so that synthesis buffers them"""
        idle.next = not (flowing and result.tvalid)

    is_wide = len(result.tdata) > _WIDEST_ON_A_FLIP_FLOP
    instances, holds = [stall, handshake, *[flow, choose] * is_wide], idle if is_wide else stalled
    for name, signal in vars(result).items():
        if name != "tvalid":
            instances.append(inline(_parked_copy(clk, holds, signal, vars(m_axis)[name]), name))
    return instances


@module
def stall_control(enable: Signal, valid: Signal, ready: Signal) -> Instance:
    """Back-pressure: the whole pipeline stops in the same clock in which its output waits."""

    @always_comb
    def stall() -> None:
        enable.next = ready or not valid

    return stall


@module
def input_ready(rst: Signal, accepting: Signal, ready: Signal) -> Instance:
    """Ready is low in reset, so that a source which leaves its own reset first loses nothing."""

    @always_comb
    def reset_high() -> None:
        ready.next = accepting and not rst

    @always_comb
    def reset_low() -> None:
        ready.next = accepting and rst

    return reset_high if rst.active else reset_low
