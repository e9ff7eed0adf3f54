"""Tell setup.sh what is wrong with the tools or, given "apt" or "brew", which packages to get."""

import sys
from collections.abc import Iterator

from ..flows import tools
from ..models.errors import ToolError


def problems() -> Iterator[str]:
    for name in tools.TOOLS:
        try:
            tools.version(name)
        except ToolError as error:
            yield str(error)
    try:
        tools.require_libpython()
    except ToolError as error:
        yield str(error)


def packages(manager: str) -> Iterator[str]:
    for name, tool in tools.TOOLS.items():
        if not tools.available(name):
            yield tool.brew if manager == "brew" else tool.apt
    try:
        tools.require_libpython()
    except ToolError:
        if package := tools.libpython_package():
            yield package


if __name__ == "__main__":
    for line in packages(sys.argv[1]) if sys.argv[1:] else problems():
        print(line)
