"""farrow doctor: what is installed, and how to get what is not."""

import platform
import re
import shlex
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Literal

import typer

from ..flows import tools
from ..models.errors import ToolError
from .common import JsonOption, print_json, say


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "missing", "broken"]
    version: str | None = None
    path: str | None = None
    problem: str | None = None


def doctor(json: JsonOption = False) -> None:
    """Show the tools found, and how to get those missing."""
    groups = {
        "tools": [_tool(name) for name, tool in tools.TOOLS.items() if not tool.optional],
        "python": [Finding("python", "ok", platform.python_version(), sys.executable), _library()],
        "packages": list(_packages()),
    }
    faulty = [found.name for group in groups.values() for found in group if found.status != "ok"]
    for name, tool in tools.TOOLS.items():
        if tool.optional:
            groups.setdefault(tool.group, []).append(_tool(name))
    groups["synthesis"].append(_liberty())
    users = {"verilator": "Verilator's runs and farrow handoff", "synthesis": "farrow synth"}
    lacking = {
        user: names
        for group, user in users.items()
        if (names := [found.name for found in groups[group] if found.status != "ok"])
    }
    if json:
        listed = {title: [asdict(found) for found in group] for title, group in groups.items()}
        print_json({"ok": not faulty, **listed})
    else:
        for title, group in groups.items():
            say(title.capitalize())
            for found in group:
                say(_row(found))
        for user, names in lacking.items():
            say(f"Missing or broken, but needed only by {user}: {', '.join(names)}")
        if "yosys" in lacking.get(users["synthesis"], ()):
            say("farrow handoff, and verify with --prove or --mutate, need yosys too.")
        if faulty:
            say(f"Missing or broken: {', '.join(faulty)}")
        elif not lacking:
            say("Nothing is missing.")
    if faulty:
        raise typer.Exit(ToolError.exit_status)


def _row(found: Finding) -> str:
    row = f"  {found.name:<15} {found.status:<8} {found.version or '':<9} {found.path or ''}"
    return "\n      ".join([row.rstrip(), *(found.problem or "").splitlines()])


def _tool(name: str) -> Finding:
    try:
        path = str(tools.require(name))
    except ToolError as error:
        return Finding(name, "missing", problem=str(error))
    try:
        return Finding(name, "ok", tools.version(name), path)
    except ToolError as error:
        hint = f"to get a working one, remove it and {tools.install_hint(name)}"
        return Finding(name, "broken", path=path, problem=f"{error}\n{hint}")


def _liberty() -> Finding:
    try:
        return Finding("osu018", "ok", path=str(tools.require_liberty()))
    except ToolError as error:
        return Finding("osu018", "missing", problem=str(error))


def _library() -> Finding:
    try:
        return Finding("libpython", "ok", path=str(tools.require_libpython()))
    except (ToolError, ImportError) as error:
        return Finding("libpython", "missing", problem=str(error))


def _packages() -> Iterator[Finding]:
    from importlib import metadata

    for requirement in metadata.requires("farrow-hdl") or ():
        if "extra ==" in requirement:
            continue
        name = re.split(r"[^\w.-]", requirement)[0]
        try:
            yield Finding(name, "ok", metadata.version(name))
        except metadata.PackageNotFoundError:
            command = shlex.join([sys.executable, "-m", "pip", "install", requirement])
            yield Finding(name, "missing", problem=f"run: {command}")
