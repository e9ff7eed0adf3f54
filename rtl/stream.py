"""AXI4-Stream flow control around a pipeline that moves in every enabled clock."""

from myhdl import always, always_comb, always_seq, block

from .datapath import Slot
from .source import Instance, Signal, flag, named, vector


@block
def stall_on_back_pressure(valid: Signal, ready: Signal, enable: Signal) -> Instance:
    """The smaller form: `ready` reaches every register of the pipeline in the same clock."""

    @always_comb
    def stall_logic() -> None:
        """The pipeline stops while its output waits"""
        enable.next = ready | (valid ^ True)

    return stall_logic


@block
def _parked_copy(clk: Signal, enable: Signal, current: Signal, port: Signal) -> list[Instance]:
    parked = flag() if isinstance(current.val, bool) else vector(len(current))

    @always(clk.posedge)
    def park() -> None:
        if enable == 1:
            parked.next = current

    @always_comb
    def choose() -> None:
        if enable == 1:
            port.next = current
        else:
            port.next = parked

    return [park, choose]


@block
def skid_buffer(
    clk: Signal, reset: Signal, result: Slot, port: Slot, ready: Signal, enable: Signal
) -> list[Instance]:
    """`enable` comes from a register. An output that meets a stall is parked; no clock is added."""
    result_valid, port_valid = result.valid, port.valid
    stalled = flag()

    @always_seq(clk.posedge, reset)
    def stall() -> None:
        """An output that is not taken is parked, and the pipeline stops until it is"""
        stalled.next = (stalled | result_valid) & (ready ^ True)

    @always_comb
    def stall_logic() -> None:
        enable.next = stalled ^ True
        port_valid.next = stalled | result_valid

    copies = [named(_parked_copy(clk, enable, result.data, port.data), "data")]
    for name, signal in result.sideband.items():
        copies.append(named(_parked_copy(clk, enable, signal, port.sideband[name]), name))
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
def connect(source: Signal, sink: Signal) -> Instance:
    @always_comb
    def wire() -> None:
        sink.next = source

    return wire
