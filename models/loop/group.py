"""The symbols that one step of the loop takes together: those of one input beat."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Self

from ..fixed.interval import Interval
from ..fixed.netlist import Word
from ..passes.builder import Sum, Term
from .words import Words, minus

Point = tuple[str, list[Term], list[Term]]  # a lane's name, its symbols, and the midpoints before


class Counts(NamedTuple):
    """How many symbols a full beat can hold, if it holds any."""

    least: int
    most: int

    @classmethod
    def of(cls, beat: int, period: Word) -> Self:
        span = beat << period.format.fraction
        return cls(max(span // period.high, 1), -(-span // period.low))


def symbols_per_step(beat: int, samples_per_symbol: Fraction) -> Fraction:
    """Return the mean. A beat with no symbol is not a step."""
    return max(beat / samples_per_symbol, Fraction(1))


@dataclass(frozen=True)
class Group:
    """The symbols fill the first places, and a list of terms has one for each place.

    A place's flag says that it has a symbol and a midpoint. The first `least` always have a symbol.
    """

    words: Words
    flags: list[Word]
    usual: int  # the least in a full beat
    partial: bool  # a packet's last beat may be short

    @property
    def least(self) -> int:
        return 1 if self.partial else self.usual

    def _if_present(self, name: str, terms: list[Term]) -> list[Term]:
        """`terms` are for the places that may be empty."""
        pairs = zip(terms, self.flags[self.least :], strict=True)
        return [self.words.gated(f"{name}_present", term, flag) for term, flag in pairs]

    def total(self, name: str, terms: list[Term]) -> Term:
        return self.words.add(
            name, *terms[: self.least], *self._if_present(name, terms[self.least :])
        )

    @property
    def extras(self) -> list[Term]:
        """Their sum is the number of symbols beyond `least`."""
        return [Term(flag, 0) for flag in self.flags[self.least :]]

    def before(self, name: str, terms: list[Term]) -> list[Term]:
        """Return the term of each symbol's predecessor. The first one's is in the last step."""
        ends = terms[self.least - 1 :]
        changes = [self.words.add(f"{name}_change", b, minus(a)) for a, b in pairwise(ends)]
        # The changes add up to the last term that is present.
        span = Interval(min(t.range.low for t in ends), max(t.range.high for t in ends))
        total = Sum((ends[0], *self._if_present(name, changes)))
        last = self.words.positive(f"{name}_latest", total, span)
        return [self.words.delayed(name, last), *terms[:-1]]

    def leaky_sum(self, name: str, terms: list[Term], bits: int) -> Term:
        """Return 2**bits times the mean size of that many symbols, from the first places alone."""
        taken, words = min(self.usual.bit_length(), bits) - 1, self.words
        first, *others = terms[: 1 << taken]
        if self.partial and others:  # the first stands in for any that is missing
            excesses = [words.add(f"{name}_excess", term, minus(first)) for term in others]
            present = [
                words.gated(f"{name}_present", *p)
                for p in zip(excesses, self.flags[1:], strict=False)
            ]
            span = Interval(0, max(term.range.high for term in terms) * (1 << taken))
            step = words.positive(f"{name}_step", Sum((first.times(taken), *present)), span)
        else:
            step = words.add(f"{name}_step", first, *others)
        return words.leaky_sum(name, step, bits - taken)
