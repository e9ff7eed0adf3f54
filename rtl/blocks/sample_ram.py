"""The samples of a folded datapath in RAM, which gives one tap in each clock."""

from myhdl import always, always_comb, always_seq, concat

from ...models.binding import Ram
from ..module import module
from ..signals import Clocking, Instance, Signal, flag, like, part, vector
from .counter import counted
from .phases import phase_select


@module
def sample_place(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    taken: Signal,
    valid: Signal,
    place: Signal,
    *,
    ram: Ram,
) -> Instance:
    """Where this lane's newest sample lies: how many taps are known, the stream, and the row.

    The RAM is a ring for each stream. It is never cleared, so older taps must be made zero.
    """
    taps, moves = ram.taps, flag()
    stream, last, streams = counted(Clocking(clk, rst, enable), moves, ram.streams, "streams")
    row, known = vector(ram.row_bits), vector(taps.bit_length())
    row_now, known_now = like(row), like(known)

    @always_comb
    def add_sample() -> None:
        moves.next = taken or valid
        row_now.next = row
        known_now.next = known
        if taken:
            row_now.next = row + 1
            if known != taps:
                known_now.next = known + 1

    @always_comb
    def among_streams() -> None:
        place.next = concat(known_now, stream, row_now)

    @always_comb
    def alone() -> None:
        place.next = concat(known_now, row_now)

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        if enable and moves and last:
            row.next = row_now
            known.next = known_now

    return streams, add_sample, among_streams if streams else alone, advance


@module
def sample_ram(
    clk: Signal,
    enable: Signal,
    write: Signal,
    write_address: Signal,
    sample: Signal,
    read_place: Signal,
    age: Signal,
    tap: Signal,
    *,
    ram: Ram,
    reads_in_write: bool,
) -> Instance:
    """Sample RAM with one read port. A tap follows its age by two clocks."""
    rows, bits, top = ram.row_bits, ram.row_bits + ram.stream_bits, ram.place_bits
    memory = [like(sample) for _ in range(1 << bits)]
    row, read_address = vector(rows), vector(bits)
    word, known_s1, known_s2 = like(sample), flag(), flag()

    @always_comb
    def subtract() -> None:
        row.next = read_place[rows:0] - age

    @always(clk.posedge)
    def address_in_stream() -> None:
        if enable:
            read_address.next = concat(read_place[bits:rows], row)

    @always(clk.posedge)
    def address() -> None:
        if enable:
            read_address.next = row

    @always(clk.posedge)
    def compare() -> None:
        if enable:
            known_s1.next = age < read_place[top:bits]
            known_s2.next = known_s1

    @always(clk.posedge)
    def write_and_read() -> None:
        if enable:
            if write:
                memory[write_address].next = sample
            word.next = memory[read_address]

    @always(clk.posedge)
    def write_or_read() -> None:
        if enable and write:
            memory[write_address].next = sample
        if enable and not write:
            word.next = memory[read_address]

    @always_comb
    def mask() -> None:
        if known_s2:
            tap.next = word
        else:
            tap.next = 0

    access = write_and_read if reads_in_write else write_or_read
    return subtract, address_in_stream if ram.stream_bits else address, compare, access, mask


@module
def phased_ram(
    clk: Signal,
    enable: Signal,
    write: Signal,
    write_address: Signal,
    sample: Signal,
    read_place: Signal,
    age: Signal,
    tap: Signal,
    *,
    ram: Ram,
    reads_in_write: bool,
) -> Instance:
    """Sample RAM whose rows hold a beat from the half-bands. A tap follows its age by two clocks.

    The top bits of a place are those of mu. Their complement is the age of the window's newest tap.
    """
    rows, bits, width = ram._replace(phase_bits=0), ram.phase_bits, len(tap)
    top, low = ram.place_bits, rows.place_bits
    start, total, row = vector(bits), like(age), like(sample)
    phase_s1, phase_s2 = vector(bits), vector(bits)

    @always_comb
    def complement() -> None:
        start.next = ~read_place[top:low]

    @always_comb
    def add() -> None:
        total.next = age + start

    @always(clk.posedge)
    def beside_the_ram() -> None:
        if enable:
            phase_s1.next = total[bits:0]
            phase_s2.next = phase_s1

    ports = write_address, sample, part(read_place, 0, low), part(total, bits, ram.row_bits)
    instances = [
        sample_ram(clk, enable, write, *ports, row, ram=rows, reads_in_write=reads_in_write)
    ]
    for level in reversed(range(bits)):
        longer, row = row, vector(width << level)
        choice = part(phase_s2, level, 1), longer, row
        instances.append(phase_select(*choice, backwards=True, label=f"phase_select{level}"))

    @always_comb
    def signed_tap() -> None:
        tap.next = row.signed()

    return complement, add, beside_the_ram, instances, signed_tap
