"""A regression's results as JUnit XML and as one HTML page."""

from collections.abc import Callable

from junitparser import TestCase

from ..report.page import Block, Cell, Code, Flag, Folded, Page, Section, Table
from ..verify import junit
from .tally import JobResult, RegressResult

_MOST_IN_FULL = 200  # failures on the page; the other files have all
_MOST_UNFOLDED = 5
_MOST_ROWS = 2000


def _by(result: RegressResult, key: Callable[[JobResult], str]) -> dict[str, list[JobResult]]:
    groups: dict[str, list[JobResult]] = {}
    for job in result.jobs:
        groups.setdefault(key(job), []).append(job)
    return groups


def _seconds(jobs: list[JobResult]) -> float:
    return sum(job.outcome.seconds for job in jobs)


def _case(job: JobResult) -> TestCase:
    outcome, kept = job.outcome, "; kept from an earlier run" * job.kept
    case = TestCase(job.name, time=outcome.seconds)
    if not job.passed:
        case.append(junit.problem(outcome.status, str(outcome.kind), outcome.message, job.failure))
    case.system_out = junit.legal(f"{job.label}: {outcome.samples_compared} samples compared{kept}")
    return case


def junit_xml(result: RegressResult) -> str:
    groups = _by(result, lambda job: job.group).items()
    suites = [junit.suite(f"{result.name}.{name}", [*map(_case, jobs)]) for name, jobs in groups]
    return junit.document(result.name, suites, result.seconds)


def _totals(title: str, groups: dict[str, list[JobResult]]) -> Table:
    rows: list[list[Cell]] = []
    for name, jobs in groups.items():
        bad = sum(not job.passed for job in jobs)
        compared = sum(job.outcome.samples_compared for job in jobs)
        flag = Flag(f"{bad:,}", "bad" if bad else "good")
        rows.append([name, f"{len(jobs):,}", flag, f"{compared:,}", f"{_seconds(jobs):,.1f}"])
    return Table([title, "Jobs", "Failed", "Samples compared", "Seconds"], rows)


def _failures(failures: list[JobResult]) -> list[Block]:
    blocks: list[Block] = []
    for number, job in enumerate(failures[:_MOST_IN_FULL]):
        title = f"{job.name} on {job.outcome.host or 'a lost worker'}: {job.label}"
        details: list[Block] = [Code(job.failure)]
        if job.config_file:
            details.append(Folded(job.config_file, [Code(job.outcome.config)]))
        blocks += [title, *details] if number < _MOST_UNFOLDED else [Folded(title, details)]
    if len(failures) > _MOST_IN_FULL:
        blocks.append(f"The other {len(failures) - _MOST_IN_FULL:,} are in results.xml.")
    return blocks


def _row(job: JobResult) -> list[Cell]:
    outcome = job.outcome
    flag = Flag(f"{outcome.status}: {outcome.kind}", "bad")
    if job.passed:
        flag = Flag("passed earlier", "note") if job.kept else Flag("passed", "good")
    return [job.name, job.label, flag, f"{outcome.samples_compared:,}", f"{outcome.seconds:.1f}"]


def page(result: RegressResult) -> Page:
    versions = {job.sim: job.outcome.version for job in result.jobs if job.outcome.version}
    totals: list[Block] = [
        _totals("Group", _by(result, lambda job: job.group)),
        _totals(
            "Simulator",
            _by(result, lambda j: f"{j.sim} {j.outcome.version or versions.get(j.sim, '')}"),
        ),
        f"This run took {result.seconds:,.1f} s."
        + f" Jobs that an interrupted run had finished: {result.resumed:,}." * bool(result.resumed)
        + f" Passes kept from an earlier run: {result.kept:,}." * bool(result.kept),
    ]
    jobs = sorted(result.jobs, key=lambda job: job.passed)
    caption = "A job is named for its configuration, simulator and seed. Failures come first."
    if len(jobs) > _MOST_ROWS:
        caption += f" The other {len(jobs) - _MOST_ROWS:,} jobs are in results.xml."
    head = ["Job", "Configuration", "Result", "Samples compared", "Seconds"]
    sections = [Section("Totals", totals)]
    sections += [Section("Failures", _failures(result.failures))] if result.failures else []
    sections += [Section("Jobs", [Table(head, [*map(_row, jobs[:_MOST_ROWS])], "rlr", caption)])]
    verdict = f"{result.verdict}; {result.samples_compared:,} samples compared"
    return Page(
        result.name, "Regression", sections, Flag(verdict, "good" if result.passed else "bad")
    )
