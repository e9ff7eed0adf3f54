"""Vectors moved in bulk through files or pipes, for benches that only stream and check nothing.

A record holds one transfer's ports, each in whole bytes, the first lowest. The C++ bench moves the
bytes as they are. The others move a line of hexadecimal for each record, which can show an unknown
bit; an unknown handshake signal puts a line of words there instead.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.config import MAX_LATENCY, Config
from ...models.cores import core_for
from ...models.cores.layout import Beats, Layout, Port
from ...models.errors import CheckError
from ...models.fixed.formats import Format
from .driver import PERIOD_NS, Pins, Waits

Codes = NDArray[np.int64]
Records = NDArray[np.uint8]  # [n, bytes]

INPUT_FILE = "input.hex"
OUTPUT_FILE = "output.hex"
UNKNOWN_HANDSHAKE = "m_axis_tvalid or s_axis_tready is unknown"
CLOCK = "clock"  # the field that says when an output left
TID, KEEP = "m_axis_tid", "m_axis_tkeep"
PAUSE_PERIOD = 1021  # clocks; a prime, so that the pauses meet every phase of the core
_RECORDS_AT_ONCE = 16384
_BYTE = Format(False, 8, 0)
_LARGEST_INTEGER = 2**31 - 1  # in each language of the benches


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


def _stored(port: Port) -> tuple[Format, int]:
    """Samples are stored as they are, one control or status as a number, and several as bytes."""
    if port.field == "tdata":
        return port.format, port.count
    return (Format(False, port.bits, 0), 1) if port.count == 1 else (_BYTE, -(-port.bits // 8))


def as_stored(ports: Iterable[Port], beats: Beats) -> Beats:
    """Return the ports' fields as `Record.pack` takes them and `Record.unpack` gives them."""
    stored = {}
    for port in (port for port in ports if port.name in beats):
        codes, word = beats[port.name], port.format.word
        if port.field != "tdata" and port.count == 1:
            codes = codes & (1 << word) - 1
        elif port.field != "tdata":
            bits = (codes[..., None] >> np.arange(word) & 1).reshape(len(codes), port.bits)
            codes = np.packbits(bits, axis=1, bitorder="little").astype(np.int64)
        stored[port.name] = codes
    return stored


def has_packets(config: Config) -> bool:
    """Tell whether records have tlast and tkeep. With one sample in a beat, tlast is held high."""
    return Layout(config).has_keep


def closes_packets(config: Config) -> bool:
    """Tell whether tlast is sure to bring out a partial beat. If not, a stream is left open."""
    return has_packets(config) and not core_for(config).passes_marks_on


def closing_marks(config: Config, count: int) -> Codes | None:
    """Return tlast for samples that end a packet, if streams are closed."""
    return (np.arange(count) == count - 1).astype(np.int64) if closes_packets(config) else None


def _recorded(config: Config, ports: list[Port]) -> list[Port]:
    return [port for port in ports if port.field != "tlast" or has_packets(config)]


def input_layout(config: Config) -> Record:
    return Record({p.name: _stored(p) for p in _recorded(config, Layout(config).inputs)})


def input_records(
    config: Config, codes: Codes, control: Codes | None, closes: bool = True
) -> Records:
    """The samples must fill whole beats, unless they close a packet."""
    layout, marks = Layout(config), closing_marks(config, len(codes))
    beats = layout.input_beats(codes, control, None if marks is None else marks * closes)
    return input_layout(config).pack(list(as_stored(layout.inputs, beats).values()))


def delivered(config: Config, outputs: int, channels: Codes | None = None) -> Codes | slice:
    """Return those of a whole stream's outputs that leave the core, in order. Partial beats wait.

    Where channels keep their own time, `channels` has that of each output.
    """
    width = 1 if closes_packets(config) else config.hardware.samples_per_clock
    if channels is None or width == 1:
        return slice(outputs - outputs % width)
    return Layout(config).slots(outputs, None, channels).ravel()


def beats_per_output(config: Config) -> int:
    """Return the beats that make one row of the model's output."""
    return 1 if core_for(config).merges_channels else config.hardware.turn


