"""Measuring a core's datapath, bit true, on one part of the stimulus."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...models.analysis.response import Reals, kernel_response, peak_error_db, tap_weights
from ...models.backends.fast import Fast
from ...models.config import Config
from ...models.design import Design
from ...models.designer.bias import QUICK, THOROUGH, bias_lsb
from ...models.errors import InputError
from ...models.fixed.codes import Codes, quantise
from ...models.fixed.formats import Format
from ...models.passes.noise import Statistics, output_noise
from .goals import BIAS, MOST_DB, Figures
from .samples import Part, Probe, shared_range

# As fractions of the bandwidth. Its edge has the worst spurs as a rule, so both parts have it.
_TONES: dict[Part, tuple[float, ...]] = {"search": (1, 0.55), "confirm": (1, 0.8, 0.4, 0.15)}
_TONE_SAMPLES = 1 << 13
_TONE_DBFS = -1
_FLAT_TOP = (0.21557895, -0.41663158, 0.277263158, -0.083578947, 0.006947368)
_MU_STEPS: dict[Part, int] = {"search": 8, "confirm": 64}
_PREDICTED_MUS = 1024
_AT_ONCE = 1 << 13


def check_measurable(config: Config) -> None:
    if config.filter.half_bands:
        raise InputError("half-band stages cannot be explored; set formats.max_error_lsb")
    if config.filter.structure == "transposed":
        raise InputError(
            f"the {config.filter.structure} structure cannot be explored, as its output is no "
            "function of one window of samples; set formats.max_error_lsb to trade bits for area"
        )


def _ratio_db(signal: float, noise: float) -> float:
    if not noise or not signal:
        return MOST_DB if signal else -MOST_DB
    return min(max(10 * math.log10(signal / noise), -MOST_DB), MOST_DB)


def _rounded(values: Reals, form: Format) -> Reals:
    return quantise(values, form)[0].astype(np.float64) * float(form.lsb)


class _Feed:
    """Windows and μ as values, and as codes of any ports that are asked for."""

    def __init__(self, windows: Reals, mus: Reals) -> None:
        self.windows, self.mus = windows, mus
        self._codes: dict[tuple[bool, Format], Codes] = {}

    def codes(self, values: Reals, form: Format) -> Codes:
        key = values is self.mus, form
        if key not in self._codes:
            self._codes[key] = quantise(values, form)[0]
        return self._codes[key]

    def output(self, core: Design, datapath: Fast) -> tuple[Reals, int]:
        """Return the output's values, and how many overflowed."""
        formats = core.config.formats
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
        self.band = stimulus.band(base.config)

    @cached_property
    def _signal(self) -> _Feed:
        config = self.base.config
        windows, mus = self.stimulus.windows(config, self.base.kernel.taps, self.part)
        if self.unrounded:
            return _Feed(windows, mus)
        return _Feed(_rounded(windows, config.formats.input), _rounded(mus, config.formats.mu))

    @cached_property
    def _weights(self) -> Reals:
        return tap_weights(self.base.kernel, self._signal.mus)[:, ::-1]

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

    def errors(self, core: Design, datapath: Fast | None = None) -> tuple[Reals, int]:
        """Return each output less the exact one, and how many overflowed."""
        output, overflowed = self._signal.output(core, datapath or Fast(core.netlist, False))
        return output - self._exact, overflowed

    def predicted_snr_db(self, core: Design) -> float:
        formats, some = core.config.formats, slice(None, None, len(self._exact) // _PREDICTED_MUS)
        mu = self._signal.codes(self._signal.mus, formats.mu)[some].astype(np.float64)
        noise = output_noise(core.netlist, self.statistics, mu, self._weights[some])
        if self.unrounded or formats.input != self.base.config.formats.input:
            noise += float(formats.input.lsb**2 / 12 * (self._weights**2).sum(axis=1).mean())
        return _ratio_db(self.signal_power, noise)

    @cached_property
    def _tones(self) -> tuple[_Feed, Reals, Reals]:
        """Return tones whose μ ramps as in a resampler, bases to fit each one, and the window."""
        config, kernel = self.base.config, self.base.kernel
        random, frequencies = self.stimulus.random(self.part, 2), np.array(_TONES[self.part])
        # Just off the simple fractions, at which a tone has only a few different samples.
        frequencies = frequencies * self.band * random.uniform(0.997, 0.999, len(frequencies))
        steps = random.uniform(0.6, 0.9, (len(frequencies), 1))
        if config.filter.fixed_mu is not None:
            steps[:] = 1
        whole, mus = np.divmod(steps * np.arange(_TONE_SAMPLES), 1)
        omega, phase = np.pi * frequencies[:, None], random.uniform(0, 2 * np.pi)
        gain = np.abs(kernel_response(kernel, frequencies, np.linspace(0, 1, 17))).max()
        middle, scale = shared_range(config.formats)
        amplitude = scale * 10 ** (_TONE_DBFS / 20) / max(gain, 1)
        ages = np.arange(kernel.taps)[:, None, None]
        windows = middle + amplitude * np.cos(omega * (whole - ages) + phase)

        angles = omega * (whole + mus)
        bases = np.linalg.qr(np.stack([0 * angles + 1, np.cos(angles), np.sin(angles)], axis=2))[0]
        turn = 2 * np.pi * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES
        window = np.sum([a * np.cos(k * turn) for k, a in enumerate(_FLAT_TOP)], axis=0)
        feed = _Feed(windows.reshape(kernel.taps, -1), mus.ravel())
        return feed, np.ascontiguousarray(bases.swapaxes(1, 2)), 2 * window / window.sum()

    def _sfdr_db(self, core: Design, datapath: Fast) -> float:
        """With the tone fitted and taken out, a flat-top window gives each spur's true height."""
        feed, bases, window = self._tones
        output = feed.output(core, datapath)[0].reshape(len(bases), -1)
        parts = np.einsum("tbn,tn->tb", bases, output)
        rest = output - np.einsum("tbn,tb->tn", bases, parts)
        tones = 2 * (parts[:, 1:] ** 2).sum(axis=1) / _TONE_SAMPLES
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
        datapath, found = Fast(core.netlist, may_compile=False), {}
        for name in names:
            if name == "snr_db":
                noise = float(np.mean(self.errors(core, datapath)[0] ** 2))
                found[name] = _ratio_db(self.signal_power, noise)
            elif name == "sfdr_db":
                found[name] = self._sfdr_db(core, datapath)
            elif name == "error_db":
                found[name] = self._error_db(core)
            elif name == BIAS:
                found[name] = bias_lsb(core, QUICK if self.part == "search" else THOROUGH)
            else:
                found[name] = core.error_bound_lsb
        return found
