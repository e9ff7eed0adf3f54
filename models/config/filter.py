"""The [filter] section: which kernel, and which keys each kernel reads."""

from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..errors import InputError
from ..text.numbers import MAX_MAGNITUDE, exact_number
from .coefficients import MAX_TAPS, Matrix, read_matrix
from .section import Section

MAX_ORDER = 15
DEFAULT_TAPS = 8
GRID_BITS = 32  # designed coefficients are whole multiples of 2**-GRID_BITS

KernelName = Literal[
    "lagrange", "parabolic", "hermite", "bspline", "sinc", "minimax", "least_squares", "custom"
]
Structure = Literal["modified", "classic", "direct", "symmetric", "newton", "auto", "transposed"]
Layout = Literal["native", "matlab", "centred"]
Rearrangement = Literal["transpose", "flip_rows", "flip_columns"]
Window = Literal["kaiser", "hann", "hamming", "blackman", "rectangular"]

DESIGNED = ("sinc", "minimax", "least_squares")
_DESIGN_KEYS = ("taps", "order", "bandwidth", "exact_dc", "exact_samples")
_KEYS_READ = {
    "lagrange": ("order",),
    "parabolic": ("beta",),
    "hermite": (),
    "bspline": ("order",),
    "sinc": (*_DESIGN_KEYS, "window"),
    "minimax": (*_DESIGN_KEYS, "stopband"),
    "least_squares": (*_DESIGN_KEYS, "stopband"),
    "custom": ("coefficients", "layout", "rearrange", "scale"),
}

Exact = Annotated[Fraction, PlainValidator(exact_number), PlainSerializer(str, return_type=str)]
Coefficients = Annotated[
    Matrix,
    PlainValidator(read_matrix),
    PlainSerializer(lambda rows: [list(map(str, row)) for row in rows], return_type=list),
]


def _is_a_mu(mu: Fraction) -> Fraction:
    if not 0 <= mu < 1:
        raise InputError(f"must be at least 0 and less than 1, not {float(mu):g}")
    return mu


def _is_a_scale(scale: Fraction) -> Fraction:
    if abs(scale) < Fraction(1, MAX_MAGNITUDE):
        raise InputError(f"must have a magnitude of at least {1 / MAX_MAGNITUDE:.0e}")
    return scale


def _design_label(keys: dict[str, Any]) -> str:
    """Name all that a designed kernel's coefficients depend on."""
    words = [keys["kernel"], keys["window"]] if keys["kernel"] == "sinc" else [keys["kernel"]]
    words += [f"{keys['taps'] or DEFAULT_TAPS} taps", f"order {keys['order']}"]
    words += [f"{key} {keys[key]}" for key in ("bandwidth", "stopband") if keys[key]]
    return ", ".join(words + [key for key in ("exact_dc", "exact_samples") if keys[key]])


class Stored(Section):
    """A finished design, which no change of library or machine can move.

    A row for each power of 2μ − 1 holds the older half of the taps, in steps of the grid.
    """

    design: str
    codes: list[list[Annotated[int, Field(gt=-(2**63), lt=2**63)]]]

    def __hash__(self) -> int:
        return hash(self.design)


