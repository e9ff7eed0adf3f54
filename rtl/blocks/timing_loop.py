"""The controller of a symbol timing loop."""

from myhdl import always, always_comb, always_seq, concat, intbv

from ..module import module
from ..signals import HIGH, LOW, Clocking, Constant, Instance, Signal, flag, like, vector
from .counter import counted
from .turns import Turns

_ONE_CHANNEL = Turns()


@module
def symbol_nco(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    period: Signal,
    on_symbol: Signal,
    on_middle: Signal,
    symbol_next: Signal,
    mu: Signal,
    *,
    fraction: int,
    longest: int,
    turns: Turns = _ONE_CHANNEL,
) -> Instance:
    """NCO: counts samples down to the next symbol, and to the midpoint on the way there.

    Each has a whole wait and a fraction, which gives mu. A symbol takes the sample if the midpoint
    wants it too.
    """
    # With room for the longest wait, the midpoint's count cannot come round within a symbol.
    whole, mu_low, width = ((longest >> fraction) + 1).bit_length(), fraction - len(mu), len(period)
    total = whole + fraction
    symbol_wait_last, wait_next, middle_wait_last = (
        vector(whole, reset_to=1),
        vector(whole),
        vector(whole),
    )
    symbol_phase_last, middle_mu_last = vector(fraction), vector(len(mu))
    (symbol_wait, middle_wait, symbol_phase, middle_mu), lines = turns.states(
        Clocking(clk, rst, enable),
        valid,
        symbol_waits=symbol_wait_last,
        middle_waits=middle_wait_last,
        symbol_phases=symbol_phase_last,
        middle_mus=middle_mu_last,
    )
    to_symbol, to_middle, unused_below_mu = vector(total), vector(total), vector(max(mu_low, 1))

    @always_comb
    def strobes() -> None:
        """A wait counts the sample that it ends on"""
        on_symbol.next = symbol_wait == 1
        on_middle.next = middle_wait == 1
        symbol_next.next = wait_next == 1

    @always_comb
    def times() -> None:
        """The time from this sample to the next symbol, and to the midpoint"""
        to_symbol.next = period + symbol_phase
        to_middle.next = period[width:1] + symbol_phase

    @always_comb
    def drop() -> None:
        unused_below_mu.next = to_middle[mu_low:0]

    @always_comb
    def choose() -> None:
        if on_symbol:
            wait_next.next = to_symbol[total:fraction]
            mu.next = symbol_phase[fraction:mu_low]
        else:
            wait_next.next = symbol_wait - 1
            mu.next = middle_mu

    @always_seq(clk.posedge, rst)
    def count() -> None:
        if enable and valid:
            symbol_wait_last.next = wait_next
            if on_symbol:
                symbol_phase_last.next = to_symbol[fraction:0]
                middle_wait_last.next = to_middle[total:fraction]
                middle_mu_last.next = to_middle[fraction:mu_low]
            else:
                symbol_phase_last.next = symbol_phase
                middle_wait_last.next = middle_wait - 1
                middle_mu_last.next = middle_mu

    return strobes, times, [drop] * bool(mu_low), choose, count, lines


@module
def midpoint_hold(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    is_symbol: Signal,
    is_middle: Signal,
    interpolant: Signal,
    symbol_valid: Signal,
    midpoint: Signal,
    has_middle: Signal,
    *,
    turns: Turns = _ONE_CHANNEL,
) -> Instance:
    """Keeps each midpoint for the symbol that follows it.

    It is zero if two symbols left no sample between them.
    """
    point_last, known_last = like(midpoint), like(has_middle)
    clocking = Clocking(clk, rst, enable)
    (point, known), lines = turns.states(clocking, valid, points=point_last, marks=known_last)

    @always_comb
    def select_symbols() -> None:
        symbol_valid.next = valid and is_symbol
        midpoint.next = point
        has_middle.next = known

    @always_seq(clk.posedge, rst)
    def hold() -> None:
        if enable and valid:
            if is_symbol:
                point_last.next = 0
                known_last.next = 0
            elif is_middle:
                point_last.next = interpolant
                known_last.next = 1
            else:
                point_last.next = point
                known_last.next = known

    return select_symbols, hold, lines


