"""The two-clock resampler's controller, bit true: from the times of events to each output's place.

`_follow` is plain Python for short runs, and Numba compiles it for long ones.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fixed.codes import Codes
from .design import DWELL_BITS, POLE_GEARS, Tracker

RESTARTING, FILLING, TRACKING, LOCKED, FADING = range(5)

_COMPILE_FROM_PULLS = 200_000  # in all calls so far
_LAST_CLOCK = 1 << 62


class Timing(NamedTuple):
    """The edges of the output's clock at which three ports were high, each in rising order."""

    arrivals: ArrayLike  # `arrived`, with one for each input sample
    pulls: ArrayLike  # `m_axis_tready`
    breaks: ArrayLike = ()  # `interrupted`


class Track(NamedTuple):
    """What the sink gets at each pull."""

    newest: Codes  # the last input under the kernel, counted over all arrivals
    mu: Codes
    gain: Codes  # from 0, which is silence, to the length of a fade
    locked: Codes
    slipped: Codes
    ratio: Codes
    fill: Codes  # of the ring, in samples


class _Loop(NamedTuple):
    gear: int
    updates: int = 0
    first_pole: int = 0
    second_pole: int = 0
    integral: int = 0
    proportional: int = 0


class _Ring(NamedTuple):
    arrived: int = 0
    lead: int = 0
    next_input: int = 0  # that the datapath takes, counted over all arrivals
    is_closed: bool = False  # it is full or has missed a sample, so it takes no more


class _Registers(NamedTuple):
    ring: _Ring
    loop: _Loop
    step: int
    last_pull: int = -_LAST_CLOCK  # that came in time
    mode: int = RESTARTING
    phase: int = 0
    total: int = 0
    outputs: int = 0  # since the last update
    calm: int = 0
    gain: int = 0
    slipped: bool = False
    slot: int = 0


def _filtered(t: Tracker, loop: _Loop, total: int) -> _Loop:
    gear, updates, first, second, integral, _ = loop
    first += (total << t.fraction - t.lead_fraction - t.sum_bits) - first >> gear - POLE_GEARS
    second += first - second >> gear - POLE_GEARS
    integral += second >> 2 * gear + 1
    updates += gear < t.last_gear
    later = gear + (updates >> gear + DWELL_BITS)
    return _Loop(later, updates, first, second, integral, second >> gear)


def _received(
    t: Tracker, ring: _Ring, arrivals: Any, first: int, next_break: int, now: int, since: int
) -> tuple[_Ring, int]:
    """Store what arrives before `now`, and sum the whole lead over the clocks after `since`."""
    arrived, lead, next_input, is_closed = ring
    total = lead * (now - since)
    while arrived - first < len(arrivals) and arrivals[arrived - first] < now:
        clock = arrivals[arrived - first]
        is_closed = is_closed or next_break < clock
        if not is_closed:
            lead, total = lead + 1, total + now - clock
            is_closed = lead == t.most_lead
        arrived += 1
    return _Ring(arrived, lead, next_input, is_closed or next_break < now), total


