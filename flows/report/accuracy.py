"""The figures by which cores are judged, over one band."""

from dataclasses import asdict, dataclass
from typing import Any

from ...models.config import Config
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
