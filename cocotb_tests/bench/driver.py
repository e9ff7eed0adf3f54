"""The bench, clock by clock, for any simulator that can read a port, write one, and wait.

Inputs change at the falling edge and outputs are read just before the rising one, so nothing
depends on how a simulator orders events within an edge.
"""

import random
from collections.abc import Iterator
from itertools import cycle
from typing import Protocol

from .journal import JournalWriter
from .plan import PORTS_CASE, Burst, Fault, Plan, Violation
from .scoreboard import Scoreboard, Word
from .traffic import TrafficCounter

PERIOD_NS = 10
_HALF = PERIOD_NS // 2
_PULSE = (1, 2, 2)  # the low half of a clock: before, during and after a short reset
_SURPLUS_WATCH = 16  # clocks beyond the latency for which a drained core must stay silent
_JAM = 6  # clocks beyond the latency that it takes to fill every register and buffer

Waits = Iterator[int]  # each item is a time to wait, in ns


class Pins(Protocol):
    def width(self, port: str) -> int | None:
        """Return None if there is no such port."""

    def read(self, port: str) -> Word: ...

    def write(self, port: str, value: int) -> None: ...


def rising_edge_ns(clock: int) -> int:
    return clock * PERIOD_NS + _HALF


class Driver:
    def __init__(self, plan: Plan, pins: Pins, journal: JournalWriter) -> None:
        self._plan = plan
        self._pins = pins
        self._journal = journal
        self._clock = 0
        self._driven: dict[str, int] = {}
        self._traffic = TrafficCounter(plan.latency)
        self._garbage = random.Random(0)
        self._input_ports, self._output_ports = (
            [p for p in plan.widths if p.startswith(side) and not p.endswith(("valid", "ready"))]
            for side in ("s_axis", "m_axis")
        )

    def run(self) -> Waits:
        """Run every case and note each in the journal. A fault ends only its own case."""
        self._journal.beat(0)
        fault = self._check_ports()
        self._journal.case(PORTS_CASE, 0, fault)
        if fault:
            return
        for name, bursts in self._plan.cases.items():
            compared, fault = 0, None
            for index, burst in enumerate(bursts):
                board = Scoreboard(self._plan, burst)
                try:
                    yield from self._reset(burst)
                    yield from self._stream(burst, board)
                except Violation as violation:
                    fault = self._locate(violation, index, board)
                compared += board.delivered
                if fault:
                    yield from self._rising_edge()
                    break
            self._journal.note(traffic=self._traffic.seen)
            self._journal.case(name, compared, fault)
            if fault and self._plan.stops_at_fault:
                return

    def _check_ports(self) -> Fault | None:
        for port, expected in self._plan.widths.items():
            if (width := self._pins.width(port)) is None:
                return Fault("ports", f"the core has no port {port}")
            if width != expected:
                return Fault("ports", f"{port} has {width} bits, expected {expected}")
        return None

    def _locate(self, violation: Violation, burst: int, board: Scoreboard) -> Fault:
        got = self._pins.read("m_axis_tdata") if self._pins.read("m_axis_tvalid") == 1 else None
        return Fault(violation.kind, str(violation), burst, board.delivered, got, self._clock)

    def _reset(self, burst: Burst) -> Waits:
        plan = self._plan
        self._traffic.reset()
        short = burst.traffic.short_reset and plan.asynchronous and self._clock > 0
        # A source that shares the reset may still offer a sample in this clock.
        # The sink stays as it was, so that a stalled core is reset while it is stalled.
        self._drive(self._noise(), not short, bool(self._driven.get("m_axis_tready")))
        if short:
            yield from self._pulse_reset()
        else:
            self._write(plan.reset_port, plan.reset_level)
            yield _HALF
            if plan.has_ready and not plan.ready_in_reset and self._pins.read("s_axis_tready") != 0:
                raise Violation("reset", "s_axis_tready is not low in reset, so an input is lost")
        if plan.asynchronous and self._clock > 0 and self._pins.read("m_axis_tvalid") != 0:
            raise Violation("reset", "the reset is not asynchronous: m_axis_tvalid did not fall")
        yield from self._rising_edge()
        self._write(plan.reset_port, 1 - plan.reset_level)

    def _pulse_reset(self) -> Waits:
        plan = self._plan
        before, during, after = _PULSE
        yield before
        self._write(plan.reset_port, plan.reset_level)
        yield during
        self._write(plan.reset_port, 1 - plan.reset_level)
        yield after

    def _stream(self, burst: Burst, board: Scoreboard) -> Waits:
        plan, traffic, count = self._plan, burst.traffic, len(burst.inputs)
        offers, accepts = cycle(traffic.offer), cycle(traffic.accept)
        glitches = traffic.short_reset and not plan.asynchronous
        jam_from = count - plan.latency - _JAM if traffic.ending == "jam" else count + 1
        clocks_left = plan.latency + (_JAM if traffic.ending == "jam" else _SURPLUS_WATCH)
        held = False
        before: tuple[bool, bool] | None = None
        while clocks_left and not (traffic.ending == "cut" and board.taken == count):
            jammed = board.taken >= jam_from
            offered = held or (next(offers) and board.taken < count)
            was_accepting = bool(self._driven.get("m_axis_tready"))
            accepted = next(accepts) and not jammed
            if traffic.waits_for_valid and not board.output_is_waiting:
                accepted = False
            self._drive(burst.inputs[board.taken] if offered else self._noise(), offered, accepted)
            if glitches:
                yield from self._pulse_reset()
            else:
                yield _HALF

            valid, ready = self._handshake()
            if before is not None:
                self._check_registered(before, valid, ready, accepted != was_accepting)
            output = {port: self._pins.read(port) for port in self._output_ports} if valid else None
            board.edge(offered, ready, output, accepted)
            self._traffic.edge(offered, ready, board.output_is_waiting, board.output_is_owed)
            held = offered and not ready
            clocks_left -= jammed or board.finished
            yield from self._rising_edge()
            before = self._settled()

    def _handshake(self) -> tuple[bool, bool]:
        """Return m_axis_tvalid and s_axis_tready."""
        valid = self._flag("m_axis_tvalid")
        return valid, self._flag("s_axis_tready") if self._plan.has_ready else True

    def _settled(self) -> tuple[bool, bool] | None:
        try:
            return self._handshake()
        except Violation:  # it counts only if it is still unknown at the next edge
            return None

    def _flag(self, port: str) -> bool:
        if isinstance(value := self._pins.read(port), str):
            raise Violation("unknown", f"{port} is {value}, not 0 or 1")
        return bool(value)

    def _check_registered(
        self, before: tuple[bool, bool], valid: bool, ready: bool, sink_changed: bool
    ) -> None:
        if valid != before[0]:
            raise Violation("handshake", "m_axis_tvalid changed between clock edges")
        if ready != before[1] and self._plan.registered_ready:
            raise Violation(
                "handshake", "s_axis_tready changed between clock edges, so it is not registered"
            )
        if ready != before[1] and not sink_changed:
            raise Violation("handshake", "s_axis_tready follows an input other than m_axis_tready")

    def _noise(self) -> dict[str, int]:
        widths = self._plan.widths
        return {port: self._garbage.getrandbits(widths[port]) for port in self._input_ports}

    def _drive(self, words: dict[str, int], offered: bool, accepted: bool) -> None:
        self._write("clk", 0)
        for port, word in words.items():
            self._write(port, word)
        self._write("s_axis_tvalid", int(offered))
        if self._plan.has_ready:
            self._write("m_axis_tready", int(accepted))

    def _rising_edge(self) -> Waits:
        self._write("clk", 1)
        yield _HALF
        self._clock += 1
        self._journal.beat(self._clock)

    def _write(self, port: str, value: int) -> None:
        if self._driven.get(port) != value:  # writes are the bench's main cost
            self._driven[port] = value
            self._pins.write(port, value)
