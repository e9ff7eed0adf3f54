"""The configuration: every key, its default and its limits."""

import json
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import tomli_w
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from ..errors import InputError, suggest
from ..fixed.formats import Format, Overflow, Rounding, rounding_error
from ..text.opening import open_text
from .filter import Filter
from .names import check_name
from .resampler import Positive, ResamplerKeys
from .section import Section, override, read_toml
from .sync import SyncKeys
from .tracking import TrackingKeys

CONFIG_VERSION = 1
MAX_PORT_WORD = 32
MAX_NODE_BITS = 256
MAX_CHANNELS = 64
MAX_INTERLEAVED_CHANNELS = 1024
MAX_CLOCKS_PER_SAMPLE = 1 << 16
MAX_SAMPLES_PER_CLOCK = 32
MAX_LATENCY = 256
MAX_DELAY = 1 << 20
MAX_MANIFEST_CHARACTERS = 1 << 26

Target = Literal["asic", "ice40", "up5k", "ecp5", "xilinx"]
CoreName = Literal[
    "interpolator",
    "delay",
    "resampler",
    "symbol_sync",
    "async_resampler",
]
Goal = Literal["balanced", "area", "speed"]


def _port_format(value: object) -> Format:
    parsed = Format.parse(str(value))
    if parsed.word > MAX_PORT_WORD:
        raise InputError(f"{parsed} has {parsed.word} bits; the limit is {MAX_PORT_WORD}")
    if not -32 <= parsed.fraction <= 64:
        raise InputError(f"{parsed} has {parsed.fraction} fraction bits; the limits are -32 and 64")
    return parsed


def _spanning_zero_to_one(mu: Format) -> Format:
    if mu.signed or mu.word != mu.fraction:
        bits = min(max(mu.fraction, 1), MAX_PORT_WORD)
        raise InputError(
            f"{mu} does not span 0 <= mu < 1; use an unsigned fraction, u{bits}/{bits}"
        )
    return mu


def _pipeline(value: object) -> int | str | None:
    if value is None or (isinstance(value, str) and value in ("none", "full")):
        return value
    if type(value) is int and 1 <= value <= MAX_LATENCY:
        return value
    raise InputError(f'must be "none", "full" or 1 to {MAX_LATENCY} clocks, not {value!r}')


def _tlast(value: object) -> bool | str:
    if isinstance(value, bool) or value == "close":
        return value if isinstance(value, bool) else "close"
    raise InputError(f'must be true, false or "close", not {value!r:.60}')


@dataclass(frozen=True)
class NodeFormat:
    """How an inner node is quantised: `"s20/17"`, `17` or `"s20/17 half_up"`.

    Without a whole format, the tool chooses the integer bits.
    """

    fraction: int
    rounding: Rounding = "floor"
    whole: Format | None = None

    @classmethod
    def parse(cls, value: object) -> Self:
        size, _, mode = str(value).strip().partition(" ")
        modes: dict[str, Rounding] = {name: name for name in get_args(Rounding)}
        mode = mode.strip() or "floor"
        if mode not in modes:
            raise InputError(f"{mode!r} is not a rounding mode; {suggest(mode, modes)}")
        whole = None if size.removeprefix("-").isdecimal() else Format.parse(size)
        fraction = whole.fraction if whole else int(size)
        if max(abs(fraction), whole.word if whole else 0) > MAX_NODE_BITS:
            raise InputError(f"{value!r} is past the limit of {MAX_NODE_BITS} bits")
        return cls(fraction, modes[mode], whole)

    def __str__(self) -> str:
        return f"{self.whole or self.fraction} {self.rounding}".removesuffix(" floor")


_AS_TEXT = PlainSerializer(str, return_type=str)
PortFormat = Annotated[Format, PlainValidator(_port_format), _AS_TEXT]


class Formats(Section):
    input: PortFormat = Format(True, 16, 15)
    mu: Annotated[PortFormat, AfterValidator(_spanning_zero_to_one)] = Format(False, 16, 16)
    output: PortFormat = Field(default_factory=lambda keys: keys["input"])
    delay: PortFormat | None = None
    rounding: Rounding = "half_up"
    overflow: Overflow = "saturate"
    max_error_lsb: Annotated[float, Field(gt=0, le=2**32)] | None = None
    max_bias_lsb: Annotated[float, Field(ge=0.01, le=2**32)] | None = None
    nodes: dict[str, Annotated[NodeFormat, PlainValidator(NodeFormat.parse), _AS_TEXT]] = Field(
        default={}
    )

    @property
    def error_limit(self) -> float:
        """The error, in output LSB, that inner words are sized for."""
        return self.max_error_lsb or rounding_error(self.rounding) + 0.5


