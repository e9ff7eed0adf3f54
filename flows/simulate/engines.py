"""Passing a signal through a simulated core, for `farrow run`."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ...cocotb_tests.bench import bulk
from ...cocotb_tests.bench.bulk import Codes
from ...cocotb_tests.endless import Chunk
from ...cocotb_tests.two_clocks.script import reenacted, step_record
from ...cocotb_tests.two_clocks.trace import read_pulls, row_record
from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer import timing
from ...models.errors import CheckError, InputError
from ...models.fixed.codes import check_codes
from ...models.model import Model
from ...models.tracking.clocks import IDEAL, Clocks, Source
from ...models.tracking.follower import Timing
from ..generate import generate
from ..progress import Progress, silent
from ..tools import log_tail
from . import benches
from .simulators import Job, simulator


def stream_through(
    design: Design,
    engine: str,
    chunks: Iterable[Chunk],
    progress: Progress = silent,
    labelled: bool = False,
    source: Source = IDEAL,
) -> Iterator[Codes]:
    """Yield what the core emits from reset for chunks of (codes[n, lanes], control[n]).

    `engine` names a simulator. All input goes to a scratch file before one simulation
    starts, so memory stays flat and the chunks yielded do not match those given. An unknown,
    missing or surplus output raises CheckError. `labelled` is as in `bulk.read_outputs`.
    A core on two clocks gets the timing that `Clocks` makes of `source`.
    """
    config, chosen = design.config, simulator(engine)
    merges = core_for(config).merges_channels
    chosen.version()  # a missing tool is reported before the input is read
    with tempfile.TemporaryDirectory(prefix="farrow-run-") as scratch:
        folder = Path(scratch)
        path = folder / bulk.INPUT_FILE
        bench, output = (
            bulk.Bench(config, latency=timing.latency(design)),
            folder / bulk.OUTPUT_FILE,
        )
        if core_for(config).has_two_clocks:
            given, expected = _write_steps(design, chunks, path, chosen.binary, source)
            # A pull makes up to three rows, and an arrival two.
            wanted, size = [expected], 5 * row_record(config).stored_size(chosen.binary)
            read = partial(read_pulls, config, output, chosen.binary)
        else:
            given, wanted, expected = _write_inputs(design, chunks, path, chosen.binary)
            size = bench.outputs.stored_size(chosen.binary)
            read = partial(bulk.read_outputs, config, output, chosen.binary, labelled or merges)
        sources = []
        if chosen.language:
            manifest = generate(design, folder / "core")
            sources = [f"core/{path}" for path in chosen.sources(manifest)]

        output.touch()

        def report() -> None:
            done = output.stat().st_size // size
            done = done * config.hardware.samples_per_clock // bulk.beats_per_output(config)
            progress(f"simulating in {engine}", min(done, expected), expected)

        job = Job(folder, design, sources, report)
        clocks = max(given * config.hardware.turn, expected * bulk.beats_per_output(config))
        log = job.run(chosen.build_stream(job, bench, clocks * config.hardware.clocks_per_sample))
        report()
        # Checked whole first, so that no caller acts on the start of a bad run.
        count = sum(len(codes) for codes in read())
        if count != expected:
            raise CheckError(f"{engine} gave {count} outputs, expected {expected}{log_tail(log)}")
        for codes in read():
            is_wanted = np.zeros(len(codes), bool)
            for channel, left in enumerate(wanted):
                own = np.flatnonzero(codes[:, -1] == channel) if merges else np.arange(len(codes))
                is_wanted[own[:left]] = True
                wanted[channel] -= len(own[:left])
            if is_wanted.any():
                yield codes[is_wanted, : -1 if merges and not labelled else None]


def _checked(config: Config, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    for codes, control in chunks:
        arrays, lanes = [codes] if control is None else [codes, control], config.hardware.lanes
        if codes.shape[1:] != (lanes,) or any(a.dtype.kind not in "iu" for a in arrays):
            raise InputError(f"the input must be integer codes of shape (samples, {lanes})")
        yield codes, control


def _write_steps(
    design: Design, chunks: Iterable[Chunk], path: Path, binary: bool, source: Source
) -> tuple[int, int]:
    """Count the inputs and the pulls."""
    config, given, pulls = design.config, 0, 0
    layout, clocks = step_record(config), Clocks(config, source)

    def timed() -> Iterator[tuple[Codes, Timing]]:
        nonlocal given, pulls
        for codes, _ in _checked(config, chunks):
            events = clocks.next(len(codes))
            yield check_codes(codes, config.formats.input, start=given), events
            given, pulls = given + len(codes), pulls + np.size(events.pulls)

    with path.open("wb") as file:
        file.writelines(layout.to_bytes(records, binary) for records in reenacted(config, timed()))
    return given, pulls


def _rows(chunk: Chunk, rows: slice) -> Chunk:
    return chunk[0][rows], None if chunk[1] is None else chunk[1][rows]


def _after(first: Chunk | None, second: Chunk) -> Chunk:
    if first is None:
        return second
    (codes, control), (more, further) = first, second
    has_none = control is None or further is None
    return np.vstack([codes, more]), None if has_none else np.concatenate([control, further])


def _padding(config: Config, last: Chunk, beats: int) -> Chunk:
    """Return zeros that fill the last beat and `beats` more, with that beat's control."""
    codes, control = last
    count = (beats + 1) * config.hardware.samples_per_clock
    if control is not None:
        control = Layout(config).carried_control(control[:1].repeat(count, axis=0), None)
    return _rows((np.zeros((count, codes.shape[1]), np.int64), control), slice(len(codes), None))


