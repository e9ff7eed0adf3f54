"""A published comparison of Lagrange structures, repeated with generated cores, as Markdown.

The publication names neither its cell library nor its word lengths, so only ratios can be compared.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from farrow.flows.report.page import Table
from farrow.flows.synth.measure import Options, synthesise
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.designer.timing import latency
from farrow.models.errors import CheckError, FarrowError

CLOCK_MHZ = 50  # that an unpipelined core reaches too
FIRST, CLASSIC, MODIFIED = "first order", "second order, classic", "second order, modified"
PLAIN, PIPELINED = "modified, unpipelined", "modified, fully pipelined"
SECOND = "filter.order=2", "filter.structure=modified"
CORES = {
    FIRST: ("filter.order=1",),
    CLASSIC: ("filter.order=2", "filter.structure=classic"),
    MODIFIED: SECOND,
    PLAIN: (*SECOND, "hardware.pipeline=none"),
    PIPELINED: (*SECOND, "hardware.pipeline=full"),
}
MEASURES = ["Adders", "Multipliers", "Area", "Cells", "Power", "Delay"]
Figures = tuple[float | None, ...]
# In µm², µW and ns. The last pair is published as a plain Horner filter against a modified second
# order, with no word of how they differ. It is taken here to be the pipelining.
PUBLISHED: dict[str, Figures] = {
    FIRST: (None, None, 4264, 358, 1.63, 2.47),
    CLASSIC: (6, 6, 10100, 931, 3.55, 3.32),
    MODIFIED: (4, 4, 9999, 900, 3.03, 3.24),
    PLAIN: (None, None, 3568, None, 1.13, 5.367),
    PIPELINED: (None, None, 4832, None, 0.78, 0.323),
}
PAIRS = [(CLASSIC, FIRST), (MODIFIED, CLASSIC), (PIPELINED, PLAIN)]
TOLERANCE = 1.25


def measure(name: str, overrides: list[str], options: Options) -> tuple[Figures, list[str]]:
    core = design(Config().with_overrides("hardware.interface=valid", *overrides, *CORES[name]))
    result, operators = synthesise(core, "asic", options), core.operators
    if result.failure or not result.power:
        raise CheckError(f"{name}: {result.failure or result.notes[-1]}")
    power, delay = result.power.total_mw, result.critical_path_ns
    multipliers = operators.multipliers + operators.constant_multipliers
    row = [name, str(latency(core)), str(operators.adders)]
    row += [f"{operators.multipliers} + {operators.constant_multipliers}", f"{result.area:,.0f}"]
    row += [f"{result.cells:,}", f"{power:.2f}", f"{delay:.2f}"]
    return (operators.adders, multipliers, result.area, result.cells, power, delay), row


def ratios(figures: dict[str, Figures], top: str, bottom: str) -> list[float | None]:
    return [a / b if a and b else None for a, b in zip(figures[top], figures[bottom], strict=True)]


def beside(ours: float | None, theirs: float | None) -> str:
    if not (ours and theirs):
        return f"{ours:.2f}" if ours else ""
    disagree = (ours - 1) * (theirs - 1) < 0 or max(ours / theirs, theirs / ours) > TOLERANCE
    return f"{ours:.2f} ({theirs:.2f})" + " †" * disagree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    parser.add_argument("--liberty", type=Path, action="append")
    parser.add_argument("--dont-use", action="append", default=[], metavar="PATTERN")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    options = Options(arguments.liberty, clock_mhz=CLOCK_MHZ, dont_use=arguments.dont_use)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        job = partial(measure, overrides=arguments.set, options=options)
        figures, rows = zip(*pool.map(job, CORES), strict=True)
    ours = dict(zip(CORES, figures, strict=True))

    head = ["Core", "Latency", "Adders", "Multipliers", "Area", "Cells", "Power, mW", "Delay, ns"]
    print(Table(head, rows).markdown())
    print(f"\nLibrary {options.library().name}. Multipliers are variable + constant. Adders have")
    print(f"two inputs. Power is at {CLOCK_MHZ} MHz, on noise. Delay includes the ports' paths.\n")
    compared = [
        [f"{a} / {b}", *map(beside, ratios(ours, a, b), ratios(PUBLISHED, a, b))] for a, b in PAIRS
    ]
    print(Table(["Ratio", *MEASURES], compared).markdown())
    print("\nPublished ratios are in brackets. † marks a disagreement: the two lie on opposite")
    print(f"sides of 1, or one is more than {TOLERANCE} times the other.")


if __name__ == "__main__":
    try:
        main()
    except FarrowError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
