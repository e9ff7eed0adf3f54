"""Writing a core: Verilog, VHDL and the manifest."""

from pathlib import Path

from ..models.config import Config
from ..models.design import design
from ..rtl.convert import convert
from ..rtl.cores import latency
from .manifest import MANIFEST, Manifest
from .outputs import staging
from .progress import Progress, silent


def generate(
    config: Config, folder: Path, force: bool = False, progress: Progress = silent
) -> Manifest:
    verilog, vhdl = f"{config.name}.v", f"{config.name}.vhd"
    progress("generate", 0, 3)
    core = design(config)
    manifest = Manifest(core, latency(core), [verilog], [vhdl])
    with staging(folder, force=force) as stage:
        progress("generate", 1, 3)
        (stage / verilog).write_text(convert(core, "verilog"))
        progress("generate", 2, 3)
        (stage / vhdl).write_text(convert(core, "vhdl"))
        (stage / MANIFEST).write_text(manifest.to_json())
    progress("generate", 3, 3)
    return manifest
