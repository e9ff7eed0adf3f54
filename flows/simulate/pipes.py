"""A streaming bench fed and read through named pipes, so that no vector touches the disk."""

import errno
import fcntl
import os
import select
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

from ...cocotb_tests.bench.bulk import INPUT_FILE, OUTPUT_FILE
from ...models.errors import ToolError
from .simulators import Command, Job

_PIPE_BYTES = 1 << 20


class Stalled(Exception):
    """The bench gave nothing within the time allowed."""


class _Ended(Exception):
    pass


class Output:
    """What a running bench writes. Once it has ended, `log` or `error` tell how."""

    def __init__(self, descriptor: int, timeout: float) -> None:
        self._descriptor, self.timeout = descriptor, timeout
        self.log = ""
        self.error: ToolError | None = None

    def read(self, size: int) -> bytes:
        """Return `size` bytes, or fewer if the bench has ended."""
        pieces, waiter = [], select.poll()
        waiter.register(self._descriptor, select.POLLIN)
        while size:
            if not waiter.poll(min(self.timeout, 1e6) * 1000):
                raise Stalled
            if not (piece := os.read(self._descriptor, min(size, _PIPE_BYTES))):
                break
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)


def _widen(descriptor: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError):  # past the user's allowance, which only costs time
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _feed(path: Path, inputs: Iterable[bytes], ended: Event) -> None:
    # A plain open would wait for ever on a bench that dies before it opens its own end.
    while True:
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
            break
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
        if ended.wait(0.005):
            return
    os.set_blocking(descriptor, True)
    _widen(descriptor)
    with suppress(BrokenPipeError), open(descriptor, "wb") as pipe:
        for data in inputs:
            pipe.write(data)
            pipe.flush()


@contextmanager
def piped(
    job: Job,
    command: Command,
    inputs: Iterable[bytes],
    timeout: float,
    names: tuple[str, str] = (INPUT_FILE, OUTPUT_FILE),
) -> Iterator[Output]:
    """Run the bench on `inputs`. Leaving the block stops it."""
    source, sink, ended = job.folder / names[0], job.folder / names[1], Event()
    os.mkfifo(source)
    os.mkfifo(sink)
    reader = os.open(sink, os.O_RDONLY | os.O_NONBLOCK)
    held = os.open(sink, os.O_WRONLY)  # so that the output ends only when the simulator has
    _widen(reader)
    output = Output(reader, timeout)

    def poll() -> None:
        job.poll()
        if ended.is_set():
            raise _Ended

    def simulate() -> None:
        try:
            output.log = replace(job, poll=poll).run(command)
        except ToolError as error:
            output.error = error
        except _Ended:
            pass
        finally:
            ended.set()
            os.close(held)

    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(simulate), pool.submit(_feed, source, inputs, ended)]
        try:
            yield output
        finally:
            ended.set()
            os.close(reader)
    for future in futures:
        future.result()
