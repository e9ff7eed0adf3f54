"""A passive monitor for a generated core inside a user's own design and cocotb test."""

from collections import Counter
from typing import Any

import cocotb
import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.triggers import NextTimeStep, ReadOnly

from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.layout import Layout
from ..models.design import Design
from ..models.designer import design
from ..models.designer.timing import latency
from ..models.errors import InputError
from ..models.model import datapaths_for
from ..models.tracking.follower import Timing
from .bench.checking import check_ports
from .bench.dut import Dut, Violation, Word, flag
from .bench.in_cocotb import CocotbPins
from .coverage import Bin, data_bins, traffic_bins
from .expected import Vectors, timed_vectors
from .replay import Recording, Verdict
from .two_clocks import checks
from .two_clocks.coverage import situations
from .two_clocks.recorder import Recorder
from .two_clocks.trace import DATA, Finding

_NO_RESET = "; the monitor saw no reset before this, so start it earlier if the core was in use"


class CoreMonitor:
    """Follows one instance on its own clocks and resets, and drives nothing.

    Make it in a running cocotb test, before the core's first input after a reset. `instance` is
    the handle that has the core's ports, and `config` is what the core was generated from.
    """

    def __init__(self, instance: Any, config: Config) -> None:
        core, pins, self._path = design(config), CocotbPins(instance), str(instance._path)
        dut = Dut.of(Layout(core.config), latency(core))
        if fault := check_ports(dut, pins):
            raise InputError(f"{self._path} is not the core of this configuration: {fault.text}")
        has_two_clocks = core_for(core.config).has_two_clocks
        self._watch = _TwoClocks(core, pins) if has_two_clocks else _OneClock(core, dut, pins)
        cocotb.start_soon(self._follow())

    def check(self, allow_dropped: bool = False) -> None:
        """Raise AssertionError at the first mismatch or protocol fault, or if nothing was compared.

        Outputs that are still inside the core are no fault, unless they are overdue. A beat
        that came too early or out of turn is one, unless `allow_dropped`.
        """
        if objection := self._watch.objection(allow_dropped):
            raise AssertionError(self._path + objection)

    @property
    def compared(self) -> int:
        """How many output beats have matched the model, over all resets."""
        return self._watch.compared()

    def coverage(self) -> list[Bin]:
        """Return the functional coverage of `farrow verify`, over what has been compared."""
        (signals, seen), core = self._watch.covered(), self._watch.design
        return data_bins(core, {"monitored": signals}) + traffic_bins(core, seen)

    async def _follow(self) -> None:
        # Simulators differ in what a read at the edge sees, and more so behind a clock buffer.
        # The end of the time step before it is the same in all of them.
        while not self._watch.fault:
            await ReadOnly()
            self._watch.end_of_step()
            await NextTimeStep()


class _OneClock:
    def __init__(self, design: Design, dut: Dut, pins: CocotbPins) -> None:
        self.design, self._dut, self._pins = design, dut, pins
        self._ports = {port.name: port for port in Layout(design.config).ports}
        self._before_edge: dict[str, Word] | None = None
        self._recording: Recording | None = None
        self._latest: Verdict | None = None  # of the open recording, until that grows
        self._closed: list[Verdict] = []
        self._was_reset = False
        self.fault: str | None = None

    def objection(self, allow_dropped: bool) -> str | None:
        verdicts = self._verdicts()
        drops = [] if allow_dropped else [verdict.recording.first_drop for verdict in verdicts]
        for text in filter(None, [self.fault, *drops]):
            return f", {text}"
        return None if self.compared() else " gave no output, so nothing was compared"

    def compared(self) -> int:
        return sum(verdict.compared for verdict in self._verdicts())

    def covered(self) -> tuple[list[Vectors], Counter[str]]:
        verdicts = self._verdicts()
        seen = sum((verdict.traffic.seen for verdict in verdicts), Counter[str]())
        signals = [each.recording.vectors(each.inputs_seen) for each in verdicts]
        return signals or [self._new_recording().vectors()], seen

    def end_of_step(self) -> None:
        self._note_edge()
        dut, read = self._dut, self._pins.read
        if dut.asynchronous and dut.in_reset(read):
            self._reset()
        is_low = read(dut.clock) == 0
        self._before_edge = {name: read(name) for name in dut.widths} if is_low else None

    def _note_edge(self) -> None:
        if self._before_edge is None or self._pins.read(self._dut.clock) != 1 or self.fault:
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
        return Recording(self.design, self._dut, self._ports)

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
        self.fault = self.fault or text

    def _verdicts(self) -> list[Verdict]:
        self._note_edge()  # the caller may have woken at an edge, ahead of `_follow`
        return [*self._closed, *filter(None, [self._judged()])]


class _TwoClocks:
    def __init__(self, design: Design, pins: CocotbPins) -> None:
        self.design, self._read, self._recorder = design, pins.read, Recorder(design.config)
        self._verdict: checks.Verdict | None = None  # the latest with no fault
        self.fault: str | None = None

    def objection(self, allow_dropped: bool) -> str | None:
        """This core may lose samples, and says so itself by `slipped`."""
        is_heard = any(epoch.got[DATA].any() for epoch in self._epochs())
        if self.fault:
            return f", {self.fault}"
        return None if is_heard else " gave only silence, so nothing audible was compared"

    def compared(self) -> int:
        return sum(len(epoch.pulls) for epoch in self._epochs())

    def covered(self) -> tuple[list[Vectors], Counter[str]]:
        nothing = np.zeros((0, self.design.config.hardware.lanes), np.int64), Timing((), ())
        signals = [(epoch.codes, epoch.timing) for epoch in self._epochs()] or [nothing]
        seen = situations(self.design, self._verdict) if self._verdict else Counter()
        parts = datapaths_for(self.design, "fast")
        return [timed_vectors(self.design, *signal, parts) for signal in signals], seen

    def end_of_step(self) -> None:
        self._record(is_settled=True)

    def _record(self, is_settled: bool) -> None:
        time = get_sim_time("ns")
        try:
            self._recorder.edges(self._read, time)
            if is_settled:
                self._recorder.settled(self._read)
        except Violation as violation:
            self._judge()  # which finds any earlier fault
            self.fault = self.fault or f"at {time:.12g} ns: {violation}"

    def _judge(self) -> None:
        recorder = self._recorder
        if self.fault or not (trace := recorder.trace()):
            return
        try:
            expect = checks.fast_model(self.design)
            self._verdict = checks.judge(self.design, trace, expect, may_be_late=True)
        except Finding as finding:
            self.fault = f"at {recorder.times[min(finding.clock, trace.end)]:.12g} ns: {finding}"
            if isinstance(finding, checks.Mismatch):
                self.fault += (
                    f": output {finding.pull} is {finding.got}, expected {finding.expected}"
                )
            self.fault += _NO_RESET * (not recorder.saw_reset)

    def _epochs(self) -> list[checks.Epoch]:
        self._record(is_settled=False)  # the caller may have woken at an edge, ahead of `_follow`
        self._judge()
        return self._verdict.epochs if self._verdict else []
