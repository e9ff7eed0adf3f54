"""The cases for a core on two clocks. Each is a script from reset, with what it must lead to."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.async_resampler import tracker_of
from ...models.design import Design
from ...models.fixed.codes import Codes
from ...models.tracking import response
from ...models.tracking.design import Crossing
from ..stimulus.signals import Stimulus
from .checks import Verdict
from .promises import Lock, Tone, Wave
from .script import Script, Side

_WANDER = 0.002  # jitter that every clock has, as a share of the time between two strobes
_JITTER = 0.04
_JUMP_PPM = 125_000
_FLOOD_SPEED = 1.2  # of the input's clock, which the crossing allows for
_STORM_RESETS = 24
_CLOCKS_PER_OPERATOR = 2
_LATER_LOCK = 3  # times the stated time, for a loop that must first let go of a wrong ratio


class Case(Script):
    """A disturbance is added to one side. The next `stream` lets the other side run past it."""

    def __init__(self, design: Design, samples: int, rng: np.random.Generator) -> None:
        super().__init__(design.config)
        self.design, self.rng, self.promises = design, rng, list[Lock | Tone]()
        self.tracker, self.crossing = tracker_of(design), Crossing.of(design.config)
        self.keys, self.ratio = design.config.tracking, float(design.config.resampler.ratio)
        self.lock_outputs: int = core_for(design.config).figures(design)["lock_outputs"]
        self.heard = samples + self.tracker.fade + 2
        self._stimulus = Stimulus(design, samples, rng)
        self._output_fs = self.sink.period * self.sink.interval
        self._phases = {side: rng.random() for side in (self.source, self.sink)}
        slower = max(self.source.period, self.sink.period) * (self.crossing.latency + 2)
        for side in self._phases:
            side.add(math.ceil(slower / side.period), reset=True, strobe=False)

    def check(self, verdict: Verdict) -> int:
        """Raise a `Finding` at a broken promise, or count the outputs that showed the delay."""
        timed = [(epoch, self.sink.time_of(epoch.pulls)) for epoch in verdict.epochs]
        return sum(each.check(self.design, *pulls) for each in self.promises for pulls in timed)

    @property
    def effort(self) -> int:
        """Roughly the work of simulating it, in clocks of a core that has no datapath."""
        operators = sum(len(part.words) for part in self.design.parts) * self.config.hardware.lanes
        return self.clocks + _CLOCKS_PER_OPERATOR * operators * len(self.sink.steps.clocks)

    def _after(self, start: int, outputs: float) -> int:
        return start + round(outputs * self._output_fs)

    def _paced(self, side: Side, end: int, speed: float, burst: int = 1) -> Codes:
        """Return the clocks of each step, for strobes at the side's own rate until `end`."""
        count = max(math.ceil((end - side.now) * speed / (side.period * side.interval * burst)), 1)
        ends = self._phases[side] + np.arange(count + 1) * burst * side.interval
        self._phases[side] = ends[-1] % 1
        clocks = np.ones((count, burst), np.int64)
        clocks[:, 0] = np.diff(ends.astype(np.int64)) - (burst - 1)
        return clocks.ravel()

    def _jittered(self, clocks: Codes, share: float) -> np.ndarray:
        """Return the speeds that move each strobe by up to a share of the steps beside it."""
        room = np.minimum(clocks, np.append(clocks[1:], 0))
        moves = self.rng.uniform(-share, share, len(clocks)) * room
        return np.asarray(clocks / (clocks + np.diff(moves, prepend=0)))

    def noise(self, count: int) -> Codes:
        return self._stimulus.random(count).codes

    def full_scale(self, count: int) -> Codes:
        codes = self._stimulus.full_scale().codes
        return codes[np.arange(-count, 0) % len(codes)]

    def run(
        self,
        outputs: float,
        signal: Callable[[int], Codes],
        ppm: float,
        drift: float = 0,
        jitter: float = _WANDER,
        burst: int = 1,
    ) -> tuple[int, int, Codes]:
        """Return the start, the end, and the time of each sample. `drift` is in ppm over it all."""
        source, sink = self.source, self.sink
        start = max(source.now, sink.now)
        end = self._after(start, outputs)
        clocks = self._paced(source, end, 1 + (ppm + drift / 2) / 1e6, burst)
        speeds = 1 + (ppm + np.linspace(0, drift, len(clocks))) / 1e6
        speeds *= self._jittered(clocks, jitter)
        sent = source.add(clocks, speeds, codes=signal(len(clocks)))
        clocks = self._paced(sink, source.now, 1)
        sink.add(clocks, self._jittered(clocks, _WANDER))
        return start, end, sent

    def stream(
        self,
        signal: Callable[[int], Codes] | None = None,
        share: float | None = None,
        locks: float = 1,
        drift: float = 0,
        jitter: float = _WANDER,
        burst: int = 1,
    ) -> None:
        """Lock and stay so, at a `share` of max_ppm. By default that is random, with a tone."""
        wave, waited = Wave.drawn(self.design, self.rng), math.ceil(locks * self.lock_outputs)
        share = self.rng.uniform(-1, 1) if share is None else share
        start, end, sent = self.run(
            waited + self.heard,
            signal or (lambda count: np.rint(wave.at(np.arange(count))).astype(np.int64)),
            share * self.keys.max_ppm,
            drift * self.keys.max_ppm,
            jitter,
            burst,
        )
        reason = f"though the input has been steady for {waited} outputs or more"
        self.promises.append(Lock(self._after(start, waited), end, 1, reason))
        if not signal:
            # Without bursts the delay is held more closely than the manifest can state.
            config = self.config.with_overrides(f"tracking.burst={burst}")
            tolerance = response.delay_tolerance(config, self.tracker)
            self.promises.append(Tone(wave, sent, end, tolerance))

    def loses_lock(self, start: int, outputs: float, cause: str) -> None:
        """`locked` must be low that many outputs after `start`, besides the crossing's time."""
        outputs += 3 + (self.crossing.latency + 2) / self.sink.interval
        by = self._after(start, outputs)
        reason = f"{math.ceil(outputs)} outputs after {cause}"
        self.promises.append(Lock(by, self._after(by, 2), 0, reason))

    def source_stops(self) -> None:
        if isinstance(last := self.promises[-1], Tone):
            self.promises[-1] = replace(last, fades_out=True)

    def some(self, most: float) -> int:
        return int(self.rng.integers(1, max(int(most), 1), endpoint=True))


