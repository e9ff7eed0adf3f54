"""Generated cubics beside a hand-written one, through the same flows, as Markdown tables."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from farrow.flows.report.page import Table
from farrow.flows.synth.measure import Options, Verilog, read_verilog, synthesise
from farrow.flows.synth.results import Result
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.designer.timing import latency
from farrow.models.errors import FarrowError

CUBIC = ("filter.structure=auto", "hardware.interface=valid")
HERMITE = (
    "filter.kernel=hermite",
    "filter.structure=auto",
    "formats.mu=u15/15",
    "hardware.complex=true",
    "hardware.interface=axis",
)
CORES = {"cubic": CUBIC, "cubic, modified": ("hardware.interface=valid",), "hermite, I/Q": HERMITE}

# Each column's title, and the result's attribute.
COLUMNS = {
    "asic": {
        "Area": "area",
        "Cells": "cells",
        "Period, ns": "register_path_ns",
        "With ports, ns": "critical_path_ns",
    },
    "ice40": {"Cells": "cells", "Registers": "registers", "MHz": "clock_mhz"},
    "ecp5": {"Multipliers": "dsp", "Cells": "cells", "Registers": "registers", "MHz": "clock_mhz"},
    "xilinx": {"DSP48": "dsp", "LUTs": "luts", "Registers": "registers"},
}


@dataclass(frozen=True)
class Row:
    core: str
    target: str
    goal: str

    def config(self) -> Config:
        hardware = f"hardware.target={self.target}", f"hardware.goal={self.goal}"
        return Config().with_overrides(*CORES[self.core], *hardware)


SMALLEST, FASTEST = Row("cubic", "asic", "area"), Row("cubic", "asic", "speed")
ROWS = [
    SMALLEST,
    FASTEST,
    Row("cubic, modified", "asic", "balanced"),
    Row("cubic", "ice40", "speed"),
    Row("cubic", "ecp5", "balanced"),
    Row("cubic", "xilinx", "balanced"),
    *(Row("hermite, I/Q", target, "balanced") for target in ("asic", "ice40", "xilinx")),
]


def measure(row: Row, options: Options) -> tuple[list[str], Result]:
    core = design(row.config())
    facts = [row.core, row.goal, core.structure, str(latency(core)), f"{core.error_bound_lsb:.2f}"]
    return facts, synthesise(core, options=options)


def figures(result: Result, baseline: Result) -> list[str]:
    cells = []
    for key in COLUMNS[result.target].values():
        value, base = getattr(result, key), getattr(baseline, key)
        text = "none" if value is None else f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
        has_ratio = value is not None and base and result is not baseline
        cells.append(f"{text} ({value / base:.2f})" if has_ratio else text)
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    own = Path(__file__).with_name("baseline.v")
    parser.add_argument("--baseline", nargs=2, metavar=("FILE", "TOP"), default=(own, "baseline"))
    parser.add_argument("--target", action="append", choices=COLUMNS, help="only these flows")
    parser.add_argument("--core", action="append", choices=CORES, help="only these cores")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--quick", action="store_true", help="do not simulate the netlists")
    arguments = parser.parse_args()
    baseline = Verilog(read_verilog(Path(arguments.baseline[0])), arguments.baseline[1])
    targets = list(dict.fromkeys(arguments.target or COLUMNS))
    options = Options(power=False, simulate=not arguments.quick)
    tables = []
    for target in targets:
        rows = [r for r in ROWS if r.target == target and r.core in (arguments.core or CORES)]
        tables.append((target, "", options, rows))
        if target == "asic":  # Booth encoding is nearer to what a commercial tool makes of `*`
            cubics = [row for row in rows if row in (SMALLEST, FASTEST)]
            tables.append((target, ", under synth -booth", replace(options, booth=True), cubics))

    print(f"Ratios to `{baseline.top}` are in brackets. Cores have the default formats, but for")
    print("hermite's 15-bit μ. Only hermite has two lanes and back-pressure.")
    versions, failures = {}, []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        jobs = {
            (target, remark): (
                pool.submit(synthesise, baseline, target, flow),
                [pool.submit(measure, row, flow) for row in rows],
            )
            for target, remark, flow, rows in tables
        }
        for (target, remark), (baseline_job, row_jobs) in jobs.items():
            base = baseline_job.result()
            measured = [([baseline.top, "", "", "", ""], base), *(j.result() for j in row_jobs)]
            head = ["Core", "Goal", "Structure", "Latency", "Bound, LSB", *COLUMNS[target]]
            table = Table(head, [[*facts, *figures(r, base)] for facts, r in measured], "lllr")
            print(f"\n{target}, {base.device}{remark}:\n\n{table.markdown()}", flush=True)
            for facts, result in measured:
                versions |= result.tools
                for note in result.notes:
                    print(f"\n{facts[0]}: {note}.")
                if result.failure:
                    failures.append(f"FAILED: {facts[0]} on {target}: {result.failure}")
    print("\nTools:", ", ".join(f"{tool} {version}" for tool, version in versions.items()))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    try:
        main()
    except FarrowError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
