"""From measured inputs and outputs to a coefficient matrix, and to the name of a kernel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from itertools import product
from math import factorial, hypot, log2
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ....models.analysis.response import Reals, tap_weights
from ....models.config.filter import MAX_ORDER, Filter
from ....models.fixed import polynomial as poly
from ....models.kernels import Kernel, kernel_for, parabolic
from ..dut.description import Direction

HIDDEN_TAPS = 4  # to each side, whose weights may be too small to move the output
_HALF = Fraction(1, 2)
_TITLES = {"lagrange": "Lagrange", "hermite": "Hermite", "bspline": "B-spline"}


@dataclass(frozen=True)
class Readings:
    """Outputs, each with its μ from 0 to 1 and the samples around it, oldest first."""

    windows: Reals  # [n, width]
    mu: Reals
    outputs: Reals
    newest: int  # the lag of the last column
    taps: tuple[int, int]  # the lags of the newest and the oldest sample that move an output

    def under(self, newest: int, taps: int) -> Reals:
        end = self.windows.shape[1] - (newest - self.newest)
        return self.windows[:, end - taps : end]

    def rows(self, chosen: Any) -> "Readings":
        return replace(
            self, windows=self.windows[chosen], mu=self.mu[chosen], outputs=self.outputs[chosen]
        )

    @property
    def count(self) -> int:
        return self.taps[1] - self.taps[0] + 1


@dataclass(frozen=True)
class Fit:
    """The least-squares matrix, in powers of the port's μ and in output codes."""

    rows: Reals  # [order + 1, taps]
    noise: float  # the RMS of what is left

    @property
    def order(self) -> int:
        return len(self.rows) - 1

    def kernel(self, gain: float, direction: Direction) -> Kernel:
        """Return it as a configuration would give it."""
        rows = [[Fraction(float(c / gain)) for c in row] for row in self.rows]
        return Kernel.from_rows(rows, poly.MU if direction == "later" else poly.polynomial([1, -1]))


def _solve(columns: Reals, target: Reals) -> tuple[Reals, float]:
    """Fit with a free offset, which stands for the rounding's bias. Return the noise too."""
    columns, target = columns - columns.mean(axis=0), target - target.mean()
    factors = np.linalg.lstsq(columns, target)[0]
    spare = max(len(target) - columns.shape[1] - 1, 1)
    return factors, float(np.sqrt(np.sum((target - columns @ factors) ** 2) / spare))


def _terms(basis: Reals, windows: Reals) -> Reals:
    return (basis[:, :, None] * windows[:, None, :]).reshape(len(windows), -1)


