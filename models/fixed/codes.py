"""Between users' arrays and the integer codes that the hardware sees."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .formats import Format

Codes = NDArray[np.int64]


def as_numbers(data: ArrayLike, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"the {what} is not a rectangular array") from None
    if array.dtype.kind not in "iufc":
        raise InputError(
            f"the {what} must be floats (values) or integers (codes), not {array.dtype}"
        )
    return array


def _refuse(array: NDArray[Any], bad: NDArray[Any], what: str, start: int, why: str) -> InputError:
    index = np.unravel_index(np.argmax(bad), array.shape)
    where = f"{what} {start + int(index[0])}" if index else what
    return InputError(f"{where} is {array[index]}, {why}")


def quantise(
    values: NDArray[Any], form: Format, what: str = "sample", start: int = 0
) -> tuple[Codes, int]:
    """Return the nearest codes (ties to even), and how many values had to be clipped."""
    if not values.size:
        return values.astype(np.int64), 0
    with np.errstate(over="ignore"):
        scaled = np.multiply(values, math.ldexp(1, form.fraction), dtype=np.float64)
    scaled = np.rint(scaled, out=scaled if values.ndim else None)
    clipped = 0
    if not (scaled.min() >= form.min_code and scaled.max() <= form.max_code):
        if not (finite := np.isfinite(values)).all():
            raise _refuse(values, ~finite, what, start, "not a finite number")
        clipped = int(np.count_nonzero((scaled < form.min_code) | (scaled > form.max_code)))
        scaled = np.clip(scaled, form.min_code, form.max_code)
    return np.asarray(scaled).astype(np.int64), clipped


def check_codes(codes: NDArray[Any], form: Format, what: str = "sample", start: int = 0) -> Codes:
    """Refuse integers that are not codes of the format."""
    if codes.size and (int(codes.min()) < form.min_code or int(codes.max()) > form.max_code):
        bad = (codes < form.min_code) | (codes > form.max_code)
        span = f"{form.min_code} to {form.max_code}"
        why = f"but integers are raw codes, and those of {form} are {span}"
        raise _refuse(codes, bad, what, start, why)
    return codes.astype(np.int64, copy=False)


def control_codes(control: ArrayLike, form: Format, count: int, start: int = 0) -> Codes:
    """Return a code for each of `count` samples. Values that round past the last get it."""
    array = as_numbers(control, "control")
    if array.dtype.kind == "f":
        end = float((form.max_code + 1) * form.lsb)
        if array.size and not (array.min() >= 0 and array.max() < end):
            bad = ~((array >= 0) & (array < end))
            raise _refuse(array, bad, "control", start, f"outside 0 <= control < {end:g}")
        codes, _ = quantise(array, form)
    else:
        codes = check_codes(array, form, "control", start)
    return codes if codes.ndim else np.full(count, codes)
