"""The command that finds a core from a specification."""

from pathlib import Path
from typing import Annotated

import typer

from ..models.errors import plural
from .common import ForceOption, JsonOption, SetOption, print_json, progress_bar, say, warn_of


def design(
    bandwidth: Annotated[
        float,
        typer.Option(metavar="B", help="The signal's top frequency, over the input's Nyquist."),
    ],
    error_db: Annotated[
        float, typer.Option(metavar="DB", help="The worst error on a full-scale tone, such as -70.")
    ],
    file: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The configuration to write.")
    ] = Path("farrow.toml"),
    stopband_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="The level of any tone that would alias into the band."),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Find the smallest core for a bandwidth and an error."""
    from dataclasses import asdict

    from ..flows.specification import specify
    from ..models.cores import core_for

    with progress_bar() as progress:
        result = specify(bandwidth, error_db, file, overrides or (), force, progress, stopband_db)
    core, config = result.design, result.design.config
    warn_of(config)
    taps, order = config.filter.shape
    if as_json:
        print_json(
            {
                "file": str(file),
                "bandwidth": bandwidth,
                "error_db": result.error_db,
                "stopband_db": result.stopband_db,
                "parts_db": result.parts_db,
                "taps": taps,
                "order": order,
                "structure": core.structure,
                "operators": asdict(core.operators),
                "config": config.to_dict(),
            }
        )
        return
    formats, operators = config.formats, core.operators
    parts = ", ".join(f"{name} {part:.1f}" for name, part in result.parts_db.items())
    say(f"{config.filter.kernel}, {taps} taps, order {order}, {core.structure} structure")
    spec = config.filter
    if spec.branch_taps:
        say(f"  branches   {', '.join(map(str, spec.branch_taps))} taps")
    if spec.half_bands:
        side = "before" if spec.half_bands_before else "after"
        say(f"  half-bands {', '.join(map(str, spec.half_bands))} taps, {side} the Farrow stage")
    say(f"  error      {result.error_db:.2f} dB at worst, the sum of {parts}")
    if result.stopband_db:
        say(f"  stop band  {result.stopband_db:.2f} dB at worst")
    mu = core_for(config).controls.get(
        "tuser", "fixed" if spec.fixed_mu is not None else formats.mu
    )
    say(
        f"  formats    {formats.input} to {formats.output}, mu {mu}"
        f", within {core.error_bound_lsb:g} LSB"
    )
    say(
        f"  operators  {plural(operators.adders, 'adder')}, "
        f"{plural(operators.multipliers, 'multiplier')}, "
        f"{operators.constant_multipliers} by constants"
    )
    if result.caveat:
        say(f"note: {result.caveat}")
    say(f"Wrote {file}. Next, run: farrow build {file}")
