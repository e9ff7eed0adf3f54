"""What a core may change in a report. By default it is judged by its kernel, at each μ."""

from functools import lru_cache

import numpy as np

from ....models.analysis.response import image_rejection_db, peak_error_db
from ....models.design import Design
from .. import plots
from ..accuracy import ACCURACY_HEADS, Accuracy
from ..page import Block, Section, Table

_TABLED_BANDWIDTHS = (0.1, 0.25, 0.5, 0.8)


class CoreReport:
    note_on_taps = ""  # follows the caption of the coefficients

    def __init__(self, design: Design) -> None:
        self.design = design

    def sections(self) -> list[Section]:
        """Return the core's own sections, which follow the summary."""
        return []

    def accuracy(self, bandwidth: float) -> Accuracy:
        return _at_each_mu(self.design, bandwidth)

    def responses(self, bandwidth: float) -> list[Section]:
        design, sweep = self.design, plots.Sweep(self.design)
        images: Block = "With a fixed μ the filter does not vary in time, so it makes no images."
        if design.config.filter.fixed_mu is None:
            images = plots.image_figure(design.whole, bandwidth)
        return [
            Section("Frequency response", [plots.response_figure(sweep, bandwidth)]),
            _error(sweep, bandwidth),
            Section("Impulse response", [plots.impulse_figure(design)]),
            Section("Image rejection", [images]),
        ]


@lru_cache(maxsize=16)
def _at_each_mu(design: Design, bandwidth: float) -> Accuracy:
    kernel, fixed_mu = design.whole, design.config.filter.fixed_mu
    exact = peak_error_db(kernel, bandwidth, None if fixed_mu is None else float(fixed_mu))
    images = None
    if fixed_mu is None:
        band = np.linspace(0, bandwidth, 65 + 4 * kernel.taps)
        images = round(float(image_rejection_db(kernel, band).min()), 2)
    return Accuracy(bandwidth, round(exact, 2), round(peak_error_db(design, bandwidth), 2), images)


def _error(sweep: plots.Sweep, bandwidth: float) -> Section:
    bands = sorted({*_TABLED_BANDWIDTHS, bandwidth})
    rows = [[f"{band:g}", *_at_each_mu(sweep.design, band).cells()] for band in bands]
    caption = "The worst over μ and over all frequencies up to the bandwidth."
    blocks: list[Block] = [
        plots.error_figure(sweep, bandwidth),
        Table(["Bandwidth", *ACCURACY_HEADS], rows, "r", caption),
    ]
    if sweep.tones.overflowed:
        blocks.insert(
            0,
            "The output's format cannot hold even a small tone at the input, so the fixed-point "
            "figures on this page include overflow.",
        )
    return Section("Error", blocks)
