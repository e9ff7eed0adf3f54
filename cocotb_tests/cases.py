"""The named cases: each is a list of signals, with the traffic that carries each from a reset."""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.channels import one_channel
from ..models.cores.layout import Layout
from ..models.design import Design
from ..models.errors import InputError, suggest
from .beats import as_one_packet, in_beats, in_every_slot, packet_marks
from .bench.plan import Traffic
from .cores import cases_for
from .stimulus.boundaries import rounding_boundaries
from .stimulus.signals import Case, Recipe, Samples, Stimulus
from .two_clocks.cases import scripted_cases

DEFAULT_SEED = 1
MAX_SAMPLES = 100_000  # in each case, summed over the lanes: all vectors are held in memory
_DEFAULT_SAMPLES = 500
_LEAST_SAMPLES = 32
# With many channels in turn or many clocks for each, a case is cut to the cost of this many beats.
_CASE_BEATS = 8192
_OWN_CASE_BEATS = 4 * _CASE_BEATS
_CLOCKS_PER_BEAT = 64  # a simulator coasts through about as many in the time that a beat takes
_DISTINCT_SIGNALS = 7  # among channels that each have a loop, whose reference is slow
_LEAST_PACKETS = 24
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


def _with_strays(alarm: str) -> Recipe:
    """Beats that must be dropped, at full rate and among gaps. Then a reset must clear the flag."""

    def recipe(stimulus: Stimulus, latency: int) -> Case:
        gaps = _pauses(stimulus, latency)
        stalls = _pauses(stimulus, latency) if Layout(stimulus.design.config).has_ready else (True,)
        traffics = Traffic(alarm=alarm), Traffic(gaps, stalls, alarm=alarm), _STEADY
        return [(stimulus.random(stimulus.samples // 2), traffic) for traffic in traffics]

    return recipe


def _packet_lengths(stimulus: Stimulus, latency: int) -> Case:
    """Packets of every length up to two beats and a sample, at full rate and among pauses."""
    config, rng = stimulus.design.config, stimulus.rng
    lengths = np.arange(1, 2 * config.hardware.samples_per_clock + 2)
    stalls = _pauses(stimulus, latency) if Layout(config).has_ready else (True,)
    case = []
    for traffic in _STEADY, Traffic(_pauses(stimulus, latency), stalls):
        ends = np.cumsum(rng.permutation(np.resize(lengths, max(len(lengths), _LEAST_PACKETS))))
        signal = cases_for(config).steer(stimulus, stimulus.random(int(ends[-1])))
        rows = np.arange(ends[-1])
        marks, rows = np.isin(rows + 1, ends).astype(np.int64), rows % len(signal.codes)
        case.append((Samples(signal.codes[rows], signal.control[rows], marks), traffic))
    return case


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
    "packet_lengths": _packet_lengths,
    "overrun": _with_strays("overrun"),
    "out_of_turn": _with_strays("out_of_turn"),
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
    if core_for(config).has_two_clocks:
        return scripted_cases(config)
    own = cases_for(config)
    idle = own.idle_cases | (set() if config.hardware.interface == "axis" else _NEED_READY)
    idle |= {"overrun", "out_of_turn"} - set(Layout(config).alarms)
    if not Layout(config).has_keep:
        idle |= {"packet_lengths"}
    return [name for name in {**_RECIPES, **own.recipes} if name not in idle]


def choose_cases(config: Config, asked: list[str]) -> list[str]:
    """Return those asked for in the order in which they run, or all if none is."""
    known = case_names(config)
    for name in asked:
        if name not in known:
            raise InputError(f"{name!r} is not a case for this core; {suggest(name, known)}")
    return [name for name in known if name in asked or not asked]


def _cost(config: Config) -> int:
    """Return the time that one sample takes to simulate, in beats of a core that is not folded."""
    return config.hardware.turn * (1 + config.hardware.clocks_per_sample // _CLOCKS_PER_BEAT)


def samples_per_case(config: Config, samples: int | None) -> int:
    lanes = config.hardware.lanes
    if samples is None:
        cost = _cost(config)
        usual = _DEFAULT_SAMPLES // (cost * config.hardware.beat_lanes)
        least = _LEAST_SAMPLES * config.hardware.samples_per_clock
        return min(max(usual, least), _CASE_BEATS // cost or 1)
    if not 1 <= samples <= MAX_SAMPLES // lanes:
        raise InputError(
            f"samples must be 1 to {MAX_SAMPLES // lanes} for this core, not {samples}"
        )
    return samples


def case_rng(name: str, seed: int) -> np.random.Generator:
    """Return a generator that no other case draws from, so a case is the same when run alone."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def make_case(name: str, design: Design, latency: int, samples: int, seed: int) -> Case:
    config, rng = design.config, case_rng(name, seed)
    alone = one_channel(design) if core_for(config).merges_channels else design
    stimulus, own = Stimulus(alone, samples, rng), cases_for(alone.config)
    period = config.hardware.clocks_per_sample
    depth = -(-latency // period)  # the recipes count in beats
    if whole := {"packet_lengths": _packet_lengths, **own.recipes}.get(name):
        case, budget = whole(stimulus, depth), _OWN_CASE_BEATS
    else:
        case, budget = _steered(_RECIPES[name], alone, depth, samples, rng), _CASE_BEATS
    if _cost(config) > 1:
        most = max(budget // (_cost(config) * len(case)), samples)
        case = [(_cut(design, signal, most), traffic) for signal, traffic in case]
    case = [(_for_each_channel(design, s), _stretched(traffic, period, rng)) for s, traffic in case]
    if config.hardware.samples_per_clock == 1:
        return case
    filler = _for_each_channel(design, own.steer(stimulus, stimulus.random()))
    return [
        (in_beats(config, _marked(name, stimulus, s), filler, traffic.ending == "drain"), traffic)
        for s, traffic in case
    ]


def _steered(
    recipe: Recipe, design: Design, depth: int, samples: int, rng: np.random.Generator
) -> Case:
    """Draw a common case once for each slot of a beat, so that it lasts as many clocks as ever."""
    own, width = cases_for(design.config), design.config.hardware.samples_per_clock
    stimulus = Stimulus(design, -(-samples // width), rng)
    draws = [
        [(own.steer(stimulus, signal), traffic) for signal, traffic in recipe(stimulus, depth)]
        for _ in range(width)
    ]
    return [
        (in_every_slot(design.config, [signal for signal, _ in alike]), alike[0][1])
        for alike in zip(*draws, strict=True)
    ]


def _marked(name: str, stimulus: Stimulus, signal: Samples) -> Samples:
    """The end of a packet moves samples to other slots, so directed data is one packet."""
    config = stimulus.design.config
    if not config.hardware.tlast:
        return replace(signal, marks=None)
    if signal.marks is not None:
        return signal
    if name in _DATA_CASES and name != "random":
        return as_one_packet(signal)
    return replace(signal, marks=packet_marks(config, len(signal.codes), stimulus.rng))


def _cut(design: Design, signal: Samples, most: int) -> Samples:
    """Keep both ends, which a reset needs, in whole windows and with an output from each."""
    window = design.whole.taps * math.ceil(1 / core_for(design.config).rate)
    half, count = -(-most // (2 * window)) * window, len(signal.codes)
    kept = np.r_[:half, count - half : count] if count > 2 * half else slice(None)
    marks = None if signal.marks is None else signal.marks[kept]
    return Samples(signal.codes[kept], signal.control[kept], marks)


def _for_each_channel(design: Design, signal: Samples) -> Samples:
    """Where channels keep their own time, each gets the case from another starting point."""
    hardware, taps = design.config.hardware, design.whole.taps
    channels = range(hardware.channels)
    if core_for(design.config).merges_channels:
        starts = [channel % _DISTINCT_SIGNALS * 3 for channel in channels]
        return replace(signal, codes=np.hstack([np.roll(signal.codes, n, 0) for n in starts]))
    if hardware.control != "per_channel":
        return signal
    each = enumerate(np.hsplit(signal.codes, hardware.channels))
    codes = np.hstack([np.roll(lanes, channel * taps, 0) for channel, lanes in each])
    control = np.stack([np.roll(signal.control, n * taps) for n in channels], 1)
    return Samples(codes, control, signal.marks)


def _stretched(traffic: Traffic, period: int, rng: np.random.Generator) -> Traffic:
    """Give a folded core's traffic steps of about a period, which drift through all its clocks."""
    if period == 1 or traffic.offer == traffic.accept == (True,):
        return replace(traffic, steps=(period,))
    near = np.tile([1, period - 1, period, period + 1], 4)
    steps = np.concatenate([near, rng.integers(1, 5 * period, 7)])
    return replace(traffic, steps=tuple(rng.permutation(steps).tolist()))
