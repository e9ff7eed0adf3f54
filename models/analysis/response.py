"""Frequency responses: of the exact kernel, and as measured on the bit-true datapath.

Frequencies are fractions of Nyquist. Each response is relative to the ideal delay, so perfect is 1.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..design import Design
from ..errors import InputError
from ..fixed.formats import Format
from ..kernels import Kernel
from ..kernels.cascade import Cascade
from .windows import on_windows

Reals = NDArray[np.float64]
Response = NDArray[np.complex128]

FLOOR_DB = -300.0  # stands for no error at all, which JSON could not hold
# Odd, so that no two phases give mirrored windows, whose rounding errors would be the same.
_PHASES = 31
_SAMPLES_AT_ONCE = 1 << 13
_EVERY_MU = np.linspace(0, 1, 129)


@dataclass(frozen=True)
class Tones:
    """What the datapath made of tones. The arrays are indexed [μ, frequency]."""

    response: Response
    noise: Reals  # the RMS of all that is neither the tone nor an offset, over the tone's RMS
    amplitude: float  # as a fraction of the input's full scale
    overflowed: bool  # the formats leave no level that fits both ports


def decibels(ratio: ArrayLike) -> Reals:
    return np.asarray(20 * np.log10(np.maximum(np.abs(ratio), 10 ** (FLOOR_DB / 20))))


def _reals(values: ArrayLike) -> Reals:
    return np.atleast_1d(np.asarray(values, np.float64))


@lru_cache(maxsize=64)
def _centred_rows(kernel: Kernel) -> Reals:
    """Powers of 2μ − 1 lose fewer digits in floating point than powers of μ."""
    return np.array(kernel.rows(mu=(Fraction(1, 2), Fraction(1, 2))), np.float64)


def _at(rows: Reals, mus: Reals) -> Reals:
    return np.asarray(np.vander(2 * mus - 1, len(rows), increasing=True) @ rows)


@lru_cache(maxsize=64)
def fast_rows(cascade: Cascade) -> Reals:
    """Return `cascade.fast`, in floating point and in powers of 2μ − 1."""
    pulse = cascade.pulse(np.float64)
    return np.array([np.convolve(row, pulse) for row in _centred_rows(cascade.farrow)])


def tap_weights(kernel: Kernel | Cascade, mus: ArrayLike) -> Reals:
    """Return the weights as [μ, tap], oldest tap first."""
    if isinstance(kernel, Kernel):
        return _at(_centred_rows(kernel), _reals(mus))
    times = _reals(mus) * kernel.factor
    pieces = np.clip(np.floor(times), 0, kernel.factor - 1).astype(np.int64)
    fast = np.pad(_at(fast_rows(kernel), times - pieces), ((0, 0), (0, 1)))
    return np.take_along_axis(fast, kernel.places[pieces], axis=1)


def tap_times(taps: int, delay: Fraction | None = None) -> Reals:
    """Return the μ at which the output would fall on each tap, oldest first."""
    return np.arange(1 - taps, 1, dtype=np.float64) + float(delay or taps / 2)


def kernel_response(kernel: Kernel | Cascade, frequencies: ArrayLike, mus: ArrayLike) -> Response:
    """Return the exact kernel's response as [μ, frequency]."""
    omega, mus = np.pi * _reals(frequencies), _reals(mus)
    taps = np.exp(1j * np.outer(tap_times(kernel.taps, kernel.delay), omega))
    return np.asarray(tap_weights(kernel, mus) @ taps * np.exp(-1j * np.outer(mus, omega)))


def port_mus(design: Design, mus: ArrayLike) -> Reals:
    """Return the nearest μ that the core can take, which may be its fixed one."""
    if (fixed := design.config.filter.fixed_mu) is not None:
        return np.full(len(_reals(mus)), float(fixed))
    codes = 1 << design.config.formats.mu.fraction
    return np.asarray(np.clip(np.rint(_reals(mus) * codes), 0, codes - 1) / codes)


def _limits(form: Format) -> tuple[float, float]:
    return float(form.min_code * form.lsb), float(form.max_code * form.lsb)


def tone_level(design: Design) -> tuple[float, float]:
    """Return the offset and amplitude of the largest tone that fits both ports, in input codes."""
    kernel, formats = design.whole, design.config.formats
    kernel = kernel.fast if design.netlist.integrators else kernel
    mus, lsb = np.linspace(0, 1, 17), float(formats.input.lsb)
    weights = tap_weights(kernel, mus)
    peak = 1.01 * np.abs(kernel_response(kernel, np.linspace(0, 1, 8 * kernel.taps), mus)).max()
    (low, high), (out_low, out_high) = _limits(formats.input), _limits(formats.output)
    rounding = np.abs(weights).sum(axis=1).max() * lsb / 2
    margin = design.error_bound_lsb * float(formats.output.lsb) + rounding
    margin = min(margin, (out_high - out_low) / 4)

    dc_gains = weights.sum(axis=1)
    offsets = np.linspace(low, high, 33)
    if dc_gain := dc_gains.mean():
        offsets = np.append(offsets, np.linspace(out_low, out_high, 33) / dc_gain)
    settled = np.outer(dc_gains, offsets)
    headroom = np.minimum(out_high - settled, settled - out_low).min(axis=0) - margin
    amplitudes = np.minimum(headroom / peak, np.minimum(high - offsets, offsets - low))
    best = amplitudes.argmax()
    # A tone that moved no input bit would measure nothing, so it overflows the output instead.
    amplitude = max(amplitudes[best], min(lsb, (high - low) / 2))
    return float(np.clip(offsets[best], low + amplitude, high - amplitude) / lsb), amplitude / lsb


