"""Writing a core: Verilog, VHDL and the manifest."""

from pathlib import Path

from ..models.config import Config
from ..models.design import Design
from ..models.designer import design
from ..models.designer.size import check_size_early
from ..models.designer.timing import latency
from ..rtl.convert import convert
from .files.manifest import MANIFEST, Manifest
from .files.outputs import differs, discard_own, staging
from .progress import Progress, silent

# What describes the HDL of a folder, and is stale once that is written again.
RESULT_FILES = ("results.xml", "results.json")
REPORT = "report.html"


def generate(
    config: Config | Design, folder: Path, force: bool = False, progress: Progress = silent
) -> Manifest:
    progress("generate", 0, 3)
    if isinstance(config, Config):
        check_size_early(config)
    core = config if isinstance(config, Design) else design(config)
    verilog, vhdl = f"{core.config.name}.v", f"{core.config.name}.vhd"
    manifest = Manifest(core, latency(core), [verilog], [vhdl])
    with staging(folder, force=force) as stage:
        progress("generate", 1, 3)
        (stage / verilog).write_text(convert(core, "verilog"))
        progress("generate", 2, 3)
        (stage / vhdl).write_text(convert(core, "vhdl"))
        (stage / MANIFEST).write_text(manifest.to_json())
        changed = any(differs(path, folder / path.name) for path in stage.iterdir())
    if changed:
        discard_own(folder, [*RESULT_FILES, REPORT])
    progress("generate", 3, 3)
    return manifest
