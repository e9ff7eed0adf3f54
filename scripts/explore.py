"""The explore command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..models.errors import InputError
from .common import (
    ConfigArgument,
    FolderOption,
    ForceOption,
    JsonOption,
    SchedulerOption,
    SetOption,
    load_config,
    output_folder,
    print_json,
    progress_bar,
    say,
    show_notes,
)
from .run import Meaning, _columns, _option

if TYPE_CHECKING:
    from ..flows.explore.search import Exploration
    from ..flows.explore.sweep import Sweep

Number = float | None


def explore(
    config: ConfigArgument,
    folder: FolderOption = None,
    snr_db: Annotated[Number, _option("DB", "Goal: SNR against the exact kernel.")] = None,
    sfdr_db: Annotated[Number, _option("DB", "Goal: SFDR of tones in the band.")] = None,
    error_db: Annotated[Number, _option("DB", "Goal: the response's error, such as -60.")] = None,
    max_error_lsb: Annotated[Number, _option("LSB", "Goal: the proven error.")] = None,
    signal: Annotated[
        Path | None, _option("FILE", "The signal for SNR, as for run. Default: noise.")
    ] = None,
    bandwidth: Annotated[
        Number, _option("B", "Of noise, tones and the response. Default: filter.bandwidth.")
    ] = None,
    rms: Annotated[Number, _option("R", "Of the noise, over full scale. Default: 0.2.")] = None,
    ports: Annotated[bool, typer.Option("--ports", help="Let the ports lose bits too.")] = False,
    sweep: Annotated[
        list[str] | None,
        _option("KEY=A,B,C..D", "Measure each value in place of a search. Repeatable."),
    ] = None,
    synth: Annotated[bool, typer.Option("--synth", help="Synthesise the points too.")] = False,
    effort: Annotated[Number, _option("X", "Search X times as long. Default: 1.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the stimulus and the search.")] = 1,
    jobs: Annotated[int | None, _option("N", "Processes. Default: one for each core.")] = None,
    scheduler: SchedulerOption = None,
    input_type: Annotated[str | None, _option("TYPE", "Of --signal, as for run.")] = None,
    input_as: Annotated[Meaning, _option("codes|values", "Of --signal, as for run.")] = None,
    input_columns: Annotated[str | None, _option("A,B", "Of --signal, as for run.")] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, _option("point|comma", "Of --signal, as for run.")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Find the cheapest word lengths for a goal, or sweep keys.

    With no goal, it is the configuration's proven error. An interrupted command resumes.
    """
    from ..flows.explore import output
    from ..flows.explore.goals import checked
    from ..flows.explore.samples import DEFAULT_RMS, Probe
    from ..flows.files.signals import FileOptions

    settings = load_config(config, overrides)
    goals = checked(
        {"snr_db": snr_db, "sfdr_db": sfdr_db, "error_db": error_db, "max_error_lsb": max_error_lsb}
    )
    options = FileOptions(input_type, input_as, _columns(input_columns), decimal)
    if signal and rms is not None:
        raise InputError("--rms is for noise, and --signal is taken at its own level; drop one")
    if not signal and options != FileOptions():
        raise InputError("--input-type, --input-as, --input-columns and --decimal need --signal")
    if sweep and (ports or effort is not None):
        raise InputError("--ports and --effort are for a search, and --sweep makes none")
    stimulus = Probe(seed, bandwidth, DEFAULT_RMS if rms is None else rms)
    folder = output_folder(folder, settings)
    result: Exploration | Sweep
    with progress_bar() as progress:
        run = output.Run(folder, synth, jobs, force, progress, scheduler)
        if signal:
            stimulus = stimulus.reading(signal, settings, options, progress)
            show_notes(stimulus.notes)
        if sweep:
            result, resumed = output.sweep(settings, sweep, stimulus, goals, run)
        else:
            effort = 1 if effort is None else effort
            result, resumed = output.explore(settings, stimulus, goals, run, ports, effort)
    if as_json:
        print_json({**output.summary(result, folder), "resumed_jobs": resumed})
        return
    if resumed:
        say(f"Resumed {resumed} finished jobs from {folder / output.JOURNAL}")
    _show(result, folder)


def _show(result: "Exploration | Sweep", folder: Path) -> None:
    from ..flows.explore import output, pages
    from ..flows.explore.cost import unit
    from ..flows.explore.goals import describe
    from ..flows.explore.sweep import Sweep
    from ..flows.report.page import printable

    wrote = f"Wrote {', '.join(output.files(result))} in {folder}."
    if isinstance(result, Sweep):
        say(pages.sweep_table(result).markdown())
        say(wrote)
        return
    problem, target = result.problem, result.problem.config.hardware.target
    say(f"Goal:   {describe(problem.goals)}")
    say(f"Signal: {printable(problem.stimulus.describe(problem.config))}")
    say(f"Cost:   {unit(target)} on {target}")
    say(pages.rows_table(pages.winners(result)).markdown())
    for line in filter(None, (pages.verdict(result), pages.caution(result))):
        say(line)
    say(f"{wrote} Next, run: farrow build {folder / output.BEST}")
