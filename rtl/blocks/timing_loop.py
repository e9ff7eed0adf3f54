"""The controller of a symbol timing loop."""

from myhdl import always_comb, always_seq

from ..module import module
from ..signals import HIGH, LOW, Instance, Signal, flag, like, vector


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
) -> Instance:
    """NCO: counts samples down to the next symbol, and to the midpoint on the way there.

    Each has a whole wait and a fraction, which gives mu. A symbol takes the sample if the midpoint
    wants it too.
    """
    # With room for the longest wait, the midpoint's count cannot come round within a symbol.
    whole, mu_low, width = ((longest >> fraction) + 1).bit_length(), fraction - len(mu), len(period)
    total = whole + fraction
    symbol_wait, wait_next, middle_wait = vector(whole, reset_to=1), vector(whole), vector(whole)
    symbol_phase, middle_mu = vector(fraction), vector(len(mu))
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
            symbol_wait.next = wait_next
            if on_symbol:
                symbol_phase.next = to_symbol[fraction:0]
                middle_wait.next = to_middle[total:fraction]
                middle_mu.next = to_middle[fraction:mu_low]
            else:
                middle_wait.next = middle_wait - 1

    return strobes, times, [drop] * bool(mu_low), choose, count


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
) -> Instance:
    """Keeps each midpoint for the symbol that follows it.

    It is zero if two symbols left no sample between them.
    """

    @always_comb
    def select_symbols() -> None:
        symbol_valid.next = valid and is_symbol

    @always_seq(clk.posedge, rst)
    def hold() -> None:
        if enable and valid:
            if is_symbol:
                midpoint.next = 0
                has_middle.next = 0
            elif is_middle:
                midpoint.next = interpolant
                has_middle.next = 1

    return select_symbols, hold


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
