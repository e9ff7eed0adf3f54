"""Channels in turn: checking whose turn it is, and keeping each one's state until its next."""

from typing import NamedTuple, Self

from myhdl import always, always_comb, always_seq, concat

from ...models.config import Hardware, Target
from ..module import module
from ..signals import Clocking, Instance, Signal, flag, is_signed, like, vector
from .counter import counter

# The longest line that stays a shift register. Xilinx has 32 places in one LUT.
_LONGEST_SHIFT: dict[Target, int] = {"asic": 32, "xilinx": 33}
_LONGEST_IN_FLIP_FLOPS = 5


@module
def turn_check(
    clk: Signal,
    rst: Signal,
    ready: Signal,
    valid: Signal,
    tid: Signal,
    in_turn: Signal,
    is_first: Signal,
    out_of_turn: Signal,
    *,
    channels: int,
) -> Instance:
    """Passes a beat only if its tid is the channel whose turn it is. So channels never swap."""
    expected, is_awaited, unused_last = vector(len(tid)), flag(), flag()

    @always_comb
    def compare() -> None:
        is_awaited.next = valid and tid == expected
        is_first.next = expected == 0

    @always_comb
    def show() -> None:
        in_turn.next = is_awaited

    @always_seq(clk.posedge, rst)
    def alarm() -> None:
        if ready and valid and not is_awaited:
            out_of_turn.next = True

    turn = counter(
        clk, rst, ready, is_awaited, expected, unused_last, length=channels, label="turn"
    )
    return compare, show, alarm, turn


@module
def turn_control(clk: Signal, is_first: Signal, given: Signal, control: Signal) -> Instance:
    """Channel 0's value serves the whole turn."""
    held = like(given)

    @always(clk.posedge)
    def hold() -> None:
        if is_first:
            held.next = given

    @always_comb
    def choose() -> None:
        if is_first:
            control.next = given
        else:
            control.next = held

    return hold, choose


@module
def delay_line(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    move: Signal,
    value: Signal,
    delayed: Signal,
    *,
    depth: int,
    in_ram: bool,
    initial: int = 0,
) -> Instance:
    """Gives back each value some moves later, and the value at reset until then.

    Only a counter and the output are reset, so the line needs no clearing pass.
    """
    word, places, is_signed_word = len(value), max((depth - 1).bit_length(), 1), is_signed(value)
    place, following, last, known = vector(places), vector(places), flag(), flag()
    outlet, fetched = vector(word, is_signed_word, initial), like(value)
    top, kept = word * (depth - 1), word * (depth - 2)
    chain = vector(max(top, 1))
    memory = [like(value) for _ in range(depth * in_ram)]

    @always_seq(clk.posedge, rst)
    def fill() -> None:
        if enable and move and last:
            known.next = True

    @always(clk.posedge)
    def shift() -> None:
        if enable and move:
            chain.next = concat(chain[kept:0], value)

    @always(clk.posedge)
    def load() -> None:
        if enable and move:
            chain.next = value[word:0]

    @always_comb
    def end_signed() -> None:
        fetched.next = chain[top:kept].signed()

    @always_comb
    def end() -> None:
        fetched.next = chain[top:kept]

    @always_seq(clk.posedge, rst)
    def leave() -> None:
        if enable and move and (known or last):
            outlet.next = fetched

    @always_seq(clk.posedge, rst)
    def one_place() -> None:
        if enable and move:
            outlet.next = value

    @always_comb
    def show() -> None:
        delayed.next = outlet

    @always_comb
    def look_ahead() -> None:
        if last:
            following.next = 0
        else:
            following.next = place + 1

    @always(clk.posedge)
    def ram() -> None:
        if enable and move:
            memory[place].next = value
            fetched.next = memory[following]

    reset_code = initial % (1 << word)

    @always_comb
    def mask() -> None:
        if known:
            delayed.next = fetched
        else:
            delayed.next = reset_code

    if depth == 1:
        return one_place, show
    moves = counter(clk, rst, enable, move, place, last, length=depth, label="moves")
    if in_ram:
        return moves, fill, look_ahead, ram, mask
    return moves, fill, shift if kept else load, end_signed if is_signed_word else end, leave, show


class Turns(NamedTuple):
    """How many streams take turns in some logic. Each of its state registers then feeds a line."""

    streams: int = 1
    target: Target = "asic"

    @classmethod
    def of(cls, hardware: Hardware) -> Self:
        return cls(hardware.turn, hardware.target)

    def line(self, depth: int) -> dict[str, int]:
        """Return the parameters of a `delay_line`."""
        longest = _LONGEST_SHIFT.get(self.target, _LONGEST_IN_FLIP_FLOPS)
        return {"depth": depth, "in_ram": depth > longest}

    def delayed(
        self, clocking: Clocking, move: Signal, value: Signal, label: str, depth: int = -1
    ) -> tuple[Signal, list[Instance]]:
        """Return a state register as its stream last left it, and whatever makes that."""
        depth = self.streams - 1 if depth < 0 else depth
        if not depth:
            return value, []
        delayed, line = like(value), self.line(depth) | {"initial": int(value)}
        return delayed, [delay_line(*clocking, move, value, delayed, **line, label=label)]

    def states(
        self, clocking: Clocking, move: Signal, **registers: Signal
    ) -> tuple[list[Signal], list[Instance]]:
        made = [self.delayed(clocking, move, value, label) for label, value in registers.items()]
        return [state for state, _ in made], [line for _, lines in made for line in lines]
