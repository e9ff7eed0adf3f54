"""farrow regress."""

import tomllib
from pathlib import Path
from textwrap import indent
from typing import Annotated

import typer

from .common import ForceOption, JsonOption, SchedulerOption, print_json, progress_bar, say, warn_of

_MOST_IN_FULL = 5
_MOST_NAMED = 30


def regress(
    suite: Annotated[Path, typer.Argument(metavar="SUITE", help="A TOML suite of jobs.")],
    folder: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Where to write; by default build/SUITE."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option("--jobs", "-j", metavar="N", help="Jobs at once; by default, one a core."),
    ] = None,
    scheduler: SchedulerOption = None,
    failed: Annotated[
        bool, typer.Option("--failed", help="Repeat only what did not pass in DIR's last run.")
    ] = False,
    list_only: Annotated[bool, typer.Option("--list", help="Name the jobs, and run none.")] = False,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Verify many configurations, in many simulators, with many seeds."""
    from ..flows.regress import run as flow
    from ..flows.regress.suite import load_suite
    from ..models.config import Config

    if list_only:
        labels = {job.task.name: job.label for job in load_suite(suite)}
        if as_json:
            print_json(labels)
        else:
            width = max(map(len, labels))
            say("\n".join(f"{name:<{width}}  {label}" for name, label in labels.items()))
        return

    # A random draw is meant to be odd, so only the listed configurations can warn.
    jobs = load_suite(suite)
    listed = {job.task.config: job.label for job in jobs if isinstance(job.task.config, str)}
    for text, label in listed.items():
        warn_of(Config.from_dict(tomllib.loads(text)), f"{label}: ")
    folder = folder or Path("build", suite.stem)
    with progress_bar() as progress:
        result = flow.regress(
            suite,
            folder,
            workers=workers,
            scheduler=scheduler,
            failed=failed,
            force=force,
            progress=progress,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        for number, job in enumerate(result.failures[:_MOST_NAMED]):
            say(f"FAIL  {job.name} ({job.outcome.kind}): {job.label}")
            if number < _MOST_IN_FULL:
                say(indent(job.failure, " " * 6))
        if result.resumed:
            say(f"note  jobs that the interrupted run had finished: {result.resumed:,}")
        if result.kept:
            say(f"note  passes kept from the last run, and not repeated: {result.kept:,}")
        say(
            f"{result.verdict}, {result.samples_compared:,} samples compared in "
            f"{result.seconds:,.0f} s: {folder / flow.HTML}"
        )
    if not result.passed:
        raise typer.Exit(result.exit_status)
