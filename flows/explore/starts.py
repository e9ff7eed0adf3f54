"""Where a search starts: the finest design, the noise model's, lopsided and uniform ones."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from ...models.config import Formats
from ...models.design import Design
from ...models.designer import design
from ...models.errors import InputError
from ...models.fixed.formats import Format, Rounding
from .anneal import Point, evaluate
from .decimating import meter_for
from .goals import METRICS, Figures, margin, margins, meets, option
from .space import KEEP, Choice, Knob, Problem, Space, Width, space_for

_FINEST_LEVEL = 14
_LEVELS = [quarter / 4 for quarter in range(-4 * 40, 4 * _FINEST_LEVEL + 1)]
_ROUNDINGS: tuple[Rounding, ...] = ("floor", "half_up")
_MORE_PORT_BITS = 12


@dataclass(frozen=True)
class Ceiling:
    """The most that word lengths can give."""

    point: Point
    obstacle: str  # empty if that meets the goals


def _evaluated(space: Space, choices: Iterable[Choice]) -> list[Point]:
    return [point for choice in dict.fromkeys(choices) if (point := evaluate(space, choice))]


def _kept(space: Space, choice: Choice) -> list[int]:
    return space.kept(choice, space.build(choice) or space.base)


def _sized_by_default(space: Space) -> Choice | None:
    """Return the widths that `generate` would choose for the goal's proven error."""
    config, limit = space.problem.config, space.problem.goals.get("max_error_lsb")
    formats = config.formats.model_copy(update={"max_error_lsb": limit})
    with suppress(InputError):
        if limit:
            found = design(config.model_copy(update={"formats": formats})).node_formats
            return space.choice(lambda knob: Width(found[knob.name].fraction))
    return None


def _worst(first: Figures, second: Figures) -> Figures:
    return {n: min(first[n], second[n], key=METRICS[n].quality) for n in first}


def _cause(space: Space, core: Design, name: str) -> str:
    """Find what holds a figure back, by lifting one limit at a time."""
    config, stimulus = core.config, space.problem.stimulus
    formats = config.formats

    def figure(**keys: object) -> float:
        try:
            lifted = design(config.model_copy(update={"formats": formats.model_copy(update=keys)}))
        except InputError:  # the core allows no more
            return -math.inf
        meter = meter_for(lifted, stimulus, "search")
        return METRICS[name].quality(meter.figures(lifted, [name])[name])

    def finer(form: Format) -> Format:
        bits = min(_MORE_PORT_BITS, 32 - form.word)
        return replace(form, word=form.word + bits, fraction=form.fraction + bits)

    if name == "snr_db" and any(m.errors(core)[1] for m in (space.meter, space.fresh_meter)):
        return (
            f"the signal overflows formats.output ({formats.output}), which needs more integer bits"
        )
    gains = {}
    if pinned := space.problem.config.formats.nodes:
        wide = {
            n: replace(w, fraction=w.fraction + _FINEST_LEVEL, whole=None)
            for n, w in pinned.items()
        }
        gains["the nodes set in formats.nodes"] = figure(nodes=formats.nodes | wide)
    if METRICS[name].unit == "LSB":
        if gains and max(gains.values()) > figure() + 0.01:
            return next(iter(gains)) + " allow no better"
        return f"{formats.rounding} rounding to formats.output allows no better"
    for port in ("output", "input", "mu"):
        form, keys = getattr(formats, port), {}
        if port == "mu" and formats.delay:
            port, form, keys = "delay", formats.delay, {"mu": Formats().mu}
        gains[f"the bits of formats.{port} ({form})"] = figure(**keys, **{port: finer(form)})
    cause = max(gains, key=lambda cause: gains[cause])
    if name == "snr_db" or gains[cause] > figure() + 1:
        return f"{cause} allow no better"
    taps, order = config.filter.shape
    return (
        f"the {config.filter.kernel} kernel of {taps} taps and order {order} allows no better "
        f"at bandwidth {space.meter.band:g}"
    )


