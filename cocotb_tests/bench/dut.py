"""The DUT description: all that a bench knows of a module, whoever wrote it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Self

if TYPE_CHECKING:  # a simulator starts sooner without the models
    from ...models.cores.layout import Layout

Word = int | str  # the bits as text, where one is not 0 or 1
Read = Callable[[str], Word]  # from a port's name to what is on it


@dataclass(frozen=True)
class Side:
    """One end of the stream. A missing valid or ready counts as always high."""

    payload: tuple[str, ...] = ()  # the ports that make up a beat, with the samples first
    valid: str | None = None
    ready: str | None = None


class Edge(NamedTuple):
    """The handshakes just before one rising edge of the clock."""

    offered: bool
    ready: bool
    output: Mapping[str, Word] | None  # None while the output is not valid
    accepted: bool
    alarms: tuple[bool, ...] = ()  # as in `Dut.alarms`

    @property
    def takes(self) -> bool:
        return self.offered and self.ready


class Violation(Exception):
    """Raised by a check to end its case."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.kind = kind


def flag(read: Read, port: str | None) -> bool:
    value = read(port) if port else 1
    if isinstance(value, str):
        raise Violation("unknown", f"{port} is {value}, not 0 or 1")
    return bool(value)


@dataclass(frozen=True)
class Dut:
    widths: dict[str, int]  # every port
    input: Side
    output: Side
    latency: int  # clocks from the edge that takes an input to the one that can take its output
    clock: str = "clk"
    reset: str | None = "rst"
    reset_level: int = 1
    reset_clocks: int = 1  # for which a reset must last
    asynchronous: bool = False
    enable: str | None = None  # while it is low, a clock does not count
    ties: dict[str, int] = field(default_factory=dict)  # inputs that never change
    spacing: int = 1  # the least clocks from one input to the next, which the source must keep
    period: int = 1  # the clocks in which the DUT moves at most one beat on either side
    alarms: tuple[str, ...] = ()  # outputs that rise when an input is dropped, and stay high
    registered_ready: bool = False
    ready_in_reset: bool = False  # is allowed

    @classmethod
    def of(cls, layout: "Layout", latency: int) -> Self:
        """Describe a generated core."""
        source, sink = (
            Side(
                tuple(port.name for port in payload),
                f"{side}_axis_tvalid",
                f"{side}_axis_tready" if layout.has_ready else None,
            )
            for side, payload in (("s", layout.inputs), ("m", layout.outputs))
        )
        return cls(
            {port.name: port.bits for port in layout.ports},
            source,
            sink,
            latency,
            reset=layout.reset,
            reset_level=layout.reset_level,
            asynchronous=layout.hardware.reset == "async_low",
            spacing=1 if layout.has_ready else layout.hardware.clocks_per_sample,
            period=layout.hardware.clocks_per_sample,
            alarms=tuple(layout.alarms),
            registered_ready=layout.hardware.registered_ready,
        )

    def in_reset(self, read: Read) -> bool:
        return self.reset is not None and read(self.reset) == self.reset_level

    def observe(self, read: Read) -> Edge:
        """Read one edge, and drive nothing. Raises Violation if a handshake signal is unknown."""
        valid = flag(read, self.output.valid)
        return Edge(
            flag(read, self.input.valid),
            flag(read, self.input.ready),
            {port: read(port) for port in self.output.payload} if valid else None,
            flag(read, self.output.ready),
            tuple(flag(read, port) for port in self.alarms) if self.alarms else (),
        )
