"""The run command."""

import os
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..models.errors import InputError
from ..models.text.numbers import exact_number
from .common import (
    ConfigArgument,
    ForceOption,
    JsonOption,
    SetOption,
    load_config,
    print_json,
    progress_bar,
    say,
    show_notes,
)

Meaning = Literal["codes", "values"] | None


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _control(
    text: str | None, takes_several: bool
) -> Path | Fraction | tuple[Fraction, ...] | None:
    if text is None:
        return None
    try:
        is_list = takes_several and "," in text
        return tuple(map(exact_number, text.split(","))) if is_list else exact_number(text)
    except InputError as error:
        if not os.path.exists(text):
            raise InputError(f"--control: {error}, and there is no such file") from None
    return Path(text)


def _rate(text: str | None) -> Fraction | None:
    try:
        return None if text is None else exact_number(text)
    except InputError as error:
        raise InputError(f"--rate: {error}") from None


def _columns(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",")) if text else ()


def run(
    config: ConfigArgument,
    source: Annotated[Path, typer.Argument(metavar="IN", help="The signal to read.")],
    destination: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    engine: Annotated[
        str, typer.Option(metavar="NAME", help="fast, fxpmath, myhdl, icarus, ghdl or verilator.")
    ] = "fast",
    control: Annotated[
        str | None,
        _option(
            "NUMBER|FILE",
            "mu, the delay, or STEP[,NUDGE]: a value such as 0.37 or 1/3, one for each channel "
            "as A,B,..., or a file with a row for each sample.",
        ),
    ] = None,
    input_type: Annotated[
        str | None,
        _option("TYPE", "npy, wav, csv, hex, memb, coe, mif, sigmf, cs16, ... Default: by suffix."),
    ] = None,
    input_as: Annotated[
        Meaning, _option("codes|values", "What IN's numbers are, where the file leaves it open.")
    ] = None,
    input_columns: Annotated[
        str | None,
        _option("A,B", "The columns to read, by header or by number from 1; A:hex gives a radix."),
    ] = None,
    control_type: Annotated[str | None, _option("TYPE", "As --input-type.")] = None,
    control_as: Annotated[Meaning, _option("codes|values", "As --input-as.")] = None,
    control_columns: Annotated[str | None, _option("A", "As --input-columns.")] = None,
    output_type: Annotated[str | None, _option("TYPE", "As --input-type.")] = None,
    output_as: Annotated[
        Meaning, _option("codes|values", "What to write. Default: the input's kind.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, _option("point|comma", "The decimal mark in text read.")
    ] = None,
    rate: Annotated[
        str | None, _option("HZ", "IN's sample rate, for a WAV or SigMF output.")
    ] = None,
    ppm: Annotated[float | None, _option("PPM", "Two clocks: the input clock's offset.")] = None,
    drift: Annotated[
        float | None, _option("PPM", "Two clocks: how far that offset moves in a second.")
    ] = None,
    jitter: Annotated[
        float | None, _option("NS", "Two clocks: the RMS jitter of the input's samples.")
    ] = None,
    burst: Annotated[int | None, _option("N", "Two clocks: samples that come together.")] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Pass a signal file through the core.

    Reads and writes .npy, WAV, CSV or text, memory files, raw I/Q and SigMF, in any pairing.
    """
    from ..flows import run as flow
    from ..models.cores import core_for
    from ..models.tracking.clocks import Source

    clocks = None
    if (ppm, drift, jitter, burst) != (None,) * 4:
        clocks = Source(ppm or 0, drift or 0, (jitter or 0) / 1e9, 1 if burst is None else burst)
    settings = load_config(config, overrides)
    core = core_for(settings)
    with progress_bar() as progress:
        result = flow.run(
            settings,
            source,
            destination,
            engine=engine,
            control=_control(control, bool(core.control_shape)),
            rate=_rate(rate),
            input_options=flow.FileOptions(input_type, input_as, _columns(input_columns), decimal),
            control_options=flow.FileOptions(
                control_type, control_as, _columns(control_columns), decimal
            ),
            output_options=flow.FileOptions(output_type, output_as),
            clocks=clocks,
            force=force,
            progress=progress,
        )
    files = [str(path) for path in result.files]
    if as_json:
        print_json({"format_version": 1, **asdict(result), "files": files})
        return
    show_notes(result.notes)
    formats = settings.formats
    overflowed = "saturated" if formats.overflow == "saturate" else "wrapped"
    say(
        f"in:  {result.samples_in} samples from {source}, as {result.input_as}; "
        f"{result.clipped} clipped to {formats.input}"
    )
    at = f" at {result.output_rate:.13g} Hz" if core.input_rate else ""
    say(
        f"out: {result.samples_out} samples{at} to {' and '.join(files)}, as {result.output_as}; "
        f"{result.saturated} {overflowed} in {formats.output} ({result.engine})"
    )
