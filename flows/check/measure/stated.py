"""A module that must match a configuration: only its timing is left to find."""

from dataclasses import dataclass, replace

import numpy as np

from ....models.config import Config
from ....models.cores import core_for
from ....models.design import Design
from ....models.errors import InputError
from ....models.kernels import Kernel
from ..dut.harness import Harness, Run, Seen
from .kernels import Readings, fit_matrix
from .probes import early_reach, mu_lags
from .reference import Reference

_COMPARED = 64  # outputs, at each offset


@dataclass(frozen=True)
class Aligned:
    harness: Harness
    reference: Reference
    mu_lags: list[int]
    kernel: Kernel | None  # as measured, where one window gives each output
    difference: str


def checkable(config: Config) -> Config:
    """Return the core with its channels side by side under one control, which changes no bit."""
    if core_for(config).has_two_clocks:
        raise InputError("check takes a module with one clock; for this core, use farrow verify")
    if core_for(config).has_loop or len(core_for(config).controls) > 1:
        raise InputError(
            "check takes interpolators, fixed delays, delay lines and fixed-ratio resamplers; "
            "for this core, use CoreMonitor in a cocotb test"
        )
    plain = config.hardware.model_copy(update={"control": "shared"})
    return config.model_copy(update={"hardware": plain})


def with_binding_formats(harness: Harness, config: Config) -> Harness:
    """The formats that a configuration spells out hold, if the ports are made for them."""
    formats, stated = config.formats, config.formats.model_fields_set
    if "input" not in stated or not harness.samples[0].fits(formats.input):
        return harness
    harness = harness.filled(input_format=formats.input)
    if "mu" in stated and formats.mu.word == harness.mus[0].bits:
        harness = harness.filled(mu_format=formats.mu)
    if "output" in stated and harness.outputs[0].fits(formats.output):
        harness = harness.filled(output_format=formats.output, gain=1.0)
    return harness


def _with_all_formats(harness: Harness, config: Config) -> Harness:
    formats, mu = config.formats, next(iter(core_for(config).controls.values()), None)
    pairs = (harness.samples, formats.input), (harness.outputs, formats.output), (harness.mus, mu)
    for field, form in ((field, form) for fields, form in pairs for field in fields if form):
        if field.bits < form.word or (field in harness.samples and not field.fits(form)):
            has = f"{field.port.name} has {field.bits} bits"
            raise InputError(f"{has} for what the configuration says is {form}")
    if harness.known.bit_exact and harness.lanes != (lanes := config.hardware.lanes):
        raise InputError(f"the module has {harness.lanes} lanes, and the configuration {lanes}")
    direction = mu and ("earlier" if core_for(config).control_kind == "delay" else "later")
    harness = harness.having(input_format=formats.input, output_format=formats.output, gain=1.0)
    return harness.having(mu_format=mu, mu_direction=direction)


def align(harness: Harness, stated: Design, rng: np.random.Generator) -> Aligned:
    harness = _with_all_formats(harness, stated.config)
    core, known, formats = core_for(stated.config), harness.known, stated.config.formats
    one, taps, rate = 1 << formats.mu.fraction, stated.whole.taps, float(core.rate)
    if core.control_range:
        low, high = core.control_range
        harness = replace(harness, mu_range=(low, min(high, low + 4 * one)))
    elif core.controls:
        harness = replace(harness, mu_range=(0, one - 1))
    middle = (formats.input.min_code + formats.input.max_code + 1) // 2
    swing = max((formats.input.max_code - middle) // 4, 1)

    def noise(outputs: int, mu: int | None = None) -> Run:
        count = int(outputs / min(rate, 1))
        mus = rng.integers(*harness.mu_range, count, endpoint=True) if mu is None else mu
        return harness.run(middle + rng.integers(-swing, swing, count), mus)

    wraps = formats.overflow == "wrap"
    reference = Reference(stated, formats.output, 0, 0, wraps=wraps, bit_exact=known.bit_exact)
    run = noise(_COMPARED + 4 * taps + 16, harness.mu_range[0] + one * 3 // 8)
    width = harness.width
    tail = (64 + taps if known.out_valid else 400) * width + int((width - 1) / rate)
    seen = replace(harness, tail=tail).play(run)
    error, delay, lag = _offsets(reference, seen, range(1) if rate == 1 else range(-taps, taps + 4))
    harness = replace(harness, tail=int((max(lag, 0) + 2 * width) / rate) + abs(delay) + 2)
    lags = [lag]
    if core.controls:
        reach = taps + early_reach(harness, lag)
        lags = mu_lags(harness, noise(6 * reach + taps + 16).codes, lag, reach) or lags
        lags.sort(key=lambda each: abs(each - lag))
        harness = replace(harness, tail=harness.tail + abs(lags[0] - lag))
    found, kernel = replace(reference, lag=lag, mu_lag=lags[0], delay=delay), None
    if len(lags) == 1 and not stated.stages:
        kernel = _matrix(found, harness.play(noise(100 + 6 * taps * (stated.kernel.order + 1))))

    # A control must go with its own sample, and a stream with both valids must be the model's.
    is_rigid = known.bit_exact and known.in_valid and known.out_valid and not known.output_gated
    wanted = reference if is_rigid else replace(found, lag=lags[0])
    trails = lag - wanted.lag + delay - wanted.delay
    is_shifted = trails and error < swing * formats.input.lsb / formats.output.lsb / 16
    difference = f"its samples trail the configuration's by {trails}" if is_shifted else ""
    return Aligned(harness, wanted, lags, kernel, difference)


def _offsets(reference: Reference, seen: Seen, delays: range) -> tuple[float, int, int]:
    """Return the least error, with the inputs' delay and the outputs' lag that give it."""
    got, found = reference.numbers(seen.words, seen.bits)[:, 0].astype(float), []
    for delay in delays:
        exact = replace(reference, delay=delay).expected(seen)[-1][:, 0].astype(float)
        start = len(exact) - _COMPARED
        for lag in range(-start, len(got) - len(exact) + 1):
            error = np.mean(np.abs(got[start + lag :][:_COMPARED] - exact[start:]))
            found.append((float(error), delay, lag))
    if not found:
        raise InputError(f"{len(seen.taken_at)} samples gave only {len(got)} outputs")
    # At a rational ratio, several pairs are as good.
    least = min(found)[0]
    return min((each for each in found if each[0] <= 1.2 * least), key=lambda e: (abs(e[1]), e[0]))


def _matrix(reference: Reference, seen: Seen) -> Kernel | None:
    stated, judged = reference.design, reference.judge(seen)
    core, formats, kernel = core_for(stated.config), stated.config.formats, stated.kernel
    under, mus = judged.places.taps[judged.numbers], judged.places.mu[judged.numbers]
    if under.ndim > 2 or judged.missing or len(np.unique(mus)) <= kernel.order:
        return None
    windows, got = judged.codes[under, 0].astype(float), judged.got[:, 0].astype(float)
    readings = Readings(windows, np.ldexp(mus, -formats.mu.fraction), got, 0, (0, kernel.taps - 1))
    gain = float(formats.input.lsb / formats.output.lsb)
    # A delay line's datapath holds the kernel's mirror image, so mirroring that gives the kernel.
    return core.datapath_kernel(fit_matrix(readings, kernel.order).kernel(gain, "later"))
