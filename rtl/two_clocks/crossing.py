"""The one way from the input's clock to the output's: a FIFO with a Gray-coded pointer.

The source is never stalled, and the reader takes a sample in every clock. So nothing goes back, and
the input's side does not depend on the output's clock or reset.
"""

from typing import NamedTuple

from myhdl import always, always_comb, always_seq, concat, downrange, intbv

from ...models.design import Design
from ...models.tracking.design import Crossing
from ..module import module
from ..signals import Instance, Signal, flag, like, vector


@module
def fifo_writer(
    s_clk: Signal,
    s_rst: Signal,
    valid: Signal,
    write: Signal,
    address: Signal,
    pointer: Signal,
    *,
    hold: int,
) -> Instance:
    """The input's side of the crossing. The pointer is a Gray code, with a live flag above it.

    A reset changes many bits of the code at once. The flag is then low for long enough that the
    reader sees it, and ignores the code.
    """
    bits, last = len(pointer) - 1, hold - 1
    count, count_next, gray_next = vector(bits), vector(bits), vector(bits)
    sent, waited = like(pointer), vector(hold.bit_length())

    @always_comb
    def add() -> None:
        count_next.next = count + 1

    @always_comb
    def encode() -> None:
        gray_next.next = count_next ^ (count_next >> 1)

    @always_seq(s_clk.posedge, s_rst)
    def advance() -> None:
        if not sent[bits]:
            waited.next = waited + 1
            sent.next[bits] = waited == last
        elif valid:
            count.next = count_next
            sent.next[bits:0] = gray_next

    @always_comb
    def show() -> None:
        write.next = valid and sent[bits]
        address.next = count[bits - 1 : 0]
        pointer.next = sent

    return add, encode, advance, show


@module
def synchroniser(
    clk: Signal, rst: Signal, level: Signal, synced: Signal, *, stages: int
) -> Instance:
    """Synchroniser: a chain of flip-flops for each bit, with the first stage lowest."""
    sync_chain = vector(stages * len(level))
    top, low = len(sync_chain), len(sync_chain) - len(level)

    @always_seq(clk.posedge, rst)
    def shift() -> None:
        sync_chain.next = concat(sync_chain[low:0], level)

    @always_comb
    def show() -> None:
        synced.next = sync_chain[top:low]

    return shift, show


@module
def fifo_reader(
    clk: Signal,
    rst: Signal,
    pointer: Signal,
    read: Signal,
    address: Signal,
    arrived: Signal,
    interrupted: Signal,
    *,
    most_waiting: int,
) -> Instance:
    """The output's side of the crossing, which reads each sample as soon as it knows of it.

    It skips to the writer's place while that side is not live, and if so many samples wait that one
    could be overwritten. The count is a clock behind the flag, which may itself be a clock late.
    """
    bits = len(pointer) - 1
    written, taken, waiting = vector(bits), vector(bits), vector(bits)
    was_live, is_open, in_step, reads = flag(), flag(), flag(), flag()

    @always(clk.posedge)
    def decode() -> None:
        binary = intbv(0)[bits:]
        parity = False
        for index in downrange(bits):
            parity = parity != pointer[index]
            binary[index] = parity
        written.next = binary

    @always_comb
    def subtract() -> None:
        waiting.next = written - taken

    @always_comb
    def compare() -> None:
        in_step.next = is_open and pointer[bits] and waiting <= most_waiting

    @always_comb
    def decide() -> None:
        reads.next = in_step and waiting != 0

    @always(clk.posedge)
    def advance() -> None:
        if not in_step:
            taken.next = written
        elif reads:
            taken.next = taken + 1

    @always_seq(clk.posedge, rst)
    def notify() -> None:
        """A writer that has had no clock yet is unknown in simulation, and counts as not live"""
        if pointer[bits]:
            was_live.next = True
            is_open.next = was_live
        else:
            was_live.next = False
            is_open.next = False
        arrived.next = reads
        interrupted.next = is_open and not in_step

    @always_comb
    def show() -> None:
        read.next = reads
        address.next = taken[bits - 1 : 0]

    return decode, subtract, compare, decide, advance, notify, show


@module
def fifo_memory(
    s_clk: Signal,
    write: Signal,
    write_address: Signal,
    sample_in: Signal,
    m_clk: Signal,
    read: Signal,
    read_address: Signal,
    sample_out: Signal,
) -> Instance:
    """The samples on their way between the clocks. One is read only behind the pointer."""
    memory = [like(sample_in) for _ in range(1 << len(write_address))]

    @always(s_clk.posedge)
    def store() -> None:
        if write:
            memory[write_address].next = sample_in

    @always(m_clk.posedge)
    def fetch() -> None:
        if read:
            sample_out.next = memory[read_address]

    return store, fetch


@module
def crossing(
    s_clk: Signal,
    s_rst: Signal,
    valid: Signal,
    sample_in: Signal,
    m_clk: Signal,
    m_rst: Signal,
    sample_out: Signal,
    arrived: Signal,
    interrupted: Signal,
    *,
    size: Crossing,
) -> Instance:
    """Clock crossing: all that passes from s_clk to m_clk is in this module.

    arrived is high for one clock with each sample, and interrupted where samples may be missing.
    """
    write, read, bits = flag(), flag(), size.address_bits
    write_address, read_address = vector(bits), vector(bits)
    pointer, synced = vector(bits + 2), vector(bits + 2)
    writing, reading = (write, write_address), (read, read_address)
    most = size.most_waiting
    return [
        fifo_writer(s_clk, s_rst, valid, *writing, pointer, hold=size.hold),
        synchroniser(m_clk, m_rst, pointer, synced, stages=size.stages),
        fifo_reader(m_clk, m_rst, synced, *reading, arrived, interrupted, most_waiting=most),
        fifo_memory(s_clk, *writing, sample_in, m_clk, *reading, sample_out),
    ]


class Path(NamedTuple):
    """Registers as instance/instance/name, below the top module."""

    name: str
    source: str  # on s_clk
    destination: str  # on m_clk
    bits: int
    stages: int  # of its synchroniser, whose first is the destination's lowest bits; 0 for data
    safe_because: str


def crossings(design: Design) -> list[Path]:
    """Return every path between the two clocks, for constraints and for review."""
    config, size = design.config, Crossing.of(design.config)
    return [
        Path(
            "pointer",
            "crossing/fifo_writer/sent",
            "crossing/synchroniser/sync_chain",
            size.address_bits + 2,
            size.stages,
            "Below its top bit it is a Gray code, so one bit changes at a time. The top bit is low "
            f"for {size.hold} clocks after a reset, while the reader ignores the code.",
        ),
        Path(
            "data",
            "crossing/fifo_memory/memory",
            "crossing/fifo_memory/sample_out",
            config.hardware.lanes * config.formats.input.word,
            0,
            f"A word is read no sooner than {size.stages + 1} clocks after it was written, and "
            "never while it may be written again.",
        ),
    ]
