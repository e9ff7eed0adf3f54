"""The loop filter's gains, for a noise bandwidth, with the loop's delay in the equations.

The arithmetic is decimal: it is the same on every machine, and a narrow loop's poles lie too close
to 1 for a float.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

from ..config.sync import SyncKeys

# A loop must stay stable with its detector's gain this many times too high.
_GAIN_MARGIN = 2
# Past this, the detector's own noise throws the loop out of lock, however short its delay.
WIDEST = 0.1
_CONTEXT = Context(prec=50)
_UNSTABLE = Decimal("Infinity")
_ONE = Fraction(1)


class Gains(NamedTuple):
    """Symbols added to the period for each symbol of timing error, summed over a step."""

    proportional: Fraction
    integral: Fraction
    margin: float  # the factor on both at which the loop becomes unstable


@dataclass(frozen=True)
class _LinearLoop:
    damping: Decimal
    # The weight of the timing error of each past step in the move to the next one.
    weights: list[Decimal]

    def bandwidth(self, natural: Decimal, gain: Decimal | int = 1) -> Decimal:
        """Return half the energy of the closed loop's impulse response, by Åström's recursion."""
        proportional, integral = 2 * self.damping * natural * gain, natural * natural * gain
        zero = Decimal(0)
        pairs = zip([zero, *self.weights, zero], [zero, zero, *self.weights], strict=True)
        top = [(proportional + integral) * now - proportional * before for now, before in pairs]
        bottom = [top[0] + 1, top[1] - 2, top[2] + 1, *top[3:]]
        energy = Decimal(0)
        while bottom:
            reflection, share = bottom[-1] / bottom[0], top[-1] / bottom[0]
            if len(bottom) > 1 and abs(reflection) >= 1:
                return _UNSTABLE
            energy += share * top[-1]
            mirrored = bottom[:0:-1]
            top = [b - share * a for b, a in zip(top, mirrored, strict=False)]
            bottom = [b - reflection * a for b, a in zip(bottom, mirrored, strict=False)]
        return energy / 2


def _largest(holds: Callable[[Decimal], bool]) -> Decimal:
    """Bisect the ratio between two ends that bracket every case, to 1 part in 10,000."""
    low, high = Decimal("1e-8"), Decimal("1e6")
    for _ in range(19):
        middle = (low * high).sqrt()
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator


def _linear(keys: SyncKeys, delay: int, symbols: Fraction) -> _LinearLoop:
    # An error spans two symbols. Early-late's is centred on the older, the others' between.
    older = Fraction(1) if keys.detector == "early_late" else Fraction(1, 2)
    # The errors of a step are centred this many steps before its first symbol.
    age = _decimal((older - (symbols - 1) / 2) / symbols)
    if age < 0:
        delay, age = delay - 1, age + 1
    return _LinearLoop(Decimal(keys.damping), [*[Decimal(0)] * delay, 1 - age, age])


def widest_bandwidth(keys: SyncKeys, delay: int, symbols: Fraction = _ONE) -> float:
    """`delay` is in steps of so many `symbols`, from an error to the period that it changes."""
    with localcontext(_CONTEXT):
        loop = _linear(keys, delay, symbols)
        fastest = _largest(lambda natural: loop.bandwidth(natural, _GAIN_MARGIN) < _UNSTABLE)
        widest = loop.bandwidth(fastest) / _decimal(symbols)
        return min(float(Context(2, ROUND_DOWN).plus(widest)), WIDEST)


def loop_gains(keys: SyncKeys, delay: int, bandwidth: float, symbols: Fraction = _ONE) -> Gains:
    with localcontext(_CONTEXT):
        loop = _linear(keys, delay, symbols)
        wanted = Fraction(bandwidth) * symbols
        natural = _largest(lambda natural: loop.bandwidth(natural) <= wanted)
        margin = _largest(lambda gain: loop.bandwidth(natural, gain) < _UNSTABLE)
        # A step sums the errors of its symbols, and then each of them takes the period.
        gains = Fraction(2 * loop.damping * natural), Fraction(natural) ** 2
        return Gains(gains[0] / symbols**2, gains[1] / symbols**2, float(margin))
