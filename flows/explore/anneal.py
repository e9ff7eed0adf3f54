"""Simulated annealing over word lengths, with every step measured on the bit-true model.

Cost and error are both ragged in the widths: a bit can add a row to a multiplier or a stage to the
pipeline, and the offsets of floors may or may not cancel. So plain descent stops early.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass

from ...models.design import Design
from ...models.errors import InputError
from ...models.passes.cost import estimate_size
from ...models.passes.targets import TECHNOLOGIES
from .cost import cost
from .goals import METRICS, Figures, margin
from .space import KEEP, Choice, Problem, Space, Width, space_for

_FIRST_RATE = 0.015  # the share of the cost that a dB is worth: about a tenth for each bit
_MOST_SURPLUS_DB = 3
_ESTIMATE_DOUBT = 2  # in temperatures


@dataclass(frozen=True)
class Point:
    choice: Choice
    cost: float
    figures: Figures


@dataclass(frozen=True, eq=False)
class Walk:
    problem: Problem
    start: Choice
    goals: Figures
    ceiling: Figures  # what the ports and the kernel allow
    steps: int
    temperatures: tuple[float, float]  # first and last, as shares of the cost
    seed: str
    rounding_only: bool = False


def pareto(points: Iterable[Point], goals: Figures) -> list[Point]:
    """Return the points that no other beats in both cost and margin, the cheapest first."""
    front: list[Point] = []
    for point in sorted(points, key=lambda p: (p.cost, -margin(p.figures, goals), p.choice)):
        if not front or margin(point.figures, goals) > margin(front[-1].figures, goals):
            front.append(point)
    return front


def room(figures: Figures, goals: Figures, ceiling: Figures) -> float:
    """Like `margin`, for only that part of the error which word lengths can change.

    Close under a ceiling, a bit is worth next to nothing in the figure, but still 6 dB here.
    """

    def of(name: str) -> float:
        got, goal, fixed = (
            10 ** (-METRICS[name].quality(each[name]) / 10) for each in (figures, goals, ceiling)
        )
        fixed = min(fixed, 0.999 * goal)
        return -10 * math.log10(max((got - fixed) / (goal - fixed), 1e-3))

    return min(map(of, goals))


def evaluate(space: Space, choice: Choice) -> Point | None:
    if not (core := space.build(choice)):
        return None
    try:
        return Point(choice, cost(core), space.meter.figures(core, space.problem.goals))
    except InputError:  # the core cannot be scheduled
        return None


class _Moves:
    def __init__(self, space: Space, draw: random.Random) -> None:
        self.knobs, self.draw = space.knobs, draw
        place = {k.node: index for index, k in enumerate(self.knobs) if k.kind != "port"}
        self.sources = [[place[n] for n in k.node.inputs if n in place] for k in self.knobs]
        self.users = [
            [u for u, s in enumerate(self.sources) if i in s] for i in range(len(self.knobs))
        ]
        self.roundable = [index for index, knob in enumerate(self.knobs) if knob.can_round]

    def _shift(self, widths: list[Width], kept: list[int], index: int, step: int) -> None:
        knob = self.knobs[index]
        if knob.kind == "constant" and step > 0:  # its next bit may be a zero
            step = self.draw.randint(1, 3) + widths[index].fraction - kept[index]
        fraction = min(max(kept[index] + step, knob.lowest), knob.highest)
        widths[index] = widths[index]._replace(fraction=fraction)

    def flipped(self, widths: list[Width], index: int) -> None:
        fraction, rounding = widths[index]
        widths[index] = Width(fraction, "half_up" if rounding == "floor" else "floor")

    def rounding(self, choice: Choice) -> Choice:
        widths = list(choice)
        for index in self.draw.choices(self.roundable, k=self.draw.randint(1, 2)):
            self.flipped(widths, index)
        return tuple(widths)

    def any(self, choice: Choice, kept: list[int], is_short: bool) -> Choice:
        draw, widths, count = self.draw, list(choice), len(choice)
        index, luck = draw.randrange(count), draw.random()
        knob, step = self.knobs[index], 1 if draw.random() < (0.6 if is_short else 0.3) else -1
        if luck < 0.1:  # one node takes error from several, or gives it to them
            for other in draw.sample(range(count), min(count, draw.randint(2, 5))):
                if other != index:
                    self._shift(widths, kept, other, -step * draw.choice((1, 1, 2)))
            self._shift(widths, kept, index, step)
            if knob.can_round and draw.random() < 0.5:
                self.flipped(widths, index)
        elif luck < 0.45:
            self._shift(widths, kept, index, step * draw.choice((1, 1, 1, 2)))
        elif luck < 0.6:  # with its neighbours, which may be all that would pass the bit on
            near = [*self.sources[index], *self.users[index]]
            for each in (index, *(n for n in near if draw.random() < 0.6)):
                self._shift(widths, kept, each, step)
        elif luck < 0.8:  # a trade
            self._shift(widths, kept, draw.randrange(count), 1)
            self._shift(widths, kept, index, -1)
        elif luck < 0.9 and knob.can_round:
            self.flipped(widths, index)
            self._shift(widths, kept, index, draw.choice((0, -1)))
        elif knob.highest == KEEP:
            widths[index] = Width(KEEP)
        else:
            self._shift(widths, kept, index, draw.choice((-3, -2, 2)))
        return tuple(widths)


class _Walker:
    def __init__(self, walk: Walk) -> None:
        self.walk, self.space = walk, space_for(walk.problem)
        self.rate = _FIRST_RATE
        self.figures: dict[object, Figures] = {}
        self.points: dict[object, Point] = {}

    def score(self, cost: float, figures: Figures) -> float:
        spare = room(figures, self.walk.goals, self.walk.ceiling)
        return math.log(cost) - self.rate * (
            2 * spare if spare < 0 else min(spare, _MOST_SURPLUS_DB) / 2
        )

    def size(self, core: Design) -> float:
        hardware = core.config.hardware
        return estimate_size(core.netlist, TECHNOLOGIES[hardware.target], hardware.lanes) + 1

    def point(self, choice: Choice, core: Design, least_cost: float, limit: float) -> Point | None:
        """Measure a core, but stop before its slow schedule if it cannot score under `limit`."""
        key = _identity(core)
        if key not in self.figures:
            if math.log(least_cost) - self.rate * _MOST_SURPLUS_DB / 2 > limit:
                return None
            self.figures[key] = self.space.meter.figures(core, self.walk.goals)
        if key not in self.points:
            if self.score(least_cost, self.figures[key]) > limit:
                return None
            try:
                self.points[key] = Point(choice, cost(core), self.figures[key])
            except InputError:  # it cannot be scheduled
                return None
        return self.points[key]

    def run(self) -> list[Point]:
        walk, space, draw = self.walk, self.space, random.Random(self.walk.seed)
        moves, choice = _Moves(space, draw), walk.start
        core = space.build(choice)
        here = core and self.point(choice, core, 1, math.inf)
        if not core or not here:
            return []
        (hot, cold), size = walk.temperatures, self.size(core)
        for step in range(walk.steps):
            temperature = hot * (cold / hot) ** (step / walk.steps)
            is_short = margin(here.figures, walk.goals) < 0
            # The price of a dB finds the level at which the walk keeps crossing the goal.
            self.rate = min(max(self.rate * (1.03 if is_short else 0.97), 1e-3), 1)
            if walk.rounding_only:
                moved = moves.rounding(choice)
            else:
                moved = moves.any(choice, space.kept(choice, core), is_short)
            limit = self.score(here.cost, here.figures) + temperature * draw.expovariate(1)
            if moved == choice or not (built := space.build(moved)):
                continue
            new_size = self.size(built)
            # Registers can hide half of the estimate's change, or double it.
            change = math.log(new_size / size) * (0.5 if new_size > size else 1.5)
            least = here.cost * math.exp(change - _ESTIMATE_DOUBT * temperature)
            there = self.point(moved, built, least, limit)
            if there and self.score(there.cost, there.figures) <= limit:
                choice, core, here, size = moved, built, there, new_size
        return pareto(self.points.values(), walk.goals)


def _identity(core: Design) -> object:
    """Many choices give the same netlist."""
    place = {word: index for index, word in enumerate(core.netlist.words)}
    return core.error_bound_lsb, *(
        (w.op, w.format, w.constant, *((place[o.word], o.shift, o.negative) for o in w.operands))
        for w in core.netlist.words
    )


def anneal(walk: Walk) -> list[Point]:
    """Return the front of all the points that a walk has measured."""
    return _Walker(walk).run()
