"""Moving `tlast` from inputs to outputs where those are not one for one."""

from myhdl import always_comb, always_seq

from ..module import module
from ..signals import Instance, Signal, flag


@module
def last_of_sample(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    takes: Signal,
    tlast: Signal,
    wants: Signal,
    used: Signal,
    last: Signal,
) -> Instance:
    """Keeps a sample's tlast until that sample has no more outputs, and the mark has been used."""
    marked = flag()

    @always_seq(clk.posedge, rst)
    def mark() -> None:
        if enable:
            marked.next = (takes and tlast) or (marked and not (wants and used))

    @always_comb
    def show() -> None:
        last.next = marked and wants

    return mark, show


@module
def last_of_sum(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    tlast: Signal,
    dump: Signal,
    last: Signal,
) -> Instance:
    """Keeps an input's tlast for the output that the input belongs to."""
    marked = flag()

    @always_comb
    def show() -> None:
        last.next = tlast or marked

    @always_seq(clk.posedge, rst)
    def mark() -> None:
        if enable and valid:
            marked.next = last and not dump

    return show, mark


@module
def packet_closer(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    made: Signal,
    last: Signal,
    due: Signal,
    leaves: Signal,
) -> Instance:
    """Lets an output leave once its packet has ended (last), or another output is certain (due).

    Until then the output waits in the last register of the pipeline.
    """
    waiting = flag()

    @always_comb
    def let_go() -> None:
        leaves.next = valid and (made or waiting) and (last or due)

    @always_seq(clk.posedge, rst)
    def keep() -> None:
        if enable and valid:
            waiting.next = (made or waiting) and not (last or due)

    return let_go, keep
