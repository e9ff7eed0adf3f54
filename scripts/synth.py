"""The synth command."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..models.errors import CheckError, InputError
from .common import (
    FolderOption,
    ForceOption,
    JsonOption,
    SetOption,
    load_config,
    output_folder,
    print_json,
    progress_bar,
    say,
    show_notes,
    warn_of,
)


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def synth(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="CONFIG|DIR", help="A configuration, or a generated folder to take as it is."
        ),
    ],
    folder: FolderOption = None,
    targets: Annotated[
        list[str] | None,
        _option(
            "--target",
            "NAME",
            "asic, ice40, up5k, ecp5 or xilinx. Repeatable. Default: the core's.",
        ),
    ] = None,
    liberty: Annotated[
        list[Path] | None,
        _option("--liberty", "FILE", "ASIC cells, .lib or .lib.gz. Repeatable. Default: 180 nm."),
    ] = None,
    dont_use: Annotated[
        list[str] | None,
        _option("--dont-use", "PATTERN", "Cells to leave out, such as '*_dly*'. Repeatable."),
    ] = None,
    signal: Annotated[
        Path | None, _option("--signal", "FILE", "The input to measure power on. Default: noise.")
    ] = None,
    signal_type: Annotated[
        str | None, _option("--signal-type", "TYPE", "As --input-type of farrow run.")
    ] = None,
    signal_as: Annotated[
        Literal["codes", "values"] | None, _option("--signal-as", "codes|values", "As --input-as.")
    ] = None,
    signal_columns: Annotated[str, _option("--signal-columns", "A,B", "As --input-columns.")] = "",
    decimal: Annotated[
        Literal["point", "comma"] | None,
        _option("--decimal", "point|comma", "The decimal mark in the signal."),
    ] = None,
    clock_mhz: Annotated[
        float | None,
        _option("--clock-mhz", "MHZ", "The clock at which power is stated. Default: 100."),
    ] = None,
    pinned: Annotated[
        bool, typer.Option("--pinned", help="Use the pinned Yosys on every target.")
    ] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Measure area, clock and power, and check the mapped netlist."""
    from ..flows.files.manifest import Manifest
    from ..flows.files.signals import FileOptions
    from ..flows.generate import REPORT
    from ..flows.synth import synthesise as job
    from ..flows.synth.activity import read_activity
    from ..flows.synth.measure import Options, as_target
    from ..flows.synth.table import remarks, table

    manifest = None
    if source.is_dir():
        if overrides or (folder and folder.resolve() != source.resolve()):
            raise InputError(f"{source} is synthesised as it is, in place; drop --set and -o")
        manifest, folder = Manifest.load(source), source
        warn_of(manifest.design.config)
    config = manifest.design.config if manifest else load_config(source, overrides)
    folder = output_folder(folder, config)
    chosen = [as_target(name) for name in targets or [config.hardware.target]]
    if (liberty or dont_use or signal) and "asic" not in chosen:
        raise InputError(
            "--liberty, --dont-use and --signal are for the ASIC flow; add --target asic"
        )
    columns = tuple(name.strip() for name in signal_columns.split(",")) if signal_columns else ()
    file_options = FileOptions(signal_type, signal_as, columns, decimal)
    activity = read_activity(signal, config, file_options) if signal else None
    show_notes(activity.notes if activity else ())
    options = Options(
        liberty, signal=activity, clock_mhz=clock_mhz, pinned=pinned, dont_use=dont_use or ()
    )
    with progress_bar() as progress:
        result = job.synth(manifest or config, folder, chosen, options, force, progress)
    if as_json:
        print_json({**result.to_dict(), "report": str(folder / REPORT)})
    else:
        say("\n".join([table(result).markdown(), "", *remarks(result)]))
        say(f"report: {folder / REPORT}")
    raise typer.Exit(0 if result.passed else CheckError.exit_status)
