"""What every core says of itself, and what its model does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..binding import Feed, Fold, fold
from ..config import Config, Hardware
from ..design import Design
from ..errors import InputError
from ..fixed.codes import Codes, control_codes
from ..fixed.formats import Format
from ..fixed.netlist import Netlist
from ..kernels import Kernel
from ..loop.design import Loop
from ..passes.schedule import Schedule, schedule

# From the taps, newest first, and μ, to the outputs and a count of those that overflowed.
Datapath = Callable[[Sequence[Codes], Codes], tuple[Codes, int]]


@dataclass(frozen=True)
class Emitted:
    codes: Codes  # [m, lanes]
    overflowed: int
    status: dict[str, Codes] = field(default_factory=dict)  # [m], by the names in `Core.statuses`
    sources: Codes | None = None  # [m]: each output's last input, where only the run can tell


class Places(NamedTuple):
    """Where each output of a signal lies in it. Indices count from reset; below 0 are zeros.

    Where several inputs lie under one tap, each with its μ, both are [m, taps, inputs]. With a
    control for each channel they are channel 0's, and the others have the same `sources`.
    """

    taps: Codes  # [m, taps]: the inputs under the kernel, in the kernel's order
    mu: Codes  # [m]
    sources: Codes  # [m]: the last input that the output waits for
    # [m]: the input after which a further output is certain, if that may be later than the source
    settled: Codes | None = None
    channels: Codes | None = None  # [m], where each output belongs to one channel alone
    gains: tuple[Codes, int] | None = None  # [m] and their divisor, where outputs are faded

    def under(self, output: int) -> list[int]:
        """Return the inputs under one output's kernel, oldest first."""
        inputs = self.taps[output]
        return sorted((inputs if inputs.ndim == 1 else inputs[inputs >= 0]).tolist())


