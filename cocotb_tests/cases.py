"""The named cases: each is a list of signals, with the traffic that carries each from a reset."""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..models.config import Config
from ..models.design import Design
from ..models.errors import InputError, suggest
from .bench.plan import Traffic
from .cores import cases_for
from .stimulus.boundaries import rounding_boundaries
from .stimulus.signals import Case, Recipe, Samples, Stimulus

DEFAULT_SEED = 1
MAX_SAMPLES = 100_000  # in each case, summed over the lanes: all vectors are held in memory
_DEFAULT_SAMPLES = 500
_STEADY = Traffic()


def _at_full_rate(make: Callable[[Stimulus], Samples]) -> Recipe:
    return lambda stimulus, latency: [(make(stimulus), _STEADY)]


def _pauses(stimulus: Stimulus, latency: int) -> tuple[bool, ...]:
    """Return a pattern with runs of single clocks, random runs, and a pause that outlasts the pipe.

    Its start differs with each call, so two patterns cross in many phases.
    """
    rng = stimulus.rng
    pieces = [
        [True, False] * 4,
        [True] * (latency + 3) + [False] * (latency + 4),
        *(rng.random(16) < duty for duty in (0.3, 0.5, 0.7, 0.9)),
    ]
    once = [pieces[index] for index in rng.permutation(len(pieces))]
    tail = rng.random(stimulus.samples + int(rng.integers(32))) < 0.65
    return tuple(np.concatenate([*once, tail]).tolist())


def _paced(idle: bool = False, stalls: bool = False, waits: bool = False) -> Recipe:
    def recipe(stimulus: Stimulus, latency: int) -> Case:
        offer, accept = (_pauses(stimulus, latency) if on else (True,) for on in (idle, stalls))
        count = max(stimulus.samples, latency + 48)  # enough to meet every piece of a pattern
        return [(stimulus.random(count), Traffic(offer, accept, waits))]

    return recipe


def _interrupted(first: Traffic, short_reset: bool = False) -> Recipe:
    """Fill the core, reset it, and look for what is left: at once, and after an idle spell."""

    def recipe(stimulus: Stimulus, latency: int) -> Case:
        count = latency + stimulus.taps + 8 + stimulus.samples // 8
        after = replace(first, short_reset=short_reset)
        late = (False,) * (latency + 2) + (True,) * count
        return [
            (_loud(stimulus, count), first),
            (_loud(stimulus, count + 1), after),
            (_loud(stimulus, count), replace(after, offer=late, ending="drain")),
        ]

    return recipe


def _loud(stimulus: Stimulus, count: int) -> Samples:
    """Random data that ends far from zero and starts at mid μ, where old samples weigh the most."""
    signal = stimulus.random(count)
    extremes = [code for code in (stimulus.low, stimulus.high) if code]
    signal.codes[-stimulus.taps :] = stimulus.rng.choice(extremes, (stimulus.taps, stimulus.lanes))
    signal.control[: stimulus.taps] = stimulus.mu_count // 2
    return signal


_DATA_CASES: dict[str, Recipe] = {
    "impulses": _at_full_rate(Stimulus.impulses),
    "tones": _at_full_rate(Stimulus.tones),
    "random": _at_full_rate(Stimulus.random),
    "full_scale": _at_full_rate(Stimulus.full_scale),
    "rounding": _at_full_rate(rounding_boundaries),
    "mu_ends": _at_full_rate(Stimulus.mu_ends),
}
TRAFFIC_CASES: dict[str, Recipe] = {
    "idle_input": _paced(idle=True),
    "back_pressure": _paced(stalls=True),
    "idle_and_back_pressure": _paced(idle=True, stalls=True),
    "sink_waits_for_valid": _paced(idle=True, waits=True),
    "reset_in_flight": _interrupted(Traffic(ending="cut")),
    "reset_while_stalled": _interrupted(Traffic(ending="jam")),
    "reset_between_edges": _interrupted(Traffic(ending="cut"), short_reset=True),
}
_RECIPES = _DATA_CASES | TRAFFIC_CASES
_NEED_READY = {
    "back_pressure",
    "idle_and_back_pressure",
    "sink_waits_for_valid",
    "reset_while_stalled",
}


def case_names(config: Config) -> list[str]:
    """Return the cases that apply to a core, in the order in which they run."""
    own = cases_for(config)
    idle = own.idle_cases | (set() if config.hardware.interface == "axis" else _NEED_READY)
    return [name for name in {**_RECIPES, **own.recipes} if name not in idle]


def choose_cases(config: Config, asked: list[str]) -> list[str]:
    """Return those asked for in the order in which they run, or all if none is."""
    known = case_names(config)
    for name in asked:
        if name not in known:
            raise InputError(f"{name!r} is not a case for this core; {suggest(name, known)}")
    return [name for name in known if name in asked or not asked]


def samples_per_case(config: Config, samples: int | None) -> int:
    lanes = config.hardware.lanes
    if samples is None:
        return max(_DEFAULT_SAMPLES // lanes, 32)
    if not 1 <= samples <= MAX_SAMPLES // lanes:
        raise InputError(
            f"samples must be 1 to {MAX_SAMPLES // lanes} for this core, not {samples}"
        )
    return samples


def case_rng(name: str, seed: int) -> np.random.Generator:
    """Return a generator that no other case draws from, so a case is the same when run alone."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def make_case(name: str, design: Design, latency: int, samples: int, seed: int) -> Case:
    stimulus, own = Stimulus(design, samples, case_rng(name, seed)), cases_for(design.config)
    if name in own.recipes:
        return own.recipes[name](stimulus, latency)
    return [(own.steer(stimulus, s), traffic) for s, traffic in _RECIPES[name](stimulus, latency)]
