"""A RAM from which a whole window of samples is read, anywhere, in every clock."""

from dataclasses import dataclass

from myhdl import always, always_comb, always_seq, concat

from ..module import module
from ..signals import Bundle, Clocking, Constant, Instance, Signal, flag, part, vector
from .counter import counted, gated

_WRITES_AHEAD = 2  # a sample is written two stages before its window is read


@dataclass(frozen=True)
class Ring:
    """Neighbouring samples lie in different banks, so that each bank needs one read port."""

    taps: int
    longest: int  # whole samples of delay
    channels: int = 1  # in turn, each with its own word in every row
    slots: int = 1  # the samples that are written in one clock

    @property
    def full(self) -> int:
        """The samples after which every tap is known."""
        return self.longest + self.taps + self.slots - 2

    @property
    def bank_bits(self) -> int:
        return (max(self.taps, self.slots) - 1).bit_length()

    @property
    def rows(self) -> int:
        """Room for the longest delay and a row of banks, so that no read meets a write."""
        rows = max(-(-(self.longest + _WRITES_AHEAD * self.slots) >> self.bank_bits) + 1, 2)
        return rows if self.slots == 1 else 1 << (rows - 1).bit_length()

    @property
    def row_bits(self) -> int:
        return (self.rows - 1).bit_length()


@module
def delay_clamp(
    clk: Signal,
    enable: Signal,
    delay: Signal,
    excess: Signal,
    clamped: Signal,
    *,
    shortest: int,
    longest: int,
) -> Instance:
    """Holds the delay in range, and gives its excess over the shortest delay two clocks later."""
    width, kept = len(delay), len(excess)
    SHORTEST = Constant("SHORTEST", shortest, width, "taps/2 - 1 samples, as a code of the port")
    LONGEST = Constant("LONGEST", longest, width, "delay.max, likewise")
    SPAN = Constant("SPAN", longest - shortest, kept, "LONGEST - SHORTEST")
    delay_s1, too_short = vector(width), flag()

    @always_comb
    def compare() -> None:
        too_short.next = delay_s1 < SHORTEST

    @always(clk.posedge)
    def clamp() -> None:
        if enable:
            delay_s1.next = delay
            clamped.next = True
            if delay_s1 > LONGEST:
                excess.next = SPAN
            elif too_short:
                excess.next = 0
            else:
                excess.next = delay_s1[kept:0] - SHORTEST[kept:0]
                clamped.next = False

    @always(clk.posedge)
    def clamp_from_zero() -> None:
        if enable:
            delay_s1.next = delay
            if delay_s1 > LONGEST:
                excess.next = SPAN
                clamped.next = True
            else:
                excess.next = delay_s1[kept:0]
                clamped.next = False

    return (compare, clamp) if shortest else clamp_from_zero


@module
def ring_head(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    head: Signal,
    filled: Signal,
    *,
    ring: Ring,
) -> Instance:
    """Where the next sample is written, as a row above a bank, and how many came since reset."""
    rows, full = ring.rows, ring.full
    LAST_ADDRESS = Constant(
        "LAST_ADDRESS", (rows << ring.bank_bits) - 1, len(head), f"of {rows} rows"
    )
    FULL = Constant("FULL", full, full.bit_length(), "samples, after which every tap is known")

    @always_seq(clk.posedge, rst)
    def count() -> None:
        if enable and valid:
            if head == LAST_ADDRESS:
                head.next = 0
            else:
                head.next = head + 1
            if filled != FULL:
                filled.next = filled + 1

    return count


@module
def ram_control(
    clk: Signal,
    enable: Signal,
    age: Signal,
    head: Signal,
    filled: Signal,
    older: Signal,
    row: Signal,
    row_before: Signal,
    bank: Signal,
    *,
    ring: Ring,
) -> Instance:
    """RAM control: where the window of a given age lies.

    An address is a row above a bank. older follows after one clock: the number of samples since
    reset that lie before the window's newest tap. That tap's row and bank follow after two.
    """
    top, bank_bits, row_bits = len(head), ring.bank_bits, ring.row_bits
    rows = ring.rows
    ROWS = Constant("ROWS", rows, row_bits, f"{rows}, which wraps as a row does")
    LAST_ROW = Constant("LAST_ROW", rows - 1, row_bits, "ROWS - 1")
    newest = vector(top + 1, signed=True)

    @always(clk.posedge)
    def subtract() -> None:
        if enable:
            newest.next = concat(False, head).signed() - concat(False, age).signed()
            older.next = concat(False, filled).signed() - concat(False, age).signed()

    @always(clk.posedge)
    def wrap() -> None:
        """A negative address goes round the ring"""
        if enable:
            bank.next = newest[bank_bits:0]
            if newest[top]:
                row.next = newest[top:bank_bits] + ROWS
            else:
                row.next = newest[top:bank_bits]
            if newest[top] or newest[top:bank_bits] == 0:
                row_before.next = newest[top:bank_bits] + LAST_ROW
            else:
                row_before.next = newest[top:bank_bits] - 1

    return subtract, wrap


