"""Jobs on a Dask cluster. Dask gives the jobs of a worker that dies to the others."""

import logging
import pickle
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from ...models.errors import FarrowError, InputError, ToolError
from . import isolation

Result = TypeVar("Result")


def _unpack_and_call(payload: bytes) -> Any:
    return pickle.loads(payload)()


def _fault(check: Callable[[], None]) -> str | None:
    """Say why this worker cannot run the jobs, if it cannot."""
    try:
        check()
    except ToolError as error:
        return f"the Dask worker on {platform.node()} cannot run the jobs: {error}"
    return None


def _on_worker(check: Callable[[], None], payload: bytes) -> Any:
    if fault := _fault(check):  # it may have joined after the others were checked
        raise ToolError(fault)
    # A worker runs its tasks in threads, and MyHDL keeps global state.
    return isolation.call(_unpack_and_call, payload, None)


def _check_workers(client: Any, check: Callable[[], None]) -> None:
    faults: dict[str, list[str]] = {}
    for address, fault in client.run(_fault, check, on_error="return").items():
        if isinstance(fault, OSError):  # it has just left
            continue
        if isinstance(fault, Exception):
            fault = f"a Dask worker cannot load farrow: {fault!r}"
        if fault:
            faults.setdefault(fault, []).append(address)
    if faults:
        lines = (f"{', '.join(sorted(where))}: {fault}" for fault, where in faults.items())
        raise ToolError("\n".join(lines))


class _Cluster(Executor):
    def __init__(self, tasks: Executor, check: Callable[[], None]) -> None:
        self._tasks, self._check = tasks, check

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        # As bytes, for Dask would look inside the arguments for tasks and keys of its own.
        payload = pickle.dumps(partial(fn, *args, **kwargs))
        future: Future[Result] = Future()
        try:
            task = self._tasks.submit(_on_worker, self._check, payload)
        except Exception as error:
            raise _trouble(error) from None
        task.add_done_callback(partial(_settle, future))
        return future


def _trouble(error: Exception) -> Exception:
    from distributed import KilledWorker

    if isinstance(error, FarrowError | isolation.Lost):
        return error
    if isinstance(error, KilledWorker):
        last = f"the last was {error.last_worker.address}"
        return isolation.Lost("crash", f"each Dask worker that took the job died; {last}")
    cause = f"{type(error).__name__}: {str(error).strip() or 'the scheduler is gone'}"
    return ToolError(
        f"the Dask cluster failed ({cause.splitlines()[0]}); its scheduler and workers all need "
        "farrow installed. Run the same command again to resume"
    )


def _settle(future: Future[Result], task: Future[Result]) -> None:
    try:
        future.set_result(task.result())
    except Exception as error:
        future.set_exception(_trouble(error))


@contextmanager
def cluster(address: str, check: Callable[[], None]) -> Iterator[Executor]:
    """Connect to a scheduler. `check` runs on every worker, and raises ToolError if it is unfit."""
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise ToolError("--scheduler needs Dask; run: pip install 'farrow-hdl[dask]'") from None
    try:  # a client that fails on its address takes a minute to close
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host and 0 < port < 1 << 16):
        raise InputError(f"--scheduler {address!r} is no address such as tcp://HOST:8786")
    for name in "distributed", "distributed.client":  # their failures are reported here
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, set_as_default=False, name="farrow")
    except (OSError, RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise ToolError(f"cannot reach a Dask scheduler at {address}: {cause}") from None
    with client:  # closing it withdraws the jobs that have not started
        try:
            _check_workers(client, check)
        except Exception as error:
            raise _trouble(error) from None
        yield _Cluster(client.get_executor(pure=False), check)
