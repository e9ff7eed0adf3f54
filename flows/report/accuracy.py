"""The figures by which cores are judged, over one band."""

from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...models.analysis.response import decibels, image_rejection_db, peak_error_db
from ...models.config import Config
from ...models.cores.decimator import response as decimation
from ...models.design import Design
from ...models.designer.bias import bias_lsb
from ...models.designer.timing import latency
from ...models.errors import InputError
from .page import signed

ANALYSIS_VERSION = 1


@dataclass(frozen=True)
class Accuracy:
    bandwidth: float
    exact_error_db: float
    fixed_error_db: float
    image_rejection_db: float | None  # a fixed μ makes no images

    def cells(self) -> list[str]:
        images = "no images" if self.image_rejection_db is None else signed(self.image_rejection_db)
        return [signed(self.exact_error_db), signed(self.fixed_error_db), images]


ACCURACY_HEADS = ["Error, exact (dB)", "Error, fixed point (dB)", "Image rejection (dB)"]


def choose_bandwidth(asked: float | None, *configs: Config) -> float:
    """Return the band asked for, or else the narrowest that any of the kernels is designed for."""
    if asked is None:
        filters = [config.filter for config in configs]
        designed = [f.bandwidth for f in filters if "bandwidth" not in f.unread_keys]
        return min(designed, default=filters[0].bandwidth)
    if not 0 < asked < 1:
        raise InputError(f"the bandwidth is a fraction of Nyquist between 0 and 1, not {asked:g}")
    return asked


@lru_cache(maxsize=16)
def accuracy(design: Design, bandwidth: float) -> Accuracy:
    if design.netlist.integrators:
        measured = decimation.measure(design, bandwidth)
        gains = decimation.passband_gains(design, bandwidth), measured.gain
        exact, fixed = (round(float(decibels(gain - 1).max()), 2) for gain in gains)
        level = decimation.alias_db(design, bandwidth)
        return Accuracy(bandwidth, exact, fixed, None if level is None else -level)
    kernel, fixed_mu = design.kernel, design.config.filter.fixed_mu
    exact = peak_error_db(kernel, bandwidth, None if fixed_mu is None else float(fixed_mu))
    images = None
    if fixed_mu is None:
        band = np.linspace(0, bandwidth, 65 + 4 * kernel.taps)
        images = round(float(image_rejection_db(kernel, band).min()), 2)
    return Accuracy(bandwidth, round(exact, 2), round(peak_error_db(design, bandwidth), 2), images)


def summary(design: Design, measured: Accuracy) -> dict[str, Any]:
    return {
        "name": design.config.name,
        "kernel": design.config.filter.kernel,
        "taps": design.kernel.taps,
        "order": design.kernel.order,
        "structure": design.structure,
        "latency": latency(design),
        "error_bound_lsb": design.error_bound_lsb,
        "bias_lsb": bias_lsb(design),
        "operators": asdict(design.operators),
        **asdict(measured),
    }
