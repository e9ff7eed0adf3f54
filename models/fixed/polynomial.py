"""Exact polynomials in μ, and rigorous bounds on them over 0 <= μ <= 1."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache, lru_cache
from itertools import zip_longest
from math import comb, lcm

import numpy as np
from numpy.typing import NDArray

# Coefficients of rising powers, with no trailing zero.
Polynomial = tuple[Fraction, ...]

ONE: Polynomial = (Fraction(1),)
MU: Polynomial = (Fraction(0), Fraction(1))

_PIECES = 16


def polynomial(coefficients: Iterable[Fraction | int]) -> Polynomial:
    result = [Fraction(c) for c in coefficients]
    while result and not result[-1]:
        result.pop()
    return tuple(result)


def add(p: Polynomial, q: Polynomial) -> Polynomial:
    return polynomial(a + b for a, b in zip_longest(p, q, fillvalue=0)) if p and q else p or q


def multiply(p: Polynomial, q: Polynomial) -> Polynomial:
    result = [Fraction(0)] * (len(p) + len(q))
    for i, a in enumerate(p):
        for j, b in enumerate(q):
            if a and b:
                result[i + j] += a * b
    return polynomial(result)


def substitute(p: Polynomial, inner: Polynomial) -> Polynomial:
    """Return p(inner(μ))."""
    result: Polynomial = ()
    for coefficient in reversed(p):
        result = add(multiply(result, inner), polynomial([coefficient]))
    return result


def evaluate(p: Polynomial, mu: Fraction) -> Fraction:
    result = Fraction(0)
    for coefficient in reversed(p):
        result = result * mu + coefficient
    return result


@cache
def _to_bernstein(degree: int) -> tuple[NDArray[np.object_], int]:
    """Return an integer matrix and its divisor, from coefficients to control points."""
    binomials = lcm(*(comb(degree, k) for k in range(degree + 1)))
    matrix = [
        [
            _PIECES ** (degree - power)
            * sum(
                comb(power, k) * piece ** (power - k) * comb(j, k) * binomials // comb(degree, k)
                for k in range(min(j, power) + 1)
            )
            for power in range(degree + 1)
        ]
        for piece in range(_PIECES)
        for j in range(degree + 1)
    ]
    return np.array(matrix, dtype=object), binomials * _PIECES**degree


@lru_cache(maxsize=4096)
def control_points(p: Polynomial, degree: int) -> NDArray[np.float64]:
    """Return the Bernstein coefficients of `p` on equal pieces of [0, 1].

    At any μ, all polynomials taken at one `degree` are the same convex mix of their control points.
    So a convex function of them, such as a sum of absolute values, peaks at a control point.
    The points are exact until the last division.
    """
    matrix, divisor = _to_bernstein(degree)
    denominator = lcm(*(c.denominator for c in p))
    numerators = np.array([int(c * denominator) for c in p], dtype=object)
    points = matrix[:, : len(p)].dot(numerators) / (divisor * denominator)
    return np.asarray(points, dtype=np.float64)
