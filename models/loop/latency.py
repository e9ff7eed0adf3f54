"""The operators that set the latency at one sample in a clock. No hardware is made from them.

The latency decides the loop's delay, and so every output bit. Both are promised to stay, whatever
the lock detector is. So they are those of the loop with this chain in the detector's place, which
averages the power at the symbols less that between them. Any change here changes released bits.
"""

from ..passes.builder import Term
from .group import Group, Point
from .lock import flag_from
from .words import bits_for, minus, short


class PacingChain:
    middle_fraction = 3

    def __init__(self, dip: float, margin: float) -> None:
        """`dip` is the share of the power that is missing between symbols."""
        self._weight, self._offset = 1 + short(dip / 4, 2), -max(round(margin / 16), 1)
        self._bits = min(max(bits_for(12 / (dip * dip)), 6), 16)

    def flag(self, group: Group, points: list[Point]) -> Term:
        words, [has_middle], squares = group.words, group.flags, []
        for lane, [symbol], [middle] in points:
            weighted = words.scaled(f"middle_weighted{lane}", middle, self._weight).floored(0)[0]
            paired = words.gated(f"symbol_paired{lane}", symbol, has_middle)
            both = words.add(f"power_sum{lane}", paired, weighted)
            apart = words.add(f"power_difference{lane}", paired, minus(weighted))
            squares.append(words.product(f"contrast{lane}", both, apart))
        contrast = words.add("contrast_sum", *squares, offset=self._offset)
        mean = words.leaky_sum("contrast_mean", contrast, self._bits + 1)
        vote = words.add("vote", words.below_zero(mean).times(2), offset=1)
        return flag_from(words, vote, self._bits + 2)
