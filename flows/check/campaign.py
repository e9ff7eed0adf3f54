"""The steps of a check: compile, wire, measure, attack, and shrink what fails."""

import shlex
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cocotb_tests.bench.plan import Traffic
from ...models.config import Config
from ...models.cores import core_for
from ...models.designer import design
from ...models.errors import InputError
from ...models.kernels import Kernel, kernel_for
from ..progress import Progress
from .attack.examiner import INNER_OVERFLOW, MOST_NEGATIVE, Examiner, Symptom
from .attack.shrinking import shrink
from .attack.trials import Trial, trials
from .attack.vectors import read_rows, record, replayed
from .dut.description import DUT_FILE, Description, NeedsHint
from .dut.harness import Harness
from .dut.pins import NeverKnown
from .dut.session import Died, Session
from .dut.slots import may_have_slots
from .dut.sources import compile_sources
from .dut.wiring import wire
from .measure.interpolator import measure
from .measure.reference import Judged, of_measured
from .measure.stated import align, checkable, with_binding_formats
from .result import CONFIG_FILE, KERNEL_FILE, CheckResult, Fault, configuration, counted

DEFAULT_LIMIT_LSB = 4.0
_SEEMS_WIDE = "a beat seems to hold several samples, which do not act as one filter"

_Key = tuple[str, str]  # a fault's kind, and what it is


