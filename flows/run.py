"""Passing a signal file through a core."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise, repeat
from pathlib import Path

import numpy as np

from ..models.config import Config, Hardware
from ..models.cores import core_for
from ..models.cores.base import Core
from ..models.errors import InputError, plural, suggest
from ..models.fixed.codes import Codes
from ..models.fixed.formats import Format
from ..models.model import Model
from ..models.tracking.clocks import IDEAL, Clocks, Source
from .files.outputs import staging
from .files.signals import FileOptions, SignalFile, SignalSpec, Target, open_signal, plan_output
from .files.signals.elements import Meaning
from .files.signals.metadata import marked_samples
from .files.signals.source import CHUNK_NUMBERS
from .progress import Progress, silent

__all__ = ["FileOptions", "RunResult", "run"]

MODELS = ("fast", "fxpmath")
SIMULATORS = ("myhdl", "icarus", "ghdl", "verilator")
MAX_RATE = 10**12

_REFERENCE_CHUNK_NUMBERS = 1 << 13  # fxpmath is slow, and holds wide codes as Python integers
_NO_OPTIONS = FileOptions()

Control = Path | Fraction | float | tuple[Fraction | float, ...] | None


@dataclass(frozen=True)
class RunResult:
    """What a run did. `clipped` and `saturated` count real numbers, so I and Q count apart."""

    engine: str
    samples_in: int
    samples_out: int
    clipped: int
    saturated: int
    input_as: Meaning
    output_as: Meaning
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    output_rate: float | None = None  # in Hz, where the input's rate is known


class _Feed:
    """The input and its control, side by side in chunks."""

    def __init__(
        self, core: Core, signal: SignalFile, control: SignalFile | Codes | None, rows: int
    ) -> None:
        self.core, self.signal, self.control, self.rows = core, signal, control, rows
        self.clipped = 0

    def __iter__(self) -> Iterator[tuple[Codes, Codes | None]]:
        control = self.control
        controls: Iterator[Codes | None]
        if isinstance(control, SignalFile):
            controls = control.controls(self.rows, self.core)
        else:
            controls = repeat(None if control is None else control.repeat(self.rows, axis=0))
        self.clipped = 0
        for codes, clipped in self.signal.codes(self.rows):
            self.clipped += clipped
            chunk = next(controls)
            yield codes, None if chunk is None else chunk[: len(codes)]


class _Locking:
    """When a core on two clocks was heard."""

    def __init__(self) -> None:
        self._outputs, self._level, self._changes = 0, 0, list[int]()

    def add(self, locked: Codes) -> None:
        levels = np.append(self._level, locked)
        self._changes += (self._outputs + np.flatnonzero(np.diff(levels))).tolist()
        self._outputs, self._level = self._outputs + len(locked), int(levels[-1])

    def note(self, rate: float) -> str:
        if not self._changes:
            return (
                "the core never locked, so the output is silent: the input is too short, or its "
                "clock is out of range"
            )
        first, *later = (f"output {n} ({1000 * n / rate:.4g} ms)" for n in self._changes[:2])
        note = f"the output is muted until the core locks, at {first}"
        if later:
            note += f"; it lost lock {plural(len(self._changes) // 2, 'time')}, first at {later[0]}"
        return note


def _columns(core: Core) -> int:
    return math.prod(core.control_shape)


def _open_control(
    core: Core, control: Control, options: FileOptions, signal: SignalFile
) -> SignalFile | Codes | None:
    """Return the control's file, or its codes for one sample, or None if the core takes none."""
    config = core.config
    if not core.controls:
        if control is not None:
            why = f"{core.control_key}, so " if core.control_key else ""
            raise InputError(f"{why}the {config.core} core takes no control; drop --control")
        return None
    if isinstance(control, Path):
        return _open_control_file(core, control, options, signal)
    given = core.completed_control(None if control is None else np.array(control, float))
    if given is None:
        raise InputError(
            f"the {config.core} core needs a control; pass --control with a number such as 0.37, "
            "or with a file that has one for each sample"
        )
    if options.meaning == "codes" or options.type or options.columns:
        raise InputError("a number after --control is a value; its options are for files")
    if np.size(given) not in (len(core.controls), _columns(core)):
        raise InputError(
            f"--control has {np.size(given)} numbers, but the {config.core} core takes "
            f"{_columns(core)}"
        )
    return core.control_codes(np.asarray(given), 1)


