"""A regression's results as JUnit XML and as one HTML page."""

from collections.abc import Callable
from xml.etree.ElementTree import Element, SubElement

from ..junit import counted_xml
from ..report.page import Block, Cell, Code, Flag, Folded, Page, Section, Table
from .results import JobResult, RegressResult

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


def junit_xml(result: RegressResult) -> str:
    root = Element("testsuites", name=result.name, time=f"{result.seconds:.3f}")
    for group, jobs in _by(result, lambda job: job.group).items():
        name = f"{result.name}.{group}"
        suite = SubElement(root, "testsuite", name=name, time=f"{_seconds(jobs):.3f}")
        for job in jobs:
            outcome = job.outcome
            time = f"{outcome.seconds:.3f}"
            test = SubElement(suite, "testcase", classname=name, name=job.name, time=time)
            if not job.passed:
                tag = "failure" if outcome.status == "failed" else "error"
                message = outcome.message.partition("\n")[0]
                SubElement(test, tag, type=str(outcome.kind), message=message).text = job.failure
            kept = "; kept from an earlier run" * job.kept
            text = f"{job.label}: {outcome.samples_compared} samples compared{kept}"
            SubElement(test, "system-out").text = text
    return counted_xml(root)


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
        title = f"{job.name} on {job.outcome.host}: {job.label}"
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
