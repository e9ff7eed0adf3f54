"""What a core may add to the bench. By default it gets the datapath's own stimulus, as it is."""

from collections.abc import Mapping

from ...models.config import Config
from ...models.cores.base import Places
from ..bench.plan import Pace
from ..stimulus.signals import Recipe, Samples, Stimulus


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
