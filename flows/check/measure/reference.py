"""What a module ought to give: an exact kernel, or a core's model, in step with its outputs."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ....models.analysis.response import Reals
from ....models.config import Config
from ....models.cores import core_for
from ....models.cores.base import Places
from ....models.cores.exact import exact_output
from ....models.design import Design
from ....models.designer import design
from ....models.fixed.codes import Codes
from ....models.fixed.formats import Format
from ....models.kernels import Kernel
from ....models.model import Model
from ..dut.harness import Harness, Seen, Words, around
from .interpolator import Measured

_EXACT_FLOAT_BITS = 40
_MOST_DISTINCT_LANES = 64


@dataclass(frozen=True)
class Judged:
    """Some of a run's outputs, beside what they should be. The arrays are [outputs, lanes]."""

    numbers: Codes  # of the reference's outputs, which index `places`
    at: Codes  # the same outputs' indices in `Seen`
    places: Places
    codes: Codes  # the samples that `places` points into
    mu: Words  # the port's word for each output
    got: Any
    exact: Any  # not saturated
    errors: Reals  # signed, and 0 where the output is unknown
    is_ordinary: Any  # neither zero nor saturated, which would hide a bias
    missing: int  # outputs that never came


@dataclass(frozen=True)
class Reference:
    design: Design  # its exact output is in the module's own codes
    output: Format
    lag: int  # outputs by which the module's trail the reference's
    mu_lag: int  # from a μ to the output that it shapes
    mu_low: int = 0  # the port's code for the design's 0
    delay: int = 0  # samples by which a resampler's window trails
    wraps: bool = False
    bit_exact: bool = False

    def numbers(self, words: Words, bits: int) -> Any:
        return around(words, 0, bits) if self.output.signed else words

    def expected(self, seen: Seen) -> tuple[Codes, Words, Places, Any]:
        """Return a run's samples, the port's μ for each, and their outputs from reset."""
        codes, core = seen.run.codes[: seen.own].astype(np.int64), core_for(self.design.config)
        codes = np.pad(codes, ((max(self.delay, 0), 0), (0, 0)))[max(-self.delay, 0) :]
        mu = seen.run.mu.take(np.arange(len(codes)) + self.lag - self.mu_lag, mode="clip")
        control = (mu - self.mu_low).astype(np.int64) if core.controls else None
        places = core.places(self.design, codes, control)
        if not len(places.sources):
            return codes, mu, places, codes[:0]
        if self.bit_exact:
            return codes, mu, places, Model(self.design).process_codes(codes, control)
        return codes, mu, places, exact_output(self.design, codes, control)

    def judge(self, seen: Seen, from_reset: bool = False) -> Judged:
        """Leave out the outputs that reach back before the run, unless `from_reset`."""
        (codes, mu, places, exact), output = self.expected(seen), self.output
        numbers, start = np.arange(len(exact)), 0 if from_reset else seen.lead
        if places.taps.ndim == 2:
            is_whole = places.taps.min(axis=1) >= seen.lead + max(self.delay, 0)
        else:  # an integrator's taps list only the inputs that there are
            is_whole = numbers >= places.taps.shape[1] + seen.lead + max(self.delay, 0)
        is_paired = places.sources + self.lag - self.mu_lag >= start
        numbers = numbers[(is_whole | from_reset) & is_paired & (numbers + self.lag >= 0)]
        came = numbers + self.lag < len(seen.words)
        numbers = numbers[came]
        at = numbers + self.lag
        got, exact = self.numbers(seen.words[at], seen.bits), exact[numbers]
        if seen.bits <= _EXACT_FLOAT_BITS:
            got, exact = got.astype(float), exact.astype(float)
        held = exact.clip(output.min_code, output.max_code)
        errors = around(got - exact, 0, output.word) if self.wraps else got - held
        errors = np.where(seen.known[at], errors, 0).astype(float)
        is_ordinary = ((exact == held) & (exact != 0)).astype(bool)
        mus, missing = mu[places.sources[numbers]], int((~came).sum())
        return Judged(numbers, at, places, codes, mus, got, exact, errors, is_ordinary, missing)

    def timing(self, harness: Harness) -> tuple[int | None, int]:
        """Return the latency, and the clocks for each beat at full rate."""
        count = int((2 * self.design.whole.taps + 16) * harness.width / min(harness.rate, 1))
        seen = harness.play(harness.run([0] * count, harness.mu_range[0]))
        # An output counts from its μ, or with no μ port, from its newest sample.
        shift = self.lag - self.mu_lag if harness.mus else -self.delay
        waits = [
            seen.left_at[output] - seen.taken_at[source]
            for output, source in enumerate(self.expected(seen)[2].sources + shift, self.lag)
            if 0 <= output < len(seen.left_at) and 0 <= source < len(seen.taken_at)
        ]
        gaps = np.diff(seen.taken_at[len(seen.taken_at) // 2 :]) * harness.width / harness.turn
        return min(waits, default=None), max(round(gaps.mean()), 1) if len(gaps) else 1


def of_measured(measured: Measured, wraps: bool) -> Reference:
    known, match = measured.harness.known, measured.match
    assert known.input_format and known.mu_format and known.output_format
    form, bits = known.input_format, known.mu_format.fraction
    formats = {"input": str(replace(form, fraction=0)), "mu": f"u{bits}/{bits}"}
    hardware = {"channels": min(measured.harness.lanes, _MOST_DISTINCT_LANES)}
    # The stimulus and the exact output read only a design's kernel and formats, so the cheapest
    # datapath will do.
    plain = design(
        Config.from_dict({"filter": {"order": 1}, "formats": formats, "hardware": hardware})
    )
    kernel = Kernel.from_rows(
        [c * Fraction(match.gain) for c in row] for row in match.kernel.rows()
    )
    low = measured.harness.mu_range[0]
    return Reference(
        replace(plain, kernel=kernel),
        known.output_format,
        match.newest,
        measured.mu_lags[0],
        low,
        wraps=wraps,
    )
