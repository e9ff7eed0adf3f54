"""The commands that make a core: init, generate and build."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.errors import plural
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
    unsaid,
)
from .verify import show

SimOption = Annotated[
    list[str] | None, typer.Option("--sim", metavar="NAME", help="As for farrow verify.")
]
SeedOption = Annotated[int, typer.Option("--seed", metavar="N", help="Seeds all stimulus.")]

if TYPE_CHECKING:
    from ..flows.files.manifest import Manifest


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("farrow.toml"),
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Write a commented configuration to start from."""
    from ..flows.files.outputs import staging

    template = files("farrow.scripts").joinpath("init.toml").read_bytes()
    with staging(file.parent, [file.name], force) as stage:
        (stage / file.name).write_bytes(template)
    if as_json:
        print_json({"config": str(file)})
    else:
        say(f"Wrote {file}. Edit it, then run: farrow build {file}")


def _show(manifest: "Manifest", folder: Path) -> None:
    design = manifest.design
    config, operators = design.config, design.operators
    say(
        f"{config.name}: {config.filter.kernel} {config.core}, {design.kernel.taps} taps, "
        f"{design.structure} structure, {config.formats.input} to {config.formats.output}"
    )
    for key, fact in manifest.summary()["facts"].items():
        say(f"  {key.lower():<12} {fact}")
    say(f"  latency      {manifest.latency} clocks")
    say(f"  error bound  {design.error_bound_lsb:g} LSB, proven")
    say(f"  bias         {manifest.summary()['bias_lsb']:g} LSB on noise, at the worst mu")
    say(
        f"  operators    {plural(operators.adders, 'adder')}, "
        f"{plural(operators.multipliers, 'multiplier')}, "
        f"{operators.constant_multipliers} by constants"
    )
    say(f"  files        {', '.join(str(folder / f) for f in manifest.verilog + manifest.vhdl)}")
    for warning in unsaid(manifest.summary()["warnings"]):
        say(f"  warning      {warning}")


def build(
    config: ConfigArgument,
    folder: FolderOption = None,
    overrides: SetOption = None,
    sims: SimOption = None,
    seed: SeedOption = 1,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """The main job: generate a core, verify it, and report."""
    from ..flows.build import build as build_core
    from ..flows.generate import REPORT

    loaded = load_config(config, overrides)
    folder = output_folder(folder, loaded)
    with progress_bar() as progress:
        manifest, result = build_core(loaded, folder, sims, seed, force, progress)
    if as_json:
        verdict = {"passed": result.passed, "verification": result.to_dict()}
        print_json({**manifest.summary(), **verdict, "report": str(folder / REPORT)})
    else:
        _show(manifest, folder)
        say(f"  report       {folder / REPORT}")
        show(result)
    raise typer.Exit(result.exit_status)


def generate(
    config: ConfigArgument,
    folder: FolderOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Write Verilog, VHDL and manifest.json."""
    from ..flows.generate import generate as write_core

    loaded = load_config(config, overrides)
    folder = output_folder(folder, loaded)
    with progress_bar() as progress:
        manifest = write_core(loaded, folder, force, progress)
    if as_json:
        print_json(manifest.summary())
    else:
        _show(manifest, folder)
