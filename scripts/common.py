"""Options and printing that the commands share."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..flows.progress import Progress

if TYPE_CHECKING:
    from ..models.config import Config

ConfigArgument = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A TOML configuration, or a manifest.json.")
]
FolderOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Where to write; by default build/NAME."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key. Repeatable."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace files that farrow did not write.")
]

_warned: set[str] = set()


def load_config(path: Path, overrides: list[str] | None) -> "Config":
    from ..models.config import Config

    config = Config.load(path, overrides or ())
    warn_of(config)
    return config


def warn_of(config: "Config", label: str = "") -> None:
    """Print the warnings that a configuration's keys earn. `label` tells it from others."""
    from ..models.designer.warnings import config_warnings

    for warning in config_warnings(config):
        _warned.add(warning)
        print(f"warning: {label}{warning}", file=sys.stderr)


def show_notes(notes: Iterable[str]) -> None:
    """Print what a reader or writer of signals left out or assumed."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def unsaid(warnings: list[str]) -> list[str]:
    """Return those that `warn_of` has not printed."""
    return [warning for warning in warnings if warning not in _warned]


def output_folder(folder: Path | None, config: "Config") -> Path:
    return folder or Path("build", config.name)


def say(text: str) -> None:
    """Print plain text: no markup is read in it, and no line is wrapped."""
    print(text, flush=True)


def print_json(data: Any) -> None:
    say(json.dumps(data, indent=2))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress on standard error: bars on a terminal, and in a log a line now and then."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    tasks: dict[str, bars.TaskID] = {}
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def report(task: str, done: int, total: int | None) -> None:
            if task not in tasks:
                tasks[task] = display.add_task(task, total=total)
            display.update(tasks[task], completed=done, total=total)

        yield report


def _progress_lines(interval_s: float = 10) -> Progress:
    from time import monotonic

    last = monotonic()

    def report(task: str, done: int, total: int | None) -> None:
        nonlocal last
        if monotonic() - last >= interval_s:
            last = monotonic()
            print(f"{task}: {done}" + (f" of {total}" if total else ""), file=sys.stderr)

    return report
