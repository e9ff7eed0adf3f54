"""Driving any DUT clock by clock, in any simulator that can read a port, write one, and wait.

Inputs change at the falling edge and outputs are read just before the rising one, so nothing
depends on how a simulator orders events within an edge.
"""

import random
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, cycle
from typing import Protocol

from .dut import Dut, Word
from .plan import Burst

PERIOD_NS = 10
_HALF = PERIOD_NS // 2
_PULSE = (1, 2, 2)  # the low half of a clock: before, during and after a short reset
_JAM = 6  # clocks beyond the latency that it takes to fill every register and buffer
_SHORTEST_COAST = 16  # clocks; fewer are quicker one by one


@dataclass
class Coast:
    """Leave the clock to the simulator, from a rising edge to a falling one, with inputs held.

    It ends after `clocks`, or with the clock in which a watched port changes. Whoever runs it
    then writes into `clocks` how many there were.
    """

    clock: str
    clocks: int
    watched: list[str]


Waits = Iterator[int | Coast]  # an integer is a time to wait, in ns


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

    def play(
        self, burst: Burst, watcher: Watcher, repeat: Callable[[int], None] | None = None
    ) -> Waits:
        """Reset the DUT, if it can be, and stream one burst through it.

        With `repeat` the driver may coast, and tells it how many more edges were like the last.
        """
        for port, word in self.dut.ties.items():
            self._write(port, word)
        if self.dut.reset:
            yield from self._reset(burst, watcher)
        yield from self._stream(burst, watcher, repeat)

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

    def _stream(
        self, burst: Burst, watcher: Watcher, repeat: Callable[[int], None] | None
    ) -> Waits:
        dut, traffic, count = self.dut, burst.traffic, len(burst.inputs)
        offers, accepts, enables = (
            cycle(flags) if traffic.repeats else chain(flags, cycle([True]))
            for flags in (traffic.offer, traffic.accept, traffic.enable)
        )
        steps = cycle(traffic.steps)
        idle = cycle(burst.idle) if burst.idle else iter(self._noise, None)
        glitches = traffic.short_reset and not dut.asynchronous
        jam_left = dut.latency + _JAM * dut.period
        jam_from = count - jam_left // dut.period if traffic.ending == "jam" else count + 1
        held, resting, step_left, offer, accept = False, 0, 0, False, False
        while jam_left > 0 and not watcher.done:
            taken, was_waiting = watcher.taken, watcher.output_is_waiting
            if traffic.ending == "cut" and taken == count:
                return
            jammed, enabled = taken >= jam_from, bool(next(enables))
            if not step_left:
                step_left, offer, accept = next(steps), bool(next(offers)), bool(next(accepts))
            early = burst.early.get(taken, 0)
            offered = held or (resting <= early and (offer or early > 0) and taken < count)
            accepted = accept and not jammed and (was_waiting or not traffic.waits_for_valid)
            self._drive(burst.inputs[taken] if offered else next(idle), offered, accepted, enabled)
            if glitches:
                yield from self._pulse_reset()
            else:
                yield _HALF

            watcher.before_edge()
            takes = watcher.taken > taken
            held, clocks = offered and not takes, 1
            alike = min(step_left, resting - early if resting > early else step_left)
            if repeat and alike >= _SHORTEST_COAST and not takes and self._is_still(was_waiting):
                clocks = yield from self._coast(alike, was_waiting)
                repeat(clocks - 1)
            else:
                yield from self.rising_edge()
            resting = dut.spacing - 1 if takes and not early else max(resting - enabled * clocks, 0)
            step_left, jam_left = step_left - clocks, jam_left - jammed * clocks
            watcher.after_edge()

    def _is_still(self, was_waiting: bool) -> bool:
        """Tell whether no output comes or goes at this edge."""
        sink = self.dut.output
        if was_waiting:
            return not self.read(sink.ready or "")
        return sink.valid is not None and not self.read(sink.valid)

    def _coast(self, clocks: int, is_waiting: bool) -> Generator[Coast, None, int]:
        dut = self.dut
        watched = [dut.output.valid, dut.input.ready, *dut.alarms, *dut.output.payload * is_waiting]
        coast = Coast(dut.clock, clocks, list(filter(None, watched)))
        yield coast
        del self._driven[dut.clock]
        self.clock += coast.clocks
        self._beat(self.clock)
        return coast.clocks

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
