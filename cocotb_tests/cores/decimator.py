"""The decimator's bench. Its μ follows from the count of inputs, so the aims are met by data."""

import math

import numpy as np

from ...models.analysis.response import tap_weights
from ...models.cores.decimator import Decimator
from ...models.cores.decimator.state import decimating
from ..bench.plan import Traffic
from ..stimulus.boundaries import Rounder, noise_pool, pick_for_lanes
from ..stimulus.signals import Case, Codes, Recipe, Samples, Stimulus
from .base import CoreCases

# A large step takes many clocks for each output, so only `full_scale` and `rounding` go past this.
_LONGEST_STRETCH = 512
_POOL_SAMPLES = 1 << 17


def _signal(codes: Codes) -> Samples:
    return Samples(codes, np.zeros(len(codes), np.int64))


def _windows(stimulus: Stimulus, count: int) -> tuple[int, Codes, Codes]:
    """Return a signal's length, and the inputs and their μ in windows that follow one another.

    Each is [window, tap, input]. Window w makes output (w + 1) T, and −1 stands for no input.
    """
    core, taps = Decimator(stimulus.design.config), stimulus.taps
    length = math.floor(count * taps * core.step) + 1
    places = core.places(stimulus.design, np.zeros((length, 0), np.int64), None)
    return length, places.taps[taps::taps], places.mu[taps::taps]


def _window_count(stimulus: Stimulus) -> int:
    step = stimulus.design.config.resampler.step
    return math.ceil(4 * stimulus.samples / (stimulus.taps * step))


def _full_scale(stimulus: Stimulus, latency: int) -> Case:
    """Extremes that drive the output furthest each way, and then each integrator."""
    length, inputs, mu = _windows(stimulus, max(_window_count(stimulus), 2))
    kernel = stimulus.design.whole.fast
    weights = tap_weights(kernel, mu.ravel() / stimulus.mu_count)
    own = np.einsum("wtkt->wtk", weights.reshape(*mu.shape, kernel.taps))
    # The odd powers of 2μ − 1 share one sign, and the even ones are positive.
    odd, even = 2 * mu >= stimulus.mu_count, np.ones(mu.shape, bool)
    alternate = np.arange(len(mu))[:, None, None] % 2 == 1
    turn = np.arange(kernel.taps)[:, None] + np.arange(len(mu))[:, None, None]
    case = []
    for signs in (own > 0) ^ alternate, np.where(turn % 2, odd, even) ^ (turn % 4 > 1):
        is_high = np.zeros(length + 1, bool)
        is_high[inputs] = signs
        by_lane = is_high[:-1, None] ^ (np.arange(stimulus.lanes) % 2 == 1)
        case.append((_signal(np.where(by_lane, stimulus.high, stimulus.low)), Traffic()))
    return case


def _rounding(stimulus: Stimulus, latency: int) -> Case:
    """Try many signals side by side, and keep for each window the one nearest to a boundary."""
    design, taps = stimulus.design, stimulus.taps
    length, inputs, _ = _windows(stimulus, _window_count(stimulus))
    tries = max(_POOL_SAMPLES // length, 4)
    pool = np.zeros((length + 1, tries), np.int64)
    runs = noise_pool(stimulus, len(inputs), tries, inputs[0].size).reshape(len(inputs), tries, -1)
    pool[inputs.reshape(len(inputs), -1)] = runs.transpose(0, 2, 1)

    rounder = Rounder.of(design)
    outputs = decimating(rounder.probed(design), tries).step(pool[:-1], None).codes
    codes = np.zeros((length + 1, stimulus.lanes), np.int64)
    for window, values in zip(inputs, outputs[taps::taps] - rounder.probed_threshold, strict=True):
        codes[window] = pool[window][..., pick_for_lanes(stimulus, rounder, values)]
    return [(_signal(codes[:-1]), Traffic())]


class Cases(CoreCases):
    @property
    def recipes(self) -> dict[str, Recipe]:
        return {"full_scale": _full_scale, "rounding": _rounding}

    @property
    def idle_cases(self) -> set[str]:
        return {"mu_ends"}

    def steer(self, stimulus: Stimulus, signal: Samples) -> Samples:
        """Hold each sample for as long as it takes to fill the kernel, or to give a few outputs."""
        step = math.ceil(stimulus.design.config.resampler.step)
        wanted = max(min((stimulus.taps + 4) * step, _LONGEST_STRETCH), 2 * step + 1)
        return _signal(signal.codes.repeat(math.ceil(wanted / len(signal.codes)), axis=0))
