"""The power of a datapath's error, from a signal's mean and covariance and no simulation of it.

Nothing here is proven. It guides a search, whose results are then measured.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..fixed.netlist import Netlist, Operand, Word
from ..structures.graph import Node
from .ranges import Analysis, Response

Reals = NDArray[np.float64]

_QUANTILES = 32


@dataclass(frozen=True)
class Statistics:
    """Of a window of input values, newest first."""

    mean: float
    covariance: Reals

    def variance(self, weights: Reals) -> Reals:
        """Return the variance of each weighted sum in weights[n, taps]."""
        return np.asarray(np.einsum("ni,ij,nj->n", weights, self.covariance, weights).clip(0))

    def power(self, weights: Reals) -> Reals:
        return np.asarray(self.variance(weights) + (self.mean * weights.sum(axis=1)) ** 2)


def noise_gains(analysis: Analysis, signal: Statistics) -> dict[Node, float]:
    """Return the mean square at the output for a unit error at each node, over uniform μ.

    An error in a constant or in μ scales with the signal that it multiplies.
    """
    mus, taps = (np.arange(32) + 0.5) / 32, len(signal.covariance)

    def at_mus(response: Response) -> Reals:
        weights = np.zeros((len(mus), taps))
        for delay, p in response.items():
            if p:
                weights[:, delay] = np.polynomial.polynomial.polyval(mus, [float(c) for c in p])
        return weights

    def value(node: Node) -> Reals:
        return at_mus(analysis.responses[node])[:, :1]

    gains = {}
    slopes: dict[Node, Reals] = defaultdict(lambda: np.zeros((len(mus), taps)))  # of each weight
    for node in reversed(analysis.graph.nodes):
        if node.is_signal:
            onward = at_mus(analysis.gains[node])
            gains[node] = float((onward**2).sum(axis=1).mean())
            if node.op == "product":
                pairs = zip(onward, at_mus(analysis.responses[node.inputs[0]]), strict=True)
                slopes[node.inputs[1]] += [np.convolve(a, b)[:taps] for a, b in pairs]
            continue
        gains[node] = float(signal.power(slopes[node]).mean())
        factors = [*map(value, node.inputs[::-1])] if node.op == "product" else node.weights
        for source, factor in zip(node.inputs, factors, strict=True):
            slopes[source] += slopes[node] * np.asarray(factor, np.float64)
    return gains


def _code(word: Word, codes: list[Any], only: int | None = None) -> Reals:
    """Apply an operator in floating point. `only` picks one addend of a sum."""

    def wired(operand: Operand, code: Reals) -> Reals:
        return np.asarray(np.floor(np.ldexp(code, operand.shift)) * (-1) ** operand.negative)

    if word.op == "sum":
        if only is not None:
            return wired(word.operands[only], codes[only])
        return np.asarray(sum(map(wired, word.operands, codes), word.constant * 1.0))
    first = word.operands[0]
    if word.op == "multiply":
        return wired(first, codes[0]) * wired(word.operands[1], codes[1])
    if word.op == "row":
        digit, up = codes[1] + word.constant, max(first.shift, 0)
        product = np.ldexp(codes[0], up) * digit - (digit < 0)
        row = np.floor(np.ldexp(product, first.shift - up))
        return np.asarray(row - row % 2 + (digit != 0) if word.sticky else row)
    if word.op == "round":
        exact = np.ldexp(codes[0], first.shift)
        away = np.trunc(exact + np.copysign(0.5, exact))
        return np.asarray(
            {"toward_zero": np.trunc(exact), "half_away": away}.get(word.rounding, np.rint(exact))
        )
    if word.op == "wrap" and word.name != "y":
        return wired(first, codes[0]) % 2.0**word.format.word
    return wired(first, codes[0])  # overflow is not modelled


@dataclass(frozen=True)
class _Spread:
    """A word's distribution at each μ, in codes."""

    mean: Reals
    weights: Reals  # on each tap's departure from its mean
    noise: Reals  # the variance that those leave out


def output_noise(netlist: Netlist, signal: Statistics, mu: Reals, exact: Reals) -> float:
    """Return the mean square error against `exact[n, taps]`, the true weights for codes `mu[n]`.

    Words on μ alone are computed. Every other is taken as Gaussian, and each use of it as a line
    plus a residue, which holds also where a word is smaller than the bits that it loses. The
    residues of one word's uses add up as they are, and those of different words as independent.
    """
    netlist, (count, taps) = netlist.unrolled, exact.shape
    random = np.random.default_rng(0)
    quantiles = np.array([NormalDist().inv_cdf((q + 0.5) / _QUANTILES) for q in range(_QUANTILES)])
    quantiles /= quantiles.std()
    codes: dict[Word, Reals] = {}  # [n, quantile]
    spreads: dict[Word, _Spread] = {}
    uses: dict[Word, list[tuple[Word, Reals, Reals]]] = defaultdict(list)

    for word in netlist.words:
        sources = [codes[operand.word] for operand in word.operands]
        if word not in netlist.signals:
            own = mu[:, None] if word.op == "mu" else _code(word, sources)
            codes[word] = np.broadcast_to(own, (count, 1))
            continue
        mean, weights, noise = np.zeros(count), np.zeros((count, taps)), np.zeros(count)
        if word.op == "sample":
            weights[:, word.constant] = math.ldexp(1, word.format.fraction)
            mean += math.ldexp(signal.mean, word.format.fraction)
        mean += word.constant * (word.op == "sum")
        for index, (source, *_) in enumerate(word.operands):
            if source not in spreads:
                mean += _code(word, sources, index)[:, 0] if word.op == "sum" else 0
                continue
            given, result = spreads[source], _code(word, sources, index)
            centre, level = codes[source].mean(axis=1), result.mean(axis=1)
            x, y = codes[source] - centre[:, None], result - level[:, None]
            slope = (x * y).sum(axis=1) / np.maximum((x * x).sum(axis=1), 1e-9)
            residue = y - slope[:, None] * x
            uses[source].append((word, slope, residue.astype(np.float32)))
            mean += level + slope * (given.mean - centre)
            weights += slope[:, None] * given.weights
            noise += slope**2 * given.noise + (residue**2).mean(axis=1)
        spreads[word] = _Spread(mean, weights, noise)
        deviation = np.sqrt(signal.variance(weights) + noise)[:, None]
        # Without the jitter, every word's low bits would follow the same pattern.
        points = quantiles + random.uniform(-0.04, 0.04, (count, _QUANTILES))
        codes[word] = np.rint(mean[:, None] + deviation * points).clip(word.low, word.high)

    lsb, output = float(netlist.output.format.lsb), spreads[netlist.output]
    power = signal.variance(output.weights * lsb - exact)
    power += (output.mean * lsb - signal.mean * exact.sum(axis=1)) ** 2
    gains = {netlist.output: np.full(count, lsb)}
    for word in reversed(netlist.words):
        if word in uses:
            gains[word] = np.sum([gains[user] * slope for user, slope, _ in uses[word]], axis=0)
            residues = [gains[user][:, None] * residue for user, _, residue in uses[word]]
            power += (np.sum(residues, axis=0) ** 2).mean(axis=1)
    return float(power.mean())
