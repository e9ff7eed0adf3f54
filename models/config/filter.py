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
MAX_HALF_BANDS = 4
MAX_HALF_BAND_TAPS = 511
GRID_BITS = 32  # designed coefficients are whole multiples of 2**-GRID_BITS

KernelName = Literal[
    "lagrange", "parabolic", "hermite", "bspline", "sinc", "minimax", "least_squares", "custom"
]
Structure = Literal[
    "modified", "classic", "direct", "symmetric", "newton", "auto", "transposed", "shared"
]
Layout = Literal["native", "matlab", "centred"]
Rearrangement = Literal["transpose", "flip_rows", "flip_columns"]
Window = Literal["kaiser", "hann", "hamming", "blackman", "rectangular"]

DESIGNED = ("sinc", "minimax", "least_squares")
_DESIGN_KEYS = ("taps", "order", "bandwidth", "exact_dc", "exact_samples")
_FIT_KEYS = (*_DESIGN_KEYS, "stopband", "stopband_weight", "branch_taps")
_KEYS_READ = {
    "lagrange": ("order",),
    "parabolic": ("beta",),
    "hermite": (),
    "bspline": ("order",),
    "sinc": (*_DESIGN_KEYS, "window"),
    "minimax": (*_FIT_KEYS, "allowed_error_db"),
    "least_squares": _FIT_KEYS,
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


def _is_a_half_band(taps: int) -> int:
    if taps % 4 != 3 or not 3 <= taps <= MAX_HALF_BAND_TAPS:
        raise InputError(
            f"a half-band filter has 3, 7, 11 ... or {MAX_HALF_BAND_TAPS} taps, not {taps}"
        )
    return taps


HalfBands = Annotated[
    tuple[Annotated[int, Field(strict=True), AfterValidator(_is_a_half_band)], ...],
    Field(strict=False, max_length=MAX_HALF_BANDS),
]
BranchTaps = Annotated[
    tuple[Annotated[int, Field(strict=True, ge=0, le=MAX_TAPS)], ...], Field(strict=False)
]
StoredCodes = list[list[Annotated[int, Field(gt=-(2**63), lt=2**63)]]]


def delay_of(taps: int, half_bands: tuple[int, ...], lowers: bool) -> Fraction:
    """Return the delay in samples of the slower side, from each stage's count of taps."""
    factor, slowest_first = 2 ** len(half_bands), half_bands[::-1] if lowers else half_bands
    delay = Fraction(taps, 2 * factor) + (0 if lowers else Fraction(factor - 1, factor))
    return delay + sum(Fraction(length - 1, 4 << k) for k, length in enumerate(slowest_first))


def can_pass_samples(lengths: tuple[int, ...]) -> bool:
    """With even taps, the first two branches must be able to cancel the others at μ = 0."""
    return lengths[0] % 2 == 1 or all(n <= lengths[power % 2] for power, n in enumerate(lengths))


def _design_label(keys: dict[str, Any]) -> str:
    """Name all that a designed kernel's coefficients depend on."""
    words = [keys["kernel"], keys["window"]] if keys["kernel"] == "sinc" else [keys["kernel"]]
    if keys["kernel"] in DESIGNED:
        words += [f"{keys['taps'] or DEFAULT_TAPS} taps", f"order {keys['order']}"]
    for key in ("branch_taps", "half_bands_before", "half_bands_after"):
        words += [f"{key} {' '.join(map(str, keys[key]))}"] if keys[key] else []
    numbers = "bandwidth", "stopband", "stopband_weight", "allowed_error_db"
    words += [f"{key} {keys[key]}" for key in numbers if keys[key]]
    return ", ".join(words + [key for key in ("exact_dc", "exact_samples") if keys[key]])


class Stored(Section):
    """A finished design, which no change of library or machine can move.

    A row for each power of 2μ − 1 holds the older half of the taps, in steps of the grid. A row
    for each half-band filter holds the older half of the taps that make its half samples.
    """

    design: str
    codes: StoredCodes
    half_bands: StoredCodes | None = None

    def __hash__(self) -> int:
        return hash(self.design)


class Filter(Section):
    kernel: KernelName = "lagrange"
    order: int = Field(default=3, ge=1, le=MAX_ORDER)
    taps: Annotated[int, Field(ge=2, le=MAX_TAPS)] | None = None
    bandwidth: float = Field(default=0.5, gt=0, lt=1)
    stopband: Annotated[float, Field(gt=0, lt=2)] | None = None
    stopband_weight: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    branch_taps: BranchTaps | None = None
    allowed_error_db: Annotated[float, Field(ge=-200, lt=0)] | None = None
    half_bands_before: HalfBands | None = None
    half_bands_after: HalfBands | None = None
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
    def half_bands(self) -> tuple[int, ...]:
        """The taps of each half-band filter, in the order in which the samples meet them."""
        return self.half_bands_before or self.half_bands_after or ()

    @property
    def factor(self) -> int:
        """The Farrow stage's sample rate, over that of the core's slower side."""
        return 1 << len(self.half_bands)

    @property
    def delay(self) -> Fraction:
        """The whole filter's, in samples of the slower side."""
        return delay_of(self.shape[0], self.half_bands, bool(self.half_bands_after))

    def stages(self) -> list["Filter"]:
        """Return what each stage is designed from: the Farrow stage, and then each half-band.

        Band edges become fractions of the Nyquist frequency on the stage's slower side. A half-band
        is given by the filter that makes its half samples: a kernel of order 0, for μ = ½.
        """
        count, band = len(self.half_bands), self.bandwidth
        bare = {"half_bands_before": None, "half_bands_after": None, "stored": None}
        own: dict[str, Any] = {**bare, "bandwidth": band / 2**count}
        edges = [band / 2**slower for slower in range(count)]
        if self.half_bands_after:
            # Each stage stops all that would reach the next one's pass band or transition band.
            own["stopband"] = 2 - (2 - band) / 2**count
            edges = [(2 - band) / 2**faster for faster in range(count - 1, 0, -1)] + [band]
        plain = Filter(kernel="minimax", exact_dc=self.exact_dc)
        return [self.model_copy(update=own)] + [
            plain.model_copy(update={"taps": (taps + 1) // 2, "order": 0, "bandwidth": edge})
            for taps, edge in zip(self.half_bands, edges, strict=True)
        ]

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

    def storing(self, codes: list[list[int]], half_bands: list[list[int]] | None = None) -> Self:
        stored = Stored(design=_design_label(dict(self)), codes=codes, half_bands=half_bands)
        return self.model_copy(update={"stored": stored})

    @field_validator("stored")
    @classmethod
    def _drop_if_stale(cls, stored: Stored | None, info: ValidationInfo) -> Stored | None:
        """A change to any key of the design asks for a new one."""
        others_are_valid = len(info.data) == len(cls.model_fields) - 1
        is_current = stored and others_are_valid and stored.design == _design_label(info.data)
        designs = info.data.get("kernel") in DESIGNED or bool(stored and stored.half_bands)
        return stored if is_current and designs else None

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
        if self.stopband_weight and not (self.stopband or self.half_bands_after):
            raise InputError("stopband_weight needs stopband or half_bands_after")
        if self.branch_taps is not None:
            self._check_branches(self.branch_taps)
        if self.half_bands:
            self._check_half_bands()
        if self.stored:
            self._check_stored(self.stored)
        return self

    def _check_stored(self, stored: Stored) -> None:
        (taps, order), cure = self.shape, "delete [filter.stored] to design again"
        rows = order + 1 if self.kernel in DESIGNED else 0
        if list(map(len, stored.codes)) != [(taps + 1) // 2] * rows:
            raise InputError(f"stored.codes needs {rows} rows of {(taps + 1) // 2}; {cure}")
        lengths = [(taps + 1) // 4 for taps in self.half_bands]
        if list(map(len, stored.half_bands or ())) != lengths:
            raise InputError(f"stored.half_bands needs rows of the lengths {lengths}; {cure}")

    def _check_branches(self, lengths: tuple[int, ...]) -> None:
        taps, order = self.shape
        if len(lengths) != order + 1 or max(lengths) != taps:
            raise InputError(
                f"branch_taps needs a length for each of the {order + 1} powers of order {order}, "
                f"and the longest must equal taps, {taps}"
            )
        if any(length < 2 - taps % 2 or (taps - length) % 2 for length in lengths):
            kind = "odd" if taps % 2 else "even and at least 2"
            raise InputError(f"branches share one centre, so all of branch_taps must be {kind}")
        if self.exact_samples and not can_pass_samples(lengths):
            raise InputError(
                "with exact_samples, the first two of branch_taps must be the longest of the even "
                "powers and of the odd ones"
            )

    def _check_half_bands(self) -> None:
        key = "half_bands_before" if self.half_bands_before else "half_bands_after"
        if self.half_bands_before and self.half_bands_after:
            raise InputError("set half_bands_before or half_bands_after, not both")
        if (self.structure == "transposed") != bool(self.half_bands_after):
            raise InputError(
                'half_bands_after goes with structure = "transposed", and half_bands_before with '
                "the other structures"
            )
        for other in "fixed_mu", "exact_samples", "stopband":
            if not self.is_default(other):
                raise InputError(f"{other} cannot be combined with {key}")

    def refuse_unread_bandwidth(self) -> None:
        """For a core that has no use of its own for the bandwidth."""
        if not self.is_default("bandwidth") and not self.half_bands:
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
