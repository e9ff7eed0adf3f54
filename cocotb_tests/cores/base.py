"""What a core may add to the bench. By default it gets the datapath's own stimulus, as it is."""

from collections.abc import Mapping

import numpy as np

from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.base import Places
from ..bench.plan import Pace
from ..stimulus.signals import Codes, Recipe, Samples, Stimulus


class CoreCases:
    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def recipes(self) -> Mapping[str, Recipe]:
        """The core's own cases. One with the name of a common case replaces it."""
        return {}

    @property
    def idle_cases(self) -> set[str]:
        """The common cases that do not apply."""
        return set() if self.config.filter.fixed_mu is None else {"mu_ends"}

    def steer(self, stimulus: Stimulus, signal: Samples) -> Samples:
        """Turn a signal for the bare datapath into one for the core."""
        return signal

    def pace(self, signal: Samples, places: Places) -> Pace:
        """Return how far the core may hold its input back, when nothing stalls it."""
        return Pace()

    def wide_pace(self, made: Codes, beats: Codes, ends: Codes) -> Pace:
        """The same with several samples in a beat, which a change of rate packs in a gearbox.

        For each input beat there are its outputs, the output beats that it frees, and its tlast.
        """
        if core_for(self.config).is_one_for_one:
            return Pace()
        groups = self.groups(made)
        pauses = np.maximum(beats, groups).clip(1) - 1 + ends
        width = self.config.hardware.samples_per_clock
        fills = bool((made >= width).all() and (groups * width <= made).all() and not ends.any())
        return Pace(tuple(pauses.tolist()), pauses_add_latency=True, gapless=fills)

    def groups(self, made: Codes) -> Codes:
        """Return the clocks that the datapaths need for each input beat's outputs."""
        return np.ones_like(made)