@module
def queue_place(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    pop: Signal,
    push: Signal,
    pushed: Signal,
    ahead_free: Signal,
    behind_free: Signal,
    behind: Signal,
    free: Signal,
    period: Signal,
    *,
    nominal: int,
) -> Instance:
    """One place of the queue. Free places are at the back, and all take a period that is pushed."""
    held = vector(len(period), reset_to=nominal)

    @always_seq(clk.posedge, rst)
    def move() -> None:
        """After reset it holds the nominal period"""
        if enable:
            if pop or (push and free):
                if behind_free:
                    held.next = pushed
                else:
                    held.next = behind
            if pop and not push:
                free.next = behind_free
            elif push and not pop:
                free.next = ahead_free

    @always_comb
    def show() -> None:
        period.next = held

    return move, show


@module
def period_queue(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    on_symbol: Signal,
    push: Signal,
    pushed: Signal,
    front: Signal,
    *,
    places: int,
    nominal: int,
) -> Instance:
    """A FIFO that makes the loop's delay a fixed number of symbols, whatever the gaps and stalls.

    Each symbol takes the period at the front. Its own joins the back some clocks later.
    """
    pop = flag()

    @always_comb
    def take() -> None:
        pop.next = valid and on_symbol

    periods = (front, *(like(front) for _ in range(places - 1)), pushed)
    frees = (LOW, *(flag() for _ in range(places)), HIGH)
    instances = [take]
    for n in range(places):
        ports = pop, push, pushed, frees[n], frees[n + 2], periods[n + 1], frees[n + 1], periods[n]
        instances.append(queue_place(clk, rst, enable, *ports, nominal=nominal, label=f"place{n}"))
    return instances


@module
def period_ram(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    on_symbol: Signal,
    slot: Signal,
    push: Signal,
    push_channel: Signal,
    push_slot: Signal,
    pushed: Signal,
    front: Signal,
    *,
    places: int,
    nominal: int,
    turns: Turns,
) -> Instance:
    """A FIFO of periods for each channel, which makes its loop's delay a fixed number of symbols.

    A symbol takes the period in its slot, and some clocks later puts its own there. The RAM is read
    in every clock, for the channel that is next.
    """
    bits, last_slot, clocking = len(slot), places - 1, Clocking(clk, rst, enable)
    channel, last, channels = counted(clocking, valid, turns.streams, "channels")
    NOMINAL = Constant("NOMINAL", nominal, len(front), "the period until a slot has been filled")
    memory = [like(front) for _ in range(turns.streams << bits)]
    state_last, fetched, following = vector(bits + 1), like(front), like(channel)
    read_address, write_address = vector(len(channel) + bits), vector(len(channel) + bits)
    upcoming, far = turns.delayed(clocking, valid, state_last, "slots", turns.streams - 2)
    state, near = turns.delayed(clocking, valid, upcoming, "next_slot", 1)

    @always_seq(clk.posedge, rst)
    def count() -> None:
        """A channel's state is its slot, below a bit that is set once all have been used"""
        if enable and valid:
            if not on_symbol:
                state_last.next = state
            elif slot == last_slot:
                state_last.next = concat(True, intbv(0)[bits:])
            else:
                state_last.next = state + 1

    @always_comb
    def show() -> None:
        slot.next = state[bits:0]
        write_address.next = concat(push_channel, push_slot)

    @always_comb
    def look_ahead() -> None:
        if last:
            following.next = 0
        else:
            following.next = channel + 1

    @always_comb
    def choose_address() -> None:
        if valid:
            read_address.next = concat(following, upcoming[bits:0])
        else:
            read_address.next = concat(channel, slot)

    @always(clk.posedge)
    def ram() -> None:
        if enable:
            if push:
                memory[write_address].next = pushed
            fetched.next = memory[read_address]

    @always_comb
    def choose() -> None:
        if state[bits]:
            front.next = fetched
        else:
            front.next = NOMINAL

    return channels, far, near, count, show, look_ahead, choose_address, ram, choose
