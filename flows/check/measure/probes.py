"""Measuring a module's formats and timing, with signals too small to overflow it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import log2
from typing import Any

import numpy as np

from ....models.config import MAX_PORT_WORD
from ....models.config.coefficients import MAX_TAPS
from ....models.errors import InputError
from ....models.fixed.formats import Format
from ..dut.description import NeedsHint
from ..dut.harness import Harness, Words, around
from ..dut.session import Died

_TONE_PERIOD = 8
_REACH = MAX_TAPS // 2 + 2  # of a kernel, to each side of its centre


@dataclass(frozen=True)
class Probe:
    """Plays signals on every lane, and reads the first."""

    harness: Harness
    rng: np.random.Generator
    lag: int  # from a sample's index to that of the last output that it moves at μ = 0
    span: int  # of those outputs
    centre: int = 0  # with `swing`, the input codes that pass without overflow
    swing: int = 0
    dc_gain: float = 1  # in codes
    slot: int = 0  # of a beat, whose outputs give the matrix

    @classmethod
    def of(cls, harness: Harness, rng: np.random.Generator) -> "Probe":
        bits = harness.samples[0].bits
        # The port's top bits may be padding, and its lowest may not reach the output.
        for spare, beats in product((3, 6, 9), ((40, 20), (400, 60))):
            wait, before = (count * harness.width for count in beats)
            seen = harness.play(harness.run([0] * wait + [1 << max(bits - spare, 0)] + [0] * wait))
            words = seen.words[wait - before : seen.own, 0]
            moved = np.flatnonzero(words != words[:1]) - before - seen.lead
            if len(moved) and words[-8:].tolist() == [words[0]] * 8:
                first, last = int(moved[0]), int(moved[-1])
                return cls(replace(harness, tail=max(last, 0) + 8), rng, last, last - first + 1)
        why = "the output does not come to rest after a pulse, as an FIR filter's does"
        raise NeedsHint(f"{why}; are these the right ports?", harness.known, "outputs")

    def words(self, codes: Any, mu: Any = 0) -> Words:
        """Return the outputs' words, each at the index of the sample that it follows by `lag`."""
        run = self.harness.run(codes, mu)
        seen = self.harness.play(run)
        places = np.arange(len(run.mu)) + seen.lead + self.lag
        if places[-1] >= len(seen.words):
            why = f"{len(seen.run.mu)} samples gave only {len(seen.words)} outputs"
            raise NeedsHint(
                f"{why}. For a resampler, pass --against", self.harness.known, "against"
            )
        return np.asarray(seen.words[places.clip(0), 0])

    def values(self, codes: Any, mu: Any = 0) -> Any:
        """As `words`, but as numbers, for a signal that stays near the centre."""
        middle = round(self.centre * self.dc_gain)
        return around(self.words(codes, mu), middle, self.harness.outputs[0].bits).astype(float)

    def levels(self, codes: list[int]) -> list[int]:
        """Return how far each steady input moves the output's word."""
        hold = self.span + 3
        zero, *others = self.words(np.repeat([0, *codes], hold))[hold - 2 :: hold]
        turn = 1 << self.harness.outputs[0].bits
        return [(word - zero + turn // 16) % turn - turn // 16 for word in others]

    def noise(self, count: int, swing: float) -> Any:
        reach = max(int(swing), 1)
        return self.centre + self.rng.integers(
            -reach, min(reach, max(self.swing - 1, 0)), count, endpoint=True
        )

    def having(self, **keys: Any) -> "Probe":
        return replace(self, harness=self.harness.having(**keys))


def measure_formats(probe: Probe) -> tuple[Probe, bool]:
    """Find the input's format, the range to probe in, and μ's scale. Tell if that showed."""
    known, field = probe.harness.known, probe.harness.samples[0]
    word = known.input_format.word if known.input_format else _input_word(probe)
    if word > min(field.bits, MAX_PORT_WORD):
        why = f"a sample may have {min(field.bits, MAX_PORT_WORD)} bits at most, and not {word}"
        raise NeedsHint(f"{why}; if the port holds several, name each", known, "samples")
    reach, gain = _linear_range(probe, word)
    positive = max(min(reach, 1 << word - 1) // 2, 1)
    probe = replace(probe, centre=positive, swing=positive, dc_gain=gain)
    fraction = _mu_scale(probe)
    if known.input_format is None:
        signed = field.port.signed or not _is_unsigned(probe, word, fraction)
        probe = probe.having(input_format=Format(signed, word, word - signed))
    if fraction:
        port = probe.harness.mus[0]
        probe = probe.having(
            mu_format=known.mu_format or Format(port.port.signed, port.bits, fraction)
        )
    form = probe.harness.known.input_format
    assert form
    reach = min(reach, form.max_code + 1)
    while reach > 2 and reach * gain > 1.01 * 2 ** (probe.harness.outputs[0].bits - form.signed):
        reach //= 2
    if form.signed:
        level = around(probe.levels([-reach // 2])[0], 0, probe.harness.outputs[0].bits)
        if level < -gain * reach / 4:
            return replace(probe, centre=0, swing=reach), bool(fraction)
    return replace(probe, centre=reach // 2, swing=max(reach // 2, 1)), bool(fraction)


def _input_word(probe: Probe) -> int:
    """Leave out the top bits that nothing reads, if they pad a sample of AXI to whole bytes."""
    field, mu = probe.harness.samples[0], (1 << probe.harness.mus[0].bits) // 3 or 1
    codes = np.array([(5 << n) // 8 for n in range(field.bits)], object)

    def is_read(bit: int) -> bool:
        below = np.repeat(codes[: bit + 1], 2)
        try:
            pairs = ((probe.words(below, m), probe.words(below | 1 << bit, m)) for m in (0, mu))
            return any((one != other)[probe.span + 4 :].any() for one, other in pairs)
        except Died:  # of an overflow
            return True

    word = next((bit + 1 for bit in range(field.bits - 1, 0, -1) if is_read(bit)), field.bits)
    if field.may_be_padded and not field.port.signed and field.bits - word < 8:
        return word
    if field.bits - word > 1:  # one bit less is more likely a register that is too short
        why = f"the top {field.bits - word} bits of {field.port.name} change nothing"
        raise NeedsHint(why, probe.harness.known, "input_format", f"s{word}/{word - 1}")
    return field.bits


def _linear_range(probe: Probe, word: int) -> tuple[int, float]:
    """Return the power of two below which steady inputs pass in proportion, and their gain."""
    codes = [(7 << bit) // 4 for bit in range(word - 1)] or [1]
    levels = probe.levels(codes)
    if word > 1 and not probe.harness.samples[0].port.signed:
        with suppress(Died):
            levels += probe.levels([(7 << word - 1) // 4])
            codes.append((7 << word - 1) // 4)
    found = None
    for bit, (code, level) in enumerate(zip(codes, levels, strict=False)):
        expected = levels[bit - 1] * code / codes[bit - 1] if bit else level
        if level > max([0, *levels[:bit]]) and abs(level - expected) <= 2 + level / 16:
            found = 2 << bit, level / code
    return found or (1 << word - 1, 2.0 ** (probe.harness.outputs[0].bits - word))


def _tone_shift(probe: Probe, mu: int) -> float:
    """Return the phase of a tone's output, in samples. It rises as the output runs later."""
    periods = 2 if probe.swing * min(probe.dc_gain, 1) > 64 else 12
    phases = 2 * np.pi * np.arange((periods + 1) * _TONE_PERIOD + probe.span) / _TONE_PERIOD
    height = probe.swing / (4 if periods == 2 else 1.3)
    base = probe.centre if periods > 2 else probe.centre / 2
    values = probe.values(np.rint(base + height * np.sin(phases)).astype(int), mu)
    last = slice(-periods * _TONE_PERIOD - 4, -4)
    return float(np.angle(values[last] @ np.exp(-1j * phases[last])) / (2 * np.pi) * _TONE_PERIOD)


def _shift_from(probe: Probe, rest: float, mu: int) -> float:
    return (_tone_shift(probe, mu) - rest + _TONE_PERIOD / 2) % _TONE_PERIOD - _TONE_PERIOD / 2


def _mu_scale(probe: Probe) -> int | None:
    """Raise μ bit by bit until it moves a tone by a quarter of a sample, and no further."""
    if stated := probe.harness.known.mu_format:
        return stated.fraction
    rest, bit, bits = _tone_shift(probe, 0), 0, probe.harness.mus[0].bits
    while bit < bits:
        shift = _shift_from(probe, rest, 1 << bit)
        if abs(shift) > 0.177:
            return min(bit + max(round(-log2(abs(shift))), 1), bits)
        bit += 3 if abs(shift) < 0.02 and bit + 5 <= bits else 1
    return None


def _is_unsigned(probe: Probe, word: int, fraction: int | None) -> bool:
    """Interpolating across the ends of the range swings wide, and across its middle does not."""
    small = probe.rng.integers(-1, 1, 40) * max(probe.swing // 64, 1)
    mu = probe.rng.integers(0, 1 << max((fraction or 1) - 1, 0), 40, endpoint=True)
    spreads = []
    for middle in 0, 1 << word - 1:
        try:
            words = probe.words(middle + small, mu)[16:-4]
        except Died:
            return not middle
        spreads.append(np.ptp(around(words, words[0], probe.harness.outputs[0].bits)))
    return bool(spreads[0] > 2 * spreads[1] + 1)


def with_mu_range(probe: Probe) -> Probe:
    """Settle whether μ is centred: negative codes work, and 0 is the middle of the window."""
    known, form = probe.harness.known, probe.harness.known.mu_format
    assert form
    if not 1 <= form.fraction <= min(MAX_PORT_WORD, probe.harness.mus[0].bits):
        raise InputError(
            f"mu_format is {form}, and its fraction must fit the port and {MAX_PORT_WORD} bits"
        )
    one = 1 << form.fraction
    if (centred := known.mu_centred) is None:
        centred = False
        if one >= 4:
            first, last = sample_lags(probe, one // 4)
            pulse = np.full(2 * (last - first) + 9, probe.centre)
            pulse[-4 - last] += probe.swing // 2
            weights = probe.values(pulse)[-4 - last + first :][: last - first + 1]
            weights -= probe.centre * probe.dc_gain
            middle = weights @ np.arange(first, last + 1) / (weights.sum() or 1)
            if abs(middle - (first + last) / 2) < 0.2:
                with suppress(Died):
                    rest = _tone_shift(probe, 0)
                    up, down = (_shift_from(probe, rest, mu) for mu in (one // 4, -one // 4))
                    centred = abs(up + down) < 0.1
    low = -one // 2 * centred
    probe = probe.having(mu_centred=centred, mu_format=replace(form, signed=form.signed or centred))
    return replace(probe, harness=replace(probe.harness, mu_range=(low, low + one - 1)))


def sample_lags(probe: Probe, mu: int) -> tuple[int, int]:
    """Return the first and last output that a sample moves, counted from `lag`."""
    for reach in 10, _REACH:
        places = (2 * np.arange(1, 4)) * (reach + 1)
        codes = probe.noise(places[-1] + reach + 1, probe.swing / 8)
        poked = codes.copy()
        poked[places] = probe.centre + np.array([1, -1, 1]) * (probe.swing * 3 // 4 or 1)
        changed = np.flatnonzero(probe.words(codes, mu) != probe.words(poked, mu))
        lags = [int(lag) for place in places for lag in changed - place if abs(lag) <= reach] or [0]
        if max(map(abs, lags)) < reach - 3:
            break
    return min(lags), max(lags)


def early_reach(harness: Harness, lag: int) -> int:
    """A μ that skips its pipeline acts early, by as many samples as the pipeline holds."""
    return min(harness.drain * harness.width + max(lag, 0), 40 * harness.width)


def mu_lags(harness: Harness, codes: Any, lag: int, reach: int) -> list[int]:
    """Return the distances from a μ to the outputs that it shapes. A sound module has one."""
    low, high = harness.mu_range
    places = len(codes) - (2 * np.arange(3) + 1) * (reach + 1)
    places -= places % harness.mu_span
    usual = np.full(len(codes), low + (high - low) * 7 // 8)
    poked = usual.copy()
    poked[places] = low + (high - low) * np.array([1, 2, 3]) // 8 if high > low + 1 else high
    one, other = (harness.play(harness.run(codes, mu)) for mu in (usual, poked))
    count = min(len(one.words), len(other.words))
    changed = np.flatnonzero((one.words[:count] != other.words[:count]).any(axis=1)) - one.lead
    lags = {int(d) for place in places for d in changed - place if abs(d - lag) <= reach}
    if lags and harness.mu_span > 1:  # that of a whole beat shapes as many outputs
        lags = {min(lags), max(max(lags) - harness.mu_span + 1, min(lags))}
    return sorted(lags)
