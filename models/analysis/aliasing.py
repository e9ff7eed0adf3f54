"""What a resampler makes of a tone besides the tone."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from ..kernels import Kernel
from ..kernels.cascade import Cascade
from .response import decibels, kernel_response

_MOST_PHASES = 256  # images further out than this are far below the nearest


@lru_cache(maxsize=64)
def alias_db(
    kernel: Kernel | Cascade, bandwidth: float, step: Fraction, steered: bool
) -> float | None:
    """Return the strongest false tone from one within `bandwidth`, or None if there is none.

    The gain varies with μ, which visits as many phases as the step's denominator. Its mean over
    them is the tone's own gain, and each harmonic is an image. The tone itself is false once it
    lies above the output's Nyquist frequency.
    """
    phases = _MOST_PHASES if steered else min(step.denominator, _MOST_PHASES)
    frequencies = np.linspace(0, bandwidth, 129 + 8 * kernel.taps)
    if folds := bandwidth * step > 1:
        frequencies = np.union1d(frequencies, float(1 / step))
    response = kernel_response(kernel, frequencies, np.arange(phases) / phases)
    tone, *images = np.abs(np.fft.fft(response, axis=0)) / phases
    false = [*images, *([tone[frequencies >= float(1 / step)]] if folds else [])]
    return round(float(decibels(np.concatenate(false).max())), 2) if false else None
