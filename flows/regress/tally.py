"""What a regression found. `to_dict` gives the contents of results.json."""

import json
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ...models.errors import CheckError, InputError, ToolError
from .job import Outcome

RESULTS_VERSION = 1


@dataclass(frozen=True)
class JobResult:
    name: str
    group: str
    label: str
    sim: str
    seed: int
    config_file: str | None  # relative to the output folder
    key: str  # a hash of all that the job was given
    outcome: Outcome
    command: str | None  # repeats a failure
    kept: bool  # it passed in an earlier run, and `--failed` did not repeat it

    @property
    def passed(self) -> bool:
        return self.outcome.status == "passed"

    @property
    def failure(self) -> str:
        return self.outcome.message + (f"\nrepeat: {self.command}" if self.command else "")

    def to_dict(self) -> dict[str, Any]:
        keys = asdict(self)
        outcome = keys.pop("outcome")
        return {**keys, **outcome}


@dataclass(frozen=True)
class RegressResult:
    name: str
    jobs: list[JobResult]  # in the suite's order
    resumed: int  # jobs that an interrupted run had finished
    seconds: float

    @property
    def failures(self) -> list[JobResult]:
        return [job for job in self.jobs if not job.passed]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def kept(self) -> int:
        return sum(job.kept for job in self.jobs)

    @property
    def samples_compared(self) -> int:
        return sum(job.outcome.samples_compared for job in self.jobs)

    @property
    def exit_status(self) -> int:
        """1 if any job failed; otherwise 3 if one lacked a tool, and 2 if one was refused."""
        errors = {"tool": ToolError, "input": InputError}
        statuses = {errors.get(str(j.outcome.kind), CheckError).exit_status for j in self.failures}
        return 1 if 1 in statuses else max(statuses, default=0)

    @property
    def verdict(self) -> str:
        total, bad = len(self.jobs), len(self.failures)
        jobs = f"{total:,} job{'s' * (total > 1)}"
        return f"{bad:,} of {jobs} FAILED" if bad else f"{total:,} of {jobs} passed"

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": RESULTS_VERSION,
            "farrow_version": version("farrow-hdl"),
            "name": self.name,
            "passed": self.passed,
            "exit_status": self.exit_status,
            "samples_compared": self.samples_compared,
            "resumed": self.resumed,
            "seconds": self.seconds,
            "jobs": [job.to_dict() for job in self.jobs],
        }


def read_passes(path: Path) -> dict[str, Outcome]:
    """Return the outcomes of the jobs that passed in an earlier run, by their keys."""
    if not path.is_file():
        raise InputError(f"--failed needs a finished run, and there is no {path}; run without it")
    try:
        data = json.loads(path.read_bytes())
        if data["format_version"] != RESULTS_VERSION:
            raise ValueError
        read = TypeAdapter(Outcome).validate_python
        return {job["key"]: read(job) for job in data["jobs"] if job["status"] == "passed"}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not of this farrow's regress; run without --failed") from None