class Filter(Section):
    kernel: KernelName = "lagrange"
    order: int = Field(default=3, ge=1, le=MAX_ORDER)
    taps: Annotated[int, Field(ge=2, le=MAX_TAPS)] | None = None
    bandwidth: float = Field(default=0.5, gt=0, lt=1)
    stopband: Annotated[float, Field(gt=0, lt=2)] | None = None
    exact_dc: bool = False
    exact_samples: bool = False
    window: Window = "kaiser"
    beta: Exact = Fraction(1, 2)
    coefficients: Coefficients | None = None
    layout: Layout = "native"
    rearrange: Annotated[tuple[Rearrangement, ...], Field(strict=False)] | None = None
    scale: Annotated[Exact, AfterValidator(_is_a_scale)] | None = None
    structure: Structure = "modified"
    fixed_mu: Annotated[Exact, AfterValidator(_is_a_mu)] | None = None
    stored: Stored | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The kernel's taps and order."""
        if self.kernel in DESIGNED:
            return self.taps or DEFAULT_TAPS, self.order
        if self.kernel == "custom" and self.coefficients:
            rows, columns = len(self.coefficients), len(self.coefficients[0])
            is_turned = (self.layout == "matlab") != ("transpose" in (self.rearrange or ()))
            return (rows, columns - 1) if is_turned else (columns, rows - 1)
        fixed = {"parabolic": (4, 2), "hermite": (4, 3)}
        return fixed.get(self.kernel, (self.order + 1, self.order))

    @property
    def power_rows(self) -> list[tuple[Fraction, ...]]:
        """The custom matrix, scaled, with a row for each rising power and the oldest tap first."""
        steps = self.rearrange or ()
        rows = [tuple(c * (self.scale or 1) for c in row) for row in self.coefficients or ()]
        if "flip_rows" in steps:
            rows.reverse()
        if "flip_columns" in steps:
            rows = [row[::-1] for row in rows]
        if "transpose" in steps:
            rows = list(zip(*rows, strict=True))
        if self.layout == "matlab":  # a row for each tap, newest first, and falling powers
            rows = list(zip(*reversed(rows), strict=True))[::-1]
        return rows

    @property
    def unread_keys(self) -> list[str]:
        """The keys that belong to other kernels."""
        every = dict.fromkeys(key for keys in _KEYS_READ.values() for key in keys)
        return [key for key in every if key not in _KEYS_READ[self.kernel]]

    def is_default(self, key: str) -> bool:
        return bool(getattr(self, key) == Filter.model_fields[key].default)

    def storing(self, codes: list[list[int]]) -> Self:
        stored = Stored(design=_design_label(dict(self)), codes=codes)
        return self.model_copy(update={"stored": stored})

    @field_validator("stored")
    @classmethod
    def _drop_if_stale(cls, stored: Stored | None, info: ValidationInfo) -> Stored | None:
        """A change to any key of the design asks for a new one."""
        others_are_valid = len(info.data) == len(cls.model_fields) - 1
        is_current = stored and others_are_valid and stored.design == _design_label(info.data)
        return stored if is_current and info.data["kernel"] in DESIGNED else None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.kernel == "custom" and not self.coefficients:
            raise InputError("the custom kernel needs coefficients: rows of numbers, or a file")
        taps, order = self.shape
        if taps < 2 or order > MAX_ORDER:
            raise InputError(
                f"in the {self.layout} layout these coefficients have {taps} taps and order "
                f"{order}; the limits are 2 taps or more and order {MAX_ORDER}, so check layout "
                "and rearrange"
            )
        for key in self.unread_keys:
            # Whether a bandwidth means anything to a fixed kernel depends on the core.
            if not self.is_default(key) and key != "bandwidth":
                self._check_unread(key, getattr(self, key))
        if self.stopband and self.stopband <= self.bandwidth:
            raise InputError(
                f"stopband ({self.stopband:g}) must lie above bandwidth ({self.bandwidth:g}); "
                "both are fractions of Nyquist"
            )
        if self.stored and list(map(len, self.stored.codes)) != [(taps + 1) // 2] * (order + 1):
            raise InputError(
                f"stored.codes needs {order + 1} rows of {(taps + 1) // 2}; "
                "delete [filter.stored] to design again"
            )
        return self

    def refuse_unread_bandwidth(self) -> None:
        """For a core that has no use of its own for the bandwidth."""
        if not self.is_default("bandwidth"):
            if "bandwidth" in self.unread_keys:
                self._check_unread("bandwidth", self.bandwidth)
            if self.window != "kaiser":
                raise InputError(f"bandwidth shapes only the kaiser window, not {self.window}")

    def _check_unread(self, key: str, value: object) -> None:
        """Allow a key that the kernel does not read only where it says what is so anyway."""
        facts = dict(zip(("taps", "order"), self.shape, strict=True))
        if key not in facts:
            readers = ", ".join(name for name, keys in _KEYS_READ.items() if key in keys)
            raise InputError(f"{key} does not apply to the {self.kernel} kernel, only to {readers}")
        if value != facts[key]:
            raise InputError(
                f"{key} = {value} does not fit this {self.kernel} kernel, which has "
                f"{facts['taps']} taps and order {facts['order']}"
            )
