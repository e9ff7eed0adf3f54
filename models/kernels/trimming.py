"""Finding branches of unequal length: the outer taps that are missed least go first."""

from collections.abc import Iterator

import numpy as np

from ..config.filter import Filter, can_pass_samples
from .fitting import Part, joined, least_squares, minimise_peak, on_grid, problem

_DENSITY = 2
_COEFFICIENTS_PER_CUT = 64  # a long kernel loses several taps at each step
_FIRST_STEPS, _LATER_STEPS = 16, 8


def _cut(lengths: tuple[int, ...], power: int) -> tuple[int, ...]:
    return (*lengths[:power], lengths[power] - 2, *lengths[power + 1 :])


def _may_cut(spec: Filter, lengths: tuple[int, ...], power: int, keep_taps: bool) -> bool:
    new = _cut(lengths, power)
    if spec.exact_samples and not can_pass_samples(new):
        return False
    return new[power] > power % 2 and max(new) >= (spec.shape[0] if keep_taps else 2)


def trimmed(spec: Filter, keep_taps: bool) -> Iterator[tuple[Filter, float]]:
    """Yield ever shorter minimax kernels, roughly designed and stored, each with its peak error.

    The first has the branches of `spec`. With `keep_taps`, one branch keeps its length.
    """
    (parts, shares), (taps, order) = problem(spec, _DENSITY), spec.shape
    lengths = spec.branch_taps or (taps,) * (order + 1)
    even = np.full(len(shares), 1 / len(shares))
    weights, steps, columns = even, _FIRST_STEPS, (taps + 1) // 2
    while True:
        masked = spec.model_copy(update={"branch_taps": lengths})
        parts = [Part(masked, part.powers, part.matrix, part.target) for part in parts]
        least_squares(parts, weights)
        costs = np.full((order + 1) * columns, np.inf)
        for part in parts:
            costs[part.free] = part.costs_of_zero()
        peak, weights = minimise_peak(parts, weights, steps)
        weights, steps = 0.9 * weights + 0.1 * even, _LATER_STEPS

        unequal = lengths if len(set(lengths)) > 1 else None
        short = spec.model_copy(update={"taps": max(lengths), "branch_taps": unequal})
        half = joined(spec, parts)[:, (taps - max(lengths)) // 2 :]
        yield short.storing(on_grid(short, half)), peak

        outer = [power * columns + (taps - length) // 2 for power, length in enumerate(lengths)]
        before, cuts = lengths, 1 + sum(lengths) // 2 // _COEFFICIENTS_PER_CUT
        for power in np.argsort(costs[outer], kind="stable").tolist():
            if cuts and _may_cut(spec, lengths, power, keep_taps):
                lengths, cuts = _cut(lengths, power), cuts - 1
        if lengths == before:
            return
