"""The signals that a core is tried with, for any taps, formats and lanes."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...models.design import Design
from ..bench.plan import Traffic

Codes = NDArray[np.int64]


@dataclass(frozen=True)
class Samples:
    codes: Codes  # [n, lanes]
    control: Codes  # μ[n], and in a finished case the core's own control, if it has any
    marks: Codes | None = None  # tlast[n], where it decides how samples lie in their beats

    @property
    def ends(self) -> list[int]:
        """The counts of samples after which a packet ends."""
        return [] if self.marks is None else (np.flatnonzero(self.marks) + 1).tolist()


Case = list[tuple[Samples, Traffic]]
Recipe = Callable[["Stimulus", int], Case]  # given the latency


class Stimulus:
    """Each method makes a signal of about `samples` samples, or more where its aim needs more."""

    def __init__(self, design: Design, samples: int, rng: np.random.Generator) -> None:
        self.design = design
        self.rng = rng
        self.taps = design.whole.taps
        self.samples = max(samples, 2 * self.taps)
        self.lanes = design.config.hardware.lanes
        self.low = design.config.formats.input.min_code
        self.high = design.config.formats.input.max_code
        is_fixed = design.config.filter.fixed_mu is not None
        self.mu_count = 1 if is_fixed else 1 << design.config.formats.mu.word

    def random_codes(self, *shape: int) -> Codes:
        return self.rng.integers(self.low, self.high, shape, endpoint=True)

    def random_mu(self, count: int) -> Codes:
        return self.rng.integers(0, self.mu_count, count)

    def landmarks(self) -> list[int]:
        """Return μ's ends and its middle, where even orders change taps, with their neighbours."""
        half, last = self.mu_count // 2, self.mu_count - 1
        return list(
            dict.fromkeys(min(abs(mu), last) for mu in (half, 0, last, half - 1, 1, half + 1))
        )

    def windows(self, codes: Codes, mus: list[int]) -> Samples:
        """Join windows, codes[n, taps, lanes], each with its μ held until its last sample."""
        return Samples(codes.reshape(-1, self.lanes), np.repeat(mus, self.taps))

    def random(self, count: int | None = None) -> Samples:
        count = count or self.samples
        return Samples(self.random_codes(count, self.lanes), self.random_mu(count))

    def impulses(self) -> Samples:
        """Lone samples: both extremes, one LSB each way, then each bit, at another time by lane."""
        bits = (1 << bit for bit in range(self.high.bit_length()))
        heights = [h for h in dict.fromkeys((self.high, self.low, max(-1, self.low), *bits)) if h]
        spacing = self.taps + 2
        count = max(self.samples // spacing, 4)
        codes = np.zeros((count, spacing, self.lanes), np.int64)
        for lane in range(self.lanes):
            codes[:, lane % 3, lane] = np.resize(np.roll(heights, -lane), count)
        mus = np.concatenate([[self.mu_count // 4, self.mu_count // 2], self.random_mu(count - 2)])
        return Samples(codes.reshape(-1, self.lanes), np.repeat(mus, spacing))

    def tones(self) -> Samples:
        """A slow tone and a fast one at full scale, while μ sweeps as it does in a resampler."""
        time = np.arange(max(self.samples // 2, 2 * self.taps))[:, None]
        waves = [
            np.sin(2 * np.pi * (time * self.rng.uniform(*band, self.lanes) + phase))
            for band in ((0.01, 0.1), (0.1, 0.5))
            for phase in [self.rng.random(self.lanes)]
        ]
        codes = np.rint(self.low + (np.vstack(waves) + 1) / 2 * (self.high - self.low))
        sweep = np.arange(len(codes)) * self.rng.uniform(0.03, 0.2) % 1
        return Samples(codes.astype(np.int64), (sweep * self.mu_count).astype(np.int64))

    def mu_ends(self) -> Samples:
        """Every jump from one of μ's landmarks to another."""
        marks = self.landmarks()
        # They also come first by themselves, for a case that is cut short.
        jumps = marks + [mu for first in marks for second in marks for mu in (first, second)]
        count = max(self.samples, len(jumps))
        return Samples(self.random_codes(count, self.lanes), np.resize(jumps, count))

    def full_scale(self) -> Samples:
        """Extremes with the signs of the weights, which drive the output furthest each way.

        The signs of the weights' derivatives do the same for each branch filter.
        """
        last = self.mu_count - 1
        mus = list(dict.fromkeys([*self.landmarks()[:3], self.mu_count // 4, last - last // 4]))
        aims = [(self._weights(Fraction(mu, self.mu_count)), mu) for mu in mus]
        aims += [(row, last) for row in self._derivatives()]
        aims += [([Fraction(sign) ** tap for tap in range(self.taps)], mus[0]) for sign in (1, -1)]
        patterns = dict.fromkeys((tuple(w > 0 for w in row), mu) for row, mu in aims)

        windows, window_mus = [], []
        for signs, mu in patterns:
            flipped = self.rng.random(self.lanes) < 0.5
            for polarity in flipped, ~flipped:
                windows.append(np.array(signs)[:, None] ^ polarity)
                window_mus.append(mu)
        while len(windows) * self.taps < self.samples:
            windows.append(self.rng.random((self.taps, self.lanes)) < 0.5)
            window_mus.append(int(self.random_mu(1)[0]))
        return self.windows(np.where(windows, self.high, self.low), window_mus)

    def _weights(self, mu: Fraction) -> list[Fraction]:
        return list(self.design.whole.weights(mu))

    def _derivatives(self) -> list[list[Fraction]]:
        """Return the weights' derivatives at μ = 0, each to a positive scale."""
        steps = range(min(self.taps, self.design.kernel.order + 1))
        table = [self._weights(Fraction(step, 1 << 20)) for step in steps]
        rows = []
        while table := [[b - a for a, b in zip(*pair, strict=True)] for pair in pairwise(table)]:
            rows.append(table[0])
        return [row for row in rows if any(row)]
