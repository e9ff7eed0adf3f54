"""What a verification found. `to_dict` gives the contents of results.json."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from ...cocotb_tests.coverage import Bin, percent
from ...models.errors import CheckError, ToolError

RESULTS_VERSION = 1

# "failed": the core is wrong. "error": a tool broke. "not run": an earlier case ended the run.
Status = Literal["passed", "failed", "error", "not run"]
Verdict = Literal["proved", "refuted", "undecided"]


@dataclass(frozen=True)
class Failure:
    """A field is None where it has no meaning, as `sample` has none for a compiler's error."""

    kind: str
    message: str
    command: str  # repeats the failure, with waves
    seed: int
    case: str | None = None  # the stimulus, where a check of the models failed
    reset: int | None = None  # which of the case's resets came last, from 0
    sample: int | None = None  # the output's index since that reset
    lane: int | None = None
    inputs: list[int] | None = None  # that lane's codes under the taps, oldest first
    control: int | list[int] | None = None
    expected: int | None = None
    got: int | str | None = None  # the lane's bits as text, where one is not 0 or 1
    time_ns: int | None = None

    def __str__(self) -> str:
        lines = [self.message]
        if self.sample is not None:
            where = f"output {self.sample}"
            where += f" of {self.case}" if self.case else ""
            where += f" after reset {self.reset + 1}" if self.reset else ""
            where += f", lane {self.lane}" if self.lane is not None else ""
            where += f", at {self.time_ns} ns" if self.time_ns is not None else ""
            lines.append(f"first bad sample: {where}")
        if self.inputs is not None:
            mu = "" if self.control is None else f", control code: {self.control}"
            lines.append(f"input codes, oldest first: {self.inputs}{mu}")
        if self.expected is not None or self.got is not None:
            expected, got = ("no output" if x is None else x for x in (self.expected, self.got))
            lines.append(f"expected {expected}, got {got}")
        return "\n".join([*lines, f"seed: {self.seed}", f"repeat with waves: {self.command}"])


@dataclass(frozen=True)
class CaseResult:
    name: str
    status: Status
    samples_compared: int = 0  # outputs, each with all its lanes
    seconds: float = 0.0
    failure: Failure | None = None


@dataclass(frozen=True)
class SuiteResult:
    """One simulator's cases, or the checks of the models."""

    name: str
    language: str | None
    version: str | None  # None if the tool is too broken to tell
    cases: list[CaseResult]
    sha256: dict[str, str] = field(default_factory=dict)  # of each file that was simulated
    waves: str | None = None  # relative to the core's folder

    @property
    def passed(self) -> bool:
        return bool(self.cases) and all(case.status == "passed" for case in self.cases)

    @property
    def samples_compared(self) -> int:
        return sum(case.samples_compared for case in self.cases)

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, "samples_compared": self.samples_compared, **asdict(self)}


@dataclass(frozen=True)
class Proof:
    name: str
    claim: str
    verdict: Verdict
    reason: str = ""  # why it is undecided

    def __str__(self) -> str:
        words = {"proved": "proved", "refuted": "REFUTED", "undecided": "only simulated"}
        return f"{words[self.verdict]}: {self.claim}" + f" ({self.reason})" * bool(self.reason)


@dataclass(frozen=True)
class Mutation:
    planted: int
    caught: int
    harmless: int  # proved to change no output
    survivors: list[str]

    @property
    def percent(self) -> float:
        """Of the faults that may change an output, the share that the bench caught."""
        return 100 * self.caught / max(self.planted - self.harmless, 1)


@dataclass(frozen=True)
class VerifyResult:
    name: str
    folder: str  # as the caller gave it
    seed: int
    samples: int  # asked for in each case
    latency: int
    error_bound_lsb: float
    worst_error_lsb: float
    models: SuiteResult
    simulators: dict[str, SuiteResult]
    not_simulated: dict[str, str]  # by language, the reason
    cases_left_out: list[str]
    versions: dict[str, str]
    coverage: list[Bin] = field(default_factory=list)  # only of a run that passed
    code_coverage: dict[str, dict[str, int]] | None = None
    proofs: list[Proof] = field(default_factory=list)
    formal: SuiteResult | None = None  # the proofs that were decided, as cases
    mutation: Mutation | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def coverage_percent(self) -> float | None:
        return percent(self.coverage) if self.coverage else None

    @property
    def suites(self) -> list[SuiteResult]:
        return [*self.simulators.values(), self.models, *filter(None, [self.formal])]

    @property
    def passed(self) -> bool:
        return bool(self.simulators) and all(suite.passed for suite in self.suites)

    @property
    def hdl_simulated(self) -> bool:
        """Whether any HDL file was given to a simulator. `not_simulated` names those left out."""
        return any(suite.language for suite in self.simulators.values())

    @property
    def samples_compared(self) -> int:
        return sum(suite.samples_compared for suite in self.simulators.values())

    @property
    def failures(self) -> list[Failure]:
        return [case.failure for suite in self.suites for case in suite.cases if case.failure]

    @property
    def exit_status(self) -> int:
        """0 for a pass, 1 if any check failed, and otherwise 3: a tool broke."""
        if self.passed:
            return 0
        failed = any(case.status == "failed" for suite in self.suites for case in suite.cases)
        return CheckError.exit_status if failed else ToolError.exit_status

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": RESULTS_VERSION,
            "passed": self.passed,
            "exit_status": self.exit_status,
            "hdl_simulated": self.hdl_simulated,
            "samples_compared": self.samples_compared,
            **{key: value for key, value in vars(self).items() if key != "folder"},
            "coverage": [asdict(each) for each in self.coverage],
            "coverage_percent": self.coverage_percent,
            "proofs": [asdict(proof) for proof in self.proofs],
            "formal": self.formal and self.formal.to_dict(),
            "mutation": self.mutation
            and {**asdict(self.mutation), "percent": self.mutation.percent},
            "models": self.models.to_dict(),
            "simulators": {name: suite.to_dict() for name, suite in self.simulators.items()},
        }
