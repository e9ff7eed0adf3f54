"""Every check of a package, run side by side."""

import os
import shutil
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from itertools import chain
from pathlib import Path

from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.errors import CheckError, FarrowError, ToolError
from .. import tools
from ..files.manifest import MANIFEST, Manifest
from ..progress import Progress
from ..synth.crossings import Gates, check_crossings
from ..synth.measure import Options, Verilog, require_all, synthesise
from ..synth.results import Result
from ..synth.runner import Runner
from ..synth.yosys import Yosys
from ..verify import verify
from ..verify.formal.proofs import prove_core
from ..verify.lint import lint
from ..verify.results import Proof
from .claims import Check
from .constraints import read_constraints
from .contents import Settings
from .package_checks import Package

_SIMULATORS = {"icarus": "Verilog", "ghdl": "VHDL"}
_SYNTHESIS = Options(power=False)
_REPORT_S = 0.1

_Job = Callable[[], list[Check]]


class _Stopped(Exception):
    """Ends a check that is no longer wanted."""


@dataclass
class Findings:
    checks: dict[str, Check] = field(default_factory=dict)
    trace: str = ""  # the log of the Verilog bench
    proofs: list[Proof] = field(default_factory=list)
    synthesis: Result | None = None


def _run_here(job: _Job) -> Future[list[Check]]:
    future: Future[list[Check]] = Future()
    try:
        future.set_result(job())
    except FarrowError as error:
        future.set_exception(error)
    return future


