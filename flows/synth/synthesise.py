"""farrow synth: a core on each target asked for, with synth.json and the report."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter

from ...models.config import Config, Target
from ..files.manifest import Manifest
from ..files.outputs import check_replaceable, discard_own, sha256, staging
from ..generate import REPORT, generate
from ..progress import Progress, silent
from ..report.core import core_page
from ..report.page import Flag
from ..verify.results import VerifyResult
from .measure import (
    TARGETS,
    Options,
    Verilog,
    as_target,
    read_verilog,
    require_all,
    stated_clock,
    synthesise,
)
from .results import SYNTH_FILE, Synthesis, fingerprint
from .table import with_synthesis

_NETLISTS = {target: f"synth/{target}.v" for target in TARGETS}


def discard_synthesis(folder: Path) -> None:
    discard_own(folder, [SYNTH_FILE, *_NETLISTS.values()])
    with suppress(OSError):  # absent, or not empty
        (folder / "synth").rmdir()


def synth(
    core: Config | Manifest,
    folder: Path,
    targets: Sequence[str],
    options: Options,
    force: bool = False,
    progress: Progress = silent,
) -> Synthesis:
    """Generate a configuration into `folder` first, or take a manifest's files as they are."""
    config = core if isinstance(core, Config) else core.design.config
    chosen = list(dict.fromkeys(map(as_target, targets or [config.hardware.target])))
    stated_clock(config, options.clock_mhz)
    for target in chosen:
        require_all(target, options)
    check_replaceable(folder, [SYNTH_FILE, REPORT, *(_NETLISTS[t] for t in chosen)], force)
    manifest = generate(core, folder, force, progress) if isinstance(core, Config) else core
    hashes = fingerprint(folder, manifest)
    text = "\n".join(read_verilog(folder / name) for name in manifest.verilog)
    source = Verilog(text, config.name, manifest.design)
    if not Synthesis.matching(folder, manifest):
        discard_synthesis(folder)  # so that it cannot outlive a run that is cut short

    netlists: dict[Target, list[str]] = {target: [] for target in chosen}
    results = {t: synthesise(source, t, options, progress, netlists[t].append) for t in chosen}
    for target, result in results.items():
        if target != config.hardware.target:
            result.notes.append(
                f"this core was shaped for {config.hardware.target}; "
                f"hardware.target = {target} makes one that suits it"
            )
    synthesis = Synthesis(config.name, hashes, results)
    verification = _stored_verification(folder)
    page = core_page(manifest.design, verification)
    if not verification:
        verdict = "The mapped netlist matched the reference. farrow build verifies in full."
        page = replace(page, verdict=Flag(verdict, "note"))
    with staging(folder, force=force) as stage:
        (stage / SYNTH_FILE).write_text(json.dumps(synthesis.to_dict(), indent=2) + "\n")
        (stage / REPORT).write_text(with_synthesis(page, synthesis).html(), "utf-8")
        (stage / "synth").mkdir()
        for target, texts in netlists.items():
            for text in texts:
                (stage / _NETLISTS[target]).write_text(text, "utf-8")
    discard_own(folder, [name for target, name in _NETLISTS.items() if not netlists.get(target)])
    return synthesis


def _stored_verification(folder: Path) -> VerifyResult | None:
    """Return what results.json says, if the files that it simulated have not changed."""
    with suppress(OSError, ValueError, TypeError, RecursionError):
        data = {**json.loads((folder / "results.json").read_bytes()), "folder": str(folder)}
        result = TypeAdapter(VerifyResult).validate_python(data)
        hashes = [item for suite in result.suites for item in suite.sha256.items()]
        if all(sha256(folder / name) == digest for name, digest in hashes):
            return result
    return None
