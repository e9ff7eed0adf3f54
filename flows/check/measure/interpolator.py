"""What an interpolator computes: its timing, its matrix, and the nearest named kernel."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import factorial, log2

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....models.analysis.response import tap_weights
from ....models.config import MAX_PORT_WORD
from ....models.config.filter import Filter
from ....models.errors import InputError
from ....models.fixed.formats import Format
from ..dut.description import Description, NeedsHint
from ..dut.harness import Harness, around
from ..dut.pins import choose_reading
from ..dut.session import Died
from .kernels import Fit, Match, Readings, candidates, fit_matrix, plain_gains, plainest, ranked
from .probes import Probe, early_reach, measure_formats, mu_lags, sample_lags, with_mu_range

_MARGIN = 12  # samples to each side of the taps that were seen, for longer kernels to be tried


@dataclass(frozen=True)
class Measured:
    harness: Harness
    match: Match  # its lag counts from a sample's index to the output's
    fit: Fit
    mu_lags: list[int]  # the one that weighs the most comes first
    difference: str | None  # from the match: empty if there is none, None if it is another kernel
    is_linear: bool = True


def measure(
    harness: Harness, given: Description, stated: Filter | None, rng: np.random.Generator
) -> Measured:
    probe, is_scaled = measure_formats(Probe.of(harness, rng))
    first = probe
    if is_scaled:
        probe = with_mu_range(probe)
        probe = Probe.of(choose_reading(probe.harness, given), rng)
        probe = replace(first, harness=probe.harness, lag=probe.lag)
        measured = _linear(probe, stated)
        if measured.difference is None and harness.width > 1:  # that slot may be the faulty one
            other = _linear(replace(probe, slot=harness.width - 1), stated)
            measured = measured if other.difference is None else other
        if measured.is_linear:
            return measured
    if agreed := _by_consensus(first, given, stated):
        return agreed
    if not is_scaled:
        why = (
            f"{', '.join(harness.known.mu or ())} does not move the output by a quarter of a sample"
        )
        raise NeedsHint(f"{why}, so its scale is unclear", probe.harness.known, "mu_format")
    return measured


def _timing(probe: Probe) -> tuple[tuple[int, int], list[int]]:
    """Return the lags of the taps, from the probe's, and those of μ."""
    low, high = probe.harness.mu_range
    taps = sample_lags(probe, low + max((high - low) * 3 // 8, 1))
    reach = max(-taps[0], taps[1]) + early_reach(probe.harness, probe.lag)
    codes = probe.noise(6 * reach + 8 + taps[1] - taps[0], probe.swing / 4)
    harness = replace(probe.harness, tail=probe.harness.tail + taps[1])
    return taps, mu_lags(harness, codes, probe.lag, reach) or [probe.lag + taps[0]]


def _read(
    probe: Probe, taps: tuple[int, int], lags: list[int], mus: np.ndarray, swing: float
) -> Readings:
    """Play noise, with each μ held for long enough that its timing does not matter.

    Only one slot of a beat is read, so that a faulty slot does not blur the matrix.
    """
    width = probe.harness.width
    span = -((min(lags) - max(lags)) // width) + 1
    hold, edge = 3 * span - 2, _MARGIN + max(map(abs, [*taps, *(n - probe.lag for n in lags)]))
    edge += -edge % width
    mu = np.pad(np.repeat(mus[: -(-len(mus) // (hold - span + 1))], hold * width), edge, "edge")
    codes = probe.noise(len(mu), swing)
    values = probe.values(codes, mu)
    newest, oldest = taps[0] - _MARGIN, taps[1] + _MARGIN
    at = np.arange(edge + (probe.slot - probe.lag) % width, len(mu) - edge, width)
    early, late = (mu[at + probe.lag - lag] for lag in (max(lags), min(lags)))
    windows = sliding_window_view(codes, oldest - newest + 1)[at - oldest].astype(float)
    low, high = probe.harness.mu_range
    readings = Readings(windows, (early - low) / (high + 1 - low), values[at], newest, taps)
    inside = (values[at] > values[at].min()) & (values[at] < values[at].max())  # not saturated
    return readings.rows((early == late) & (inside | (inside.mean() < 0.5)))


def _linear(probe: Probe, stated: Filter | None) -> Measured:
    taps, lags = _timing(probe)
    count, (low, high) = taps[1] - taps[0] + 1, probe.harness.mu_range

    def read(rows: int, swing: float) -> tuple[Readings, Fit]:
        # The ends of μ's range pin a polynomial down the most.
        spread = (1 - np.cos(np.pi * probe.rng.random(rows))) / 2
        readings = _read(
            probe,
            taps,
            lags,
            low + (spread * (high + 1 - low)).astype(int).clip(max=high - low),
            swing,
        )
        return readings, fit_matrix(readings)

    def is_linear(readings: Readings, fit: Fit) -> bool:
        return fit.noise <= max(1.5, 0.02 * float(np.std(readings.outputs)))

    least = 16 / min(probe.dc_gain, 1)  # for rounding not to drown the signal
    is_coarse = probe.swing < 32 * least
    rows = max(200, 4 * count * min(count, 12)) * (1 + 2 * is_coarse)
    for swing in dict.fromkeys(min(probe.swing / 2, max(probe.swing / n, least)) for n in (8, 64)):
        readings, fit = read(rows, swing)
        if is_linear(readings, fit):
            break
    else:
        return _identified(probe, readings, fit, lags, stated, is_linear=False)
    for louder in probe.swing / 2, probe.swing / 4:
        if louder > swing and (better := read(rows, louder))[1].noise <= 1.5 * fit.noise + 0.3:
            (readings, fit), swing = better, louder
            break
    measured = _identified(probe, readings, fit, lags, stated)
    if measured.difference is None:  # the matrix is all that the user gets, so make it precise
        readings, fit = read(min(max(60 * fit.rows.size, 1500), 8000), swing)
        measured = _identified(probe, readings, fit, lags, stated)
    return measured


def _stated_gain(known: Description) -> float | None:
    if known.gain and known.output_format and known.input_format:
        return float(
            known.gain * 2.0 ** (known.output_format.fraction - known.input_format.fraction)
        )
    return None


def _identified(
    probe: Probe,
    readings: Readings,
    fit: Fit,
    lags: list[int],
    stated: Filter | None,
    is_linear: bool = True,
) -> Measured:
    known = probe.harness.known
    gain = _stated_gain(known)
    # Longer kernels are slow to build, and needless if a short one explains clear readings.
    for longer in [False, True] if np.std(readings.outputs) > 500 * fit.noise else [is_linear]:
        tried = candidates(readings, stated, known.mu_direction, longer)
        if not (matches := ranked(readings, tried, probe.dc_gain, gain, bool(stated))):
            why = f"the module has {readings.count} taps, far from the kernel's number"
            raise NeedsHint(why, known, "against")
        match, difference = plainest(matches[: 6 * is_linear], readings, fit) or (matches[0], None)
        if difference is not None or stated:
            break
    if difference == "" and match.kernel.order < len(np.unique(readings.mu)):
        fit = fit_matrix(readings, match.kernel.order, (match.newest, match.kernel.taps))
    if difference is None and not stated:
        mean_gain = fit.rows.sum(axis=1) @ (1 / np.arange(1, fit.order + 2))
        match = next((m for m in matches if m.kernel.taps <= readings.count), match)
        match = replace(match, gain=gain or plain_gains(mean_gain, fit.order)[0])
    return _finished(probe, match, fit, lags, difference, is_linear)


def _finished(
    probe: Probe, match: Match, fit: Fit, lags: list[int], difference: str | None, is_linear: bool
) -> Measured:
    match = replace(match, newest=match.newest + probe.lag)
    harness = replace(probe.harness, tail=max(match.newest, *lags, 0))
    harness = harness.having(mu_direction=match.direction)
    if len(lags) > 1:
        lags = _by_weight(probe, match, lags)
    return Measured(
        _with_output_format(probe, harness, match), match, fit, lags, difference, is_linear
    )


def _predicted(
    probe: Probe, match: Match, codes: np.ndarray, mu: np.ndarray, mu_lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return places in the result of `Probe.words`, and what the match gives there."""
    taps, (low, high) = match.kernel.taps, probe.harness.mu_range
    edge = taps + abs(match.newest - probe.lag) + abs(match.newest - mu_lag)
    newest = np.arange(edge, len(codes) - edge)
    windows = sliding_window_view(codes, taps)[newest - taps + 1].astype(float)
    unit = (mu[newest + match.newest - mu_lag] - low) / (high + 1 - low)
    readings = Readings(windows, unit, unit, match.newest, (0, 0))
    return newest + match.newest - probe.lag, match.gain * match.predict(readings)


def _by_weight(probe: Probe, match: Match, lags: list[int]) -> list[int]:
    count = 160 + 2 * (max(lags) - min(lags))
    codes, mu = (
        probe.noise(count, probe.swing / 8),
        probe.rng.integers(*probe.harness.mu_range, count, endpoint=True),
    )
    mu = probe.harness.carried(mu)
    values = probe.values(codes, mu)

    def error(lag: int) -> float:
        places, predicted = _predicted(probe, match, codes, mu, lag)
        return float(np.median(np.abs(values[places] - predicted)))

    return sorted(lags, key=error)


def _with_output_format(probe: Probe, harness: Harness, match: Match) -> Harness:
    known, bits, form = harness.known, harness.outputs[0].bits, harness.known.input_format
    assert form
    if not (output := known.output_format):
        scales = 1, 6, factorial(min(match.kernel.order, 7))
        scale = next((each for each in scales if log2(match.gain / each).is_integer()), 1)
        signed, word = harness.outputs[0].port.signed or form.signed, bits
        with suppress(Died):  # of an overflow, which the attack will show
            signed, word = _output_range(probe, match, form)
        output = Format(signed, word, form.fraction + round(log2(match.gain / scale)))
    if output.word > bits:
        raise InputError(f"output_format is {output}, and the port has only {bits} bits")
    gain = match.gain / 2.0 ** (output.fraction - form.fraction)
    return harness.having(output_format=output, gain=gain)


def _output_range(probe: Probe, match: Match, form: Format) -> tuple[bool, int]:
    """Return the output's sign and word: its port's, unless that is padded or clamps sooner."""
    field, (low, high) = probe.harness.outputs[0], probe.harness.mu_range
    weights = tap_weights(match.kernel, np.arange(4) / 4)
    quarter = int(np.abs(weights).sum(axis=1).argmax())  # where it overshoots the most
    mu, signs = low + (high + 1 - low) * quarter // 4, weights[quarter] > 0
    highs = np.concatenate([probe.rng.random(48) < 0.5, *[signs, ~signs] * 4, signs[:1].repeat(48)])
    codes = np.where(highs, form.max_code, form.min_code)
    codes = np.concatenate([codes, probe.noise(48 + abs(match.newest - probe.lag), probe.swing)])
    places, ideal = _predicted(probe, match, codes, np.full(len(codes), mu), match.newest)
    words = probe.words(codes, mu)[places]
    views = {True: around(words, 0, field.bits).astype(float), False: words.astype(float)}

    def misses(signed: bool) -> tuple[float, bool]:
        port = Format(signed, field.bits, 0)
        held = ideal.clip(float(port.min_code), views[signed].max())
        return round(float(np.abs(views[signed] - held).mean()), 1), signed != form.signed

    signed = (
        field.port.signed
        or (form.signed and not field.may_be_padded)
        or misses(True) < misses(False)
    )
    used = int(max(views[signed].max(), -views[signed].min() - 1)).bit_length() + signed
    limit = 2 ** (used - signed)
    clamps = match.gain * (form.max_code + 1) <= limit < ideal.max() / 1.02
    is_padded = field.may_be_padded and field.bits - used < 8
    return signed, min(used, field.bits) if clamps or is_padded else field.bits


def _by_consensus(probe: Probe, given: Description, stated: Filter | None) -> Measured | None:
    """Find the kernel that is exactly right the most often, where many outputs are far off.

    An unsigned multiply, for one, spoils every fit, and even the measure of μ's scale.
    """
    field, tolerance = probe.harness.mus[0], max(2.5, probe.swing * probe.dc_gain / 2**13)
    widest = min(field.bits, MAX_PORT_WORD)
    sizes = range(widest, max(widest - 9, 2), -1)
    forms = [Format(field.port.signed, field.bits, fraction) for fraction in sizes]
    # A large μ may hold the output at a rail, where it shows nothing of the timing.
    faint = replace(probe.harness, mu_range=(0, (1 << min(sizes or [1])) - 1))
    taps, lags = _timing(replace(probe, harness=faint))
    for form in [given.mu_format] if given.mu_format else forms:
        trial = with_mu_range(probe.having(mu_format=form, mu_centred=bool(given.mu_centred)))
        low, high = trial.harness.mu_range
        try:
            first, last = sample_lags(trial, low + (high - low) * 3 // 8)
            # Near either end of μ's range, all kernels agree.
            mus = probe.rng.integers(
                low + (high + 8 - low) // 8, high - (high - low) // 8, 1500, endpoint=True
            )
            seen = min(first, taps[0]), max(last, taps[1])
            readings = _read(trial, seen, lags, mus, probe.swing / 8)
        except Died:  # of a μ outside its range
            continue
        agreed = []
        for match in candidates(readings, stated, given.mu_direction):
            gain = _stated_gain(trial.harness.known)
            match = replace(match, gain=gain or plain_gains(probe.dc_gain, match.kernel.order)[0])
            predicted = match.gain * match.predict(readings)
            misses = np.abs(readings.outputs - predicted) / tolerance
            # By luck, as many would fall in each further band of that width.
            hits, luck = misses <= 1, np.sum((misses > 1) & (misses <= 5)) / 4
            if hits.sum() > 8 + 3 * luck and len(np.unique(readings.mu[hits])) > 3:
                agreed.append((match, hits))
        if agreed:
            match, hits = max(agreed, key=lambda pair: pair[1].sum() / (1 + bool(pair[0].shift)))
            fit = fit_matrix(
                readings.rows(hits), match.kernel.order, (match.newest, match.kernel.taps)
            )
            return _finished(trial, match, fit, lags, "", is_linear=False)
    return None
