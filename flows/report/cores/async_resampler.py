"""The part of a report that is the two-clock resampler's own, from its bit-true controller."""

import numpy as np

from ....models.analysis.response import Reals, decibels
from ....models.cores import core_for
from ....models.cores.async_resampler import tracker_of
from ....models.design import Design
from ....models.tracking import response
from ....models.tracking.clocks import Clocks, Source
from ....models.tracking.follower import Follower, Timing
from ..figures import BLUE, GREEN, GREY, ORANGE, canvas
from ..page import Figure, Section, Table
from .base import CoreReport

_MOST_OUTPUTS = 150_000  # in one run
_POINTS = 1500
_WOBBLE = 0.4  # input samples of jitter, at its peak


def _envelope(values: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the first index, the least and the greatest value of each of many stretches."""
    starts = np.unique(np.linspace(0, len(values) - 1, _POINTS).astype(int))
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return starts.astype(float), low, high


def _over_time(design: Design) -> tuple[Figure, float, float]:
    """Also return the milliseconds to lock, and the greatest error in the delay."""
    config, t = design.config, tracker_of(design)
    keys, step = config.tracking, float(config.resampler.ratio)
    wait = min(response.lock_outputs(config, t), _MOST_OUTPUTS // 6)
    ppm, run = 0.6 * keys.max_ppm, int(2.5 * wait * step)
    clocks = Clocks(config, Source(ppm, burst=keys.burst))
    arrivals, pulls, _ = map(np.asarray, timing := clocks.next(int(2.3 * run)))
    missing = slice(run, run + max(run // 6, 2 * t.target))
    track = Follower(t).follow(Timing(np.delete(arrivals, missing), pulls))
    skipped = (track.newest >= run) * (missing.stop - run)
    delays = clocks.delays(timing, track._replace(newest=track.newest + skipped))
    errors = np.where(track.locked, delays - response.delay(config, t), np.nan)
    offsets = (track.ratio / 2**t.ratio_fraction / step - 1) * 1e6
    each = 1000 / float(config.resampler.output_rate)

    with canvas("tracking", "ab;cd", height=2.4) as plot:
        ratio, fill, lock, delay = plot.axes
        for axes, values in (ratio, offsets), (fill, track.fill), (delay, errors):
            places, low, high = _envelope(np.asarray(values, float))
            axes.fill_between(places * each, low, high, color=BLUE, linewidth=0.8)
        ratio.axhline(ppm, color=GREY, linestyle="--")
        ratio.set(title="ratio, and the true offset", ylabel="ppm", ylim=(-3 * ppm, 5 * ppm))
        fill.axhline(t.target, color=GREY, linestyle="--")
        fill.set(title="Fill of the ring, and its target", ylabel="Samples")
        times = np.arange(len(pulls)) * each
        changes = np.flatnonzero(np.diff(track.gain + track.locked, prepend=-1, append=-1))
        shown = np.unique(np.clip([changes - 1, changes], 0, len(pulls) - 1))
        lock.plot(times[shown], track.locked[shown], color=GREEN, linewidth=2.6, label="locked")
        lock.plot(times[shown], track.gain[shown] / t.fade, color=ORANGE, label="Gain")
        lock.set(title="Lock and fade", xlabel="ms", yticks=[0, 1], ylim=(-0.1, 1.1))
        lock.legend()
        delay.set(title="Error in the delay", xlabel="ms", ylabel="Input samples")
        for axes in plot.axes:
            axes.set_xlim(0, times[-1])
        figure = plot.finish(
            f"From reset, with a source {ppm:g} ppm fast that stops for a while in the middle."
        )
    worst = float(np.fmax.reduce(np.abs(errors)))
    return figure, float(track.locked.argmax()) * each, worst


def _measured_transfer(design: Design, hertz: float) -> float:
    """Wobble the arrivals with a sine, and find how much of it reaches the outputs' places."""
    config, t = design.config, tracker_of(design)
    rates, clock = config.resampler, float(config.tracking.clocks_hz(config.resampler)[1])
    settled = 2 * response.narrowing_outputs(t)
    count = settled + max(int(3 * rates.output_rate / hertz), settled // 4)
    clocks = Clocks(config, Source(0.37 * config.tracking.max_ppm))
    arrivals, pulls, _ = map(np.asarray, timing := clocks.next(int(count * rates.ratio)))
    peak = _WOBBLE * clock / float(rates.input_rate)
    moved = arrivals + np.rint(peak * (1 + np.sin(2 * np.pi * hertz * arrivals / clock)))
    track = Follower(t).follow(Timing(moved.astype(np.int64), pulls))
    angles = 2 * np.pi * hertz * pulls[settled:] / clock
    basis = np.stack([np.sin(angles), np.cos(angles), angles - angles.mean(), 0 * angles + 1], 1)
    fit = np.linalg.lstsq(basis, np.nan_to_num(clocks.delays(timing, track)[settled:]))[0]
    return float(np.hypot(*fit[:2]) / _WOBBLE)


def _transfer(design: Design) -> Figure:
    config, t = design.config, tracker_of(design)
    narrowest = response.bandwidth_hz(config, t, t.last_gear)
    hertz = np.geomspace(narrowest / 20, response.update_hz(config, t) / 2.1, 300)
    is_quick = 3 * response.narrowing_outputs(t) <= _MOST_OUTPUTS
    tried = [narrowest * n for n in (2, 8, 25) if is_quick and narrowest * n < hertz[-1] / 4]
    with canvas("jitter", "a", height=2.8) as plot:
        [axes] = plot.axes
        for gear, pen, label in (
            (t.first_gear, GREY, "At the start"),
            (t.last_gear, BLUE, "Settled"),
        ):
            levels = decibels(response.jitter_transfer(config, t, hertz, gear))
            axes.semilogx(hertz, levels, color=pen, label=label)
        if tried:
            levels = decibels(np.array([_measured_transfer(design, each) for each in tried]))
            axes.plot(tried, levels, "o", color=ORANGE, ms=4, label="Fixed point")
        axes.set(title="Jitter transfer", xlabel="Hz", ylabel="dB", ylim=(-140, 10))
        axes.xaxis.set_major_formatter("{x:g}")
        plot.legend(axes)
        return plot.finish(
            "The share of the input's jitter that moves the outputs. What is left, e seconds, puts "
            "an error of 2πfe on a tone at f."
        )


class Report(CoreReport):
    def sections(self) -> list[Section]:
        design, found = self.design, core_for(self.design.config).figures(self.design)
        over_time, lock_ms, error = _over_time(design)
        khz = float(design.config.resampler.input_rate) / 1000
        rows = {
            "Delay": f"{found['delay']:.3f} input samples, or {found['delay'] / khz:.4g} ms",
            "Range": f"it locks within {found['lock_ppm']} ppm, and mutes past {found['keep_ppm']}",
            "Drift": f"1 ppm in a second changes the delay by {found['drift_error']:.2g} samples",
            "Time to lock": f"{lock_ms:.3g} ms, in the run below",
            "Error in the delay": f"at most {error:.2g} samples there",
        }
        blocks = Table([], list(rows.items()), "l"), over_time, _transfer(design)
        return [Section("Tracking", blocks)]
