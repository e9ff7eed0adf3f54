"""The bench that only records: it plays each burst that a flow sends, and returns the ports.

The flow decides what to try next from what it has seen, so both ends talk through pipes while the
simulator runs. It sends pickled `(Dut, Burst, Limits)`, and gets frames of rows, then an empty one.
"""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedReader
from typing import BinaryIO

from .driver import Driver, Pins, Waits
from .dut import Word
from .plan import Burst

Row = tuple[Word, ...]  # every port just before one rising edge, in the order of `Dut.widths`

REQUESTS, REPLIES = "requests.pipe", "replies.pipe"
_FRAME_S = 0.2
_LENGTH_BYTES = 8


@dataclass(frozen=True)
class Limits:
    """A burst ends once nothing has moved for `Dut.latency` clocks, or at one of these."""

    clocks: int
    outputs: int  # any further ones do not count as movement
    every_clock: bool = False  # send each row at once, for the simulator may die


def record_bursts(pins: Pins, source: BufferedReader, sink: BinaryIO) -> Waits:
    while source.peek(1):
        dut, burst, limits = pickle.load(source)
        driver = Driver(dut, pins, lambda clock: None)
        recorder = _Recorder(driver, burst, limits, sink)
        yield from driver.play(burst, recorder)
        recorder.flush()
        _send(sink, [])


def _send(sink: BinaryIO, rows: list[Row]) -> None:
    frame = pickle.dumps(rows)
    sink.write(len(frame).to_bytes(_LENGTH_BYTES) + frame)
    sink.flush()


def receive(read: Callable[[int], bytes]) -> list[Row] | None:
    """Return the next frame, or None if the simulator has ended."""
    size = int.from_bytes(read(_LENGTH_BYTES))
    return pickle.loads(frame) if size and len(frame := read(size)) == size else None


class _Recorder:
    def __init__(self, driver: Driver, burst: Burst, limits: Limits, sink: BinaryIO) -> None:
        self.taken, self.output_is_waiting, self.done = 0, False, False
        self._dut, self._read, self._sink = driver.dut, driver.read, sink
        self._count, self._limits = len(burst.inputs), limits
        self._sink_waits = burst.traffic.waits_for_valid
        self._rows: list[Row] = []
        self._clocks = self._quiet = self._outputs = 0
        self._next_frame = time.monotonic() + _FRAME_S

    def in_reset(self, pulsed: bool) -> None:
        self._record()

    def before_edge(self) -> None:
        dut, words = self._dut, self._record()
        enabled, offered, ready, valid, accepted = (
            port is None or words[port] == 1
            for port in (
                dut.enable,
                dut.input.valid,
                dut.input.ready,
                dut.output.valid,
                dut.output.ready,
            )
        )
        takes = enabled and offered and ready and self.taken < self._count
        gives = bool(dut.output.valid) and valid and accepted
        self.taken += takes
        self.output_is_waiting = valid and not accepted
        self._outputs += gives
        self._clocks += 1
        moves = takes or (gives and self._outputs <= self._limits.outputs)
        is_free = (offered or self.taken == self._count) and (accepted or self._sink_waits)
        self._quiet = 0 if moves else self._quiet + (enabled and is_free)
        self.done = self._quiet > dut.latency or self._clocks >= self._limits.clocks

    def after_edge(self) -> None:
        pass

    def _record(self) -> dict[str, Word]:
        words = {port: self._read(port) for port in self._dut.widths}
        self._rows.append(tuple(words.values()))
        if self._limits.every_clock or time.monotonic() > self._next_frame:
            self.flush()
        return words

    def flush(self) -> None:
        if self._rows:
            _send(self._sink, self._rows)
        self._rows, self._next_frame = [], time.monotonic() + _FRAME_S
