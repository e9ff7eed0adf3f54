"""The time that `farrow check` takes on a cubic, beside `farrow verify` on the generated one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from farrow.flows.generate import generate
from farrow.flows.report.page import Table
from farrow.models import Config


def seconds(*words: str | Path) -> tuple[float, float]:
    """Return the processor's time and the wall's, for a command that must pass."""
    cpu, wall = sum(os.times()[2:4]), time.monotonic()
    command = [Path(sys.executable).with_name("farrow"), *words]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return sum(os.times()[2:4]) - cpu, time.monotonic() - wall


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        core = Path(scratch, "core")
        generate(Config(), core)
        sources = {
            "Hand-written, in Icarus": Path(__file__).with_name("baseline.v"),
            "Generated, in Icarus": core / "farrow.v",
            "Generated, in GHDL": core / "farrow.vhd",
        }
        verifying, rows = seconds("verify", core)[0], []
        for name, source in sources.items():
            cpu, wall = seconds("check", source, "-o", Path(scratch, source.name))
            rows.append([name, f"{cpu:.1f}", f"{wall:.1f}", f"{cpu / verifying:.2f}"])
    print(Table(["Cubic", "CPU seconds", "Wall seconds", "Ratio to `verify`"], rows).markdown())


if __name__ == "__main__":
    main()
