"""The [resampler] section, and the exact arithmetic of a phase that steps through the input.

The step is the time from one output to the next, in input samples: input_rate / output_rate.
"""

from fractions import Fraction
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from ..errors import InputError
from ..fixed.formats import Format
from ..text.numbers import exact_number
from .section import Section

MAX_RATIO = 1024  # between the two rates, either way


def _positive(number: Fraction) -> Fraction:
    if number <= 0:
        raise InputError(f"must be above 0, not {float(number):g}")
    return number


def _plain(number: Fraction) -> int | float | str:
    """Return the simplest data that reads back as the same number."""
    if number.denominator == 1:
        return int(number)
    return float(number) if Fraction(str(float(number))) == number else str(number)


Positive = Annotated[
    Fraction, PlainValidator(exact_number), AfterValidator(_positive), PlainSerializer(_plain)
]


class Increment(NamedTuple):
    """A step in codes of the phase: `codes` + `remainder` / `modulus`, in lowest terms."""

    codes: int
    remainder: int
    modulus: int

    @classmethod
    def of(cls, step: Fraction, fraction_bits: int) -> Self:
        scaled = step * (1 << fraction_bits)
        return cls(*divmod(scaled.numerator, scaled.denominator), scaled.denominator)


class ResamplerKeys(Section):
    input_rate: Positive = Fraction(44100)
    output_rate: Positive = Fraction(48000)
    runtime_rate: bool = False
    step_bits: int = Field(default=24, ge=12, le=40)
    max_step: Positive | None = None
    warn_alias_db: float = -40

    @model_validator(mode="after")
    def _check_ratio(self) -> Self:
        if not Fraction(1, MAX_RATIO) <= self.ratio <= MAX_RATIO:
            raise InputError(
                f"input_rate ({_plain(self.input_rate)}) and output_rate "
                f"({_plain(self.output_rate)}) are past the limit of {MAX_RATIO} times apart"
            )
        if self.max_step and not self.runtime_rate:
            raise InputError("max_step sizes the step port, so it needs runtime_rate = true")
        if self.max_step and not self.ratio <= self.max_step <= MAX_RATIO:
            raise InputError(
                f"max_step must be from the nominal step, {float(self.ratio):g}, to {MAX_RATIO}, "
                f"not {float(self.max_step):g}"
            )
        return self

    @property
    def ratio(self) -> Fraction:
        """The step that the rates ask for."""
        return self.input_rate / self.output_rate

    @property
    def step(self) -> Fraction:
        """The step that the core takes; with `runtime_rate`, the nominal one for its port."""
        one = 1 << self.step_bits
        if self.runtime_rate:
            return Fraction(round(self.ratio * one), one)
        if self.input_rate.denominator == self.output_rate.denominator == 1:
            return self.ratio
        return self.ratio.limit_denominator(one)

    @property
    def error_ppm(self) -> float:
        """How far the output's rate lies above `output_rate`."""
        return float((self.ratio / self.step - 1) * 10**6)

    @property
    def step_format(self) -> Format:
        """The step port, which carries `max_step`, or by default the nominal step and half more."""
        longest = max(self.max_step or self.ratio * 3 / 2, self.step, Fraction(1))
        return Format(False, int(longest).bit_length() + self.step_bits, self.step_bits)

    @property
    def nudge_format(self) -> Format:
        return Format(True, self.step_bits + 1, self.step_bits)
