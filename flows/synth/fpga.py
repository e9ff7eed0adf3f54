"""FPGAs: mapping in Yosys, and placing and routing in nextpnr."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from ...models.config import Target
from ...models.design import Design
from ...models.errors import ToolError
from ..tools import TOOLS, log_tail
from .gates import simulate
from .results import Result
from .runner import LOG, Runner
from .yosys import Mapped, Yosys


@dataclass(frozen=True)
class Placer:
    tool: str
    options: tuple[str, ...]
    logic_cell: str
    pins: int


@dataclass(frozen=True)
class Family:
    device: str
    synth: str
    # For each count, patterns of cell types, and how many one such cell makes.
    luts: dict[str, int]
    registers: dict[str, int]
    dsp: dict[str, int]
    block_ram: dict[str, int]
    placer: Placer | None = None
    yosys_models: tuple[str, ...] = ("cells_sim.v",)
    own_models: tuple[str, ...] = ()
    has_block_ram_model: bool = False
    # Yosys 0.23 moves an adder into a DSP48 even if it wraps or has other readers: wrong bits.
    hides_adders: bool = False


FAMILIES: dict[Target, Family] = {
    "ice40": Family(
        "iCE40 HX8K",
        "synth_ice40",
        luts={"SB_LUT4": 1},
        registers={"SB_DFF.*": 1},
        dsp={"SB_MAC16": 1},
        block_ram={"SB_RAM40_4K.*": 1},
        placer=Placer("nextpnr-ice40", ("--hx8k", "--package", "ct256"), "ICESTORM_LC", 206),
        has_block_ram_model=True,
    ),
    "ecp5": Family(
        "ECP5 45F-6",
        "synth_ecp5",
        luts={"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
        registers={"TRELLIS_FF": 1},
        dsp={"MULT18X18D": 1},
        block_ram={"DP16KD|PDPW16KD": 1},
        placer=Placer("nextpnr-ecp5", ("--45k", "--package", "CABGA381"), "TRELLIS_COMB", 203),
        yosys_models=("cells_sim.v", "common_sim.vh", "ccu2c_sim.vh"),
        own_models=("ecp5_multiplier.v",),
    ),
    "xilinx": Family(
        "Xilinx 7-series",
        "synth_xilinx -flatten",
        luts={
            r"LUT\d|SRL.*|RAM(32|64)X1S": 1,
            "RAM(32|64)X1D|RAM128X1S": 2,
            "RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
        },
        registers={"FD.*": 1},
        dsp={"DSP48.*": 1},
        block_ram={"RAMB18.*": 1, "RAMB36.*": 2},
        hides_adders=True,
    ),
}

_USE = re.compile(r"(\w+): +(\d+)/ *(\d+) +\d+%")
_NO_ROOM = re.compile(r"ERROR: (Unable to (place|find legal placement)|Failed to expand region).*")


def _map(yosys: Yosys, family: Family, options: str = "") -> Mapped:
    synth = [f"{family.synth} -top {yosys.top}{options}"]
    if family.hides_adders:
        synth = [f"{synth[0]} -run :map_dsp", "alumacc t:$add", f"{synth[0]} -run map_dsp:"]
    script = [
        *synth,
        "write_json net.json",
        # The device clears whatever has no initial value. Split nets simulate much faster.
        *("setundef -zero -params", "splitnets", "opt_clean -purge"),
        "write_verilog -noattr net.v",
    ]
    files = yosys.run(script, ["net.json", "net.v"])
    return Mapped(yosys.top, files["net.v"], files["net.json"])


def map_cells(yosys: Yosys, family: Family, result: Result) -> Mapped:
    mapped = _map(yosys, family)
    result.cell_types = mapped.cell_types

    def count(weights: dict[str, int]) -> int:
        return sum(
            number * weight
            for name, number in result.cell_types.items()
            for pattern, weight in weights.items()
            if re.fullmatch(pattern, name)
        )

    result.luts, result.registers = count(family.luts), count(family.registers)
    result.dsp, result.block_ram = count(family.dsp), count(family.block_ram)
    return mapped


def check(yosys: Yosys, family: Family, mapped: Mapped, design: Design, result: Result) -> None:
    if result.block_ram and not family.has_block_ram_model:
        mapped = _map(yosys, family, " -nobram")
        result.notes.append(
            "Yosys has no simulation model of this block RAM, so the netlist that was simulated "
            "is a second mapping, with its memory in LUTs"
        )
    models = yosys.shared_files(result.target, family.yosys_models)
    # Icarus 11 cannot parse an $error outside a process, even in a module that is not used.
    models = {
        name: text.replace('$error("unsupported COMB', "// ") for name, text in models.items()
    }
    models |= {name: Path(__file__).with_name(name).read_text() for name in family.own_models}
    result.samples_compared, _ = simulate(yosys.runner, design, mapped.verilog, models)


def _shortages(log: str) -> list[str]:
    over = [use for use in _USE.findall(log) if int(use[1]) > int(use[2])]
    return [f"it needs {used} {name} of {there}" for name, used, there in over]


def place_and_route(runner: Runner, mapped: Mapped, placer: Placer, result: Result) -> None:
    netlist = mapped.json
    pins = sum(len(port["bits"]) for port in mapped.module["ports"].values())
    if pins > placer.pins:
        design = json.loads(netlist)
        design["modules"][mapped.top]["ports"] = {"clk": mapped.module["ports"]["clk"]}
        netlist = json.dumps(design)
        result.notes.append(
            f"the ports have {pins} bits and the package {placer.pins} pins, so the core was "
            "placed as an inner block, with only its clock on a pin"
        )
    options = [*placer.options, "--json", "net.json", "--seed", "1", "--timing-allow-fail"]
    log = runner.run(
        placer.tool,
        [[TOOLS[placer.tool].programs[0], *options]],
        {"net.json": netlist},
        is_answer=lambda log: _shortages(log) or _NO_ROOM.search(log),
    )[LOG]
    used = {name: int(count) for name, count, _ in _USE.findall(log)}
    if placer.logic_cell not in used:
        raise ToolError(f"nextpnr did not say how many {placer.logic_cell} it used{log_tail(log)}")
    result.cells = used[placer.logic_cell]
    reasons = _shortages(log) or ["nextpnr found no legal placement"] * bool(_NO_ROOM.search(log))
    result.fits = not reasons
    if reasons:
        result.notes.append(f"the core does not fit the {result.device}: {'; '.join(reasons)}")
        return
    routed = log.rpartition("Routing complete")[2]  # earlier figures are estimates
    if clocks := re.findall(r"Max frequency for clock.*: ([\d.]+) MHz", routed):
        result.register_path_ns = round(1000 / min(map(float, clocks)), 4)
    delays = re.findall(r"Max delay .*<async>.*: ([\d.]+) ns", routed)
    result.port_path_ns = max(map(float, delays), default=None)
