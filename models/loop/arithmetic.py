"""What the loop computes for each symbol, as one netlist: detector, loop filter and lock detector.

Its inputs are the symbol's lanes, those of the midpoint before it, and whether there was such a
midpoint. Its last word bundles `RESULTS`. A delay in it is of one symbol. The detectors count in
their own LSB, with no fraction.
"""

import math
from fractions import Fraction

from ..config import Config
from ..errors import InputError
from ..fixed.formats import Format
from ..fixed.netlist import Netlist, Operand, Word
from ..passes.builder import Term
from .gains import Gains
from .latency import PacingChain
from .lock import LockDetector, Point
from .pulse import Pulse, symbol_rms
from .words import Words, bits_for, minus, short

RESULTS = ("period", "error", "rate", "lock")
ERROR = Format(True, 16, 12)  # symbols
RATE = Format(True, 24, 6)  # ppm

# The detectors see 8 bits, with the stated RMS above 16 and up to 32 of their LSB.
_DETECTOR_BITS = 8
_RMS_BITS = 5
_GAIN_BITS = 6  # significant bits of a gain: within 1.6%
_SCALE_BITS = 12  # and of the constants that turn the integrator into samples and ppm
_LEAST_PHASE_BITS = 22
_LEVEL_BITS = 8  # the slicer's thresholds average over 2**8 symbols


