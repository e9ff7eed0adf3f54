"""Fixed-point formats. A value is an integer code times 2**-fraction."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Literal, Self

from ..errors import InputError

Rounding = Literal["half_up", "floor", "toward_zero", "half_even", "half_away"]
Overflow = Literal["saturate", "wrap"]

_PATTERN = re.compile(r"(?:fxp-)?([su])([0-9]{1,4})/(-?[0-9]{1,4})")


@cache
def power_of_two(exponent: int) -> Fraction:
    return Fraction(1 << exponent) if exponent >= 0 else Fraction(1, 1 << -exponent)


def rounding_error(mode: Rounding) -> float:
    """Return the most that a rounding mode moves a value, in LSB."""
    return 0.5 if mode.startswith("half") else 1.0


@dataclass(frozen=True)
class Format:
    """Signedness, word length and fraction bits, written as in `s16/15`."""

    signed: bool
    word: int
    fraction: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _PATTERN.fullmatch(text.strip().lower())
        if not match:
            raise InputError(
                f"{text!r} is not a format; write s or u, word length / fraction bits, as in s16/15"
            )
        if int(match[2]) == 0:
            raise InputError(f"{text!r} has no bits")
        return cls(match[1] == "s", int(match[2]), int(match[3]))

    @classmethod
    def holding(cls, low: int, high: int, fraction: int) -> Self:
        """Return the narrowest format for the codes from `low` to `high`."""
        if low >= 0:
            return cls(False, max(high.bit_length(), 1), fraction)
        return cls(True, max(~low, high).bit_length() + 1, fraction)

    @property
    def min_code(self) -> int:
        return -(1 << self.word - 1) if self.signed else 0

    @property
    def max_code(self) -> int:
        return (1 << self.word - self.signed) - 1

    @property
    def lsb(self) -> Fraction:
        return power_of_two(-self.fraction)

    @property
    def padded_word(self) -> int:
        """The word length extended to whole bytes, as on a port."""
        return -(-self.word // 8) * 8

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.word}/{self.fraction}"
