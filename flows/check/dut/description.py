"""dut.toml: all that is known of someone's module. A key that is left out is found by trying."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

from ....models.config import MAX_SAMPLES_PER_CLOCK
from ....models.config.section import Section, read_toml
from ....models.errors import InputError
from ....models.fixed.formats import Format

DUT_FILE = "dut.toml"
MAX_SPACING = 512
MAX_TURN = 64


def _first_version(version: int) -> int:
    if version != 1:
        raise InputError(f"this farrow reads version 1, not {version}")
    return version


Names = Annotated[list[str], BeforeValidator(lambda v: [v] * bool(v) if isinstance(v, str) else v)]
AnyFormat = Annotated[
    Format, PlainValidator(lambda v: Format.parse(str(v))), PlainSerializer(str, return_type=str)
]
Identifier = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_$]*$")]
Direction = Literal["later", "earlier"]


def _key(note: str, example: object = "", **limits: Any) -> Any:
    return Field(default=None, description=note, examples=[example], **limits)


class Description(Section):
    """None means not yet known. An empty name means that there is no such port."""

    format_version: Annotated[int, AfterValidator(_first_version)] = 1
    sources: Names = Field(default=[], description="relative to this file")
    top: Identifier | None = _key("the module or entity", "NAME")
    includes: Names = Field(default=[], description="folders")
    defines: dict[Identifier, str | int] = Field(default={})
    parameters: dict[Identifier, str | int | float | bool] = Field(
        default={}, description="or generics"
    )
    simulator: Literal["icarus", "ghdl", "verilator"] | None = _key("icarus, ghdl or verilator")

    clock: str | None = _key("the rising edge counts", "PORT")
    reset: str | None = _key('here and below, "" means that there is none', "PORT")
    reset_level: Literal[0, 1] | None = _key("at which it resets", 1)
    reset_clocks: int = Field(default=1, ge=1, le=4096, description="for which a reset must last")
    enable: str | None = _key("no sample is taken while it is low", "PORT")
    in_valid: str | None = _key("an input: a sample is offered", "PORT")
    in_ready: str | None = _key("an output: the sample is taken", "PORT")
    out_valid: str | None = _key("an output: a result is offered", "PORT")
    out_ready: str | None = _key("an input: the result is taken", "PORT")
    samples_per_clock: int | None = _key("of each lane", 1, ge=1, le=MAX_SAMPLES_PER_CLOCK)
    samples: Names | None = _key(
        'a port, or bits as in "x[15:0]", for each lane, from the earliest sample on', ["PORT"]
    )
    outputs: Names | None = _key("in the same order", ["PORT"])
    mu: Names | None = _key(
        "one for all, one for each sample in a clock, or as many as samples", ["PORT"]
    )
    channel: str | None = _key("where channels take turns: the input that numbers them", "PORT")
    channels: int | None = _key("that take turns", 1, ge=1, le=MAX_TURN)
    packets: Names | None = _key(
        "for partial beats: tlast and tkeep of the input, then of the output", ["PORT"] * 4
    )
    ties: dict[str, int] = Field(default={}, description="every other input, and its value")

    spacing: int | None = _key("the least clocks between samples", 1, ge=1, le=MAX_SPACING)
    output_gated: bool | None = _key("it counts only while enable, or in_valid, is high", False)
    output_delay: int | None = _key(
        "with no out_valid: read it so long after a sample", 0, ge=0, le=4096
    )

    input_format: AnyFormat | None = _key("it lies in the lowest bits", "s16/15")
    output_format: AnyFormat | None = _key("the range at which it must saturate", "s16/15")
    gain: float | None = _key("of the values that these two formats give", 1.0, gt=0)
    mu_format: AnyFormat | None = _key("integer and sign bits stay zero", "u16/16")
    mu_direction: Direction | None = _key('"earlier" if it is a delay', "later")
    mu_centred: bool | None = _key("it runs from -1/2 to 1/2, and not from 0 to 1", False)
    mu_steady: bool = Field(default=False, description="it need only be right while mu is held")

    against: str | None = _key("the configuration that it must match", "core.toml")
    bit_exact: bool = Field(default=False, description="compare with that core's model")
    max_error_lsb: float | None = _key("in LSB of the output", 4.0, gt=0)
    measured: dict[str, Any] = Field(default={})  # for the reader only

    def having(self, **keys: Any) -> Self:
        return self.model_copy(update=keys)

    def filled(self, **keys: Any) -> Self:
        """Return a copy with those of the keys that were not yet known."""
        return self.having(**{k: v for k, v in keys.items() if getattr(self, k) is None})

    def overridden(self, **keys: Any) -> Self:
        """As `having`, for keys from a user: they are validated, and None changes nothing."""
        pairs = [*self.to_dict().items(), *keys.items()]
        return self.from_dict({key: value for key, value in pairs if value is not None})

    @classmethod
    def load(cls, path: Path) -> Self:
        keys = read_toml(path)
        try:
            return cls.from_dict(keys).with_paths(
                lambda name: os.path.abspath(path.resolve().parent / name)
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def with_paths(self, move: Callable[[str], str]) -> Self:
        moved = {key: [*map(move, getattr(self, key))] for key in ("sources", "includes")}
        return self.having(**moved, against=self.against and move(self.against))

    def to_toml(self, folder: Path) -> str:
        """Write every key on a line of its own, as a comment where it is not known."""
        near = self.with_paths(lambda name: os.path.relpath(name, folder.resolve()))
        keys = near.model_dump(mode="json")
        lines = [
            "# What farrow check found. Correct it, then run: farrow check dut.toml -o DIR",
            "# A key that is left out is found again.",
        ]
        for key, field in type(self).model_fields.items():
            lines += [""] * (key in ("sources", "clock", "spacing", "input_format", "against"))
            if key != "measured":
                line = f"# {self.example(key)}" if keys[key] is None else _line(key, keys[key])
                lines.append(f"{line:32}  # {field.description}" if field.description else line)
        if self.measured:
            lines += ["", "[measured]  # anew in every run, and never read"]
            lines += [_line(*item) for item in self.measured.items() if item[1] is not None]
        return "\n".join([*lines, ""])

    @classmethod
    def example(cls, key: str) -> str:
        return _line(key, (cls.model_fields[key].examples or [""])[0])


def _line(key: str, value: Any) -> str:
    if isinstance(value, dict):
        text = "{" + ", ".join(_line(*item) for item in value.items()) + "}"
    elif isinstance(value, list):
        text = "[" + ", ".join(_line("x", item).removeprefix("x = ") for item in value) + "]"
    else:
        return tomli_w.dumps({key: value}).strip()
    return f"{key} = {text}"


class NeedsHint(InputError):
    """Something is ambiguous, and one key of the description would settle it."""

    def __init__(self, why: str, known: Description, key: str, example: Any = None) -> None:
        super().__init__(why)
        self.known = known if key == "ties" else known.having(**{key: None})
        self._key = key
        self._line = Description.example(key) if example is None else _line(key, example)

    def request(self, path: Path) -> str:
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
        numbers = (
            n for n, line in enumerate(lines, 1) if line.lstrip("# ").startswith(f"{self._key} =")
        )
        where = f"line {number} of" if (number := next(numbers, None)) else "this line in"
        return f"Fill in {where} {path}:\n  {self._line}"
