"""The outside programs that farrow drives: finding them, getting them, and running them."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..models.errors import ToolError


@dataclass(frozen=True)
class Tool:
    title: str
    purpose: str
    programs: tuple[str, ...]  # the first is the one that `require` returns
    version_flag: str
    version_pattern: str  # its one group is the version
    apt: str
    brew: str


TOOLS = {
    "icarus": Tool(
        title="Icarus Verilog",
        purpose="simulates the Verilog",
        programs=("iverilog", "vvp"),
        version_flag="-V",
        version_pattern=r"Icarus Verilog (?:runtime )?version (\S+)",
        apt="iverilog",
        brew="icarus-verilog",
    ),
    "ghdl": Tool(
        title="GHDL",
        purpose="simulates the VHDL",
        programs=("ghdl",),
        version_flag="--version",
        version_pattern=r"GHDL (\d\S*)",
        apt="ghdl",
        brew="ghdl",
    ),
}

_VERSION_TIMEOUT_S = 30
_POLL_S = 0.1
_GRACE_S = 2
_TAIL_LINES = 12
_TAIL_LINE_LENGTH = 300
_TROUBLE = re.compile(r"\b(error|fatal|failure)\b", re.IGNORECASE)


def available(name: str) -> bool:
    """Whether all the tool's programs are on the path. `version` tells whether they work."""
    return all(shutil.which(program) for program in TOOLS[name].programs)


def require(name: str) -> Path:
    """Return the tool's main program, or raise ToolError that says how to get it."""
    return _programs(name)[0]


def version(name: str) -> str:
    """Run each of the tool's programs and return the version, such as "12.0".

    Raises ToolError if one is missing or broken.
    """
    tool = TOOLS[name]
    versions = []
    for program in _programs(name):
        output = run_tool([program, tool.version_flag], None, _VERSION_TIMEOUT_S)
        if not (match := re.search(tool.version_pattern, output)):
            raise ToolError(f"{program} does not answer as {tool.title} does{log_tail(output)}")
        versions.append(match[1])
    if len(set(versions)) > 1:
        found = ", ".join(" ".join(pair) for pair in zip(tool.programs, versions, strict=True))
        raise ToolError(f"the path mixes installations of {tool.title}: {found}")
    return versions[0]


def package_manager() -> str | None:
    """Return "apt" or "brew", whichever installs tools on this system, or None."""
    if sys.platform != "darwin" and shutil.which("apt-get"):
        return "apt"
    return "brew" if shutil.which("brew") else None


def install_hint(name: str) -> str:
    """Say how to get the tool on this system."""
    tool = TOOLS[name]
    match package_manager():
        case "apt":
            return _apt_hint(tool.apt)
        case "brew":
            return f"run: brew install {tool.brew}"
    return f"install {tool.title} and put {' and '.join(tool.programs)} on the PATH"


def require_libpython() -> Path:
    """Return the shared Python library that cocotb loads into simulators, or raise ToolError."""
    from find_libpython import find_libpython

    if found := os.environ.get("LIBPYTHON_LOC") or find_libpython():
        return Path(found)
    package = libpython_package()
    hint = _apt_hint(package) if package else "use a Python built with --enable-shared"
    raise ToolError(f"this Python has no shared libpython, which cocotb needs; {hint}")


def libpython_package() -> str | None:
    """Return the apt package with this Python's shared library, if this Python came from apt."""
    from_apt = package_manager() == "apt" and sys.base_prefix == "/usr"
    return f"libpython3.{sys.version_info.minor}" if from_apt else None


def _apt_hint(package: str) -> str:
    return f"run: {'sudo ' if os.geteuid() else ''}apt-get install {package}"


def _programs(name: str) -> list[Path]:
    tool = TOOLS[name]
    paths = []
    for program in tool.programs:
        if not (found := shutil.which(program)):
            raise ToolError(f"{tool.title} is missing (no {program} found); {install_hint(name)}")
        # Not resolved: wrapper scripts find their back ends through the name they are run by.
        paths.append(Path(found).absolute())
    return paths


def run_tool(
    command: Sequence[str | Path],
    cwd: Path | None,
    timeout: float | None,
    *,
    env: Mapping[str, str] | None = None,
    log: Path | None = None,
    title: str | None = None,
    poll: Callable[[], None] | None = None,
) -> str:
    """Run a program, with no shell and no input, and return all that it printed.

    Raises ToolError, with the end of the output, if it cannot start, fails or takes more than
    `timeout` seconds. However the call ends, no process of the program's group outlives it.

    `env` is the whole environment, by default this process's. The output is kept in `log`, if
    given. `title` names the program in messages. `poll` is called ten times a second, to report
    progress or to stop the program by raising; a caller in a thread needs it to pass on Ctrl-C.
    """
    title = title or Path(command[0]).name
    with log.open("w+b") if log else tempfile.TemporaryFile() as sink:
        try:
            process = subprocess.Popen(
                command,
                cwd=cwd,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise ToolError(f"cannot start {title}: {error.filename}: {error.strerror}") from None
        try:
            problem = _wait(process, timeout, poll)
        finally:
            _stop_group(process)
        sink.seek(0)
        output = sink.read().decode(errors="replace")
    if problem:
        raise ToolError(f"{title} {problem}{log_tail(output)}")
    return output


def log_tail(output: str) -> str:
    """Return the end of a message: the log's last lines, after its first error if that is earlier.

    A compiler's first error is the cause, and the later ones often only follow from it.
    """
    lines = [line.rstrip() for line in output.splitlines() if line.strip()]
    shown = lines[-_TAIL_LINES:]
    if cause := next(filter(_TROUBLE.search, lines[:-_TAIL_LINES]), None):
        shown = [cause, "...", *shown]
    return ":" + "".join(f"\n  {line[:_TAIL_LINE_LENGTH]}" for line in shown) if shown else ""


def _wait(
    process: subprocess.Popen[bytes], timeout: float | None, poll: Callable[[], None] | None
) -> str | None:
    """Wait for the process, and return what went wrong, if anything."""
    start = time.monotonic()
    while True:
        with suppress(subprocess.TimeoutExpired):
            status = process.wait(_POLL_S)
            break
        if timeout is not None and time.monotonic() - start > timeout:
            return f"did not finish in {timeout:g} s"
        if poll:
            poll()
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"failed with exit status {status}" if status else None


def _stop_group(process: subprocess.Popen[bytes]) -> None:
    # SIGTERM comes first, so that a child with groups of its own can stop them too.
    try:
        _signal_group(process, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_S)
    finally:
        _signal_group(process, signal.SIGKILL)
        process.wait()


def _signal_group(process: subprocess.Popen[bytes], number: int) -> None:
    # macOS refuses, where Linux succeeds, when only zombies are left.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, number)