def _open_control_file(
    core: Core, path: Path, options: FileOptions, signal: SignalFile
) -> SignalFile:
    """A file has a column for the first control alone or for all channels, or one for each."""
    form, *others = core.controls.values()
    if others:  # wide enough for every column; the core checks each against its own port
        form = Format(True, max(each.word for each in (form, *others)) + 1, form.fraction)
    attempts = [(columns, options) for columns in sorted({1, _columns(core)})]
    if others and not options.columns:  # headings that name the controls hold in any order
        attempts.insert(0, (len(core.controls), replace(options, columns=tuple(core.controls))))
    problems, lengths = [], []
    for columns, chosen in attempts:
        try:
            stream = SignalSpec(
                "control", form, Hardware(channels=columns, channel_layout="interleaved")
            )
            opened = open_signal(path, stream, chosen)
        except InputError as error:
            if others and columns == 1 and "--decimal comma" in str(error) and not options.meaning:
                raise InputError(
                    f"{path}: its commas may be decimal marks or lie between two columns; "
                    "pass --decimal comma or --decimal point"
                ) from None
            problems.append(error)
            continue
        if opened.length == signal.length:
            return opened
        lengths.append(opened.length)
    if not lengths:
        raise problems[-1]
    raise InputError(
        f"{path} has {plural(lengths[0], 'control')} and {signal.path} has "
        f"{plural(signal.length, 'sample')}; give one for each sample, or a number for all"
    )


def _resampled(
    core: Core, stated: Fraction, signal: SignalFile, control: SignalFile | Codes | None
) -> tuple[SignalFile, Fraction]:
    """Return the signal with its rate and notes on that, and the outputs for each input."""
    ratio, notes = core.rate, []
    if isinstance(control, SignalFile):
        notes.append("the step varies with the control, so the output's rate is the nominal one")
    elif control is not None:
        ratio = core.steady_rate(*control[0].tolist())
    if signal.rate not in (None, stated):
        given, wanted = (f"{float(rate):.13g}" for rate in (signal.rate, stated))
        notes.append(
            f"{signal.path} is at {given} Hz and resampler.input_rate is {wanted}; the core keeps "
            f"only the ratio, so the output is at {float(signal.rate * ratio):.13g} Hz. If the "
            f"rates are in Hz, pass --set resampler.input_rate={given}"
        )
    rate = signal.rate or stated
    return replace(signal, rate=rate, notes=(*signal.notes, *notes)), ratio


def _side_by_side(chunks: Iterator[Codes], config: Config, notes: list[str]) -> Iterator[Codes]:
    """Give each channel its own columns, from rows that end in the number of their channel."""
    hardware = config.hardware
    queues = [np.zeros((0, hardware.beat_lanes), np.int64)] * hardware.channels
    for rows in chunks:
        rows = rows[rows[:, -1].argsort(kind="stable")]
        parts = np.split(rows[:, :-1], rows[:, -1].searchsorted(range(1, hardware.channels)))
        queues = [np.vstack(pair) for pair in zip(queues, parts, strict=True)]
        whole = min(map(len, queues))
        yield np.hstack([queue[:whole] for queue in queues])
        queues = [queue[whole:] for queue in queues]
    if longest := max(map(len, queues)):
        notes.append(f"channels that gave fewer symbols end in up to {plural(longest, 'zero')}")
        yield np.hstack([np.pad(queue, [(0, longest - len(queue)), (0, 0)]) for queue in queues])


def _check_apart(outputs: tuple[Path, ...], inputs: list[SignalFile]) -> None:
    for path in (path for signal in inputs for path in (signal.path, *signal.other_files)):
        if path.exists() and any(out.exists() and out.samefile(path) for out in outputs):
            raise InputError(f"{path} is both an input and the output; choose another name for OUT")