class Campaign:
    def __init__(
        self,
        given: Description,
        folder: Path,
        seed: int,
        timeout: float,
        replay: Path | None,
        progress: Progress,
    ) -> None:
        if seed < 0 or not 0 < timeout < 1e6:
            raise InputError("the seed must not be negative, and the timeout must be 0 to 1e6 s")
        if given.bit_exact and not given.against:
            raise InputError("--bit-exact needs --against CONFIG, whose model it compares with")
        self._given, self._folder, self._seed, self._timeout = given, folder, seed, timeout
        self._config = Config.load(given.against) if given.against else None
        self._stated = checkable(self._config) if self._config else None
        self._replay = (read_rows(replay), replay) if replay else None
        self._progress = progress
        self._notes: list[str] = []
        self.log: list[Judged] = []  # every output that was compared
        self.exact: Kernel | None = None  # as a configuration would give it
        self.files: dict[str, str] = {}
        self.options = ["--seed", str(seed)] * (seed != 1)  # that dut.toml does not hold

    def command(self, *more: str, folder: Path | None = None) -> str:
        words = [str(self._folder / DUT_FILE), "-o", str(folder or self._folder)]
        return shlex.join(["farrow", "check", *words, *self.options, *more])

    def run(self, stage: Path) -> CheckResult:
        """The files of faults go in `stage`."""
        with tempfile.TemporaryDirectory() as scratch:
            compiled = compile_sources(self._given, Path(scratch), self._timeout, self._seed)
            session = Session(compiled, self._timeout)
            known = self._given.having(top=compiled.job.top.name, simulator=compiled.simulator.name)
            result = CheckResult(self._folder, known, self.command(), notes=self._notes)
            try:
                return self._attack(*self._understand(Harness(session, known), result), stage)
            except NeverKnown as never:
                example = "it has X or Z bits, whatever the samples and however long after reset"
                symptom = Symptom("undefined", "the output never has a value", example)
                fault = self._fault(never.harness, Trial((never.run,)), symptom, "ports", stage)
                return replace(result, faults=[fault], cases={"ports": [fault]})
            except Died as died:
                raise InputError(
                    f"the simulation ended while it was being measured{died}"
                ) from None
            finally:
                session.stop()

    def _understand(self, harness: Harness, result: CheckResult) -> tuple[Examiner, CheckResult]:
        given, config, rng = self._given, self._stated, np.random.default_rng(self._seed)
        limit = max(DEFAULT_LIMIT_LSB, config.formats.error_limit if config else 0)
        limit = 0 if given.bit_exact else given.max_error_lsb or limit
        self._progress("check", 0, 3)
        if config and (given.bit_exact or not _has_plain_mu(config)):
            assert self._config and given.against
            harness = replace(harness, rate=float(core_for(config).rate))
            harness = wire(harness, bool(core_for(config).controls), self._config)
            self._progress("check", 1, 3)
            aligned = align(harness, design(config), rng)
            self.exact = kernel_for(aligned.reference.design.config.filter)
            examiner = Examiner(
                aligned.harness, aligned.reference, limit, aligned.mu_lags, aligned.difference
            )
            title = f"that of {Path(given.against).name}"
            return examiner, replace(
                result, filter=config.filter, title=title, measured=aligned.kernel
            )

        is_wide = config and config.hardware.samples_per_clock > 1
        harness = wire(harness, True, config if is_wide else None)
        self._progress("check", 1, 3)
        harness = with_binding_formats(harness, config) if config else harness
        try:
            found = measure(harness, given, config.filter if config else None, rng)
        except NeedsHint:
            if given.samples_per_clock or not may_have_slots(harness):
                raise
            raise NeedsHint(_SEEMS_WIDE, result.known, "samples_per_clock", 4) from None
        match, known = found.match, found.harness.known
        reference = of_measured(found, bool(config and config.formats.overflow == "wrap"))
        difference = found.difference or "" if config else found.difference
        measured, self.exact = found.fit.kernel(match.gain, match.direction), match.forward
        if difference is not None:
            is_plain = known.gain == 1 and not match.shift
            self.files[CONFIG_FILE] = configuration(known, match.filter if is_plain else self.exact)
        elif found.is_linear:
            self.files[KERNEL_FILE] = self.files[CONFIG_FILE] = configuration(known, measured)
        early = reference.mu_lag - reference.lag
        if early and len(found.mu_lags) == 1 and difference is not None:
            where = f"{counted(abs(early), 'sample')} {'after' if early > 0 else 'before'}"
            self._notes.append(f"a μ goes with the window that ends {where} its own")
        examiner = Examiner(
            found.harness, reference, limit, found.mu_lags, difference, found.is_linear
        )
        title = match.title if difference is not None else f"unknown; the nearest is {match.title}"
        return examiner, replace(result, filter=match.filter, title=title, measured=measured)

    def _trials(self, examiner: Examiner, period: int) -> Iterable[tuple[str, Trial]]:
        harness = examiner.harness
        if not self._replay:
            is_aligned = len(examiner.mu_lags) == 1
            return trials(harness, examiner.reference, is_aligned, period, self._seed, self.log)
        trial = replayed(harness, *self._replay)
        starts = [True, False] if len(trial.runs) == 1 and harness.known.reset else [False]
        return [("replay", replace(trial, from_power_up=start)) for start in starts]

    def _attack(self, examiner: Examiner, result: CheckResult, stage: Path) -> CheckResult:
        self._progress("check", 2, 3)
        latency, period = examiner.reference.timing(examiner.harness)
        self._notes += _handshake_notes(examiner.harness, period)
        found: dict[_Key, tuple[str, Trial, Symptom]] = {}
        shown: dict[str, list[_Key]] = {}
        for name, trial in self._trials(examiner, period):
            shown.setdefault(name, [])
            for symptom in replace(examiner, log=self.log).examine(trial):
                # Against a kernel that is only the nearest, a miss of any sort says no more.
                is_moot = examiner.difference is None and symptom.kind in ("error", "overflow")
                key = ("unknown_kernel", "") if is_moot else (symptom.kind, symptom.what)
                if key not in found or (is_moot and found[key][2].kind != "error"):
                    found[key] = name, trial, symptom
                shown[name].append(key)
        # The most negative value is one more way to overflow an inner word.
        same = ("overflow", INNER_OVERFLOW), ("overflow", MOST_NEGATIVE)
        merged: dict[_Key, _Key] = {same[1]: same[0]} if same[0] in found else {}
        if not examiner.is_linear:  # gross errors look like overflows now and then
            for error in [key for key in found if key[0] == "error"][:1]:
                merged = {key: error for key in found if key[0] == "overflow"}
        faults = {}
        for key in (key for key in found if key not in merged):
            trial, symptom = shrink(examiner, *found[key][1:])
            if key[0] == "unknown_kernel":
                symptom = replace(symptom, kind="unknown_kernel", what=self._unknown())
            faults[key] = self._fault(examiner.harness, trial, symptom, found[key][0], stage)
        cases = {
            name: [faults[merged.get(key, key)] for key in keys] for name, keys in shown.items()
        }
        is_open = not (self._given.samples_per_clock or self._config)
        if (
            is_open
            and any(key[0] == "error" for key in faults)
            and may_have_slots(examiner.harness)
        ):
            self._notes.append(f"{_SEEMS_WIDE}; --against CONFIG can say how many")
        known, limit = examiner.harness.known, examiner.limit
        result = replace(result, known=known, limit=limit, latency=latency, cases=cases)
        return self._with_errors(replace(result, faults=list(faults.values())))

    def _with_errors(self, result: CheckResult) -> CheckResult:
        errors = np.concatenate([np.zeros(0), *(judged.errors.ravel() for judged in self.log)])
        if not len(errors):
            if result.passed and not self._replay:
                raise InputError("no output could be compared")
            return result
        fair = np.concatenate([judged.is_ordinary.ravel() for judged in self.log])
        fair &= np.abs(errors) <= result.limit
        bias = round(float(errors[fair].mean()), 3) if fair.mean() > 1 / 4 else None
        worst = round(float(np.abs(errors).max()), 4)
        return replace(result, worst_error_lsb=worst, bias_lsb=bias, compared=len(errors))

    def _unknown(self) -> str:
        what = "the output fits no matrix, for it is not linear in the samples or smooth in μ"
        if KERNEL_FILE in self.files:
            accept = self.command("--against", str(self._folder / KERNEL_FILE))
            what = f"the measured matrix is no named kernel. If it is as meant, run `{accept}`"
        return f"{what}. Against the nearest kernel"

    def _fault(
        self, harness: Harness, trial: Trial, symptom: Symptom, case: str, stage: Path
    ) -> Fault:
        (stage / "faults").mkdir(exist_ok=True)
        name = f"faults/{len([*stage.glob('faults/*.csv')]) + 1}_{symptom.kind}.csv"
        record(harness, trial, symptom.clock, stage / name)
        vectors = self._folder / name
        repeat = self.command("--replay", str(vectors), folder=self._folder / "replay")
        waves = vectors.with_suffix(".vcd")
        return Fault(symptom.kind, symptom.message, str(vectors), str(waves), repeat, case)


