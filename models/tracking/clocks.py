"""A source and a sink on clocks of their own, as the two-clock resampler would see them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..config import Config
from ..errors import InputError
from ..fixed.codes import Codes
from .follower import Timing, Track

MAX_OFFSET_PPM = 500_000
_MOST_JITTER, _MOST_BURST = 0.01, 1 << 14
_FIRST_SAMPLE = 0.37  # of its period after the first pull, so that no two edges meet


@dataclass(frozen=True)
class Source:
    """How the input departs from its nominal rate. The output keeps to its own."""

    ppm: float = 0
    drift: float = 0  # in ppm each second
    jitter: float = 0  # RMS, in seconds; it is white and Gaussian
    burst: int = 1  # samples that come together, one in each clock
    seed: int = 1

    def __post_init__(self) -> None:
        if not abs(self.ppm) <= MAX_OFFSET_PPM:
            raise InputError(f"the clock offset is {self.ppm:g} ppm; the limit is {MAX_OFFSET_PPM}")
        if not math.isfinite(self.drift):
            raise InputError(f"the drift must be a number of ppm in a second, not {self.drift}")
        if not 0 <= self.jitter <= _MOST_JITTER:
            raise InputError(
                f"the jitter must be from 0 to {_MOST_JITTER} s, not {self.jitter:g} s"
            )
        if not 1 <= self.burst <= _MOST_BURST:
            raise InputError(f"a burst must have 1 to {_MOST_BURST} samples, not {self.burst}")
        if self.seed < 0:
            raise InputError(f"the seed must be 0 or more, not {self.seed}")


IDEAL = Source()


def one_in_a_clock(clocks: Codes, after: int) -> Codes:
    """Put off each event until the clock after the one before it."""
    order = np.arange(len(clocks))
    return np.maximum.accumulate(np.maximum(clocks - order, after + 1)) + order


class Clocks:
    """The timing of a stream from reset, which is the same however the stream is split."""

    def __init__(self, config: Config, source: Source = IDEAL) -> None:
        rates, self.source = config.resampler, source
        self._input_clock, self._output_clock = map(float, config.tracking.clocks_hz(rates))
        self._rate = float(rates.input_rate)
        self._interval = config.tracking.clocks_hz(rates)[1] / rates.output_rate
        self._crossing = config.tracking.synchroniser_stages + 3
        self._mu_lsb, self._filter_delay = float(config.formats.mu.lsb), float(config.filter.delay)
        self._random = np.random.default_rng(source.seed)
        self._samples, self._pulls, self._last_arrival = 0, 0, -1

    def sample_at(self, clocks: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return where the source was in its signal at these output clocks, jitter aside."""
        seconds, source = clocks / self._output_clock, self.source
        offset = (source.ppm + source.drift * seconds / 2) / 1e6
        return np.asarray(seconds * (1 + offset) * self._rate - _FIRST_SAMPLE)

    def delays(self, timing: Timing, track: Track) -> NDArray[np.float64]:
        """Return the input samples by which each output lags the arrivals, or NaN if muted."""
        gathering = (self.source.burst - 1) / 2 * (1 + self._rate / self._input_clock)
        place = track.newest + track.mu * self._mu_lsb - self._filter_delay + gathering
        return np.where(track.gain, self.sample_at(np.asarray(timing.pulls)) - place, np.nan)

    def _seconds(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        nominal, speed = (samples + _FIRST_SAMPLE) / self._rate, 1 + self.source.ppm / 1e6
        squared = speed**2 + 2 * self.source.drift / 1e6 * nominal
        limits = (1 - MAX_OFFSET_PPM / 1e6) ** 2, (1 + MAX_OFFSET_PPM / 1e6) ** 2
        if squared.size and not limits[0] <= squared[-1] <= limits[1]:
            raise InputError(f"the drift takes the input's clock past {MAX_OFFSET_PPM} ppm")
        return np.asarray(2 * nominal / (speed + np.sqrt(squared)))

    def next(self, count: int) -> Timing:
        """Return the arrivals of the next samples, and the pulls up to the last of those."""
        samples, burst = np.arange(self._samples, self._samples + count), self.source.burst
        place = samples % burst
        # A burst leaves with its last sample.
        seconds = self._seconds(samples - place + (burst - 1.0)) + place / self._input_clock
        if self.source.jitter:
            seconds += self.source.jitter * self._random.standard_normal(count)
        clocks = np.floor(seconds * self._output_clock).astype(np.int64) + self._crossing
        arrivals = one_in_a_clock(clocks, self._last_arrival)
        self._samples += count
        self._last_arrival = int(arrivals[-1]) if count else self._last_arrival
        first, self._pulls = self._pulls, math.ceil((self._last_arrival + 1) / self._interval)
        return Timing(arrivals, self._pull_clocks(first, self._pulls))

    def _pull_clocks(self, first: int, end: int) -> Codes:
        clocks, outputs = self._interval.as_integer_ratio()
        kind = np.int64 if end * clocks < 1 << 62 else object
        return np.asarray(np.arange(first, end).astype(kind) * clocks // outputs, np.int64)
