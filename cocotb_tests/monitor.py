"""A passive monitor for a generated core inside a user's own design and cocotb test."""

from collections import Counter
from typing import Any

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import NextTimeStep, ReadOnly

from ..models.config import Config
from ..models.cores.layout import Layout
from ..models.designer import design
from ..models.designer.timing import latency
from ..models.errors import InputError
from .bench.checking import check_ports
from .bench.dut import Dut, Violation, Word, flag
from .bench.in_cocotb import CocotbPins
from .coverage import Bin, data_bins, traffic_bins
from .replay import Recording, Verdict

_NO_RESET = "; the monitor saw no reset before this, so start it earlier if the core was in use"


class CoreMonitor:
    """Follows one instance on its own clock and reset, and drives nothing.

    Make it in a running cocotb test, before the core's first input after a reset. `instance` is
    the handle that has the core's ports, and `config` is what the core was generated from.
    """

    def __init__(self, instance: Any, config: Config) -> None:
        self._design, self._path = design(config), str(instance._path)
        layout = Layout(self._design.config)
        self._dut = Dut.of(layout, latency(self._design))
        self._ports = {port.name: port for port in layout.ports}
        self._pins = CocotbPins(instance)
        if fault := check_ports(self._dut, self._pins):
            raise InputError(f"{self._path} is not the core of this configuration: {fault.text}")
        self._before_edge: dict[str, Word] | None = None
        self._recording: Recording | None = None
        self._latest: Verdict | None = None  # of the open recording, until that grows
        self._closed: list[Verdict] = []
        self._was_reset = False
        self._fault: str | None = None
        cocotb.start_soon(self._follow())

    def check(self, allow_dropped: bool = False) -> None:
        """Raise AssertionError at the first mismatch or protocol fault, or if nothing was compared.

        Outputs that are still inside the core are no fault, unless they are overdue. A beat
        that came too early or out of turn is one, unless `allow_dropped`.
        """
        verdicts = self._verdicts()
        if self._fault:
            raise AssertionError(f"{self._path}, {self._fault}")
        for drop in (verdict.recording.first_drop for verdict in verdicts):
            if drop and not allow_dropped:
                raise AssertionError(f"{self._path}, {drop}")
        if not any(verdict.compared for verdict in verdicts):
            raise AssertionError(f"{self._path} gave no output, so nothing was compared")

    @property
    def compared(self) -> int:
        """How many output beats have matched the model, over all resets."""
        return sum(verdict.compared for verdict in self._verdicts())

    def coverage(self) -> list[Bin]:
        """Return the functional coverage of `farrow verify`, over what has been compared."""
        verdicts = self._verdicts()
        seen = sum((verdict.traffic.seen for verdict in verdicts), Counter[str]())
        signals = [each.recording.vectors(each.inputs_seen) for each in verdicts]
        signals = signals or [self._new_recording().vectors()]
        return data_bins(self._design, {"monitored": signals}) + traffic_bins(self._design, seen)

    async def _follow(self) -> None:
        # Simulators differ in what a read at the edge sees, and more so behind a clock buffer.
        # The end of the time step before it is the same in all of them.
        while not self._fault:
            await ReadOnly()
            self._note_edge()
            dut, read = self._dut, self._pins.read
            if dut.asynchronous and dut.in_reset(read):
                self._reset()
            is_low = read(dut.clock) == 0
            self._before_edge = {name: read(name) for name in dut.widths} if is_low else None
            await NextTimeStep()

    def _note_edge(self) -> None:
        if self._before_edge is None or self._pins.read(self._dut.clock) != 1 or self._fault:
            return
        dut, read, self._before_edge = self._dut, self._before_edge.__getitem__, None
        if dut.in_reset(read):
            return self._reset()
        time = f"{get_sim_time('ns'):.12g} ns"
        try:
            flag(read, dut.reset)
            edge = dut.observe(read)
            if self._recording is None and (self._was_reset or edge.takes):
                self._recording = self._new_recording()
            if self._recording:
                beat = {name: read(name) for name in dut.input.payload} if edge.offered else None
                self._latest = None
                self._recording.add(edge, beat, time)
        except Violation as violation:
            if self._recording or self._was_reset:  # before that, anything may be unknown
                self._judged()  # which finds any earlier fault
                self._fail(f"at {time}: {violation}")

    def _new_recording(self) -> Recording:
        return Recording(self._design, self._dut, self._ports)

    def _reset(self) -> None:
        if verdict := self._judged():
            verdict.traffic.reset()
            self._closed.append(verdict)
        self._recording, self._latest, self._was_reset = None, None, True

    def _judged(self) -> Verdict | None:
        if self._recording and not self._latest:
            self._latest = self._recording.judge()
            if self._latest.fault:
                self._fail(self._latest.fault + _NO_RESET * (not self._was_reset))
        return self._latest

    def _fail(self, text: str) -> None:
        self._fault = self._fault or text

    def _verdicts(self) -> list[Verdict]:
        self._note_edge()  # the caller may have woken at an edge, ahead of `_follow`
        return [*self._closed, *filter(None, [self._judged()])]
