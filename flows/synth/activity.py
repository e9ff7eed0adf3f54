"""What goes through a mapped netlist: the signal whose power is wanted, then hard cases."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cocotb_tests.cases import case_rng, make_case
from ...cocotb_tests.cores import cases_for
from ...cocotb_tests.stimulus.signals import Codes, Samples, Stimulus
from ...cocotb_tests.two_clocks.foreseen import Foreseen, continued
from ...models.config import MAX_LATENCY, Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer.timing import latency
from ..files.signals import FileOptions, SignalSpec, open_signal

# Transitions are counted once the pipeline is full, so for at least half of these.
POWER_SAMPLES = 2 * MAX_LATENCY
_CASES = ("random", "full_scale")
_CASE_SAMPLES = 256
_MOST_OWN_CASE_SAMPLES = 2048
_CLOCKS_PER_SAMPLE = 8
_LEAST_BEATS = 64
_NOISE_DB = -12
_SEED = 1


@dataclass(frozen=True)
class Activity:
    """A signal to measure power on."""

    codes: Codes  # [n, lanes]
    label: str
    notes: tuple[str, ...] = ()  # from the reader of its file


def noise(config: Config) -> Activity:
    """Return Gaussian noise that fills the filter's band."""
    form, band = config.formats.input, config.filter.bandwidth
    rng = np.random.default_rng(_SEED)
    spectrum = np.fft.rfft(rng.standard_normal((POWER_SAMPLES, config.hardware.lanes)), axis=0)
    spectrum[max(round(band * len(spectrum)), 2) :] = 0
    wave = np.fft.irfft(spectrum, axis=0)
    middle, peak = (form.max_code + form.min_code) / 2, (form.max_code - form.min_code) / 2
    codes = np.rint(middle + wave / wave.std() * peak * 10 ** (_NOISE_DB / 20))
    label = f"noise up to {band:g} of Nyquist, {-_NOISE_DB} dB below full scale"
    return Activity(codes.clip(form.min_code, form.max_code).astype(np.int64), label)


def read_activity(path: Path, config: Config, options: FileOptions) -> Activity:
    signal = open_signal(path, SignalSpec("signal", config.formats.input, config.hardware), options)
    codes, clipped = next(signal.codes(POWER_SAMPLES))
    label = f"{path.name}, first {len(codes)} samples"
    label += ", repeated" * (len(codes) < POWER_SAMPLES) + f", {clipped} clipped" * bool(clipped)
    return Activity(codes, label, signal.notes)


def _shortened(design: Design, samples: int) -> int:
    """Gates are slow to simulate, so a sample counts for more where it takes many clocks."""
    hardware = design.config.hardware
    cost = hardware.turn * (1 + hardware.clocks_per_sample // _CLOCKS_PER_SAMPLE)
    return max(samples // cost, min(samples, 2 * design.whole.taps))


def power_samples(design: Design) -> int:
    hardware = design.config.hardware
    filling = latency(design) // (hardware.clocks_per_sample * hardware.turn) + 2
    beats = min(max(_shortened(design, POWER_SAMPLES), 2 * filling), POWER_SAMPLES)
    width = hardware.samples_per_clock
    return (
        max(beats // width, 2 * filling, min(beats, _LEAST_BEATS)) * width if width > 1 else beats
    )


def scripted(design: Design, activity: Activity | None) -> tuple[Foreseen, tuple[int, int]]:
    """Return what a core on two clocks plays, and the times between which to measure power."""
    script = Foreseen(design, _LEAST_BEATS, case_rng("power", _SEED))
    codes = activity.codes if activity else script.noise(POWER_SAMPLES)
    script.lock(signal := continued(lambda samples: codes[samples % len(codes)]))
    start = script.sink.now
    script.play(_LEAST_BEATS, signal)
    measured = start, script.sink.now
    script.play(script.passing, script.full_scale)
    script.interrupt()
    script.play(script.keys.fade + _LEAST_BEATS // 8, script.noise)
    return script, measured


def inputs(design: Design, activity: Activity | None) -> tuple[Codes, Codes | None]:
    """Return samples and controls. The activity, if any, makes up the first `power_samples`."""
    own, core = cases_for(design.config), core_for(design.config)
    signals = []
    if activity:
        count = power_samples(design)
        codes = np.resize(activity.codes, (count, design.config.hardware.lanes))
        source = Stimulus(design, count, case_rng("power", _SEED))
        control = own.steer(source, Samples(codes, source.random_mu(count))).control
        if design.config.hardware.control == "per_channel":
            control = source.rng.choice(control, (count, *core.control_shape))
        signals.append(Samples(codes, np.resize(control, (count, *control.shape[1:]))))
    for name in *_CASES, *own.recipes:
        for signal, _ in make_case(name, design, 1, _shortened(design, _CASE_SAMPLES), _SEED):
            head = slice(_shortened(design, _MOST_OWN_CASE_SAMPLES))
            signals.append(Samples(signal.codes[head], signal.control[head]))
    codes = np.concatenate([signal.codes for signal in signals])
    whole = slice(len(codes) - len(codes) % design.config.hardware.samples_per_clock)
    if not core.controls:
        return codes[whole], None
    control = np.concatenate([signal.control for signal in signals])[whole]
    return codes[whole], Layout(design.config).carried_control(control, None)
