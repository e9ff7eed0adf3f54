"""The [sync] section."""

import math
from fractions import Fraction
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field

from ..errors import InputError
from .resampler import Positive
from .section import Section

MAX_PPM = 50_000
MAX_LOOP_DELAY = 256


class Alphabet(NamedTuple):
    """Symbols are the odd numbers around zero, on I alone or on I and Q."""

    levels: int
    axes: int

    @property
    def rms(self) -> float:
        return math.sqrt((self.levels**2 - 1) // 3 * self.axes)


_ALPHABETS = {
    "bpsk": Alphabet(2, 1),
    "qpsk": Alphabet(2, 2),
    "pam4": Alphabet(4, 1),
    "qam16": Alphabet(4, 2),
}


def _two_to_64(samples: Fraction) -> Fraction:
    if not 2 <= samples <= 64:
        raise InputError(f"must be from 2 to 64, not {float(samples):.10g}")
    return samples


class SyncKeys(Section):
    samples_per_symbol: Annotated[Positive, AfterValidator(_two_to_64)] = Fraction(4)
    detector: Literal["gardner", "zero_crossing", "early_late", "mueller_muller"] = "gardner"
    modulation: Literal["bpsk", "qpsk", "pam4", "qam16"] = "bpsk"
    rolloff: float = Field(default=0.35, ge=0.05, le=1)
    rms: Annotated[float, Field(gt=0)] | None = None
    loop_bandwidth: float = Field(default=0.01, ge=1e-5)
    damping: float = Field(default=0.707, ge=0.3, le=10)
    max_ppm: Annotated[float, Field(ge=1, le=MAX_PPM)] | None = None
    loop_delay: Annotated[int, Field(ge=1, le=MAX_LOOP_DELAY)] | None = None
    lock: Literal["fast", "sensitive"] = "fast"

    @property
    def alphabet(self) -> Alphabet:
        return _ALPHABETS[self.modulation]

    @property
    def uses_decisions(self) -> bool:
        return self.detector in ("zero_crossing", "mueller_muller")
