"""Measuring a core's datapath, bit true, on one part of the stimulus."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...models.analysis.response import Reals, kernel_response, peak_error_db, tap_weights
from ...models.analysis.windows import on_windows
from ...models.design import Design
from ...models.designer.bias import QUICK, THOROUGH, bias_lsb
from ...models.fixed.codes import Codes, quantise
from ...models.fixed.formats import Format
from ...models.passes.noise import Statistics, output_noise
from .goals import BIAS, MOST_DB, Figures
from .samples import Part, Probe, shared_range

# As fractions of the bandwidth. Its edge has the worst spurs as a rule, so both parts have it.
_TONES: dict[Part, tuple[float, ...]] = {"search": (1, 0.55), "confirm": (1, 0.8, 0.4, 0.15)}
TONE_SAMPLES = 1 << 13
TONE_DBFS = -1
_FLAT_TOP = (0.21557895, -0.41663158, 0.277263158, -0.083578947, 0.006947368)
_MU_STEPS: dict[Part, int] = {"search": 8, "confirm": 64}
_PREDICTED_MUS = 1024
_AT_ONCE = 1 << 13


def _ratio_db(signal: float, noise: float) -> float:
    if not noise or not signal:
        return MOST_DB if signal else -MOST_DB
    return min(max(10 * math.log10(signal / noise), -MOST_DB), MOST_DB)


def rounded(values: Reals, form: Format) -> Reals:
    return quantise(values, form)[0].astype(np.float64) * float(form.lsb)


class Feed:
    """Windows and μ as values, and as codes of any ports that are asked for."""

    def __init__(self, windows: Reals, mus: Reals) -> None:
        self.windows, self.mus = windows, mus
        self._codes: dict[tuple[bool, Format], Codes] = {}

    def codes(self, values: Reals, form: Format) -> Codes:
        key = values is self.mus, form
        if key not in self._codes:
            self._codes[key] = quantise(values, form)[0]
        return self._codes[key]

    def output(self, core: Design) -> tuple[Reals, int]:
        """Return the output's values, and how many overflowed."""
        formats, datapath = core.config.formats, on_windows(core)
        taps, mus = self.codes(self.windows, formats.input), self.codes(self.mus, formats.mu)
        pieces = [slice(start, start + _AT_ONCE) for start in range(0, len(mus), _AT_ONCE)]
        results = [datapath(list(taps[:, piece]), mus[piece]) for piece in pieces]
        codes = np.concatenate([codes for codes, _ in results])
        return codes * float(formats.output.lsb), sum(count for _, count in results)


