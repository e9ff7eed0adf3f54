"""What a bench is to drive and expect, and what it found.

All of it is plain data, worked out before a simulator starts, so a bench needs no model and every
simulator gets the same clocks.
"""

from dataclasses import dataclass, field
from typing import Literal

from .dut import Dut

PORTS_CASE = "ports"


@dataclass(frozen=True)
class Traffic:
    """How the two ends of the stream behave. A pattern has a flag for each step, and repeats."""

    offer: tuple[bool, ...] = (True,)
    accept: tuple[bool, ...] = (True,)
    waits_for_valid: bool = False  # the sink raises tready only once it has seen tvalid
    # A burst drains, or is cut off by the next one's reset: at full rate, or with the sink stalled.
    ending: Literal["drain", "cut", "jam"] = "drain"
    # Pulse the reset between clock edges. An asynchronous reset must act, a synchronous one not.
    short_reset: bool = False
    enable: tuple[bool, ...] = (True,)  # the clock enable, if the DUT has one
    repeats: bool = True  # or else nothing pauses past the end of a pattern
    steps: tuple[int, ...] = (1,)  # the clocks that each step lasts
    alarm: str | None = None  # beats that must set this alarm are mixed in with the others


@dataclass(frozen=True)
class Pace:
    """What a core may do in a burst with no stall. By default: never wait, and never be late."""

    # For each input, the periods for which s_axis_tready may be low some time after it is taken.
    pauses: tuple[int, ...] = ()
    # An input waits inside the core during a pause, which then adds to its latency.
    pauses_add_latency: bool = False
    slack: int = 0  # the latency is the least, and an output may be this many clocks later
    after_turn: frozenset[int] = frozenset()  # samples whose outputs wait for every channel's beat
    gapless: bool = False  # until the source idles or the sink stalls, no clock lacks an output


@dataclass(frozen=True)
class Burst:
    """The words that cross the ports from one reset to the next."""

    traffic: Traffic
    inputs: list[dict[str, int]]  # by port name
    outputs: list[dict[str, int]]
    sources: list[int]  # for each output, the index of the last input that it waits for
    pace: Pace = Pace()
    # What the ports carry in the clocks with no input, in turn; a port that is left out keeps its
    # word. They then carry zeros in reset. By default they carry noise, in reset too.
    idle: tuple[dict[str, int], ...] = ()
    dropped: dict[int, str] = field(default_factory=dict)  # inputs that must set this alarm
    early: dict[int, int] = field(default_factory=dict)  # inputs that come so many clocks too soon
    sizes: tuple[int, ...] = ()  # the samples in each output, where that may be more than one

    def samples(self, outputs: int) -> int:
        """Return how many samples the first outputs hold."""
        return sum(self.sizes[:outputs]) if self.sizes else outputs


@dataclass(frozen=True)
class Plan:
    dut: Dut
    cases: dict[str, list[Burst]]
    stops_at_fault: bool = False  # leave out the cases after the first that fails


@dataclass(frozen=True)
class Fault:
    """The first thing that went wrong in a case."""

    kind: str
    text: str
    burst: int | None = None
    sample: int | None = None  # the index of the output, within the burst
    got: int | str | None = None  # m_axis_tdata; text where some bit is not 0 or 1
    clock: int | None = None  # counted from the start of the simulation
