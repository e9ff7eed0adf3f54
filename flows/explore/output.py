"""farrow explore: a search or a sweep, and the files that it writes."""

import csv
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ...models.config import Config
from ...models.errors import InputError
from ..files.outputs import check_replaceable, discard_own, staging
from ..progress import Progress, silent
from ..report.page import Page, printable
from ..synth.measure import require_all
from ..tools.jobs import Jobs
from . import sweep as sweeps
from .cost import AREA_ONLY, unit
from .goals import METRICS, Figures, describe
from .pages import search_page, sweep_page, winners
from .samples import Probe
from .search import Exploration, Row, search
from .space import Problem

BEST, UNIFORM, POINTS, PAGE = "best.toml", "uniform.toml", "points.csv", "explore.html"
JOURNAL = ".farrow-journal"
POINTS_VERSION = 1

Record = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """Where and how the work is done. Only `synth` changes what is written."""

    folder: Path
    synth: bool = False
    workers: int | None = None
    force: bool = False
    progress: Progress = silent
    scheduler: str | None = None

    def jobs(self) -> Jobs:
        return Jobs(self.folder / JOURNAL, self.workers, self.progress, scheduler=self.scheduler)


def _rounded(figures: Figures) -> Figures:
    return {n: round(f, 3) if METRICS[n].unit == "dB" else f for n, f in figures.items()}


def row_record(row: Row) -> Record:
    formats = tomllib.loads(row.point.toml)["formats"]
    predicted = row.point.predicted_snr_db
    ports = [port for port in ("input", "mu", "delay", "output") if port in formats]
    return {
        "role": row.role,
        "meets_goal": row.meets,
        "cost": row.point.cost,
        "synthesised_cost": row.synthesised,
        "latency": row.point.latency,
        **_rounded(row.point.figures),
        "predicted_snr_db": predicted and round(predicted, 3),
        **{f"formats.{port}": formats[port] for port in ports},
        **{f"formats.nodes.{name}": width for name, width in formats["nodes"].items()},
    }


def sweep_records(result: sweeps.Sweep) -> list[Record]:
    return [
        {
            **dict(zip(result.keys, values, strict=True)),
            **({"meets_goal": result.meets(point)} if result.goals else {}),
            "cost": point.cost,
            "synthesised_cost": point.synthesised,
            "latency": point.latency,
            **dict.fromkeys(METRICS),
            **_rounded(point.figures),
            "problem": point.problem,
        }
        for values, point in result.points.items()
    ]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # A spreadsheet would run it as a formula.
    is_formula = re.match(r"[=+@\t\r-]", value) and not re.fullmatch(r"-[\d.]+( \w+)?", value)
    return "'" * bool(is_formula) + printable(value)


def _write(run: Run, records: Sequence[Record], page: Page, texts: Mapping[str, str]) -> None:
    with staging(run.folder, force=run.force) as stage:
        with (stage / POINTS).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*map(_cell, records[0]), "format_version"])
            for record in records:
                writer.writerow([*(_cell(record[key]) for key in records[0]), POINTS_VERSION])
        for name, text in {PAGE: page.html(), **texts}.items():
            (stage / name).write_text(text, "utf-8")


def _commented(result: Exploration, row: Row) -> str:
    problem = result.problem
    what = "word lengths found" if row.role == "best" else "single fraction length"
    lines = [
        f"From farrow explore, with seed {problem.stimulus.seed}: the cheapest {what} for",
        f"{describe(problem.goals)}.",
        f"Signal: {problem.stimulus.describe(problem.config)}",
        f"Measured: {describe(row.point.figures)}",
    ]
    # A file's name may hold a line break, which would end the comment.
    return "".join(f"# {' '.join(printable(line).split())}\n" for line in lines) + row.point.toml


def explore(
    config: Config,
    stimulus: Probe,
    goals: Figures,
    run: Run,
    free_ports: bool = False,
    effort: float = 1,
) -> tuple[Exploration, int]:
    """Search and write the results. Also return how many jobs the journal had already."""
    check_replaceable(run.folder, [BEST, UNIFORM, POINTS, PAGE], run.force)
    if run.synth:
        require_all(config.hardware.target, AREA_ONLY)
    if not goals and free_ports:
        raise InputError("--ports needs a goal in dB: --snr-db, --sfdr-db or --error-db")
    goals = goals or {"max_error_lsb": config.formats.error_limit}
    with run.jobs() as jobs:
        result = search(Problem.posed(config, stimulus, goals, free_ports), jobs, effort, run.synth)
    rows = {name: result.row(name.removesuffix(".toml")) for name in (BEST, UNIFORM)}
    texts = {name: _commented(result, row) for name, row in rows.items() if row}
    _write(run, [row_record(row) for row in result.rows], search_page(result), texts)
    discard_own(run.folder, rows.keys() - texts.keys())
    return result, jobs.resumed


def sweep(
    config: Config, options: Sequence[str], stimulus: Probe, goals: Figures, run: Run
) -> tuple[sweeps.Sweep, int]:
    axes = sweeps.parse(options)
    check_replaceable(run.folder, [POINTS, PAGE], run.force)
    if run.synth:
        every = sweeps.configs(config, axes).values()
        for target in sorted({each.hardware.target for each in every if isinstance(each, Config)}):
            require_all(target, AREA_ONLY)
    with run.jobs() as jobs:
        result = sweeps.sweep(config, axes, stimulus, goals, jobs, run.synth)
    _write(run, sweep_records(result), sweep_page(result), {})
    return result, jobs.resumed


def files(result: Exploration | sweeps.Sweep) -> list[str]:
    rows = winners(result) if isinstance(result, Exploration) else []
    return [*(f"{row.role}.toml" for row in rows), POINTS, PAGE]


def summary(result: Exploration | sweeps.Sweep, folder: Path) -> Record:
    """Return the result as plain data, for scripts."""
    head = {"format_version": POINTS_VERSION, "files": [str(folder / n) for n in files(result)]}
    if isinstance(result, sweeps.Sweep):
        return {**head, "goals": result.goals, "points": sweep_records(result)}
    return {
        **head,
        "goals": result.problem.goals,
        "cost_unit": unit(result.problem.config.hardware.target),
        "uniform": None,
        **{row.role: row_record(row) for row in winners(result)},
        "points": [row_record(row) for row in result.rows],
        "shares": [asdict(share) for share in result.shares],
    }
