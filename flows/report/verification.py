"""What a verification found, as parts of a page."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

from ..verify.results import Failure, Status, SuiteResult, VerifyResult
from .page import Block, Cell, Code, Flag, Folded, Mood, Section, Table

_MOODS: dict[Status, Mood] = {"passed": "good", "failed": "bad", "error": "bad", "not run": "note"}


def verdict(result: VerifyResult | None) -> Flag:
    if result is None:
        return Flag("Not simulated: this page comes from the model. farrow build verifies.", "note")
    if not result.passed:
        failed = result.exit_status == 1
        what = "Verification FAILED" if failed else "NOT verified, for a tool broke"
        where = ", ".join(_title(suite) for suite in result.suites if not suite.passed)
        return Flag(f"{what} ({where}). Do not use this core.", "bad")
    if not result.hdl_simulated:
        return Flag("Passed in MyHDL's simulator only. The HDL was NOT simulated.", "note")
    names = " and ".join(_title(suite) for suite in result.simulators.values())
    text = f"Passed: {names} matched the reference in {result.samples_compared:,} samples."
    if result.not_simulated:
        return Flag(f"{text} The {' and '.join(result.not_simulated)} was NOT simulated.", "note")
    return Flag(text, "good")


def _title(suite: SuiteResult) -> str:
    if suite.language:
        return f"{suite.language} in {suite.name}"
    return "Reference in fxpmath" if suite.name == "models" else f"Source in {suite.name}"


def _outcome(suite: SuiteResult) -> Flag:
    if suite.passed:
        return Flag("passed", "good")
    return Flag("failed" if any(c.status == "failed" for c in suite.cases) else "tool broke", "bad")


def _portable(failure: Failure, typed: str) -> str:
    """Give the folder as the user did, since the page may be passed on."""
    folder = Path(typed)
    words = [typed if w == str(folder.absolute()) else w for w in shlex.split(failure.command)]
    message = failure.message
    for full in folder.absolute(), folder.resolve():
        message = message.replace(str(full), typed)
    message = re.sub(r"[^\s'\"]*farrow-verify-\w+/", "", message)
    return str(replace(failure, message=message, command=shlex.join(words)))


def failure_section(result: VerifyResult) -> Section:
    blocks: list[Block] = []
    for suite in result.suites:
        found = [(case.name, case.failure) for case in suite.cases if case.failure]
        for name, failure in found[:1]:
            blocks += [f"{_title(suite)}, case {name}:", Code(_portable(failure, result.folder))]
        if found[1:]:
            blocks.append(f"Also failed: {', '.join(name for name, _ in found[1:])}.")
    return Section("Failure", blocks)


def verification_section(result: VerifyResult) -> Section:
    suites: list[list[Cell]] = [
        [
            _title(suite),
            suite.version or "",
            _outcome(suite),
            f"{sum(case.status == 'passed' for case in suite.cases)} of {len(suite.cases)}",
            f"{suite.samples_compared:,}",
            f"{sum(case.seconds for case in suite.cases):.2f} s",
        ]
        for suite in result.suites
    ]
    suites += [
        [language, "", Flag("not simulated", "note"), "", "", ""]
        for language in result.not_simulated
    ]
    cases: list[list[Cell]] = [
        [_title(suite), case.name, Flag(case.status, _MOODS[case.status]), case.samples_compared]
        for suite in result.suites
        for case in suite.cases
    ]
    files = [item for suite in result.suites for item in suite.sha256.items()]
    return Section(
        "Verification",
        [
            Table(
                ["Checked", "Version", "Result", "Cases passed", "Samples", "Time"],
                suites,
                "lllr",
                f"Seed {result.seed}. Each simulator is compared with the fxpmath reference, and "
                f"the reference with the exact kernel: its worst error was "
                f"{result.worst_error_lsb:.3f} LSB, against a bound of {result.error_bound_lsb:g}.",
            ),
            Folded("Every case", [Table(["Checked", "Case", "Result", "Samples"], cases, "lclr")]),
            Folded(
                "The files that were simulated, and the tools",
                [
                    Table(["File", "SHA-256"], files, "c"),
                    Table(["Tool", "Version"], list(result.versions.items()), "l"),
                ],
            ),
        ],
    )
