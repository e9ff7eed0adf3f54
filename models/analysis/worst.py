"""The worst that any one output sample can be, for a tone through exact kernels."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..kernels.cascade import Cascade
from .response import Reals, fast_rows, kernel_response, tap_weights

_POINTS_PER_TAP = 32
_MOST_POINTS = 1 << 22  # of the spectra of all phases together


class Worst(NamedTuple):
    error: float  # of a tone in the band, over its amplitude
    leak: float  # what is left of a tone in the stop band
    gain: float  # the most that the weights' magnitudes add up to
    slope: float  # the most that an output moves for a unit error in μ


def interpolating(cascade: Cascade, bandwidth: float, fixed_mu: Fraction | None = None) -> Worst:
    """Try every μ, with both ends of each piece, on tones up to `bandwidth` of Nyquist."""
    piece = np.linspace(0, 1 - 1e-12, 128 // cascade.factor + 1)
    mus = (np.arange(cascade.factor)[:, None] + piece).ravel() / cascade.factor
    if fixed_mu is not None:
        mus = np.array([float(fixed_mu)])
    # The ripples crowd towards the band's edge.
    tones = bandwidth * np.sin(np.linspace(0, np.pi / 2, 129 + 12 * cascade.taps))
    error = np.abs(kernel_response(cascade, tones, mus) - 1).max()
    gain = np.abs(tap_weights(cascade, mus)).sum(axis=1).max()
    return Worst(float(error), 0, float(gain), math.pi * bandwidth * (fixed_mu is None))


def _weights(rows: Reals, step: float, times: Reals) -> Reals:
    """Return the weights of inputs that lie these times before an output."""
    # The nudge keeps a time that is a whole sample from falling just short of it.
    ages, mu = np.divmod(times / step * (1 + 1e-14), 1)
    ages, weights = np.minimum(ages, rows.shape[1]).astype(np.int64), np.zeros(times.shape)
    for row in rows[::-1]:
        weights = weights * (2 * mu - 1) + np.append(row[::-1], 0)[ages]
    return weights / step


def decimating(cascade: Cascade, step: Fraction, bandwidth: float) -> Worst:
    """Try the phases of an output. `bandwidth` is a fraction of the output's Nyquist frequency.

    The stop band starts at the first tone that would fold into the band.
    """
    rows, inner = fast_rows(cascade), float(step / cascade.factor)
    inputs = np.arange(math.ceil(rows.shape[1] * inner))
    size = 1 << (_POINTS_PER_TAP * len(inputs)).bit_length()
    count = min(step.denominator, max(_MOST_POINTS // size, 4))
    phases = np.arange(count)[:, None] / count
    weights = _weights(rows, inner, phases + inputs)

    edges = np.pi * np.array([bandwidth, 2 - bandwidth]) / float(step)
    omega = np.concatenate([np.linspace(0, np.pi, size // 2 + 1), edges])
    gains = np.hstack([np.fft.rfft(weights, size), weights @ np.exp(-1j * np.outer(inputs, edges))])
    band, stop = omega <= edges[0], (omega >= edges[1]) & (omega <= np.pi)
    ideal = np.exp(1j * omega[band] * (phases - float(cascade.delay * step)))
    # Each input has a μ of its own, so their errors do not cancel as those of one window do.
    powers = np.arange(1, len(rows))
    slopes = np.vander(np.linspace(-1, 1, 65), len(powers), True) * 2 * powers @ rows[1:]
    return Worst(
        float(np.abs(gains[:, band] - ideal).max()),
        float(np.abs(gains[:, stop]).max(initial=0)),
        float(np.abs(weights).sum(axis=1).max()),
        float(np.abs(slopes).max(axis=0).sum() * math.ceil(inner) / inner) / cascade.factor,
    )