def _stop_source(case: Case, outputs: int) -> None:
    """Send nothing until the core has missed it, and for that many outputs more."""
    case.source_stops()
    samples = case.tracker.window + case.tracker.frames + 2
    case.loses_lock(case.source.now, samples / case.ratio, "the input stopped")
    case.source.idle((samples + outputs * case.ratio) * case.source.interval)


def _tone(case: Case) -> None:
    case.stream()
    _stop_source(case, case.keys.fade + 8)
    case.run(1, case.noise, 0)


def _input_stops(case: Case) -> None:
    case.stream()
    _stop_source(case, case.some(2 * case.keys.fade))
    case.stream()


def _fast_source(case: Case) -> None:
    case.stream(case.full_scale, share=1)


def _slow_source(case: Case) -> None:
    case.stream(case.noise, share=-1)


def _jitter(case: Case) -> None:
    case.stream(case.noise, share=-0.1, drift=0.2, jitter=_JITTER)


def _bursts(case: Case) -> None:
    case.stream(burst=case.keys.burst)


def _out_of_range(case: Case) -> None:
    ppm = min(2.5 * response.range_ppm(case.tracker, case.tracker.keep_range), _JUMP_PPM)
    case.stream(case.noise, share=0)
    start, *_ = case.run(case.lock_outputs, case.noise, case.rng.choice([-ppm, ppm]))
    case.loses_lock(start, case.lock_outputs - 8, f"the ratio went {ppm:.0f} ppm off")
    case.stream(case.noise, share=0, locks=_LATER_LOCK)


def _ratio_jumps(case: Case) -> None:
    outputs = 16 * (case.tracker.window + 2) / case.ratio + (8 << case.tracker.update_bits)
    for sign in 1, -1:
        case.stream(case.noise, locks=1 if sign > 0 else _LATER_LOCK)
        start, *_ = case.run(outputs + case.keys.fade + 8, case.noise, sign * _JUMP_PPM)
        case.loses_lock(start, outputs, "the ratio jumped by an eighth")


def _reset_source(case: Case, clocks: int) -> None:
    """It comes just after a sample, and offers one that must be dropped."""
    case.source_stops()
    start = case.source.now
    case.source.add(clocks, reset=True, codes=case.noise(1))
    case.loses_lock(start, 2 / case.source.interval / case.ratio, "the input's side was reset")
    # Samples that come in the hold are dropped, so the core cannot start on them.
    case.source.add([1, case.crossing.hold], codes=case.noise(2))


def _input_reset(case: Case) -> None:
    case.stream()
    for clocks in 1, case.some(4 * case.keys.fade * case.source.interval):
        _reset_source(case, clocks)
        case.stream()


