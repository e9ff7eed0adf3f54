"""farrow check."""

from pathlib import Path
from typing import Annotated

import typer

from .common import ForceOption, JsonOption, print_json, progress_bar, say


def check(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE...", help="Verilog, SystemVerilog or VHDL; or one dut.toml."
        ),
    ],
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")
    ] = Path("build/check"),
    top: Annotated[str | None, typer.Option(metavar="NAME", help="The module or entity.")] = None,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="CONFIG", help="The core that it must match; by default, any named kernel."
        ),
    ] = None,
    max_error_lsb: Annotated[
        float | None, typer.Option(metavar="N", help="The limit on the error; by default 4.")
    ] = None,
    bit_exact: Annotated[
        bool, typer.Option("--bit-exact", help="Compare with the bit-exact model of --against.")
    ] = False,
    simulator: Annotated[
        str | None, typer.Option("--sim", metavar="NAME", help="icarus, ghdl or verilator.")
    ] = None,
    includes: Annotated[
        list[Path] | None,
        typer.Option("--include", "-I", metavar="DIR", help="Look for included files here too."),
    ] = None,
    defines: Annotated[
        list[str] | None,
        typer.Option("--define", "-D", metavar="NAME[=TEXT]", help="Define a macro. Repeatable."),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--parameter", "-P", "-G", metavar="NAME=VALUE", help="Set a parameter or generic."
        ),
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="VECTORS", help="Attack with only this file of a fault.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds all stimulus.")] = 1,
    timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Stop if simulated time stands still for this long."),
    ] = 20,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Verify RTL that someone else wrote.

    Names an interpolator's kernel, and finds its faults. With --against, it also takes a delay
    line or a resampler.
    """
    from ..flows import check as flow

    with progress_bar() as progress:
        result = flow.check(
            sources,
            folder,
            top=top,
            against=against,
            max_error_lsb=max_error_lsb,
            bit_exact=bit_exact,
            simulator=simulator,
            includes=includes or (),
            defines=_pairs(defines, "1"),
            parameters=_pairs(parameters, ""),
            replay=replay,
            seed=seed,
            timeout=timeout,
            force=force,
            progress=progress,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        say(result.summary())
    raise typer.Exit(0 if result.passed else 1)


def _pairs(assignments: list[str] | None, bare: str) -> dict[str, str]:
    parts = (assignment.partition("=") for assignment in assignments or ())
    return {name: text if equals else bare for name, equals, text in parts}
