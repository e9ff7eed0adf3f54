"""Exact numbers from users' text."""

import re
from fractions import Fraction
from typing import Any

from ..errors import InputError

MAX_MAGNITUDE = 10**12

# The short exponent keeps "1e999999999" from being expanded.
_DECIMAL = r"([0-9]{1,400}\.?[0-9]{0,400}|\.[0-9]{1,400})([eE][-+]?[0-9]{1,3})?"
_NUMBER = re.compile(rf"(?P<top>[-+]?{_DECIMAL})\s*(/\s*(?P<bottom>{_DECIMAL}))?")


def exact_number(value: object) -> Fraction:
    """Return `0.1`, `"1/6"` or `3` as the number that was written, not its nearest float."""
    match = _NUMBER.fullmatch(str(value).strip().replace("\N{MINUS SIGN}", "-"))
    if not match or not (bottom := Fraction(match["bottom"] or 1)):
        raise InputError(f"{value!r:.60} is not a finite number or a fraction such as 1/6")
    number = Fraction(match["top"]) / bottom
    if abs(number) > MAX_MAGNITUDE:
        raise InputError(f"{value!r:.60} is past the limit of {MAX_MAGNITUDE:.0e}")
    return number


def simplest_fraction(value: Any) -> Fraction | str:
    """Return a NumPy float exactly, or as the short fraction, such as 1/6, that rounds to it.

    What is not finite comes back as text, for `exact_number` to refuse.
    """
    import numpy as np

    if not np.isfinite(value):
        return str(value)
    exact = Fraction(*value.as_integer_ratio())
    # With a third of the bits in the denominator, a match by chance is rare, and still within
    # half of the float's last place.
    short = exact.limit_denominator(1 << np.finfo(value).nmant // 3)
    return short if type(value)(short.numerator / short.denominator) == value else exact
