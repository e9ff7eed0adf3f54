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


@module
def window_in_turn(
    clk: Signal,
    rst: Signal,
    moves: Signal,
    shift: Signal,
    sample: Signal,
    earlier: Signal,
    taps: Signal,
) -> Instance:
    """Window of the channel whose turn it is, with the newest sample lowest."""
    kept = len(taps) - len(sample)

    @always_seq(clk.posedge, rst)
    def move() -> None:
        if shift:
            taps.next = concat(earlier[kept:0], sample)
        elif moves:
            taps.next = earlier

    @always_seq(clk.posedge, rst)
    def load() -> None:
        if shift:
            taps.next = sample
        elif moves:
            taps.next = earlier

    return move if kept else load
