"""Running a suite, and writing its results."""

import json
import os
import shlex
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..files.outputs import check_replaceable, staging
from ..progress import Progress, silent
from ..tools import isolation
from ..tools.jobs import Jobs, fingerprint
from .job import Foreign, Outcome, check_simulators, lost_task, run_task
from .suite import Job, load_suite
from .summary import junit_xml, page
from .tally import JobResult, RegressResult, read_passes

__all__ = ["RegressResult", "regress"]

JOURNAL = ".farrow-regress"
JSON, JUNIT, HTML = "results.json", "results.xml", "summary.html"


def regress(
    suite: str | os.PathLike[str],
    dir: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    failed: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> RegressResult:
    """Run the suite's jobs, or the rest of them if the last run in `dir` was interrupted.

    A job that fails gives a result that has not `passed`; only a bad suite, missing tools and a
    broken cluster raise. With `failed`, jobs that passed in the last finished run are not repeated.
    """
    start, folder = time.monotonic(), Path(dir)
    jobs = load_suite(Path(suite))
    own = [job for job in jobs if not isinstance(job.task.config, Foreign)]
    check = partial(check_simulators, tuple(dict.fromkeys(job.task.sim for job in own)))
    if scheduler is None:
        check()
    files = [JSON, JUNIT, HTML, *dict.fromkeys(map(_config_file, own))]
    check_replaceable(folder, files, force)
    kept = read_passes(folder / JSON) if failed else {}
    waiting = [job.task for job in jobs if _key(job) not in kept]

    try:
        with Jobs(folder / JOURNAL, workers, progress, scheduler=scheduler, check=check) as runner:
            # An interrupted run leaves no earlier verdict, but `failed` needs its list again.
            for name in (JUNIT, HTML) if failed else (JSON, JUNIT, HTML):
                (folder / name).unlink(missing_ok=True)
            with staging(folder):  # a folder that cannot be written is refused before the work
                pass
            outcomes = iter(runner.map("jobs", run_task, waiting, lost_task))
    finally:
        isolation.release()

    results = [
        _result(job, kept.get(_key(job)) or next(outcomes), folder, _key(job) in kept)
        for job in jobs
    ]
    seconds = round(time.monotonic() - start, 3)
    result = RegressResult(Path(suite).stem, results, runner.resumed, seconds)
    with staging(folder, force=force) as stage:
        (stage / "configs").mkdir()
        for file, text in {job.config_file: job.outcome.config for job in results}.items():
            if file:
                (stage / file).write_text(text, encoding="utf-8")
        (stage / JUNIT).write_text(junit_xml(result), encoding="utf-8")
        (stage / HTML).write_text(page(result).html(), encoding="utf-8")
        (stage / JSON).write_text(json.dumps(result.to_dict(), indent=2) + "\n")
    (folder / JOURNAL).unlink(missing_ok=True)  # the next run starts afresh
    return result


def _config_file(job: Job) -> str:
    return f"configs/{job.config_name}.toml"


def _key(job: Job) -> str:
    # A pass stays a pass when the limit is raised for the jobs that ran out of time.
    return fingerprint(replace(job.task, time_limit=0))


def _result(job: Job, outcome: Outcome, folder: Path, kept: bool) -> JobResult:
    task, file, command = job.task, _config_file(job) if outcome.config else None, None
    core = str(folder.absolute() / "repeat" / job.config_name)
    if isinstance(task.config, Foreign) and outcome.status != "passed":
        command = shlex.join(["farrow", "check", *outcome.options, "-o", core])
    elif file and outcome.status != "passed":
        generate = ["farrow", "generate", str(folder.absolute() / file), "-o", core]
        verify = ["farrow", "verify", core, *outcome.options]
        command = f"{shlex.join(generate)} && {shlex.join(verify)}"
    return JobResult(
        task.name,
        job.group,
        job.label,
        task.sim,
        task.seed,
        file,
        _key(job),
        outcome,
        command,
        kept,
    )
