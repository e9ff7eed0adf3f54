"""The part of a report that is a timing loop's own, measured on the bit-exact model."""

import math
from dataclasses import replace

import numpy as np

from ....models.cores.channels import one_channel
from ....models.cores.symbol_sync import loop_of
from ....models.cores.symbol_sync.fast import FastState
from ....models.design import Design
from ....models.fixed.codes import quantise
from ....models.loop.arithmetic import ERROR, RATE
from ....models.loop.pulse import Pulse, Reals
from ....models.loop.waveform import Complexes, Waveform, offset_for
from ..figures import BLUE, GREEN, GREY, ORANGE, canvas
from ..page import Cell, Figure, Flag, Section, Table, signed
from .base import CoreReport

_ESN0_DB = 25
_OFFSET = 0.35
_LEAST_SYMBOLS = 4000  # enough for the lock flag to rise with any modulation
_MOST_SYMBOLS = 8000
_POINTS = 400
_BINS = 20


class _Run:
    """One signal through the loop, with the truth about each output."""

    def __init__(self, design: Design, waveform: Waveform, count: int, closed: bool = True) -> None:
        formats, loop = design.config.formats, loop_of(design)
        self.waveform, symbols = waveform, waveform.symbols(count)
        self.samples = waveform.values(symbols)
        # With a delay longer than the signal, no error ever reaches the period.
        stream = FastState(design, loop if closed else replace(loop, delay=2 * count))
        trace = stream.trace(quantise(self.samples, formats.input)[0])
        times = trace.times / 2**loop.phase_bits - stream.lead
        place = (times - design.kernel.taps / 2) / waveform.period - waveform.offset
        nearest = np.rint(place).astype(int)
        self.early, self.sent, self.mu = (
            nearest - place,
            symbols[nearest.clip(0, count - 1)],
            times % 1,
        )
        self.output = _points(trace.symbols * float(formats.output.lsb)) / waveform.amplitude
        self.error = trace.results["error"] * float(ERROR.lsb)
        self.rate, self.lock = trace.results["rate"] * float(RATE.lsb), trace.results["lock"]
        self.settled = slice(2 * len(times) // 3, None)
        self.slips = int(np.count_nonzero(np.diff(nearest[self.settled]) != 1))

    @property
    def evm(self) -> float:
        """After the best fixed gain, which a receiver's level control would supply."""
        sent, got = self.sent[self.settled], self.output[self.settled]
        fitted = sent * (np.vdot(sent, got) / np.vdot(sent, sent))
        return float(np.linalg.norm(got - fitted) / (np.linalg.norm(fitted) + 1e-9))


def _points(values: Reals) -> Complexes:
    return np.asarray(values @ np.array([1, 1j])[: values.shape[1]])


def _means(values: Reals) -> tuple[Reals, Reals]:
    """Return the middle index and the mean of each of 100 stretches."""
    parts = np.array_split(np.stack([np.arange(len(values)), values]), 100, axis=1)
    places, means = np.array([part.mean(axis=1) for part in parts]).T
    return places, means


def _s_curve(design: Design) -> Figure:
    keys, count = design.config.sync, 6000
    run = _Run(design, Waveform(design.config, ppm=1e6 / count), count, closed=False)
    bins = np.floor((run.early + 0.5) * _BINS).astype(int) % _BINS
    measured = np.bincount(bins, run.error, _BINS) / np.bincount(bins, None, _BINS).clip(1)
    pulse, early = Pulse(keys, design.kernel), np.linspace(-0.5, 0.5, 21)
    theory = np.array([pulse.mean_error(each) for each in early]) / pulse.slope
    with canvas("s-curve", "a", height=2.8) as plot:
        [axes] = plot.axes
        axes.plot([-0.2, 0.2], [-0.2, 0.2], "--", color=GREY, label="Slope 1")
        axes.plot(early, theory, color=BLUE, label="Theory")
        centres = (np.arange(_BINS) + 0.5) / _BINS - 0.5
        axes.plot(centres, measured, "o", color=ORANGE, ms=4, label="Fixed point")
        axes.set(title="S-curve", xlabel="Sampling early, in symbols", ylabel="Mean m_axis_error")
        plot.legend(axes)
        return plot.finish(
            f"The detector with the loop open and no noise; each dot is the mean of about "
            f"{count // _BINS} symbols. The gains are set for a slope of 1."
            + " Theory takes every decision as right, which holds only near the middle."
            * keys.uses_decisions
        )


def _over_time(run: _Run) -> Figure:
    index, thin = np.arange(len(run.mu)), slice(None, None, len(run.mu) // _POINTS | 1)
    with canvas("acquisition", "ab;cd", height=2.4) as plot:
        mu, error, rate, lock = plot.axes
        mu.plot(index[thin], run.mu[thin], ".", color=BLUE, ms=2)
        mu.set(title="μ of each symbol", ylim=(0, 1))
        error.plot(*_means(run.error), color=ORANGE, label="m_axis_error, averaged")
        error.plot(index[thin], run.early[thin], color=BLUE, label="True")
        error.set(title="Timing error", ylabel="Symbols early")
        error.legend()
        rate.plot(index[thin], run.rate[thin], color=BLUE)
        rate.axhline(run.waveform.ppm, color=GREY, linestyle="--")
        rate.set(title="m_axis_rate, and the true offset", ylabel="ppm", xlabel="Symbol")
        lock.plot(index[thin], run.lock[thin], color=GREEN, drawstyle="steps-post")
        lock.set(title="m_axis_lock", xlabel="Symbol", yticks=[0, 1], ylim=(-0.1, 1.1))
        return plot.finish(
            f"From reset, with a clock {run.waveform.ppm:g} ppm off and Es/N0 of {_ESN0_DB} dB."
        )


def _constellation(run: _Run, samples_per_symbol: float) -> Figure:
    ticks = np.arange(0, len(run.samples) - 1, samples_per_symbol).round().astype(int)
    before = _points(run.samples[ticks]) / run.waveform.amplitude
    sides = (
        ("Before: the nearest sample, at the stated rate", before),
        ("After", run.output[run.settled]),
    )
    is_complex = run.samples.shape[1] > 1
    with canvas("constellation", height=4 if is_complex else 2.8) as plot:
        for axes, (title, points) in zip(plot.axes, sides, strict=True):
            shown = points[:: len(points) // _POINTS or 1]
            across = shown.real if is_complex else np.linspace(0, len(points), len(shown))
            axes.plot(across, shown.imag if is_complex else shown.real, ".", color=BLUE, ms=2.5)
            axes.set(title=title, ylim=(-2, 2), xlabel="Symbol")
            if is_complex:
                axes.set(xlim=(-2, 2), aspect=1, xlabel="I", ylabel="Q")
        return plot.finish("The same signal, scaled to symbols of RMS 1. After is its last third.")


def sync_section(design: Design) -> Section:
    keys, loop = design.config.sync, loop_of(design)
    assert keys.max_ppm
    figures = loop.figures
    wanted = max(12 / keys.loop_bandwidth, 2 * figures.lock_symbols, _LEAST_SYMBOLS)
    count = int(min(wanted, _MOST_SYMBOLS))
    ppm = float(f"{min(keys.max_ppm / 2, 1e5 * keys.loop_bandwidth):.2g}")
    waveform = Waveform(design.config, offset_for(design.config, _OFFSET), ppm, _ESN0_DB)
    noisy, clean = (_Run(design, w, count) for w in (waveform, replace(waveform, esn0_db=None)))

    def evm(value: float) -> str:
        return f"{value:.2%}, {signed(20 * math.log10(max(value, 1e-9)))} dB"

    floor = 10 ** (-_ESN0_DB / 20) * math.sqrt(design.config.hardware.lanes / 2)
    rows: dict[str, Cell] = {
        "Gains": f"proportional {figures.proportional_gain:.4g} and integral "
        f"{figures.integral_gain:.4g}, in symbols of period for each symbol of error",
        "Gain margin": f"{20 * math.log10(figures.gain_margin):.1f} dB, with the loop's delay of "
        f"{loop.delay} {loop.delay_unit}",
        "EVM without noise": evm(clean.evm),
        f"EVM at Es/N0 {_ESN0_DB} dB": f"{evm(noisy.evm)}; the noise alone is {evm(floor)}",
        "Timing jitter there": f"{noisy.early[noisy.settled].std():.2g} symbols RMS",
        "Symbols gained or lost there": Flag(str(noisy.slips), "bad" if noisy.slips else "good"),
    }
    caption = f"Measured on the last third of {count:,} symbols."
    if wanted > count:
        caption += " This loop is slow: it may not have settled, or raised its flag, by then."
    return Section(
        "Timing loop",
        [
            Table([], list(rows.items()), "l", caption),
            _s_curve(design),
            _over_time(noisy),
            _constellation(noisy, float(keys.samples_per_symbol)),
        ],
    )


class Report(CoreReport):
    def sections(self) -> list[Section]:
        return [sync_section(one_channel(self.design))]
