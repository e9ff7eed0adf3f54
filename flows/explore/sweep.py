"""Sweeps: every combination of some keys' values, each designed as usual and measured."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from ...models.config import Config, Target
from ...models.designer import design
from ...models.designer.size import check_size_early
from ...models.designer.timing import latency
from ...models.errors import InputError
from ...models.fixed.formats import Format
from ..tools.jobs import Jobs
from .cost import cost, synthesised_cost
from .decimating import meter_for
from .goals import METRICS, Figures, meets
from .samples import Probe

MAX_POINTS = 4096

_WHOLE = re.compile(r"-?[0-9]{1,9}")
_RANGE = re.compile(r"([\w/.+-]*\d)\.\.([\w/.+-]*\d)(?::([0-9]{1,9}))?")
# A comma inside quotes or brackets belongs to its value.
_PIECE = re.compile(r"\"[^\"]*\"|'[^']*'|.", re.DOTALL)


@dataclass(frozen=True)
class Measured:
    target: Target | None = None
    cost: float | None = None
    latency: int | None = None
    figures: Figures = field(default_factory=dict)
    problem: str = ""  # why there is no such core
    synthesised: float | None = None


@dataclass(frozen=True)
class Sweep:
    config: Config
    stimulus: Probe
    goals: Figures
    keys: list[str]
    points: dict[tuple[str, ...], Measured]  # by the keys' values

    def meets(self, point: Measured) -> bool:
        return not point.problem and meets(point.figures, self.goals)


def _items(text: str) -> list[str]:
    items, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in "[{") - (piece in "]}")
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def _steps(first: int, last: int, step: int) -> range:
    steps = range(first, last + 1, step) if first <= last else range(first, last - 1, -step)
    if len(steps) > MAX_POINTS:
        raise InputError(f"the limit is {MAX_POINTS} points")
    return steps


def _values(item: str) -> list[str]:
    """Spell out `3..7`, `3..15:2` or `u4/4..u16/16`."""
    if not (ends := _RANGE.fullmatch(item)):
        return [item]
    if not (step := int(ends[3] or 1)):
        raise InputError("a range's step cannot be 0")
    if _WHOLE.fullmatch(ends[1]) and _WHOLE.fullmatch(ends[2]):
        return [str(n) for n in _steps(int(ends[1]), int(ends[2]), step)]
    if "/" not in ends[1] or not ends[1][0].isalpha():
        raise InputError(
            "a range runs over whole numbers or formats; list other values with commas"
        )
    first, last = Format.parse(ends[1]), Format.parse(ends[2])
    word, fraction = last.word - first.word, last.fraction - first.fraction
    if first.signed != last.signed or (word and fraction and word != fraction):
        raise InputError(
            "in a range of formats the sign stays, and the word length and the fraction bits "
            "change alike, or only one of them does"
        )
    return [
        str(
            replace(
                first,
                word=first.word + n * bool(word),
                fraction=first.fraction + n * bool(fraction),
            )
        )
        for n in _steps(0, word or fraction, step)
    ]


def parse(options: Sequence[str]) -> dict[str, list[str]]:
    """Read each `section.key=a,b,c..d` into the values as `--set` would take them."""
    axes: dict[str, list[str]] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        try:
            if not key or not equals or not all(items := _items(text)):
                raise InputError("write section.key=a,b,c or section.key=first..last")
            if key in axes:
                raise InputError(f"{key} is swept twice")
            axes[key] = list(dict.fromkeys(value for item in items for value in _values(item)))
        except InputError as error:
            raise InputError(f"--sweep {option!r}: {error}") from None
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"--sweep gives {count} points, and the limit is {MAX_POINTS}")
    return axes


def measure(job: tuple[Config, Probe, bool]) -> Measured:
    config, stimulus, synth = job
    try:
        check_size_early(config)
        core = design(config)
        figures = meter_for(core, stimulus, "confirm", unrounded=True).figures(core, METRICS)
        point = Measured(config.hardware.target, cost(core), latency(core), figures)
    except InputError as error:
        return Measured(problem=str(error))
    return replace(point, synthesised=synthesised_cost(core)) if synth else point


def configs(config: Config, axes: dict[str, list[str]]) -> dict[tuple[str, ...], Config | str]:
    """Return each combination's configuration, or why it has none. One at least must have."""
    found: dict[tuple[str, ...], Config | str] = {}
    for values in product(*axes.values()):
        try:
            found[values] = config.with_overrides(*map("=".join, zip(axes, values, strict=True)))
        except InputError as error:
            found[values] = str(error)
    if all(isinstance(each, str) for each in found.values()):
        raise InputError(next(iter(found.values())))
    return found


def sweep(
    config: Config,
    axes: dict[str, list[str]],
    stimulus: Probe,
    goals: Figures,
    jobs: Jobs,
    synth: bool = False,
) -> Sweep:
    every = configs(config, axes)
    valid = {values: each for values, each in every.items() if isinstance(each, Config)}
    results = jobs.map("sweep", measure, [(each, stimulus, synth) for each in valid.values()])
    if all(result.problem for result in results):
        raise InputError(results[0].problem)
    found = dict(zip(valid, results, strict=True))
    points = {values: found.get(values) or Measured(problem=str(every[values])) for values in every}
    return Sweep(config, stimulus, goals, list(axes), points)