def across_lanes(datapath: Datapath, taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
    """Run the datapath on taps[m, lanes], with mu[m] for all or mu[m, channels]."""
    count, lanes = taps[0].shape
    if not count:
        return np.zeros((0, lanes), np.int64), 0
    sharing = count * lanes // mu.size
    mu = mu.repeat(sharing) if sharing > 1 else mu.ravel()
    outputs, overflowed = datapath([tap.ravel() for tap in taps], mu)
    return outputs.reshape(count, lanes), overflowed


def first_channel(control: Codes) -> Codes:
    return control if control.ndim == 1 else control[:, 0]


class State(ABC):
    """A core's state from reset. A step replaces arrays and changes none, so a copy can undo it."""

    @abstractmethod
    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        """Take codes[n, lanes] and their control, and return all the outputs that they allow."""

    def packets(self, codes: Codes, control: Codes | None, ends: Sequence[int]) -> Emitted:
        """Like `step`, where a packet ends after each of these counts of samples."""
        return self.step(codes, control)


class Core(ABC):
    """One configuration's core. Making it refuses keys that do not go together."""

    is_one_for_one = False  # each input gives one output, a fixed number of clocks later
    # One for one, and its state is only its latest inputs, so a model can start in mid-signal.
    forgets = False
    takes_half_bands = False
    feed: Feed = "stream"
    control_kind: str | None = None  # "mu" or "delay", where `s_axis_tuser` is just that
    control_range: tuple[int, int] | None = None  # the codes past which it clamps its control
    has_two_clocks = False  # its design has a `Tracker`, and its model takes a `Timing`
    has_loop = False  # its own outputs steer it, so its design has a `Loop`

    def __init__(self, config: Config) -> None:
        self.config = config
        if config.filter.half_bands:
            self._check_half_bands()
        if config.hardware.control == "per_channel" and not self.takes_channel_controls:
            raise InputError(
                'hardware.control = "per_channel" gives each channel a mu or a delay, so it needs '
                "a delay core, or an interpolator without filter.fixed_mu"
            )

    def _check_half_bands(self) -> None:
        config = self.config
        if not self.takes_half_bands:
            raise InputError(f"the {config.core} core cannot have half-band stages")
        if config.hardware.control == "per_channel":
            raise InputError('half-band stages do not go with hardware.control = "per_channel"')
        if config.filter.half_bands_after and config.hardware.tlast == "close":
            raise InputError('filter.half_bands_after does not go with hardware.tlast = "close"')

    @property
    def delay_samples(self) -> Fraction | None:
        """The filter's delay in input samples, if the core has a fixed one."""
        return self.config.filter.delay

    @property
    def takes_channel_controls(self) -> bool:
        return False

    @property
    def control_shape(self) -> tuple[int, ...]:
        """The shape of one sample's control."""
        if self.config.hardware.control == "per_channel":
            return (self.config.hardware.channels,)
        return (len(self.controls),) if len(self.controls) > 1 else ()

    @property
    def merges_channels(self) -> bool:
        """Whether channels keep their own time, so that each output has one, named by `tid`."""
        return "tid" in self.statuses

    @property
    def controls(self) -> dict[str, Format]:
        """The ports `s_axis_NAME` that come with each sample."""
        return {}

    @property
    def has_beat_control(self) -> bool:
        """Whether the controls come once in a beat of several samples."""
        return False

    def spread_control(self, control: Codes, firsts: Codes) -> Codes:
        """Return each sample's control, where that of sample `firsts[n]` serves its whole beat."""
        return control[firsts]

    @property
    def control_key(self) -> str | None:
        """The setting that takes the controls away, for messages."""
        return None

    @property
    def statuses(self) -> dict[str, Format]:
        """The ports `m_axis_NAME` that leave with each output."""
        return {}

    @property
    def rate(self) -> Fraction:
        """Outputs for each input, nominally."""
        return Fraction(1)

    def steady_rate(self, *control: int) -> Fraction:
        """Return the outputs for each input while every sample has these codes as its control."""
        return self.rate

    @property
    def input_rate(self) -> Fraction | None:
        """The sample rate that the configuration states, if it states one."""
        return None

    def datapaths(self, design: Design) -> int:
        """How many outputs of one lane it can work out in a clock."""
        return self.config.hardware.samples_per_clock

    @property
    def stored_samples(self) -> int:
        """How many of each lane's samples it keeps in a RAM."""
        return 0

    @property
    def weight_scale(self) -> Fraction:
        """What every weight of the kernel is multiplied by."""
        return Fraction(1)

    def output_count(self, inputs: int) -> int | None:
        """Return the outputs that follow `inputs` from reset, or None if their values decide."""
        return inputs

    @property
    def most_outputs(self) -> int:
        """The most outputs that one input can give."""
        return 1

    @property
    def may_skip(self) -> bool:
        """Whether an input can give no output."""
        return self.rate < 1

    @property
    def holds_outputs(self) -> bool:
        """Whether an output must wait to learn if it ends its packet."""
        return self.may_skip and self.config.hardware.tlast == "close"

    @property
    def passes_marks_on(self) -> bool:
        """Whether `tlast` may have to wait for the output of a later input."""
        return self.may_skip and self.config.hardware.tlast is True

    @property
    def reads_packets(self) -> bool:
        """Whether the ends of packets change its bits."""
        return False

    def check_turns(self) -> None:
        if self.holds_outputs and self.config.hardware.turn > 1:
            raise InputError(
                'hardware.tlast = "close" does not go with channel_layout = "interleaved" in a '
                "core that can skip an input, as a whole turn of outputs would have to wait"
            )

    def pace(self, what: str) -> str:
        """Say how fast the faster side moves, for the facts."""
        hardware = self.config.hardware
        if hardware.samples_per_clock > 1:
            return f"{hardware.samples_per_clock} {what}s per clock"
        clocks = hardware.clocks_per_sample
        return f"one {what} per clock" if clocks == 1 else f"one {what} in {clocks} clocks"

    def clocks_added(self, design: Design) -> int:
        """Return the registers on the way that are not the datapath's."""
        return 0

    def _fed(self, netlist: Netlist) -> Netlist:
        """Where a window may repeat or be skipped, nothing can be shared across time."""
        return netlist if self.feed == "stream" else netlist.unrolled

    def schedule(self, netlist: Netlist, hardware: Hardware) -> Schedule:
        """Pipeline the datapath. A latency in `hardware` is without the registers added."""
        return schedule(self._fed(netlist), hardware)

    def fold(self, netlist: Netlist, hardware: Hardware) -> Fold:
        phase_bits = len(self.config.filter.half_bands_before or ())
        return fold(self._fed(netlist), hardware, self.feed, phase_bits)

    def completed_control(self, control: ArrayLike | None) -> ArrayLike | None:
        """Return a user's control with whatever it may leave out filled in."""
        return control

    def control_codes(self, control: NDArray[Any], count: int, start: int = 0) -> Codes:
        """Return the codes for `count` samples, from values or codes; `start` is for messages."""
        codes = control_codes(control, self.controls["tuser"], count, start)
        if not self.control_shape:
            return codes
        shared = codes[:, None] if control.ndim == 0 else codes
        return np.broadcast_to(shared, (count, *self.control_shape))

    def resolved(self) -> Config:
        """Return the configuration with the defaults that depend on other keys filled in."""
        return self.config

    def datapath_kernel(self, kernel: Kernel) -> Kernel:
        return kernel

    def loop(self, kernel: Kernel, datapath: Netlist) -> Loop | None:
        """Design the feedback around the finished datapath, if the core has any."""
        return None

    @abstractmethod
    def facts(self, design: Design) -> dict[str, str]:
        """Return lines for the HDL's header, the manifest and the report, `Function` first."""

    def figures(self, design: Design) -> dict[str, Any]:
        """Return the numbers behind the facts, for scripts that read the manifest."""
        return {}

    def warnings(self, design: Design) -> list[str]:
        """Return a line for each way in which this core may disappoint."""
        return []

    @abstractmethod
    def stream(self, design: Design, datapath: Datapath) -> State:
        """There is a datapath for each of `design.parts`."""

    @abstractmethod
    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        """Work from the core's definition and not from its stream, which this is a check on."""

    def from_reset(
        self,
        design: Design,
        datapaths: Sequence[Datapath],
        codes: Codes,
        control: Codes | None,
        ends: Sequence[int] = (),
    ) -> tuple[Emitted, Places]:
        """Return a whole signal's outputs and places. A core with a loop finds both in one run."""
        emitted = self.stream(design, *datapaths).packets(codes, control, ends)
        return emitted, self.places(design, codes, control)