def fit_matrix(
    readings: Readings, order: int | None = None, taps: tuple[int, int] | None = None
) -> Fit:
    """With no order, take the one past which a further power of μ explains only noise."""
    newest, count = taps or (readings.taps[0], readings.count)
    windows, size = readings.under(newest, count), len(readings.mu)
    highest = min(MAX_ORDER, len(np.unique(readings.mu)) - 1, max(size // (2 * count) - 1, 0))
    fits: list[tuple[float, Reals, float]] = []
    for power in range(highest + 1) if order is None else [order]:
        basis = chebyshev.chebvander(2 * readings.mu - 1, power).astype(float)
        factors, noise = _solve(_terms(basis, windows), readings.outputs)
        floor = 1e-3 + 1e-13 * np.abs(readings.outputs).max()
        score = 2 * size * np.log(max(noise, floor)) + len(factors) * np.log(size)
        fits.append((score, factors.reshape(power + 1, count), noise))
        if len(fits) > 2 and min(score, fits[-2][0]) > fits[-3][0]:
            break
    _, factors, noise = min(fits, key=lambda fit: fit[0])
    columns = [
        chebyshev.Chebyshev(c, [0, 1]).convert(kind=np.polynomial.Polynomial).coef
        for c in factors.T
    ]
    return Fit(np.array([np.pad(c, (0, len(factors) - len(c))) for c in columns]).T, noise)


@dataclass(frozen=True)
class Match:
    """A kernel as a module might hold it."""

    filter: Filter
    direction: Direction
    newest: int  # the lag of its newest tap
    gain: float = 1  # in codes
    shift: Fraction = Fraction(0)  # μ covers this interval, and not the window's middle one
    noise: float = 0

    @property
    def title(self) -> str:
        spec = self.filter
        if spec.kernel == "parabolic":
            return f"parabolic, β = {float(spec.beta):.8g}"
        off = f", {abs(float(self.shift)):g} off the window's centre" * bool(self.shift)
        return f"{_TITLES.get(spec.kernel, spec.kernel)} of order {spec.shape[1]}{off}"

    @cached_property
    def kernel(self) -> Kernel:
        """In powers of the port's μ."""
        return _turned(self.filter, self.shift, self.direction)

    @property
    def forward(self) -> Kernel:
        """In powers of a μ that runs as ours does."""
        return _turned(self.filter, self.shift, "later")

    def predict(self, readings: Readings) -> Reals:
        windows = readings.under(self.newest, self.kernel.taps)
        return np.asarray((tap_weights(self.kernel, readings.mu) * windows).sum(axis=1))


@cache
def _turned(spec: Filter, shift: Fraction, direction: Direction) -> Kernel:
    mu = poly.polynomial([shift, 1] if direction == "later" else [shift + 1, -1])
    return Kernel(tuple(poly.substitute(p, mu) for p in kernel_for(spec).polynomials))


def _named(readings: Readings, longer: bool) -> Iterator[tuple[Filter, Fraction]]:
    count = readings.count
    specs = [Filter(kernel="parabolic"), Filter(kernel="hermite")]
    # A B-spline of order 1 is the Lagrange kernel.
    specs += [Filter(order=n) for n in range(1, MAX_ORDER + 1)]
    specs += [Filter(kernel="bspline", order=n) for n in range(2, MAX_ORDER + 1)]
    most = count + (2 * HIDDEN_TAPS if longer else 1)
    near = [spec for spec in specs if count - 1 <= spec.shape[0] <= most]
    for spec in near or [Filter(order=MAX_ORDER if count > 2 else 1)]:
        yield spec, Fraction(0)
        if spec.kernel == "lagrange" and 2 < spec.shape[0] == count:
            reach = Fraction(count - 2, 2)
            yield from ((spec, step - reach) for step in range(count - 1) if step != reach)


def candidates(
    readings: Readings, stated: Filter | None, direction: Direction | None, longer: bool = False
) -> Iterator[Match]:
    """Yield each kernel that could have these taps, at each place that could hold it."""
    directions: list[Direction] = [direction] if direction else ["later", "earlier"]
    for spec, shift in [(stated, Fraction(0))] if stated else _named(readings, longer):
        taps = spec.shape[0]
        spare = taps - readings.count
        places = range(readings.taps[0] - max(spare, 0), readings.taps[0] + max(-spare, 0) + 1)
        if not stated and spare > 2:
            places = places[spare // 2 - 1 :][:4]
        for newest, way in product(places, directions):
            if 0 <= newest - readings.newest <= readings.windows.shape[1] - taps:
                yield Match(spec, way, newest, shift=shift)


def plain_gains(measured: float, order: int) -> list[float]:
    """Return the nearest gains that need no multiplier: powers of two, or a division left out."""
    scales = {1, factorial(min(order, 7)), 6 if order > 2 else 1} if measured > 0 else set()
    return sorted(
        {s * 2.0 ** round(log2(measured / s)) for s in scales} or [1],
        key=lambda g: abs(g - measured),
    )


def ranked(
    readings: Readings,
    matches: Iterator[Match],
    dc_gain: float,
    gain: float | None,
    is_stated: bool,
) -> list[Match]:
    """Give each its gain, and its β unless that is stated, and sort by what they leave over."""
    found = []
    for match in matches:
        weights = tap_weights(match.kernel, 0).sum()
        slope = _solve(match.predict(readings)[:, None], readings.outputs)[0][0]
        order = match.filter.shape[1]
        gains = {g for m in (slope, dc_gain / (weights or 1)) for g in plain_gains(m, order)[:2]}
        for each in [gain] if gain else sorted(gains):
            variants = [replace(match, gain=each)]
            if match.filter.kernel == "parabolic" and not is_stated:
                variants.append(_with_beta(variants[0], readings))
            for handicap, variant in enumerate(variants):
                noise = float(np.std(readings.outputs - each * variant.predict(readings)))
                # A free β must earn its place, and so must each further tap.
                score = (noise + 1e-6) * (
                    1 + (6 * handicap + 0.1 * variant.kernel.taps) / len(readings.mu)
                )
                found.append((score, replace(variant, noise=noise)))
    return [match for _, match in sorted(found, key=lambda pair: pair[0])]


def _with_beta(match: Match, readings: Readings) -> Match:
    """Take the plainest β that the readings allow."""
    windows = readings.under(match.newest, 4)
    mu = readings.mu if match.direction == "later" else 1 - readings.mu
    line, bent = (
        (tap_weights(parabolic(Fraction(b)), mu) * windows).sum(axis=1) * match.gain for b in (0, 1)
    )
    # Rounding toward zero errs with the output's sign, which would pass for some β.
    columns = np.stack([bent - line, np.sign(readings.outputs)], 1)
    (beta, _), noise = _solve(columns, readings.outputs - line)
    doubt = 6 * noise / max(float(np.linalg.norm(bent - line)), 1e-9) + 1e-12
    steps = sorted({3, 6, 10, 12, 100, 1000, *(1 << n for n in range(42))})
    plain = next(b for n in steps if abs((b := Fraction(round(beta * n), n)) - beta) <= doubt)
    return (
        replace(match, filter=Filter(kernel="parabolic", beta=plain))
        if 0 < abs(plain) < 4
        else match
    )


def plainest(matches: list[Match], readings: Readings, fit: Fit) -> tuple[Match, str] | None:
    """Return the match that needs the fewest excuses: a free β can mimic a wrong coefficient."""
    accounts = []
    for match in matches:
        if (said := _explain(match, readings, fit)) == "":
            return match, said
        accounts += [(match, said)] if said else []
    return min(accounts, key=lambda pair: pair[1].count(", and"), default=None)


def _explain(match: Match, readings: Readings, fit: Fit) -> str | None:
    """Say how the module differs from the kernel, or return None if it is another kernel.

    It is the same one if the difference is slight, or lies in a few coefficients or one branch.
    """

    def is_noise(noise: float) -> bool:
        # The fit absorbs some of the half LSB by which rounding toward zero follows the signal.
        return noise <= hypot(1.2 * fit.noise, 0.5) + 1e-12 * float(np.abs(readings.outputs).max())

    for bits in range(2, 16) if match.noise > 1 else ():
        coarse = replace(readings, mu=np.floor(readings.mu * 2**bits) / 2**bits)
        if (
            np.std(readings.outputs - match.gain * match.predict(coarse))
            < min(match.noise, fit.noise) / 2
        ):
            return f"it uses only the top {bits} bits of μ"
    if is_noise(match.noise):
        return ""
    kernel, windows = match.kernel, readings.under(match.newest, match.kernel.taps)
    exact = np.array(kernel.rows(), object)
    terms = _terms(np.vander(readings.mu, len(exact), increasing=True), windows) * match.gain
    wanted = exact.ravel().astype(float)
    left = readings.outputs - terms @ wanted

    def entries(chosen: list[int]) -> str | None:
        changes, noise = _solve(terms[:, chosen], left)
        said = [
            f"the coefficient of μ^{n // kernel.taps} on {_tap(kernel.taps - 1 - n % kernel.taps)} "
            f"is {wanted[n] + change:.5f} in place of {exact.ravel()[n]}".replace("-", "−")
            for n, change in zip(chosen, changes, strict=True)
        ]
        return ", and ".join(said[:4]) + ", and more" * (len(said) > 4) if is_noise(noise) else None

    chosen: list[int] = []
    for _ in range(2 if kernel.taps > 2 else 1):
        others = (n for n in range(len(wanted)) if n not in chosen)
        chosen.append(min(others, key=lambda n: _solve(terms[:, [*chosen, n]], left)[1]))
        if said := entries(chosen):
            return said
    (change,), noise = _solve((terms @ wanted)[:, None], left)
    if is_noise(noise):
        return f"the gain is {1 + change:.5f} times what it should be; if that is meant, set gain"
    branches = (terms * wanted).reshape(len(terms), len(exact), -1).sum(axis=2)
    changes, noise = _solve(branches, left)
    if is_noise(noise) and kernel.order > 1:
        off = np.flatnonzero(np.abs(changes) > np.abs(changes).max() / 4)
        return ", and ".join(
            f"the branch of μ^{n} is {1 + changes[n]:.5f} times what it should be" for n in off
        )
    inexact = [n for n, c in enumerate(exact.ravel()) if c.denominator & c.denominator - 1]
    if 0 < len(inexact) <= len(wanted) / 2 and (said := entries(inexact)):
        return said
    is_slight = match.noise < 1e-3 * np.std(readings.outputs)
    return "its coefficients are slightly off" if is_slight else None


def _tap(age: int) -> str:
    return f"x[n−{age}]" if age else "x[n], the newest sample,"
