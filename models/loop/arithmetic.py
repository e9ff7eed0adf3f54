"""What the loop computes in each step, as one netlist: detector, loop filter and lock detector.

A step takes the symbols of one input beat. For each place, the inputs are the symbol's lanes, those
of the midpoint before it, and a flag that both are there. The last word bundles `RESULTS` for each
place. A delay in it is of one step. The detectors count in their own LSB, with no fraction.
"""

import math
from fractions import Fraction

from ..config import Config
from ..errors import InputError
from ..fixed.formats import Format
from ..fixed.netlist import Netlist, Operand, Word
from ..passes.builder import Term
from .gains import Gains
from .group import Counts, Group, Point
from .latency import PacingChain
from .lock import LockDetector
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
        typical = sent * factor * height * (1 if keys.uses_decisions else height)
        # Early-late's large errors cancel from one symbol to the next, unless they are clipped.
        headroom = 8 if keys.detector == "early_late" else 3
        self._limit = Format(True, bits_for(headroom * typical) + 1, 0)
        self.pacing = PacingChain(dip, dip / 2 * peak_power * sent * sent)

    def phase_bits(self, gains: Gains) -> int:
        """Return fraction bits enough that an error of 1/1024 symbol still moves the period."""
        step = gains.proportional * self._keys.samples_per_symbol / 1024
        return max(_LEAST_PHASE_BITS, self._config.formats.mu.fraction, bits_for(1 / step))

    def _counts(self, gains: Gains, nominal: Fraction) -> Counts:
        """More symbols can sum to a larger error, and so to a period that fits in more still."""
        beat, counts = self._config.hardware.samples_per_clock, Counts(1, 1)
        while beat > 1:
            words, most = Words(), counts.most
            span = most * self._limit.min_code, most * self._limit.max_code
            error = Term(words.word("error", "sample", (), span, 0), 0)
            counts = Counts.of(beat, self._filter(words, error, gains, nominal)[0].word)
            if counts.most <= most:
                return Counts(counts.least, most)
        return counts

    def _points(self, counts: Counts, middle_fraction: int) -> tuple[Group, list[Point]]:
        words, lanes = Words(), ["_i", "_q"] if self._config.hardware.complex else [""]
        names = [f"{point}{lane}" for point in ("symbol", "middle") for lane in lanes]
        fractions = [0] * len(lanes) + [middle_fraction] * len(lanes)
        flags, places = [], []
        for first in range(0, counts.most * (len(names) + 1), len(names) + 1):
            inputs = [self._input(words, name, index) for index, name in enumerate(names, first)]
            places.append([self._narrowed(words, *p) for p in zip(inputs, fractions, strict=True)])
            flags.append(words.word("is_paired", "sample", (), (0, 1), 0, first + len(names)))
        terms = [list(column) for column in zip(*places, strict=True)]
        points = list(zip(lanes, terms, terms[len(lanes) :], strict=False))
        hardware = self._config.hardware
        partial = hardware.samples_per_clock > 1 and bool(hardware.tlast)
        return Group(words, flags, counts.least, partial), points

    def netlist(self, gains: Gains, nominal: Fraction, lock: LockDetector | PacingChain) -> Netlist:
        group, points = self._points(self._counts(gains, nominal), lock.middle_fraction)
        words, symbols = group.words, [symbols for _, symbols, _ in points]
        levels = self._decisions(group, points) if self._keys.uses_decisions else symbols
        used = zip(points, levels, strict=False)
        shares = [share for point, level in used for share in self._detector(group, *point, level)]
        errors = [
            words.limited("detected", words.add("detector", *products), self._limit)
            for products in zip(*shares, strict=True)
        ]
        period, integrator = self._filter(
            words, group.total("detected_sum", errors), gains, nominal
        )

        scale = short(1 / self.detector_gain, _GAIN_BITS)
        in_symbols = [words.scaled("error_symbols", error, scale) for error in errors]
        top = integrator.floored(bits_for(self._max_ppm) + RATE.fraction)[0]
        in_ppm = words.scaled("rate_ppm", top, short(self._max_ppm, _SCALE_BITS, down=True))
        shown = [words.limited("error", error, ERROR) for error in in_symbols]
        rate, flag = words.limited("rate", in_ppm, RATE), lock.flag(group, points)
        results = [term for error in shown for term in (period, error, rate, flag)]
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
        self, group: Group, lane: str, symbols: list[Term], middles: list[Term], levels: list[Term]
    ) -> list[list[Term]]:
        """Return the products in one lane's share of the error. Above 0, sampling is early."""
        words, detector = group.words, self._keys.detector
        middles = [middle.floored(0)[0] for middle in middles]

        def products(name: str, left: list[Term], right: list[Term]) -> list[Term]:
            return [words.product(f"{name}{lane}", *p) for p in zip(left, right, strict=True)]

        def differences(name: str, left: list[Term], right: list[Term]) -> list[Term]:
            pairs = zip(left, right, strict=True)
            return [words.add(f"{name}{lane}", a, minus(b)) for a, b in pairs]

        if detector == "early_late":
            slopes = differences("slope", middles, group.before(f"early{lane}", middles))
            return [products("share", slopes, group.before(f"previous{lane}", symbols))]
        before = group.before(f"previous{lane}", levels)
        if detector == "mueller_muller":
            older = group.before(f"previous_symbol{lane}", symbols)
            return [
                products("postcursor", symbols, before),
                [minus(term) for term in products("precursor", older, levels)],
            ]
        return [products("share", middles, differences("swing", before, levels))]

    def _decisions(self, group: Group, points: list[Point]) -> list[list[Term]]:
        """Return the nearest symbol on each axis that has any. The carrier must be removed."""
        words, (levels, axes) = group.words, self._keys.alphabet
        lanes, places = [lane for lane, _, _ in points[:axes]], range(len(group.flags))
        symbols = {(lane, k): terms[k] for lane, terms, _ in points[:axes] for k in places}
        # Each threshold that is not reached takes 2 from the highest symbol.
        steps = {key: [words.below_zero(symbol).times(1)] for key, symbol in symbols.items()}
        if levels == 4:
            # The outer thresholds lie at the mean size, so they follow the signal's level.
            signs = {n: words.add(f"sign{n[0]}", *steps[n], offset=1) for n in symbols}
            sizes = {n: words.product(f"size{n[0]}", symbols[n], signs[n]) for n in symbols}
            both = [words.add("size", *(sizes[lane, k] for lane in lanes)) for k in places]
            mean = group.leaky_sum("size_mean", both, _LEVEL_BITS)
            outer = Term(mean.word, 0, _LEVEL_BITS + axes - 1)
            for key, symbol in symbols.items():
                for name, threshold in ("upper", minus(outer)), ("lower", outer):
                    above = words.add(f"above_{name}{key[0]}", symbol, threshold)
                    steps[key].append(words.below_zero(above).times(1))
        return [
            [words.add(f"decision{lane}", *steps[lane, k], offset=levels - 1) for k in places]
            for lane in lanes
        ]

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
