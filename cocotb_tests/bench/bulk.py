"""Vectors moved in bulk through files or pipes, for benches that only stream and check nothing.

A record holds one transfer's ports, each in whole bytes, the first lowest. The C++ bench moves the
bytes as they are. The others move a line of hexadecimal for each record, which can show an unknown
bit; an unknown handshake signal puts a line of words there instead.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.config import MAX_LATENCY, Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.errors import CheckError
from ...models.fixed.formats import Format
from .driver import PERIOD_NS, Pins, Waits

Codes = NDArray[np.int64]
Records = NDArray[np.uint8]  # [n, bytes]

INPUT_FILE = "input.hex"
OUTPUT_FILE = "output.hex"
UNKNOWN_HANDSHAKE = "m_axis_tvalid or s_axis_tready is unknown"
CLOCK = "clock"  # the field that says when an output left
DRAIN_CLOCKS = MAX_LATENCY + 16  # with no transfer, after which a bench ends
PAUSE_PERIOD = 1021  # clocks; a prime, so that the pauses meet every phase of the core
_RECORDS_AT_ONCE = 16384


@dataclass(frozen=True)
class Field:
    offset: int  # in bytes
    form: Format
    lanes: int = 1

    @property
    def size(self) -> int:
        return self.lanes * self.form.padded_word // 8

    def pieces(self, records: Records) -> Iterator[tuple[int, NDArray[np.integer]]]:
        """Yield views [n, lanes] that NumPy has a type for, each with its place in the code."""
        size, done = self.form.padded_word // 8, 0
        for piece in (piece for piece in (8, 4, 2, 1) if size & piece):
            kind = f"<{'i' if self.form.signed and done + piece == size else 'u'}{piece}"
            shape, strides = (len(records), self.lanes), (records.shape[1], size)
            start = self.offset + done if len(records) else 0
            yield 8 * done, np.ndarray(shape, kind, records, start, strides)
            done += piece


class Record:
    """Where each port lies in a record."""

    def __init__(self, ports: Mapping[str, tuple[Format, int]]) -> None:
        self.fields: dict[str, Field] = {}
        self.size = 0
        for port, (form, lanes) in ports.items():
            self.fields[port] = Field(self.size, form, lanes)
            self.size += self.fields[port].size

    def pack(self, columns: list[Codes]) -> Records:
        records = np.empty((len(columns[0]), self.size), np.uint8)
        for field, codes in zip(self.fields.values(), columns, strict=True):
            for shift, view in field.pieces(records):
                view[:] = (codes >> shift if shift else codes).reshape(view.shape)
        return records

    def unpack(self, records: Records, port: str) -> Codes:
        """Return codes[n, lanes]. Padding is read too, so a wrong extension is a wrong code."""
        (_, lowest), *others = self.fields[port].pieces(records)
        codes = lowest.astype(np.int64)
        for shift, view in others:
            codes += view.astype(np.int64) << shift
        return codes

    def stored_size(self, binary: bool) -> int:
        return self.size if binary else 2 * self.size + 1

    def to_bytes(self, records: Records, binary: bool) -> bytes:
        if binary or not len(records):
            return records.tobytes()
        return (records[:, ::-1].tobytes().hex("\n", self.size) + "\n").encode()

    def from_bytes(self, data: bytes, binary: bool) -> tuple[Records, str | None]:
        """Return the records up to the first that is not one, and the text of that."""
        if binary:
            count, rest = divmod(len(data), self.size)
            records = np.frombuffer(data, np.uint8, count * self.size).reshape(count, self.size)
            return records, data[-rest:].hex() if rest else None
        found, bad = bytearray(), None
        for line in data.decode(errors="replace").splitlines():
            try:
                record = bytes.fromhex(line)
            except ValueError:
                record = b""
            if len(record) != self.size:
                bad = line
                break
            found += record[::-1]
        return np.frombuffer(found, np.uint8).reshape(-1, self.size), bad


def _sideband(side: str, forms: Mapping[str, Format]) -> dict[str, tuple[Format, int]]:
    return {f"{side}_axis_{name}": (Format(False, f.word, 0), 1) for name, f in forms.items()}


def input_layout(config: Config) -> Record:
    data = {"s_axis_tdata": (config.formats.input, config.hardware.lanes)}
    return Record(data | _sideband("s", core_for(config).controls))


def input_records(config: Config, codes: Codes, control: Codes | None) -> Records:
    forms = core_for(config).controls.values()
    columns = [] if control is None else list(control.reshape(len(codes), len(forms)).T)
    words = [column & (1 << form.word) - 1 for form, column in zip(forms, columns, strict=True)]
    return input_layout(config).pack([codes, *words])


@dataclass(frozen=True)
class Bench:
    """What a streaming bench does. By default it runs at full rate and gives only the samples."""

    config: Config
    detailed: bool = False  # it gives each output's status ports and clock too
    # For each of the first clocks in every PAUSE_PERIOD: whether to offer an input, and to accept.
    pauses: tuple[tuple[bool, bool], ...] = ()
    waves_from: int | None = None  # the number of inputs after which waves are recorded

    @property
    def outputs(self) -> Record:
        config = self.config
        ports = {"m_axis_tdata": (config.formats.output, config.hardware.lanes)}
        if self.detailed:
            ports |= _sideband("m", core_for(config).statuses) | {CLOCK: (Format(False, 48, 0), 1)}
        return Record(ports)

    @property
    def has_ready(self) -> bool:
        return self.config.hardware.interface == "axis"

    @property
    def most_clocks(self) -> int:
        """How long a core may go on giving outputs without taking an input."""
        return DRAIN_CLOCKS + 4 * core_for(self.config).most_outputs


def encode(config: Config, codes: Codes, control: Codes | None) -> str:
    """Return the lines of the input file for the benches in plain HDL."""
    return input_layout(config).to_bytes(input_records(config, codes, control), False).decode()


def read_outputs(config: Config, path: Path, binary: bool = False) -> Iterator[Codes]:
    """Yield a default bench's codes in chunks. Raises CheckError at one that is no sample."""
    layout, sample, done = Bench(config).outputs, config.formats.output, 0
    with path.open("rb") as file:
        while data := file.read(_RECORDS_AT_ONCE * layout.stored_size(binary)):
            records, bad = layout.from_bytes(data if binary else data + file.readline(), binary)
            codes, count = layout.unpack(records, "m_axis_tdata"), len(records)
            if (outside := (codes < sample.min_code) | (codes > sample.max_code)).any():
                count = int(outside.any(axis=1).argmax())
                bad = records[count, ::-1].tobytes().hex()
            if bad is not None:
                raise CheckError(f"output {done + count} is not a known {sample} sample: {bad}")
            done += count
            yield codes


