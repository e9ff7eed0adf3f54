"""The part of a report that is a decimator's own: it has no response at one μ."""

import numpy as np

from ....models.analysis.response import decibels
from ....models.cores.decimator import response as decimation
from ....models.design import Design
from ..accuracy import Accuracy
from ..figures import BLUE, ORANGE, canvas
from ..page import Figure, Section
from ..plots import impulse_figure, limit_depth, shade
from .base import CoreReport

_FREQUENCY = "Frequency, as a fraction of the output's Nyquist"
_WIDEST = 8


def _response_figure(design: Design, bandwidth: float) -> Figure:
    step, edge = design.config.resampler.step, decimation.stop_edge(design, bandwidth)
    reach = min(step.numerator, _WIDEST)
    with canvas("response") as plot:
        wide, band = plot.axes
        for axes, highest in (wide, reach), (band, bandwidth):
            frequencies = np.linspace(0, highest, 257 + 48 * design.whole.taps)
            exact = decibels(decimation.exact_gain(design, frequencies))
            axes.plot(frequencies, exact, BLUE, label="Exact kernel")
            tones = decimation.measure(design, min(highest, float(step)))
            measured = decibels(tones.level if axes is wide else tones.gain)
            axes.plot(tones.frequencies, measured, ".", color=ORANGE, ms=2.5, label="Fixed point")
            axes.set(xlabel=_FREQUENCY, ylabel="dB", xlim=(0, highest))
            shade(axes, 0, bandwidth)
        shade(wide, min(edge, reach), reach, ORANGE)
        limit_depth(wide, 40 - min(decimation.alias_db(design, bandwidth) or 0, 0))
        wide.set(title="Pass band and stop band")
        band.set(title="Pass band")
        plot.legend(wide)
        return plot.finish(
            "All in the stop band (orange) aliases into the output. The input's Nyquist frequency "
            f"is at {float(step):.6g}; past it lie the images of the input's tones. On the left, a "
            "dot is all that the bit-exact model gives for one tone, with its images and rounding."
        )


class Report(CoreReport):
    note_on_taps = " Here x[k] stands for each input that belongs to output k, over the step."

    def accuracy(self, bandwidth: float) -> Accuracy:
        design = self.design
        measured = decimation.measure(design, bandwidth)
        gains = decimation.passband_gains(design, bandwidth), measured.gain
        exact, fixed = (round(float(decibels(gain - 1).max()), 2) for gain in gains)
        level = decimation.alias_db(design, bandwidth)
        return Accuracy(bandwidth, exact, fixed, None if level is None else -level)

    def responses(self, bandwidth: float) -> list[Section]:
        return [
            Section("Frequency response", [_response_figure(self.design, bandwidth)]),
            Section("Impulse response", [impulse_figure(self.design)]),
        ]
