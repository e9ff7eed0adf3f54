"""The plots of one core's response, and the curves that a comparison shares with them."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from ...models.analysis.response import (
    Reals,
    Response,
    decibels,
    image_rejection_db,
    kernel_response,
    measure_tones,
    port_mus,
    spectrum,
    tap_times,
    tap_weights,
)
from ...models.config.filter import Filter
from ...models.design import Design
from ...models.kernels import Kernel, variable_kernel
from ...models.kernels.cascade import Cascade
from .figures import BLUE, GREEN, GREY, ORANGE, canvas
from .page import Figure

FREQUENCY = "Frequency, as a fraction of Nyquist"
TIME = "Time, in samples"


class Sweep:
    """The exact and the measured response, over the whole band and a grid of μ."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.frequencies = np.linspace(0, 1, max(129, 4 * design.whole.taps + 1))[1:]
        self.mus = np.unique(port_mus(design, np.linspace(0, 1, 17)))
        self.exact = kernel_response(design.whole, self.frequencies, self.mus)
        self.tones = measure_tones(design, self.frequencies, self.mus)


def worst_error_db(response: Response) -> Reals:
    return np.asarray(decibels(response - 1).max(axis=0))


def phase_delay(response: Response, frequencies: Reals, mus: Reals, middle: float) -> Reals:
    """Return samples behind the newest tap, or NaN where too little passes to have a phase."""
    slip = np.unwrap(np.angle(response), axis=1) / (np.pi * frequencies)
    return np.where(np.abs(response) > 0.01, middle - mus[:, None] - slip, np.nan)


def whole_kernel(spec: Filter) -> Kernel | Cascade:
    return Cascade.of(spec) if spec.half_bands else variable_kernel(spec)


def impulse_response(kernel: Kernel | Cascade) -> tuple[Reals, Reals]:
    """Return times and values. Each tap's piece has both its ends, so that a jump shows."""
    lowers = isinstance(kernel, Cascade) and kernel.lowers
    mus, gain = np.linspace(0, 1, 33), kernel.factor if lowers else 1
    times = (mus[:, None] - tap_times(kernel.fast.taps)) / kernel.factor
    return times.T[::-1].ravel(), gain * tap_weights(kernel.fast, mus).T[::-1].ravel()


def draw_sinc(axes: Axes, reach: float) -> None:
    times = np.linspace(-reach, reach, int(32 * reach) + 1)
    axes.plot(times, np.sinc(times), color=GREY, linestyle="--", linewidth=1, label="sinc")


def shade(axes: Axes, low: float, high: float, colour: str = BLUE) -> None:
    axes.axvspan(low, high, color=colour, alpha=0.08, linewidth=0)


def limit_depth(axes: Axes, depth_db: float) -> None:
    """Show no more than `depth_db` below the highest curve: a null would squash the rest."""
    low, high = axes.dataLim.intervaly
    low = max(low, high - depth_db)
    margin = max(0.05 * (high - low), 0.01)
    axes.set_ylim(low - margin, high + margin)


def response_figure(sweep: Sweep, bandwidth: float) -> Figure:
    frequencies, middle = sweep.frequencies, float(sweep.design.whole.delay)
    shown = slice(0, 16, 2) if len(sweep.mus) > 8 else slice(None)
    mus = sweep.mus[shown]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(mus)))
    with canvas("response", "ab;cd", height=2.8) as plot:
        sides = ("exact kernel", sweep.exact), ("fixed point", sweep.tones.response)
        for column, (side, response) in enumerate(sides):
            gain, delay = plot.axes[column], plot.axes[2 + column]
            delays = phase_delay(response[shown], frequencies, mus, middle)
            for mu, colour, row, late in zip(mus, colours, response[shown], delays, strict=True):
                pen = "--" if mu > 0.5 else "-"  # lets the curve of 1 − μ show through
                gain.plot(frequencies, decibels(row), pen, color=colour, label=f"{mu:.4g}")
                delay.plot(frequencies, late, pen, color=colour)
                delay.axhline(middle - mu, color=GREY, linestyle=":", linewidth=0.8)
            gain.set(title=f"Magnitude, {side}", ylabel="dB")
            delay.set(title=f"Phase delay, {side}", ylabel="Samples", xlabel=FREQUENCY)
            delay.set_ylim(middle - 1.15, middle + 0.15)
            delay.yaxis.grid(False)
        limit_depth(plot.axes[0], 15)
        low, high = plot.axes[0].get_ylim()
        for axes in plot.axes[:2]:
            axes.set_ylim(min(low, high - 1), high + 0.1)
        for axes in plot.axes:
            axes.set_xlim(0, 1)
            shade(axes, 0, bandwidth)
        plot.legend(plot.axes[0], title="μ")
        overlap = " With a symmetric kernel, μ and 1 − μ share one magnitude curve."
        return plot.finish(
            f"A perfect delay has 0 dB and follows the dotted line at {middle:g} − μ samples, "
            "counted from the newest tap and without the pipeline's latency. The band is shaded."
            + overlap
            * (len(mus) > 1 and not sweep.design.stages)
        )


