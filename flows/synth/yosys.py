"""Reading and mapping Verilog in Yosys."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...models.errors import CheckError, InputError
from .. import tools
from .runner import LOG, Files, Runner

_NAMES_SHOWN = 6


@dataclass(frozen=True)
class Mapped:
    """A netlist of a target's own cells."""

    top: str
    verilog: str
    json: str

    @cached_property
    def module(self) -> dict[str, Any]:
        return dict(json.loads(self.json)["modules"][self.top])

    @cached_property
    def cells(self) -> dict[str, Any]:
        return {n: c for n, c in self.module["cells"].items() if c["type"] != "$scopeinfo"}

    @property
    def cell_types(self) -> dict[str, int]:
        return dict(sorted(Counter(cell["type"] for cell in self.cells.values()).items()))


@dataclass(frozen=True)
class Yosys:
    """One Yosys, and the Verilog that it works on."""

    runner: Runner
    tool: str
    source: str
    top: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z_]\w*", self.top, re.ASCII):
            raise InputError(f"{self.top!r} is not a plain Verilog name")

    def run(
        self,
        script: Iterable[str],
        outputs: list[str],
        inputs: Mapping[str, str] | None = None,
        **how: Any,
    ) -> Files:
        files = {"core.v": self.source, **(inputs or {})}
        return self.run_alone([*self._reading, *script], files, outputs, **how)

    @property
    def _reading(self) -> list[str]:
        """Read the Verilog, and let every module be flattened: all that follows sees only one."""
        unset = [f"setattr {what}-unset keep_hierarchy" for what in ("-mod ", "")]
        return ["read_verilog core.v", f"hierarchy -check -top {self.top}", *unset]

    def run_alone(self, script: list[str], inputs: Files, outputs: list[str], **how: Any) -> Files:
        """Run a script without reading the Verilog first."""
        command = [tools.TOOLS[self.tool].programs[0], "-q", "-s", "script.ys"]
        files = inputs | {"script.ys": "\n".join(script) + "\n"}
        return self.runner.run(self.tool, [command], files, outputs, **how)

    def shared_files(self, folder: str, names: Iterable[str]) -> Files:
        """Return files that came with this Yosys."""
        files = self.run_alone([f"write_file {n} +/{folder}/{n}" for n in names], {}, list(names))
        return {name: files[name] for name in names}

    def check(self, clocks: Iterable[str] = ("clk",)) -> None:
        """Raise CheckError if the Verilog does not compile, or holds state outside flip-flops.

        This comes before mapping, which on some targets hides a latch in a loop of logic.
        """
        script = [
            *self._reading,
            *("proc", "flatten", "opt_expr", "opt_clean"),
            "tee -q -o latches select -list t:$*latch* t:$sr %u %co:+[Q] w:* %i",
            f"tee -q -o inputs select -list {self.top}/i:*",
            "simplemap",  # so that a word whose bits feed each other is no loop
            "tee -q -o problems check",
        ]
        outputs, is_error = ["latches", "inputs", "problems"], re.compile("ERROR: ").search
        files = self.run_alone(script, {"core.v": self.source}, outputs, is_answer=is_error)
        if "latches" not in files:
            raise CheckError(f"Yosys cannot read the Verilog{tools.log_tail(files[LOG])}")
        if latches := [line.partition("/")[2] for line in files["latches"].split()]:
            raise CheckError(f"a latch holds {some(latches)}")
        if "found logic loop" in files["problems"]:
            loop = files["problems"].partition("found logic loop")[2].partition("Warning:")[0]
            wires = some(re.findall(r"wire \\(\S+)", loop) or ["unnamed wires"])
            raise CheckError(f"a loop of logic acts as a latch, through {wires}")
        for clock in clocks:
            if f"{self.top}/{clock}" not in files["inputs"].split():
                raise InputError(f"{self.top} has no input named {clock}, so it cannot be timed")


def some(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if names[_NAMES_SHOWN:] else "")
