"""The samples under the kernel."""

from myhdl import always_seq, concat

from ..module import module
from ..signals import Instance, Signal


@module
def window(clk: Signal, rst: Signal, shift: Signal, sample: Signal, taps: Signal) -> Instance:
    """Window: a shift register of the last samples, with the newest lowest. Reset clears it."""
    kept = len(taps) - len(sample)

    @always_seq(clk.posedge, rst)
    def move() -> None:
        if shift:
            taps.next = concat(taps[kept:0], sample)

    @always_seq(clk.posedge, rst)
    def load() -> None:
        if shift:
            taps.next = sample

    return move if kept else load
