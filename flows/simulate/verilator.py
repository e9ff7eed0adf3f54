"""Turning Verilator's C++ into a program, at little cost for each core.

Its makefile would compile the same run-time library and headers for every core, which takes many
times as long as the core itself. Here they are compiled once, into the user's cache.
"""

import fcntl
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from .. import tools

Run = Callable[[Sequence[str | Path]], str]  # runs a program in the build's folder

OBJECTS = "obj"  # Verilator's --Mdir; its --prefix must be Vtop
PROGRAM = "./simulation"
_FLAGS = ("-std=c++17", "-w", "-pthread", "-DVERILATOR=1", "-DVM_SC=0", "-DVM_TIMING=0")
_HEADERS = ("verilated.h", "verilated_vpi.h", "verilated_vcd_c.h", "verilated_cov.h")
# Weak symbols, which macOS's linker otherwise wants defined.
_DARWIN = "-Wl,-U,__Z15vl_time_stamp64v,-U,__Z13sc_time_stampv,-U,_vlog_startup_routines"


def link(folder: Path, run: Run, main: str, fast: bool, options: Sequence[str] = ()) -> None:
    """Compile all that Verilator wrote below `folder`, with the source text `main`, to PROGRAM.

    `fast` gives a program several times as quick, which takes several times as long to compile.
    """
    include = Path(tools.verilator()[1]["VERILATOR_ROOT"], "include")
    compiler = [str(tools.require("c++")), *_FLAGS, f"-I{include}", f"-I{include / 'vltstd'}"]
    cache, level = _cache(folder, compiler), "-O2" if fast else "-O0"

    makefile = (folder / OBJECTS / "Vtop_classes.mk").read_text()
    runtime = []
    for name in re.findall(r"(?m)^\s+(verilated\w*) ", makefile):
        # Only the core library is on the path of every clock.
        source = ["-O2" if name == "verilated" else "-O0", "-c", str(include / f"{name}.cpp")]
        runtime.append(_cached(cache / f"{name}.o", run, [*compiler, *source]))
    header = cache / f"headers{level}.h"
    with _making(header) as new:
        if new:
            new.write_text("".join(f'#include "{name}"\n' for name in _HEADERS))
    _cached(header.with_suffix(".h.gch"), run, [*compiler, level, "-x", "c++-header", str(header)])

    # As one unit, so that the headers are read once.
    switches = re.findall(r"(?m)^(VM_COVERAGE|VM_TRACE\w*) = (\d)", makefile)
    lines = [f"#define {name} {value}" for name, value in switches]
    lines += [f'#include "{path.name}"' for path in sorted((folder / OBJECTS).glob("*.cpp"))]
    (folder / "all.cpp").write_text("\n".join([*lines, main]))
    command = [*compiler, level, "-include", header, f"-I{OBJECTS}", "all.cpp", *runtime, *options]
    run([*map(str, command), *[_DARWIN] * (sys.platform == "darwin"), "-o", PROGRAM])


def _cache(folder: Path, compiler: list[str]) -> Path:
    root = Path(os.environ.get("FARROW_CACHE") or user_cache_path("farrow")).absolute()
    # Machines that share a home folder may differ in their compilers and their C libraries.
    system = tools.run_tool([compiler[0], "-v"], None, 30), os.uname().machine
    key = hashlib.sha256(repr((tools.version("verilator"), compiler, system)).encode())
    for cache in root / "verilator" / key.hexdigest()[:16], folder.absolute() / "runtime":
        with suppress(OSError):  # a read-only cache only costs time
            cache.mkdir(parents=True, exist_ok=True)
        if os.access(cache, os.W_OK):
            break
    return cache


@contextmanager
def _making(path: Path) -> Iterator[Path | None]:
    """Yield where to write `path`, or None if it is there. Other builds wait, and see it whole."""
    if path.exists():
        yield None
        return
    with path.with_name(f"{path.name}.lock").open("w") as lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        if path.exists():
            yield None
            return
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            yield Path(scratch, path.name)
            os.replace(Path(scratch, path.name), path)


def _cached(path: Path, run: Run, command: list[str]) -> Path:
    with _making(path) as new:
        if new:
            run([*command, "-o", new])
    return path
