"""A script whose every event is known beforehand, for benches that have no model beside them."""

from collections.abc import Callable

import numpy as np

from ...models.cores import core_for
from ...models.design import Design
from ...models.errors import CheckError
from ...models.fixed.codes import Codes
from ...models.tracking.clocks import one_in_a_clock
from ...models.tracking.follower import Follower, Timing
from .cases import Case

_PIECE = 16  # outputs, between two looks at `locked`
_SHARE = 0.2  # of max_ppm, by which the source is fast

Signal = Callable[[int], Codes]  # gives its next samples


def continued(at: Callable[[Codes], Codes]) -> Signal:
    """Make a signal from its samples at given indices."""
    sent = 0

    def following(count: int) -> Codes:
        nonlocal sent
        sent += count
        return at(np.arange(sent - count, sent))

    return following


class Foreseen(Case):
    """Samples keep clear of the resets and cause no flood, so the crossing only delays them."""

    def __init__(self, design: Design, samples: int, rng: np.random.Generator) -> None:
        super().__init__(design, samples, rng)
        self._breaks: list[int] = []
        # The outputs in which `samples` of a new signal get through the core.
        self.passing = samples + int(core_for(self.config).figures(design)["delay"] / self.ratio)
        self.settle()

    def settle(self) -> None:
        """Send nothing until the crossing is empty and open."""
        crossing = self.crossing
        clocks = 2 * crossing.latency + crossing.most_waiting
        self.source.idle(crossing.hold + 1 + clocks * self.sink.period / self.source.period)

    def interrupt(self) -> None:
        """Reset the input's side for one clock, with a sample that must be dropped."""
        self.settle()
        start, [edge] = self.source.now, self.source.add(1, reset=True, codes=self.noise(1))
        self._breaks.append(start if self.config.hardware.reset == "async_low" else edge)
        self.settle()

    def play(self, outputs: int, signal: Signal, burst: int = 1) -> None:
        self.run(outputs, signal, _SHARE * self.keys.max_ppm, burst=burst)

    def lock(self, signal: Signal, burst: int = 1) -> None:
        """Stream until the core has locked and faded in, which is often well within its bound."""
        for _ in range(0, self.lock_outputs + 2 * _PIECE, _PIECE):
            self.play(_PIECE, signal, burst)
            if Follower(self.tracker).follow(self.events()[1]).locked[-1]:
                return self.play(self.keys.fade + 2, signal, burst)
        raise CheckError(f"the model has not locked after {self.lock_outputs} outputs")

    def events(self) -> tuple[Codes, Timing]:
        """Return the samples that get through, and the timing that a simulation will show."""
        source, sink, latency = self.source.steps, self.sink.steps, self.crossing.latency
        taken, pulled = (steps.strobe > steps.reset for steps in (source, sink))
        sent = self.sink.edge_after(self.source.time_of(source.clocks.cumsum()[taken] - 1))
        breaks = self.sink.edge_after(np.array(self._breaks, np.int64)) + latency - 1
        arrivals = one_in_a_clock(sent + latency, -1)
        return source.codes[taken], Timing(arrivals, sink.clocks.cumsum()[pulled] - 1, breaks)
