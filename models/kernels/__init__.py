"""Kernels: coefficient matrices in exact fractions. They know no hardware."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import zip_longest
from math import comb, factorial
from typing import ClassVar, Self

from ..config.filter import DESIGNED, GRID_BITS, Filter
from ..errors import InputError
from ..fixed import polynomial as poly
from ..fixed.polynomial import Polynomial

Row = tuple[Fraction, ...]

# What a custom matrix holds the powers of: μ, 1 − μ or 2μ − 1.
LAYOUT_VARIABLES = {
    "native": poly.MU,
    "matlab": poly.polynomial([1, -1]),
    "centred": poly.polynomial([-1, 2]),
}


@dataclass(frozen=True)
class Kernel:
    """y[k] = x(k − taps/2 + μ), as one polynomial in μ for each tap, oldest sample first."""

    polynomials: tuple[Polynomial, ...]
    factor: ClassVar[int] = 1

    @classmethod
    def from_rows(
        cls, rows: Iterable[Sequence[Fraction | int]], variable: Polynomial = poly.MU
    ) -> Self:
        """Read the native layout: a row for each rising power, oldest sample first."""
        columns = (poly.polynomial(column) for column in zip(*rows, strict=True))
        return cls(tuple(poly.substitute(column, variable) for column in columns))

    @property
    def taps(self) -> int:
        return len(self.polynomials)

    @property
    def order(self) -> int:
        return max(map(len, self.polynomials)) - 1

    @property
    def delay(self) -> Fraction:
        return Fraction(self.taps, 2)

    @property
    def fast(self) -> Self:
        """As for a `Cascade`, whose Farrow stage runs `factor` times faster."""
        return self

    def rows(self, mu: Polynomial = poly.MU) -> list[Row]:
        """Return the native layout, in powers of the variable that `mu` is written in."""
        columns = [poly.substitute(p, mu) for p in self.polynomials]
        return list(zip_longest(*columns, fillvalue=Fraction(0)))

    def weights(self, mu: Fraction) -> list[Fraction]:
        return [poly.evaluate(p, mu) for p in self.polynomials]


def tap_positions(taps: int) -> list[Fraction]:
    """Return the μ at which the output would fall on each tap, oldest first."""
    return [i + 1 - Fraction(taps, 2) for i in range(taps)]


def lagrange(order: int) -> Kernel:
    positions = tap_positions(order + 1)
    polynomials = []
    for own in positions:
        basis = poly.ONE
        for other in positions:
            if other != own:
                basis = poly.multiply(basis, (other / (other - own), 1 / (own - other)))
        polynomials.append(basis)
    return Kernel(tuple(polynomials))


def parabolic(beta: Fraction) -> Kernel:
    """Linear interpolation, bent by β μ (μ − 1) times the sum of two second differences."""
    return Kernel.from_rows(
        [[0, 1, 0, 0], [-beta, beta - 1, beta + 1, -beta], [beta, -beta, -beta, beta]]
    )


def hermite() -> Kernel:
    """Catmull-Rom: the cubic through two samples, with central differences as its slopes."""
    doubled = [[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]
    return Kernel.from_rows([Fraction(c, 2) for c in row] for row in doubled)


def bspline(order: int) -> Kernel:
    """A box convolved with itself `order` times. It smooths, and so misses the samples."""
    polynomials = []
    power = poly.polynomial([0] * order + [1])
    for age in reversed(range(order + 1)):
        piece: Polynomial = ()
        for knot in range(age + 1):
            scale = Fraction((-1) ** knot * comb(order + 1, knot), factorial(order))
            ramp = poly.substitute(power, poly.polynomial([age - knot, 1]))
            piece = poly.add(piece, poly.multiply(ramp, (scale,)))
        polynomials.append(piece)
    return Kernel(tuple(polynomials))


def _mirrored(codes: list[list[int]], taps: int) -> Kernel:
    rows = [
        half + [(-1) ** power * code for code in reversed(half[: taps // 2])]
        for power, half in enumerate(codes)
    ]
    on_grid = ([Fraction(code, 1 << GRID_BITS) for code in row] for row in rows)
    return Kernel.from_rows(on_grid, LAYOUT_VARIABLES["centred"])


@lru_cache(maxsize=256)
def _fitted(keys: Filter) -> list[list[int]]:
    from .fitting import fit

    return fit(keys)


def fitted_stages(spec: Filter) -> tuple[list[Filter], list[list[list[int]]]]:
    """Return the stages of `Filter.stages`, and for each the codes that err least."""
    unread = {"structure": "auto", "fixed_mu": None, "allowed_error_db": None}
    stages = [stage.model_copy(update=unread) for stage in spec.stages()]
    return stages, [_fitted(stage) if stage.kernel in DESIGNED else [] for stage in stages]


def with_stored_design(spec: Filter) -> Filter:
    """Return the section with its kernel and its half-bands designed, if that is still to do."""
    if spec.stored or not (spec.kernel in DESIGNED or spec.half_bands):
        return spec
    stages, codes = fitted_stages(spec)
    if spec.allowed_error_db:
        from .digits import with_few_digits

        codes = with_few_digits(spec, stages, codes)
    return spec.storing(codes[0], [row for [row] in codes[1:]] or None)


def half_band_kernels(spec: Filter) -> tuple[Kernel, ...]:
    """Return for each half-band filter the fixed kernel that makes its half samples."""
    stored = with_stored_design(spec).stored
    rows = stored.half_bands if stored else None
    return tuple(_mirrored([row], 2 * len(row)) for row in rows or ())


def variable_kernel(spec: Filter) -> Kernel:
    """Return the Farrow stage's kernel for every μ, whether or not the core fixes one."""
    if spec.kernel in DESIGNED and (stored := with_stored_design(spec).stored):
        return _mirrored(stored.codes, spec.shape[0])
    if spec.coefficients:
        return Kernel.from_rows(spec.power_rows, LAYOUT_VARIABLES[spec.layout])
    if spec.kernel == "parabolic":
        return parabolic(spec.beta)
    if spec.kernel == "hermite":
        return hermite()
    return {"lagrange": lagrange, "bspline": bspline}[spec.kernel](spec.order)


def kernel_for(spec: Filter) -> Kernel:
    """Return what the core computes. At a fixed μ, that is a kernel of order 0."""
    kernel = variable_kernel(spec)
    if spec.fixed_mu is not None:
        kernel = Kernel.from_rows([kernel.weights(spec.fixed_mu)])
    if not any(kernel.polynomials):
        raise InputError("filter: every weight of this kernel is 0, so the output would be too")
    return kernel
