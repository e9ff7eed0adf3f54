"""Driving any DUT clock by clock, in any simulator that can read a port, write one, and wait.

Inputs change at the falling edge and outputs are read just before the rising one, so nothing
depends on how a simulator orders events within an edge.
"""

import random
from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from typing import Protocol

from .dut import Dut, Word
from .plan import Burst

PERIOD_NS = 10
_HALF = PERIOD_NS // 2
_PULSE = (1, 2, 2)  # the low half of a clock: before, during and after a short reset
_JAM = 6  # clocks beyond the latency that it takes to fill every register and buffer

Waits = Iterator[int]  # each item is a time to wait, in ns


class Pins(Protocol):
    def width(self, port: str) -> int | None:
        """Return None if there is no such port."""

    def read(self, port: str) -> Word: ...

    def write(self, port: str, value: int) -> None: ...


class Watcher(Protocol):
    """Follows one burst through the driver's `read`, and may end it by raising Violation."""

    taken: int  # inputs so far
    output_is_waiting: bool
    done: bool

    def in_reset(self, pulsed: bool) -> None:
        """Called before each edge of a reset, or after one that was pulsed between edges."""

    def before_edge(self) -> None: ...

    def after_edge(self) -> None: ...


def rising_edge_ns(clock: int) -> int:
    return clock * PERIOD_NS + _HALF


class Driver:
    def __init__(self, dut: Dut, pins: Pins, beat: Callable[[int], None]) -> None:
        self.dut = dut
        self.clock = 0
        self._pins = pins
        self._beat = beat  # shows that simulated time still moves
        self._driven: dict[str, int] = {}
        self._garbage = random.Random(0)

    def read(self, port: str) -> Word:
        return self._driven[port] if port in self._driven else self._pins.read(port)

    def play(self, burst: Burst, watcher: Watcher) -> Waits:
        """Reset the DUT, if it can be, and stream one burst through it."""
        for port, word in self.dut.ties.items():
            self._write(port, word)
        if self.dut.reset:
            yield from self._reset(burst, watcher)
        yield from self._stream(burst, watcher)

    def rising_edge(self) -> Waits:
        self._write(self.dut.clock, 1)
        yield _HALF
        self.clock += 1
        self._beat(self.clock)

    def _reset(self, burst: Burst, watcher: Watcher) -> Waits:
        dut = self.dut
        short = burst.traffic.short_reset and dut.asynchronous and self.clock > 0
        for _ in range(dut.reset_clocks):
            if burst.idle:
                self._drive(dict.fromkeys(dut.input.payload, 0), False, True)
            else:
                # A source that shares the reset may still offer a sample in this clock.
                # The sink stays as it was, so that a stalled core is reset while it is stalled.
                self._drive(
                    self._noise(), not short, bool(self._driven.get(dut.output.ready or ""))
                )
            if short:
                yield from self._pulse_reset()
            else:
                self._write(dut.reset, dut.reset_level)
                yield _HALF
            watcher.in_reset(short)
            yield from self.rising_edge()
        self._write(dut.reset, 1 - dut.reset_level)

    def _pulse_reset(self) -> Waits:
        before, during, after = _PULSE
        yield before
        self._write(self.dut.reset, self.dut.reset_level)
        yield during
        self._write(self.dut.reset, 1 - self.dut.reset_level)
        yield after

    def _stream(self, burst: Burst, watcher: Watcher) -> Waits:
        dut, traffic, count = self.dut, burst.traffic, len(burst.inputs)
        offers, accepts, enables = map(cycle, (traffic.offer, traffic.accept, traffic.enable))
        idle = cycle(burst.idle) if burst.idle else iter(self._noise, None)
        glitches = traffic.short_reset and not dut.asynchronous
        jam_left = dut.latency + _JAM
        jam_from = count - jam_left if traffic.ending == "jam" else count + 1
        held, resting = False, 0
        while jam_left and not watcher.done:
            taken = watcher.taken
            if traffic.ending == "cut" and taken == count:
                return
            jammed, enabled = taken >= jam_from, next(enables)
            offered = held or (not resting and next(offers) and taken < count)
            accepted = next(accepts) and not jammed
            if traffic.waits_for_valid and not watcher.output_is_waiting:
                accepted = False
            self._drive(burst.inputs[taken] if offered else next(idle), offered, accepted, enabled)
            if glitches:
                yield from self._pulse_reset()
            else:
                yield _HALF

            watcher.before_edge()
            held = offered and watcher.taken == taken
            resting = dut.spacing - 1 if watcher.taken > taken else max(resting - enabled, 0)
            jam_left -= jammed
            yield from self.rising_edge()
            watcher.after_edge()

    def _noise(self) -> dict[str, int]:
        widths = self.dut.widths
        return {port: self._garbage.getrandbits(widths[port]) for port in self.dut.input.payload}

    def _drive(
        self, words: Mapping[str, int], offered: bool, accepted: bool, enabled: bool = True
    ) -> None:
        dut = self.dut
        self._write(dut.clock, 0)
        for port, word in words.items():
            self._write(port, word)
        self._write(dut.input.valid, int(offered))
        self._write(dut.output.ready, int(accepted))
        self._write(dut.enable, int(enabled))

    def _write(self, port: str | None, value: int) -> None:
        if port and self._driven.get(port) != value:  # writes are the bench's main cost
            self._driven[port] = value
            self._pins.write(port, value)