def _output_reset(case: Case) -> None:
    case.stream()
    for clocks in 1, case.some(4 * case.keys.fade * case.sink.interval):
        case.sink.idle(case.some(case.sink.interval))
        case.sink.add(clocks, reset=True)
        case.stream()


def _flood(case: Case) -> None:
    """Samples come in every clock, until the ring or the crossing has too many."""
    source, crossing = case.source, case.crossing
    case.stream()
    count = 2 * (1 << case.tracker.ring_bits) / (1 - 1 / (_FLOOD_SPEED * source.interval))
    if (gain := 1 - source.period / _FLOOD_SPEED / case.sink.period) > 0.04:
        count = max(count, ((2 << crossing.address_bits) + crossing.latency) / gain)
    source.add(np.ones(int(count), int), _FLOOD_SPEED, codes=case.noise(int(count)))
    case.loses_lock(source.now, 0, "a flood of inputs")
    case.stream()


def _pull_after(*intervals: Callable[[Case], int]) -> Callable[[Case], None]:
    def recipe(case: Case) -> None:
        """The last interval is one clock outside what the core allows."""
        case.stream(case.noise)
        case.sink.add([interval(case) for interval in intervals])
        case.loses_lock(case.sink.now, 0, "a pull that was out of time")
        case.stream()

    return recipe


def _reset_storm(case: Case) -> None:
    """Both sides are reset by turns and together, among samples that come close together."""
    source, sink, crossing, rng = case.source, case.sink, case.crossing, case.rng
    spacing = math.ceil(2 * sink.period / source.period)
    calm = 3 * (crossing.hold * source.period + crossing.latency * sink.period)
    for _ in range(_STORM_RESETS):
        count = case.some(2 * calm / source.period / spacing)
        source.add(
            rng.integers(spacing, 2 * spacing, count, endpoint=True), codes=case.noise(count)
        )
        source.add(case.some(rng.choice([1, 3, crossing.hold])), reset=True, codes=case.noise(1))
    while sink.now < source.now:
        sink.add(case.some(8 * calm / sink.period))
        sink.add(case.some(rng.choice([1, 3, 2 * crossing.latency])), reset=True)
    source.idle(crossing.hold)


def _metastable(case: Case) -> None:
    _reset_storm(case)
    case.stream(case.noise, burst=case.keys.burst)
    _reset_source(case, 1)
    case.run(case.keys.fade + 8, case.noise, 0)


# A core that is slow to simulate gets only the first few, so the cheap and the telling lead.
LEAST_CASES = 3
_CASES: dict[str, Callable[[Case], None]] = {
    "reset_storm": _reset_storm,
    "metastable_storm": _reset_storm,
    "tone": _tone,
    "metastable_stream": _metastable,
    "fast_source": _fast_source,
    "slow_source": _slow_source,
    "input_stops": _input_stops,
    "bursts": _bursts,
    "jitter": _jitter,
    "input_reset": _input_reset,
    "output_reset": _output_reset,
    "flood": _flood,
    "early_pull": _pull_after(
        lambda case: case.tracker.least_interval, lambda case: case.tracker.least_interval - 1
    ),
    "missing_pull": _pull_after(
        lambda case: case.tracker.longest_interval, lambda case: case.tracker.longest_interval + 1
    ),
    "ratio_jumps": _ratio_jumps,
    "out_of_range": _out_of_range,
}


def scripted_cases(config: Config) -> list[str]:
    return [name for name in _CASES if name != "bursts" or config.tracking.burst > 1]


def is_metastable(name: str) -> bool:
    return name.startswith("metastable")


def make_script(name: str, design: Design, samples: int, rng: np.random.Generator) -> Case:
    """About `samples` outputs are heard after each lock."""
    _CASES[name](case := Case(design, samples, rng))
    return case


def long_script(design: Design, samples: int, rng: np.random.Generator) -> Case:
    """Random samples from a source that drifts slowly, in bursts of a random size."""
    case = Case(design, 1, rng)
    case.heard = max(math.ceil(samples / case.ratio) - case.lock_outputs, case.heard)
    # A drift that moves the delay of the narrowest loop by a quarter of a sample at most.
    seconds = samples / float(design.config.resampler.input_rate)
    most = seconds / 4 / core_for(design.config).figures(design)["drift_error"] / case.keys.max_ppm
    drift = rng.uniform(-1, 1) * min(most, 0.2)
    case.stream(case.noise, rng.uniform(-0.8, 0.8), 1, drift, _JITTER, case.some(case.keys.burst))
    return case
