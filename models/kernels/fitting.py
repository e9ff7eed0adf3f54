"""Designing kernels in floating point: minimax, least squares and the windowed sinc.

All are symmetric polynomials in t = 2μ − 1. Even powers of t have mirrored taps, and give the real
part of the response about the kernel's centre. Odd powers have opposite taps, and give the
imaginary part. So each fit is two real problems, on half of the taps and on 0 <= t <= 1. With a
stop band it is one, on the spectrum of the continuous impulse response.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..config.filter import GRID_BITS, Filter

Floats = NDArray[np.floating[Any]]

# Minimax stops once it is provably this near the optimum on its grid, or has done its work.
_CLOSE_ENOUGH = 10 ** (0.03 / 20)
_MOST_STEPS = 1000
_MOST_MULTIPLIES = 4e10
# The error that rounding to the grid leaves anyway.
_FLOOR = 2.0**-GRID_BITS * 4
_FEW_PHASES = 6
_PARITIES = slice(0, None, 2), slice(1, None, 2)
_COSINE_WINDOWS = {
    "rectangular": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
}


def _hold(half: NDArray[Any], spec: Filter, one: int) -> NDArray[Any]:
    """Overwrite the coefficients that symmetry and the exact options decide from the others.

    `half` has a row for each power, and the older taps, the innermost last. `one` is unit gain.
    Whole numbers stay whole, so the constraints hold exactly on the grid.
    """
    half, has_centre = half.copy(), spec.shape[0] % 2
    for row, length in zip(half, spec.branch_taps or (), strict=False):
        row[: (spec.shape[0] - length) // 2] = 0
    if has_centre:
        half[1::2, -1] = 0
    if spec.exact_dc:
        half[::2, -1] = -half[::2, :-1].sum(axis=1) * (2 if has_centre else 1)
        half[0, -1] += one if has_centre else one // 2
    if spec.exact_samples and has_centre:
        half[0] = 0
        half[0, -1] = one
    elif spec.exact_samples:
        for parity, sign in (0, 1), (1, -1):
            half[parity] = -half[parity + 2 :: 2].sum(axis=0)
            half[parity, -1] += sign * (one // 2)
    return half


class Part:
    """Some of the powers: fit `matrix @ coefficients` to `target` under the constraints."""

    def __init__(self, spec: Filter, powers: slice, matrix: Floats, target: Floats) -> None:
        shape = spec.order + 1, (spec.shape[0] + 1) // 2
        units = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
        moves = np.array([_hold(unit, spec, 0)[powers].ravel() for unit in units]).T
        self.free = np.flatnonzero(moves.any(axis=0))  # places among all the coefficients
        self.powers, self._moves = powers, moves[:, self.free]
        self.coefficients = _hold(np.zeros(shape), spec, 2)[powers].ravel() / 2
        self._held, self.columns = self.coefficients, matrix @ self._moves
        self.matrix, self.target = matrix, target
        self._error: Floats = matrix @ self.coefficients - target

    def fit(self, weights: Floats, penalty: float) -> Floats:
        """Minimise the weighted squared error plus the squared penalty on the coefficients."""
        root = np.sqrt(weights)
        basis, self._triangle = np.linalg.qr(
            np.vstack([root[:, None] * self.columns, penalty * self._moves])
        )
        self._basis, penalised = basis[: len(root)] / root[:, None], basis[len(root) :]
        self.move(basis.T @ np.concatenate([root * self._error, penalty * self.coefficients]))
        self._error = self.matrix @ self.coefficients - self.target
        self._stiffness = penalised.T @ penalised
        self._pull = penalised.T @ (penalty * self.coefficients)
        return np.asarray(self._error)

    def reweigh(self, weights: Floats, active: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return the step from `fit` that other weights ask for, and the error after it.

        The basis of that fit is orthonormal, which keeps these normal equations accurate.
        """
        root = np.sqrt(weights[active])
        rows = self._basis[active] * root[:, None]
        step = np.linalg.solve(
            rows.T @ rows + self._stiffness + 1e-12 * np.eye(len(self._pull)),
            rows.T @ (root * self._error[active]) + self._pull,
        )
        return step, self._error - self._basis @ step

    def costs_of_zero(self) -> Floats:
        """Estimate what the last `fit`'s squared error would gain if each free one were 0."""
        spread = (np.linalg.inv(self._triangle) ** 2).sum(axis=1)
        return np.asarray(
            np.linalg.lstsq(self._moves, self.coefficients - self._held)[0] ** 2 / spread
        )

    def move(self, step: Floats) -> None:
        self.coefficients = self.coefficients - self._moves @ np.linalg.solve(self._triangle, step)