@dataclass(frozen=True)
class Bench:
    """What a streaming bench does. By default it runs at full rate and gives only the samples."""

    config: Config
    detailed: bool = False  # it gives each output's status ports and clock too
    # For each of the first clocks in every PAUSE_PERIOD: whether to offer an input, and to accept.
    pauses: tuple[tuple[bool, bool], ...] = ()
    waves_from: int | None = None  # the number of input beats after which waves are recorded
    latency: int = 0  # matters only past MAX_LATENCY, as in a folded core
    # On two clocks the bench plays a script. With this, its synchronisers are late at random.
    metastable_seed: int | None = None

    @property
    def outputs(self) -> Record:
        ports, plain = (
            _recorded(self.config, Layout(self.config).outputs),
            ("tdata", "tid", "tkeep"),
        )
        kept = {p.name: _stored(p) for p in ports if self.detailed or p.field in plain}
        return Record(kept | ({CLOCK: (Format(False, 48, 0), 1)} if self.detailed else {}))

    @property
    def has_ready(self) -> bool:
        return self.config.hardware.interface == "axis"

    @property
    def rest(self) -> int:
        """The clocks after each input in which no other may be offered."""
        return 0 if self.has_ready else self.config.hardware.clocks_per_sample - 1

    @property
    def drain_clocks(self) -> int:
        """With no transfer, after which the bench ends."""
        return max(self.latency, MAX_LATENCY) + 2 * self.config.hardware.clocks_per_sample + 14

    @property
    def most_clocks(self) -> int:
        """How long a core may go on giving outputs without taking an input."""
        hardware = self.config.hardware
        beats = 4 * core_for(self.config).most_outputs * hardware.turn
        return min(self.drain_clocks + beats * hardware.clocks_per_sample, _LARGEST_INTEGER)


def encode(config: Config, codes: Codes, control: Codes | None) -> str:
    """Return the lines of the input file for the benches in plain HDL."""
    return input_layout(config).to_bytes(input_records(config, codes, control), False).decode()


def _kept_slots(layout: Record, records: Records, width: int, size: int) -> NDArray[np.bool]:
    """Return [beats, slots] from tkeep, for samples of `size` bytes."""
    field = layout.fields[KEEP]
    own = records[:, field.offset : field.offset + field.size]
    bits = np.unpackbits(own, axis=1, count=width * size, bitorder="little")
    return np.asarray(bits.reshape(-1, width, size).all(axis=2))


def read_outputs(
    config: Config, path: Path, binary: bool = False, labelled: bool = False
) -> Iterator[Codes]:
    """Yield a default bench's codes in chunks. Raises CheckError at one that is no sample.

    Rows are as the model gives them. If `labelled`, m_axis_tid is one more column.
    """
    layout, sample, done = Bench(config).outputs, config.formats.output, 0
    turn, width = beats_per_output(config), config.hardware.samples_per_clock
    with path.open("rb") as file:
        while data := file.read(_RECORDS_AT_ONCE // turn * turn * layout.stored_size(binary)):
            data += b"" if binary or data.endswith(b"\n") else file.readline()
            records, bad = layout.from_bytes(data, binary)
            codes, count = layout.unpack(records, "m_axis_tdata"), len(records)
            if (outside := (codes < sample.min_code) | (codes > sample.max_code)).any():
                count = int(outside.any(axis=1).argmax())
                bad = records[count, ::-1].tobytes().hex()
            if bad is not None:
                raise CheckError(f"output {done + count} is not a known {sample} sample: {bad}")
            if turn > 1:
                channels = layout.unpack(records, TID)[:, 0]
                if (wrong := np.flatnonzero(channels != np.arange(count) % turn)).size:
                    raise CheckError(f"output {done + wrong[0]} has a {TID} that is out of turn")
                if count % turn:
                    raise CheckError(f"the outputs end within a turn, after {done + count} beats")
            done += count
            lanes = codes.shape[1] // width
            codes = codes.reshape(-1, turn, width, lanes).swapaxes(1, 2).reshape(-1, turn * lanes)
            if labelled:
                codes = np.hstack([codes, layout.unpack(records, TID).repeat(width, axis=0)])
            if has_packets(config):
                size = layout.fields["m_axis_tdata"].size // width
                codes = codes[_kept_slots(layout, records[::turn], width, size).ravel()]
            yield codes


def stream_files(bench: Bench, pins: Pins) -> Waits:
    """Do from Python what the benches in Verilog, VHDL and C++ do."""
    config, outputs, most_clocks = bench.config, bench.outputs, bench.most_clocks
    inputs, drain_clocks = input_layout(config), bench.drain_clocks

    def tick() -> Waits:
        pins.write("clk", 1)
        yield PERIOD_NS // 2
        pins.write("clk", 0)

    if config.hardware.tlast and not has_packets(config):
        pins.write("s_axis_tlast", 1)  # so that no output waits for the end of a packet
    pins.write(Layout(config).reset, Layout(config).reset_level)
    yield PERIOD_NS // 2
    yield from tick()
    pins.write(Layout(config).reset, 1 - Layout(config).reset_level)
    with open(INPUT_FILE) as source, open(OUTPUT_FILE, "w", buffering=1) as sink:
        line, clock, quiet, starved, offer_from = "", 1, 0, 0, 0
        while quiet < drain_clocks and starved < most_clocks:
            pausing = clock % PAUSE_PERIOD < len(bench.pauses)
            offer, accept = bench.pauses[clock % PAUSE_PERIOD] if pausing else (True, True)
            if offer and not line and clock >= offer_from:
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
                line, quiet, starved, offer_from = "", 0, 0, clock + 1 + bench.rest
            yield from tick()
            clock += 1
