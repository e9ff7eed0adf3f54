"""The kinds of signal that blocks are joined with."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import myhdl

Signal = Any
Instance = Any  # of a block or a process, or a list of them
Bundle = SimpleNamespace  # signals that MyHDL makes into ports, each with the argument's prefix


def flag() -> Signal:
    return myhdl.Signal(False)


def _number(width: int, signed: bool, code: int) -> myhdl.modbv:
    low = -(1 << width - 1) if signed else 0
    return myhdl.modbv((code - low) % (1 << width) + low, min=low, max=low + (1 << width))


def vector(width: int, signed: bool = False, reset_to: int = 0) -> Signal:
    """Return a signal that wraps at its width, as its Verilog and VHDL do."""
    return myhdl.Signal(_number(width, signed, reset_to))


class Constant(myhdl.Constant):  # type: ignore[misc]
    """A number that the HDL declares by name, with the reason for its value."""

    def __init__(self, name: str, code: int, width: int, reason: str, signed: bool = False) -> None:
        super().__init__(_number(width, signed, code))
        self._name, self.reason = name, reason  # MyHDL leaves a signal that has a name to us


HIGH, LOW = myhdl.Constant(True), myhdl.Constant(False)


@dataclass(frozen=True)
class Part:
    """Some bits of a signal, to join to a module's port."""

    signal: Signal
    low: int
    width: int
    signed: bool = False

    def __len__(self) -> int:
        return self.width


def part(whole: Signal, low: int, width: int, signed: bool = False) -> Part:
    if isinstance(whole, Part):
        return Part(whole.signal, whole.low + low, width, signed)
    return Part(whole, low, width, signed)


def is_flag(signal: Signal) -> bool:
    return not isinstance(signal, Part) and isinstance(signal.val, bool)


def is_signed(signal: Signal) -> bool:
    return signal.signed if isinstance(signal, Part) else not is_flag(signal) and signal.min < 0


def like(signal: Signal) -> Signal:
    """Return a new signal of the same type."""
    if isinstance(signal, myhdl.ResetSignal):
        return myhdl.ResetSignal(signal.active, signal.active, signal.isasync)
    return flag() if is_flag(signal) else vector(len(signal), is_signed(signal))


class Clocking(NamedTuple):
    clk: Signal
    rst: Signal  # at either level. Where it is active low, the HDL calls it rst_n
    enable: Signal  # low while the pipeline must hold; HIGH where it never must
