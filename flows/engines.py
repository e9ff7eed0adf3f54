"""Passing a signal through a simulated core, for `farrow run`."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import jinja2

from ..cocotb_tests import bulk
from ..cocotb_tests.bulk import Codes
from ..models.config import Config
from ..models.cores import core_for
from ..models.design import Design
from ..models.errors import CheckError, InputError
from ..models.model import Model
from ..models.ports import ports, reset_port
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
        expected = _write_inputs(design, chunks, folder / bulk.INPUT_FILE)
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


def _write_inputs(design: Design, chunks: Iterable[tuple[Codes, Codes | None]], path: Path) -> int:
    """Return how many outputs the inputs must give. The model refuses any bad code on the way."""
    count, model, lanes = 0, Model(design), design.config.hardware.lanes
    with path.open("w") as file:
        for codes, control in chunks:
            arrays = [codes] if control is None else [codes, control]
            if codes.shape[1:] != (lanes,) or any(a.dtype.kind not in "iu" for a in arrays):
                raise InputError(f"the input must be integer codes of shape (samples, {lanes})")
            count += len(model.process_codes(codes, control))
            file.write(bulk.encode(design.config, codes, control))
    return count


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
        fields=bulk.input_fields(config),
        statuses=core_for(config).statuses,
        input_bits=bulk.input_bits(config),
        input_file=bulk.INPUT_FILE,
        output_file=bulk.OUTPUT_FILE,
        drain_clocks=bulk.DRAIN_CLOCKS,
        unknown_handshake="m_axis_tvalid or s_axis_tready is unknown",
    )