Problem = tuple[list[Part], Floats]  # and the share of the band that each row stands for


def _grid(steps: int) -> tuple[Floats, Floats]:
    """Return points of [0, 1] that crowd towards 1, as the ripples do, and the share of each."""
    angles = np.linspace(0, np.pi / 2, steps + 1)
    edges = np.sin(np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi / 2]]))
    return np.sin(angles), np.diff(edges)


def _half_taps(taps: int) -> tuple[Floats, Floats]:
    """Return where the older taps lie from the centre, and how many taps each stands for."""
    offsets = np.arange((taps + 1) // 2) - (taps - 1) / 2
    return offsets, np.where(offsets == 0, 1.0, 2.0)


def _powers(t: Floats, parity: int, order: int) -> Floats:
    return t[:, None] ** np.arange(parity, order + 1, 2)


def minimise_peak(
    parts: list[Part], weights: Floats, most: int = _MOST_STEPS
) -> tuple[float, Floats]:
    """Lawson's algorithm: weigh each point by its error, and fit again.

    Each fit's weighted error is a lower bound on the optimum, so the gap is known at every step.
    Return the least peak, and the last weights.
    """
    least, best = np.inf, []
    work = 0.0
    for _ in range(most):
        active = weights > 1e-4 / len(weights)
        steps, errors = zip(*(part.reweigh(weights, active) for part in parts), strict=True)
        error = np.hypot(*errors) if len(errors) > 1 else np.abs(errors[0])
        if error.max() < least:
            least, best = error.max(), list(steps)
        work += sum(len(step) * (active.sum() * len(step) + 8 * len(error)) for step in steps)
        if least <= _CLOSE_ENOUGH * np.sqrt(weights @ error**2) + _FLOOR or work > _MOST_MULTIPLIES:
            break
        weights = np.maximum(weights * (error / error.max()) ** 1.5, 1e-9 / len(weights))
        weights /= weights.sum()
    for part, step in zip(parts, best, strict=True):
        part.move(step)
    return float(least), weights


def _response_problem(spec: Filter, density: int) -> Problem:
    taps, order = spec.shape
    (t, t_shares), (band, band_shares) = _grid(density * order + 8), _grid(density * taps + 12)
    if not order:  # the half samples of a half-band filter
        t, t_shares = np.zeros(1), np.ones(1)
    omega, (offsets, counts) = np.pi * spec.bandwidth * band, _half_taps(taps)
    weights = np.kron(t_shares, band_shares)
    parts = [
        Part(
            spec,
            _PARITIES[parity],
            np.kron(_powers(t, parity, order), counts * wave(np.outer(omega, offsets))),
            wave(np.outer(t / 2, omega)).ravel(),
        )
        for parity, wave in enumerate((np.cos, np.sin)[: order + 1])
    ]
    return parts, weights


def _spectrum_rows(spec: Filter, omega: Floats, t: Floats, shares: Floats) -> Floats:
    """Return the rows that give the response's real part, averaged over `t` with these shares."""
    offsets, counts = _half_taps(spec.shape[0])
    columns = []
    for power in range(spec.order + 1):
        wave = np.sin if power % 2 else np.cos
        mean = wave(np.outer(omega, t / 2)) @ (t**power * shares)
        columns.append(mean[:, None] * counts * wave(np.outer(omega, offsets)))
    return np.hstack(columns)


def _jump_rows(spec: Filter, omega: Floats) -> Floats:
    """Return the rows that give the imaginary part at μ = 1, which is 0 where the pieces meet."""
    offsets, counts = _half_taps(spec.shape[0])
    even = np.sin(omega / 2)[:, None] * counts * np.cos(np.outer(omega, offsets))
    odd = -np.cos(omega / 2)[:, None] * counts * np.sin(np.outer(omega, offsets))
    return np.hstack([odd if power % 2 else even for power in range(spec.order + 1)])


def _spectrum_problem(spec: Filter, density: int) -> Problem:
    """Fit 1 in the band and 0 over all of the stop band, which `_response_problem` has gaps in.

    A step such as 3/2 gives μ only a few phases, and then distant ripples of the spectrum land on
    one another. So the stop band is held down for each such count of phases too.
    """
    assert spec.stopband
    taps, order = spec.shape
    reach = 4 * order + 8  # the pieces have no freedom left this far out
    nodes, shares = np.polynomial.legendre.leggauss(16 + order + reach)
    means = [(reach, (nodes + 1) / 2, shares / 2)]
    for phases in range(2, _FEW_PHASES + 1):
        t = np.linspace(-1, 1, phases + 1)
        means.append((phases, t, np.where(np.abs(t) == 1, 0.5, 1) / phases))

    band, band_shares = _grid(density * taps + 12)
    emphasis = spec.stopband_weight or 1
    rows = [_spectrum_rows(spec, np.pi * spec.bandwidth * band, *means[0][1:])]
    weights = [spec.bandwidth * band_shares]
    for end, t, shares in means:
        (stop, stop_shares), width = _grid((density * taps + 12) * end // 2), end - spec.stopband
        rows.append(emphasis * _spectrum_rows(spec, np.pi * (end - width * stop), t, shares))
        weights.append(stop_shares * width / end)
    rows.append(emphasis * _jump_rows(spec, np.pi * band))
    matrix, weight = np.vstack(rows), np.concatenate([*weights, band_shares])
    target = (np.arange(len(matrix)) < len(band)).astype(np.float64)
    return [Part(spec, slice(None), matrix, target)], weight / weight.sum()


def problem(spec: Filter, density: int = 5) -> Problem:
    """`density` is the number of grid points that each tap and each order adds."""
    return (_spectrum_problem if spec.stopband else _response_problem)(spec, density)


def least_squares(parts: list[Part], weights: Floats) -> None:
    # With taps to spare, a fit would buy a trifle in the band with a huge gain outside it. A
    # penalty on the coefficients, far below the error, keeps them small.
    rms = np.sqrt(sum(float(weights @ part.fit(weights, _FLOOR) ** 2) for part in parts))
    for part in parts:
        part.fit(weights, _FLOOR + rms / 50)


def _fit_optimal(spec: Filter) -> list[Part]:
    parts, weights = problem(spec)
    least_squares(parts, weights)
    if spec.kernel == "minimax":
        minimise_peak(parts, np.full(len(weights), 1 / len(weights)))
    return parts


def _windowed_sinc(spec: Filter, time: Floats) -> Floats:
    taps = spec.shape[0]
    place = 2 * time / taps
    if spec.window == "kaiser":
        # The window's main lobe just fills the gap between the band and its first image.
        shape = np.pi * np.sqrt(max((taps / 2 * (1 - spec.bandwidth)) ** 2 - 0.25, 0))
        window = np.i0(shape * np.sqrt(np.maximum(1 - place**2, 0))) / np.i0(shape)
    else:
        terms = enumerate(_COSINE_WINDOWS[spec.window])
        window = np.sum([a * np.cos(k * np.pi * place) for k, a in terms], axis=0)
    return np.asarray(np.sinc(time) * window)


def _fit_sinc(spec: Filter) -> list[Part]:
    taps, order = spec.shape
    # Equal weights at Chebyshev's points come near the least peak error.
    t = np.cos((np.arange(32) + 0.5) * np.pi / 64)
    offsets, counts = _half_taps(taps)
    later, earlier = (_windowed_sinc(spec, offsets + sign * t[:, None] / 2) for sign in (-1, 1))
    parts = []
    for parity, target in enumerate([(later + earlier) / 2, (later - earlier) / 2]):
        matrix = np.kron(_powers(t, parity, order), np.eye(len(offsets)))
        parts.append(Part(spec, _PARITIES[parity], matrix, target.ravel()))
        parts[-1].fit(np.tile(counts, len(t)), _FLOOR)
    return parts


def fit(spec: Filter) -> list[list[int]]:
    """Design the kernel, and return it as `Stored` holds it."""
    return on_grid(spec, joined(spec, (_fit_sinc if spec.kernel == "sinc" else _fit_optimal)(spec)))


def joined(spec: Filter, parts: list[Part]) -> Floats:
    """Return the parts' coefficients, with a row for each power."""
    half = np.zeros((spec.order + 1, (spec.shape[0] + 1) // 2))
    for part in parts:
        half[part.powers] = part.coefficients.reshape(half[part.powers].shape)
    return half


def on_grid(spec: Filter, half: Floats) -> list[list[int]]:
    codes = np.rint(np.ldexp(half, GRID_BITS)).astype(np.int64)
    return [[int(code) for code in row] for row in _hold(codes, spec, 1 << GRID_BITS)]
