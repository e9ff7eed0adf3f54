"""The stimulus command."""

import sys
from dataclasses import asdict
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
)
from .run import Meaning, _option, _rate


def stimulus(
    config: ConfigArgument,
    destination: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    symbols: Annotated[int, typer.Option(metavar="N", help="How many symbols.")] = 10_000,
    offset: Annotated[
        float, _option("SYMBOLS", "From the first sample to the first symbol, -1 to 1.")
    ] = 0,
    ppm: Annotated[
        float, _option("NUMBER", "The clock's offset. Above 0, a symbol takes more samples.")
    ] = 0,
    esn0_db: Annotated[float | None, _option("DB", "Es/N0. Default: no noise.")] = None,
    level: Annotated[float, _option("TIMES", "The signal's RMS, as a multiple of sync.rms.")] = 1,
    phase: Annotated[float, _option("DEGREES", "The carrier's phase.")] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the symbols and the noise.")] = 1,
    sent: Annotated[
        Path | None, _option("FILE", "Also write the symbols, as a perfect receiver gives them.")
    ] = None,
    output_type: Annotated[
        str | None,
        _option("TYPE", "npy, wav, csv, hex, memb, coe, mif, sigmf, cs16, ... Default: by suffix."),
    ] = None,
    output_as: Annotated[
        Meaning, _option("codes|values", "What to write. Default: values.")
    ] = None,
    rate: Annotated[str | None, _option("HZ", "The sample rate, for WAV or SigMF.")] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Make a test signal for a symbol_sync core.

    Random symbols as they leave a matched filter, with a timing offset, a clock offset and noise.
    """
    from ..flows.files.signals import FileOptions
    from ..flows.stimulus import write_stimulus
    from ..models.loop.waveform import Waveform

    settings = load_config(config, overrides)
    waveform = Waveform(settings, offset, ppm, esn0_db, level, phase, seed)
    options = FileOptions(output_type, output_as)
    with progress_bar() as progress:
        result = write_stimulus(
            waveform, symbols, destination, sent, _rate(rate), options, force, progress
        )
    files = [str(path) for path in result.files]
    if as_json:
        print_json({"format_version": 1, **asdict(result), "files": files})
        return
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    say(
        f"{result.symbols} {settings.sync.modulation} symbols in {result.samples} samples, to "
        f"{' and '.join(files)}; {result.clipped} clipped to {settings.formats.input}"
    )
