"""AXI4-Stream flow control around a pipeline that moves in every enabled clock."""

from myhdl import always, always_comb, always_seq, block

from .datapath import Slot
from .source import Instance, Signal, flag, like, named


@block
def stall_on_back_pressure(valid: Signal, ready: Signal, enable: Signal) -> Instance:
    """The smaller form: `ready` reaches every register of the pipeline in the same clock."""

    @always_comb
    def stall_logic() -> None:
        """The pipeline stops while its output waits"""
        enable.next = ready | (valid ^ True)

    return stall_logic


@block
def _parked_copy(clk: Signal, stalled: Signal, current: Signal, port: Signal) -> list[Instance]:
    parked = like(current)

    @always(clk.posedge)
    def park() -> None:
        if stalled == 0:
            parked.next = current

    @always_comb
    def choose() -> None:
        if stalled == 0:
            port.next = current
        else:
            port.next = parked

    return [park, choose]


@block
def skid_buffer(
    clk: Signal, reset: Signal, result: Slot, port: Slot, ready: Signal, enable: Signal
) -> list[Instance]:
    """`enable` comes from registers. An output that meets a stall is parked; no clock is added."""
    result_valid, port_valid = result.valid, port.valid
    stalled = flag()

    @always_seq(clk.posedge, reset)
    def stall() -> None:
        """An output that is not taken is parked"""
        stalled.next = (stalled | result_valid) & (ready ^ True)

    # Ending in a gate also lets ABC buffer this net, which it never does for a flip-flop's own.
    # It must not end in an inverter: for Xilinx, Yosys would copy that for every flip-flop.
    @always_comb
    def stall_logic() -> None:
        """The pipeline stops once the next output has come up behind a parked one"""
        enable.next = (stalled ^ True) | (result_valid ^ True)
        port_valid.next = stalled | result_valid

    copies = [named(_parked_copy(clk, stalled, result.data, port.data), "data")]
    for name, signal in result.sideband.items():
        copies.append(named(_parked_copy(clk, stalled, signal, port.sideband[name]), name))
    return [stall, stall_logic, *copies]


@block
def output_stage(
    clk: Signal,
    reset: Signal,
    result: Slot,
    port: Slot,
    ready: Signal,
    enable: Signal,
) -> Instance:
    """Drive `enable`. Where `result` is the port itself, there is no skid buffer between them."""
    if result is port:
        return named(stall_on_back_pressure(port.valid, ready, enable))
    return named(skid_buffer(clk, reset, result, port, ready, enable))


@block
def ready_when_enabled(enable: Signal | None, ready: Signal | None) -> list[Instance]:
    if enable is None or ready is None:
        return []

    @always_comb
    def ready_logic() -> None:
        ready.next = enable

    return [ready_logic]
