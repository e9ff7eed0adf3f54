"""The check on the clock crossing: each input arrives once, in order and in time.

The model is told when samples arrived, so nothing else checks `arrived` and `interrupted`.
"""

from dataclasses import dataclass

import numpy as np

from ...models.fixed.codes import Codes
from ...models.tracking.clocks import one_in_a_clock
from ...models.tracking.design import Crossing
from .trace import ARRIVED, INTERRUPTED, Flags, Trace, refuse, runs

_NEVER = 1 << 62


def within(clocks: Codes, spans: Codes) -> Flags:
    """Tell which clocks lie in any of spans[n, 2], with both ends included."""
    begun = np.searchsorted(np.sort(spans[:, 0]), clocks, "right")
    return np.asarray(begun > np.searchsorted(np.sort(spans[:, 1]), clocks))


@dataclass(frozen=True)
class Passage:
    """How a trace's samples came through the crossing."""

    due: Codes  # for each sample sent, the edge at which it arrives unless something is late
    samples: Codes  # for each arrival, the sample that it is
    late: int  # how many took one clock more
    floods: Codes  # [n, 2], spans of edges


def check_crossing(trace: Trace, may_be_late: bool) -> Passage:
    """Near a reset or a flood, samples may be lost; the core then restarts, and plays none of them.

    A real synchroniser `may_be_late` by a clock, but one that is simulated as it stands may not.
    """
    crossing = Crossing.of(trace.config)
    latency, arrivals = crossing.latency, trace.strobes(ARRIVED)
    due = one_in_a_clock(trace.sent + latency, -1)
    # A queue is samples due in consecutive clocks. Even if late, it ends before the next starts.
    firsts = np.flatnonzero(np.diff(due, prepend=-_NEVER) > 1)
    sizes = np.diff(firsts, append=len(due))
    opens, closes = due[firsts], due[firsts] + sizes - 1 + may_be_late

    def any_in_queue(flags: Flags) -> Flags:
        return np.asarray(np.logical_or.reduceat(flags, firsts)) if len(firsts) else flags

    waiting = due - latency - trace.sent + 1 + may_be_late
    flooded = any_in_queue(waiting > crossing.most_waiting)
    floods = np.stack([opens, closes], axis=1)[flooded] + np.array([-latency, latency])
    resets = np.vstack([[0, trace.clocks[0]], trace.spans(trace.in_reset), trace.source_resets])
    resets += [-1, latency + 1]
    upsets = np.vstack([floods, resets])
    is_safe = ~any_in_queue(within(due, upsets))

    queue = np.searchsorted(opens, arrivals, "right") - 1
    text = f"{ARRIVED} is high, and no input is due; each takes {latency} clocks"
    refuse(arrivals > np.append(closes, -1)[queue], arrivals, "crossing", text)
    place = np.arange(len(arrivals)) - np.searchsorted(queue, queue)
    refuse(place >= sizes[queue], arrivals, "crossing", "more samples arrive than were sent")
    lacks = (np.bincount(queue, minlength=len(firsts)) < sizes) & (closes <= trace.end)
    text = f"an input has not arrived after {latency + may_be_late} clocks"
    refuse(lacks & is_safe, closes, "crossing", f"{text}, with no reset or flood to explain it")

    breaks = trace.strobes(INTERRUPTED)
    text = f"{INTERRUPTED} is high, with no reset or flood to explain it"
    refuse(~within(breaks, upsets), breaks, "crossing", text)
    _check_resets_are_told(trace, breaks, upsets, latency + may_be_late)
    overflows = any_in_queue(waiting > crossing.most_waiting + 2) & (closes <= trace.end)
    overflows &= ~any_in_queue(within(due, resets))
    text = f"{INTERRUPTED} has not followed a flood of inputs"
    refuse(overflows & (_next(breaks, opens) > closes), closes, "crossing", text)
    samples = firsts[queue] + place
    return Passage(due, samples, int((arrivals > due[samples])[is_safe[queue]].sum()), floods)


def _next(events: Codes, clocks: Codes) -> Codes:
    return np.append(events, _NEVER)[np.searchsorted(events, clocks)]


def _check_resets_are_told(trace: Trace, breaks: Codes, upsets: Codes, latency: int) -> None:
    starts = trace.source_resets[:, 0]
    deadlines = starts + latency + int(np.ceil(_source_period(trace))) + 1
    overlapping = np.searchsorted(np.sort(upsets[:, 0]), deadlines, "right")
    overlapping -= np.searchsorted(np.sort(upsets[:, 1]), starts - latency)
    is_alone = (overlapping == 1) & (deadlines <= trace.end)
    is_told = _next(breaks, starts) <= deadlines
    text = f"{INTERRUPTED} has not followed the reset of the input's side"
    refuse(is_alone & ~is_told, deadlines, "crossing", text)


def _source_period(trace: Trace) -> float:
    """In output clocks, with room for a slow one."""
    source, sink = trace.config.tracking.clocks_hz(trace.config.resampler)
    return 2 * float(sink / source)


def longest_burst(trace: Trace) -> int:
    """Count the most samples that were sent in consecutive clocks, as near as can be told."""
    close = runs(np.diff(trace.sent) <= np.ceil(_source_period(trace) * 0.6))
    return int(np.diff(close).max(initial=0)) + 1
