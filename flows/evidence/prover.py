"""Proving with Yosys and its ABC that a circuit's output `bad` is never high."""

import re
import shutil
import time
from pathlib import Path
from threading import Event

from ...models.config import Config
from ...models.errors import ToolError
from ...models.ports import Port, ports
from .. import tools
from ..manifest import Manifest
from ..results import Verdict

# Every register starts at zero, which is a state that reset can give, and reset is a free input.
_TO_GATES = (
    "hierarchy -check -top check; proc; flatten; opt_clean; memory; async2sync; "
    "opt -nodffe -nosdff; techmap; dffunmap; setundef -undriven -zero -init; opt_expr; opt_merge; "
    "aigmap; opt_clean; write_aiger check.aig"
)
_YOSYS_TIMEOUT_S = 1800
# Past this, a memory made of flip-flops is more than the prover can take.
MOST_MEMORY_BITS = 20_000


class _OutOfTime(Exception):
    pass


def yosys(folder: Path, script: str) -> str:
    """Run a script that names only files of ours, relative to `folder`."""
    return tools.run_tool([tools.require("yosys"), "-q", "-p", script], folder, _YOSYS_TIMEOUT_S)


def copy_sources(folder: Path, manifest: Manifest, scratch: Path) -> list[str]:
    """Copy the Verilog under names of ours, which keeps a manifest's text out of scripts."""
    files = [f"source{index}.v" for index in range(len(manifest.verilog))]
    for copy, path in zip(files, manifest.verilog, strict=True):
        shutil.copyfile(folder / path, scratch / copy)
    return files


def prove(
    folder: Path, reading: str, checker: str, engine: str, seconds: float, stop: Event | None = None
) -> Verdict:
    """Read the cores by the script `reading`, and prove the module `check` in `checker`."""
    (folder / "check.v").write_text(checker)
    deadline = time.monotonic() + seconds

    def watch() -> None:
        if time.monotonic() > deadline or (stop and stop.is_set()):
            raise _OutOfTime

    program = tools.require("yosys")
    try:
        script = f"{reading}; read_verilog check.v; {_TO_GATES}"
        tools.run_tool([program, "-q", "-p", script], folder, None, poll=watch)
        command = [str(program.with_name("yosys-abc")), "-c", f"read check.aig; {engine}"]
        log = tools.run_tool(command, folder, None, poll=watch)
    except _OutOfTime:
        return "undecided"
    if re.search(r"was asserted in frame|NOT EQUIVALENT|not equivalent|(?<!UN)SATISFIABLE", log):
        return "refuted"
    if re.search(r"Property proved|Networks are equivalent|UNSATISFIABLE", log):
        return "proved"
    if "UNDECIDED" in log:
        return "undecided"
    raise ToolError(f"ABC gave no verdict{tools.log_tail(log)}")


def stored_bits(config: Config) -> int:
    return (
        (config.core == "delay")
        * config.delay.max
        * config.hardware.lanes
        * config.formats.input.word
    )


def declare(kind: str, port: Port, prefix: str = "") -> str:
    return f"{kind} [{(port.bits or 1) - 1}:0] {prefix}{port.name}"


def checker(config: Config, body: list[str]) -> str:
    """Return the module `check`, which takes the core's inputs. `body` must drive `bad`."""
    inputs = [declare("input", port) for port in ports(config) if port.is_input]
    lines = [f"module check({', '.join(inputs)}, output bad);", *body, "endmodule", ""]
    return "\n".join(lines)


def instance(
    config: Config, module: str, prefix: str, inner: list[Port] | None = None
) -> list[str]:
    """Return lines that put a core on the inputs, with `prefix` on the wires that it drives."""
    every = [*ports(config), *(inner or [])]
    wires = [f"{declare('wire', port, prefix)};" for port in every if not port.is_input]
    joins = [f".{p.name}({'' if p.is_input else prefix}{p.name})" for p in every]
    return [*wires, f"{module} {prefix}core({', '.join(joins)});"]


def payload(config: Config) -> list[Port]:
    """Return the ports that an output consists of."""
    outputs = (port for port in ports(config) if port.name.startswith("m_axis_"))
    return [port for port in outputs if port.name not in ("m_axis_tvalid", "m_axis_tready")]


def same_behaviour(
    folder: Path, config: Config, reading: str, seconds: float, stop: Event | None = None
) -> Verdict:
    """Prove that the modules `first` and `second` agree in handshakes and valid outputs."""
    flags = ["m_axis_tvalid", *["s_axis_tready"] * (config.hardware.interface == "axis")]
    differences = [f"a_{name} != b_{name}" for name in flags]
    differences += [f"a_m_axis_tvalid && a_{p.name} != b_{p.name}" for p in payload(config)]
    body = [*instance(config, "first", "a_"), *instance(config, "second", "b_")]
    body.append(f"assign bad = {' || '.join(differences)};")
    return prove(folder, reading, checker(config, body), "dprove", seconds, stop)
