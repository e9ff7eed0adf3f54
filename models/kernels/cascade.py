"""A Farrow kernel and its half-band filters, seen as one filter.

K half-bands before the Farrow stage raise the rate M = 2**K times, and the top K bits of μ choose
among their outputs. K half-bands after it lower the rate M times. Either way they act as one FIR
filter at the Farrow stage's rate, and the whole is a longer Farrow kernel there: `fast`.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..config.filter import Filter, delay_of
from . import Kernel, half_band_kernels, kernel_for, with_stored_design


def half_band_taps(kernel: Kernel) -> list[Fraction]:
    """Return the filter, with a gain of 2, whose half samples are made by this fixed kernel."""
    taps = [Fraction(0)] * (2 * kernel.taps - 1)
    taps[::2], taps[kernel.taps - 1] = kernel.weights(Fraction(0)), Fraction(1)
    return taps


@dataclass(frozen=True)
class Cascade:
    """It stands in for a `Kernel` whose samples are those of the slower side."""

    farrow: Kernel
    half_bands: tuple[Kernel, ...]  # as `half_band_kernels` gives them
    lowers: bool = False

    @classmethod
    def of(cls, spec: Filter) -> Self:
        spec = with_stored_design(spec)
        return cls(kernel_for(spec), half_band_kernels(spec), bool(spec.half_bands_after))

    @property
    def factor(self) -> int:
        return 1 << len(self.half_bands)

    @property
    def order(self) -> int:
        return self.farrow.order

    @property
    def delay(self) -> Fraction:
        lengths = tuple(2 * kernel.taps - 1 for kernel in self.half_bands)
        return delay_of(self.farrow.taps, lengths, self.lowers)

    def pulse(self, kind: type) -> NDArray[Any]:
        """Return the half-bands' response to an impulse, at the Farrow stage's rate."""
        total: NDArray[Any] = np.ones(1, kind)
        for kernel in self.half_bands[::-1] if self.lowers else self.half_bands:
            spread: NDArray[Any] = np.zeros(2 * len(total) - 1, kind)
            spread[::2] = total
            total = np.convolve(spread, np.array(half_band_taps(kernel), kind) / (1 + self.lowers))
        return total

    @cached_property
    def fast(self) -> Kernel:
        pulse = self.pulse(object)
        rows = (np.convolve(np.array(row, object), pulse) for row in self.farrow.rows())
        return Kernel.from_rows(row.tolist() for row in rows)

    @cached_property
    def _fast_taps(self) -> int:
        return self.farrow.taps + len(self.pulse(np.float64)) - 1

    @property
    def taps(self) -> int:
        return (self._fast_taps - 1 + (0 if self.lowers else self.factor - 1)) // self.factor + 1

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """For each value of μ's top bits, the tap of `fast` over each input, or −1 for none."""
        assert not self.lowers
        newest = self._fast_taps - 1 + np.arange(self.factor)[::-1, None]
        places = newest - self.factor * np.arange(self.taps)[::-1]
        return np.where((places >= 0) & (places < self._fast_taps), places, -1)

    def weights(self, mu: Fraction) -> list[Fraction]:
        piece = min(int(mu * self.factor), self.factor - 1)
        fast = [*self.fast.weights(mu * self.factor - piece), Fraction(0)]
        return [fast[place] for place in self.places[piece]]
