"""What crossed the ports of a core on two clocks. Time is in edges of the output's clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.config import Config
from ...models.cores.layout import Layout, Port
from ...models.errors import CheckError
from ...models.fixed.codes import Codes
from ...models.fixed.formats import Format
from ...models.tracking.design import Crossing
from ..bench.bulk import CLOCK, Record, Records
from ..bench.dut import Violation
from .script import Script

DATA, VALID, PULL = "m_axis_tdata", "m_axis_tvalid", "m_axis_tready"
ARRIVED, INTERRUPTED = "arrived", "interrupted"
STROBES = PULL, ARRIVED, INTERRUPTED
_ROWS_AT_ONCE = 16384

Flags = NDArray[np.bool]


class Finding(Violation):
    """A fault, and the edge at which it shows."""

    def __init__(self, kind: str, text: str, clock: int | np.integer) -> None:
        super().__init__(kind, text)
        self.clock = int(clock)


def refuse(wrong: Flags, clocks: Codes, kind: str, text: str) -> None:
    """Raise a finding at the first of `clocks` that is wrong."""
    if wrong.any():
        raise Finding(kind, text, clocks[wrong.argmax()])


@dataclass(frozen=True)
class Trace:
    """The output's side has a row for each edge with a strobe or a change.

    An event on the input's side has the number of the first such edge after it.
    """

    config: Config
    clocks: Codes
    ports: dict[str, Codes]  # [rows, fields]
    end: int  # the last edge
    sent: Codes
    codes: Codes  # [sent, lanes]
    # For each reset of the input's side: its start, and the end of the hold that follows it.
    source_resets: Codes

    def high(self, port: str) -> Flags:
        return np.asarray(self.ports[port][:, 0] == 1)

    @property
    def in_reset(self) -> Flags:
        layout = Layout(self.config)
        return np.asarray(self.ports[layout.domains[1].reset][:, 0] == layout.reset_level)

    def strobes(self, port: str) -> Codes:
        return self.clocks[self.high(port) & ~self.in_reset]

    def spans(self, flags: Flags) -> Codes:
        """Return the first edge of each run of rows with the flag, and the first after it."""
        return np.append(self.clocks, self.end + 1)[runs(flags)]


def runs(flags: Flags) -> Codes:
    """Return [runs, 2]: where each run of true flags starts, and where it has ended."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def sink_ports(config: Config) -> list[Port]:
    """Return those of the output's side, without its clock."""
    layout = Layout(config)
    names = [port.name for port in layout.ports]
    return layout.ports[names.index(layout.domains[1].clock) + 1 :]


def row_record(config: Config) -> Record:
    ports = {port.name: (port.format, port.count) for port in sink_ports(config)}
    return Record(ports | {CLOCK: (Format(False, 48, 0), 1)})


def read_rows(config: Config, data: bytes, binary: bool) -> Records:
    """Raises a finding at a row with an unknown bit. One that is cut short is left out."""
    layout = row_record(config)
    rows, bad = layout.from_bytes(data, binary)
    if binary or bad is None or len(bad) != 2 * layout.size:
        return rows
    digits = {n: bad[::-1][2 * f.offset :][: 2 * f.size][::-1] for n, f in layout.fields.items()}
    port = next(name for name, text in digits.items() if text.lower().strip("0123456789abcdef"))
    raise Finding("unknown", f"{port} has unknown bits: 'h{digits[port]}", int(digits[CLOCK], 16))


def read_pulls(config: Config, path: Path, binary: bool) -> Iterator[Codes]:
    """Yield in chunks what the sink took. Raises CheckError at an unknown bit."""
    layout = row_record(config)
    with path.open("rb") as file:
        while data := file.read(_ROWS_AT_ONCE * layout.stored_size(binary)):
            try:
                rows = read_rows(config, data, binary)
            except Finding as finding:
                raise CheckError(
                    f"at edge {finding.clock} of the output's clock, {finding}"
                ) from None
            is_taken = layout.unpack(rows, PULL) & layout.unpack(rows, VALID)
            yield layout.unpack(rows, DATA)[is_taken[:, 0] == 1]


def read_trace(script: Script, data: bytes, binary: bool) -> Trace:
    """Join a script with what a plain bench wrote as it played it."""
    config, source, sink = script.config, script.source, script.sink
    layout, rows = row_record(config), read_rows(config, data, binary)
    ports = {name: layout.unpack(rows, name) for name in layout.fields}

    clocks, end = ports.pop(CLOCK)[:, 0], int(sink.steps.clocks.sum()) - 1
    if (last := clocks.max(initial=0)) < end:
        raise Finding("ended", "the simulation was ended early, as by an assertion", last)

    steps, starts = source.steps, source.starts
    edges = steps.clocks.cumsum()
    offered = np.flatnonzero(steps.strobe)
    first, after = runs(steps.reset == 1).T
    # An asynchronous reset acts as the step starts, and a synchronous one half a clock later.
    resets = starts[first], source.time_of(edges[after - 1] + Crossing.of(config).hold)
    return Trace(
        config,
        clocks,
        ports,
        end,
        sink.edge_after(source.time_of(edges[offered] - 1)),
        steps.codes[offered],
        np.stack([sink.edge_after(times) for times in resets], axis=1),
    )