def _has_plain_mu(config: Config) -> bool:
    """Whether the core is of the sort whose formats and kernel can be measured."""
    core = core_for(config)
    return bool(core.controls) and core.control_kind == "mu" and not config.filter.half_bands


def _handshake_notes(harness: Harness, period: int) -> list[str]:
    known, notes = harness.known, []
    if not known.reset:
        notes.append("there is no reset, so the first outputs after power-up are not checked")
    if period > 1 and (harness.rate <= 1 or harness.dut.spacing > 1):
        loses = ", and loses those that come sooner" * (harness.dut.spacing > 1)
        what = "beat" if harness.width > 1 else "sample"
        notes.append(f"it takes a {what} in every {period} clocks{loses}")
    if harness.mu_span > 1:
        notes.append(f"{known.mu and known.mu[0]} is one control for all the samples of a beat")
    if known.ties:
        notes.append("held: " + ", ".join(f"{port} = {word}" for port, word in known.ties.items()))
    if known.out_ready and not harness.can_stall:
        notes.append(f"it cannot refuse a sample, so {known.out_ready} was never lowered")
    elif known.out_ready and known.out_valid:
        zeros = [0] * int(16 * harness.width / min(harness.rate, 1))
        patient = harness.run(zeros, harness.mu_range[0], Traffic(waits_for_valid=True))
        if not harness.play(patient).left_at:
            notes.append(
                f"{known.out_valid} waits for {known.out_ready}, which AXI4-Stream forbids, "
                "for a sink that waits too would hang"
            )
    return notes
