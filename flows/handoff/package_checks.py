"""Running the package as its reader will: through its own Makefile, and through FuseSoC."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from ...models.errors import CheckError, ToolError
from .. import tools
from .claims import Check

_TIMEOUT_S = 4 * 3600
# What would change the Makefile's or FuseSoC's behaviour from that in a clean shell.
_FOREIGN_SETTINGS = re.compile(
    r"(GNU)?MAKE\w*|MFLAGS|SIM|ARGS|CC|CXX|CFLAGS|SECONDS_ALLOWED|FUSESOC_\w+|EDALIZE_\w+"
)
_CORE_AT_FAULT = re.compile(r"(?m)^FAIL .*|.*(?:_sva|_scoreboard): (?!watched|\d+ outputs).*")


def tool_versions() -> dict[str, str]:
    """Return the version of each tool that no package can do without, or raise ToolError."""
    needed = "icarus", "ghdl", "verilator", "c++", "yosys"
    versions = {name: tools.version(name) for name in needed}
    for program in "make", "cc":
        try:
            banner = tools.run_tool([program, "--version"], None, 30)
        except ToolError as error:
            raise ToolError(f"{error}; install GNU make and a C compiler") from None
        found = re.search(r"(?:\) |version |Make )(\d+(?:\.\d+)+)", banner)
        versions[program] = found[1] if found else "unknown"
    for package in "fusesoc", "edalize":
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            raise ToolError(f"FuseSoC is missing; run: pip install {package}") from None
    return versions


@dataclass(frozen=True)
class Package:
    """A scratch copy of the package. Its checks may run side by side."""

    folder: Path
    name: str
    versions: dict[str, str]
    poll: Callable[[], None]

    def used(self, *names: str) -> dict[str, str]:
        return {name: self.versions[name] for name in names}

    def run(self, command: Sequence[str], **settings: str) -> str:
        env = {k: v for k, v in os.environ.items() if not _FOREIGN_SETTINGS.fullmatch(k)} | settings
        log = self.folder / f".log-{'-'.join(command[-2:])}"
        try:
            return tools.run_tool(
                command, self.folder, _TIMEOUT_S, env=env, log=log, poll=self.poll
            )
        except ToolError:
            if verdicts := _CORE_AT_FAULT.findall(log.read_text(errors="replace")):
                raise CheckError("; ".join(verdicts[:2])) from None
            raise

    def make(self, *words: str) -> str:
        [program], settings = tools.verilator()
        root = settings["VERILATOR_ROOT"]
        return self.run(["make", *words], VERILATOR=program, VERILATOR_ROOT=root)

    def simulate(self, sim: str, language: str) -> tuple[Check, str]:
        """Return the check and its log, which in Icarus has the trace for the timing diagram."""
        log = self.make("check", f"SIM={sim}", *["ARGS=+trace=1"] * (sim == "icarus"))
        method = f"The {language} against the vector files, in the plain {language} testbench"
        command = f"make check SIM={sim}"
        return Check(f"make-{sim}", method, _matched(log), self.used(sim, "make"), command), log

    def c_model(self) -> list[Check]:
        method = "The C model against the vector files, compiled as strict C99 with no warning"
        outcome = _matched(self.make("check-model"))
        return [Check("c-model", method, outcome, self.used("cc", "make"), "make check-model")]

    def checkers(self) -> list[Check]:
        log, command = self.make("check", "SIM=verilator"), "make check SIM=verilator"
        used, total = self.used("verilator", "cc", "c++", "make"), _count(log, "PASS \\w+: ")
        # A checker that is not bound, or that sleeps, would pass too.
        if {_count(log, "_scoreboard: "), _count(log, r"_sva: watched \d+ inputs, ")} != {total}:
            raise CheckError(f"the checkers did not see all {total} outputs{tools.log_tail(log)}")
        rules = (self.folder / f"sva/{self.name}_sva.sv").read_text().count(": assert property")
        count, events = re.findall(r"_sva: .* outputs and (\d+) (.*)", log)[0]
        return [
            Check(
                "assertions",
                "The SVA assertions on the Verilog, under the vectors. Verilator has no X, so "
                "those on unknown values cannot fire here; the plain testbenches look for X",
                f"{rules} assertions held over {total:,} outputs and {int(count):,} {events}",
                used,
                command,
            ),
            Check(
                "dpi",
                "The Verilog against the C model, called through DPI at each transfer",
                _matched(log),
                used,
                command,
            ),
        ]

    def fusesoc(self, target: str, sim: str) -> list[Check]:
        # Its own settings, so that none of the user's libraries is read or fetched.
        settings = self.folder / f".{target}.conf"
        settings.write_text("[main]\ncache_root = work/fusesoc\nlibrary_root = work/fusesoc\n")
        words = ["--cores-root", ".", "run", "--target", target, self.name]
        own = [sys.executable, "-m", "fusesoc.main", "--config", settings.name]
        log = self.run([*own, *words], TMP=".")
        used, command = self.used("fusesoc", "edalize", sim), " ".join(["fusesoc", *words])
        method = f"The {target} target of {self.name}.core"
        return [Check(f"fusesoc-{target}", method, _matched(log), used, command)]


def _count(log: str, before: str) -> int:
    if not (found := re.search(rf"{before}(\d+)", log)):
        raise CheckError(f"the run ended with no verdict{tools.log_tail(log)}")
    return int(found[1])


def _matched(log: str) -> str:
    count = _count(log, r"PASS \w+: ")
    return f"{count:,} outputs matched"
