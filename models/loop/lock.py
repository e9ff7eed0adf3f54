"""The lock flag. In lock the signal passes near zero between symbols, and never at them.

Noise is near zero as often at one as at the other, at any level. So a midpoint near zero votes for
lock, and a symbol near zero votes against, with more weight. No vote is larger for a louder signal,
so a burst leaves nothing behind that what follows it must first outweigh.
"""

import math
from typing import NamedTuple

from ..config.sync import SyncKeys
from ..fixed.formats import Format
from ..passes.builder import Term
from .group import Group, Point
from .words import Words, minus

LOCK = Format(False, 1, 0)
VOTES = "votes"  # the word that counts them
VOTE_DELAY = 2  # steps from a sample to the count
_MEAN_BITS = 5  # "near" is relative to the mean size of the last 2**5 symbols


class _Weights(NamedTuple):
    """Every symbol also takes 1 from the count, so that a bare carrier drops the flag."""

    gain: int  # a midpoint near zero adds 2**gain
    losses: tuple[int, ...]  # a symbol near zero takes 2**loss for each of these
    count_bits: int


# From either end of the count, 24 midpoints' worth of votes turn the flag, or 96 if sensitive.
_TWO_LEVELS = _Weights(5, (6, 4), 10)
_FOUR_LEVELS = _Weights(7, (8,), 12)  # votes are rarer, so the steady loss must weigh less
_SENSITIVE = _Weights(7, (7, 5), 14)


def flag_from(words: Words, vote: Term, count_bits: int) -> Term:
    """Count the votes. The flag rises in the count's top quarter, and falls in its bottom one."""
    votes = words.clamped_sum(VOTES, vote, Format(False, count_bits, 0))
    quarter = words.add("verdict", Term(votes.word, 0, count_bits - 2), offset=-1)
    return words.clamped_sum("lock", Term(quarter.word, 0, 1), LOCK)


class LockDetector:
    middle_fraction = 0  # the bits of a midpoint that it needs below the detectors' LSB

    def __init__(self, keys: SyncKeys) -> None:
        has_two_levels = keys.alphabet.levels == 2
        fast = _TWO_LEVELS if has_two_levels else _FOUR_LEVELS
        self._weights = fast if keys.lock == "fast" else _SENSITIVE
        # Near is within a half or a quarter of the mean size: half way to the smallest symbol.
        self._near_bits = 1 if has_two_levels else 2

    @property
    def least_symbols(self) -> int:
        gain, _, count_bits = self._weights
        return math.ceil((3 << count_bits - 2) / ((1 << gain) - 1))

    def flag(self, group: Group, points: list[Point]) -> Term:
        """A size is |I| + |Q|. The delays keep this chain from being the pipeline's longest."""
        words = group.words
        on_symbols = [[words.size(f"symbol_size{n}", t) for t in terms] for n, terms, _ in points]
        on_middles = [[words.size(f"middle_size{n}", t) for t in terms] for n, _, terms in points]
        symbols = [words.add("symbol_size", *lanes) for lanes in zip(*on_symbols, strict=True)]
        middles = [words.add("middle_size", *lanes) for lanes in zip(*on_middles, strict=True)]
        mean = group.leaky_sum("level", symbols, _MEAN_BITS)
        radius = words.delayed("radius", Term(mean.word, 0, _MEAN_BITS + self._near_bits))

        def is_far(name: str, size: Term) -> Term:
            """Return −1 or 0. Silence is near, and so votes against."""
            return words.below_zero(words.add(f"{name}_inside", radius, minus(size)))

        def is_near(name: str, size: Term) -> Term:
            return words.add(f"{name}_near", is_far(name, size), offset=1)

        paired = [
            words.gated("middle_near_paired", is_near("middle", middle), flag)
            for middle, flag in zip(middles, group.flags, strict=True)
        ]
        in_favour = words.delayed("in_favour", words.add("middles_near", *paired))
        near = [is_near("symbol", symbol) for symbol in symbols]
        against = words.delayed("against", group.total("symbols_near", near))
        gain, losses, count_bits = self._weights
        terms = in_favour.times(gain), *(minus(against.times(loss)) for loss in losses)
        vote = words.add("vote", *terms, *map(minus, group.extras), offset=-group.least)
        vote = words.delayed("last_vote", vote)
        return flag_from(words, vote, count_bits)
