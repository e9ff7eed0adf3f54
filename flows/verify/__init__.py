"""Simulating the files in a core's folder, as they are, against the fxpmath reference."""

import json
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from ...cocotb_tests.bench.plan import PORTS_CASE, Plan
from ...cocotb_tests.cases import DEFAULT_SEED, case_names, choose_cases, samples_per_case
from ...cocotb_tests.coverage import data_bins, traffic_bins
from ...cocotb_tests.expected import Vectors, make_plan, make_vectors
from ...models.config import Config
from ...models.cores import core_for
from ...models.errors import InputError, ToolError
from .. import tools
from ..files.manifest import Manifest
from ..files.outputs import check_replaceable, discard_own, sha256, staging
from ..generate import REPORT, RESULT_FILES
from ..progress import Progress, silent
from ..simulate.benches import COVERAGE_FILE
from ..simulate.simulators import Simulator, Verilator, simulator
from . import mutation
from .code_coverage import read_code_coverage
from .diagnosis import Diagnosis
from .formal.proofs import prove_core
from .junit import junit_xml
from .long_run import LongRun, check_length
from .model_checks import MODEL_CASES, check_models
from .results import CaseResult, Failure, SuiteResult, VerifyResult
from .scripted import ScriptedSimulation, Scripts
from .simulation import Simulation

__all__ = ["VerifyResult", "verify"]

DEFAULT_TIMEOUT_S = 60.0
_DEFAULT_SIMULATORS = ("icarus", "ghdl")
_LIBRARIES = ("farrow-hdl", "cocotb", "fxpmath", "myhdl", "numpy")
_REPORT_S = 0.1
_READY_IN_RESET = (
    "an earlier farrow wrote this core, whose s_axis_tready is high in reset; "
    "farrow generate on its manifest.json mends that"
)


@dataclass(frozen=True)
class _Request:
    """The arguments as the caller gave them."""

    folder: Path
    seed: int
    waves: bool
    cases: list[str]
    samples: int | None
    timeout: float
    long: int = 0
    mutate: int = 0

    def command(self, sim: str) -> str:
        """Return the command that repeats a run, with every case, as one can disturb the next."""
        words = ["farrow", "verify", str(self.folder.absolute()), "--sim", sim]
        words += ["--seed", str(self.seed)]
        words += ["--case", ",".join(self.cases)] if self.cases else []
        words += ["--samples", str(self.samples)] if self.samples else []
        words += ["--timeout", f"{self.timeout:g}"] if self.timeout != DEFAULT_TIMEOUT_S else []
        return shlex.join([*words, "--waves"])


def verify(
    dir: str | os.PathLike[str],
    sims: Iterable[str] | None = None,
    seed: int = DEFAULT_SEED,
    waves: bool = False,
    cases: Iterable[str] | None = None,
    progress: Progress = silent,
    force: bool = False,
    *,
    samples: int | None = None,
    timeout: float = DEFAULT_TIMEOUT_S,
    fallback: bool = False,
    long: int = 0,
    coverage: bool = False,
    prove: bool = False,
    mutate: int = 0,
) -> VerifyResult:
    """Simulate the core in `dir`, and write results.xml and results.json there.

    A wrong core or a simulator that dies gives a result that has not `passed`; only bad arguments
    and missing tools raise. `sims` defaults to those of Icarus and GHDL that are installed. With
    neither, `fallback` allows MyHDL's simulator, which runs no HDL. `samples` is the rough length
    of each case. `timeout` is for how many seconds simulated time may stand still. `long` random
    samples follow the cases in each simulator, in bulk. `coverage` adds Verilator, for line and
    toggle coverage. `prove` adds formal proofs. `mutate` plants that many faults.
    """
    check_length(long)
    request = _Request(Path(dir), seed, waves, _names(cases), samples, timeout, long, mutate)
    mutation.check_count(mutate)
    if prove:
        tools.require("yosys")
        tools.require("ghdl")
    asked = check_arguments(sims, seed, timeout)
    try:
        manifest = Manifest.load(request.folder)
    except InputError:
        with suppress(InputError):
            discard_results(request.folder)
        raise
    config = manifest.design.config
    names, count = _choose_cases(config, request.cases), samples_per_case(config, samples)
    discard_results(request.folder, force)
    chosen, not_simulated = _choose_simulators(asked, fallback)
    if coverage:
        chosen = [*(each for each in chosen if each.name != "verilator"), Verilator(coverage=True)]
        chosen[-1].require()

    written = [*RESULT_FILES, *(f"waves/{each.name}.vcd" for each in chosen if waves)]
    with staging(request.folder, written, force) as stage:
        result = _run(request, manifest, chosen, not_simulated, names, count, stage, progress)
        if prove:
            progress("proofs", 0, 1)
            result = _with_proofs(result, request.folder, manifest)
            progress("proofs", 1, 1)
        (stage / "results.xml").write_text(junit_xml(result), encoding="utf-8")
        (stage / "results.json").write_text(json.dumps(result.to_dict(), indent=2) + "\n")
    if not result.passed:
        discard_own(request.folder, [REPORT])  # it may show an earlier pass
    return result


