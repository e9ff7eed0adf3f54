"""The output's gain, which is a product of shifts and adds in the clocks between two pulls."""

from myhdl import always_comb, always_seq, concat, intbv

from ..module import module
from ..signals import Instance, Signal, like, part, vector


@module
def gain_digits(
    clk: Signal, rst: Signal, pull: Signal, level: Signal, busy: Signal, digit: Signal
) -> Instance:
    """Gives the faders the bits of the level after each pull, from the lowest."""
    size = len(digit)
    rounds = -(-len(level) // size)
    spare, every_round = rounds * size - len(level), (1 << rounds) - 1
    ones = (1 << spare) - 1
    digits, filled, left = vector(rounds * size), vector(rounds * size), vector(rounds)

    @always_comb
    def keep() -> None:
        filled.next = level

    @always_comb
    def widen() -> None:
        filled.next = concat(level, intbv(ones)[spare:])

    @always_seq(clk.posedge, rst)
    def shift() -> None:
        if pull:
            digits.next = filled
            left.next = every_round
        else:
            digits.next = digits >> size
            left.next = left >> 1

    @always_comb
    def show() -> None:
        busy.next = left[0]
        digit.next = digits[size:0]

    return widen if spare else keep, shift, show


@module
def fade_step(so_far: Signal, sample: Signal, digit: Signal, result: Signal) -> Instance:
    """One row of a product: adds the sample if the digit is 1, and halves the sum."""
    width = len(result)
    added, total = like(sample), vector(width + 1, signed=True)

    @always_comb
    def choose() -> None:
        if digit[0]:
            added.next = sample
        else:
            added.next = 0

    @always_comb
    def add() -> None:
        total.next = so_far + added

    @always_comb
    def halve() -> None:
        result.next = total[width + 1 : 1].signed()

    return choose, add, halve


fade_step.unread = {"total": 1}


@module
def fader(
    clk: Signal,
    rst: Signal,
    ready: Signal,
    pull: Signal,
    halt: Signal,
    audible: Signal,
    busy: Signal,
    digit: Signal,
    result: Signal,
    tdata: Signal,
) -> Instance:
    """Fader: result * (level + 1) / the length of a fade, rounded down. Full level changes no bit.

    A pull takes the port's sample, moves the last product there, and starts the next.
    """
    sample, product = like(result), like(result)
    partial = [product, *(like(result) for _ in range(len(digit)))]
    steps = [
        fade_step(partial[bit], sample, part(digit, bit, 1), partial[bit + 1], label=f"row{bit}")
        for bit in range(len(digit))
    ]
    product_next = partial.pop()
    del partial  # MyHDL would take a list of signals for a memory

    @always_seq(clk.posedge, rst)
    def multiply() -> None:
        if pull and audible:
            sample.next = result
            product.next = result
        elif pull or halt:
            sample.next = 0
            product.next = 0
        elif busy:
            product.next = product_next

    @always_seq(clk.posedge, rst)
    def deliver() -> None:
        if pull:
            tdata.next = product[len(product) : 0]
        elif ready:
            tdata.next = 0

    return steps, multiply, deliver
