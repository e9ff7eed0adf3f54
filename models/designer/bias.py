"""The mean error of a datapath on white noise, which a receiver sees as a spur at DC.

It is measured, bit true, as it hangs on patterns in the low bits that no formula follows.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from ..analysis.windows import on_windows
from ..cores.decimator.state import decimating
from ..cores.exact import exact_output
from ..design import Design
from ..fixed import polynomial as poly
from ..fixed.codes import Codes
from ..fixed.formats import Format
from ..fixed.netlist import Netlist
from ..kernels import Kernel
from ..kernels.cascade import Cascade

DOUBT_LSB = 0.005  # about three standard deviations of the last round
# The values of μ that go on into each round, and the windows that each of them then gets.
Rounds = tuple[tuple[int, int], ...]
THOROUGH: Rounds = (112, 384), (16, 4096), (3, 32768)
QUICK: Rounds = (48, 128), (6, 2048)
_ROUND_MUS = 32
_MOST_DECIMATED = 1 << 21  # input samples


def _uniform(form: Format, shape: tuple[int, ...], seed: int) -> Codes:
    """NumPy promises the same raw bits in every release, and no more than that."""
    bits = np.random.PCG64(seed).random_raw(math.prod(shape)) >> np.uint64(64 - form.word)
    return bits.astype(np.int64).reshape(shape) + form.min_code


def _noise(form: Format, *shape: int, seed: int) -> Codes:
    """Half of the last axis mirrors the other half, so that most of the scatter cancels."""
    half = _uniform(form, (*shape[:-1], shape[-1] // 2), seed)
    return np.concatenate([half, form.min_code + form.max_code - half], axis=-1)


def _without_overflow(design: Design) -> Design:
    netlist = design.last_stage.netlist
    output = netlist.output
    low, high = output.operands[0].span
    form = Format.holding(low, high, output.format.fraction)
    wide = replace(output, format=form, low=low, high=high)
    return design.ending_in(Netlist((*netlist.words[:-1], wide)))


def _mus(form: Format) -> list[int]:
    """Round values make products exact, and their neighbours fill or empty every row."""
    last = form.max_code
    grid = [step * (last + 1) // _ROUND_MUS for step in range(_ROUND_MUS)]
    near = [1, last, last // 2, last // 2 + 2, last // 3, last - last // 3]
    drawn = _uniform(form, (THOROUGH[0][0],), seed=0).tolist()
    return [mu for mu in dict.fromkeys([*grid, *near, *drawn]) if mu <= last]


@lru_cache(maxsize=16)
def _dc_gains(kernel: Kernel | Cascade) -> list[poly.Polynomial]:
    """Return the sum of the weights, for each value of the top bits of μ."""
    own, factor = kernel.fast.polynomials[::-1], kernel.factor
    return [reduce(poly.add, own[(top + 1) % factor :: factor], ()) for top in range(factor)]


def _dc_gain(kernel: Kernel | Cascade, mu: Fraction) -> Fraction:
    top, rest = divmod(mu * kernel.factor, 1)
    return poly.evaluate(_dc_gains(kernel)[top], rest)


def _at_worst_mu(design: Design, rounds: Rounds) -> Fraction:
    netlist, kernel, formats = design.netlist, design.whole, design.config.formats
    datapath = on_windows(_without_overflow(design))
    # Mirrored noise has exactly this mean, in LSB of the output.
    level = (formats.input.min_code + formats.input.max_code) * formats.input.lsb / 2
    level /= formats.output.lsb
    mus = _mus(formats.mu) if any(word.op == "mu" for word in netlist.words) else [0]
    exact = {mu: level * _dc_gain(kernel, mu * formats.mu.lsb) for mu in mus[: rounds[0][0]]}
    for seed, (kept, count) in enumerate(rounds, 1):
        mus = mus[:kept]
        taps = _noise(formats.input, kernel.taps, len(mus), count, seed=seed)
        outputs, _ = datapath(list(taps.reshape(kernel.taps, -1)), np.repeat(mus, count))
        totals = outputs.reshape(len(mus), count).sum(axis=1).tolist()
        biases = {m: abs(Fraction(t, count) - exact[m]) for m, t in zip(mus, totals, strict=True)}
        mus.sort(key=biases.__getitem__, reverse=True)
    return biases[mus[0]]


def _decimated(design: Design, rounds: Rounds) -> Fraction:
    """Here μ cannot be held. The kernel is linear, so one exact run serves the sum of all lanes."""
    config, taps = design.config, design.whole.taps
    length = math.ceil((taps + 32) * config.resampler.step)
    lanes = min(rounds[-1][1] // 32, _MOST_DECIMATED // length)
    codes = _noise(config.formats.input, length, lanes, seed=1)
    outputs = decimating(_without_overflow(design), codes.shape[1]).step(codes, None).codes[taps:]
    exact = exact_output(design, codes.sum(axis=1, keepdims=True), None)[taps:]
    return abs(Fraction(int(outputs.sum()) - exact.sum())) / outputs.size


@lru_cache(maxsize=64)
def bias_lsb(design: Design, rounds: Rounds = THOROUGH) -> float:
    """Return the size of the mean error at the worst fixed μ, overflow aside."""
    measure = _decimated if design.netlist.integrators else _at_worst_mu
    return round(float(measure(design, rounds)), 3)