def _with_proofs(result: VerifyResult, folder: Path, manifest: Manifest) -> VerifyResult:
    proofs = prove_core(folder, manifest)
    command = shlex.join(["farrow", "verify", str(folder.absolute()), "--prove"])
    cases = [
        CaseResult(p.name, "failed", failure=Failure("proof", str(p), command, result.seed))
        if p.verdict == "refuted"
        else CaseResult(p.name, "passed")
        for p in proofs
        if p.verdict != "undecided"
    ]
    formal = SuiteResult("proofs", None, tools.version("yosys"), cases) if cases else None
    return replace(result, proofs=proofs, formal=formal)


def discard_results(folder: Path, force: bool = False) -> None:
    """Remove an earlier verdict, so that it is not taken for that of files since changed."""
    check_replaceable(folder, RESULT_FILES, force)
    for name in RESULT_FILES:
        (folder / name).unlink(missing_ok=True)


def _names(given: Iterable[str] | None) -> list[str]:
    texts = [given] if isinstance(given, str) else given or ()
    return list(dict.fromkeys(name.strip() for text in texts for name in text.split(",")))


def check_arguments(
    sims: Iterable[str] | None, seed: int, timeout: float = DEFAULT_TIMEOUT_S
) -> list[Simulator]:
    """Refuse what is wrong for any core, and return the simulators asked for."""
    if not 0 <= seed < 1 << 64:
        raise InputError(f"the seed must be from 0 to 2**64 - 1, not {seed}")
    if not timeout >= 1:
        raise InputError(f"the timeout must be 1 second or more, not {timeout:g}")
    return [simulator(name) for name in _names(sims)]


def _choose_cases(config: Config, asked: list[str]) -> list[str]:
    known = case_names(config)
    for name in asked:
        if name in (PORTS_CASE, *MODEL_CASES):
            raise InputError(f"{name} is checked in every run; choose from {', '.join(known)}")
    return choose_cases(config, asked)


def _choose_simulators(
    asked: list[Simulator], fallback: bool
) -> tuple[list[Simulator], dict[str, str]]:
    """Return the simulators to run, and for each language left out, the reason."""
    chosen, not_simulated = list(asked), {}
    for each in asked:
        each.require()
    for each in map(simulator, _DEFAULT_SIMULATORS):
        if asked:
            if each.language not in [other.language for other in asked]:
                not_simulated[str(each.language)] = f"{each.name} was not asked for"
            continue
        try:
            each.require()
        except ToolError as error:
            not_simulated[str(each.language)] = str(error)
        else:
            chosen.append(each)
    if not chosen and not fallback:
        raise ToolError(f"no HDL simulator is installed. {'. '.join(not_simulated.values())}")
    return chosen or [simulator("myhdl")], not_simulated


def _fingerprints(folder: Path, manifest: Manifest, chosen: Simulator) -> dict[str, str]:
    sources = chosen.sources(manifest)
    if chosen.language and not sources:
        raise InputError(f"the manifest in {folder} lists no {chosen.language} file")
    for source in sources:
        if not (folder / source).is_file():
            raise InputError(f"{folder / source} is in the manifest, but there is no such file")
    return {source.as_posix(): sha256(folder / source) for source in sources}


