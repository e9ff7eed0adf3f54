"""Closed intervals of real numbers, for ranges and errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Far more than the rounding of the float sums and products that make a bound.
_MARGIN = 1e-10


@dataclass(frozen=True, slots=True)
class Interval:
    low: float = 0.0
    high: float = 0.0

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval") -> "Interval":
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(min(ends), max(ends))

    def scaled(self, factor: float) -> "Interval":
        a, b = self.low * factor, self.high * factor
        return Interval(a, b) if a <= b else Interval(b, a)

    def shifted(self, offset: float) -> "Interval":
        return Interval(self.low + offset, self.high + offset)

    def with_zero(self) -> "Interval":
        return Interval(min(self.low, 0.0), max(self.high, 0.0))

    def widened(self) -> "Interval":
        """Return the interval with room for the float rounding that went into it."""
        margin = self.magnitude * _MARGIN
        return Interval(self.low - margin, self.high + margin)

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)


EXACT = Interval()


def weighted_sum(weights: NDArray[np.float64], intervals: list[Interval]) -> Interval:
    """Bound the sum of weights[i, p] * intervals[i], over every column p."""
    at_low = weights * np.array([[i.low] for i in intervals])
    at_high = weights * np.array([[i.high] for i in intervals])
    return Interval(
        float(np.minimum(at_low, at_high).sum(axis=0).min()),
        float(np.maximum(at_low, at_high).sum(axis=0).max()),
    ).widened()
