"""The figures that a core is judged by, and how far it is from a goal for each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...models.errors import InputError

MOST_DB = 300.0  # stands for no error at all

# By the names in METRICS. Goals have the same form.
Figures = dict[str, float]


@dataclass(frozen=True)
class Metric:
    title: str
    unit: str
    sign: int  # 1 where more is better
    limits: tuple[float, float]  # of a goal

    def quality(self, figure: float) -> float:
        """Return the figure in dB, with more better."""
        if self.unit == "dB":
            return self.sign * figure
        return -20 * math.log10(figure) if figure else MOST_DB

    def tightened(self, goal: float, db: float) -> float:
        return goal + self.sign * db if self.unit == "dB" else goal * 10 ** (-db / 20)

    def number(self, figure: float) -> str:
        return f"{figure:z.2f}" if self.unit == "dB" else f"{figure:.10g}"

    def text(self, figure: float) -> str:
        return f"{self.title} {self.number(figure)} {self.unit}"


METRICS = {
    "snr_db": Metric("SNR", "dB", 1, (1, 250)),
    "sfdr_db": Metric("SFDR", "dB", 1, (1, 250)),
    "error_db": Metric("response error", "dB", -1, (-250, -1)),
    "max_error_lsb": Metric("proven error", "LSB", -1, (0.001, 2**32)),
    "max_bias_lsb": Metric("bias", "LSB", -1, (0.001, 2**32)),
}
BIAS = "max_bias_lsb"  # the one goal that comes from the configuration


def option(name: str) -> str:
    return f"formats.{name} =" if name == BIAS else "--" + name.replace("_", "-")


def checked(goals: Mapping[str, float | None]) -> Figures:
    """Return the goals that are given, in the order of METRICS."""
    given = {name: float(goal) for name in METRICS if (goal := goals.get(name)) is not None}
    for name, goal in given.items():
        low, high = METRICS[name].limits
        if not low <= goal <= high:
            raise InputError(f"{option(name)} must be from {low} to {high}, not {goal:g}")
    return given


def margins(figures: Figures, goals: Figures) -> Figures:
    """Return by how many dB each goal is beaten."""
    return {n: METRICS[n].quality(figures[n]) - METRICS[n].quality(g) for n, g in goals.items()}


def margin(figures: Figures, goals: Figures) -> float:
    return min(margins(figures, goals).values())


def meets(figures: Figures, goals: Figures) -> bool:
    return all(METRICS[name].sign * (figures[name] - goal) >= 0 for name, goal in goals.items())


def tightened(goals: Figures, db: float) -> Figures:
    return {name: METRICS[name].tightened(goal, db) for name, goal in goals.items()}


def describe(figures: Figures) -> str:
    return ", ".join(METRICS[name].text(figure) for name, figure in figures.items())
