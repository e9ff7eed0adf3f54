"""The resampler's bench: wraps of the phase, and steering to the ends of both ports."""

from math import ceil

import numpy as np

from ...models.cores.base import Places
from ...models.cores.resampler import Resampler
from ...models.cores.resampler.beats import gearbox_stalls
from ..beats import as_one_packet
from ..bench.plan import Pace, Traffic
from ..stimulus.boundaries import (
    Rounder,
    noise_pool,
    pick_for_lanes,
    rounding_boundaries,
    sharpened,
)
from ..stimulus.signals import Case, Codes, Recipe, Samples, Stimulus
from .base import CoreCases

_OUTPUTS_PER_SAMPLE = 3  # a signal is cut short where it would give more than this many
_LEAST_OUTPUTS = 6
_LONGEST_PERIOD = 1024  # clocks
_POOL_SAMPLES = 1 << 21
_MOST_TRIES = 2048  # for one window


def _core(stimulus: Stimulus) -> Resampler:
    return Resampler(stimulus.design.config)


def _wander(stimulus: Stimulus, count: int) -> Codes:
    """Return steps near the nominal one, and a nudge now and then."""
    core, rng = _core(stimulus), stimulus.rng
    nominal, reach = int(core.nominal_control[0]), core.keys.nudge_format.max_code // 4
    steps = rng.integers(nominal - nominal // 8, nominal + nominal // 8, count, endpoint=True)
    nudges = rng.integers(-reach, reach, count) * (rng.random(count) < 0.25)
    return np.stack([steps.clip(max=core.keys.step_format.max_code), nudges], axis=1)


def _paced(stimulus: Stimulus) -> Traffic:
    offer, accept = (tuple((stimulus.rng.random(n) < 0.7).tolist()) for n in (89, 97))
    return Traffic(offer, accept if _core(stimulus).can_wait else (True,))


def _signal(stimulus: Stimulus, control: Codes) -> Samples:
    return Samples(stimulus.random_codes(len(control), stimulus.lanes), control)


def _rounding(stimulus: Stimulus, latency: int) -> Case:
    """The phase gives μ, so each of many outputs gets a window that is picked for its own μ."""
    design, core, taps = stimulus.design, _core(stimulus), stimulus.taps
    codes = (
        Cases(design.config).steer(stimulus, stimulus.random(3 * stimulus.samples + 2 * taps)).codes
    )
    control = np.tile(core.nominal_control, (len(codes), 1))
    places = core.places(design, codes, control if core.keys.runtime_rate else None)
    is_free, outputs = np.ones(len(codes), bool), []
    for output in stimulus.rng.permutation(np.flatnonzero(places.taps[:, 0] >= 0)):
        if is_free[places.taps[output]].all():
            is_free[places.taps[output]] = False
            outputs.append(output)

    rounder, tries = (
        Rounder.of(design),
        min(_POOL_SAMPLES // max(taps, 16) // len(outputs) + 4, _MOST_TRIES),
    )
    pool = noise_pool(stimulus, len(outputs), tries, taps).reshape(-1, tries, taps)
    pool, values = sharpened(stimulus, rounder, pool, places.mu[outputs])
    for output, windows, rounded in zip(outputs, pool, values, strict=True):
        codes[places.taps[output]] = windows[pick_for_lanes(stimulus, rounder, rounded)].T
    return [(Samples(codes, control), Traffic())]


def _period(stimulus: Stimulus, latency: int) -> Case:
    """Hold the nominal step until the phase is back at zero, and then some more."""
    core = _core(stimulus)
    step = core.keys.step
    count = min(step.numerator, ceil(_LONGEST_PERIOD * step), _LONGEST_PERIOD) + ceil(2 * step) + 2
    return [(_signal(stimulus, np.tile(core.nominal_control, (count, 1))), Traffic())]


def _steering(stimulus: Stimulus, latency: int) -> Case:
    """Jump between raising and lowering the rate, with nudges of any size."""
    keys, rng, count = _core(stimulus).keys, stimulus.rng, max(stimulus.samples, 48)
    one, nudge = 1 << keys.step_bits, keys.nudge_format

    def control() -> Codes:
        steps = rng.integers(one // 8, min(keys.step_format.max_code, 3 * one), count)
        nudges = rng.integers(nudge.min_code, nudge.max_code, count) * (rng.random(count) < 0.6)
        return np.stack([steps, nudges], axis=1)

    return [(_signal(stimulus, control()), traffic) for traffic in (Traffic(), _paced(stimulus))]


def _steered_mu(stimulus: Stimulus, latency: int) -> Case:
    """At a step of 1, nudges can give each window the μ that the datapath's own cases aim for."""
    bits, case = _core(stimulus).keys.step_bits, []
    for signal in stimulus.full_scale(), rounding_boundaries(stimulus), stimulus.mu_ends():
        times = np.ldexp(signal.control, bits - stimulus.design.config.formats.mu.fraction)
        nudges = np.diff(times[1:], prepend=0, append=0).astype(np.int64)
        control = np.stack([np.full_like(nudges, 1 << bits), nudges], axis=1)
        case.append((Samples(signal.codes, control), Traffic()))
    return case


def _steering_ends(stimulus: Stimulus, latency: int) -> Case:
    """Each end of the step meets each end of the nudge, on an input that has an output."""
    core = _core(stimulus)
    keys, least = core.keys, core.least_step
    one, nudge = 1 << keys.step_bits, keys.nudge_format
    rows = [[one, 0], [one, -1], [one, 1], [one // 2, -one // 2], [one // 2, -one // 2 - 1]]
    rows += [[step, n] for step in (one - 1, one) for n in (nudge.min_code, nudge.max_code)]
    # These three leave little of their sample, which keeps their outputs few.
    short = [[[step, one - 4 * least], [one, 0]] for step in (0, least - 1, least)]
    longest = [[keys.step_format.max_code, nudge.max_code]]
    longest += [[one, 0]] * (ceil(keys.step_format.max_code / one) + 3)
    if (width := core.config.hardware.samples_per_clock) > 1:
        short = short[1:2]  # a step lasts for its whole beat, which then has very many outputs
    bursts = [rows * 2, *([[one, 0], *each] for each in short if core.can_wait), longest]
    if not core.can_wait:
        bursts.append([[0, nudge.min_code], [0, 0], [0, nudge.max_code], [one, 0], [one, 0]])
    signals = [_signal(stimulus, np.repeat(control, width, axis=0)) for control in bursts]
    return [(as_one_packet(signal) if width > 1 else signal, Traffic()) for signal in signals]


class Cases(CoreCases):
    @property
    def recipes(self) -> dict[str, Recipe]:
        own: dict[str, Recipe] = {"rounding": _rounding, "phase_period": _period}
        steered: dict[str, Recipe] = {
            "steering": _steering,
            "steered_mu": _steered_mu,
            "steering_ends": _steering_ends,
        }
        return own | steered if self.config.resampler.runtime_rate else own

    @property
    def idle_cases(self) -> set[str]:
        return {"mu_ends"}

    def steer(self, stimulus: Stimulus, signal: Samples) -> Samples:
        """The phase gives μ, so only the samples are kept, at a length that suits the ratio."""
        step, codes = _core(stimulus).keys.step, signal.codes
        count = min(
            len(codes), max(ceil(len(codes) * step * _OUTPUTS_PER_SAMPLE), stimulus.taps + 1)
        )
        count = max(count, ceil(_LEAST_OUTPUTS * step))
        # Its end is kept, which is what a reset must clear.
        codes = codes[np.arange(-count, 0) % len(codes)]
        return Samples(codes, _wander(stimulus, count))

    def passes(self, signal: Samples, places: Places, beats: Codes) -> Codes:
        core, sources = Resampler(self.config), places.sources
        if not core.groups.repeat or core.groups.are_beats:
            return super().passes(signal, places, beats)
        firsts = beats.searchsorted(beats)
        ranks, singles = np.arange(len(beats)) - firsts, np.zeros_like(beats)
        if core.passes_marks_on and signal.marks is not None:
            # The outputs of an input that is owed a mark are made one by one.
            before = np.append(0, signal.marks.cumsum())
            is_owed = before[sources] > before[np.append(0, sources[:-1] + 1)]
            singles = (np.bincount(sources)[sources] * is_owed)[firsts]
        others = (ranks - singles).clip(0) // core.groups.most
        return np.where(ranks < singles, ranks, singles + others)

    def wide_pace(self, made: Codes, groups: Codes, beats: Codes, ends: Codes) -> Pace:
        core, hardware = Resampler(self.config), self.config.hardware
        width, pauses = hardware.samples_per_clock, groups - 1
        fills = (made >= width) & (groups * width <= made) & (ends == 0)
        if core.groups.are_beats:
            pauses = (beats - 1).clip(0)
        elif gearbox_stalls(hardware, core.groups.most):
            if core.groups.in_turn or core.passes_marks_on:
                pauses, fills = pauses + (beats - 1).clip(0), fills & (groups == 1)
            else:
                pauses = np.maximum(beats, groups) - 1 + ends
        return Pace(tuple(pauses.tolist()), pauses_add_latency=True, gapless=bool(fills.all()))

    def pace(self, signal: Samples, places: Places) -> Pace:
        """An input holds the next back by a clock for each output past its first, and no more."""
        core, count = Resampler(self.config), len(signal.codes)
        pauses = (np.bincount(places.sources, minlength=count) - 1).clip(0)
        if not (core.keys.runtime_rate and core.can_wait):
            return Pace(tuple(pauses.tolist()))
        # If only its nudge gives an input an output, that output takes a clock of its own.
        late = [each.source for each in core.times(count, signal.control) if each.by_nudge]
        pauses[late] += 1
        return Pace(tuple(pauses.tolist()), pauses_add_latency=True, after_turn=frozenset(late))