class Meter:
    """Measures cores that have the kernel of `base`, and its ports or narrower ones.

    SNR is against the exact kernel on the stimulus as the ports of `base` carry it, or with
    `unrounded` on the stimulus itself, so that rounding to any port counts as noise.
    """

    def __init__(self, base: Design, stimulus: Probe, part: Part, unrounded: bool = False) -> None:
        self.base, self.stimulus, self.part, self.unrounded = base, stimulus, part, unrounded
        self.band, self._tone_draws = stimulus.band(base.config), stimulus.random(part, 2)

    @cached_property
    def _signal(self) -> Feed:
        config = self.base.config
        windows, mus = self.stimulus.windows(config, self.base.whole.taps, self.part)
        if self.unrounded:
            return Feed(windows, mus)
        return Feed(rounded(windows, config.formats.input), rounded(mus, config.formats.mu))

    @cached_property
    def _weights(self) -> Reals:
        return tap_weights(self.base.whole, self._signal.mus)[:, ::-1]

    @cached_property
    def _exact(self) -> Reals:
        return np.asarray((self._weights.T * self._signal.windows).sum(axis=0))

    @cached_property
    def signal_power(self) -> float:
        """Of the exact output, without its mean."""
        return float(self._exact.var()) if np.ptp(self._signal.windows) else 0.0

    @cached_property
    def statistics(self) -> Statistics:
        windows = self._signal.windows
        return Statistics(float(windows.mean()), np.atleast_2d(np.cov(windows)))

    def errors(self, core: Design) -> tuple[Reals, int]:
        """Return each output less the exact one, and how many overflowed."""
        output, overflowed = self._signal.output(core)
        return output - self._exact, overflowed

    @property
    def has_noise_model(self) -> bool:
        """The model knows neither integrators nor a chain of stages."""
        return not (self.base.stages or self.base.netlist.integrators)

    def predicted_snr_db(self, core: Design) -> float | None:
        if not self.has_noise_model:
            return None
        formats, some = core.config.formats, slice(None, None, len(self._exact) // _PREDICTED_MUS)
        mu = self._signal.codes(self._signal.mus, formats.mu)[some].astype(np.float64)
        noise = output_noise(core.netlist, self.statistics, mu, self._weights[some])
        if self.unrounded or formats.input != self.base.config.formats.input:
            noise += float(formats.input.lsb**2 / 12 * (self._weights**2).sum(axis=1).mean())
        return _ratio_db(self.signal_power, noise)

    def _tone_feed(self, frequencies: Reals) -> tuple[Feed, Reals]:
        """Return tones whose μ ramps as in a resampler, and each output's angle."""
        config, kernel, random = self.base.config, self.base.whole, self._tone_draws
        steps = random.uniform(0.6, 0.9, (len(frequencies), 1))
        if config.filter.fixed_mu is not None:
            steps[:] = 1
        whole, mus = np.divmod(steps * np.arange(TONE_SAMPLES), 1)
        omega, phase = np.pi * frequencies[:, None], random.uniform(0, 2 * np.pi)
        gain = np.abs(kernel_response(kernel, frequencies, np.linspace(0, 1, 17))).max()
        middle, scale = shared_range(config.formats)
        amplitude = scale * 10 ** (TONE_DBFS / 20) / max(gain, 1)
        ages = np.arange(kernel.taps)[:, None, None]
        windows = middle + amplitude * np.cos(omega * (whole - ages) + phase)
        return Feed(windows.reshape(kernel.taps, -1), mus.ravel()), omega * (whole + mus)

    @cached_property
    def _tones(self) -> tuple[Feed, Reals, Reals]:
        """Return the tones, bases to fit each one, and the window."""
        frequencies = np.array(_TONES[self.part]) * self.band
        # Just off the simple fractions, at which a tone has only a few different samples.
        frequencies *= self._tone_draws.uniform(0.997, 0.999, len(frequencies))
        feed, angles = self._tone_feed(frequencies)
        bases = np.linalg.qr(np.stack([0 * angles + 1, np.cos(angles), np.sin(angles)], axis=2))[0]
        turn = np.linspace(0, 2 * np.pi, angles.shape[1], endpoint=False)
        window = np.sum([a * np.cos(k * turn) for k, a in enumerate(_FLAT_TOP)], axis=0)
        return feed, np.ascontiguousarray(bases.swapaxes(1, 2)), 2 * window / window.sum()

    def _sfdr_db(self, core: Design) -> float:
        """With the tone fitted and taken out, a flat-top window gives each spur's true height."""
        feed, bases, window = self._tones
        output = feed.output(core)[0].reshape(len(bases), -1)
        parts = np.einsum("tbn,tn->tb", bases, output)
        rest = output - np.einsum("tbn,tb->tn", bases, parts)
        tones = 2 * (parts[:, 1:] ** 2).sum(axis=1) / len(window)
        spurs = np.abs(np.fft.rfft(rest * window)).max(axis=1) ** 2
        return min(map(_ratio_db, tones, spurs)) if np.ptp(output, axis=1).all() else -MOST_DB

    def _error_db(self, core: Design) -> float:
        # A stage that drops low bits of μ is exact on a round μ, and worst just below one.
        steps, lsb = _MU_STEPS[self.part], float(core.config.formats.mu.lsb)
        grid = np.arange(steps + 1) / steps
        between = grid[:-1] + self.stimulus.random(self.part, 3).random(steps) / steps
        mus = np.concatenate([grid, grid[1:] - lsb, between])
        worst = peak_error_db(core, self.band, mus, between_codes=True)
        if self.part == "confirm":
            worst = max(worst, peak_error_db(core, self.band, between_codes=True))
        return worst

    def figures(self, core: Design, names: Iterable[str]) -> Figures:
        found = {}
        for name in names:
            if name == "snr_db":
                noise = float(np.mean(self.errors(core)[0] ** 2))
                found[name] = _ratio_db(self.signal_power, noise)
            elif name == "sfdr_db":
                found[name] = self._sfdr_db(core)
            elif name == "error_db":
                found[name] = self._error_db(core)
            elif name == BIAS:
                found[name] = bias_lsb(core, QUICK if self.part == "search" else THOROUGH)
            else:
                found[name] = core.error_bound_lsb
        return found
