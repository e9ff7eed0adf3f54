"""farrow handoff: make the package in a scratch folder, check it there, and then publish it."""

import hashlib
import tempfile
from contextlib import suppress
from pathlib import Path

from ...cocotb_tests.cases import samples_per_case
from ...models.config import Config
from ...models.cores import core_for
from ...models.designer.warnings import design_warnings
from ...models.tracking.design import Crossing
from ..files.manifest import MANIFEST, Manifest
from ..files.outputs import check_replaceable, discard_own, staging
from ..generate import REPORT, RESULT_FILES, generate
from ..progress import Progress, silent
from ..report.core import core_page
from ..synth.measure import stated_clock
from ..synth.synthesise import discard_synthesis
from ..verify import check_arguments
from .checks import Checks
from .claims import PLAN, Evidence, claims
from .contents import Settings, contents
from .datasheet import DATASHEET, datasheet
from .package_checks import tool_versions
from .timing_diagram import read_trace, timing_figure, two_clock_figure
from .two_clock_vectors import StepSet, step_set
from .vectors import VectorSet, vector_set

SUMS = "SHA256SUMS"
_DEFAULTS = Settings()


def _write(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode())


def _hashes(files: dict[str, str]) -> dict[str, str]:
    return {name: hashlib.sha256(files[name].encode()).hexdigest() for name in sorted(files)}


def assemble(
    config: Config, folder: Path, settings: Settings, progress: Progress = silent
) -> tuple[Manifest, VectorSet | StepSet, dict[str, str]]:
    """Write an unchecked package, with no datasheet. The last result has the text of each file."""
    samples = samples_per_case(config, settings.samples)
    manifest = generate(config, folder, progress=progress)
    progress("vectors", 0, 1)
    vectors: VectorSet | StepSet
    if core_for(config).has_two_clocks:
        vectors = step_set(manifest.design, samples, settings.seed)
    else:
        vectors = vector_set(manifest.design, manifest.latency, samples, settings.seed)
    progress("vectors", 1, 1)
    files = contents(manifest, vectors, settings)
    _write(folder, files)
    core = (MANIFEST, *manifest.verilog, *manifest.vhdl)
    return manifest, vectors, files | {name: (folder / name).read_text("utf-8") for name in core}


def _changed(folder: Path, files: dict[str, str]) -> list[str]:
    def is_there(name: str) -> bool:
        return (folder / name).is_file() and (folder / name).read_bytes() == files[name].encode()

    return [name for name in files if not is_there(name)]


def _listed(folder: Path) -> set[str]:
    """Return the files of the package that `folder` holds now."""
    with suppress(OSError, ValueError):
        return {line.partition("  ")[2] for line in (folder / SUMS).read_text().splitlines()}
    return set()


def handoff(
    config: Config,
    folder: Path,
    settings: Settings = _DEFAULTS,
    force: bool = False,
    progress: Progress = silent,
) -> Evidence:
    """Write the package into `folder`. A failed check or a broken tool raises, writing nothing."""
    check_arguments(None, settings.seed)
    clock_mhz = stated_clock(config, settings.clock_mhz)
    versions, earlier = tool_versions(), _listed(folder)
    with (
        staging(folder, [DATASHEET, PLAN, SUMS], force) as stage,
        tempfile.TemporaryDirectory(prefix="farrow-handoff-") as scratch,
    ):
        manifest, vectors, files = assemble(config, Path(scratch), settings, progress)
        design, latency, changed = manifest.design, manifest.latency, _changed(folder, files)
        check_replaceable(folder, changed, force)  # before the long work
        found = Checks(Path(scratch), manifest, settings, versions).run(progress)

        progress("datasheet", 0, 1)
        hashes = _hashes(files)
        claimed = claims(design, latency, found.proofs)
        warnings = design_warnings(design)
        plan = Evidence(config.name, settings.seed, claimed, found.checks, hashes, warnings)
        if isinstance(vectors, StepSet):
            diagram = two_clock_figure(found.trace, Crossing.of(config).latency)
        else:
            diagram = timing_figure(design, read_trace(found.trace), vectors.example.sources[0])
        page = datasheet(
            design, latency, core_page(design), plan, diagram, found.synthesis, clock_mhz
        )
        files |= {PLAN: plan.to_json(), DATASHEET: page.html()}
        files[SUMS] = "".join(f"{digest}  {name}\n" for name, digest in _hashes(files).items())
        _write(stage, files)
        progress("datasheet", 1, 1)

    discard_own(folder, earlier - set(files))
    if MANIFEST in changed:  # these describe another core
        discard_own(folder, [*RESULT_FILES, REPORT])
        discard_synthesis(folder)
    return plan
