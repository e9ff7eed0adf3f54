"""Verifying a core on two clocks: a plain bench plays each case, and its record is judged after.

The reference needs the times at which samples arrived, so it follows the simulation. Python does
not wake at each clock, of which a lock takes hundreds of thousands.
"""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock

import numpy as np

from ...cocotb_tests.bench.bulk import INPUT_FILE, OUTPUT_FILE, Bench, Codes
from ...cocotb_tests.bench.plan import Plan
from ...cocotb_tests.cases import case_rng
from ...cocotb_tests.expected import Vectors, in_one_call, timed_vectors
from ...cocotb_tests.two_clocks.cases import (
    LEAST_CASES,
    Case,
    is_metastable,
    long_script,
    make_script,
)
from ...cocotb_tests.two_clocks.checks import Expect, Mismatch, Pulled, by_port, fast_model, judge
from ...cocotb_tests.two_clocks.coverage import situations
from ...cocotb_tests.two_clocks.script import FS_PER_NS
from ...cocotb_tests.two_clocks.trace import Finding, read_trace
from ...models.cores import core_for
from ...models.design import Design
from ...models.errors import CheckError, ToolError
from ...models.tracking.follower import Timing
from ..simulate.benches import COVERAGE_FILE, WAVES_FILE
from ..simulate.pipes import Stalled, piped
from ..simulate.simulators import Command, Job
from .long_run import LONG_CASE
from .results import CaseResult, Failure, Status, SuiteResult
from .simulation import Simulation

_STRETCH_NUMBERS = 1 << 19  # of a long run, from one reset to the next; its record is in memory
_READ_BYTES = 1 << 20


class Scripts:
    """The cases of one verification, and the reference's outputs, which its simulators share."""

    def __init__(self, design: Design, samples: int, seed: int) -> None:
        self.design, self._samples, self._seed = design, samples, seed
        self.vectors: dict[str, list[Vectors]] = {}
        self._known: dict[tuple[bytes, ...], Vectors] = {}
        self._lock = Lock()

    def case(self, name: str) -> Case:
        return make_script(name, self.design, self._samples, case_rng(name, self._seed))

    def affordable(self, names: list[str], effort: int) -> list[str]:
        """Return as many of the first cases as that much `Case.effort` allows."""
        for count, name in enumerate(names):
            if (effort := effort - self.case(name).effort) < 0:
                return names[: max(count, LEAST_CASES)]
        return names

    def stretches(self, samples: int) -> Iterator[tuple[Case, int]]:
        """Yield the parts of a long run, each with the inputs up to its end."""
        config = self.design.config
        numbers = max(config.hardware.lanes, 2) * max(float(core_for(config).rate), 1)
        most = max(int(_STRETCH_NUMBERS / numbers), 1)
        for first in range(0, samples, most):
            count, rng = min(most, samples - first), case_rng(f"long {first}", self._seed)
            yield long_script(self.design, count, rng), first + count

    def reference(self, name: str, codes: Codes, timing: Timing) -> Pulled:
        key = tuple(np.asarray(each).tobytes() for each in (codes, *timing))
        with self._lock:
            if key not in self._known:
                job = partial(timed_vectors, self.design, codes, timing)
                self._known[key] = in_one_call(self.design, job)
                self.vectors.setdefault(name, []).append(self._known[key])
        return by_port(self._known[key].outputs, self._known[key].status)


