"""The attack's trials: the cases that our own cores get, and more for words of unknown size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ....cocotb_tests.beats import in_every_slot
from ....cocotb_tests.bench.plan import Traffic
from ....cocotb_tests.cases import case_names, case_rng, make_case
from ....cocotb_tests.stimulus.signals import Samples, Stimulus
from ....models.analysis.response import tap_weights
from ....models.cores import core_for
from ....models.design import Design
from ..dut.harness import STEADY, Harness, Run
from ..measure.reference import Judged, Reference

_SAMPLES = 64
_LOUD_SAMPLES = 1000
_WORST = 6
_DATA_CASES = ("full_scale", "impulses", "tones", "mu_ends", "random", "delay_ends", "delay_jumps")


@dataclass(frozen=True)
class Trial:
    """One run, or two with a reset that cuts the first short."""

    runs: tuple[Run, ...]
    from_power_up: bool = False


def _corners(stimulus: Stimulus) -> Samples:
    """Each inner sum peaks at some pattern of extremes: try all, or with many taps, many."""
    rng, taps, last = stimulus.rng, stimulus.taps, stimulus.mu_count - 1
    if taps > 5:
        highs = rng.random((24, taps)) < 0.5
    else:
        highs = np.array(list(product((False, True), repeat=taps)))
    mus = list(dict.fromkeys([stimulus.mu_count // 2, last, last // 4, 0]))
    windows = np.where(np.tile(highs, (len(mus), 1)), stimulus.high, stimulus.low)
    aimed = stimulus.windows(
        np.stack([windows] * stimulus.lanes, 2), np.repeat(mus, len(highs)).tolist()
    )
    # A difference is the most negative value where one sample is, and the other is zero.
    mixed = rng.choice(
        [stimulus.low, stimulus.high, stimulus.low, 0], (2 * _SAMPLES, stimulus.lanes)
    )
    mu = rng.choice([*stimulus.landmarks(), *stimulus.random_mu(4)], len(mixed))
    return Samples(np.vstack([aimed.codes, mixed]), np.concatenate([aimed.control, mu]))


def _loud(stimulus: Stimulus, count: int) -> Samples:
    """Noise near both extremes, where the errors of coefficients and of rounding add up."""
    signal = stimulus.random(count)
    short = (signal.codes - stimulus.low) // 8
    codes = np.where(signal.codes % 2, stimulus.high - short, stimulus.low + short)
    # Horner's rule passes on the most of each stage's error where μ is large.
    mu = np.maximum.reduce([signal.control, *(stimulus.random_mu(count) for _ in range(3))])
    return Samples(codes, mu)


def _near_the_worst(stimulus: Stimulus, log: list[Judged], low: int, count: int) -> Samples:
    """The worst windows so far, with μ nudged: the branches' errors stay, and the others vary."""
    found = [
        (abs(judged.errors[row, lane]), judged, row, lane)
        for judged in log
        for row, lane in zip(
            *np.unravel_index(np.argsort(-abs(judged.errors), None)[:_WORST], judged.errors.shape),
            strict=True,
        )
    ]
    worst = sorted(found, key=lambda each: -each[0])[:_WORST] * (
        count // _WORST // stimulus.taps + 1
    )
    windows = np.array([j.codes[j.places.taps[j.numbers[row]], lane] for _, j, row, lane in worst])
    reach = max(stimulus.mu_count // 64, 1)
    mus = [j.mu[row] - low for _, j, row, _ in worst] + stimulus.rng.integers(
        -reach, reach, len(worst)
    )
    return stimulus.windows(
        np.stack([windows] * stimulus.lanes, 2), mus.clip(0, stimulus.mu_count - 1).tolist()
    )


def _brink(stimulus: Stimulus, reference: Reference) -> Samples:
    """Results within an LSB or so of full scale, where rounding can carry past a clamp."""
    rng, formats = stimulus.rng, stimulus.design.config.formats
    mus = stimulus.random_mu(32) // 2 + stimulus.mu_count // 4
    weights = tap_weights(stimulus.design.kernel, mus / stimulus.mu_count)
    weights = weights * float(formats.input.lsb / formats.output.lsb)
    windows = []
    for index, row in enumerate(weights):
        end = reference.output.min_code if index % 2 else reference.output.max_code
        peak = np.where((row > 0) == (index % 2 == 0), stimulus.high, stimulus.low)
        window, free = peak * rng.uniform(0.9, 1, len(row)) // 1, np.abs(row).argmax()
        window[free] += (end + rng.uniform(-1.5, 1.5) - row @ window) / (row[free] or 1)
        windows.append(np.rint(window).clip(stimulus.low, stimulus.high))
    return stimulus.windows(np.stack([windows] * stimulus.lanes, 2).astype(np.int64), mus.tolist())


def _as_wired(design: Design, harness: Harness) -> Design:
    """Return the design with the module's beats, for the cases to reach each of their slots."""
    hardware = design.config.hardware
    tlast = bool(harness.known.packets) and (hardware.tlast or "close")
    hardware = hardware.model_copy(update={"samples_per_clock": harness.width, "tlast": tlast})
    return replace(design, config=design.config.model_copy(update={"hardware": hardware}))


def trials(
    harness: Harness,
    reference: Reference,
    is_aligned: bool,
    period: int,
    seed: int,
    log: list[Judged],
) -> Iterator[tuple[str, Trial]]:
    """Yield the cases by name. `log` must gain the outputs of each as it is played.

    Where μ is out of step, some cases hold it, to show the other faults.
    """
    design, known, width = _as_wired(reference.design, harness), harness.known, harness.width
    core = core_for(design.config)
    low, high = harness.mu_range

    def run(signal: Samples, traffic: Traffic = STEADY) -> Run:
        codes = signal.codes[:, np.arange(harness.lanes) % signal.codes.shape[1]]
        mu = signal.control + reference.mu_low if core.controls else 0
        if core.control_range and not known.bit_exact:  # only ours promise to clamp
            mu = np.clip(mu, *core.control_range)
        made = harness.run(codes, mu, traffic)
        made = replace(made, mu=np.roll(made.mu, reference.lag - reference.mu_lag))
        return made.with_mu(low + (high - low) * 3 // 8) if known.mu_steady else made

    def case(name: str, samples: int = _SAMPLES) -> list[tuple[Samples, Traffic]]:
        return make_case(name, design, min(harness.drain // period, 32), samples * width, seed)

    def aimed(make: Callable[[], Samples]) -> Run:
        return run(in_every_slot(design.config, [make() for _ in range(width)]))

    names = [
        n for n in (*_DATA_CASES, *["rounding"] * known.bit_exact) if n in case_names(design.config)
    ]
    runs = {
        name: run(case(name, _SAMPLES * (6 if name == "random" else 1))[0][0]) for name in names
    }
    searches, budget = False, max(_LOUD_SAMPLES // period // harness.lanes, _SAMPLES)
    if core.rate == 1 and core.control_kind != "delay" and not design.stages:
        stimulus = Stimulus(design, _SAMPLES, case_rng("corners", seed))
        runs["corners"] = aimed(lambda: _corners(stimulus))
        runs["brink"] = aimed(lambda: _brink(stimulus, reference))
        if searches := is_aligned and not known.mu_steady and bool(core.controls):
            runs["loud_noise"] = run(_loud(stimulus, budget * width))
    centre = 0 if design.config.formats.input.signed else design.config.formats.input.max_code // 2
    faint = runs["random"].codes[: 3 * _SAMPLES * width] - centre
    faint = centre + (faint >> (np.arange(len(faint)) * 6 // len(faint) + 1)[:, None])
    runs["small_signals"] = replace(runs["random"], codes=faint, mu=runs["random"].mu[: len(faint)])
    held = (
        [low + (high - low) * n // 8 for n in (4, 0, 1, 7, 8)]
        if core.controls and (known.mu_steady or not is_aligned)
        else []
    )
    for name, each in runs.items():
        for variant in [each] * (not known.mu_steady) + [each.with_mu(mu) for mu in held]:
            yield name, Trial((variant,))

    if searches and any(len(judged.at) for judged in log):
        yield "near_the_worst", Trial((aimed(lambda: _near_the_worst(stimulus, log, low, budget)),))

    def slowed(pattern: tuple[bool, ...]) -> tuple[bool, ...]:
        """Pauses of single clocks, and then of whole sample periods."""
        return (*pattern[: 48 * (period > 1)], *np.repeat(pattern, period).tolist())

    signal, both = case("idle_and_back_pressure", 2 * _SAMPLES)[0]
    offer, accept, enable = slowed(both.offer), slowed(both.accept), slowed(both.offer[::-1])
    stalls = harness.can_stall
    paced = {
        "idle_input": Traffic(offer=offer) if known.in_valid else None,
        "clock_enable": Traffic(enable=enable) if known.enable else None,
        "back_pressure": Traffic(accept=accept) if stalls else None,
    }
    if sum(map(bool, paced.values())) > 1:
        paced["all_pauses"] = Traffic(offer, accept if stalls else (True,), enable=enable)
    if known.in_ready and (known.spacing or 1) > 1:
        paced["back_to_back"] = Traffic(accept=(True,) * 64 + (False,))
    for name, traffic in paced.items():
        if traffic:
            yield name, Trial((run(signal, traffic),))

    if known.packets:
        pauses = Traffic(offer, accept if stalls else (True,), enable=enable)
        for packets, traffic in (case("packet_lengths")[0][0], STEADY), (signal, pauses):
            made = replace(run(packets, traffic), marks=np.asarray(packets.marks, bool))
            # One control for a beat would reach other samples, once packets move the beats.
            yield "packets", Trial((made.with_mu(made.mu[0]) if harness.mu_span > 1 else made,))

    if known.reset:
        first, _, second = (run(signal) for signal, _ in case("reset_in_flight"))
        clocks = len(first.codes) * period * harness.turn // width
        for cut in dict.fromkeys([clocks, clocks - 1]):  # in either phase of a slow module
            yield "reset_in_flight", Trial((replace(first, clocks=cut), second))
        if stalls:
            jam = Traffic(accept=(True,) * (clocks // 2) + (False,) * 2 * clocks)
            yield (
                "reset_while_stalled",
                Trial((replace(first, traffic=jam, clocks=2 * clocks), second)),
            )
        short = second.part(0, design.whole.taps + 2 * width)
        yield "power_up", Trial((short,), from_power_up=True)
