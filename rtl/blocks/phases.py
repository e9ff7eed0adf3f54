"""Choosing among the samples that half-band stages have put between the inputs."""

from myhdl import always_comb

from ..module import module
from ..signals import Instance, Signal


@module
def phase_select(choice: Signal, line: Signal, taps: Signal, *, backwards: bool) -> Instance:
    """One of the top bits of mu moves the Farrow stage's window along the faster samples."""
    total, kept = len(line), len(taps)
    moved, older = total - kept, int(backwards)

    @always_comb
    def choose() -> None:
        if choice == older:
            taps.next = line[total:moved]
        else:
            taps.next = line[kept:0]

    return choose
