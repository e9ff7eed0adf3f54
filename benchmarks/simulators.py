"""Samples a second that are compared with a model: clock by clock under cocotb, and in bulk.

Each figure is the best of three, in wall time without compiling the HDL. The bulk one includes
making the stimulus and running the fast model; the other is given its expected values ready-made.
"""

import argparse
import tempfile
from pathlib import Path

from farrow.flows.generate import generate
from farrow.flows.report.page import Table
from farrow.flows.verify import verify
from farrow.models import Config

CORES = {
    "cubic": (),
    "cubic, whole multipliers": ('hardware.multipliers="whole"',),
    "linear, whole multipliers": ('hardware.multipliers="whole"', "filter.order=1"),
}
# Samples clock by clock, and in bulk. Past 65,536 the model compiles itself, for about two seconds.
LENGTHS = {"verilator": (20_000, 200_000_000), "icarus": (15_000, 60_000), "ghdl": (4000, 8000)}


def rates(folder: Path, sim: str, scale: float) -> list[float]:
    samples, long = (max(int(length * scale), 1) for length in LENGTHS[sim])
    result = verify(folder, [sim], cases=["random"], samples=samples, long=long)
    if not result.passed:
        raise SystemExit(str(result.failures[0]))
    return [case.samples_compared / case.seconds for case in result.simulators[sim].cases[1:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="of every run's length")
    parser.add_argument("--sim", choices=LENGTHS, action="append")
    parser.add_argument("--core", choices=CORES, action="append")
    options, rows = parser.parse_args(), []
    for name in options.core or CORES:
        with tempfile.TemporaryDirectory() as folder:
            generate(Config().with_overrides(*CORES[name]), Path(folder))
            for sim in options.sim or LENGTHS:
                runs = [rates(Path(folder), sim, options.scale) for _ in range(3)]
                slow, bulk = map(max, zip(*runs, strict=True))
                rows.append([name, sim, f"{slow:,.0f}", f"{bulk:,.0f}", f"{bulk / slow:.1f}"])
    head = ["Core", "Simulator", "Clock by clock", "In bulk", "Ratio"]
    print(Table(head, rows, "llr").markdown())


if __name__ == "__main__":
    main()