def _run(
    request: _Request,
    manifest: Manifest,
    chosen: list[Simulator],
    not_simulated: dict[str, str],
    names: list[str],
    samples: int,
    stage: Path,
    progress: Progress,
) -> VerifyResult:
    design, latency, seed = manifest.design, manifest.latency, request.seed
    kind: Callable[..., Simulation] = Simulation
    scripts = Scripts(design, samples, seed) if core_for(design.config).has_two_clocks else None
    if scripts:
        if not request.cases:
            names = scripts.affordable(names, min(each.patience for each in chosen))
        kind = partial(ScriptedSimulation, scripts=scripts, names=names, long_samples=request.long)
    with tempfile.TemporaryDirectory(prefix="farrow-verify-") as scratch:
        runs = [
            kind(
                each,
                Diagnosis(design, seed, request.command(each.name)),
                Path(scratch, each.name),
                request.folder,
                _fingerprints(request.folder, manifest, each),
                request.timeout,
            )
            for each in chosen
        ]
        for run in runs if request.long and not scripts else ():
            run.long = LongRun(run.simulator, run.diagnosis, latency, request.long)
        progress("reference", 0, 1)
        vectors = {} if scripts else make_vectors(design, latency, names, samples, seed)
        plan = make_plan(design.config, latency, vectors, seed)
        plan = replace(plan, dut=replace(plan.dut, ready_in_reset=manifest.ready_in_reset))
        progress("reference", 1, 1)

        def report() -> None:
            for run in runs:
                progress(run.simulator.name, run.cases_done(), len(names) + 1)
                if run.long and run.long.inputs_done:
                    progress(f"{run.simulator.name}, long", run.long.inputs_done, request.long)

        # The threads only wait on the simulators' processes, so the models are checked meanwhile.
        with ThreadPoolExecutor(len(runs)) as pool:
            try:
                futures = [pool.submit(run.run, plan, vectors, request.waves) for run in runs]
                models, worst_error = check_models(runs[0].diagnosis, vectors, report)
                while wait(futures, _REPORT_S).not_done:
                    report()
                report()
            finally:
                for run in runs:
                    run.stop.set()
        suites = [future.result() for future in futures]
        if scripts:  # their reference has only now been run
            vectors = scripts.vectors
            models, worst_error = check_models(runs[0].diagnosis, vectors, report)
        for run, suite in zip(runs, suites, strict=True):
            if suite.waves:
                (stage / suite.waves).parent.mkdir(exist_ok=True)
                shutil.move(run.waves, stage / suite.waves)
        evidence = {}
        if all(suite.passed for suite in (*suites, models)):
            evidence = _evidence(request, manifest, runs, plan, vectors, progress)

    versions = {suite.name: suite.version for suite in suites if suite.version}
    return VerifyResult(
        name=design.config.name,
        folder=str(request.folder),
        seed=seed,
        samples=samples,
        latency=latency,
        error_bound_lsb=float(design.error_bound_lsb),
        worst_error_lsb=worst_error,
        models=models,
        simulators={suite.name: suite for suite in suites},
        not_simulated=not_simulated,
        cases_left_out=[name for name in case_names(design.config) if name not in names],
        notes=[_READY_IN_RESET] * (manifest.ready_in_reset and bool(plan.dut.input.ready)),
        versions=versions | {library: metadata.version(library) for library in _LIBRARIES},
        **evidence,
    )


def _evidence(
    request: _Request,
    manifest: Manifest,
    runs: list[Simulation],
    plan: Plan,
    vectors: dict[str, list[Vectors]],
    progress: Progress,
) -> dict[str, Any]:
    """Return the fields of the result that say how much a pass is worth."""
    design, seen = manifest.design, runs[0].traffic()
    fields: dict[str, Any] = {"coverage": data_bins(design, vectors) + traffic_bins(design, seen)}
    if (counted := runs[-1].folder / COVERAGE_FILE).exists():
        fields["code_coverage"] = read_code_coverage(counted)
    if request.mutate:
        fields["mutation"] = mutation.mutate(
            request.folder, manifest, runs[0], plan, vectors, request.mutate, progress
        )
    return fields
