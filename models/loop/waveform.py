"""A test signal: random symbols as they leave a matched filter, with offsets and noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..config import Config
from .pulse import Reals, raised_cosine, reach, symbol_rms

Complexes = NDArray[np.complex128]

_PHASES = 1 << 13  # the pulse is tabled at these points in a symbol, which errs by −80 dB
_NUMBERS_AT_ONCE = 1 << 18


@lru_cache(maxsize=4)
def _pulse_table(rolloff: float) -> Reals:
    span = reach(rolloff)
    return raised_cosine(
        np.arange(_PHASES)[:, None] / _PHASES - np.arange(-span, span + 1), rolloff
    )


def _noise_filter(samples_per_symbol: float, rolloff: float) -> Reals:
    """Return the matched filter, a root raised cosine, with a gain of 1 for white noise."""
    size = 4 * math.ceil(reach(rolloff) * samples_per_symbol)
    into_skirt = (np.fft.rfftfreq(size) * samples_per_symbol - (1 - rolloff) / 2) / rolloff
    taps = np.fft.fftshift(np.fft.irfft(np.cos(np.pi / 2 * into_skirt.clip(0, 1)), size))
    return np.asarray(taps / np.linalg.norm(taps))


def offset_for(config: Config, early: float) -> float:
    """Return the offset at which a core's first output, half its taps back, is `early` symbols."""
    return (early - config.filter.shape[0] / 2 / float(config.sync.samples_per_symbol)) % 1


@dataclass(frozen=True)
class Waveform:
    """The signal that a resolved `symbol_sync` configuration describes."""

    config: Config
    offset: float = 0  # symbols from the first sample to the peak of the first symbol
    ppm: float = 0  # above zero, a symbol takes more samples than stated
    esn0_db: float | None = None
    level: float = 1  # times sync.rms
    phase_degrees: float = 0
    seed: int = 1

    @property
    def period(self) -> float:
        return float(self.config.sync.samples_per_symbol) * (1 + self.ppm / 1e6)

    @property
    def amplitude(self) -> float:
        """The RMS of the signal at its symbols."""
        assert self.config.sync.rms
        return symbol_rms(self.config.sync, self.config.sync.rms * self.level)

    def symbols(self, count: int) -> Complexes:
        """Return random symbols, of mean square 1."""
        alphabet, rng = self.config.sync.alphabet, np.random.default_rng([self.seed, 0])
        odd = 2 * rng.integers(alphabet.levels, size=(count, alphabet.axes)) + 1 - alphabet.levels
        points = odd @ np.array([1, 1j])[: alphabet.axes]
        return np.asarray(points / alphabet.rms)

    def turned(self, symbols: Complexes) -> Reals:
        """Return symbols as values [n, lanes], at the carrier's phase."""
        points = symbols * np.exp(1j * math.radians(self.phase_degrees))
        return np.stack([points.real, points.imag][: self.config.hardware.lanes], axis=1)

    def length(self, symbols: int) -> int:
        return math.ceil(symbols * self.period)

    def chunks(self, symbols: Complexes) -> Iterator[Reals]:
        """Yield values [n, lanes], `length` of them in all."""
        rolloff = self.config.sync.rolloff
        table, span = _pulse_table(rolloff), reach(rolloff) + 1
        axes = np.pad(self.turned(symbols).T.copy(), [(0, 0), (span + 1, span + 1)])
        windows = [sliding_window_view(axis, table.shape[1]) for axis in axes]
        length, size = self.length(len(symbols)), _NUMBERS_AT_ONCE // table.shape[1]
        noise = self._noise(size)
        for start in range(0, length, size):
            times = np.arange(start, min(start + size, length)) / self.period - self.offset
            symbol, phase = np.divmod(np.rint(times * _PHASES).astype(np.int64), _PHASES)
            pulses = table[phase]
            clean = [np.einsum("nk,nk->n", window[symbol + 2], pulses) for window in windows]
            yield self.amplitude * (np.stack(clean, axis=1) + next(noise)[: len(times)])

    def _noise(self, size: int) -> Iterator[Reals]:
        lanes = self.config.hardware.lanes
        while self.esn0_db is None:
            yield np.zeros((size, lanes))
        # N0 / 2 in each real dimension, so a real signal meets half of N0.
        taps = _noise_filter(self.period, self.config.sync.rolloff)
        taps *= math.sqrt(10 ** (-self.esn0_db / 10) / 2)
        rng = np.random.default_rng([self.seed, 1])
        white, points = (
            rng.standard_normal((len(taps), lanes)),
            1 << (size + len(taps)).bit_length(),
        )
        response = np.fft.rfft(taps, points)[:, None]
        while True:
            white = np.concatenate([white[-len(taps) :], rng.standard_normal((size, lanes))])
            shaped = np.fft.irfft(np.fft.rfft(white, points, axis=0) * response, axis=0)
            yield shaped[len(taps) : len(white)]

    def values(self, symbols: Complexes) -> Reals:
        return np.concatenate(list(self.chunks(symbols)))
