"""Calling a function in a process of its own, which may crash, or be killed for taking too long.

Each thread keeps its process from one call to the next, since starting Python costs as much as a
small job. The process ends with its thread or its caller, even one that is killed.

Pools built on multiprocessing do not serve: they cannot start in a Dask worker, which is a daemon,
and they leave running the simulators of a process that crashes.
"""

import os
import pickle
import queue
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, Literal, TypeVar

import cloudpickle
import psutil

from ...models.errors import FarrowError
from . import log_tail

Argument = TypeVar("Argument")
Result = TypeVar("Result")

_LIFE_S = 300  # of a process, for compiled models and MyHDL's state are never freed
_POLL_S = 0.5
_GRACE_S = 3
_own = threading.local()


class Lost(Exception):
    """The call gave no answer, or raised what is no failure that farrow reports."""

    def __init__(self, kind: Literal["crash", "timeout"], message: str) -> None:
        super().__init__(kind, message)
        self.kind, self.message = kind, message


def call(
    function: Callable[[Argument], Result],
    argument: Argument,
    limit: float | None,
    stop: threading.Event | None = None,
) -> Result:
    """Return `function(argument)`, or raise its FarrowError, or Lost.

    `limit` is in seconds. Another thread may end the call early by setting `stop`.
    """
    child: _Child | None = getattr(_own, "child", None)
    if not child or time.monotonic() - child.born > _LIFE_S or child.process.poll() is not None:
        release()
        child = _own.child = _Child()
    try:
        answer = child.ask(cloudpickle.dumps((function, argument)), limit, stop)
    except BaseException:
        release()
        raise
    if isinstance(answer, Lost):
        release()  # its state cannot be trusted
    if isinstance(answer, Lost | FarrowError):
        raise answer
    result: Result = answer
    return result


def release() -> None:
    """End this thread's process, if it has one."""
    if child := vars(_own).pop("child", None):
        child.end()


class _Child:
    def __init__(self) -> None:
        scratch = tempfile.mkdtemp(prefix="farrow-job-")
        self._log = os.path.join(scratch, "log")
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        settings = {"TMPDIR": scratch, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
        with open(self._log, "ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | settings,
                start_new_session=True,
            )
        self.born = time.monotonic()
        self._seen: set[psutil.Process] = set()
        self.end = weakref.finalize(self, _end, self.process, self._seen, scratch)

    def ask(self, question: bytes, limit: float | None, stop: threading.Event | None) -> Any:
        process, start, waiter = self.process, time.monotonic(), select.poll()
        assert process.stdin and process.stdout
        self._seen.clear()
        os.truncate(self._log, 0)
        waiter.register(process.stdout, select.POLLIN)
        with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
            pickle.dump(question, process.stdin)
            process.stdin.flush()
            while not waiter.poll(_POLL_S * 1000):
                # Once it has crashed, nothing would tell which simulators were its own.
                self._seen.update(_descendants(process))
                if stop and stop.is_set():
                    raise CancelledError
                if limit is not None and time.monotonic() - start > limit:
                    raise Lost("timeout", "the job was stopped at its time limit")
            return pickle.load(process.stdout)
        status = process.wait()
        how = (
            f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
        )
        with open(self._log, errors="replace") as log:
            raise Lost("crash", f"the job's process ended with {how}{log_tail(log.read())}")


def _descendants(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    with suppress(psutil.Error):
        if process.poll() is None:
            return list(psutil.Process(process.pid).children(recursive=True))
    return []


def _end(process: subprocess.Popen[bytes], seen: set[psutil.Process], scratch: str) -> None:
    seen.update(_descendants(process))
    process.terminate()  # it then stops its own tools
    try:
        process.wait(_GRACE_S)
    except subprocess.TimeoutExpired:
        seen.update(_descendants(process))
        process.kill()
        process.wait()
    for each in seen:
        with suppress(psutil.Error):  # psutil also refuses if the number now names another process
            for member in (*each.children(recursive=True), each):
                member.kill()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    shutil.rmtree(scratch, ignore_errors=True)


def serve() -> None:
    """Answer the questions on standard input until it closes."""
    source, sink = os.dup(0), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a job prints is no answer
    questions: queue.Queue[bytes] = queue.Queue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError), open(source, "rb") as reader:
            while True:
                questions.put(pickle.load(reader))
        shutil.rmtree(os.environ["TMPDIR"], ignore_errors=True)  # the caller may not live to do it
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one would cut the clean-up short
        sys.exit(1)

    signal.signal(signal.SIGTERM, unwind)
    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            sink.write(_answer(questions.get()))
            sink.flush()
    except (SystemExit, BrokenPipeError):
        release()
        os._exit(1)


def _answer(question: bytes) -> bytes:
    try:
        function, argument = pickle.loads(question)
        return bytes(cloudpickle.dumps(function(argument)))
    except FarrowError as error:
        return pickle.dumps(error)
    except Exception as error:
        return pickle.dumps(Lost("crash", f"{error!r}\n{traceback.format_exc().rstrip()}"))
