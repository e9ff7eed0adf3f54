"""The shortest input that still shows a fault."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..dut.harness import Run
from .examiner import Examiner, Symptom
from .trials import Trial

_BUDGET_CLOCKS = 20_000
_PATTERNS = ("accept", "enable", "offer")
_FEW = 24  # samples or pauses, which are then tried one by one

Edit = Callable[[Run, int], Run]


def _repatterned(
    run: Run, names: tuple[str, ...], change: Callable[[tuple[bool, ...]], tuple[bool, ...]]
) -> Run:
    changed: dict[str, Any] = {
        name: change(getattr(run.traffic, name)) or (True,) for name in names
    }
    return replace(run, traffic=replace(run.traffic, **changed))


def _sooner(run: Run, clocks: int, names: tuple[str, ...] = _PATTERNS) -> Run:
    run = _repatterned(run, names, lambda pattern: pattern[clocks:])
    return (
        replace(run, clocks=max(run.clocks - clocks, 1))
        if run.clocks and names == _PATTERNS
        else run
    )


def _shortenings(width: int) -> Iterator[Edit]:
    """Each takes about so many samples or clocks from a run. Samples keep their slots."""
    yield lambda run, size: run.part(0, -size)
    yield lambda run, size: _sooner(run.part(size * width), size)
    yield lambda run, size: run.part(size * width)
    yield _sooner
    for name in _PATTERNS:
        yield partial(lambda name, run, size: _repatterned(run, (name,), lambda p: p[:-size]), name)
        yield partial(lambda name, run, size: _sooner(run, size, (name,)), name)


def _simplifications(run: Run, mu_range: tuple[int, int]) -> Iterator[Callable[[Run], Run]]:
    low, high = mu_range
    plain = [low + (high + 1 - low) * n // 4 for n in (2, 1, 3)]
    for mu in plain:
        yield partial(
            lambda mu, run: run if run.mu[0] in plain and not run.mu_moves else run.with_mu(mu), mu
        )
    yield lambda run: run.with_mu(run.mu[-1])
    for name in _PATTERNS:
        pauses = np.flatnonzero(np.logical_not(getattr(run.traffic, name)))
        for at in pauses[:_FEW]:
            yield partial(
                lambda name, at, run: _repatterned(
                    run, (name,), lambda p: (*p[:at], True, *p[at + 1 :])
                ),
                name,
                at,
            )
    for at in range(len(run.mu) if len(run.mu) <= _FEW else 0):
        others = np.arange(len(run.mu)) != at
        yield partial(lambda others, run: replace(run, codes=run.codes * others[:, None]), others)
        for mu in plain[:2] * run.mu_moves:
            yield partial(
                lambda others, mu, run: replace(
                    run, mu=np.where(others | np.isin(run.mu, plain), run.mu, mu)
                ),
                others,
                mu,
            )


def _identity(run: Run) -> object:
    marks = None if run.marks is None else run.marks.tolist()
    return run.codes.tolist(), run.mu.tolist(), run.traffic, run.clocks, marks


def shrink(examiner: Examiner, trial: Trial, symptom: Symptom) -> tuple[Trial, Symptom]:
    session = examiner.harness.session
    budget = session.clocks + _BUDGET_CLOCKS

    def attempt(index: int, run: Run) -> bool:
        nonlocal trial, symptom
        if (
            session.clocks > budget
            or not len(run.mu)
            or _identity(run) == _identity(trial.runs[index])
        ):
            return False
        shorter = replace(trial, runs=(*trial.runs[:index], run, *trial.runs[index + 1 :]))
        for found in examiner.examine(shorter):
            if (found.kind, found.what) == (symptom.kind, symptom.what):
                trial, symptom = shorter, found
                return True
        return False

    if trial.from_power_up:  # each try would need a new simulator
        return trial, symptom
    last, width = len(trial.runs) - 1, examiner.harness.width
    if symptom.samples:
        start, stop = symptom.samples
        attempt(last, trial.runs[last].part(max(start, 0) // width * width, stop))
    elif clock := symptom.clock:
        attempt(
            last,
            _repatterned(trial.runs[last].part(0, clock * width), _PATTERNS, lambda p: p[:clock]),
        )
    for index in [*reversed(range(last + 1))] * 2:
        for edit in _shortenings(width):
            run = trial.runs[index]
            size = (
                max(len(run.mu), *(len(getattr(run.traffic, name)) for name in _PATTERNS)) // 2 or 1
            )
            while size:
                size = size if attempt(index, edit(trial.runs[index], size)) else size // 2
        for change in _simplifications(trial.runs[index], examiner.harness.mu_range):
            attempt(index, change(trial.runs[index]))
    return trial, symptom
