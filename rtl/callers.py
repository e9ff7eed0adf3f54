"""Making MyHDL's look at its callers cheap.

For each process it asks `inspect.stack` for the source lines of every frame, and then reads only
the nearest frames and their names. That is most of the time that elaboration takes.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FrameType, SimpleNamespace

_USERS = [import_module(f"myhdl.{name}") for name in ("_block", "_instance")]
_DEPTH = 6


def _stack() -> list[tuple[FrameType, str, int, str]]:
    records: list[tuple[FrameType, str, int, str]] = []
    frame = inspect.currentframe()
    while frame and (frame := frame.f_back) and len(records) < _DEPTH:
        records.append((frame, frame.f_code.co_filename, frame.f_lineno, frame.f_code.co_name))
    return records


@contextmanager
def quick_callers() -> Iterator[None]:
    light = SimpleNamespace(**{**vars(inspect), "stack": _stack})
    try:
        for module in _USERS:
            vars(module)["inspect"] = light
        yield
    finally:
        for module in _USERS:
            vars(module)["inspect"] = inspect
