"""The main job: generate, verify and report."""

from pathlib import Path

from ..models.config import Config
from .generate import RESULT_FILES, generate
from .manifest import Manifest
from .outputs import check_replaceable
from .progress import Progress, silent
from .results import VerifyResult
from .verify import DEFAULT_SEED, check_arguments, verify


def build(
    config: Config,
    folder: Path,
    sims: list[str] | None = None,
    seed: int = DEFAULT_SEED,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[Manifest, VerifyResult]:
    check_arguments(sims, seed)
    check_replaceable(folder, RESULT_FILES, force)
    manifest = generate(config, folder, force, progress)
    return manifest, verify(folder, sims, seed, progress=progress, force=force, fallback=True)
