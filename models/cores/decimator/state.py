"""The decimator's model: the netlist's parts, with integrators between them."""

from collections.abc import Sequence

import numpy as np

from ...backends.fast import Fast
from ...config import Config
from ...config.resampler import Increment
from ...design import Design
from ...fixed.codes import Codes
from ..base import Datapath, Emitted, State, across_lanes
from ..half_bands import with_half_bands


def increment(config: Config) -> Increment:
    """μ falls by 1 / step at each input. As a rise by the rest of 1, a carry means "not yet"."""
    return Increment.of(
        1 - config.filter.factor / config.resampler.step, config.formats.mu.fraction
    )


class DecimatorState(State):
    """Runs the netlist's parts, and integrates between them."""

    def __init__(self, design: "Design", lanes: int, back: Datapath, *fronts: Datapath) -> None:
        config = design.config
        self._back, self._fronts = back, fronts
        self._increment, self._bits = increment(config), config.formats.mu.fraction
        self._mu = self._remainder = 0
        self._past = design.kernel.taps - 1
        # The sums of past outputs, and last the one that is still open: [power, output, lane].
        self._totals = np.zeros((len(fronts), self._past + 1, lanes), np.int64)

    def _advance(self, count: int) -> tuple[Codes, Codes]:
        """Return each input's μ, and the inputs that end a sum."""
        codes, remainder, modulus = self._increment
        fits = max(modulus, 1 << self._bits) * (count + 2) < 1 << 63
        steps = np.arange(count + 1, dtype=np.int64 if fits else object)
        spare = self._remainder + steps * remainder
        phase = (self._mu + steps * codes + spare // modulus).astype(np.int64)
        mu, turns = phase & (1 << self._bits) - 1, phase >> self._bits
        self._mu, self._remainder = int(mu[-1]), int(spare[-1] % modulus)
        return mu[:-1], np.flatnonzero(turns[1:] == turns[:-1])

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        mu, ends = self._advance(len(codes))
        count, past, words = len(ends), self._past, [codes]
        totals = np.pad(self._totals, ((0, 0), (0, count), (0, 0)))
        starts = np.concatenate([[0], ends + 1])
        starts = starts[starts < len(codes)]
        for total, front in zip(totals, self._fronts, strict=True):
            words.append(across_lanes(front, words, mu)[0])
            sums = np.add.reduceat(words[-1], starts, dtype=np.int64)
            total[past : past + len(sums)] += sums
        self._totals = totals[:, count:].copy()
        window = [total[past - age :][:count] for age in range(past + 1) for total in totals]
        return Emitted(*across_lanes(self._back, window, mu[ends]))


def decimating(design: Design, lanes: int, datapaths: Sequence[Datapath] = ()) -> State:
    """Return the whole core's state, for any number of lanes. By default nothing is compiled."""
    datapaths = datapaths or [Fast(part, may_compile=False) for part in design.parts]
    own = len(design.netlist.parts)
    farrow = DecimatorState(design, lanes, *datapaths[:own])
    return with_half_bands(design, farrow, datapaths[own:], lanes)
