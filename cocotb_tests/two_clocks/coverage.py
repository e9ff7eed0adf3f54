"""Functional coverage on two clocks, counted from what crossed the ports."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...models.cores.async_resampler import tracker_of
from ...models.design import Design
from ...models.tracking.design import DWELL_BITS
from .checks import Epoch, Verdict
from .crossing import longest_burst, within
from .trace import INTERRUPTED, runs

_NEAR_LIMIT = 0.75  # of max_ppm
_FLOODING_CLOCK = 0.875  # of the output's: the slowest input clock that the bench can flood from

_BINS = (
    "faded_in",
    "faded_out",
    "locked_again",
    "locked_to_a_fast_source",
    "locked_to_a_slow_source",
    "narrowest_loop",
    "tone_at_the_stated_delay",
    "whole_burst",
    "arrival_a_clock_late",
    "lost_to_too_few_samples",
    "lost_to_too_many_samples",
    "lost_to_an_early_pull",
    "lost_to_a_missing_pull",
    "input_reset_while_locked",
    "output_reset_while_locked",
    "input_reset_in_flight",
    "output_reset_in_flight",
    "crossing_flooded",
)


def situations(design: Design, verdict: Verdict) -> Counter[str]:
    trace, passage = verdict.trace, verdict.passage
    seen = Counter(name for epoch in verdict.epochs for name in _spells(design, verdict, epoch))
    seen["whole_burst"] = int(longest_burst(trace) >= design.config.tracking.burst)
    seen["arrival_a_clock_late"] = passage.late
    seen["crossing_flooded"] = int(within(trace.strobes(INTERRUPTED), passage.floods).sum())
    in_flight = np.stack([trace.sent, passage.due], axis=1)
    for side, resets in ("input", trace.source_resets), ("output", trace.spans(trace.in_reset)):
        seen[f"{side}_reset_in_flight"] = int(within(resets[:, 0], in_flight).sum())
    return seen


def _spells(design: Design, verdict: Verdict, epoch: Epoch) -> Iterator[str]:
    """Name what each spell of lock was like, and what ended it."""
    t, config, pulls = tracker_of(design), design.config, epoch.pulls
    for index, (rise, fall) in enumerate(runs(epoch.locked == 1).tolist()):
        ratio = epoch.got["ratio"][rise:fall].mean() / 2**t.ratio_fraction
        offset = (ratio / float(config.resampler.ratio) - 1) * 1e6 / config.tracking.max_ppm
        met = {
            "faded_in": fall - rise > t.fade + 1,
            "locked_again": index > 0,
            "locked_to_a_fast_source": offset > _NEAR_LIMIT,
            "locked_to_a_slow_source": offset < -_NEAR_LIMIT,
            "narrowest_loop": fall - rise >= 1 << t.last_gear - 1 + DWELL_BITS + t.update_bits,
        }
        yield from (name for name, is_met in met.items() if is_met)
        if fall == len(pulls):
            if epoch is not verdict.epochs[-1]:
                yield "output_reset_while_locked"
            continue
        intervals = np.diff(pulls[max(fall - 2, 0) : fall + 1])
        if intervals.min() < t.least_interval:
            yield "lost_to_an_early_pull"
        elif intervals.max() > t.longest_interval:
            yield "lost_to_a_missing_pull"
        else:
            yield _cause(design, verdict, epoch, rise, fall)
            yield from ["faded_out"] * (len(pulls) > fall + t.fade + 1)


def _cause(design: Design, verdict: Verdict, epoch: Epoch, rise: int, fall: int) -> str:
    pulls, breaks = epoch.pulls, np.asarray(epoch.timing.breaks)
    told = breaks[(breaks >= pulls[rise - 1]) & (breaks < pulls[fall])]
    if len(told):
        is_flood = within(told, verdict.passage.floods).any()
        return "lost_to_too_many_samples" if is_flood else "input_reset_while_locked"
    first, end = np.searchsorted(np.asarray(epoch.timing.arrivals), pulls[[rise, fall]])
    is_fast = end - first > (fall - rise) * design.config.resampler.ratio
    return "lost_to_too_many_samples" if is_fast else "lost_to_too_few_samples"


def excused_bins(design: Design) -> dict[str, str]:
    """Return every bin, with the reason why it may be out of reach, if there is one."""
    source, sink = design.config.tracking.clocks_hz(design.config.resampler)
    excuses = {
        "narrowest_loop": "only a long run gets there",
        "tone_at_the_stated_delay": "this kernel or these formats may be too coarse",
        "crossing_flooded": "the input's clock is the slower" * (source < _FLOODING_CLOCK * sink),
    }
    return dict.fromkeys(_BINS, "") | excuses
