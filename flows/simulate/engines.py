"""Passing a signal through a simulated core, for `farrow run`."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...cocotb_tests.bench import bulk
from ...cocotb_tests.bench.bulk import Codes
from ...models.config import Config
from ...models.design import Design
from ...models.designer import timing
from ...models.errors import CheckError, InputError
from ...models.model import Model
from ..generate import generate
from ..progress import Progress, silent
from ..tools import log_tail
from . import benches
from .simulators import Job, simulator


def stream_through(
    design: Design,
    engine: str,
    chunks: Iterable[tuple[Codes, Codes | None]],
    progress: Progress = silent,
    labelled: bool = False,
) -> Iterator[Codes]:
    """Yield what the core emits from reset for chunks of (codes[n, lanes], control[n]).

    `engine` names a simulator. All input goes to a scratch file before one simulation
    starts, so memory stays flat and the chunks yielded do not match those given. An unknown,
    missing or surplus output raises CheckError. `labelled` is as in `bulk.read_outputs`.
    """
    config, chosen = design.config, simulator(engine)
    chosen.version()  # a missing tool is reported before the input is read
    with tempfile.TemporaryDirectory(prefix="farrow-run-") as scratch:
        folder = Path(scratch)
        given, expected = _write_inputs(design, chunks, folder / bulk.INPUT_FILE, chosen.binary)
        sources = []
        if chosen.language:
            manifest = generate(design, folder / "core")
            sources = [f"core/{path}" for path in chosen.sources(manifest)]

        bench, output = (
            bulk.Bench(config, latency=timing.latency(design)),
            folder / bulk.OUTPUT_FILE,
        )
        output.touch()

        def report() -> None:
            done = output.stat().st_size // bench.outputs.stored_size(chosen.binary)
            done //= bulk.beats_per_output(config)
            progress(f"simulating in {engine}", min(done, expected), expected)

        job = Job(folder, design, sources, report)
        clocks = max(given * config.hardware.turn, expected * bulk.beats_per_output(config))
        log = job.run(chosen.build_stream(job, bench, clocks * config.hardware.clocks_per_sample))
        report()
        # Checked whole first, so that no caller acts on the start of a bad run.
        count = sum(len(codes) for codes in bulk.read_outputs(config, output, chosen.binary))
        if count != expected:
            raise CheckError(f"{engine} gave {count} outputs, expected {expected}{log_tail(log)}")
        yield from bulk.read_outputs(config, output, chosen.binary, labelled)


def _write_inputs(
    design: Design, chunks: Iterable[tuple[Codes, Codes | None]], path: Path, binary: bool
) -> tuple[int, int]:
    """Count the inputs, and the outputs that they must give. The model refuses any bad code."""
    config, model, given, count = design.config, Model(design), 0, 0
    layout, lanes = bulk.input_layout(config), config.hardware.lanes
    with path.open("wb") as file:
        for codes, control in chunks:
            arrays = [codes] if control is None else [codes, control]
            if codes.shape[1:] != (lanes,) or any(a.dtype.kind not in "iu" for a in arrays):
                raise InputError(f"the input must be integer codes of shape (samples, {lanes})")
            count += len(model.process_codes(codes, control))
            file.write(layout.to_bytes(bulk.input_records(config, codes, control), binary))
            given += len(codes)
    return given, count


def render_bench(name: str, config: Config, latency: int = 0) -> str:
    """Return the plain-HDL bench `stream.v` or `stream.vhd` for a core."""
    return benches.render(name, bulk.Bench(config, latency=latency))