def _write_inputs(
    design: Design, chunks: Iterable[Chunk], path: Path, binary: bool
) -> tuple[int, list[int], int]:
    """Count the inputs, their outputs, and all that the core must give.

    Where channels keep their own time, the outputs of each are counted apart. In an open stream,
    zeros follow until no output waits in a partial beat. The model refuses any bad code.
    """
    config, model, given = design.config, Model(design), 0
    count = np.zeros(config.hardware.turn // bulk.beats_per_output(config), np.int64)
    layout = bulk.input_layout(config)
    width, last = config.hardware.samples_per_clock, None  # the last beat, full or not

    def made(chunk: Chunk, tlast: bool = False) -> Codes:
        outputs = model.process_codes(*chunk, tlast)
        channels = model.status["tid"] if len(count) > 1 else np.zeros(len(outputs), np.int64)
        return np.bincount(channels, minlength=len(count))

    with path.open("wb") as file:

        def write(chunk: Chunk, closes: bool) -> None:
            file.write(layout.to_bytes(bulk.input_records(config, *chunk, closes), binary))

        for codes, control in _checked(config, chunks):
            count, given = count + made((codes, control)), given + len(codes)
            if len(codes):
                both = _after(last, (codes, control))
                whole = (len(both[0]) - 1) // width * width
                write(_rows(both, slice(whole)), closes=False)
                last = _rows(both, slice(whole, None))
        padded, beats = count, 0
        while last is not None and not bulk.closes_packets(config):
            zeros = _padding(config, last, beats)
            padded = padded + made(zeros)
            both = _after(last, zeros)
            write(_rows(both, slice(-width)), closes=False)
            last, beats = _rows(both, slice(-width, None)), 2 * beats + 1
            if (padded - padded % width >= count).all():
                padded -= padded % width
                break
        if last is not None:
            write(last, closes=True)
            padded = padded + made(_rows(last, slice(0)), tlast=True)
    return given, count.tolist(), int(padded.sum())


def render_bench(name: str, config: Config, latency: int = 0) -> str:
    """Return the plain-HDL bench `stream.v` or `stream.vhd` for a core."""
    return benches.render(name, bulk.Bench(config, latency=latency))
