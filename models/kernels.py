"""Kernels: coefficient matrices in exact fractions. They know no hardware."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest
from typing import Self

from . import polynomial as poly
from .config import Filter
from .polynomial import Polynomial

Row = tuple[Fraction, ...]


@dataclass(frozen=True)
class Kernel:
    """y[k] = x(k − taps/2 + μ), as one polynomial in μ for each tap, oldest sample first."""

    polynomials: tuple[Polynomial, ...]

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[Fraction | int]]) -> Self:
        """Read the native layout: a row for each rising power of μ, oldest sample first."""
        return cls(tuple(poly.polynomial(column) for column in zip(*rows, strict=True)))

    @property
    def taps(self) -> int:
        return len(self.polynomials)

    @property
    def order(self) -> int:
        return max(map(len, self.polynomials)) - 1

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


def kernel_for(spec: Filter) -> Kernel:
    return lagrange(spec.order) if spec.kernel == "lagrange" else parabolic(spec.beta)