def ceiling(problem: Problem) -> Ceiling:
    space, goals = space_for(problem), problem.goals
    if "snr_db" in goals and not space.meter.signal_power:
        formats = problem.config.formats
        raise InputError(f"the signal never changes by a code of {formats.input}, so has no SNR")
    gains, lsb = space.analysis.sensitivities(), float(problem.config.formats.output.lsb)

    def wide(knob: Knob) -> Width:
        bits = math.ceil(math.log2(max(gains[knob.node], 1e-30) / lsb)) + _FINEST_LEVEL
        return Width(KEEP if knob.kind == "port" else max(bits, knob.lowest))

    # Only a design that drops no bit at all has no more error than its rounding.
    choices = filter(None, (space.choice(wide), _sized_by_default(space)))
    points = _evaluated(space, choices)
    if not points:
        raise InputError("this core cannot be built with wider nodes; check formats.nodes")
    best = max(points, key=lambda point: margin(point.figures, goals))
    core = space.build(best.choice)
    assert core
    confirmed = space.fresh_meter.figures(core, goals)
    figures = _worst(best.figures, confirmed)
    if meets(figures, goals):
        return Ceiling(best, "")
    name, _ = min(margins(figures, goals).items(), key=lambda item: item[1])
    metric = METRICS[name]
    return Ceiling(
        best,
        f"{option(name)} {goals[name]:g} cannot be met: the best is "
        f"{metric.number(figures[name])} {metric.unit}, as {_cause(space, core, name)}",
    )


def _passes(space: Space, choice: Choice, goals: Figures) -> bool:
    core = space.build(choice)
    return core is not None and meets(space.meter.figures(core, goals), goals)


def modelled(job: tuple[Problem, Figures]) -> list[Point]:
    """Return the noise model's design at the lowest level that meets some goals."""
    space, goals = space_for(job[0]), job[1]
    index = bisect_left(_LEVELS, True, key=lambda n: _passes(space, space.equal_shares(n), goals))
    choices = [space.equal_shares(_LEVELS[min(index, len(_LEVELS) - 1)])]
    if goals == space.problem.goals and (default := _sized_by_default(space)):
        choices.append(default)
    return _evaluated(space, choices)


def lopsided(job: tuple[Problem, Point, Figures]) -> list[Point]:
    """Return the designs in which one node makes all the error that the goals allow.

    In a small core the cheapest can lie beside one, too far from equal shares to walk to.
    """
    space, finest, goals = space_for(job[0]), job[1].choice, job[2]
    kept = _kept(space, finest)

    def coarsest(index: int, rounding: Rounding) -> Choice:
        lengths = range(space.knobs[index].lowest, kept[index])
        choices = [(*finest[:index], Width(n, rounding), *finest[index + 1 :]) for n in lengths]
        place = bisect_left(choices, True, key=lambda choice: _passes(space, choice, goals))
        return [*choices, finest][place]

    choices = [
        coarsest(index, rounding)
        for index, knob in enumerate(space.knobs)
        for rounding in _ROUNDINGS[: 1 + knob.can_round]
    ]
    return _evaluated(space, choices)


def uniform_choice(space: Space, fraction: int, roundings: dict[str, Rounding]) -> Choice:
    """`roundings` is by a knob's kind, or for the last node by "output"."""
    last = space.analysis.graph.output
    return space.choice(
        lambda k: Width(fraction, roundings.get("output" if k.node is last else k.kind, "floor"))
    )


def uniform(job: tuple[Problem, Point]) -> list[Point]:
    """Return designs with one fraction length, from well short of the goals to well past them."""
    space, goals = space_for(job[0]), job[0].goals
    finest = max(_kept(space, job[1].choice))
    lengths = range(min(knob.lowest for knob in space.knobs), finest + 1)
    index = bisect_left(
        lengths, True, key=lambda n: _passes(space, uniform_choice(space, n, {}), goals)
    )
    kinds, choices = ("product", "sum", "mu", "output"), []
    for step in range(-4, 4):
        every = list(product(_ROUNDINGS, repeat=len(kinds)))
        for modes in every if -3 <= step <= 1 else every[: len(every) // 2 : 4]:
            roundings = dict(zip(kinds, modes, strict=True))
            choices.append(uniform_choice(space, lengths.start + index + step, roundings))
    return _evaluated(space, choices)
