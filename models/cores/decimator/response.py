"""A decimator's response: of its exact kernel, and as measured on the bit-true model.

Frequencies are fractions of the output's Nyquist frequency, so the input's lies at the step.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...analysis.response import Reals, Response, decibels, kernel_response, tone_level
from ...design import Design
from .state import decimating

_MOST_PHASES = 256
_MOST_POINTS = 1 << 20  # samples that one figure may cost
_MEASURED_OUTPUTS = 32


def _inner_step(design: Design) -> Fraction:
    """The Farrow stage's, at whose output rate `design.whole.fast` is the whole filter."""
    return design.config.resampler.step / design.whole.factor


def exact_gain(design: Design, frequencies: Reals) -> Response:
    """Return the gain of a tone, or of its image, at each frequency before it folds.

    It is the kernel's mean response over the values that μ visits.
    """
    phases = min(_inner_step(design).numerator, _MOST_PHASES)
    response = kernel_response(
        design.whole.fast, frequencies / design.whole.factor, np.arange(phases) / phases
    )
    return np.asarray(response.mean(axis=0))


def stop_edge(design: Design, bandwidth: float) -> float:
    """Return the lowest frequency that folds into the band, or the stop band's edge if lower."""
    return min(2 - bandwidth, design.config.filter.stopband or 2)


def false_frequencies(design: Design, bandwidth: float) -> Reals:
    """Return a grid from the stop band's edge to where the gain repeats or only falls."""
    kernel, edge = design.whole, stop_edge(design, bandwidth)
    reach = min(_inner_step(design).numerator, 4 * kernel.order + 16) * kernel.factor
    # The peaks are narrowest beside the edge.
    spread = np.linspace(0, 1, 16 * (kernel.taps + 4) * math.isqrt(4 * reach)) ** 2
    return edge + (reach - edge) * spread if reach > edge else np.zeros(0)


@lru_cache(maxsize=64)
def alias_db(design: Design, bandwidth: float) -> float | None:
    """Return the strongest tone that the stop band lets through, or None if it holds none."""
    gains = exact_gain(design, false_frequencies(design, bandwidth))
    return round(float(decibels(gains).max()), 2) if len(gains) else None


def passband_gains(design: Design, bandwidth: float) -> Response:
    return exact_gain(design, np.linspace(0, bandwidth, 129 + 8 * design.whole.taps))


@lru_cache(maxsize=64)
def passband_db(design: Design, bandwidth: float) -> tuple[float, float]:
    """Return the least and the most gain in the band."""
    gains = decibels(passband_gains(design, bandwidth))
    return round(float(gains.min()), 5) + 0.0, round(float(gains.max()), 5) + 0.0


@lru_cache(maxsize=64)
def dc_gains(design: Design) -> tuple[float, float]:
    """Return the least and the most that a constant 1 gives, over the phases of an output."""
    step, taps = _inner_step(design), design.whole.fast.taps
    inputs = math.ceil(taps * step)
    phases = min(design.config.resampler.step.denominator, _MOST_POINTS // inputs)
    times = (np.arange(phases)[:, None] / phases + np.arange(inputs)) / float(step)
    one = 1 << design.config.formats.mu.fraction
    # The nudge keeps a time that is a whole code from falling just short of it.
    ages, mu = np.divmod(np.floor(times * one * (1 + 1e-14)).astype(np.int64), one)
    half = Fraction(1, 2)
    weights = np.zeros(times.shape)
    for row in reversed(design.whole.fast.rows(mu=(half, half))):
        weights = weights * (2 * mu / one - 1) + np.array([*row[::-1], 0], np.float64)[ages]
    gains = weights.sum(axis=1) / float(step)
    return round(float(gains.min()), 9), round(float(gains.max()), 9)


@dataclass(frozen=True)
class Measured:
    """What the bit-true model made of complex tones, relative to each."""

    frequencies: Reals
    gain: Response  # at the tone's own frequency, wherever that folds to; a perfect delay is 1
    level: Reals  # the RMS of all that came out


def measure(design: Design, highest: float) -> Measured:
    """Pass tones from 0 to `highest` through the model; a large step leaves room for fewer."""
    step, taps, formats = design.config.resampler.step, design.whole.taps, design.config.formats
    time = np.arange(math.floor((taps + _MEASURED_OUTPUTS - 1) * step) + 1) / float(step)
    frequencies = np.linspace(0, highest, min(max(_MOST_POINTS // 4 // len(time), 5), 257))
    offset, amplitude = tone_level(design)

    def tones(times: NDArray[np.floating]) -> Response:
        return np.asarray(amplitude * np.exp(1j * (np.pi * np.outer(times, frequencies) + 1)))

    # The last lane holds the offset alone, so that its output can be taken away.
    waves = np.pad(tones(time).view(np.float64), ((0, 0), (0, 1)))
    codes = np.rint(offset + waves).clip(formats.input.min_code, formats.input.max_code)
    outputs = decimating(design, codes.shape[1]).step(codes.astype(np.int64), None).codes
    got = (outputs[taps:, :-1] - outputs[taps:, -1:]) * float(
        formats.output.lsb / formats.input.lsb
    )
    ratio = got.view(np.complex128) / tones(np.arange(len(got)) + taps - float(design.whole.delay))
    return Measured(frequencies, ratio.mean(axis=0), np.sqrt((np.abs(ratio) ** 2).mean(axis=0)))
