"""One simulator's run of the bench: a fresh build, a watchdog, and a verdict for every case."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event
from typing import Any

from ...cocotb_tests.bench.journal import JOURNAL_FILE, Journal, read_journal, save_plan
from ...cocotb_tests.bench.plan import PORTS_CASE, Plan
from ...cocotb_tests.expected import Vectors
from ...models.errors import CheckError, FarrowError, ToolError
from ..simulate.benches import WAVES_FILE
from ..simulate.simulators import Job, Simulator
from ..tools import log_tail
from .diagnosis import Diagnosis
from .long_run import LONG_CASE, LongRun
from .results import CaseResult, Status, SuiteResult

# For compiling and for loading Python, which are slow on a busy machine.
_START_S = 600


class _Stopped(Exception):
    pass


class _Hung(Exception):
    pass


@dataclass
class Simulation:
    simulator: Simulator
    diagnosis: Diagnosis
    folder: Path  # scratch, not yet made
    core_folder: Path
    sha256: dict[str, str]  # by source, in compile order
    timeout: float  # for which simulated time may stand still, in seconds
    long: LongRun | None = None  # follows the cases, if they all pass
    stop: Event = field(default_factory=Event)
    _journal_size: int = field(default=0, init=False)
    _moved_at: float = field(default=0.0, init=False)

    @property
    def waves(self) -> Path:
        return self.folder / WAVES_FILE

    def cases_done(self) -> int:
        return len(read_journal(self.folder).cases)

    def traffic(self) -> Counter[str]:
        return Counter(read_journal(self.folder).traffic)

    def for_mutant(self, **changes: Any) -> "Simulation":
        """Return a run of the same cases on other files."""
        return replace(self, long=None, **changes)

    def job(self, folder: Path, poll: Callable[[], None]) -> Job:
        folder.mkdir()
        (folder / "DIR").symlink_to(self.core_folder.absolute())
        sources = [f"DIR/{source}" for source in self.sha256]
        return Job(folder, self.diagnosis.design, sources, poll, self.diagnosis.seed)

    def run(self, plan: Plan, vectors: dict[str, list[Vectors]], waves: bool) -> SuiteResult:
        job = self.job(self.folder, self._watch)
        save_plan(plan, self.folder)
        self._moved_at = time.monotonic()
        version, log, error = None, "", None
        try:
            version = self.simulator.version()
            log = self.simulator.run_bench(job, waves)
        except (FarrowError, _Hung) as raised:
            error = raised

        journal = read_journal(self.folder)
        cases = [self._verdict(name, journal, vectors) for name in (PORTS_CASE, *plan.cases)]
        unfinished = next((i for i, case in enumerate(cases) if case.status == "not run"), None)
        if unfinished is not None and cases[0].status != "failed":
            cases[unfinished] = self._ending(cases[unfinished].name, journal, error, log)
        elif error and all(case.status == "passed" for case in cases):
            cases.append(self._ending("shutdown", journal, error, log))
        if self.long and all(case.status == "passed" for case in cases):
            cases.append(self._run_long(self.long, waves))
        elif self.long:
            cases.append(CaseResult(LONG_CASE, "not run"))
        name = self.simulator.name
        saved = f"waves/{name}.vcd" if waves and self.waves.exists() else None
        return SuiteResult(name, self.simulator.language, version, cases, self.sha256, saved)

    def _run_long(self, long: LongRun, waves: bool) -> CaseResult:
        folder = self.folder / LONG_CASE
        result = long.run(self.job(folder, self._obey_stop), waves, self.timeout)
        if result.failure and (folder / WAVES_FILE).exists():
            (folder / WAVES_FILE).replace(self.waves)
        return result

    def _obey_stop(self) -> None:
        if self.stop.is_set():
            raise _Stopped

    def _watch(self) -> None:
        self._obey_stop()
        journal, now = self.folder / JOURNAL_FILE, time.monotonic()
        size = journal.stat().st_size if journal.exists() else 0
        if size != self._journal_size:
            self._journal_size, self._moved_at = size, now
        elif size and now - self._moved_at > self.timeout:
            raise _Hung(
                f"simulated time stood still for {self.timeout:g} s, as in a zero-delay loop, "
                "so the simulator was stopped"
            )
        elif now - self._moved_at > max(_START_S, self.timeout):
            raise _Hung(f"the testbench did not start in {now - self._moved_at:.0f} s")

    def _verdict(
        self, name: str, journal: Journal, vectors: dict[str, list[Vectors]]
    ) -> CaseResult:
        if not (entry := journal.cases.get(name)):
            return CaseResult(name, "not run")
        if not entry.fault:
            return CaseResult(name, "passed", entry.compared, entry.seconds)
        failure = self.diagnosis.of_fault(entry.fault, vectors.get(name, []))
        return CaseResult(name, "failed", entry.compared, entry.seconds, failure)

    def _ending(self, case: str, journal: Journal, error: Exception | None, log: str) -> CaseResult:
        """Tell why the simulation ended in this case, and if the core or a tool is at fault."""
        status: Status = "failed"
        name, started = self.simulator.name, journal.clock is not None
        detail = f": {error}" if error else log_tail(log)
        if isinstance(error, CheckError):
            kind, message = "compile", str(error)
        elif isinstance(error, _Hung) and started:
            kind, message = "hang", str(error)
        elif started and journal.closed and case != "shutdown":
            kind, message = "ended", f"the simulation was ended early, as by an assertion{detail}"
        elif isinstance(error, ToolError) and not started:
            status, kind, message = "error", "simulator", str(error)
        else:
            status, kind, message = "error", "simulator", f"{name} died before the end{detail}"
        return CaseResult(case, status, failure=self.diagnosis.plain(kind, message))
