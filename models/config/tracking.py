"""The [tracking] section, and the pace of a core whose datapath moves with its sink's pulls."""

from fractions import Fraction
from math import floor
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from ..errors import InputError
from .resampler import Positive, ResamplerKeys
from .section import Section

MAX_PPM = 20_000
MAX_BURST = 1024
MAX_FADE = 4096
MAX_CLOCK_RATIO = 256  # of the input's clock to the output's
LEAST_FRAME = 3  # clocks

_USUAL_CLOCKS = 256  # for each sample, as audio converters have
_EARLY_PULL = Fraction(1, 64)  # of the time between two pulls
_OVERSHOOT = Fraction(1, 16)  # of the step, while the loop pulls in


def _power_of_two(count: int) -> int:
    if count & count - 1:
        raise InputError(f"must be a power of two, such as {1 << count.bit_length()}, not {count}")
    return count


class Lockstep(NamedTuple):
    """Each pull starts `frames` frames of `clocks` clocks. A frame can take one input."""

    frames: int
    clocks: int


class TrackingKeys(Section):
    input_clock: Positive | None = None
    output_clock: Positive | None = None
    max_ppm: float = Field(default=1000, ge=1, le=MAX_PPM)
    bandwidth_hz: Annotated[float, Field(gt=0)] | None = None
    burst: int = Field(default=1, ge=1, le=MAX_BURST)
    fade: Annotated[int, Field(ge=2, le=MAX_FADE), AfterValidator(_power_of_two)] = 64
    synchroniser_stages: int = Field(default=2, ge=2, le=4)

    def clocks_hz(self, rates: ResamplerKeys) -> tuple[Fraction, Fraction]:
        """Return the input's clock and the output's."""
        return (
            self.input_clock or _USUAL_CLOCKS * rates.input_rate,
            self.output_clock or _USUAL_CLOCKS * rates.output_rate,
        )

    def longest_step(self, rates: ResamplerKeys) -> Fraction:
        return rates.ratio * (1 + _OVERSHOOT + Fraction(self.max_ppm) * 3 / 2 / 10**6)

    def lockstep(self, rates: ResamplerKeys) -> Lockstep:
        source, sink = self.clocks_hz(rates)
        if source < rates.input_rate:
            raise InputError(
                f"tracking.input_clock is {float(source):.10g} Hz, which is below "
                f"resampler.input_rate, {float(rates.input_rate):.10g}"
            )
        if source > MAX_CLOCK_RATIO * sink:
            raise InputError(
                f"tracking.input_clock is past the limit of {MAX_CLOCK_RATIO} times "
                "tracking.output_clock"
            )
        frames = floor(self.longest_step(rates)) + 1
        share = 1 - max(_EARLY_PULL, Fraction(self.max_ppm) / 10**6)
        if (clocks := floor(sink / rates.output_rate * share) // frames) < LEAST_FRAME:
            least = floor(LEAST_FRAME * frames / share) + 1
            raise InputError(
                f"tracking.output_clock is {float(sink):.10g} Hz, and these rates need {least} "
                f"clocks for each output, which is {float(least * rates.output_rate):.10g} Hz"
            )
        return Lockstep(frames, clocks)
