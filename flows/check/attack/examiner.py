"""Telling what is wrong with a trial, by playing twins of it that differ in one thing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from ....cocotb_tests.beats import packet_ends
from ....cocotb_tests.bench.plan import Traffic
from ....models.cores import core_for
from ..dut.harness import Flags, Harness, Run, Seen, around
from ..dut.session import Died
from ..measure.reference import Judged, Reference
from .trials import Trial

Kind = Literal[
    "overflow", "error", "mu_alignment", "unknown_kernel", "handshake", "reset", "undefined"
]

INNER_OVERFLOW = "an inner word overflows, though smaller samples come out right"
MOST_NEGATIVE = "overflows on the most negative value, as when that is negated"
_WRAPS = "wraps when the result passes full scale"
_ILL_KEPT = "a beat must be full, or end a packet with whole samples in its lowest slots"
_MOST_SHOWN = 12  # samples in a message
_HALVES = {Fraction(1, 2): "½", Fraction(1, 4): "¼", Fraction(3, 4): "¾"}


@dataclass(frozen=True)
class Symptom:
    kind: Kind
    what: str  # the same for every trial that shows this fault
    example: str
    clock: int | None = None  # in the last run's trace
    samples: tuple[int, int] | None = None  # those of the run that matter, as a slice

    @property
    def message(self) -> str:
        return f"{self.what}: {self.example}"


def number(value: float | Fraction, digits: int = 0) -> str:
    text = f"{float(value):z.{digits}f}" if abs(float(value)) < 2**50 else str(round(value))
    return text.replace("-", "−")


def _misplaced_end(seen: Seen, marks: Flags) -> tuple[str, int] | None:
    for row in np.flatnonzero(seen.marks[: len(marks)] != marks[: len(seen.marks)])[:1]:
        return f"output {row} {'lacks' if marks[row] else 'has'} tlast", seen.left_at[row]
    return None


@dataclass
class Examiner:
    harness: Harness
    reference: Reference
    limit: float
    mu_lags: list[int]
    difference: str | None  # from the kernel, as `Measured` has it
    is_linear: bool = True
    log: list[Judged] | None = None  # collects the runs that are judged

    def examine(self, trial: Trial) -> list[Symptom]:
        run = trial.runs[-1]
        try:
            if trial.from_power_up or len(trial.runs) > 1:
                return list(self._after_reset(trial))
            if run.is_paced:
                return list(self._with_pauses(run))
            return list(self._at_full_rate(run) if run.marks is None else self._in_packets(run))
        except Died as died:
            cause = str(died).removeprefix(":").strip() or "it says nothing of why"
            if any(word in cause for word in ("bound check", "overflow", "out of range")):
                return [Symptom("overflow", "a value leaves its range", cause)]
            return [Symptom("undefined", "the simulation ends", cause)]

    def _violations(self, seen: Seen) -> Iterator[Symptom]:
        if seen.violation:
            violation, clock = seen.violation
            if violation.kind == "unknown":
                yield Symptom("undefined", "a handshake signal is X or Z", str(violation), clock)
            elif violation.kind == "packet":
                yield Symptom("handshake", _ILL_KEPT, str(violation), clock)
            else:
                yield Symptom("handshake", "a stalled output is not held", str(violation), clock)
        elif len(seen.taken_at) < seen.own:
            said = f"{self.harness.known.in_ready} stays low after {len(seen.taken_at)} samples"
            yield Symptom("handshake", "it stops taking samples", said)

    def _at_full_rate(self, run: Run) -> Iterator[Symptom]:
        seen = self.harness.play(run)
        judged, output = self.reference.judge(seen), self.reference.output
        if self.log is not None:
            self.log.append(judged)
        yield from self._violations(seen)
        if judged.missing:
            said = f"{len(seen.taken_at)} samples in a row give {len(seen.words)} outputs"
            yield Symptom("handshake", "outputs are lost at full rate", said)
            return
        if (unknown := np.argwhere(~seen.known[judged.at])).size:
            yield self._symptom(
                "undefined", "the output has X or Z bits", seen, judged, *unknown[0]
            )

        sizes = np.abs(judged.errors)
        wrong = sizes > self.limit
        beyond = (judged.exact > output.max_code - 2) | (judged.exact < output.min_code + 2)
        turned = np.abs(around(judged.got - judged.exact, 0, output.word).astype(float))
        wraps = (
            wrong
            & beyond.astype(bool)
            & (sizes > 2 ** (output.word - 1))
            & (turned <= 2 ** (output.word - 5) + 1)
        )
        if wraps.any():
            row, lane = np.unravel_index(
                np.where(wraps, -turned - 1, -np.inf).argmax(), sizes.shape
            )
            yield self._diagnose(run, seen, judged, int(row), int(lane), wraps=True)
        if (others := wrong & ~wraps).any():
            row, lane = np.unravel_index((sizes * others).argmax(), sizes.shape)
            yield self._diagnose(run, seen, judged, int(row), int(lane))

    def _diagnose(
        self, run: Run, seen: Seen, judged: Judged, row: int, lane: int, wraps: bool = False
    ) -> Symptom:
        error, form = abs(judged.errors[row, lane]), self.reference.design.config.formats.input
        noise = max(self.limit, 1)

        def twin(changed: Run) -> tuple[float, float]:
            """Return that run's output in the same place, and the size of its error."""
            other = self.reference.judge(self.harness.play(changed))
            for same in np.flatnonzero(other.at == judged.at[row]):
                return other.got[same, lane], abs(other.errors[same, lane])
            return judged.got[row, lane], error

        if run.mu_moves:
            held, _ = twin(run.with_mu(judged.mu[row]))
            if abs(held - judged.got[row, lane]) > self.limit / 2:
                return self._misaligned(seen, judged, row, lane, held)
        if wraps:
            return self._symptom("overflow", _WRAPS, seen, judged, row, lane)
        if error > 8 * noise:
            spared = np.where(run.codes == form.min_code, form.min_code + 1, run.codes)
            if (
                form.signed
                and (spared != run.codes).any()
                and twin(replace(run, codes=spared))[1] < error / 16
            ):
                return self._symptom("overflow", MOST_NEGATIVE, seen, judged, row, lane)
            centre = 0 if form.signed else form.max_code // 2
            for scale in (4, 32) if self.is_linear else ():
                quieter = replace(run, codes=(run.codes - centre) // scale + centre)
                if error > 2 * scale * noise and twin(quieter)[1] <= max(noise, error / scale / 4):
                    return self._symptom("overflow", INNER_OVERFLOW, seen, judged, row, lane)
        what = f"the error is past the limit of {self.limit:g} LSB"
        if self.reference.bit_exact:
            what = "differs from the bit-exact model"
        if not self.is_linear:
            what += ", and is gross even for small samples, as when signed and unsigned are mixed"
        elif self.difference:
            what += f", for {self.difference}"
        return self._symptom("error", what, seen, judged, row, lane)

    def _misaligned(self, seen: Seen, judged: Judged, row: int, lane: int, held: float) -> Symptom:
        what, lags = "right only while μ is constant", self.mu_lags
        if len(lags) > 1:
            what += f", for each output mixes the μ of samples up to {max(lags) - min(lags)} apart"
        found = self._symptom("mu_alignment", what, seen, judged, row, lane)
        first, last = (int(judged.at[row]) - lag for lag in (max(lags) + 1, min(lags) - 1))
        steps = [
            self._mu(mu)
            for mu in seen.run.mu[max(first + (len(lags) > 1), 0) : last + (len(lags) == 1)]
        ]
        example = f"{found.example}. Around it μ runs {', '.join(steps[:_MOST_SHOWN])}; "
        example += f"with μ held, it gives {number(held)}"
        assert found.samples
        samples = (
            min(found.samples[0], first - seen.lead),
            max(found.samples[1], last - seen.lead + 1),
        )
        return replace(found, example=example, samples=samples)

    def _mu(self, code: int) -> str:
        form = self.harness.known.mu_format
        value = Fraction(code, 1 << form.fraction) if form else Fraction(0)
        return _HALVES.get(value) or f"{float(value):.6g}".replace("-", "−")

    def _symptom(
        self, kind: Kind, what: str, seen: Seen, judged: Judged, row: int, lane: int
    ) -> Symptom:
        harness, under = self.harness, judged.places.under(judged.numbers[row])
        samples = [number(judged.codes[n, lane]) if n >= 0 else "0" for n in under]
        said = (
            ", ".join(samples)
            if len(samples) <= _MOST_SHOWN
            else f"a window of {len(samples)} samples"
        )
        at, clock = judged.at[row], seen.left_at[judged.at[row]]
        lanes = len(harness.samples) // harness.width
        channel, field = divmod(lane, lanes)
        field += (at - seen.left_at.index(clock)) * lanes
        said += f" on {harness.samples[field]}" * (lanes > 1 and harness.width == 1)
        said += f" in channel {channel}" * (harness.turn > 1)
        if harness.mus:
            name = "D" if core_for(self.reference.design.config).control_kind == "delay" else "μ"
            said += f" at {name} = {self._mu(judged.mu[row])}"
        got = (
            number(judged.got[row, lane])
            if seen.known[at, lane]
            else seen.trace[clock][harness.outputs[field].port.name]
        )
        wanted = f"the exact value is {number(judged.exact[row, lane], 1)}"
        if self.reference.bit_exact:
            wanted = f"the model gives {number(judged.exact[row, lane])}"
        start, early = seen.lead + self.reference.delay, self.reference.lag - self.reference.mu_lag
        span = (
            min(under, default=0) - start + min(early + len(under) - 1, 0),
            max(under, default=0) - start + 1 + max(early, 0),
        )
        where = f" on {harness.outputs[field]}" * (harness.width > 1)
        return Symptom(kind, what, f"{said} gives {got}{where}; {wanted}", clock, span)

    def _difference(self, seen: Seen, usual: Seen, first: int) -> tuple[str, int | None] | None:
        """Say how a run's outputs differ from its twin's, from the `first` on."""
        known, is_alike = self.harness.known, (seen.run.marks is None) == (usual.run.marks is None)
        is_counted = known.in_valid and known.out_valid and not known.output_gated
        is_counted = is_counted and is_alike
        count = min(len(seen.words), len(usual.words))
        if not is_counted:  # past the signal's end, the ports carry noise
            count = min(count, int((seen.own - 1) * self.harness.rate) + self.reference.lag + 1)
        got, wanted = (
            self.reference.numbers(each.words[:count], seen.bits) for each in (seen, usual)
        )
        differs = (np.abs(got - wanted) > self.limit) | (~seen.known[:count] & usual.known[:count])
        differs[:first] = False
        surplus = len(seen.words) - len(usual.words) if is_counted else 0
        counts = f"{len(seen.words)} outputs come in place of {len(usual.words)}"
        for row, lane in np.argwhere(differs)[:1]:
            value = number(got[row, lane]) if seen.known[row, lane] else "X"
            said = f"output {row} is {value} in place of {number(wanted[row, lane])}"
            return said + f", and {counts}" * bool(surplus), seen.left_at[row]
        if surplus:
            return counts, None
        return _misplaced_end(seen, usual.marks[:count]) if is_alike else None

    def _first_whole(self, seen: Seen) -> int:
        """With no reset, or one that leaves them, earlier samples shape the first outputs."""
        whole = self.reference.judge(seen).at
        return int(whole[0]) if len(whole) else len(seen.words)

    def _in_packets(self, run: Run) -> Iterator[Symptom]:
        reference, what = self.reference, "a partial beat loses, repeats or alters samples"
        usual, seen = self.harness.play(replace(run, marks=None)), self.harness.play(run)
        judged = reference.judge(seen)
        if violations := list(self._violations(seen)):
            yield from violations
        elif difference := self._difference(seen, usual, self._first_whole(usual)):
            yield Symptom("handshake", what, *difference)
        elif judged.missing:
            yield Symptom("handshake", what, f"{judged.missing} outputs never come")
        elif not (reference.lag or reference.delay):
            assert seen.run.marks is not None
            marks = seen.run.marks[: seen.own].tolist()
            ends, _ = packet_ends(reference.design.config, marks, judged.places)
            if difference := _misplaced_end(seen, np.array(ends, bool)):
                yield Symptom("handshake", "a packet ends at the wrong output", *difference)

    def _with_pauses(self, run: Run) -> Iterator[Symptom]:
        known = self.harness.known
        # A ready promises that no sample comes too soon.
        eager = self.harness.having(spacing=1) if known.in_ready else self.harness

        def compare(run: Run) -> tuple[Seen, tuple[str, int | None] | None]:
            usual, seen = self.harness.play(replace(run, traffic=Traffic())), eager.play(run)
            return seen, self._difference(seen, usual, self._first_whole(usual))

        seen, difference = compare(run)
        if violations := list(self._violations(seen)):
            yield from violations
        elif difference:
            patterns = (
                (run.traffic.accept, known.out_ready),
                (run.traffic.offer, known.in_valid),
                (run.traffic.enable, known.enable),
            )
            when = " or ".join(port for pattern, port in patterns if port and not all(pattern))
            low, high = self.harness.mu_range
            said, clock = f"when {when} goes low, {difference[0]}", difference[1]
            if not run.mu_moves or compare(run.with_mu(low + (high - low) * 3 // 8))[1]:
                yield Symptom("handshake", "a pause loses, repeats or alters samples", said, clock)
            elif len(self.mu_lags) == 1:  # or else it is out of step with no pause too
                what = "right only while μ is constant, for μ parts from its sample in a pause"
                yield Symptom("mu_alignment", what, said, clock)

    def _after_reset(self, trial: Trial) -> Iterator[Symptom]:
        harness, known, (*before, run) = self.harness, self.harness.known, trial.runs
        if trial.from_power_up:
            harness.session.stop()
        for earlier in before:
            harness.play(earlier)
        seen = harness.play(run)
        stored = self.reference.design.whole.taps + max(len(each.mu) for each in trial.runs)
        _, silent = (harness.play(harness.run([0] * stored, run.mu[0])) for _ in range(2))
        usual = harness.play(run)
        # With no valid to say otherwise, the pipeline may hold anything at first.
        first = (
            0 if known.in_valid and known.out_valid else max(self.reference.lag, *self.mu_lags, 0)
        )
        if violations := list(self._violations(seen)):
            yield from violations
        elif not (difference := self._difference(seen, usual, first)):
            yield from self._stray_history(silent)
        elif trial.from_power_up and not seen.known[first:].all():
            what = "the first outputs after power-up and a reset have X or Z bits"
            yield Symptom("undefined", what, *difference)
        else:
            what = (
                f"the reset does not clear what came before (reset_clocks = {known.reset_clocks})"
            )
            yield Symptom("reset", what, *difference)

    def _stray_history(self, quiet: Seen) -> Iterator[Symptom]:
        """Offset binary may well start from mid-scale, but two's complement starts from zeros."""
        if not (self.reference.design.config.formats.input.signed or self.reference.bit_exact):
            return
        judged = self.reference.judge(quiet, from_reset=True)
        wrong = np.abs(judged.errors) > self.limit
        if wrong.any() and not wrong[-1].any():
            what = "the reset leaves samples other than zeros"
            found = self._symptom("reset", what, quiet, judged, *np.argwhere(wrong)[0])
            yield Symptom("reset", what, found.example)
