"""What the bench drives on each of two clocks, as steps that a plain testbench reads from a file.

A step lasts some clocks of one period, from a falling edge. Its reset holds throughout, and its
strobe, `s_axis_tvalid` or `m_axis_tready`, comes in its last clock. The file has both sides' steps
in the order in which they start, and each side reads the next when it has played its own. Times
are in femtoseconds, odd for the source and even for the sink, so that no two edges meet.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models.config import Config
from ...models.cores.layout import FLAG, Layout
from ...models.fixed.codes import Codes
from ...models.fixed.formats import Format
from ...models.tracking.design import Crossing
from ...models.tracking.follower import Timing
from ..bench.bulk import Record, Records
from ..bench.driver import PERIOD_NS

FS_PER_NS = 10**6
PERIOD_FS = PERIOD_NS * FS_PER_NS  # of the faster clock
_PADDING_NOISE = 0x9E3779B1


class Steps(NamedTuple):
    clocks: Codes
    half: Codes  # of the period
    reset: Codes  # 1 where it is asserted
    strobe: Codes
    codes: Codes  # [steps, lanes]

    @property
    def lengths(self) -> Codes:
        return 2 * self.half * self.clocks

    def chosen(self, rows: Codes) -> "Steps":
        return Steps(*(column[rows] for column in self))


def joined(pieces: list[Steps]) -> Steps:
    return Steps(*map(np.concatenate, zip(*pieces, strict=True)))


def step_record(config: Config) -> Record:
    data = Layout(config).inputs[0]
    fields = {"clocks": (Format(False, 31, 0), 1), "half": (Format(False, 48, 0), 1)}
    fields |= {"reset": (FLAG, 1), "strobe": (FLAG, 1), "data": (data.format, data.count)}
    return Record(fields)


def step_records(config: Config, steps: Steps) -> Records:
    """The padding bits of the samples carry noise."""
    noise = np.arange(len(steps.codes))[:, None] * _PADDING_NOISE >> 16 & 0xFF
    level = steps.reset ^ 1 - Layout(config).reset_level
    data = steps.codes ^ noise << config.formats.input.word
    return step_record(config).pack([steps.clocks, steps.half, level, steps.strobe, data])


class Side:
    """One clock and the steps on it. `interval` is the nominal clocks from strobe to strobe."""

    def __init__(self, period: float, interval: float, start: int, lanes: int) -> None:
        self.period, self.interval, self.start, self.now = period, interval, start, start
        self._lanes, self._pieces = lanes, list[Steps]()

    def add(
        self,
        clocks: ArrayLike,
        speed: ArrayLike = 1,
        reset: bool = False,
        strobe: bool = True,
        codes: ArrayLike = 0,
    ) -> Codes:
        """Append steps on a clock that is `speed` times nominal, and return their last edges."""
        counts = np.atleast_1d(clocks).astype(np.int64)
        half = 2 * np.rint(self.period / 4 / np.broadcast_to(speed, len(counts))).astype(np.int64)
        flags = (np.full(len(counts), int(flag)) for flag in (reset, strobe))
        samples = np.broadcast_to(codes, (len(counts), self._lanes))
        self._pieces.append(steps := Steps(counts, half, next(flags), next(flags), samples))
        ends, self.now = self.now + steps.lengths.cumsum(), self.now + int(steps.lengths.sum())
        return np.asarray(ends - half)

    def idle(self, clocks: float) -> None:
        self.add(max(round(clocks), 1), strobe=False)

    @property
    def steps(self) -> Steps:
        if len(self._pieces) > 1:
            self._pieces = [joined(self._pieces)]
        return self._pieces[0]

    @property
    def starts(self) -> Codes:
        lengths = self.steps.lengths
        return np.asarray(self.start + lengths.cumsum() - lengths)

    def edge_after(self, times: ArrayLike) -> Codes:
        """Return the number of the first rising edge after each time, counting from 0."""
        steps, starts = self.steps, self.starts
        step = (np.searchsorted(starts, times, "right") - 1).clip(0)
        half, first = steps.half[step], (steps.clocks.cumsum() - steps.clocks)[step]
        return np.asarray(first + (np.asarray(times) - starts[step] + half) // (2 * half))

    def time_of(self, edges: ArrayLike) -> Codes:
        steps = self.steps
        firsts = steps.clocks.cumsum() - steps.clocks
        step = np.searchsorted(firsts, edges, "right") - 1
        return np.asarray(self.starts[step] + (2 * (edges - firsts[step]) + 1) * steps.half[step])


class Script:
    """The simulation ends with the sink's last step, which must have a strobe."""

    def __init__(self, config: Config) -> None:
        rates, lanes = config.resampler, config.hardware.lanes
        source, sink = config.tracking.clocks_hz(rates)
        cycle = PERIOD_FS * max(source, sink)
        self.config = config
        self.source = Side(float(cycle / source), float(source / rates.input_rate), 1, lanes)
        self.sink = Side(float(cycle / sink), float(sink / rates.output_rate), 0, lanes)

    @property
    def clocks(self) -> int:
        """Of both sides together."""
        return int(self.source.steps.clocks.sum() + self.sink.steps.clocks.sum())

    def to_bytes(self, binary: bool) -> bytes:
        source, sink = self.source, self.sink
        if source.now < sink.now:
            source.idle((sink.now - source.now) / source.period * 1.01 + 1)
        starts = np.concatenate([source.starts, sink.starts])
        order = starts.argsort()[: np.count_nonzero(starts < sink.now)]
        records = step_records(self.config, joined([source.steps, sink.steps]).chosen(order))
        return step_record(self.config).to_bytes(records, binary)


def reenacted(config: Config, chunks: Iterable[tuple[Codes, Timing]]) -> Iterator[Records]:
    """Yield steps that give a core these very timings from reset, and so the model's bits for them.

    For that the input's clock follows the output's, and each step has a twin on the other side.
    """
    crossing, lanes = Crossing.of(config), config.hardware.lanes
    early, pulls = crossing.latency + 1, np.zeros(0, np.int64)

    def twins(clocks: Codes, strobes: Codes, codes: Codes, reset: int = 0) -> Records:
        half, resets = (np.full(2 * len(clocks), value) for value in (PERIOD_FS // 2, reset))
        steps = Steps(clocks.repeat(2), half, resets, strobes.ravel(), codes.repeat(2, axis=0))
        return step_records(config, steps)

    def events(last: int, pulls: Codes, sent: Codes, codes: Codes) -> Records:
        edges = np.union1d(pulls, sent)
        strobes = np.stack([np.isin(edges, pulls), np.isin(edges, sent)], axis=1).astype(np.int64)
        samples = np.zeros((len(edges), lanes), np.int64)
        samples[strobes[:, 1] == 1] = codes
        return twins(np.diff(edges, prepend=last), strobes, samples)

    zeros = np.zeros((1, lanes), np.int64)
    yield twins(np.array([early]), np.zeros(2, np.int64), zeros, reset=1)
    last = -crossing.hold - 3 * early
    for codes, timing in chunks:
        pulls, sent = np.append(pulls, timing.pulls), np.asarray(timing.arrivals) - early
        if len(sent):
            yield events(last, pulls[pulls <= sent[-1]], sent, codes)
            last, pulls = int(sent[-1]), pulls[pulls > sent[-1]]
    yield events(last, pulls, pulls[:0], zeros[:0])
