"""Passing a signal through a simulated core, for `farrow run`."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import jinja2
import numpy as np

from ..cocotb_tests import bulk
from ..cocotb_tests.bulk import Codes
from ..cocotb_tests.expected import output_count
from ..models.config import Config
from ..models.design import Design
from ..models.errors import CheckError, InputError
from ..models.formats import Format
from ..models.ports import control_format, ports, reset_port
from .generate import generate
from .progress import Progress, silent
from .simulators import Job, simulator
from .tools import log_tail

__all__ = ["stream_through"]


def stream_through(
    design: Design,
    engine: str,
    chunks: Iterable[tuple[Codes, Codes | None]],
    progress: Progress = silent,
) -> Iterator[Codes]:
    """Yield what the core emits from reset for chunks of (codes[n, lanes], control[n]).

    `engine` is "myhdl", "icarus" or "ghdl". All input goes to a scratch file before one simulation
    starts, so memory stays flat and the chunks yielded do not match those given. An unknown,
    missing or surplus output raises CheckError.
    """
    config, chosen = design.config, simulator(engine)
    chosen.version()  # a missing tool is reported before the input is read
    with tempfile.TemporaryDirectory(prefix="farrow-run-") as scratch:
        folder = Path(scratch)
        expected = output_count(design, _write_inputs(config, chunks, folder / bulk.INPUT_FILE))
        sources = []
        if chosen.language:
            manifest = generate(design, folder / "core")
            bench = f"stream{chosen.suffix}"
            (folder / bench).write_text(render_bench(bench, config))
            sources = [*(f"core/{path}" for path in chosen.sources(manifest)), bench]

        output = folder / bulk.OUTPUT_FILE
        output.touch()

        def report() -> None:
            done = output.stat().st_size // bulk.output_line_length(config)
            progress(f"simulating in {engine}", min(done, expected), expected)

        log = chosen.run_stream(Job(folder, design, sources, report))
        report()
        # Checked whole first, so that no caller acts on the start of a bad run.
        count = sum(len(codes) for codes in bulk.read_outputs(config, output))
        if count != expected:
            raise CheckError(f"{engine} gave {count} outputs, expected {expected}{log_tail(log)}")
        yield from bulk.read_outputs(config, output)


def _write_inputs(config: Config, chunks: Iterable[tuple[Codes, Codes | None]], path: Path) -> int:
    count, lanes = 0, config.hardware.lanes
    with path.open("w") as file:
        for codes, control in chunks:
            _check_codes("the input", codes, (len(codes), lanes), config.formats.input)
            if sample := control_format(config):
                _check_codes("the control", control, (len(codes),), sample)
            file.write(bulk.encode(config, codes, control))
            count += len(codes)
    return count


def _check_codes(what: str, codes: Codes | None, shape: tuple[int, ...], sample: Format) -> None:
    if codes is None or codes.shape != shape or not np.issubdtype(codes.dtype, np.integer):
        raise InputError(f"{what} must be integer codes of shape {shape}")
    if codes.size and (codes.min() < sample.min_code or codes.max() > sample.max_code):
        raise InputError(f"{what} has a code outside {sample}")


def render_bench(name: str, config: Config) -> str:
    """Return the plain-HDL bench `stream.v` or `stream.vhd` for a core."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template(f"{name}.j2").render(
        name=config.name,
        widths={port.name: port.bits or 1 for port in ports(config)},
        has_ready=config.hardware.interface == "axis",
        reset=reset_port(config),
        reset_level=int(config.hardware.reset == "sync_high"),
        input_bits=bulk.input_bits(config),
        input_file=bulk.INPUT_FILE,
        output_file=bulk.OUTPUT_FILE,
        drain_clocks=bulk.DRAIN_CLOCKS,
        unknown_handshake="m_axis_tvalid or s_axis_tready is unknown",
    )
