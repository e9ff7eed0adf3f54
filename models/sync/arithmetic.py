"""What the loop computes for each symbol, as one netlist: detector, loop filter and lock detector.

Its inputs are the symbol's lanes, those of the midpoint before it, and whether there was such a
midpoint. Its last word bundles `RESULTS`. A delay in it is of one symbol. The detectors count in
their own LSB, with no fraction.
"""

import math
from fractions import Fraction

from ..config import Config
from ..errors import InputError
from ..formats import Format, power_of_two
from ..interval import Interval
from ..netlist import Netlist, Operand, Word
from ..passes.builder import Builder, Sum, Term
from ..passes.constants import multiply_by_constant
from .gains import Gains
from .pulse import Pulse, symbol_rms

RESULTS = ("period", "error", "rate", "lock")
ERROR = Format(True, 16, 12)  # symbols
RATE = Format(True, 24, 6)  # ppm
LOCK = Format(False, 1, 0)
LOCK_EVIDENCE = "contrast_mean"  # the word whose sign votes on the flag

# The detectors see 8 bits, with the stated RMS above 16 and up to 32 of their LSB.
_DETECTOR_BITS = 8
_RMS_BITS = 5
_FINE_BITS = 3  # more, for the midpoint's weight in the lock detector
_GAIN_BITS = 6  # significant bits of a gain: within 1.6%
_SCALE_BITS = 12  # and of the constants that turn the integrator into samples and ppm
_LEAST_PHASE_BITS = 22
_LEVEL_BITS = 8  # the slicer's thresholds average over 2**8 symbols


def _bits_for(value: Fraction | float) -> int:
    """Return the least k with value <= 2**k."""
    value = Fraction(value)
    k = value.numerator.bit_length() - value.denominator.bit_length()
    return k + (value > power_of_two(k))


def _short(value: Fraction | float, bits: int, down: bool = False) -> Fraction:
    """Keep `bits` significant bits."""
    step = power_of_two(_bits_for(value) - bits)
    return (math.floor if down else round)(Fraction(value) / step) * step


def _minus(term: Term) -> Term:
    return term.times(0, negative=True)


