"""What a core may add to the bench. By default it gets the datapath's own stimulus, as it is."""

from collections.abc import Mapping

import numpy as np

from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.base import Places
from ...models.cores.resampler.beats import gearbox_stalls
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

    def wide_pace(self, made: Codes, groups: Codes, beats: Codes, ends: Codes) -> Pace:
        """The same with several samples in a beat.

        For each input beat there are its outputs, the clocks in which the datapaths make those, the
        output beats that it frees, and its tlast. Channels in turn count as one.
        """
        hardware = self.config.hardware
        if core_for(self.config).is_one_for_one or not gearbox_stalls(hardware, 1):
            return Pace()
        return Pace(tuple((beats - 1).clip(0).tolist()), pauses_add_latency=True)

    def passes(self, signal: Samples, places: Places, beats: Codes) -> Codes:
        """Return, for each output of these input `beats`, its clocks of wait for a datapath."""
        return np.zeros_like(beats)
