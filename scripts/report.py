"""The commands that draw without simulating: analyze and compare."""

from pathlib import Path
from typing import Annotated

import typer

from .common import (
    ConfigArgument,
    FolderOption,
    ForceOption,
    JsonOption,
    SetOption,
    load_config,
    output_folder,
    print_json,
    progress_bar,
    say,
    warn_of,
)

BandwidthOption = Annotated[
    float | None,
    typer.Option(
        metavar="FRACTION",
        help="The band to judge, as a fraction of Nyquist; by default filter.bandwidth.",
    ),
]


def analyze(
    config: ConfigArgument,
    folder: FolderOption = None,
    overrides: SetOption = None,
    bandwidth: BandwidthOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Write a core's report from its model, without simulating."""
    from ..flows.report.core import analyze as write_report

    loaded = load_config(config, overrides)
    found = write_report(loaded, output_folder(folder, loaded), bandwidth, force)
    if as_json:
        print_json(found)
        return
    say(
        f"{found['name']}: {found['kernel']}, {found['taps']} taps, "
        f"up to {found['bandwidth']:g} of Nyquist"
    )
    say(
        f"  peak error       {found['fixed_error_db']:.1f} dB in fixed point, "
        f"{found['exact_error_db']:.1f} dB exact"
    )
    if found["image_rejection_db"] is not None:
        say(f"  image rejection  {found['image_rejection_db']:.1f} dB")
    say(f"  report           {found['report']}")


def compare(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="Two or more configurations.")
    ],
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")
    ] = Path("build/compare"),
    overrides: SetOption = None,
    bandwidth: BandwidthOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Overlay several cores, with their accuracy and cost."""
    from ..flows.report.comparison import compare as write_comparison
    from ..models.config import Config

    with progress_bar() as progress:
        found, tables = write_comparison(
            configs, folder, overrides or (), bandwidth, force, progress
        )
    for path in configs:
        warn_of(Config.load(path, overrides or ()), f"{path}: ")
    if as_json:
        print_json(found)
        return
    for table in tables:
        say(f"{table.markdown()}\n\n{table.caption}\n")
    say(f"report: {found['report']}")