@module
def ram_bank(
    clk: Signal,
    enable: Signal,
    number: Signal,
    write: Signal,
    head: Signal,
    sample: Signal,
    read: Signal,
    row: Signal,
    row_before: Signal,
    newest: Signal,
    write_channel: Signal,
    read_channel: Signal,
    word: Signal,
    *,
    rows: int,
) -> Instance:
    """One bank of RAM. Banks up to the newest tap's read its row, and the others the row before."""
    top, bank_bits = len(head), len(number)
    channel_bits = 0 if write_channel is None else len(write_channel)
    memory = [vector(len(sample)) for _ in range(rows << channel_bits)]
    write_row, read_row = vector(len(row)), vector(len(row))
    write_address, read_address = vector(len(row) + channel_bits), vector(len(row) + channel_bits)
    if not channel_bits:
        write_address, read_address = write_row, read_row
    writes, reads = flag(), flag()

    @always_comb
    def decode() -> None:
        writes.next = enable and write and head[bank_bits:0] == number
        reads.next = enable and read
        write_row.next = head[top:bank_bits]

    @always_comb
    def choose_row() -> None:
        if newest < number:
            read_row.next = row_before
        else:
            read_row.next = row

    @always_comb
    def choose_channel() -> None:
        write_address.next = concat(write_row, write_channel)
        read_address.next = concat(read_row, read_channel)

    @always(clk.posedge)
    def ram() -> None:
        if writes:
            memory[write_address].next = sample
        if reads:
            word.next = memory[read_address]

    return decode, choose_row, [choose_channel] * bool(channel_bits), ram


@module
def rotator(turn: Signal, words: Signal, turned: Signal, *, level: int, banks: int) -> Instance:
    """One level of the barrel shifter that brings the newest tap to the lowest word."""
    total = len(words)
    cut = total // banks << level

    @always_comb
    def rotate() -> None:
        if turn[0]:
            turned.next = concat(words[cut:0], words[total:cut])
        else:
            turned.next = words

    return rotate


@module
def tap_mask(
    clk: Signal, enable: Signal, age: Signal, older: Signal, word: Signal, tap: Signal
) -> Instance:
    """The RAM is never cleared, so a tap from before reset is made zero here."""
    known_s1, known_s2 = flag(), flag()

    @always(clk.posedge)
    def compare() -> None:
        if enable:
            known_s1.next = older >= age
            known_s2.next = known_s1

    @always_comb
    def mask() -> None:
        if known_s2:
            tap.next = word
        else:
            tap.next = 0

    return compare, mask


@module
def ring_reader(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    head: Signal,
    filled: Signal,
    age: Signal,
    banks_in: Bundle,
    written: Signal,
    taps: Signal,
    *,
    ring: Ring,
) -> Instance:
    """The RAM of a ring buffer, which gives the window that ends age samples before head.

    The taps follow after three clocks, with the newest lowest. Each bank has its own write port,
    unless there is only one for all.
    """
    word, bank_bits, row_bits = len(taps) // ring.taps, ring.bank_bits, ring.row_bits
    banks, count_bits = 1 << bank_bits, ring.full.bit_length() + 1
    older = vector(count_bits, signed=True)
    place = row, row_before, bank = vector(row_bits), vector(row_bits), vector(bank_bits)
    valid_s1, valid_s2, bank_s3, words = flag(), flag(), vector(bank_bits), vector(banks * word)

    @always_seq(clk.posedge, rst)
    def flags() -> None:
        if enable:
            valid_s1.next = valid
            valid_s2.next = valid_s1

    @always(clk.posedge)
    def beside_the_ram() -> None:
        if enable:
            bank_s3.next = bank

    turns = counted(Clocking(clk, rst, enable), valid_s2, ring.channels, "read_channel")
    control = ram_control(clk, enable, age, head, filled, older, *place, ring=ring)
    instances, writes = [flags, beside_the_ram, *turns.instances, control], vars(banks_in)
    for n in range(banks):
        number = Constant(f"NUMBER{n}", n, bank_bits, "")
        write = (
            writes.get(f"{name}{n}", writes.get(name)) for name in ("write", "address", "sample")
        )
        ports = number, *write, valid_s2, row, row_before, bank, written, turns.count
        own = part(words, n * word, word)
        instances.append(ram_bank(clk, enable, *ports, own, rows=ring.rows, label=f"bank{n}"))
    for level in range(bank_bits):
        unturned, words = words, vector(len(words))
        turn = part(bank_s3, level, 1), unturned, words
        instances.append(rotator(*turn, level=level, banks=banks, label=f"level{level}"))
    for n in range(ring.taps):
        number = Constant(f"AGE{n}", n, count_bits, "", signed=True)
        masked = number, older, part(words, -n % banks * word, word), part(taps, n * word, word)
        instances.append(tap_mask(clk, enable, *masked, label=f"tap{n}"))
    return instances


@module
def ring_buffer(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    sample: Signal,
    age: Signal,
    taps: Signal,
    *,
    ring: Ring,
) -> Instance:
    """Ring buffer: stores a sample, and gives the window that ends age samples before it.

    The taps follow after three clocks, with the newest lowest.
    """
    clocking = Clocking(clk, rst, enable)
    head, filled = vector(ring.row_bits + ring.bank_bits), vector(ring.full.bit_length())
    written, last, writing = counted(clocking, valid, ring.channels, "write_channel")
    turn_ends, gate = gated(valid, last, "turn_ends")
    ports = (
        valid,
        head,
        filled,
        age,
        Bundle(write=valid, address=head, sample=sample),
        written,
        taps,
    )
    counters = ring_head(*clocking, turn_ends, head, filled, ring=ring)
    return writing, gate, counters, ring_reader(*clocking, *ports, ring=ring)
