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
    in_turn: bool  # channels are interleaved

    @classmethod
    def of(cls, hardware: Hardware, step: Fraction, steered: bool = False) -> Self:
        samples, partial, in_turn = (
            hardware.samples_per_clock,
            bool(hardware.tlast),
            hardware.turn > 1,
        )
        if steered and hardware.interface == "valid":  # any input may have an output, and only one
            return cls(samples, 0, samples, False, partial, False, in_turn)
        if step < 1 and not (steered or partial):
            return cls(samples, samples, samples, True, False, True, in_turn)
        # With twice a beat in each clock, the last group's waste cannot starve the output.
        needed = (
            ceil(samples / (step * SHORTEST_AT_FULL_RATE)) + 1 if steered else ceil(samples / step)
        )
        most, repeat = min(needed, 2 * samples), steered or needed > 2 * samples
        least = 0 if steered or partial else floor(samples / step)
        return cls(samples, least, most, repeat, partial, False, in_turn)

    @property
    def span(self) -> int:
        """How many of the last samples may be the newest under a group's outputs."""
        return 2 * self.samples if self.are_beats else self.samples


def gearbox_stalls(hardware: Hardware, most: int) -> bool:
    """Tell whether a gearbox for groups of up to `most` outputs must be able to stop its input."""
    return most > hardware.samples_per_clock or (hardware.turn > 1 and bool(hardware.tlast))


def check_beats(hardware: Hardware) -> None:
    if (
        hardware.samples_per_clock > 1
        and hardware.interface == "valid"
        and gearbox_stalls(hardware, 1)
    ):
        raise InputError(
            "with samples_per_clock above 1 and interleaved channels, hardware.tlast needs "
            'hardware.interface = "axis" in a core that changes the rate: the end of a packet can '
            "take a turn of its own, for which the input must wait"
        )