class Hardware(Section):
    complex: bool = False
    channels: int = Field(default=1, ge=1, le=MAX_INTERLEAVED_CHANNELS)
    channel_layout: Literal["parallel", "interleaved"] = "parallel"
    control: Literal["shared", "per_channel"] = "shared"
    clocks_per_sample: int = Field(default=1, ge=1, le=MAX_CLOCKS_PER_SAMPLE)
    samples_per_clock: int = Field(default=1, ge=1, le=MAX_SAMPLES_PER_CLOCK)
    clock_hz: Positive | None = None
    interface: Literal["axis", "valid"] = "axis"
    registered_ready: bool = True
    tlast: Annotated[bool | str, PlainValidator(_tlast)] = False
    reset: Literal["sync_high", "async_low", "sync_low"] = "sync_high"
    target: Target = "asic"
    goal: Goal = "balanced"
    multipliers: Literal["auto", "whole"] = "auto"
    pipeline: Annotated[int | str | None, PlainValidator(_pipeline)] = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.channels > MAX_CHANNELS and not self.is_interleaved:
            raise InputError(
                f"channels is {self.channels}, and the limit side by side is {MAX_CHANNELS}; "
                f'channel_layout = "interleaved" takes up to {MAX_INTERLEAVED_CHANNELS}'
            )
        if self.samples_per_clock > 1 and self.clocks_per_sample > 1:
            raise InputError("samples_per_clock above 1 does not go with clocks_per_sample")
        if self.pipeline is not None and self.clocks_per_sample > 1:
            raise InputError(
                "pipeline does not go with clocks_per_sample above 1, where the schedule sets "
                "the latency; use goal to trade area for clock"
            )
        return self

    @property
    def lanes(self) -> int:
        """How many real signals there are: I then Q, for each channel."""
        return self.channels * (2 if self.complex else 1)

    @property
    def is_interleaved(self) -> bool:
        return self.channel_layout == "interleaved"

    @property
    def turn(self) -> int:
        """The beats that carry one sample of every channel."""
        return self.channels if self.is_interleaved else 1

    @property
    def beat_lanes(self) -> int:
        return self.lanes // self.turn

    @property
    def beat_controls(self) -> int:
        """How many channels in a beat have a control of their own."""
        return self.channels // self.turn if self.control == "per_channel" else 1


class DelayKeys(Section):
    max: int = Field(default=64, ge=1, le=MAX_DELAY)
    per_beat: bool = False


# The cores that read each section.
CORE_SECTIONS = {
    "delay": ("delay",),
    "resampler": ("resampler", "async_resampler"),
    "sync": ("symbol_sync",),
    "tracking": ("async_resampler",),
}


def _known_version(version: int) -> int:
    if version != CONFIG_VERSION:
        raise InputError(f"this farrow reads version {CONFIG_VERSION}, not {version}")
    return version


def _without_implied_clocks(keys: dict[str, Any]) -> dict[str, Any]:
    """A written configuration must still follow an edit of its clock or its rates."""
    hardware, has_two_clocks = keys.get("hardware"), keys.get("core") in CORE_SECTIONS["tracking"]
    if isinstance(hardware, dict) and (hardware.get("clock_hz") or has_two_clocks):
        hardware.pop("clocks_per_sample", None)
    return keys


def _read_keys(path: Path) -> dict[str, Any]:
    """Read a TOML file, or the configuration in a manifest."""
    if path.suffix.lower() == ".json":
        with open_text(path) as file:
            text = file.read(MAX_MANIFEST_CHARACTERS)
        try:
            keys = _without_implied_clocks({**json.loads(text)["config"]})
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path} is not a manifest.json that farrow wrote") from None
    else:
        keys = read_toml(path)
    section = keys.get("filter")
    if isinstance(section, dict) and isinstance(section.get("coefficients"), str):
        section["coefficients"] = path.parent / section["coefficients"]
    return keys


def _implied(section: Section, **keys: object) -> Section:
    """Fill in keys that follow from others. They do not count as set, so they follow overrides."""
    copy = section.model_copy()
    copy.__dict__.update(keys)
    return copy


def _fold_row(row: re.Match[str]) -> str:
    numbers = " ".join(row[1].split()).rstrip(",")
    lines = textwrap.wrap(numbers, 84, break_long_words=False, break_on_hyphens=False)
    return "    [" + "\n     ".join(lines) + "]"


