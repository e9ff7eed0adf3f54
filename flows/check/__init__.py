"""Verifying an interpolator that someone else wrote."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..files.outputs import check_replaceable, discard_own, staging
from ..progress import Progress, silent
from .campaign import Campaign
from .dut.description import DUT_FILE, Description, NeedsHint
from .result import JUNIT_FILE, REPORT_FILE, RESULT_FILE, RESULT_FILES, CheckResult

__all__ = ["CheckResult", "check"]

File = str | PathLike[str]


def check(
    sources: Sequence[File],
    folder: File,
    *,
    top: str | None = None,
    against: File | None = None,
    max_error_lsb: float | None = None,
    bit_exact: bool = False,
    simulator: str | None = None,
    includes: Iterable[File] = (),
    defines: Mapping[str, str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    replay: File | None = None,
    seed: int = 1,
    timeout: float = 20,
    report: bool = True,
    force: bool = False,
    progress: Progress = silent,
) -> CheckResult:
    """Check HDL files, or the module that one dut.toml describes. The results go in `folder`.

    Raises InputError if the module cannot be understood. If a hint would help, dut.toml then
    holds what is known.
    """
    folder = Path(folder)
    is_stored = len(sources) == 1 and Path(sources[0]).suffix.lower() == ".toml"
    given = Description(sources=[os.path.abspath(source) for source in sources])
    given = Description.load(Path(sources[0])) if is_stored else given
    given = given.overridden(
        top=top,
        against=against and os.path.abspath(against),
        max_error_lsb=max_error_lsb,
        bit_exact=bit_exact or None,
        simulator=simulator,
        includes=list(dict.fromkeys([*given.includes, *map(os.path.abspath, includes)])),
        defines=given.defines | dict(defines or {}),
        parameters=given.parameters | dict(parameters or {}),
    )
    campaign = Campaign(given, folder, seed, timeout, Path(replay) if replay else None, progress)

    # What this run reads stays as it is, and so do the user's corrections.
    read = [given.against, replay, sources[0] if is_stored and _is_edited(folder) else None]
    kept = {Path(each).resolve() for each in read if each}
    old = [DUT_FILE, *RESULT_FILES, *(f"faults/{path.name}" for path in folder.glob("faults/*"))]
    spared = {name for name in old if (folder / name).resolve() in kept}
    if DUT_FILE in spared:
        campaign.options += ["--against", str(against)] if against else []
        campaign.options += ["--max-error-lsb", str(max_error_lsb)] if max_error_lsb else []
        campaign.options += ["--bit-exact"] * bit_exact
    hint = None
    with staging(folder, {DUT_FILE, *RESULT_FILES} - spared, force) as stage:
        discard_own(folder, set(old[1:]) - spared)  # so that no old verdict outlives an error
        try:
            result = campaign.run(stage)
            files = campaign.files | _documents(result, campaign, report)
        except NeedsHint as raised:
            hint, files = raised, {DUT_FILE: raised.known.to_toml(folder)}
        for name in files.keys() - spared:
            (stage / name).write_text(files[name], encoding="utf-8")
    if hint:
        raise InputError(
            f"{hint}.\n{hint.request(folder / DUT_FILE)}\nand run: {campaign.command()}"
        )
    return result


def _is_edited(folder: Path) -> bool:
    try:
        check_replaceable(folder, [DUT_FILE])
    except InputError:
        return True
    return False


def _documents(result: CheckResult, campaign: Campaign, with_report: bool) -> dict[str, str]:
    files = {
        DUT_FILE: result.known.having(measured=result.findings()).to_toml(result.folder),
        RESULT_FILE: json.dumps(result.to_dict(), indent=2) + "\n",
        JUNIT_FILE: result.junit(),
    }
    if with_report:
        from .report import page

        files[REPORT_FILE] = page(result, campaign.log, campaign.exact, files[DUT_FILE]).html()
    return files
