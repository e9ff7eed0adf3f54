"""Rough designs that could meet a request: every order, length and chain of stages."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import jv

from ...models.analysis.worst import Worst, interpolating
from ...models.config.coefficients import MAX_TAPS
from ...models.config.filter import (
    DESIGNED,
    MAX_HALF_BAND_TAPS,
    MAX_HALF_BANDS,
    MAX_ORDER,
    Filter,
)
from ...models.kernels import fitted_stages, with_stored_design
from ...models.kernels.cascade import Cascade
from ...models.kernels.digits import least_error, stage_gains
from ...models.kernels.trimming import trimmed
from ..progress import Progress
from .budget import Budget, decibels, scaled

_WORTHWHILE = 0.9  # a larger kernel that gains less has met another limit
_ORDERS_TRIED = 2
# A single stage is tried up to the first of these taps, and half-bands from the second.
_LONGEST_ALONE, _SHORTEST_SPLIT = 28, 5
# Of the error: what the longest half-band may take, and each of the others.
_MAIN_SHARE, _OTHER_SHARE = 0.6, 0.1


@dataclass(frozen=True)
class Sketch:
    spec: Filter  # with its rough coefficients stored
    worst: Worst


def _taps_for(error: float, transition: float) -> int:
    """Kaiser's estimate. `transition` is half of the gap to the stop band, over Nyquist."""
    return max(math.ceil((-decibels(error) - 8) / (14.36 * transition)), 2)


def _half_band(stage: Filter, taps: int) -> tuple[Filter, float]:
    return next(trimmed(stage.model_copy(update={"taps": taps}), keep_taps=True))


