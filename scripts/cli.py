"""The farrow command: its subcommands and exit statuses."""

import os
import signal
import sys
from types import FrameType
from typing import Annotated, NoReturn

import typer

from ..models.errors import FarrowError, InputError
from . import (
    build,
    check,
    design,
    doctor,
    explore,
    handoff,
    regress,
    report,
    run,
    stimulus,
    synth,
    verify,
)
from .common import print_json, say

app = typer.Typer(
    help="From a short description of a Farrow interpolator to verified Verilog and VHDL.",
    epilog="Exit status: 0 success, 1 a check failed, 2 bad input, 3 a tool is missing or broke.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    build.init,
    design.design,
    build.build,
    build.generate,
    verify.verify,
    check.check,
    report.analyze,
    report.compare,
    run.run,
    stimulus.stimulus,
    synth.synth,
    explore.explore,
    regress.regress,
    handoff.handoff,
    doctor.doctor,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"farrow {version('farrow-hdl')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _fail(error: FarrowError) -> NoReturn:
    if "--json" in sys.argv:
        print_json({"error": str(error), "exit_status": error.exit_status})
    print(f"error: {error}", file=sys.stderr)
    sys.exit(error.exit_status)


def _unwind(number: int, frame: FrameType | None) -> NoReturn:
    sys.exit(128 + number)


def main() -> None:
    # The matrices are small, and on a busy machine BLAS threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A batch scheduler's kill then stops the simulators and removes scratch files too.
    signal.signal(signal.SIGTERM, _unwind)
    try:
        app(prog_name="farrow")
    except FarrowError as error:
        _fail(error)
    except OSError as error:
        _fail(InputError(f"{error.filename}: {error.strerror}" if error.filename else str(error)))
