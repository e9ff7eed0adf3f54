"""Running jobs on all cores, with a journal from which an interrupted command resumes.

A job is a module-level function and one picklable argument. The argument holds every input and the
result holds every output, so a job may run on a machine that shares no disk with this one.
"""

import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import fields, is_dataclass
from fractions import Fraction
from functools import cache, partial
from pathlib import Path, PurePath
from typing import Any, Self, TypeVar, get_type_hints

import numpy as np
from pydantic import BaseModel, TypeAdapter

from ...models.errors import InputError, ToolError
from ..progress import Progress, silent
from . import isolation

Argument = TypeVar("Argument")
Result = TypeVar("Result")

MAX_WORKERS = 1024
JOURNAL_VERSION = 1
_HEADER = b'{"farrow_journal": true, "format_version": %d}\n' % JOURNAL_VERSION


def all_cores() -> int:
    """Count the cores that this process may use, which a batch scheduler can limit."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _plain(value: object) -> object:
    """Spell out a value for its fingerprint. Equal values do not always pickle alike."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, value.shape, _plain(value.tobytes())]
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        return [type(value).__name__, *(getattr(value, f.name) for f in fields(value))]
    if isinstance(value, Fraction | PurePath):
        return str(value)
    raise TypeError(f"a job's argument cannot hold a {type(value).__name__}")


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()


@cache
def _code_version() -> str:
    """Hash the source, since a checkout changes without a new version number."""
    root = Path(__file__).parents[2]
    layers = ("models", "rtl", "cocotb_tests", "flows")
    files = sorted(p for n in layers for p in (root / n).rglob("*") if p.suffix in (".py", ".j2"))
    return fingerprint([np.__version__, *(path.read_bytes() for path in files)])


class Journal:
    """Results by key, a line of JSON for each. A line that is torn or changed is passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.results: dict[str, Any] = {}
        stored = path.read_bytes() if path.exists() else b""
        self._is_current = stored.startswith(_HEADER)
        if not self._is_current and not _HEADER.startswith(stored[: _HEADER.index(b",")]):
            raise InputError(f"{path} exists and is not farrow's; move it")
        for line in stored.splitlines()[1:] if self._is_current else ():
            with suppress(ValueError, TypeError):
                key, result, check = json.loads(line)
                if check == fingerprint([key, result]):
                    self.results[key] = result

    def add(self, key: str, result: object) -> None:
        self.results[key] = result
        line = json.dumps([key, result, fingerprint([key, result])]).encode()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab" if self._is_current else "wb") as file:
            # The break comes first, so that it also ends a torn line.
            file.write((b"" if self._is_current else _HEADER) + b"\n" + line)
        self._is_current = True


def _check_worker(version: str, check: Callable[[], None] | None) -> None:
    if _code_version() != version:
        raise ToolError("it has another farrow or NumPy than this machine; use the same")
    if check:
        check()


class _Processes(ThreadPoolExecutor):
    """Each thread waits on a process of its own, for MyHDL keeps global state."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._stop = threading.Event()

    def submit(self, fn: Callable[..., Result], /, *args: Any, **_: Any) -> Future[Result]:
        [argument] = args
        return super().submit(isolation.call, fn, argument, None, self._stop)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        self._stop.set()
        super().shutdown(wait, cancel_futures=cancel_futures)


class Jobs:
    """Use as a context manager. With one worker and no executor, jobs run in this process.

    `check` runs on each worker of a `scheduler`, and raises ToolError if that lacks something.
    """

    def __init__(
        self,
        journal: Path | None = None,
        workers: int | None = None,
        progress: Progress = silent,
        executor: Executor | None = None,
        scheduler: str | None = None,
        check: Callable[[], None] | None = None,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("--jobs does not go with --scheduler, whose workers run the jobs")
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--jobs must be from 1 to {MAX_WORKERS}, not {workers}")
        self._journal = Journal(journal) if journal else None
        self._workers, self._progress, self._executor = workers or all_cores(), progress, executor
        self._stack, self._scheduler, self._check = ExitStack(), scheduler, check
        self.ran = self.resumed = 0

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from .cluster import cluster

            check = partial(_check_worker, _code_version(), self._check)
            self._executor = self._stack.enter_context(cluster(self._scheduler, check))
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def map(
        self,
        task: str,
        function: Callable[[Argument], Result],
        arguments: Sequence[Argument],
        if_lost: Callable[[Argument, str], Result] | None = None,
    ) -> list[Result]:
        """Return each argument's result, in order. A job's FarrowError is raised here.

        A job whose process dies raises ToolError, unless `if_lost` makes its result from the cause.

        The function's return type must be one that pydantic can store as JSON. A new result takes
        that round trip too, so that it cannot differ from a resumed one.
        """
        adapter = TypeAdapter(get_type_hints(function)["return"])
        name = _code_version(), function.__module__, function.__qualname__
        keys = [fingerprint([name, argument]) for argument in arguments]
        stored = self._journal.results if self._journal else {}
        done = {key: stored[key] for key in keys if key in stored}
        waiting = {key: a for key, a in zip(keys, arguments, strict=True) if key not in done}
        total = len(done) + len(waiting)
        self.resumed += len(done)
        self._progress(task, len(done), total)
        for key, result in self._finished(function, waiting, if_lost):
            done[key] = adapter.dump_python(result, mode="json")
            if self._journal:
                self._journal.add(key, done[key])
            self.ran += 1
            self._progress(task, len(done), total)
        return [adapter.validate_python(done[key]) for key in keys]

    def _finished(
        self,
        function: Callable[[Argument], Result],
        waiting: Mapping[str, Argument],
        if_lost: Callable[[Argument, str], Result] | None,
    ) -> Iterator[tuple[str, Result]]:
        if not self._executor and (self._workers == 1 or not waiting):
            yield from ((key, function(argument)) for key, argument in waiting.items())
            return
        pool = self._executor = self._executor or self._stack.enter_context(
            _Processes(self._workers)
        )
        futures = {pool.submit(function, argument): key for key, argument in waiting.items()}
        suspects = []
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except isolation.Lost:
                suspects.append(futures[future])
        # A worker that dies takes all its jobs with it. Only one that is lost alone is to blame.
        for key in suspects:
            try:
                yield key, pool.submit(function, waiting[key]).result()
            except isolation.Lost as lost:
                if not if_lost:
                    raise ToolError(
                        f"a worker process died, perhaps for lack of memory: {lost.message}\n"
                        "The finished jobs are kept; run the same command again to resume"
                    ) from None
                yield key, if_lost(waiting[key], lost.message)