def error_figure(sweep: Sweep, bandwidth: float) -> Figure:
    frequencies, tones, design = sweep.frequencies, sweep.tones, sweep.design
    varies = len(sweep.mus) > 1
    with canvas("error", "ab" if varies else "a") as plot:
        axes = plot.axes[0]
        axes.plot(frequencies, worst_error_db(sweep.exact), BLUE, lw=2.6, label="Exact kernel")
        axes.plot(frequencies, worst_error_db(tones.response), ORANGE, label="Fixed point")
        noise = decibels(tones.noise).max(axis=0)
        axes.plot(frequencies, noise, GREEN, linewidth=0.8, label="Rounding noise")
        title = "Error at the worst μ" if varies else "Error"
        axes.set(title=title, xlabel=FREQUENCY, ylabel="dB", xlim=(0, 1))
        limit_depth(axes, max(axes.dataLim.ymax - float(np.median(noise)) + 20, 40))
        shade(axes, 0, bandwidth)
        if varies:
            mus = np.unique(port_mus(design, np.linspace(0, 1, 49)))
            band = np.linspace(0, bandwidth, 17 + 2 * design.whole.taps)
            exact = kernel_response(design.whole, band, mus)
            fixed = measure_tones(design, band, mus).response
            over_mu = plot.axes[1]
            over_mu.plot(mus, worst_error_db(exact.T), BLUE, linewidth=2.6)
            over_mu.plot(mus, worst_error_db(fixed.T), ORANGE)
            title = f"Error at the worst frequency up to {bandwidth:g}"
            over_mu.set(title=title, xlabel="μ", ylabel="dB", xlim=(0, 1))
            limit_depth(over_mu, 40)
        plot.legend(axes)
        return plot.finish(
            "Error is the distance from a perfectly delayed tone, so it counts gain and phase. "
            "Fixed point is measured on the bit-exact datapath, with tones at "
            f"{100 * tones.amplitude:.3g}% of the input's full scale. Rounding noise is what the "
            "datapath adds at other frequencies, relative to the tone."
        )


def impulse_figure(design: Design) -> Figure:
    kernel, fixed_mu = whole_kernel(design.config.filter), design.config.filter.fixed_mu
    times, values = impulse_response(kernel)
    reach = times[-1] + 1
    # Outside its taps the kernel is zero, and that is part of its distance from the sinc.
    outside = np.linspace(reach - 1, reach, 17)
    times = np.concatenate([-outside[::-1], times, outside])
    values = np.pad(values, len(outside))
    with canvas("impulse") as plot:
        both, difference = plot.axes
        both.plot(times, values, BLUE, label="Kernel")
        draw_sinc(both, reach)
        if fixed_mu is not None:
            at = float(fixed_mu) - tap_times(kernel.taps)
            both.plot(at, tap_weights(design.kernel, 0)[0], "o", color=ORANGE, ms=4, label="Taps")
        both.set(title="Continuous impulse response", xlabel=TIME)
        difference.plot(times, values - np.sinc(times), BLUE)
        difference.set(title="Kernel − sinc", xlabel=TIME)
        plot.legend(both)
        return plot.finish(
            "Each tap's polynomial gives one piece of the curve. The sinc is the perfect "
            "interpolator for the whole band, and has no end."
        )


def image_figure(kernel: Kernel | Cascade, bandwidth: float) -> Figure:
    with canvas("images") as plot:
        wide, rejection = plot.axes
        frequencies = np.linspace(0, 7, 701 + 28 * kernel.taps)
        wide.plot(frequencies, decibels(spectrum(kernel, frequencies)), BLUE)
        shade(wide, 0, bandwidth)
        for centre in (2, 4, 6):
            shade(wide, centre - bandwidth, centre + bandwidth, ORANGE)
        wide.set(title="Spectrum of the impulse response", xlabel=FREQUENCY, ylabel="dB")
        tones = np.linspace(0, 1, 201)[2:]
        margins = image_rejection_db(kernel, tones)
        in_band = float(margins[tones <= max(bandwidth, tones[0])].min())
        limit_depth(wide, min(max(in_band, 40), 200) + 50)
        rejection.plot(tones, margins, BLUE)
        rejection.set(title="Tone over its strongest image", xlabel=FREQUENCY, ylabel="dB")
        rejection.set(xlim=(0, 1), ylim=(None, min(rejection.get_ylim()[1], 200)))
        shade(rejection, 0, bandwidth)
        return plot.finish(
            "When μ sweeps, as in resampling, the band (blue) leaves images (orange) around each "
            "multiple of the input rate, and they alias into the output. Both plots are of the "
            "exact kernel."
        )