def measure_tones(design: Design, frequencies: ArrayLike, mus: ArrayLike) -> Tones:
    """Pass a tone through the netlist at every phase of a turn, for each μ and frequency.

    Each μ is first moved to the nearest that the core can take, and judged against that delay.
    """
    if design.netlist.integrators:
        raise InputError(
            "the transposed structure has no response at one mu, so it cannot be set beside an "
            "interpolator; farrow analyze shows its pass band and stop band"
        )
    kernel, formats = design.whole, design.config.formats
    omega, mus = np.pi * _reals(frequencies), port_mus(design, mus)
    offset, amplitude = tone_level(design)
    # The extra radian keeps the phases off simple fractions of a turn, where errors repeat.
    phases = np.arange(_PHASES) * 2 * np.pi / _PHASES + 1 + omega[:, None]
    tone = offset + amplitude * np.cos(
        phases + np.outer(tap_times(kernel.taps, kernel.delay), omega)[..., None]
    )
    windows = np.clip(np.rint(tone), formats.input.min_code, formats.input.max_code)

    datapath, outputs, overflows = on_windows(design), [], 0
    newest_first = windows[::-1].reshape(kernel.taps, -1).astype(np.int64)
    codes = np.ldexp(mus, formats.mu.fraction).astype(np.int64)
    step = max(_SAMPLES_AT_ONCE // phases.size, 1)
    for some in np.split(codes, range(step, len(codes), step)):
        output, count = datapath(list(np.tile(newest_first, len(some))), some.repeat(phases.size))
        outputs.append(output)
        overflows += count
    scale = float(formats.output.lsb / formats.input.lsb)
    got = np.concatenate(outputs, dtype=np.float64).reshape(len(mus), *phases.shape) * scale

    # The rounding of the stimulus is no fault of the core's, so its known effect is taken out.
    got -= np.tensordot(tap_weights(kernel, mus), windows - tone, 1)
    got = (got - got.mean(axis=2, keepdims=True)) / amplitude
    turn = np.exp(1j * phases)
    fitted = 2 * (got / turn).mean(axis=2)
    rest = got - (fitted[..., None] * turn).real
    return Tones(
        response=fitted * np.exp(-1j * np.outer(mus, omega)),
        noise=np.sqrt(2 * (rest**2).mean(axis=2)),
        amplitude=amplitude / 2 ** (formats.input.word - 1),
        overflowed=overflows > 0,
    )


def fixed_response(design: Design, frequencies: ArrayLike, mus: ArrayLike) -> Response:
    """Return the response of the bit-true datapath as [μ, frequency]; see `measure_tones`."""
    return measure_tones(design, frequencies, mus).response


def _exact_peak(
    kernel: Kernel | Cascade, bandwidth: float, mus: Reals
) -> tuple[float, float, float]:
    """Return the peak error in dB, and the μ and the frequency at which it lies."""
    frequencies = np.linspace(0, bandwidth, 129 + 8 * kernel.taps)
    errors = np.abs(kernel_response(kernel, frequencies, mus) - 1)
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    return float(decibels(errors[row, column])), float(mus[row]), float(frequencies[column])


def peak_error_db(
    subject: Kernel | Cascade | Design,
    bandwidth: float,
    mus: ArrayLike | None = None,
    *,
    between_codes: bool = False,
) -> float:
    """Return the peak of |response − 1| up to `bandwidth`, by default over all μ.

    A design is measured in fixed point. `between_codes` adds the error of asking for a μ that lies
    half way between two codes of the port. Give `mus` for a kernel that stands for one fixed μ.
    """
    if not isinstance(subject, Design):
        return _exact_peak(subject, bandwidth, _EVERY_MU if mus is None else _reals(mus))[0]

    # Measuring is slow, so its grid is coarse, but it includes the place where the kernel is worst.
    config, kernel = subject.config, subject.whole
    every = np.unique(port_mus(subject, _EVERY_MU if mus is None else mus))
    _, worst_mu, worst_frequency = _exact_peak(kernel, bandwidth, every)
    frequencies = np.union1d(np.linspace(0, bandwidth, 17 + 3 * kernel.taps), worst_frequency)
    mus = np.union1d(port_mus(subject, _EVERY_MU[::4]), worst_mu) if mus is None else every
    response = fixed_response(subject, frequencies, mus)
    if between_codes and config.filter.fixed_mu is None:
        slip = np.exp(0.5j * np.pi * frequencies * float(config.formats.mu.lsb))
        response = np.stack([response * slip, response / slip])
    return float(decibels(response - 1).max())


def spectrum(kernel: Kernel | Cascade, frequencies: ArrayLike) -> Response:
    """Return the Fourier transform of the continuous impulse response, also past Nyquist."""
    frequencies = _reals(frequencies)
    if isinstance(kernel, Cascade):
        gain = 1 if kernel.lowers else kernel.factor
        return spectrum(kernel.fast, frequencies / kernel.factor) / gain
    # It is the response's mean over μ, and this many Gauss points give that to the last digits.
    points = 16 + kernel.order + int(2 * np.abs(frequencies).max())
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.asarray(weights / 2 @ kernel_response(kernel, frequencies, (nodes + 1) / 2))


def image_rejection_db(kernel: Kernel | Cascade, frequencies: ArrayLike) -> Reals:
    """Return how far a tone lies above the strongest of its 16 nearest images."""
    frequencies = _reals(frequencies)
    images = [spectrum(kernel, 2 * k + frequencies) for k in range(-8, 9) if k]
    return np.asarray(decibels(spectrum(kernel, frequencies)) - decibels(images).max(axis=0))
