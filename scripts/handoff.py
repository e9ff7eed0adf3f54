"""farrow handoff."""

from pathlib import Path
from typing import Annotated

import typer

from .common import (
    ConfigArgument,
    ForceOption,
    JsonOption,
    SetOption,
    load_config,
    print_json,
    progress_bar,
    say,
    unsaid,
)


def handoff(
    config: ConfigArgument,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Where to write; by default build/NAME-handoff."
        ),
    ] = None,
    overrides: SetOption = None,
    clock_mhz: Annotated[
        float | None, typer.Option(metavar="MHZ", help="The clock in the SDC file; by default 100.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds all stimulus.")] = 1,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="The rough length of each case; by default 500 / lanes."),
    ] = None,
    no_synth: Annotated[
        bool, typer.Option("--no-synth", help="Leave the resources out of the datasheet.")
    ] = False,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Write the package for a chip team, if it passes every check."""
    from ..flows.handoff import assemble as job
    from ..flows.handoff.contents import Settings
    from ..flows.handoff.datasheet import DATASHEET

    loaded = load_config(config, overrides)
    folder = folder or Path("build", f"{loaded.name}-handoff")
    settings = Settings(seed, samples, clock_mhz, not no_synth)
    with progress_bar() as progress:
        plan = job.handoff(loaded, folder, settings, force, progress)
    if as_json:
        print_json({**plan.to_dict(), "datasheet": str(folder / DATASHEET)})
        return
    for check in plan.checks.values():
        say(f"{'PASS' if check.passed else 'note'}  {check.name:<21} {check.outcome}")
    for warning in unsaid(plan.warnings):
        say(f"note  {warning}")
    say(f"{plan.name} is ready to hand off: {folder / DATASHEET}")