def stream_files(bench: Bench, pins: Pins) -> Waits:
    """Do from Python what the benches in Verilog, VHDL and C++ do."""
    config, outputs, most_clocks = bench.config, bench.outputs, bench.most_clocks
    inputs = input_layout(config)

    def tick() -> Waits:
        pins.write("clk", 1)
        yield PERIOD_NS // 2
        pins.write("clk", 0)

    if config.hardware.tlast:
        pins.write("s_axis_tlast", 1)  # so that no output waits for the end of a packet
    pins.write(Layout(config).reset, Layout(config).reset_level)
    yield PERIOD_NS // 2
    yield from tick()
    pins.write(Layout(config).reset, 1 - Layout(config).reset_level)
    with open(INPUT_FILE) as source, open(OUTPUT_FILE, "w", buffering=1) as sink:
        line, clock, quiet, starved = "", 1, 0, 0
        while quiet < DRAIN_CLOCKS and starved < most_clocks:
            pausing = clock % PAUSE_PERIOD < len(bench.pauses)
            offer, accept = bench.pauses[clock % PAUSE_PERIOD] if pausing else (True, True)
            if offer and not line:
                line = source.readline()
                for port, field in inputs.fields.items() if line else ():
                    pins.write(port, int(line, 16) >> 8 * field.offset & (1 << 8 * field.size) - 1)
            pins.write("s_axis_tvalid", int(bool(line)))
            if bench.has_ready:
                pins.write("m_axis_tready", int(accept))
            yield PERIOD_NS // 2
            quiet, starved = quiet + (not pausing), starved + (not pausing)
            if pins.read("m_axis_tvalid") and accept:
                word, quiet = 0, 0
                for port, field in outputs.fields.items():
                    word |= (clock if port == CLOCK else int(pins.read(port))) << 8 * field.offset
                sink.write(f"{word:0{2 * outputs.size}x}\n")
            if line and (not bench.has_ready or pins.read("s_axis_tready")):
                line, quiet, starved = "", 0, 0
            yield from tick()
            clock += 1
