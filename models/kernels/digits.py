"""Coefficients with few signed digits, which take few adders, within a limit on the error.

Coefficients are fixed one after another, and those still free make up for each rounding as well as
least squares can. A beam of partial choices goes on, ranked by digits plus a price on the error.
Of all that reach the end, the cheapest whose true peak error is within the limit wins.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..config.filter import GRID_BITS, Filter
from ..errors import InputError
from .fitting import Floats, least_squares, minimise_peak, on_grid, problem

Rows = list[list[int]]

_BEAM = 96
_PRICE_STEPS = 6
_WEIGHING_STEPS = 4
_SPARE_BITS = 6  # that a datapath keeps below the kernel's error, roughly
_GRIDS = np.arange(-4, 2)  # tried for each coefficient, in bits beyond the one that its price asks


def adder_bits(codes: NDArray[np.int64], lowest: int) -> NDArray[np.int64]:
    """Count how far each signed digit lies above bit `lowest`, which is the width of its adder."""
    size = np.abs(codes)
    digits, total = (3 * size ^ size) >> 1, np.zeros(codes.shape, np.int64)
    for shift in range(max(lowest, 0), GRID_BITS + 2, 2):
        total += 2 * np.bitwise_count(digits >> shift)
    return total


class _Stage:
    """One filter's error, as a function of its free coefficients in codes of the grid."""

    def __init__(self, spec: Filter, codes: Rows) -> None:
        self._spec, (self._parts, shares) = spec, problem(spec)
        self._shares, self._given = shares, np.array(codes, np.float64)
        self._places = np.concatenate([part.free for part in self._parts])
        self._start = self._given.ravel()[self._places]
        self._errors = [
            part.matrix @ np.ldexp(self._given[part.powers].ravel(), -GRID_BITS) - part.target
            for part in self._parts
        ]
        self.count, self.least = len(self._start), float(self._peaks(self._start[None])[0])

    def _peaks(self, choices: Floats) -> Floats:
        ends = np.cumsum([len(part.free) for part in self._parts])[:-1]
        moves = np.split(np.ldexp(choices - self._start, -GRID_BITS), ends, axis=1)
        parts = zip(self._parts, moves, self._errors, strict=True)
        squares = [(move @ part.columns.T + error) ** 2 for part, move, error in parts]
        return np.asarray(np.sqrt(np.sum(squares, axis=0).max(axis=1)))

    def _metric(self) -> tuple[NDArray[np.intp], Floats]:
        """Return the coefficients from large to small, and the triangle that weighs their moves."""
        from scipy.linalg import block_diag

        even = np.full(len(self._shares), 1 / len(self._shares))
        least_squares(self._parts, self._shares)
        root = np.sqrt((even + minimise_peak(self._parts, even, _WEIGHING_STEPS)[1]) / 2)[:, None]
        # Moves that the band does not see would raise the gain outside it.
        spring = self.least / 8 * np.eye(self.count)
        triangles = [np.linalg.qr(root * part.columns, "r") for part in self._parts]
        order = np.argsort(-np.abs(self._start), kind="stable")
        return order, np.linalg.qr(np.vstack([block_diag(*triangles), spring])[:, order]).R

    def _beam(
        self, order: NDArray[np.intp], triangle: Floats, unit: float, lowest: int
    ) -> tuple[Floats, Floats]:
        """Return choices and their adder bits. A move of `unit` codes is worth one digit."""
        start, digit = self._start[order], math.log2(unit) - lowest
        chosen, bits, scores = start[None].copy(), np.zeros(1), np.zeros(1)
        for k in reversed(range(self.count)):
            pull = (chosen[:, k + 1 :] - start[k + 1 :]) @ triangle[k, k + 1 :]
            best = (start[k] - pull / triangle[k, k])[:, None]
            steps = 2.0 ** (round(math.log2(unit / abs(triangle[k, k]))) - _GRIDS).clip(
                0, GRID_BITS
            )
            below = np.floor(best / steps) * steps
            values = np.sort(np.hstack([below, below + steps, 0 * best]), axis=1)
            own = adder_bits(values.astype(np.int64), lowest)
            tried = (
                scores[:, None]
                + own
                + max(digit, 1) * ((values - best) * triangle[k, k] / unit) ** 2
            )
            tried[:, 1:][values[:, 1:] == values[:, :-1]] = np.inf
            kept = np.argsort(tried, axis=None, kind="stable")[
                : min(_BEAM, np.isfinite(tried).sum())
            ]
            rows, columns = np.unravel_index(kept, tried.shape)
            chosen, bits, scores = (
                chosen[rows],
                bits[rows] + own[rows, columns],
                tried[rows, columns],
            )
            chosen[:, k] = values[rows, columns]
        return chosen[:, np.argsort(order)], bits

    def within(self, limit: float) -> Rows:
        best, fewest = self._start, math.inf
        if self.count and limit > self.least:
            metric, lowest = self._metric(), round(math.log2(limit)) + GRID_BITS - _SPARE_BITS
            middle = math.log2((limit - self.least) / math.sqrt(self.count)) + GRID_BITS
            low, high = middle - 2, middle + 4
            for _ in range(_PRICE_STEPS):
                middle = (low + high) / 2
                choices, bits = self._beam(*metric, 2**middle, lowest)
                bits[self._peaks(choices) > limit] = math.inf
                low, high = (middle, high) if bits.min() < math.inf else (low, middle)
                if bits.min() < fewest:
                    best, fewest = choices[bits.argmin()], bits.min()
        half = self._given.copy()
        half.flat[self._places] = best
        return on_grid(self._spec, np.ldexp(half, -GRID_BITS))


def least_error(spec: Filter, specs: list[Filter], codes: list[Rows]) -> float:
    """Return the sum of the stages' errors, which is what `allowed_error_db` limits."""
    stages = map(_Stage, specs, codes)
    return sum(gain * stage.least for gain, stage in zip(stage_gains(spec), stages, strict=True))


def stage_gains(spec: Filter) -> list[float]:
    """A half-band that lowers the rate averages its half samples with exact ones."""
    halved = max(spec.stopband_weight or 1, 1) / 2
    return [1, *[halved if spec.half_bands_after else 1] * len(spec.half_bands)]


def with_few_digits(spec: Filter, specs: list[Filter], codes: list[Rows]) -> list[Rows]:
    """Share what `allowed_error_db` leaves between the stages, by their counts of coefficients."""
    assert spec.allowed_error_db
    stages = list(zip(map(_Stage, specs, codes), stage_gains(spec), strict=True))
    least = sum(gain * stage.least for stage, gain in stages)
    room = 10 ** (spec.allowed_error_db / 20) - least
    if room < 0:
        raise InputError(
            f"filter.allowed_error_db = {spec.allowed_error_db:g} cannot be met: even with exact "
            f"coefficients the error is {math.ceil(2000 * math.log10(least)) / 100:g} dB"
        )
    share = room / max(sum(stage.count for stage, _ in stages), 1)
    return [stage.within(stage.least + share * stage.count / gain) for stage, gain in stages]
