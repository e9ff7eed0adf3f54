"""The main job: generate, verify and report."""

from pathlib import Path

from ..cocotb_tests.cases import DEFAULT_SEED
from ..models.config import Config
from .files.manifest import Manifest
from .files.outputs import check_replaceable, discard_own
from .generate import REPORT, RESULT_FILES, generate
from .progress import Progress, silent
from .report.core import core_page
from .synth.results import Synthesis
from .synth.synthesise import discard_synthesis
from .synth.table import with_synthesis
from .verify import check_arguments, verify
from .verify.results import VerifyResult


def build(
    config: Config,
    folder: Path,
    sims: list[str] | None = None,
    seed: int = DEFAULT_SEED,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[Manifest, VerifyResult]:
    check_arguments(sims, seed)
    check_replaceable(folder, [*RESULT_FILES, REPORT], force)
    manifest = generate(config, folder, force, progress)
    discard_own(folder, [REPORT])  # an earlier verdict must not outlive a run that is cut short
    if not (synthesis := Synthesis.matching(folder, manifest)):
        discard_synthesis(folder)
    result = verify(folder, sims, seed, progress=progress, force=force, fallback=True)
    progress("report", 0, 1)
    with_synthesis(core_page(manifest.design, result), synthesis).write(folder / REPORT, force)
    progress("report", 1, 1)
    return manifest, result
