"""One job: a configuration, generated and verified in one simulator with one seed.

A task holds every input and an outcome every output, so the two ends share no file.
"""

import platform
import shlex
import tempfile
import time
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from ...cocotb_tests.cases import case_names
from ...models.config import Config
from ...models.errors import FarrowError, InputError, ToolError
from .. import tools
from ..simulate.simulators import simulator
from ..tools import isolation
from .draw import Keys, candidates

_MOST_DRAWS = 200

# "failed": a check failed, or the job crashed or ran out of time. "error": it could not be tried.
Status = Literal["passed", "failed", "error"]


@dataclass(frozen=True)
class Draw:
    core: str
    seed: int
    index: int
    pinned: Keys  # replace the keys drawn


@dataclass(frozen=True)
class Foreign:
    """Someone else's RTL for `farrow check`. Unlike a core, it is read from the worker's disk."""

    path: str
    asked_at: int  # no hash could cover all that it may include, so no earlier outcome is kept


@dataclass(frozen=True)
class Task:
    name: str
    config: str | Draw | Foreign  # text is TOML
    sim: str
    seed: int
    cases: tuple[str, ...]
    samples: int | None
    long: int
    time_limit: float

    def options(self) -> list[str]:
        """Return the options that make `farrow verify` do the same, or `farrow check`."""
        if isinstance(self.config, Foreign):
            return [self.config.path, "--seed", str(self.seed)]
        words = ["--sim", self.sim, "--seed", str(self.seed)]
        words += ["--case", ",".join(self.cases)] if self.cases else []
        words += ["--samples", str(self.samples)] if self.samples else []
        return words + (["--long", str(self.long)] if self.long else [])


@dataclass(frozen=True)
class Outcome:
    status: Status
    kind: str | None = None  # of the first failure: verify's, "crash", "timeout", "input" or "tool"
    message: str = ""
    options: tuple[str, ...] = ()  # for `farrow verify`, to see the failure again
    samples_compared: int = 0
    version: str | None = None  # of the simulator
    config: str = ""  # as TOML; empty if none could be drawn
    seconds: float = 0.0
    host: str = ""


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Keys:
    """Return `base` with the keys of `changes`, table by table. A dotted key is a path."""
    result = dict(base)
    for key, value in changes.items():
        first, dot, rest = key.partition(".")
        value = {rest: value} if dot else value
        if isinstance(value, dict):
            old = result.get(first)
            value = merged(old if isinstance(old, dict) else {}, value)
        result[first] = value
    return result


def run_task(task: Task) -> Outcome:
    """The work is done in another process, so nothing that it does can lose the outcome."""
    start, config = time.monotonic(), ""

    def left() -> float:
        return start + task.time_limit - time.monotonic()

    try:
        if isinstance(task.config, str):
            config = task.config
        elif isinstance(task.config, Draw):
            for config in _plausible(task.config):
                if isolation.call(_is_legal, config, left()):
                    break
            task = _with_own_cases(task, config)
        if isinstance(task.config, Foreign):
            outcome = isolation.call(_check, task, left())
        else:
            outcome = isolation.call(_verify, replace(task, config=config), left())
    except isolation.Lost as lost:
        limit = f" of {task.time_limit:g} s" if lost.kind == "timeout" else ""
        outcome = Outcome("failed", lost.kind, lost.message + limit)
    except (InputError, ToolError) as error:
        outcome = Outcome("error", "input" if isinstance(error, InputError) else "tool", str(error))
    except FarrowError as error:
        outcome = Outcome("failed", "check", str(error))
    if outcome.status != "passed" and not outcome.options:
        outcome = replace(outcome, options=tuple(task.options()))
    seconds = round(time.monotonic() - start, 3)
    return replace(outcome, config=config, seconds=seconds, host=platform.node())


def lost_task(task: Task, cause: str) -> Outcome:
    """Return the outcome of a task that killed the worker which was to report it."""
    config = task.config if isinstance(task.config, str) else ""
    return Outcome("failed", "crash", cause, tuple(task.options()), config=config)


def check_simulators(names: tuple[str, ...]) -> None:
    """Raise ToolError if one is missing or broken on this machine."""
    for each in map(simulator, names):
        each.version()
        if each.language:
            tools.require_libpython()


def _plausible(draw: Draw) -> Iterator[str]:
    reason = "none could be built"
    for keys in islice(candidates(draw.core, draw.seed, draw.index), _MOST_DRAWS):
        try:
            config = Config.from_dict(merged(keys, draw.pinned))
        except InputError as error:
            reason = str(error)
        else:
            yield config.to_toml()
    raise InputError(f"{_MOST_DRAWS} draws with this group's config were all illegal: {reason}")


def _with_own_cases(task: Task, config: str) -> Task:
    """Drop the cases that a drawn core does not have, as one with no tready has no stalls."""
    known = case_names(_parsed(config))
    cases = tuple(name for name in task.cases if name in known)
    if task.cases and not cases:
        raise InputError("the core drawn has none of the group's cases; add one that all have")
    return replace(task, cases=cases)


def _parsed(config: object) -> Config:
    return Config.from_dict(tomllib.loads(str(config)))


def _is_legal(config: str) -> bool:
    from ...models.designer import design
    from ...models.designer.timing import latency

    try:
        latency(design(_parsed(config)))  # the design is cached for `_verify`
    except InputError:
        return False
    return True


def _check(task: Task) -> Outcome:
    from ..check import check

    assert isinstance(task.config, Foreign)
    with tempfile.TemporaryDirectory() as folder:
        try:
            result = check([task.config.path], folder, seed=task.seed, report=False)
        except InputError as error:  # its advice names files in this folder
            raise InputError(str(error).partition("\nFill in")[0]) from None
    outcome = Outcome("passed", samples_compared=result.compared)
    if result.passed:
        return outcome
    message = "\n".join(f"{fault.kind}: {fault.message}" for fault in result.faults)
    return replace(outcome, status="failed", kind=result.faults[0].kind, message=message)


def _verify(task: Task) -> Outcome:
    from ..generate import generate
    from ..verify import verify

    with tempfile.TemporaryDirectory() as folder:
        generate(_parsed(task.config), Path(folder))
        result = verify(
            folder, [task.sim], task.seed, cases=task.cases, samples=task.samples, long=task.long
        )
    version = result.simulators[task.sim].version
    outcome = Outcome("passed", samples_compared=result.samples_compared, version=version)
    if result.passed:
        return outcome
    failed = [(c.name, c.failure) for suite in result.suites for c in suite.cases if c.failure]
    if not failed:
        return replace(outcome, status="failed", kind="check", message="farrow verify did not pass")
    (case, failure), *others = failed
    lines = f"case {case}: {failure}".splitlines()[:-1]  # the last names this machine's folder
    lines += [f"also failed: {', '.join(name for name, _ in others)}"] if others else []
    options = tuple(shlex.split(failure.command)[3:])
    return replace(
        outcome, status="failed", kind=failure.kind, message="\n".join(lines), options=options
    )
