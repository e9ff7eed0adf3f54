"""The samples that wait between the crossing and the datapath, and the place of each output."""

from myhdl import always, always_comb, always_seq, concat, intbv

from ...models.tracking.design import Tracker
from ..module import module
from ..signals import Instance, Signal, flag, like, vector


@module
def position(
    clk: Signal,
    rst: Signal,
    restart: Signal,
    advance: Signal,
    step: Signal,
    written: Signal,
    wanted: Signal,
    phase: Signal,
) -> Instance:
    """NCO: the next output's place, as a count of the samples up to its window, and a phase."""
    bits = len(phase)
    top = bits + len(wanted)
    place = vector(top)

    @always_seq(clk.posedge, rst)
    def move() -> None:
        if restart:
            place.next = concat(written, intbv(0)[bits:])
        elif advance:
            place.next = place + step

    @always_comb
    def show() -> None:
        wanted.next = place[top:bits]
        phase.next = place[bits:0]

    return move, show


@module
def ring(
    clk: Signal,
    rst: Signal,
    arrived: Signal,
    interrupted: Signal,
    sample_in: Signal,
    restart: Signal,
    tick: Signal,
    wanted: Signal,
    written: Signal,
    fill: Signal,
    closed: Signal,
    takes_sample: Signal,
    sample_out: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """Ring of samples. In each frame the datapath takes one, until it has all that are wanted.

    Once the ring is full or has missed a sample, it takes no more until a restart. So what it holds
    is always an unbroken run, on which the output can fade.
    """
    bits, full = tracker.ring_bits, tracker.target + tracker.most_lead
    memory = [like(sample_in) for _ in range(1 << bits)]
    count, taken, level = like(written), like(written), like(fill)
    was_closed, is_closed, writes, reads = flag(), flag(), flag(), flag()

    @always_comb
    def subtract() -> None:
        level.next = count - wanted
        reads.next = tick and taken != wanted

    @always_comb
    def compare() -> None:
        is_closed.next = was_closed or level == full

    @always_comb
    def admit() -> None:
        writes.next = arrived and (restart or not is_closed)

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        was_closed.next = interrupted or (is_closed and not restart)
        if writes:
            count.next = count + 1
        if restart:
            taken.next = count
        elif reads:
            taken.next = taken + 1

    @always(clk.posedge)
    def write_and_read() -> None:
        if writes:
            memory[count[bits:0]].next = sample_in
        sample_out.next = memory[taken[bits:0]]

    @always_comb
    def show() -> None:
        written.next = count
        fill.next = level
        closed.next = is_closed
        takes_sample.next = reads

    return subtract, compare, admit, advance, write_and_read, show