class Checks:
    def __init__(
        self, folder: Path, manifest: Manifest, settings: Settings, versions: dict[str, str]
    ) -> None:
        self._folder, self._manifest, self._settings = folder, manifest, settings
        self._design, self._name = manifest.design, manifest.design.config.name
        self._stop = threading.Event()
        self._package = Package(folder, self._name, versions, self._poll)
        self._found = Findings()
        self._farrow = {"farrow": metadata.version("farrow-hdl")}

    def run(self, progress: Progress) -> Findings:
        """Raises CheckError at the first failure, or at the end the error of a tool that broke."""
        package = self._package
        quick: dict[str, _Job] = {  # these refuse most broken cores at once
            **{f"make-{sim}": partial(self._simulate, sim) for sim in _SIMULATORS},
            "c-model": package.c_model,
            "lint": self._lint,
        }
        jobs: dict[str, _Job] = {  # and then the longest first
            **quick,
            "synthesis": self._synthesis,
            "verify": self._verify,
            "assertions and dpi": package.checkers,
            "fusesoc-sim": partial(package.fusesoc, "sim", "icarus"),
            "fusesoc-sim_vhdl": partial(package.fusesoc, "sim_vhdl", "ghdl"),
        }
        if core_for(self._design.config).has_two_clocks:
            jobs["crossings and sdc"] = self._crossings
        else:
            jobs["sdc"] = self._constraints
        futures: dict[str, Future[list[Check]]] = {}

        def finish(names: Iterable[str]) -> None:
            running = {futures[name] for name in names}
            while running:
                running = wait(running, _REPORT_S).not_done
                progress("checks", sum(each.done() for each in futures.values()), len(jobs) + 1)
                self._refuse(futures, CheckError, "it failed a check")

        with ThreadPoolExecutor(max(os.cpu_count() or 1, 2)) as pool:
            try:
                futures |= {name: pool.submit(job) for name, job in jobs.items()}
                finish(quick)
                futures["proofs"] = _run_here(self._proofs)  # only this thread can interrupt them
                finish(futures)
            finally:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
        self._refuse(futures, FarrowError, "a check could not be finished")
        results = {name: future.result() for name, future in futures.items()}
        first = results.pop("verify"), results.pop("proofs"), self._calculations()
        self._found.checks = {check.name: check for check in chain(*first, *results.values())}
        return self._found

    def _refuse(
        self, futures: dict[str, Future[list[Check]]], kind: type[FarrowError], cause: str
    ) -> None:
        for name, future in futures.items():
            if future.done() and isinstance(error := future.exception(), kind):
                text = f"{self._name} was NOT handed off, for {cause}. {name}: {error}"
                raise type(error)(text) from None

    def _poll(self, *_: object) -> None:
        if self._stop.is_set():
            raise _Stopped

    def _core_alone(self, purpose: str) -> Path:
        """Return a folder with a copy of the core, for a job that writes beside it."""
        folder = self._folder / "work" / purpose
        folder.mkdir(parents=True)
        for name in (MANIFEST, *self._manifest.verilog, *self._manifest.vhdl):
            shutil.copy(self._folder / name, folder)
        return folder

    def _verify(self) -> list[Check]:
        settings, folder = self._settings, self._core_alone("verify")
        result = verify(
            folder, _SIMULATORS, settings.seed, progress=self._poll, samples=settings.samples
        )
        options = settings.stimulus_options()
        if not result.passed:
            # Its own last line would name a scratch folder that is about to go.
            first = "".join(str(f).rpartition("\nseed:")[0] for f in result.failures[:1])
            kind = CheckError if result.exit_status == CheckError.exit_status else ToolError
            raise kind(f"{first}\nto look into it, run farrow build, then farrow verify{options}")
        command = f"farrow verify .{options}"
        libraries = {name: result.versions[name] for name in ("cocotb", "fxpmath")}
        checks = [
            Check(
                f"verify-{sim}",
                f"The {suite.language} against the fxpmath reference, at every clock",
                f"{len(suite.cases)} cases passed; {suite.samples_compared:,} outputs matched",
                self._package.used(sim) | libraries,
                command,
            )
            for sim, suite in result.simulators.items()
        ]
        exact = Check(
            "exact",
            "The reference against the kernel in exact fractions, on all that stimulus",
            f"the worst error was {result.worst_error_lsb:.4f} LSB",
            self._farrow | {"fxpmath": libraries["fxpmath"]},
            command,
        )
        bins = [each for each in result.coverage if each.counts]
        missed = ", ".join(each.name for each in bins if not each.hits)
        coverage = Check(
            "coverage",
            "The functional coverage of that stimulus",
            f"{result.coverage_percent:.0f}% of {len(bins)} bins"
            + f"; not reached: {missed}" * bool(missed),
            self._farrow,
            command,
            "incomplete" if missed else "passed",
        )
        return [*checks, coverage, exact]

    def _proofs(self) -> list[Check]:
        proofs = self._found.proofs = prove_core(self._folder, self._manifest)
        if refuted := [str(proof) for proof in proofs if proof.verdict == "refuted"]:
            raise CheckError("; ".join(refuted))
        return [
            Check(
                f"proof-{proof.name}",
                f"A formal proof that {proof.claim}",
                "proved" if proof.verdict == "proved" else f"only simulated: {proof.reason}",
                self._package.used("yosys", *["ghdl"] * (proof.name == "equivalence")),
                "farrow verify . --prove",
                "passed" if proof.verdict == "proved" else "incomplete",
            )
            for proof in proofs
        ]

    def _simulate(self, sim: str) -> list[Check]:
        check, log = self._package.simulate(sim, _SIMULATORS[sim])
        if sim == "icarus":
            self._found.trace = log
        return [check]

    def _lint(self) -> list[Check]:
        result = lint(self._folder, self._manifest)
        if not result.passed:
            raise CheckError("\n".join(map(str, result.messages[:4])))
        self._package.make("lint")
        waived = (self._folder / f"{self._name}.vlt").read_text().count("\nlint_off")
        outcome = f"no warning, with {waived} waiver{'s' * (waived != 1)}"
        used = self._package.used("verilator")
        return [Check("lint", "verilator --lint-only -Wall", outcome, used, "make lint")]

    def _crossings(self) -> list[Check]:
        text = (self._folder / self._manifest.verilog[0]).read_text()
        yosys = Yosys(Runner(self._poll), "yosys", text, self._name)
        gates = Gates(yosys, Layout(self._design.config))
        ends = check_crossings(gates, self._design)
        method = (
            "Every path of the Verilog, synthesised to plain gates, traced from one clock to the "
            "other, and each synchroniser followed to its end"
        )
        bits = " and ".join(f"{len(cells)} bits of {path.name}" for path, cells in ends.items())
        check = Check("crossings", method, f"only {bits} cross", self._package.used("yosys"))
        return [check, *self._constraints(gates)]

    def _constraints(self, gates: Gates | None = None) -> list[Check]:
        method = "The SDC file read by OpenSTA, on a shell with a register at each port bit"
        method += ", and on those gates" * bool(gates)
        try:
            used = {"opensta": tools.version("opensta")}
        except ToolError:
            if tools.available("opensta"):
                raise
            return [Check("sdc", method, "not run: OpenSTA is not installed", status="not run")]
        sdc = (self._folder / f"{self._name}.sdc").read_text()
        core = (self._design, gates) if gates else None
        timed = read_constraints(self._design.config, sdc, self._poll, core)
        outcome = f"no warning; all {timed} port bits are timed"
        return [Check("sdc", method, outcome + ", and each crossing" * bool(gates), used)]

    def _synthesis(self) -> list[Check]:
        target = self._design.config.hardware.target
        method = f"The Verilog mapped for {target}, and that netlist against the reference"
        reason = None if self._settings.synthesise else "--no-synth was given"
        try:
            require_all(target, _SYNTHESIS)
        except ToolError:  # its hint names paths of this machine
            reason = reason or f"the tools for {target} are not installed; see farrow doctor"
        if reason:
            return [Check("synthesis", method, f"not run: {reason}", status="not run")]
        text = (self._folder / self._manifest.verilog[0]).read_text()
        result = synthesise(Verilog(text, self._name, self._design), target, _SYNTHESIS, self._poll)
        if result.failure:
            raise CheckError(result.failure)
        self._found.synthesis = result
        outcome = f"no latch; {result.samples_compared:,} outputs matched"
        used = dict(sorted(result.tools.items()))
        return [Check("synthesis", method, outcome, used, f"farrow synth {self._name}.toml")]

    def _calculations(self) -> list[Check]:
        """What farrow works out as it designs the core and writes the datasheet."""
        bound = f"the error is at most {self._design.error_bound_lsb:g} LSB"
        return [
            Check(
                "analysis",
                "Calculation as the core is designed. The range and the worst rounding error of "
                "every operator are carried to the output",
                bound,
                self._farrow,
                f"farrow generate {self._name}.toml",
            ),
            Check(
                "response",
                "The exact kernel's response, and tones through the bit-exact model",
                "measured",
                self._farrow | {"numpy": metadata.version("numpy")},
                f"farrow analyze {self._name}.toml",
            ),
        ]
