"""Tell setup.sh what is wrong with a group of tools: "simulation", "verilator" or "synthesis".

Given "apt", "brew" or "conda" as well, name the packages to get instead.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial

from ..flows import tools
from ..models.errors import ToolError

SIMULATION = "simulation"


def _failure(check: Callable[[], object]) -> str | None:
    try:
        check()
    except ToolError as error:
        return str(error)
    return None


def _names(group: str) -> list[str]:
    every = tools.TOOLS.items()
    return [name for name, tool in every if group == (tool.group if tool.optional else SIMULATION)]


def problems(group: str) -> Iterator[str | None]:
    for name in _names(group):
        yield _failure(partial(tools.version, name))
    if group == SIMULATION:
        yield _failure(tools.require_libpython)
    if group == "synthesis":
        yield _failure(tools.require_liberty)


def packages(group: str, manager: str) -> Iterator[str | None]:
    for name in _names(group):
        if not tools.available(name):
            yield getattr(tools.TOOLS[name], manager or "apt")
    if group == SIMULATION and _failure(tools.require_libpython):
        yield tools.libpython_package()
    if group == "synthesis" and manager == "apt" and _failure(tools.require_liberty):
        yield tools.LIBERTY_PACKAGE


if __name__ == "__main__":
    lines = packages(*sys.argv[1:3]) if sys.argv[2:] else problems(sys.argv[1])
    for line in filter(None, lines):
        print(line)
