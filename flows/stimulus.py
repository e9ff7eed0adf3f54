"""Writing a test signal for a timing loop."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from ..models.cores import core_for
from ..models.errors import InputError
from ..models.fixed.codes import Codes, quantise
from ..models.loop.waveform import Waveform
from .files.outputs import staging
from .files.signals import FileOptions, SignalFile, SignalSpec, Target, plan_output
from .files.signals.target import Writer
from .progress import Progress, silent
from .run import MAX_RATE

MAX_SYMBOLS = 10_000_000  # over all channels
_SYMBOLS_AT_ONCE = 1 << 16
_LIMITS = {
    "offset": ("--offset", -1, 1),
    "ppm": ("--ppm", -100_000, 100_000),
    "esn0_db": ("--esn0-db", -40, 200),
    "level": ("--level", 0, 1000),
    "phase_degrees": ("--phase", -360, 360),
    "seed": ("--seed", 0, 2**64 - 1),
}
_NO_OPTIONS = FileOptions()


@dataclass(frozen=True)
class StimulusResult:
    symbols: int
    samples: int
    samples_per_symbol: float  # with the clock's offset
    symbol_rms: float
    clipped: int
    files: tuple[Path, ...]
    notes: tuple[str, ...]


def _check(waveform: Waveform, count: int, rate: Fraction | None) -> None:
    if not core_for(waveform.config).has_loop:
        raise InputError(
            'a stimulus follows the [sync] keys, so it needs core = "symbol_sync", '
            f'not "{waveform.config.core}"'
        )
    given = [(getattr(waveform, key), *limits) for key, limits in _LIMITS.items()]
    most = MAX_SYMBOLS // waveform.config.hardware.channels
    for value, option, low, high in *given, (count, "--symbols", 1, most):
        if value is not None and not low <= value <= high:
            raise InputError(f"{option} must be from {low} to {high}, not {value}")
    if rate is not None and not 0 < rate <= MAX_RATE:
        raise InputError(f"--rate must be above 0 and at most {MAX_RATE:.0e} Hz, not {rate}")
    if waveform.phase_degrees and not waveform.config.hardware.complex:
        raise InputError("--phase turns I and Q, so it needs hardware.complex = true")


def _writer(
    path: Path, stream: SignalSpec, length: int, rate: Fraction | None, options: FileOptions
) -> Writer:
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    # A writer follows an input file. This one stands for the generator, which makes values.
    made = SignalFile(path, stream, length, "values", lambda size: iter(()), rate=rate)
    return plan_output(Target(path, replace(stream, name="output"), made, options))


def write_stimulus(
    waveform: Waveform,
    count: int,
    destination: Path,
    sent: Path | None = None,
    rate: Fraction | None = None,
    options: FileOptions = _NO_OPTIONS,
    force: bool = False,
    progress: Progress = silent,
) -> StimulusResult:
    """Write `count` symbols as the core's input, and to `sent` as it should give them back."""
    _check(waveform, count, rate)
    config = core_for(waveform.config).resolved()
    alone = config.model_copy(
        update={"hardware": config.hardware.model_copy(update={"channels": 1})}
    )
    # Each channel has its own symbols and noise, from the seeds that follow the one given.
    seeds = range(waveform.seed, waveform.seed + config.hardware.channels)
    channels = [replace(waveform, config=alone, seed=seed) for seed in seeds]
    waveform, symbols = channels[0], [channel.symbols(count) for channel in channels]
    length, clipped = waveform.length(count), 0

    def samples() -> Iterator[Codes]:
        nonlocal clipped
        done = 0
        for values in zip(*map(Waveform.chunks, channels, symbols), strict=True):
            codes, lost = quantise(np.hstack(values), config.formats.input)
            done, clipped = done + len(codes), clipped + lost
            progress("making the signal", done, length)
            yield codes

    def ideal() -> Iterator[Codes]:
        for start in range(0, count, _SYMBOLS_AT_ONCE):
            parts = [waveform.turned(each[start : start + _SYMBOLS_AT_ONCE]) for each in symbols]
            yield quantise(waveform.amplitude * np.hstack(parts), config.formats.output)[0]

    jobs = [
        (destination, _writer(destination, SignalSpec.into(config), length, rate, options), samples)
    ]
    if sent:
        symbol_rate = rate and rate / config.sync.samples_per_symbol
        jobs.append(
            (sent, _writer(sent, SignalSpec.out_of(config), count, symbol_rate, options), ideal)
        )
    files = tuple(path.with_name(name) for path, writer, _ in jobs for name in writer.names)
    if len({path.resolve() for path in files}) < len(files):
        raise InputError(f"OUT and --sent are both {destination}; choose two names")
    with ExitStack() as stack:
        stages = [stack.enter_context(staging(p.parent, w.names, force)) for p, w, _ in jobs]
        for stage, (_, writer, chunks) in zip(stages, jobs, strict=True):
            writer.write(stage, chunks())
    notes = tuple(dict.fromkeys(note for _, writer, _ in jobs for note in writer.notes))
    return StimulusResult(count, length, waveform.period, waveform.amplitude, clipped, files, notes)