class Config(Section):
    """One core, immutable. `Config()` is the default cubic interpolator."""

    format_version: Annotated[int, AfterValidator(_known_version)] = CONFIG_VERSION
    name: Annotated[str, AfterValidator(check_name)] = "farrow"
    core: CoreName = "interpolator"
    filter: Filter = Filter()
    formats: Formats = Formats()
    hardware: Hardware = Hardware()
    delay: DelayKeys = DelayKeys()
    resampler: ResamplerKeys = ResamplerKeys()
    sync: SyncKeys = SyncKeys()
    tracking: TrackingKeys = TrackingKeys()

    @model_validator(mode="after")
    def _check_cores_keys(self) -> Self:
        for section in self._idle_sections:
            if getattr(self, section) != type(self).model_fields[section].default:
                raise InputError(f'[{section}] needs core = "{CORE_SECTIONS[section][0]}"')
        if not self.reads("resampler"):  # a resampler reports its aliases over that band
            self.filter.refuse_unread_bandwidth()
        if self.formats.delay and self.core != "delay":
            raise InputError('formats.delay needs core = "delay"')
        if self.filter.structure == "transposed" and self.core != "resampler":
            raise InputError('the transposed structure needs core = "resampler"')
        if self.hardware.clock_hz or self.reads("tracking"):
            clocks = self._frame_clocks if self.reads("tracking") else self._clocks_between_beats
            folded = _implied(self.hardware, clocks_per_sample=clocks())
            self.__dict__["hardware"] = folded
            Hardware.from_dict(folded.to_dict())
        is_free = "structure" not in self.filter.model_fields_set and not self.formats.nodes
        if self.hardware.clocks_per_sample > 1 and is_free:
            # A shared multiplier does half the work in a structure that pre-adds its taps.
            self.__dict__["filter"] = _implied(self.filter, structure="auto")
        return self

    def _frame_clocks(self) -> int:
        hardware = self.hardware
        clocks = min(self.tracking.lockstep(self.resampler).clocks, MAX_CLOCKS_PER_SAMPLE)
        refused = {
            "clock_hz": hardware.clock_hz,
            "clocks_per_sample": hardware.clocks_per_sample not in (1, clocks),
            "samples_per_clock": hardware.samples_per_clock > 1,
            "pipeline": hardware.pipeline,
        }
        for key in (key for key, is_set in refused.items() if is_set):
            raise InputError(
                f'hardware.{key} does not go with core = "{self.core}", whose schedule follows '
                "from tracking.output_clock"
            )
        return clocks

    def _clocks_between_beats(self) -> int:
        hardware, keys = self.hardware, self.resampler
        if self.core != "resampler" or not hardware.clock_hz:
            raise InputError(
                "hardware.clock_hz needs the sample rates, which only a resampler has; "
                "give hardware.clocks_per_sample"
            )
        beats = max(keys.input_rate, keys.output_rate) * hardware.turn / hardware.samples_per_clock
        clocks = min(hardware.clock_hz // beats, MAX_CLOCKS_PER_SAMPLE)
        clocks = min(clocks, 1) if hardware.samples_per_clock > 1 else clocks
        if not clocks:
            raise InputError(
                f"hardware.clock_hz is {float(hardware.clock_hz):.10g}, but the faster side "
                f"moves {float(beats):.10g} beats in a second"
            )
        if hardware.clocks_per_sample not in (1, clocks):
            raise InputError(
                f"hardware.clock_hz gives {clocks} clocks for each sample, and "
                f"hardware.clocks_per_sample is {hardware.clocks_per_sample}; set only one"
            )
        return clocks

    def reads(self, section: str) -> bool:
        return self.core in CORE_SECTIONS[section]

    @property
    def _idle_sections(self) -> list[str]:
        return [section for section in CORE_SECTIONS if not self.reads(section)]

    @classmethod
    def load(cls, path: str | PathLike[str], overrides: Iterable[str] = ()) -> Self:
        """Read a TOML file or a manifest.json, then apply `section.key=value` overrides."""
        return cls.from_dict(override(_read_keys(Path(path)), overrides))

    def with_overrides(self, *overrides: str) -> Self:
        """Return a copy with `section.key=value` overrides applied."""
        return self.from_dict(override(self.model_dump(mode="json", exclude_unset=True), overrides))

    def as_recorded(self) -> Self:
        """Return the same core with its error limit written out, as generated files give it."""
        if self.formats.nodes:  # there, a stated limit would size the other nodes again
            return self
        formats = self.formats.model_copy(update={"max_error_lsb": self.formats.error_limit})
        return self.model_copy(update={"formats": formats})

    def to_toml(self) -> str:
        idle = {key for key in self.filter.unread_keys if self.filter.is_default(key)}
        keys = self.model_dump(mode="json", exclude_none=True, exclude={"filter": idle})
        keys = {key: value for key, value in keys.items() if key not in self._idle_sections}
        text = tomli_w.dumps(_without_implied_clocks(keys))
        # The library gives each number of a list or a matrix a line of its own.
        text = re.sub(r"= \[\n([\d,\s]+),\n\]", lambda m: f"= [{' '.join(m[1].split())}]", text)
        return re.sub(r"(?m)^    \[\n([^][]*)\]", _fold_row, text)

    def __hash__(self) -> int:
        return hash(self.model_dump_json())
