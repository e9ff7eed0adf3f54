"""How a core that changes the rate makes its outputs, with several samples in a clock."""

from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple, Self

from ...config import Hardware
from ...errors import InputError

SHORTEST_AT_FULL_RATE = Fraction(7, 8)  # a steered step, as a share of the nominal one


class Groups(NamedTuple):
    """The outputs that are made in one clock are a group."""

    samples: int  # in a beat
    least: int
    most: int
    repeat: bool  # an input beat may need several groups
    partial: bool  # an input beat may be
    are_beats: bool  # each group is a full beat, so there is no gearbox

    @classmethod
    def of(cls, hardware: Hardware, step: Fraction, steered: bool = False) -> Self:
        samples, partial = hardware.samples_per_clock, bool(hardware.tlast)
        if step < 1 and not (steered or partial):
            return cls(samples, samples, samples, True, False, True)
        # With twice a beat in each clock, the last group's waste cannot starve the output.
        needed = (
            ceil(samples / (step * SHORTEST_AT_FULL_RATE)) + 1 if steered else ceil(samples / step)
        )
        most, repeat = min(needed, 2 * samples), steered or needed > 2 * samples
        return cls(
            samples,
            0 if steered or partial else floor(samples / step),
            most,
            repeat,
            partial,
            False,
        )

    @property
    def span(self) -> int:
        """How many of the last samples may be the newest under a group's outputs."""
        return 2 * self.samples if self.are_beats else self.samples


def check_beats(hardware: Hardware, may_skip: bool, steered: bool = False) -> None:
    if hardware.samples_per_clock == 1:
        return
    if hardware.tlast is True and may_skip:
        raise InputError(
            "with samples_per_clock above 1, hardware.tlast = true does not go with a core that "
            'can skip an input, as its mark would move into the next beat; use "close"'
        )
    if hardware.interface == "valid" and (steered or hardware.tlast):
        key = "resampler.runtime_rate" if steered else "hardware.tlast"
        raise InputError(
            f'with samples_per_clock above 1, {key} needs hardware.interface = "axis" in a core '
            "that changes the rate, as the gearbox may have to stop the input"
        )