class _Words(Builder):
    """Sums, products and limits, all exact unless they say otherwise."""

    def add(self, name: str, *terms: Term, offset: Fraction | int = 0) -> Term:
        return self.positive(name, Sum(terms, Fraction(offset)))

    def product(self, name: str, a: Term, b: Term) -> Term:
        corners = [x * y for x in a.operand.span for y in b.operand.span]
        operands = tuple(Operand(self.whole(term).word) for term in (a, b))
        fraction = a.fraction + b.fraction
        word = self.word(name, "multiply", operands, (min(corners), max(corners)), fraction)
        return Term(word, fraction)

    def gated(self, name: str, term: Term, flag: Word) -> Term:
        operands = Operand(self.whole(term).word), Operand(flag)
        span = min(term.operand.span[0], 0), max(term.operand.span[1], 0)
        return Term(self.word(name, "row", operands, span, term.fraction), term.fraction)

    def scaled(
        self, name: str, term: Term, gain: Fraction, fraction: int | None = None, *plus: Term
    ) -> Term:
        """Return gain × term, with its parts floored to `fraction`, and other terms added."""
        total, error = multiply_by_constant(self, name, term, gain, fraction)
        known: Interval = sum((t.range for t in plus), term.range.scaled(float(gain)) + error)
        return self.positive(name, total + Sum(plus), known)

    def limited(self, name: str, term: Term, form: Format) -> Term:
        operand = self.aligned(term, form.fraction)
        span = max(operand.span[0], form.min_code), min(operand.span[1], form.max_code)
        word = self.word(name, "saturate", (operand,), span, form.fraction, whole=form)
        return Term(word, form.fraction)

    def clamped_sum(self, name: str, term: Term, form: Format) -> Term:
        operands, span = (self.aligned(term, form.fraction),), (form.min_code, form.max_code)
        word = self.word(name, "accumulate", operands, span, form.fraction, whole=form)
        return Term(word, form.fraction)

    def leaky_sum(self, name: str, term: Term, leak: int) -> Term:
        low, high = term.operand.span
        span = min(low, 0) << leak, max(high, 0) << leak
        return Term(self.word(name, "accumulate", (term.operand,), span, 0, leak), 0)

    def below_zero(self, term: Term) -> Term:
        """Return −1 where the term is negative, and else 0."""
        return Term(term.word, 0, term.word.format.word - term.word.format.signed)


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
        self._exponent = _RMS_BITS - _bits_for(keys.rms * height)
        sent = symbol_rms(keys, math.ldexp(keys.rms, self._exponent))
        # An error is a sample times either a decision or another sample.
        factor = keys.alphabet.rms if keys.uses_decisions else sent
        self.detector_gain = slope * sent * factor
        self._typical = sent * factor * height * (1 if keys.uses_decisions else height)
        # The lock detector's threshold lies half way down the dip in power between symbols.
        self._middle_weight = 1 + _short(dip / 4, 2)
        self._lock_margin = dip / 2 * peak_power * sent * sent
        self.lock_bits = min(max(_bits_for(12 / (dip * dip)), 6), 16)

    def phase_bits(self, gains: Gains) -> int:
        """Return fraction bits enough that an error of 1/1024 symbol still moves the period."""
        step = gains.proportional * self._keys.samples_per_symbol / 1024
        return max(_LEAST_PHASE_BITS, self._config.formats.mu.fraction, _bits_for(1 / step))

    def netlist(self, gains: Gains, nominal: Fraction) -> Netlist:
        words, config = _Words(), self._config
        lanes = ["_i", "_q"] if config.hardware.complex else [""]
        names = [f"{point}{lane}" for point in ("symbol", "middle") for lane in lanes]
        inputs = [self._input(words, name, index) for index, name in enumerate(names)]
        symbols = [self._narrowed(words, term, 0) for term in inputs[: len(lanes)]]
        middles = [self._narrowed(words, term, _FINE_BITS) for term in inputs[len(lanes) :]]
        has_middle = words.word("is_paired", "sample", (), (0, 1), 0, len(inputs))
        points = list(zip(lanes, symbols, middles, strict=True))

        levels = self._decisions(words, points) if self._keys.uses_decisions else symbols
        used = zip(points, levels, strict=False)
        products = [term for point, level in used for term in self._detector(words, *point, level)]
        # Early-late's large errors cancel from one symbol to the next, unless they are clipped.
        headroom = 8 if self._keys.detector == "early_late" else 3
        limit = Format(True, _bits_for(headroom * self._typical) + 1, 0)
        error = words.limited("detected", words.add("detector", *products), limit)
        period, integrator = self._filter(words, error, gains, nominal)

        in_symbols = words.scaled(
            "error_symbols", error, _short(1 / self.detector_gain, _GAIN_BITS)
        )
        top = integrator.floored(_bits_for(self._max_ppm) + RATE.fraction)[0]
        in_ppm = words.scaled("rate_ppm", top, _short(self._max_ppm, _SCALE_BITS, down=True))
        results = [
            period,
            words.limited("error", in_symbols, ERROR),
            words.limited("rate", in_ppm, RATE),
            self._lock(words, points, has_middle),
        ]
        whole = Format(False, sum(term.word.format.word for term in results), 0)
        operands = tuple(Operand(term.word) for term in results)
        words.words.append(Word("results", "bundle", whole, 0, whole.max_code, operands))
        return Netlist.feeding(words.words)

    def _input(self, words: _Words, name: str, index: int) -> Term:
        form = self._config.formats.output
        span = form.min_code, form.max_code
        word = words.word(name, "sample", (), span, form.fraction, index, whole=form)
        return Term(word, form.fraction - self._exponent)

    def _narrowed(self, words: _Words, term: Term, fraction: int) -> Term:
        form = Format(True, _DETECTOR_BITS + fraction, fraction)
        return words.limited(f"{term.word.name}_top", term, form)

    def _detector(
        self, words: _Words, lane: str, symbol: Term, middle: Term, level: Term
    ) -> list[Term]:
        """Return one lane's share of the error, which is positive when sampling is early."""
        detector, middle = self._keys.detector, middle.floored(0)[0]
        if detector == "early_late":
            slope = words.add(f"slope{lane}", middle, _minus(words.delayed(f"early{lane}", middle)))
            return [words.product(f"share{lane}", slope, words.delayed(f"previous{lane}", symbol))]
        before = words.delayed(f"previous{lane}", level)
        if detector == "mueller_muller":
            older = words.delayed(f"previous_symbol{lane}", symbol)
            return [
                words.product(f"postcursor{lane}", symbol, before),
                _minus(words.product(f"precursor{lane}", older, level)),
            ]
        swing = words.add(f"swing{lane}", before, _minus(level))
        return [words.product(f"share{lane}", middle, swing)]

    def _decisions(self, words: _Words, points: list[tuple[str, Term, Term]]) -> list[Term]:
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
                for name, threshold in ("upper", _minus(outer)), ("lower", outer):
                    above = words.add(f"above_{name}{lane}", symbol, threshold)
                    steps[lane].append(words.below_zero(above).times(1))
        return [words.add(f"decision{lane}", *steps[lane], offset=levels - 1) for lane in symbols]

    def _filter(
        self, words: _Words, error: Term, gains: Gains, nominal: Fraction
    ) -> tuple[Term, Term]:
        """Return the period in samples, and the integrator, whose full scale is `max_ppm`."""
        samples, bits = self._keys.samples_per_symbol, self.phase_bits(gains)
        per_lsb, most = 1 / Fraction(self.detector_gain), self._max_ppm / 10**6
        step = words.scaled("step", error, _short(gains.integral * per_lsb / most, _GAIN_BITS))
        fraction = max(step.fraction, _SCALE_BITS)
        integrator = words.clamped_sum("integrator", step, Format(True, fraction + 1, fraction))

        gain = _short(gains.proportional * per_lsb * samples, _GAIN_BITS)
        nudge = words.scaled("proportional", error, gain, bits)
        # A quarter of a symbol at most, so that no two symbols fall between the same two samples.
        bound = Format(True, _bits_for(samples / 8) + bits + 1, bits)
        if max(-nudge.range.low, nudge.range.high) > -bound.min_code * bound.lsb:
            nudge = words.limited("proportional_held", nudge, bound)
        steered = words.add("steered", nudge, offset=nominal)
        drift = _short(most * samples, _SCALE_BITS, down=True)
        top = integrator.floored(bits + _bits_for(drift))[0]
        period = words.scaled("period_sum", top, drift, bits, steered)
        form = Format.holding(*words.aligned(period, bits).span, bits)
        return words.limited("period", period, form), integrator

    def _lock(self, words: _Words, points: list[tuple[str, Term, Term]], has_middle: Word) -> Term:
        """In lock there is more power at the symbols than between, at any level or carrier phase.

        The sign of the mean difference votes, and a count of votes sets or clears the flag.
        """
        squares = []
        for lane, symbol, middle in points:
            weighted = words.scaled(f"middle_weighted{lane}", middle, self._middle_weight)
            weighted = weighted.floored(0)[0]
            paired = words.gated(f"symbol_paired{lane}", symbol, has_middle)
            both = words.add(f"power_sum{lane}", paired, weighted)
            apart = words.add(f"power_difference{lane}", paired, _minus(weighted))
            squares.append(words.product(f"contrast{lane}", both, apart))
        # Silence has no contrast, and must vote against.
        against = max(round(self._lock_margin / 16), 1)
        contrast = words.add("contrast_sum", *squares, offset=-against)
        mean = words.leaky_sum(LOCK_EVIDENCE, contrast, self.lock_bits + 1)
        dissent = words.below_zero(mean)
        vote = words.add("vote", dissent.times(2), offset=1)  # 1 for, or 3 against
        votes = words.clamped_sum("votes", vote, Format(False, self.lock_bits + 2, 0))
        # 1 in the count's top quarter, −1 in its bottom one, and 0 between.
        quarter = words.add("verdict", Term(votes.word, 0, self.lock_bits), offset=-1)
        return words.clamped_sum("lock", Term(quarter.word, 0, 1), LOCK)
