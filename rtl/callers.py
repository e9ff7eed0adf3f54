"""Making MyHDL's use of `inspect` cheap, which is most of the time that elaboration takes.

For each process it asks for the source lines of every frame on the stack, and then reads only the
nearest frames and their names. It also tokenises the source of that process many times over.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from types import CodeType, FrameType, SimpleNamespace

_USERS = [import_module(f"myhdl.{name}") for name in ("_block", "_instance", "_util")]
_UTIL = vars(_USERS[-1])
_dedent = _UTIL["_dedent"]
_quick_dedent = lru_cache(maxsize=4096)(_dedent)
_DEPTH = 6


def _stack() -> list[tuple[FrameType, str, int, str]]:
    records: list[tuple[FrameType, str, int, str]] = []
    frame = inspect.currentframe()
    while frame and (frame := frame.f_back) and len(records) < _DEPTH:
        records.append((frame, frame.f_code.co_filename, frame.f_lineno, frame.f_code.co_name))
    return records


@lru_cache(maxsize=4096)
def _lines_of(code: CodeType, filename: str) -> tuple[list[str], int]:
    """The file is part of the key, as code that differs only in its comments compares equal."""
    return inspect.getsourcelines(code)


def _source_lines(function: Callable[..., object]) -> tuple[list[str], int]:
    code = inspect.unwrap(function).__code__
    return _lines_of(code, code.co_filename)


@contextmanager
def quick_callers() -> Iterator[None]:
    light = SimpleNamespace(**{**vars(inspect), "stack": _stack})
    light.getsourcelines, light.getsource = _source_lines, lambda f: "".join(_source_lines(f)[0])
    try:
        _UTIL["_dedent"] = _quick_dedent
        for module in _USERS:
            vars(module)["inspect"] = light
        yield
    finally:
        _UTIL["_dedent"] = _dedent
        for module in _USERS:
            vars(module)["inspect"] = inspect