@dataclass(kw_only=True)
class ScriptedSimulation(Simulation):
    """The plan has no cases, so the bench in cocotb only checks the ports."""

    scripts: Scripts
    names: list[str]
    long_samples: int = 0
    _done: int = field(default=0, init=False)
    _seen: Counter[str] = field(default_factory=Counter, init=False)
    _built: dict[Bench, tuple[Job, Command]] = field(default_factory=dict, init=False)
    _has_failed: bool = field(default=False, init=False)

    def cases_done(self) -> int:
        return super().cases_done() + self._done

    def traffic(self) -> Counter[str]:
        return self._seen

    def for_mutant(self, **changes: object) -> Simulation:
        """A flattened netlist has no synchroniser to swap."""
        names = [name for name in self.names if not is_metastable(name)]
        return super().for_mutant(names=names, long_samples=0, **changes)

    def run(self, plan: Plan, vectors: dict[str, list[Vectors]], waves: bool) -> SuiteResult:
        suite = super().run(plan, {}, False)
        (self.folder / COVERAGE_FILE).unlink(missing_ok=True)
        cases, goes_on = list(suite.cases), suite.passed
        for name in [*self.names, *[LONG_CASE] * bool(self.long_samples)]:
            if not goes_on or (name == LONG_CASE and self._has_failed):
                cases.append(CaseResult(name, "not run"))
                continue
            result = self._long(waves) if name == LONG_CASE else self._case(name, waves)
            cases.append(result)
            self._done += name != LONG_CASE
            if failure := result.failure:
                goes_on = not plan.stops_at_fault and failure.kind not in ("hang", "simulator")
        saved = f"waves/{suite.name}.vcd" if self.waves.exists() else None
        return replace(suite, cases=cases, waves=saved)

    def _case(self, name: str, waves: bool) -> CaseResult:
        case, expect = self.scripts.case(name), partial(self.scripts.reference, name)
        return self._result(name, case, expect, is_metastable(name), waves, f"--case {name}")

    def _long(self, waves: bool) -> CaseResult:
        """Every second stretch is metastable. Only the last has waves."""
        expect, total = fast_model(self.scripts.design), CaseResult(LONG_CASE, "passed")
        for index, (case, inputs) in enumerate(self.scripts.stretches(self.long_samples)):
            has_waves = waves and inputs == self.long_samples
            last = self._result(
                LONG_CASE, case, expect, index % 2 == 1, has_waves, f"--long {inputs}"
            )
            compared = total.samples_compared + last.samples_compared
            total = replace(last, samples_compared=compared, seconds=total.seconds + last.seconds)
            if last.failure:
                break
        return total

    def _result(
        self, name: str, case: Case, expect: Expect, metastable: bool, waves: bool, option: str
    ) -> CaseResult:
        design, start = self.scripts.design, time.monotonic()
        seed = self.diagnosis.seed if metastable else None
        bench = Bench(design.config, waves_from=0 if waves else None, metastable_seed=seed)
        try:
            trace = read_trace(case, self._play(case, bench), self.simulator.binary)
            verdict = judge(design, trace, expect, may_be_late=metastable)
            self._seen["tone_at_the_stated_delay"] += case.check(verdict)
        except Finding as finding:
            failure = self._located(finding, case)
        except Stalled:
            text = f"{self.simulator.name} gave no output for {self.timeout:g} s"
            failure = self.diagnosis.plain("hang", text)
        except (CheckError, ToolError) as error:
            kind = "compile" if isinstance(error, CheckError) else "simulator"
            failure = self.diagnosis.plain(kind, str(error))
        else:
            self._seen += situations(design, verdict)
            return CaseResult(name, "passed", verdict.compared, time.monotonic() - start)
        self._has_failed, failure = True, replace(failure, command=f"{failure.command} {option}")
        status: Status = "error" if failure.kind == "simulator" else "failed"
        return CaseResult(name, status, 0, time.monotonic() - start, failure)

    def _play(self, case: Case, bench: Bench) -> bytes:
        """Return the bench's record. Its waves are kept, unless those of a failure are there."""
        if bench not in self._built:
            job = self.job(self.folder / str(len(self._built)), self._obey_stop)
            runs = 1 if bench.metastable_seed is not None else len(self.names)
            clocks = case.clocks * runs + self.long_samples * int(case.source.interval)
            self._built[bench] = job, self.simulator.build_stream(job, bench, clocks)
        job, command = self._built[bench]
        try:
            with piped(
                job, command, [case.to_bytes(self.simulator.binary)], self.timeout
            ) as output:
                record = b"".join(iter(partial(output.read, _READ_BYTES), b""))
        finally:
            for pipe in INPUT_FILE, OUTPUT_FILE:
                (job.folder / pipe).unlink(missing_ok=True)
        if output.error:
            raise output.error
        if (job.folder / WAVES_FILE).exists() and not self._has_failed:
            (job.folder / WAVES_FILE).replace(self.waves)
        if (counts := job.folder / COVERAGE_FILE).exists():
            with (self.folder / COVERAGE_FILE).open("ab") as total:
                total.write(counts.read_bytes())
        return record

    def _located(self, finding: Finding, case: Case) -> Failure:
        time_ns = int(case.sink.time_of(finding.clock)) // FS_PER_NS
        failure = replace(self.diagnosis.plain(finding.kind, str(finding)), time_ns=time_ns)
        if not isinstance(finding, Mismatch):
            return replace(failure, message=f"{finding}, at {time_ns} ns")
        has_lanes = finding.kind == "data" and case.config.hardware.lanes > 1
        return replace(
            failure,
            reset=finding.epoch.index,
            sample=finding.pull,
            lane=finding.lane if has_lanes else None,
            expected=finding.expected,
            got=finding.got,
        )