def _shortest_half_band(stage: Filter, limit: float) -> int:
    """Return the taps that make its half samples: the fewest that meet the limit, or the best."""
    most = (MAX_HALF_BAND_TAPS + 1) // 2
    taps = min(_taps_for(limit, 1 - stage.bandwidth) + 1 & ~1, most)
    error = _half_band(stage, taps)[1]
    while error > limit and taps < most:
        longer = min(taps + 2 + taps // 32 * 2, most)
        if (better := _half_band(stage, longer)[1]) > error * 0.99:
            return taps
        taps, error = longer, better
    while taps > 2 and _half_band(stage, taps - 2)[1] <= limit:
        taps -= 2
    return taps


class Sketcher:
    def __init__(self, budget: Budget, progress: Progress) -> None:
        self._budget, self._progress, self._given = budget, progress, budget.given
        self._key = "half_bands_after" if budget.lowers else "half_bands_before"
        self._count = 0
        self.nearest: list[Sketch] = []  # some that fall short, for the refusal
        # What a kernel may take. Where that is nothing, it should at least not be the limit.
        floor = budget.figures(Worst(0, 0, 1.5, 1), budget.widest)[0]
        self._room = max(budget.target - floor, floor / 50, 2.0**-29)

    def _sketch(self, spec: Filter) -> Sketch:
        self._count += 1
        self._progress("kernels", self._count, None)
        self.nearest.append(Sketch(spec, self._budget.measured(spec)))
        return self.nearest[-1]

    def _is_enough(self, sketch: Sketch) -> bool:
        return self._budget.slack(sketch.worst, self._budget.widest) >= 0

    def _orders(self, kernel: str, band: float) -> range:
        """Skip the orders at which no polynomial in μ follows the band's top tone closely enough.

        A polynomial misses by at least π/4 of the first Chebyshev coefficient that it lacks.
        """
        if "order" in self._given:
            return range(self._given["order"], self._given["order"] + 1)
        misses = np.pi / 2 * jv(np.arange(2, MAX_ORDER + 1), np.pi * band / 2)
        is_fitted = kernel in DESIGNED and "fixed_mu" not in self._given
        return range(1 + int((misses > self._room).sum()) * is_fitted, MAX_ORDER + 1)

    def fixed(self, kernel: str) -> Iterator[Sketch]:
        """Yield the lowest order of a kernel that has no design, if any is enough."""
        for order in self._orders(kernel, self._budget.bandwidth):
            config = self._budget.allowed(kernel, order=order)
            if not config or (config.filter.shape[1] != order and "kernel" not in self._given):
                continue
            if self._is_enough(sketch := self._sketch(with_stored_design(config.filter))):
                yield sketch
                return

    def chains(self, kernel: str) -> Iterator[list[tuple[int, ...]]]:
        """Yield the half-bands to try, for each count of them in turn."""
        budget = self._budget
        if self._key in self._given:
            yield [tuple(self._given[self._key] or ())]
            return
        alone = _taps_for(min(self._room, budget.stop_target), 1 - budget.bandwidth)
        may_split = kernel == "minimax" and not self._given.keys() & {"taps", "order"}
        splits = self._chains(1) if may_split and alone >= _SHORTEST_SPLIT else []
        if not splits or alone <= _LONGEST_ALONE:
            yield [()]
        for count in range(2, MAX_HALF_BANDS + 2):
            if splits:
                yield splits
                splits = self._chains(count)

    def _chains(self, count: int) -> list[tuple[int, ...]]:
        budget = self._budget
        if not (config := budget.allowed("minimax", taps=2, **{self._key: [3] * count})):
            return []
        main = count - 1 if budget.lowers else 0
        room = self._room / stage_gains(config.filter)[1]
        shortest = [
            _shortest_half_band(stage, room * (_MAIN_SHARE if k == main else _OTHER_SHARE))
            for k, stage in enumerate(config.filter.stages()[1:])
        ]
        chains = [
            tuple(2 * (taps + (k == main) * more) - 1 for k, taps in enumerate(shortest))
            for more in (0, 2 + shortest[main] // 32 * 2)
        ]
        return [c for c in chains if budget.allowed("minimax", **{self._key: list(c)})]

    def designed(self, kernel: str, chains: list[tuple[int, ...]]) -> Iterator[Sketch]:
        """Yield the kernels of one family that can meet the target, at their lowest orders."""
        successes, nearest = 0, math.inf
        for order in self._orders(kernel, self._budget.bandwidth / 2 ** len(chains[0])):
            tried = len(self.nearest)
            found = list(self._at_order(kernel, order, chains))
            yield from found
            successes += bool(found)
            reach = min((sum(each.worst[:2]) for each in self.nearest[tried:]), default=math.inf)
            if successes == _ORDERS_TRIED or (not found and reach >= _WORTHWHILE * nearest):
                return
            nearest = min(nearest, reach)

    def _at_order(self, kernel: str, order: int, chains: list[tuple[int, ...]]) -> Iterator[Sketch]:
        def spec(chain: tuple[int, ...], **keys: Any) -> Filter | None:
            keys |= {self._key: list(chain)} if chain else {}
            config = self._budget.allowed(kernel, order=order, **keys)
            return config.filter if config else None

        if not (first := spec(chains[0], taps=2)):
            return
        for path in self._paths(first.stages()[0]):
            for chain in chains:
                if whole := spec(chain, taps=path[0][0].shape[0]):
                    yield from self._along(path, whole)

    def _along(self, path: list[tuple[Filter, float]], whole: Filter) -> Iterator[Sketch]:
        """Measure one kernel of the path with its half-bands, and the others in proportion."""
        half_bands = [_half_band(stage, stage.shape[0]) for stage in whole.stages()[1:]]
        rows = [stage.stored.codes[0] for stage, _ in half_bands if stage.stored]
        own = sum(g * e for g, (_, e) in zip(stage_gains(whole)[1:], half_bands, strict=True))

        def joined(farrow: Filter) -> Filter:
            assert farrow.stored
            spec = whole.model_copy(update={"taps": farrow.taps, "branch_taps": farrow.branch_taps})
            return spec.storing(farrow.stored.codes, rows or None)

        middle, error = path[len(path) // 2]
        measured = self._sketch(joined(middle)).worst
        for farrow, other in path:
            ratio = (other + own) / max(error + own, 1e-300)
            if self._is_enough(sketch := Sketch(joined(farrow), scaled(measured, ratio))):
                yield sketch

    def _paths(self, stage: Filter) -> Iterator[list[tuple[Filter, float]]]:
        """Yield ever shorter kernels with their errors: for even taps, and for odd ones."""
        is_given = "taps" in self._given
        may_trim = stage.kernel == "minimax" and not self._given.keys() & {
            "branch_taps",
            "fixed_mu",
        }

        def start(taps: int) -> Iterator[tuple[Filter, float]]:
            own = stage.model_copy(update={"taps": taps})
            if may_trim:
                yield from trimmed(own, keep_taps=is_given)
                return
            for fewer in range(taps, taps - 1 if is_given else 1, -2):
                own = with_stored_design(own.model_copy(update={"taps": fewer, "stored": None}))
                yield own, self._plain_error(own)

        gap = ((stage.stopband or 2 - stage.bandwidth) - stage.bandwidth) / 2
        guess = _taps_for(min(self._room, self._budget.stop_target) / 4, gap) + 1
        taps = self._given.get("taps") or min(guess, MAX_TAPS)
        rest = start(taps)
        first = next(rest)
        while first[1] > self._room / 8 and taps < MAX_TAPS and not is_given:
            more = min(taps + max(taps // 4, 2), MAX_TAPS)
            longer = start(more)
            if (better := next(longer))[1] > _WORTHWHILE * first[1]:
                break
            taps, rest, first = more, longer, better
        yield self._within_room(first, rest)
        if first[1] < self._room and not is_given and taps <= _LONGEST_ALONE + 8:
            rest = start(taps + 1)
            yield self._within_room(next(rest), rest)

    def _plain_error(self, stage: Filter) -> float:
        if stage.stopband:
            return least_error(stage, *fitted_stages(stage))
        return interpolating(Cascade.of(stage), stage.bandwidth, stage.fixed_mu).error

    def _within_room(
        self, first: tuple[Filter, float], rest: Iterator[tuple[Filter, float]]
    ) -> list[tuple[Filter, float]]:
        """Keep those that take a fair share of the error, or else the nearest."""
        path = [first]
        for step in rest if first[1] <= self._room else ():
            if step[1] > self._room:
                break
            path = [*path, step] if step[1] > self._room / 16 else [step]
        return path
