"""farrow verify."""

from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, Annotated

import typer

from .common import ForceOption, JsonOption, print_json, progress_bar, say, warn_of

if TYPE_CHECKING:
    from ..flows.verify.results import SuiteResult, VerifyResult


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder with manifest.json.")],
    sims: Annotated[
        list[str] | None,
        typer.Option(
            "--sim",
            metavar="NAME",
            help="icarus, ghdl, verilator or myhdl; repeat, or join with commas. "
            "By default icarus and ghdl.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds all stimulus.")] = 1,
    waves: Annotated[bool, typer.Option("--waves", help="Write DIR/waves/SIM.vcd.")] = False,
    cases: Annotated[
        list[str] | None,
        typer.Option("--case", metavar="NAME", help="Run only this case; repeat, or use commas."),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="The rough length of each case; by default 500 / lanes."),
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Fail if simulated time stands still for this long."),
    ] = 60,
    long: Annotated[
        int, typer.Option(metavar="N", help="Then stream N random samples in bulk, and check all.")
    ] = 0,
    coverage: Annotated[
        bool, typer.Option("--coverage", help="Add Verilator, for line and toggle coverage.")
    ] = False,
    prove: Annotated[
        bool, typer.Option("--prove", help="Prove the handshake or crossing, and Verilog = VHDL.")
    ] = False,
    mutate: Annotated[
        int,
        typer.Option(
            metavar="N", help="Mutation testing: inject N faults, and count those caught."
        ),
    ] = 0,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Simulate the files in DIR, as they are, against the reference."""
    from ..flows import verify as flow
    from ..flows.files.manifest import Manifest

    warn_of(Manifest.load(folder).design.config)
    with progress_bar() as progress:
        result = flow.verify(
            folder,
            sims,
            seed,
            waves,
            cases,
            progress,
            force,
            samples=samples,
            timeout=timeout,
            long=long,
            coverage=coverage,
            prove=prove,
            mutate=mutate,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        show(result)
    if not result.passed:
        raise typer.Exit(result.exit_status)


def show(result: "VerifyResult") -> None:
    """Print a line for each simulator, its first failure in full, and the verdict."""
    for suite in result.simulators.values():
        passed = sum(case.status == "passed" for case in suite.cases)
        tool = f"{suite.name} {suite.version}" if suite.version else suite.name
        _show_suite(
            result,
            suite,
            f"{suite.language or 'MyHDL source'} in {tool}: {passed} of {len(suite.cases)} cases "
            f"passed, {suite.samples_compared:,} samples compared",
        )
    _show_suite(
        result,
        result.models,
        f"reference against the exact kernel: worst error {result.worst_error_lsb:.3f} LSB, "
        f"bound {result.error_bound_lsb:.3f}"
        + ("; the fast model is identical" if result.models.passed else ""),
    )
    _show_evidence(result)
    for language, reason in result.not_simulated.items():
        say(f"note  the {language} was NOT simulated: {reason}")
    for note in result.notes:
        say(f"note  {note}")
    if result.cases_left_out:
        say(f"note  cases left out: {', '.join(result.cases_left_out)}")

    if not result.passed:
        verdict = "FAILED" if result.exit_status == 1 else "was NOT verified, for a tool broke"
    elif result.hdl_simulated:
        verdict = f"passed, with latency {result.latency}"
    else:
        verdict = "passed in MyHDL's simulator only; the HDL was NOT simulated"
    say(f"{result.name} {verdict} (seed {result.seed}): {Path(result.folder, 'results.xml')}")


def _show_evidence(result: "VerifyResult") -> None:
    for proof in result.proofs:
        say(f"{ {'proved': 'PASS', 'refuted': 'FAIL'}.get(proof.verdict, 'note') }  {proof}")
    if result.coverage:
        counted = [each for each in result.coverage if each.counts]
        missed = ", ".join(each.name for each in counted if not each.hits)
        say(
            f"note  functional coverage {result.coverage_percent:.0f}% of {len(counted)} bins"
            + f"; not reached: {missed}" * bool(missed)
        )
    for kind, count in (result.code_coverage or {}).items():
        share = count["hit"] / max(count["points"], 1)
        say(f"note  {kind} coverage {share:.1%}: {count['hit']:,} of {count['points']:,} points")
    if faults := result.mutation:
        say(
            f"note  mutation testing, {faults.planted} faults: {faults.caught} caught, "
            f"{faults.harmless} proved harmless, {len(faults.survivors)} survived; "
            f"{faults.percent:.1f}% caught"
        )
        for survivor in faults.survivors:
            say(f"      {survivor}")


def _show_suite(result: "VerifyResult", suite: "SuiteResult", summary: str) -> None:
    say(f"{'PASS' if suite.passed else 'FAIL'}  {summary}")
    if failed := [case for case in suite.cases if case.failure]:
        first, *others = failed
        say(indent(f"case {first.name}: {first.failure}", " " * 6))
        if others:
            say(f"      also failed: {', '.join(case.name for case in others)}")
    if suite.waves:
        say(f"      waves: {Path(result.folder, suite.waves)}")
