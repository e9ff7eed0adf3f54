"""Verilator's lint, with every warning on."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from ...models.design import Design
from .. import tools
from ..files.manifest import Manifest

_TIMEOUT_S = 600


@dataclass(frozen=True)
class LintResult:
    messages: list[str]

    @property
    def passed(self) -> bool:
        return not self.messages


def waivers(design: Design) -> str:
    """Return the waiver file. Truncation and unused bits stay on, so no lost bit can hide."""
    return (
        "`verilator_config\n"
        "// A narrow operand is extended to the width of its sum or signal, by its own sign or by\n"
        "// zeros. That loses no bit. Truncation is another rule, WIDTHTRUNC, and is not waived.\n"
        f'lint_off -rule WIDTHEXPAND -file "*{design.config.name}.v"\n'
        "// The core is one file, which holds its inner modules too.\n"
        f'lint_off -rule DECLFILENAME -file "*{design.config.name}.v"\n'
        "// A signal may have the name of the module, to which nothing inside refers.\n"
        f'lint_off -rule VARHIDDEN -file "*{design.config.name}.v" '
        f"-match \"*upper scope: '{design.config.name}'*\"\n"
    )


def lint(folder: Path, manifest: Manifest) -> LintResult:
    """Lint the Verilog files in `folder` as they are."""
    command, settings = tools.verilator()
    with tempfile.TemporaryDirectory(prefix="farrow-lint-") as scratch:
        Path(scratch, "DIR").symlink_to(folder.absolute())
        Path(scratch, "waivers.vlt").write_text(waivers(manifest.design))
        command += ["--lint-only", "-Wall", "-Wno-fatal", "waivers.vlt"]
        command += [f"DIR/{path}" for path in manifest.verilog]
        log = tools.run_tool(command, Path(scratch), _TIMEOUT_S, env=os.environ | settings)
    return LintResult(re.findall(r"(?m)^%(?:Warning|Error).*", log.replace("DIR/", "")))
