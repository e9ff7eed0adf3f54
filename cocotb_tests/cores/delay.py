"""The delay line's bench: jumps, both ends of the range, and a memory full of old samples."""

import numpy as np

from ...models.cores.delay import Delay
from ..bench.plan import Traffic
from ..stimulus.signals import Case, Codes, Recipe, Samples, Stimulus
from .base import CoreCases

# Filling a long line clock by clock is slow, so only one case goes further than this.
_LONGEST_FILL = 256
_PACED_ENDS = 64


def _fill(stimulus: Stimulus, core: Delay) -> int:
    return min(core.longest_whole + 2 * stimulus.taps + 8, max(_LONGEST_FILL, stimulus.samples))


def _anywhere(stimulus: Stimulus, core: Delay, count: int) -> Codes:
    """Return delays of which most reach a sample that has come, however long the line."""
    reach = (np.arange(count) + 2 * core.taps) << core.format.fraction
    reach = np.where(stimulus.rng.random(count) < 0.1, core.longest, reach.clip(max=core.longest))
    return stimulus.rng.integers(core.shortest, reach, endpoint=True)


def _end_codes(core: Delay) -> list[int]:
    ends = [end + step for end in (core.shortest, core.longest) for step in (-1, 0, 1)]
    return [*(code for code in ends if code >= 0), 0, core.format.max_code]


def _signal(stimulus: Stimulus, delays: Codes) -> Samples:
    return Samples(stimulus.random_codes(len(delays), stimulus.lanes), delays)


def _jumps(stimulus: Stimulus, latency: int) -> Case:
    core = Delay(stimulus.design.config)
    count = _fill(stimulus, core) + stimulus.samples
    accept = stimulus.rng.random(97) < 0.7 if core.config.hardware.interface == "axis" else [True]
    paced = Traffic(tuple((stimulus.rng.random(89) < 0.7).tolist()), tuple(map(bool, accept)))
    # Delays out of range come last, so that the clamp's flag meets gaps and stalls too.
    ends = stimulus.rng.choice(_end_codes(core), _PACED_ENDS)
    return [(_signal(stimulus, np.concatenate([_anywhere(stimulus, core, count), ends])), paced)]


def _ends(stimulus: Stimulus, latency: int) -> Case:
    """Go once round the whole memory, then jump between the ends of the range and of the port."""
    core = Delay(stimulus.design.config)
    ends = _end_codes(core)
    jumps = [code for first in ends for second in ends for code in (first, second)]
    delays = _anywhere(stimulus, core, core.longest_whole + 4 * stimulus.taps + len(jumps))
    return [(_signal(stimulus, np.concatenate([jumps, delays, jumps])), Traffic())]


def _zeros_after_reset(stimulus: Stimulus, latency: int) -> Case:
    """Fill the memory, reset, and read behind the first sample at every distance."""
    core = Delay(stimulus.design.config)
    fill = _signal(stimulus, np.full(_fill(stimulus, core), core.longest))
    count = max(stimulus.samples, 4 * stimulus.taps)
    behind = np.arange(count) + stimulus.rng.integers(-core.taps, core.taps + 1, count)
    delays = (behind << core.format.fraction) + stimulus.random_mu(count) + core.shortest
    delays[::3] = stimulus.rng.integers(core.shortest, core.longest, len(delays[::3]))
    after = _signal(stimulus, delays.clip(core.shortest, core.longest))
    return [(fill, Traffic(ending="cut")), (after, Traffic())]


class Cases(CoreCases):
    @property
    def recipes(self) -> dict[str, Recipe]:
        return {
            "delay_jumps": _jumps,
            "delay_ends": _ends,
            "zeros_after_reset": _zeros_after_reset,
        }

    def steer(self, stimulus: Stimulus, signal: Samples) -> Samples:
        """The datapath sees each window backwards, so the signal runs backwards to keep its aim."""
        core, whole = Delay(stimulus.design.config), stimulus.design.whole
        start = int((whole.taps - 1 - whole.delay) / core.format.lsb)
        return Samples(signal.codes[::-1], (signal.control[::-1] + start).clip(max=core.longest))
