"""The raised-cosine pulse, and what a detector makes of it through a kernel. Time is in symbols.

The loop's constants come from here, so only the operations that IEEE 754 rounds exactly are used:
no library sine, and no sum whose order a library may choose.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..config.sync import SyncKeys
from ..kernels import Kernel, tap_positions

Reals = NDArray[np.floating[Any]]

_MUS = [Fraction(2 * step + 1, 16) for step in range(8)]
_NUDGE = 1 / 64


def _sinc(x: Reals) -> Reals:
    whole = np.rint(x)
    rest = x - whole
    square, series = (math.pi * rest) * (math.pi * rest), np.ones_like(x)
    for n in range(22, 0, -2):
        series = 1 - series * square / (n * (n + 1))
    return np.asarray(series * np.where(whole, (1 - 2 * (whole % 2)) * rest / (x + (x == 0)), 1))


def raised_cosine(time: Reals, rolloff: float) -> Reals:
    # The usual quotient is 0 / 0 at two points; this form of it is not.
    taper = _sinc(rolloff * time + 0.5) + _sinc(rolloff * time - 0.5)
    return np.asarray(_sinc(time) * taper * (math.pi / 4))


def reach(rolloff: float) -> int:
    """Return the symbols from its peak beyond which a pulse stays under −75 dB."""
    return math.ceil(6 / rolloff) + 2


def symbol_rms(keys: SyncKeys, rms: float) -> float:
    """Return the RMS at the symbols of a signal whose RMS over all time is `rms`."""
    return rms / math.sqrt(1 - keys.rolloff / 4)


class Pulse:
    """One symbol of height 1 after the interpolator, averaged over μ."""

    def __init__(self, keys: SyncKeys, kernel: Kernel) -> None:
        self._keys = keys
        places = tap_positions(kernel.taps)
        self._weights = np.array([float(w / len(_MUS)) for m in _MUS for w in kernel.weights(m)])
        self._lags = np.array(
            [float((place - mu) / keys.samples_per_symbol) for mu in _MUS for place in places]
        )

    def at(self, times: Reals) -> Reals:
        terms = raised_cosine(times[:, None] + self._lags, self._keys.rolloff) * self._weights
        return np.array([math.fsum(row) for row in terms.tolist()])

    def _train(self, time: float) -> Reals:
        symbols = reach(self._keys.rolloff)
        return self.at(np.arange(-symbols, symbols + 1) + time)

    @property
    def height(self) -> float:
        return float(self.at(np.zeros(1))[0])

    def power(self, time: float) -> float:
        """Return the mean square of a stream of such symbols, `time` after their peaks."""
        train = self._train(time)
        return math.fsum(train * train)

    def mean_error(self, early: float) -> float:
        """Return the S-curve, for symbols and decisions of mean square 1, all decisions right."""
        if not self._keys.uses_decisions:
            # Early-late sums the same products as Gardner, in another order.
            swing = self._train(-early - 1) - self._train(-early)
            return math.fsum(self._train(-early - 0.5) * swing)
        away = 0.5 if self._keys.detector == "zero_crossing" else 1.0
        after, before = self.at(np.array([away - early, -away - early]))
        return float(after - before)

    @property
    def slope(self) -> float:
        return (self.mean_error(_NUDGE) - self.mean_error(-_NUDGE)) / (2 * _NUDGE)
