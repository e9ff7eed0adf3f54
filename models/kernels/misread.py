"""Noticing a custom matrix that is no interpolator, and finding the keys that make it one."""

import json
import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ..config import Config
from ..config.filter import MAX_ORDER, Filter, Layout, Rearrangement
from . import LAYOUT_VARIABLES, tap_positions

_MU = np.linspace(0, 1, 17)
# A narrow kernel follows only the lowest of these tones, and a rippled one only the highest.
_TONES = np.pi / np.array([32, 8, 4, 2])
_LEAST_GAIN, _MOST_GAIN, _MOST_RIPPLE = 0.8, 1.25, 0.3
_CAUSES = {
    "native": "it is in the native layout",
    "matlab": "it is in MATLAB's layout",
    "centred": "its powers are those of 2 mu - 1",
    "transpose": "it is transposed",
    "flip_rows": "its rows are in reverse order",
    "flip_columns": "its columns are in reverse order",
}


class _Reading:
    """What one way to read the matrix does to low tones, at each μ."""

    def __init__(self, spec: Filter) -> None:
        self.spec = spec
        rows = np.array(spec.power_rows, float)
        offset, slope = map(float, LAYOUT_VARIABLES[spec.layout])
        weights = np.vander(offset + slope * _MU, len(rows), increasing=True) @ rows
        self.varies = len(rows) > 1
        self.gains: NDArray[np.float64] = weights.sum(axis=1)
        self.gain = float(self.gains.mean())
        lags = np.array(tap_positions(rows.shape[1]), float) - _MU[:, None] * self.varies
        # [μ, tone], over the ideal response
        self.response = (weights[..., None] * np.exp(1j * lags[..., None] * _TONES)).sum(axis=1)

    @property
    def is_flat(self) -> bool:
        return bool(np.ptp(self.gains) < _MOST_RIPPLE * abs(self.gain))

    @property
    def follows_mu(self) -> bool:
        """Say whether a tone moves with μ. A constant delay on top does no harm."""
        mean = self.response.mean(axis=0)
        return bool((np.abs(self.response - mean).max(axis=0) < _TONES / 4 * np.abs(mean)).any())

    @property
    def has_unit_gain(self) -> bool:
        return _LEAST_GAIN <= self.gain <= _MOST_GAIN

    @property
    def differentiates(self) -> bool:
        slopes = self.response / (1j * _TONES)
        errors = np.abs(slopes * np.sign(slopes.real.mean(axis=0)) - 1).max(axis=0)
        return bool(np.abs(self.gains).max() < 0.05 and errors.min() < _MOST_RIPPLE)

    @property
    def error(self) -> float:
        return float(np.abs(self.response[:, 2] / self.gain - 1).max())


def _readings(spec: Filter) -> Iterator[_Reading]:
    steps = get_args(Rearrangement)
    for layout in get_args(Layout):
        for chosen in (each for n in range(len(steps) + 1) for each in combinations(steps, n)):
            keys = {"layout": layout, "rearrange": chosen or None, "scale": None}
            other = spec.model_copy(update=keys)
            taps, order = other.shape
            if taps > 1 and min(spec.shape[1], 1) <= order <= MAX_ORDER:
                yield _Reading(other)


def _scale(gain: float) -> tuple[str, str]:
    """Return the likely cause of a gain, and the scale that undoes it."""
    size, sign = abs(gain), "-" * (gain < 0)
    bits = round(math.log2(size))
    if bits > 3 and abs(size / 2**bits - 1) < 0.05:
        return f"it holds Q{bits} integers", f"{sign}1/{2**bits}"
    whole = round(size)
    scale = f"1/{whole}" if abs(whole / size - 1) < 0.01 else f"{1 / size:.6g}"
    return f"it is scaled by {gain:.6g}", sign + scale.replace("1/1", "1", whole == 1)


def _cure(spec: Filter, reading: _Reading) -> tuple[list[str], dict[str, Any]]:
    """Return the causes, and the keys that turn `spec` into the reading."""
    other, causes = reading.spec, []
    keys: dict[str, Any] = {}
    if other.layout != spec.layout:
        causes.append(_CAUSES[other.layout])
        keys["layout"] = other.layout
    if set(steps := other.rearrange or ()) != set(spec.rearrange or ()):
        causes += [_CAUSES[step] for step in steps] or ["it needs no rearranging"]
        keys["rearrange"] = steps
    if not _LEAST_GAIN <= reading.gain * (spec.scale or 1) <= _MOST_GAIN:
        cause, scale = _scale(reading.gain)
        causes.append("it needs no scale" if Fraction(scale) == 1 else cause)
        keys["scale"] = scale
    return causes, keys


def matrix_warnings(config: Config) -> list[str]:
    spec = config.filter
    if not spec.coefficients:
        return []
    given = _Reading(spec)
    if given.differentiates or (given.is_flat and given.follows_mu and given.has_unit_gain):
        return []
    gains = " to ".join(
        dict.fromkeys(f"{round(g, 9) + 0:.6g}" for g in (given.gains.min(), given.gains.max()))
    )
    symptom = f"its gain at DC is {gains}, not 1"
    if given.is_flat and given.has_unit_gain:
        symptom = "its output does not move one sample later as mu goes from 0 to 1"
    start = f"filter.coefficients is no interpolator: {symptom}"
    fits = [each for each in _readings(spec) if each.is_flat and each.follows_mu]
    if not fits:
        return [
            f"{start}. No filter.layout, filter.rearrange or filter.scale mends it, so look for a "
            "wrong number, unless it is meant as another kind of filter"
        ]
    least = min(each.error for each in fits)
    cures = [_cure(spec, each) for each in fits if each.error <= 1.5 * least + 0.01]
    causes, keys = min(cures, key=lambda cure: (len(cure[0]), "layout" not in cure[1]))
    settings = " and ".join(f"filter.{key} = {json.dumps(value)}" for key, value in keys.items())
    return [f"{start}. Most likely {' and '.join(causes)}; set {settings}"]
