"""The search for word lengths, as rounds of jobs.

The jobs and their seeds follow from the problem alone, never from the number of workers or from
time, so the answer is the same on every run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, cycle, islice

from ...models.errors import InputError
from ..tools.jobs import Jobs
from . import starts
from .anneal import Point, Walk, anneal, pareto
from .confirm import Confirmed, Share, confirm, shares, synthesised
from .goals import METRICS, Figures, margin, margins, meets, tightened
from .space import Choice, Problem, space_for

MAX_EFFORT = 100
# About twice the spread of a measured SNR, so that the goal holds on other samples too.
SNR_GUARD_DB = 0.05

_WALKS = 4
_TEMPERATURES = [0.24, 0.14, 0.07, 0.035, 0.015]  # between rounds, over the number of knobs
_FEW_KNOBS = 10
_STEPS_FOR_KNOB = 16
_FEWEST_STEPS = 300
_MOST_STEPS_TIMES_KNOBS = 60_000  # a step's time grows with the design
_RUNGS_DB = (-12, -6, -3, 3, 6, 12)  # from the goals, for the rest of the front
_FRONT_STEP_DB = 1.5
_AT_ONCE = 4  # points to confirm
_RETRIES = 3
_CLOSE_ENOUGH = 1.01


@dataclass(frozen=True)
class Row:
    """A confirmed point. `role` is best, uniform, front, or uniform_front."""

    role: str
    point: Confirmed
    searched: Figures  # on the samples that the search used
    meets: bool
    synthesised: float | None = None


@dataclass(frozen=True)
class Exploration:
    problem: Problem
    rows: list[Row]  # by cost
    shares: list[Share]  # of the best

    def row(self, role: str) -> Row | None:
        return next((row for row in self.rows if row.role == role), None)


class _Search:
    def __init__(self, problem: Problem, jobs: Jobs, effort: float) -> None:
        self.problem, self.jobs = problem, jobs
        self.knobs = len(space_for(problem).knobs)
        steps = max(_STEPS_FOR_KNOB * self.knobs, _FEWEST_STEPS)
        self.steps = max(round(effort * min(steps, _MOST_STEPS_TIMES_KNOBS / self.knobs)), 1)
        [ceiling] = jobs.map("limits", starts.ceiling, [problem])
        if ceiling.obstacle:
            raise InputError(ceiling.obstacle)
        self.finest, self.goals = ceiling.point, dict(problem.goals)
        if "snr_db" in self.goals:
            spare = margins(self.finest.figures, self.goals)["snr_db"]
            self.goals["snr_db"] += SNR_GUARD_DB * (spare > 3 * SNR_GUARD_DB)
        self.confirmed: dict[Choice, Confirmed | None] = {}
        self.walks_made = 0

    def walk(self, start: Point, goals: Figures, rounds: slice, share: float = 1) -> Walk:
        self.walks_made += 1
        # The fewer the knobs, the more of the cost lies in one bit.
        scale = max(_FEW_KNOBS / self.knobs, 1) / max(self.knobs, 8)
        hot, cold = (_TEMPERATURES[rounds][end] * scale for end in (0, -1))
        seed, steps = f"{self.problem.stimulus.seed} {self.walks_made}", round(share * self.steps)
        return Walk(
            self.problem, start.choice, goals, self.finest.figures, steps, (hot, cold), seed
        )

    def cheapest(self, points: Iterable[Point], goals: Figures) -> Point:
        """Of those that meet the goals, or else the closest."""
        return min(points, key=lambda p: (max(-margin(p.figures, goals), 0), p.cost, p.choice))

    def confirm(self, points: Sequence[Point]) -> None:
        new = list(dict.fromkeys(p.choice for p in points if p.choice not in self.confirmed))
        found = self.jobs.map("confirm", confirm, [(self.problem, choice) for choice in new])
        self.confirmed |= zip(new, found, strict=True)

    def passes(self, point: Point) -> bool:
        seen = self.confirmed[point.choice]
        return seen is not None and meets(seen.figures, self.goals)

    def winner(self, points: Iterable[Point]) -> Point | None:
        """Return the cheapest point that meets the goals on both parts of the stimulus."""
        hopeful = [point for point in points if meets(point.figures, self.goals)]
        for start in range(0, len(hopeful), _AT_ONCE):
            self.confirm(some := hopeful[start : start + _AT_ONCE])
            if passed := next(filter(self.passes, some), None):
                return passed
        return None

    def uniform(self) -> list[Point]:
        """Try each kind of node with each rounding, then single nodes at the closest lengths."""
        [points] = self.jobs.map("uniform", starts.uniform, [(self.problem, self.finest)])
        if not points or not any(knob.can_round for knob in space_for(self.problem).knobs):
            return points
        closest = _length(self.cheapest(points, self.goals))
        groups = [[p for p in points if _length(p) == closest - less] for less in (0, 1)]
        walks = [
            self.walk(self.cheapest(group, self.goals), self.goals, slice(1, None), 0.5)
            for group in filter(None, groups)
        ]
        fronts = self.jobs.map("rounding", anneal, [replace(w, rounding_only=True) for w in walks])
        return [*points, *chain(*fronts)]

    def lopsided(self) -> list[Point]:
        """More starts for a small problem: its cost is the most ragged, and its walks are fast."""
        if self.knobs > _FEW_KNOBS:
            return []
        task = self.problem, self.finest, self.goals
        return self.jobs.map("lopsided", starts.lopsided, [task])[0]

    def annealed(self) -> list[Point]:
        """After each round, only the better half of the walks' ends are walked on from."""
        reach = margin(self.finest.figures, self.goals)
        rungs = {db: tightened(self.goals, db) for db in _RUNGS_DB if db < reach}
        tasks = [(self.problem, goals) for goals in (self.goals, *rungs.values())]
        first, *others = self.jobs.map("noise model", starts.modelled, tasks)
        points = [self.finest, *first, *chain(*others)]
        rounds, space = len(_TEMPERATURES) - 1, space_for(self.problem)
        leaders = [self.cheapest([self.finest, *first], self.goals)] * _WALKS + self.lopsided()
        for index in range(rounds):
            walks = [self.walk(p, self.goals, slice(index, index + 2)) for p in leaders]
            # The rungs start from the leader, and are spread over the rounds to keep cores busy.
            for db in list(rungs)[index - 1 :: rounds - 1] if index else ():
                start = replace(leaders[0], choice=space.widened(leaders[0].choice, int(db / 6)))
                walks.append(self.walk(start, rungs[db], slice(2, None)))
            fronts = self.jobs.map(f"search, round {index + 1} of {rounds}", anneal, walks)
            points += chain(*fronts)
            ends = [
                self.cheapest([*front, leader], self.goals)
                for front, leader in zip(fronts, leaders, strict=False)
            ]
            ranked = sorted({point.cost: point for point in ends}.items())
            better = [point for _, point in ranked[: max(len(ends), _WALKS) // 2]]
            leaders = [*islice(cycle(better), max(len(better), _WALKS))]
        return points

    def best(self, points: list[Point]) -> Point | None:
        """Where fresh samples show less than the search's did, aim higher by the difference."""
        aim, winners = self.goals, []
        for _ in range(_RETRIES):
            front = [p for p in pareto(points, aim) if meets(p.figures, aim)][:_AT_ONCE]
            if not front:
                break
            if winner := self.winner(front):
                winners.append(winner)
                if winner.cost <= _CLOSE_ENOUGH * front[0].cost:
                    break
            gaps = [dict.fromkeys(aim, 0.0)] + [
                margins(point.figures, {name: seen.figures[name] for name in aim})
                for point in front
                if (seen := self.confirmed[point.choice])
            ]
            aim = {
                name: METRICS[name].tightened(goal, max(gap[name] for gap in gaps))
                for name, goal in self.goals.items()
            }
            walks = [self.walk(front[0], aim, slice(-3, None)) for _ in range(_WALKS // 2)]
            points += chain(*self.jobs.map("search again", anneal, walks))
        if winners:
            return min(winners, key=lambda point: point.cost)
        return self.winner(pareto(points, self.goals))

    def spaced(self, points: Iterable[Point], *anchors: Point | None) -> list[Point]:
        """Thin a front out, and leave out what is far from the goals or close to an anchor."""
        taken = [margin(anchor.figures, self.goals) for anchor in anchors if anchor]
        kept = []
        for point in reversed(pareto(points, self.goals)):
            db = margin(point.figures, self.goals)
            in_view = _RUNGS_DB[0] - 1 <= db <= _RUNGS_DB[-1] + 1 and point is not self.finest
            if in_view and all(abs(db - other) >= _FRONT_STEP_DB for other in taken):
                taken.append(db)
                kept.append(point)
        return kept

    def run(self) -> tuple[list[Row], Point]:
        plain = self.uniform()
        baseline = self.winner(sorted(plain, key=lambda point: (point.cost, point.choice)))
        points = self.annealed()
        found = filter(None, (self.best(points), baseline, self.finest))
        best = min(found, key=lambda point: point.cost)
        roles = [("best", best), ("uniform", baseline)]
        roles += [("front", point) for point in self.spaced([*points, *plain], best)]
        roles += [("uniform_front", point) for point in self.spaced(plain, baseline)]
        self.confirm([point for _, point in roles if point])
        if not self.confirmed[best.choice]:
            core = self.problem.config.core
            raise InputError(f"the {core} core can use no datapath that meets the goal; lower it")
        rows = [
            Row(role, seen, point.figures, meets(seen.figures, self.problem.goals))
            for role, point in roles
            if point and (seen := self.confirmed[point.choice])
        ]
        return sorted(rows, key=lambda row: row.point.cost), best


def _length(point: Point) -> int:
    return max(width.fraction for width in point.choice)


def search(problem: Problem, jobs: Jobs, effort: float = 1, synth: bool = False) -> Exploration:
    if not 0.01 <= effort <= MAX_EFFORT:
        raise InputError(f"--effort must be from 0.01 to {MAX_EFFORT}, not {effort:g}")
    rows, best = _Search(problem, jobs, effort).run()
    [parts] = jobs.map("shares", shares, [(problem, best.choice)])
    if synth:
        wanted = [row.point.toml for row in rows if row.role != "uniform_front"]
        costs = dict(zip(wanted, jobs.map("synthesis", synthesised, wanted), strict=True))
        rows = [replace(row, synthesised=costs.get(row.point.toml)) for row in rows]
    return Exploration(problem, rows, parts)
