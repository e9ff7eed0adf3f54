"""The kernel's polynomial in exact arithmetic. It checks the graph, and shares none of it."""

from fractions import Fraction
from math import lcm

import numpy as np
from numpy.typing import NDArray

from ..design import Design
from ..fixed.codes import Codes
from . import core_for
from .base import Places


def _between_zeros(taps: Codes, phases: Codes, length: int, factor: int) -> Codes:
    """Return the input under each tap of a kernel that runs `factor` times faster, or −1.

    Raising the rate is putting zeros between the samples, and then filtering.
    """
    ages = factor - 1 - phases[:, None] + np.arange(length)[::-1]
    if (taps[:, 0] > taps[:, -1]).any():  # the kernel is mirrored, and its μ is a delay
        ages = phases[:, None] + np.arange(length)
    return np.where(ages % factor, -1, taps.max(axis=1, keepdims=True) - ages // factor)


def _scaled_output(
    design: Design, codes: Codes, control: Codes | None, places: Places | None = None
) -> tuple[NDArray[np.object_], int]:
    """Return whole numbers and their divisor, which give the exact output in its own LSB."""
    kernel, formats = design.whole.fast, design.config.formats
    denominator = lcm(*(c.denominator for p in kernel.polynomials for c in p))
    core, channels = core_for(design.config), design.config.hardware.channels
    if control is not None and control.ndim > 1 and design.config.hardware.control != "shared":
        each = zip(np.hsplit(codes, channels), control.T, strict=True)
        totals, divisors = zip(*(_scaled_output(design, *own) for own in each), strict=True)
        return np.hstack(totals), divisors[0]
    taps, mus, _, _, owners, _ = places or core.places(design, codes, control)
    bits = formats.mu.fraction
    if doublings := len(design.config.filter.half_bands_before or ()):
        bits -= doublings
        taps, mus = _between_zeros(taps, mus >> bits, kernel.taps, 2**doublings), mus % 2**bits
    if taps.ndim == 2:
        taps, mus = taps[..., None], mus[:, None, None].repeat(kernel.taps, axis=1)
    # The last row stands for every sample before the first.
    padded = np.concatenate([codes, np.zeros((1, codes.shape[1]), int)]).astype(object)
    if owners is not None:  # each channel's signal follows the one before, with its own last row
        taps = np.where(taps < 0, len(codes), taps) + len(padded) * owners[:, None, None]
        padded = np.vstack(np.hsplit(padded, channels))

    total = np.zeros((len(taps), padded.shape[1]), object)
    for tap, polynomial in enumerate(kernel.polynomials):
        mu = mus[:, tap]
        weight = np.zeros(mu.shape, object)
        for power, c in reversed(list(enumerate(polynomial))):
            weight = weight * mu.astype(object) + (
                int(c * denominator) << bits * (kernel.order - power)
            )
        total += (weight[..., None] * padded[taps[:, tap].clip(-1)]).sum(axis=1)
    scale = formats.input.lsb / formats.output.lsb / (denominator << bits * kernel.order)
    scale *= core.weight_scale
    return total * scale.numerator, scale.denominator


def exact_output(
    design: Design, codes: Codes, control: Codes | None, places: Places | None = None
) -> NDArray[np.object_]:
    """Return the ideal output from reset, as fractions of the output's LSB."""
    total, divisor = _scaled_output(design, codes, control, places)
    return np.asarray(total * Fraction(1, divisor))


def error_lsb(
    design: Design, codes: Codes, control: Codes | None, got: Codes, places: Places | None = None
) -> NDArray[np.float64]:
    """Return how far each output is from the ideal one, once that is saturated or wrapped too."""
    total, divisor = _scaled_output(design, codes, control, places)
    formats = design.config.formats
    output = formats.output
    if formats.overflow == "saturate":
        total = np.clip(total, output.min_code * divisor, output.max_code * divisor)
    gains, whole = places.gains if places and places.gains else (np.ones(len(got), int), 1)
    gains = gains.astype(object)[:, None]
    error = got.astype(object) * divisor * whole - total * gains
    above, below = error, -error
    if formats.overflow == "wrap":
        turn = np.maximum(gains, 1) * divisor << output.word
        above, below = error % turn, -error % turn
    # A fader rounds down, which may take one LSB.
    below = below - (gains % whole != 0).astype(object) * (divisor * whole)
    nearer = np.minimum if formats.overflow == "wrap" else np.maximum
    return np.asarray((nearer(above, below) / (divisor * whole)).clip(0), np.float64)
