"""What folding and interleaving save: some cores in a table, and one wide kernel against N."""

import argparse
import sys
from pathlib import Path

from farrow.flows.report.figures import BLUE, GREY, ORANGE, canvas
from farrow.flows.report.page import Table
from farrow.flows.synth.measure import Options, synthesise
from farrow.flows.synth.results import Result
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.designer.timing import latency, sharing

ROOT = Path(__file__).parents[1]
WIDE = {"kernel": "minimax", "taps": 12, "order": 5, "bandwidth": 0.5, "structure": "symmetric"}
CLOCKS = 1, 2, 4, 8, 16, 32, 64
# An XC7Z020 has 53,200 LUTs beside 220 DSP48 and 280 block RAMs of 18 kbit.
LUTS_PER_DSP, LUTS_PER_RAM = 242, 190


def cores() -> dict[str, Config]:
    cubic = Config().with_overrides("hardware.target=xilinx")
    audio = Config.load(ROOT / "examples/resampler.toml", ["hardware.clocks_per_sample=250"])
    turns = "hardware.channels=16", "hardware.channel_layout=interleaved"
    return {
        "Cubic": cubic,
        "Cubic, N = 3": cubic.with_overrides("hardware.clocks_per_sample=3"),
        "Cubic, N = 5": cubic.with_overrides("hardware.clocks_per_sample=5"),
        "Cubic, 16 channels interleaved": cubic.with_overrides(*turns),
        **{
            f"Stereo resampler, N = 250, {target}": audio.with_overrides(
                f"hardware.target={target}"
            )
            for target in ("xilinx", "ice40", "up5k")
        },
    }


def measured(config: Config, simulate: bool) -> Result:
    result = synthesise(design(config), options=Options(power=False, simulate=simulate))
    if result.failure:
        sys.exit(f"FAILED: {result.failure}")
    return result


def shown(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table() -> None:
    rows = []
    for name, config in cores().items():
        result = measured(config, simulate=True)
        figures = result.dsp, result.cells or result.luts, result.block_ram, result.clock_mhz
        rows.append([name, *map(shown, figures), str(latency(design(config)))])
    head = ["Core", "DSP blocks", "LUTs or cells", "Block RAMs", "MHz", "Latency"]
    print(Table(head, rows, "lr").markdown(), flush=True)


def curve(clocks: list[int], picture: Path) -> None:
    rows, areas, luts, totals = [], [], [], []
    for count in clocks:
        asic, xilinx = (
            Config.from_dict(
                {"filter": WIDE, "hardware": {"clocks_per_sample": count, "target": t}}
            )
            for t in ("asic", "xilinx")
        )
        cells, fabric = measured(asic, simulate=False), measured(xilinx, simulate=False)
        blocks = LUTS_PER_DSP * (fabric.dsp or 0) + LUTS_PER_RAM * (fabric.block_ram or 0)
        areas.append((cells.area or 0) / 1e6)
        luts.append(fabric.luts or 0)
        totals.append(luts[-1] + blocks)
        units = sharing(design(asic)).get("units", {})
        counts = [units.get(kind, {}).get("count") for kind in ("multipliers", "adders")]
        figures = areas[-1], cells.register_path_ns, *counts, fabric.luts, fabric.dsp
        rows.append([str(count), *map(shown, figures)])
    head = ["N", "180 nm, mm²", "Period, ns", "Multipliers", "Adders", "Xilinx LUTs", "DSP48"]
    print(Table(head, rows, "r").markdown())

    with canvas("folding") as sheet:
        left, right = sheet.axes
        left.plot(clocks, areas, "o-", color=BLUE)
        left.set(title="180 nm", ylabel="Area, mm²")
        right.plot(
            clocks, totals, "o-", color=ORANGE, label=f"LUTs + {LUTS_PER_DSP} for each DSP48"
        )
        right.plot(clocks, luts, "o--", color=GREY, label="LUTs alone")
        right.set(title="Xilinx 7-series", ylabel="LUTs")
        right.legend()
        for axes in sheet.axes:
            axes.set_xscale("log", base=2)
            axes.set_xticks(clocks, list(map(str, clocks)))
            axes.set(xlabel="Clocks for each sample, N", xmargin=0.04, ylim=(0, None))
        sheet.figure.savefig(picture, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["table", "curve"], nargs="+")
    parser.add_argument("--clocks", type=int, nargs="+", default=list(CLOCKS))
    parser.add_argument("--picture", type=Path, default=ROOT / "docs/pictures/folding.svg")
    arguments = parser.parse_args()
    if "table" in arguments.part:
        table()
    if "curve" in arguments.part:
        curve(arguments.clocks, arguments.picture)


if __name__ == "__main__":
    main()
