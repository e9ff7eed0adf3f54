"""The stream layout: a core's ports, and how samples and controls lie in their beats.

The models, the RTL, the benches, the vectors and the C model all pack by this.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..config import Config, Hardware
from ..errors import InputError
from ..fixed.codes import Codes, as_numbers
from ..fixed.formats import Format
from . import core_for
from .base import Places
from .channels import channel_format

FLAG = Format(False, 1, 0)

Beats = dict[str, Codes]  # by port, [beats, fields]
Marks = Sequence[int] | Codes | None  # tlast, for each sample


class Domain(NamedTuple):
    clock: str
    reset: str


@dataclass(frozen=True)
class Port:
    """`count` fields of one format side by side, the first lowest. Samples fill whole bytes."""

    name: str
    is_input: bool
    format: Format = FLAG
    count: int = 1

    @property
    def field(self) -> str:
        """The name without its side, as in `tdata`."""
        return self.name.partition("_axis_")[2]

    @property
    def stride(self) -> int:
        return self.format.padded_word if self.field == "tdata" else self.format.word

    @property
    def bits(self) -> int:
        return self.count * self.stride

    @property
    def is_wire(self) -> bool:
        """Whether the HDL has a single wire for it, and not a vector."""
        return self.format == FLAG and self.bits == 1 and self.field != "tid"

    @property
    def digits(self) -> int:
        """In hexadecimal."""
        return -(-self.bits // 4)

    def pack(self, codes: Iterable[int]) -> int:
        width = self.stride
        return sum((code & (1 << width) - 1) << n * width for n, code in enumerate(codes))

    def unpack(self, word: int) -> list[int]:
        """Padding is read too, so that a wrong extension shows as a wrong code."""
        width = self.stride
        fields = [word >> n * width & (1 << width) - 1 for n in range(self.count)]
        return [f - (f >> width - 1 << width) if self.format.signed else f for f in fields]


class Layout:
    def __init__(self, config: Config) -> None:
        self.hardware, self._formats, self._core = config.hardware, config.formats, core_for(config)
        self.has_ready = self.hardware.interface == "axis"
        self.reset_level = int(self.hardware.reset == "sync_high")  # at which it resets
        self.reset = "rst" if self.reset_level else "rst_n"
        sides = ("s_", "m_") if self._core.has_two_clocks else ("",)
        self.domains = [Domain(f"{side}clk", side + self.reset) for side in sides]  # input first

    def domain(self, port: Port) -> Domain:
        return self.domains[0 if port.name.startswith("s_") else -1]

    @property
    def clocks_mhz(self) -> dict[str, float]:
        """The nominal frequency of each clock, where the configuration states them."""
        config = self._core.config
        if not self._core.has_two_clocks:
            return {}
        hertz = zip(self.domains, config.tracking.clocks_hz(config.resampler), strict=True)
        return {domain.clock: float(each / 10**6) for domain, each in hertz}

    def with_polarity(self, text: str) -> str:
        """Give each reset that `text` names its name in this core."""
        return re.sub(r"\b([sm]_)?rst\b", rf"\1{self.reset}", text)

    @property
    def alarms(self) -> list[str]:
        """The outputs that rise when a beat is dropped, and stay high until reset."""
        too_early = self.hardware.clocks_per_sample > 1 and not self.has_ready
        return ["overrun"] * too_early + ["out_of_turn"] * self.hardware.is_interleaved

    @property
    def has_keep(self) -> bool:
        return self.hardware.samples_per_clock > 1 and bool(self.hardware.tlast)

    @property
    def from_first_channel(self) -> list[str]:
        """The inputs whose value in channel 0's beat serves the whole turn."""
        controls = list(self._core.controls) if self.hardware.control == "shared" else []
        return controls + ["tkeep", "tlast"] * self.has_keep

    def _is_once_a_beat(self, side: str) -> bool:
        return side == "s" and self._core.has_beat_control

    def slots(self, count: int, marks: Marks = None, channels: Codes | None = None) -> Codes:
        """Return the sample in each slot of each beat, or -1. A marked sample ends its beat.

        What is left of the samples after the last full or marked beat is in none. If each sample
        belongs to one of the `channels`, a beat holds one channel's, and leaves once it is full.
        """
        if channels is not None and self.hardware.turn > 1:
            each = (np.flatnonzero(channels == n) for n in range(self.hardware.turn))
            full = np.vstack([own[self.slots(len(own))] for own in each])
            return full[full[:, -1].argsort()]
        size, beats, start = self.hardware.samples_per_clock, [], 0
        for end in (np.flatnonzero([] if marks is None else marks) + 1).tolist():
            beats += [np.arange(start, end), np.full((start - end) % size, -1)]
            start = end
        beats.append(np.arange(start, count - (count - start) % size))
        return np.concatenate(beats).reshape(-1, size)

    def carried_control(self, control: Codes, marks: Marks = None) -> Codes:
        """Return the control that the samples get, if the ports take only each beat's first."""
        if self.hardware.samples_per_clock == 1 or not self._core.has_beat_control:
            return control
        slots = self.slots(len(control), marks)
        firsts = np.broadcast_to(slots[:, :1], slots.shape)[slots >= 0]
        firsts = np.append(firsts, [len(firsts)] * (len(control) - len(firsts))).astype(np.int64)
        return self._core.spread_control(control, firsts)

    def _payload(self, side: str, sample: Format, sideband: Mapping[str, Format]) -> list[Port]:
        samples = self.hardware.samples_per_clock
        fields = {"tdata": (sample, samples * self.hardware.beat_lanes)}
        count = self.hardware.beat_controls * (1 if self._is_once_a_beat(side) else samples)
        fields |= {name: (form, count) for name, form in sideband.items()}
        if self.has_keep:
            fields["tkeep"] = FLAG, fields["tdata"][1] * sample.padded_word // 8
        if self.hardware.is_interleaved:
            fields["tid"] = channel_format(self.hardware), 1
        if self.hardware.tlast:
            fields["tlast"] = FLAG, 1
        return [Port(f"{side}_axis_{name}", side == "s", *kind) for name, kind in fields.items()]

    @cached_property
    def inputs(self) -> list[Port]:
        """What an input beat consists of, with tdata first."""
        return self._payload("s", self._formats.input, self._core.controls)

    @cached_property
    def outputs(self) -> list[Port]:
        if not self._core.has_two_clocks:
            return self._payload("m", self._formats.output, self._core.statuses)
        statuses = [Port(name, False, form) for name, form in self._core.statuses.items()]
        return self._payload("m", self._formats.output, {}) + statuses

    @cached_property
    def ports(self) -> list[Port]:
        """All of them, in the order of the module's header."""
        if self._core.has_two_clocks:
            source, sink = ([Port(name, True) for name in domain] for domain in self.domains)
            tdata, *statuses = self.outputs
            source += [*self.inputs, Port("s_axis_tvalid", True)]
            sink += [tdata, Port("m_axis_tvalid", False), Port("m_axis_tready", True), *statuses]
            return [*source, *sink, Port("arrived", False), Port("interrupted", False)]
        ports = [Port("clk", True), Port(self.reset, True)]
        for side, payload in ("s", self.inputs), ("m", self.outputs):
            ports += [*payload, Port(f"{side}_axis_tvalid", side == "s")]
            ports += [Port(f"{side}_axis_tready", side != "s")] * self.has_ready
        return ports + [Port(name, False) for name in self.alarms]

    def input_beats(self, codes: Codes, control: Codes | None, marks: Marks = None) -> Beats:
        """Spread codes[n, lanes] and their control over the input ports.

        That leaves out tlast, unless it decides how samples go into beats; then `marks` has it.
        """
        names = self._core.controls
        if control is not None and not np.array_equal(
            control, self.carried_control(control, marks)
        ):
            ports = " and ".join(f"s_axis_{name}" for name in names)
            raise InputError(
                f"this core takes {ports} once in a beat of {self.hardware.samples_per_clock} "
                "samples, so the control may change only from one beat to the next"
            )
        columns = [] if control is None else list(control.T) if len(names) > 1 else [control]
        return self._beats("s", codes, dict(zip(names, columns, strict=False)), marks)

    def output_beats(self, codes: Codes, status: Mapping[str, Codes], marks: Marks = None) -> Beats:
        return self._beats("m", codes, status, marks)

    def _abreast(self, side: str, fields: Beats, marks: Marks, turn: int) -> Beats:
        """From a row for each sample of each channel in turn, return one for each beat."""
        count, beats = len(fields["tdata"]) // turn, {}
        channels = fields["tid"][:, 0] if "tid" in fields and turn == 1 else None
        slots = self.slots(count, marks, channels)
        rows = (slots[:, None] * turn + np.arange(turn)[:, None]).reshape(-1, slots.shape[1])
        for name, column in fields.items():
            is_once = name == "tid" or (name != "tdata" and self._is_once_a_beat(side))
            own = rows[:, :1] if is_once else rows
            spread = column[own] * (own >= 0)[..., None]
            beats[name] = spread.reshape(len(own), own.shape[1] * column.shape[1])
        if self.has_keep:
            [tdata, *_] = self.inputs if side == "s" else self.outputs
            beats["tkeep"] = (rows >= 0).repeat(tdata.bits // 8 // rows.shape[1], axis=1) + 0
            ends = np.zeros(count, int) if marks is None else np.asarray(marks, int)
            beats["tlast"] = ends[rows.max(axis=1, keepdims=True) // turn]
        return beats

    def _beats(self, side: str, codes: Codes, sideband: Mapping[str, Codes], marks: Marks) -> Beats:
        turn = 1 if "tid" in sideband else self.hardware.turn
        fields = {"tdata": codes.reshape(len(codes) * turn, self.hardware.beat_lanes)}
        for name, column in sideband.items():
            column = column.repeat(turn) if column.ndim == 1 else column
            fields[name] = column.reshape(len(codes) * turn, self.hardware.beat_controls)
        if self.hardware.is_interleaved:
            fields.setdefault("tid", np.tile(np.arange(turn), len(codes))[:, None])
        if self.hardware.samples_per_clock > 1:
            fields = self._abreast(side, fields, marks, turn)
            ports = self.inputs if side == "s" else self.outputs
            fields = {port.field: fields[port.field] for port in ports if port.field in fields}
        return {f"{side}_axis_{name}": columns for name, columns in fields.items()}

    def beat_sources(self, places: Places) -> Codes:
        """Return, for each output beat, the last input beat that it waits for."""
        turn = self.hardware.turn
        if places.channels is not None:
            return places.sources * turn + places.channels
        return (places.sources[:, None] * turn + np.arange(turn)).ravel()

    def words(self, beats: Beats) -> list[dict[str, int]]:
        """Return what is on each port in each beat."""
        ports = {port.name: port for port in self.ports}
        packed = [map(ports[name].pack, fields.tolist()) for name, fields in beats.items()]
        return [dict(zip(beats, row, strict=True)) for row in zip(*packed, strict=True)]


def to_lanes(
    signal: ArrayLike, hardware: Hardware
) -> tuple[NDArray[Any], Callable[[NDArray[Any]], NDArray[Any]]]:
    """Return the signal with a column for each lane, and the way back to the caller's shape."""
    array = as_numbers(signal, "signal")
    channels, is_complex = hardware.channels, array.dtype.kind == "c"
    if is_complex and not hardware.complex:
        raise InputError("the signal is complex and the core is real; set hardware.complex = true")
    shapes: list[tuple[int, ...]] = [(), (1,)] if channels == 1 else [(channels,)]
    if hardware.complex and not is_complex:
        shapes = [(hardware.lanes,), (channels, 2)]
    if array.shape == (0,):
        array = array.reshape(0, *shapes[0])
    shape = array.shape[1:]
    if not array.ndim or shape not in shapes:
        wanted = ", ".join(map(str, ("samples", *shapes[0])))
        kind = "complex numbers, or I and Q in " if hardware.complex and not is_complex else ""
        raise InputError(
            f"the signal has shape {array.shape}; with hardware.channels = {channels} "
            f"this core takes {kind}shape ({wanted})"
        )
    count = len(array)
    if is_complex:
        array = np.ascontiguousarray(array, dtype=np.complex128).view(np.float64)

    def restore(lanes: NDArray[Any]) -> NDArray[Any]:
        own = shape
        if lanes.shape[1] < hardware.lanes:  # each row has one channel
            own = (2,) * (hardware.complex and not is_complex)
        if is_complex:
            lanes = np.ascontiguousarray(lanes, dtype=np.float64).view(np.complex128)
        return lanes.reshape(len(lanes), *own)

    return array.reshape(count, hardware.lanes), restore