def run(
    config: Config,
    source: Path,
    destination: Path,
    *,
    engine: str = "fast",
    control: Control = None,
    rate: Fraction | float | None = None,
    input_options: FileOptions = _NO_OPTIONS,
    control_options: FileOptions = _NO_OPTIONS,
    output_options: FileOptions = _NO_OPTIONS,
    clocks: Source | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> RunResult:
    """Write what the core emits from reset for the signal in `source`, whole or not at all.

    Numbers as `control` are always values. `rate` is the input's sample rate in Hz. `clocks` is
    how the input of a core on two clocks departs from that.
    """
    if engine not in MODELS + SIMULATORS:
        raise InputError(f"{engine!r} is not an engine; {suggest(engine, MODELS + SIMULATORS)}")
    if rate is not None and not (math.isfinite(rate) and 0 < rate <= MAX_RATE):
        raise InputError(f"--rate must be above 0 and at most {MAX_RATE:.0e} Hz, not {rate}")
    if destination.is_dir():
        raise InputError(f"cannot write {destination}: it is a folder; OUT names a file")

    core = core_for(config)
    if clocks and not core.has_two_clocks:
        raise InputError(
            '--ppm, --drift, --jitter and --burst are for core = "async_resampler", '
            f"and the {config.core} core has one clock"
        )
    progress(f"reading {source.name}", 0, None)
    signal = open_signal(source, SignalSpec.into(config), input_options)
    if rate is not None:
        signal = replace(signal, rate=Fraction(rate))
    opened_control = _open_control(core, control, control_options, signal)
    ratio = core.rate
    if core.input_rate:
        signal, ratio = _resampled(core, core.input_rate, signal, opened_control)
    inputs = [file for file in (signal, opened_control) if isinstance(file, SignalFile)]
    progress(f"reading {source.name}", 1, 1)
    varies = core.output_count(1) is None and not isinstance(opened_control, np.ndarray)
    marks, outputs_before = marked_samples(signal.sigmf) if varies else [], dict[int, int]()
    target = Target(destination, SignalSpec.out_of(config), signal, output_options, ratio)
    target = replace(target, outputs_before=outputs_before if varies else None)
    writer = plan_output(target)
    files = tuple(destination.with_name(name) for name in writer.names)
    _check_apart(files, inputs)

    numbers = _REFERENCE_CHUNK_NUMBERS if engine == "fxpmath" else CHUNK_NUMBERS
    # Outputs take the memory too, and a control may ask for the most that the core can give.
    growth = core.most_outputs // 32 if isinstance(opened_control, SignalFile) else math.ceil(ratio)
    feed = _Feed(
        core, signal, opened_control, numbers // config.hardware.lanes // (growth or 1) or 1
    )
    samples_out, notes, locking = 0, list[str](), _Locking()
    sharing = config.hardware.channels if core.merges_channels else 1  # outputs in one row

    def modelled(model: Model) -> Iterator[Codes]:
        done = made = 0
        timing = Clocks(config, clocks or IDEAL) if core.has_two_clocks else None
        for codes, controls in feed:
            # A cut at each mark shows how many outputs come before it.
            own = marks[bisect_left(marks, done) : bisect_left(marks, done + len(codes))]
            for start, stop in pairwise(sorted({0, *(mark - done for mark in own), len(codes)})):
                if own:
                    outputs_before[done + start] = made // sharing
                part = None if controls is None else controls[start:stop]
                steering = timing.next(stop - start) if timing else part
                outputs = model.process_codes(codes[start:stop], steering)
                if timing:
                    locking.add(model.status["locked"])
                made += len(outputs)
                if core.merges_channels:
                    outputs = np.column_stack([outputs, model.status["tid"]])
                yield outputs
            done += len(codes)
            progress("running the model", done, signal.length)

    def simulated(model: Model) -> Iterator[Codes]:
        from .simulate.engines import stream_through

        # The model counts saturation, and meets any bad sample before the slow work starts.
        for _ in modelled(model):
            pass
        labelled = core.merges_channels
        yield from stream_through(model.design, engine, feed, progress, labelled, clocks or IDEAL)

    def counted(chunks: Iterator[Codes]) -> Iterator[Codes]:
        nonlocal samples_out
        for codes in _side_by_side(chunks, config, notes) if core.merges_channels else chunks:
            samples_out += len(codes)
            yield codes

    if engine not in MODELS:
        from ..models.designer.size import check_size_early
        from .simulate.simulators import simulator

        if simulator(engine).language:
            check_size_early(config)
    with staging(destination.parent, writer.names, force) as stage:
        model = Model(config, engine="fxpmath" if engine == "fxpmath" else "fast")
        writer.write(stage, counted(modelled(model) if engine in MODELS else simulated(model)))
    if core.has_two_clocks:
        notes.append(locking.note(float(config.resampler.output_rate)))
    return RunResult(
        engine=engine,
        samples_in=signal.length,
        samples_out=samples_out,
        clipped=feed.clipped,
        saturated=model.saturated,
        input_as=signal.meaning,
        output_as=writer.meaning,
        files=files,
        notes=(*(note for file in inputs for note in file.notes), *writer.notes, *notes),
        output_rate=float(target.rate) if target.rate else None,
    )
