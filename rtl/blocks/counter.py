"""Counting clocks, lanes and channels."""

from typing import NamedTuple

from myhdl import Signal as MyhdlSignal
from myhdl import always_comb, always_seq

from ..module import module
from ..signals import HIGH, Clocking, Instance, Signal, flag, vector


@module
def counter(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    move: Signal,
    count: Signal,
    last: Signal,
    *,
    length: int,
    first: int = 0,
) -> Instance:
    """Counts round and round. last is high at the highest count."""
    value, at_end = vector(len(count), reset_to=first), MyhdlSignal(first == length - 1)
    before_last = max(length - 2, 0)

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        if enable and move:
            at_end.next = value == before_last
            if at_end:
                value.next = 0
            else:
                value.next = value + 1

    @always_comb
    def show() -> None:
        count.next = value
        last.next = at_end

    return advance, show


class Count(NamedTuple):
    count: Signal  # None where the length is 1
    last: Signal
    instances: list[Instance]


def counted(
    clocking: Clocking,
    move: Signal,
    length: int,
    label: str,
    from_last: bool = False,
    bits: int = 0,
) -> Count:
    if length == 1:
        return Count(None, HIGH, [])
    count, last, first = vector(bits or (length - 1).bit_length()), flag(), (length - 1) * from_last
    made = counter(*clocking, move, count, last, length=length, first=first, label=label)
    return Count(count, last, [made])


@module
def both(first: Signal, second: Signal, result: Signal) -> Instance:
    """High while both inputs are."""

    @always_comb
    def gate() -> None:
        result.next = first and second

    return gate


def gated(signal: Signal, gate: Signal, label: str) -> tuple[Signal, list[Instance]]:
    """Return a flag that is high while both are, and whatever makes it."""
    if gate is HIGH or signal is HIGH:
        return (signal if gate is HIGH else gate), []
    result = flag()
    return result, [both(signal, gate, result, label=label)]


def once_a_turn(clocking: Clocking, move: Signal, channels: int) -> tuple[Clocking, list[Instance]]:
    """Return a clocking that is enabled only in the last channel's turn, and whatever makes it."""
    _, last, instances = counted(clocking, move, channels, "channel")
    enable, gate = gated(clocking.enable, last, "turn_ends")
    return clocking._replace(enable=enable), instances + gate