def _follow(
    t: Tracker,
    registers: _Registers,
    pipeline: Codes,
    arrivals: Any,
    pulls: Any,
    breaks: Any,
    track: Codes,
) -> _Registers:
    """`pipeline` has a place and a gain for each output in flight, the fader's and the port's."""
    ring, loop, step, last_pull, mode, phase, total, outputs, calm, gain, slipped, slot = registers
    first, broken, bits = ring.arrived, 0, t.fraction + t.update_bits
    fader, port = pipeline[t.in_flight], pipeline[t.in_flight + 1]
    for index, now in enumerate(pulls):
        interval = min(now - last_pull, t.longest_interval + 1)
        ring, leads = _received(t, ring, arrivals, first, breaks[broken], now, now - interval)
        while breaks[broken] < now:
            broken += 1
        if interval > t.longest_interval:
            slipped, mode, fader[2] = slipped or mode == LOCKED, RESTARTING, 0
        arrived, lead, next_input, is_closed = ring
        row = track[index]
        row[0], row[1], row[2], row[3], row[4] = port[0], port[1], port[2], mode == LOCKED, slipped
        row[5], row[6] = step >> bits - t.ratio_fraction, lead + t.target
        if interval < t.least_interval:
            slipped, mode, fader[2], port[2] = slipped or mode == LOCKED, RESTARTING, 0, 0
            continue

        last_pull, was_locked = now, mode == LOCKED
        port[0], port[1], port[2] = fader[0], fader[1], fader[2]
        fader[0], fader[1], fader[2] = pipeline[slot, 0], pipeline[slot, 1], gain * (mode >= LOCKED)
        updates = outputs == (1 << t.update_bits) - 1
        offset = loop.integral >> t.range_shift
        can_step = 0 <= step >> bits < t.frames and lead + t.target >= t.frames
        is_lost = is_closed or not -t.window <= lead <= t.window
        is_lost = is_lost or (was_locked and updates and not -t.keep_range <= offset < t.keep_range)
        total += (leads << t.lead_fraction) - ((phase >> bits - t.lead_fraction) + 1) * interval
        advance = step

        if mode == RESTARTING:
            mode, step, advance, phase = FILLING, t.nominal, 0, 0
            lead, next_input, is_closed = -t.target, arrived, False
        elif mode == FILLING:
            loop, total, outputs, calm, gain = _Loop(t.first_gear, 0, 0, 0, 0, 0), 0, 0, 0, 1
            mode = RESTARTING if is_closed else TRACKING if lead >= 0 else FILLING
        elif not can_step or (mode == FADING and gain == 1) or (mode == TRACKING and is_lost):
            mode = RESTARTING
        elif mode == FADING:
            gain -= 1
        elif is_lost:
            mode = FADING
        else:
            gain += was_locked and gain < t.fade
            outputs = 0 if updates else outputs + 1
            if updates:
                calm = calm + 1 if -t.lock_range <= offset < t.lock_range else 0
                mode = LOCKED if calm == t.calm else mode
                step = t.nominal + loop.integral + loop.proportional
                loop, total = _filtered(t, loop, total), loop.integral >> t.forecast_shift
        slipped = slipped or (was_locked and mode != LOCKED)

        if mode >= TRACKING:
            taken, phase = phase + advance >> bits, phase + advance & (1 << bits) - 1
            lead, next_input = lead - taken, next_input + taken
        ring = _Ring(arrived, lead, next_input, is_closed)
        pipeline[slot, 0], pipeline[slot, 1] = next_input - 1, phase >> bits - t.mu_bits
        slot = slot + 1 if slot + 1 < t.in_flight else 0
    return _Registers(
        ring, loop, step, last_pull, mode, phase, total, outputs, calm, gain, slipped, slot
    )


@cache
def _compiled() -> Any:
    import numba
    from numba.extending import register_jitable

    for helper in _filtered, _received:
        register_jitable(helper)
    return numba.njit(nogil=True)(_follow)


def _clocks(given: ArrayLike, name: str, after: int) -> Codes:
    clocks = np.asarray(given)
    if clocks.ndim != 1 or (clocks.size and clocks.dtype.kind not in "iu"):
        raise InputError(f"the timing's {name} must be a list of whole numbers of clocks")
    if clocks.size and not 0 <= clocks.min() <= clocks.max() < _LAST_CLOCK // 2:
        raise InputError(f"the timing's {name} must be from 0 to 2**61")
    clocks = clocks.astype(np.int64)
    if (bad := np.flatnonzero(np.diff(clocks, prepend=after) <= 0)).size:
        raise InputError(
            f"the timing's {name} must rise, also from one call to the next, and number "
            f"{bad[0]} is at clock {clocks[bad[0]]}, after something later"
        )
    return clocks


class Follower:
    """The controller from reset. A call replaces arrays and changes none, so a copy can undo it."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._pulls, self._now = tracker, 0, -1
        self._registers = _Registers(_Ring(), _Loop(tracker.first_gear), tracker.nominal)
        self._pipeline = np.zeros((tracker.pulls_ahead, 3), np.int64)
        self._arrivals = self._breaks = np.zeros(0, np.int64)  # that no pull has followed yet

    @property
    def oldest_wanted(self) -> int:
        """No later output is placed at an input before this one."""
        return min(int(self._pipeline[:, 0].min()), self._registers.ring.next_input - 1)

    def follow(self, timing: Timing) -> Track:
        """Take the next events. Each must come after the pulls of earlier calls."""
        pulls = _clocks(timing.pulls, "pulls", self._now)
        arrivals, breaks = (
            np.append(held, _clocks(given, name, max([self._now, *held[-1:].tolist()])))
            for held, given, name in (
                (self._arrivals, timing.arrivals, "arrivals"),
                (self._breaks, timing.breaks, "breaks"),
            )
        )
        self._pulls += len(pulls)
        events: list[Any] = [arrivals, pulls, np.append(breaks, _LAST_CLOCK)]
        before, pipeline = self._registers, self._pipeline.copy()
        track = np.empty((len(pulls), len(Track._fields)), np.int64)
        if self._pulls < _COMPILE_FROM_PULLS:
            events = [clocks.tolist() for clocks in events]
        follow: Any = _follow if self._pulls < _COMPILE_FROM_PULLS else _compiled()
        self._registers = follow(self._tracker, before, pipeline, *events, track)
        self._pipeline, self._now = pipeline, int(pulls[-1]) if len(pulls) else self._now
        self._arrivals = arrivals[self._registers.ring.arrived - before.ring.arrived :]
        self._breaks = breaks[breaks >= self._now]
        found = Track(*track.T)
        return found._replace(ratio=found.ratio & (1 << self._tracker.ratio_bits) - 1)