class Arithmetic:
    """The scales that follow from the signal, from which `netlist` builds a loop of given gains."""

    def __init__(self, config: Config, pulse: Pulse) -> None:
        keys, self._config = config.sync, config
        assert keys.rms and keys.max_ppm
        self._keys, self._max_ppm = keys, Fraction(keys.max_ppm)
        height, slope, peak_power = pulse.height, pulse.slope, pulse.power(0)
        dip = 1 - pulse.power(0.5) / peak_power if peak_power else 0
        if min(height, slope, dip) <= 1e-4:
            raise InputError(
                f"through this kernel the {keys.detector} detector sees no timing at "
                f"{float(keys.samples_per_symbol):g} samples a symbol; check that it interpolates"
            )
        self._exponent = _RMS_BITS - bits_for(keys.rms * height)
        sent = symbol_rms(keys, math.ldexp(keys.rms, self._exponent))
        # An error is a sample times either a decision or another sample.
        factor = keys.alphabet.rms if keys.uses_decisions else sent
        self.detector_gain = slope * sent * factor
        self._typical = sent * factor * height * (1 if keys.uses_decisions else height)
        self.pacing = PacingChain(dip, dip / 2 * peak_power * sent * sent)

    def phase_bits(self, gains: Gains) -> int:
        """Return fraction bits enough that an error of 1/1024 symbol still moves the period."""
        step = gains.proportional * self._keys.samples_per_symbol / 1024
        return max(_LEAST_PHASE_BITS, self._config.formats.mu.fraction, bits_for(1 / step))

    def netlist(self, gains: Gains, nominal: Fraction, lock: LockDetector | PacingChain) -> Netlist:
        words, config = Words(), self._config
        lanes = ["_i", "_q"] if config.hardware.complex else [""]
        names = [f"{point}{lane}" for point in ("symbol", "middle") for lane in lanes]
        inputs = [self._input(words, name, index) for index, name in enumerate(names)]
        symbols = [self._narrowed(words, term, 0) for term in inputs[: len(lanes)]]
        middles = [
            self._narrowed(words, term, lock.middle_fraction) for term in inputs[len(lanes) :]
        ]
        has_middle = words.word("is_paired", "sample", (), (0, 1), 0, len(inputs))
        points = list(zip(lanes, symbols, middles, strict=True))

        levels = self._decisions(words, points) if self._keys.uses_decisions else symbols
        used = zip(points, levels, strict=False)
        products = [term for point, level in used for term in self._detector(words, *point, level)]
        # Early-late's large errors cancel from one symbol to the next, unless they are clipped.
        headroom = 8 if self._keys.detector == "early_late" else 3
        limit = Format(True, bits_for(headroom * self._typical) + 1, 0)
        error = words.limited("detected", words.add("detector", *products), limit)
        period, integrator = self._filter(words, error, gains, nominal)

        in_symbols = words.scaled("error_symbols", error, short(1 / self.detector_gain, _GAIN_BITS))
        top = integrator.floored(bits_for(self._max_ppm) + RATE.fraction)[0]
        in_ppm = words.scaled("rate_ppm", top, short(self._max_ppm, _SCALE_BITS, down=True))
        results = [
            period,
            words.limited("error", in_symbols, ERROR),
            words.limited("rate", in_ppm, RATE),
            lock.flag(words, points, has_middle),
        ]
        whole = Format(False, sum(term.word.format.word for term in results), 0)
        operands = tuple(Operand(term.word) for term in results)
        words.words.append(Word("results", "bundle", whole, 0, whole.max_code, operands))
        return Netlist.feeding(words.words)

    def _input(self, words: Words, name: str, index: int) -> Term:
        form = self._config.formats.output
        span = form.min_code, form.max_code
        word = words.word(name, "sample", (), span, form.fraction, index, whole=form)
        return Term(word, form.fraction - self._exponent)

    def _narrowed(self, words: Words, term: Term, fraction: int) -> Term:
        form = Format(True, _DETECTOR_BITS + fraction, fraction)
        return words.limited(f"{term.word.name}_top", term, form)

    def _detector(
        self, words: Words, lane: str, symbol: Term, middle: Term, level: Term
    ) -> list[Term]:
        """Return one lane's share of the error, which is positive when sampling is early."""
        detector, middle = self._keys.detector, middle.floored(0)[0]
        if detector == "early_late":
            slope = words.add(f"slope{lane}", middle, minus(words.delayed(f"early{lane}", middle)))
            return [words.product(f"share{lane}", slope, words.delayed(f"previous{lane}", symbol))]
        before = words.delayed(f"previous{lane}", level)
        if detector == "mueller_muller":
            older = words.delayed(f"previous_symbol{lane}", symbol)
            return [
                words.product(f"postcursor{lane}", symbol, before),
                minus(words.product(f"precursor{lane}", older, level)),
            ]
        swing = words.add(f"swing{lane}", before, minus(level))
        return [words.product(f"share{lane}", middle, swing)]

    def _decisions(self, words: Words, points: list[Point]) -> list[Term]:
        """Return the nearest symbol on each axis that has any. The carrier must be removed."""
        levels, axes = self._keys.alphabet
        symbols = {lane: symbol for lane, symbol, _ in points[:axes]}
        # Each threshold that is not reached takes 2 from the highest symbol.
        steps = {lane: [words.below_zero(symbol).times(1)] for lane, symbol in symbols.items()}
        if levels == 4:
            # The outer thresholds lie at the mean size, so they follow the signal's level.
            signs = {n: words.add(f"sign{n}", *steps[n], offset=1) for n in symbols}
            sizes = [words.product(f"size{n}", symbols[n], signs[n]) for n in symbols]
            mean = words.leaky_sum("size_mean", words.add("size", *sizes), _LEVEL_BITS)
            outer = Term(mean.word, 0, _LEVEL_BITS + axes - 1)
            for lane, symbol in symbols.items():
                for name, threshold in ("upper", minus(outer)), ("lower", outer):
                    above = words.add(f"above_{name}{lane}", symbol, threshold)
                    steps[lane].append(words.below_zero(above).times(1))
        return [words.add(f"decision{lane}", *steps[lane], offset=levels - 1) for lane in symbols]

    def _filter(
        self, words: Words, error: Term, gains: Gains, nominal: Fraction
    ) -> tuple[Term, Term]:
        """Return the period in samples, and the integrator, whose full scale is `max_ppm`."""
        samples, bits = self._keys.samples_per_symbol, self.phase_bits(gains)
        per_lsb, most = 1 / Fraction(self.detector_gain), self._max_ppm / 10**6
        step = words.scaled("step", error, short(gains.integral * per_lsb / most, _GAIN_BITS))
        fraction = max(step.fraction, _SCALE_BITS)
        integrator = words.clamped_sum("integrator", step, Format(True, fraction + 1, fraction))

        gain = short(gains.proportional * per_lsb * samples, _GAIN_BITS)
        nudge = words.scaled("proportional", error, gain, bits)
        # A quarter of a symbol at most, so that no two symbols fall between the same two samples.
        bound = Format(True, bits_for(samples / 8) + bits + 1, bits)
        if max(-nudge.range.low, nudge.range.high) > -bound.min_code * bound.lsb:
            nudge = words.limited("proportional_held", nudge, bound)
        steered = words.add("steered", nudge, offset=nominal)
        drift = short(most * samples, _SCALE_BITS, down=True)
        top = integrator.floored(bits + bits_for(drift))[0]
        period = words.scaled("period_sum", top, drift, bits, steered)
        form = Format.holding(*words.aligned(period, bits).span, bits)
        return words.limited("period", period, form), integrator
