"""FPGAs: mapping in Yosys, and placing and routing in nextpnr."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from ...models.config import Target
from ...models.design import Design
from .crossings import check_synchronisers
from .gates import simulate
from .nextpnr import Placer
from .results import Result
from .yosys import Mapped, Yosys


@dataclass(frozen=True)
class Family:
    device: str
    synth: str
    folder: str  # of its cells' models, among Yosys's files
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
    loses_shift_enables: bool = False


_HX8K = Family(
    "iCE40 HX8K",
    "synth_ice40",
    "ice40",
    luts={"SB_LUT4": 1},
    registers={"SB_DFF.*": 1},
    dsp={"SB_MAC16": 1},
    block_ram={"SB_RAM40_4K.*": 1},
    placer=Placer("nextpnr-ice40", ("--hx8k", "--package", "ct256"), "ICESTORM_LC", 206),
    has_block_ram_model=True,
)
FAMILIES: dict[Target, Family] = {
    "ice40": _HX8K,
    "up5k": replace(
        _HX8K,
        device="iCE40 UP5K",
        synth="synth_ice40 -dsp",
        placer=Placer(
            "nextpnr-ice40", ("--up5k", "--package", "sg48"), "ICESTORM_LC", 39, times_dsp=False
        ),
    ),
    "ecp5": Family(
        "ECP5 45F-6",
        "synth_ecp5",
        "ecp5",
        luts={"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
        registers={"TRELLIS_FF": 1},
        dsp={"MULT18X18D": 1},
        block_ram={"DP16KD|PDPW16KD": 1},
        placer=Placer(
            "nextpnr-ecp5",
            ("--45k", "--package", "CABGA381"),
            "TRELLIS_COMB",
            203,
            constraints="lpf",
        ),
        yosys_models=("cells_sim.v", "common_sim.vh", "ccu2c_sim.vh"),
        own_models=("ecp5_multiplier.v",),
    ),
    "xilinx": Family(
        "Xilinx 7-series",
        "synth_xilinx -flatten",
        "xilinx",
        luts={
            r"LUT\d|SRL.*|RAM(32|64)X1S": 1,
            "RAM(32|64)X1D|RAM128X1S": 2,
            "RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
        },
        registers={"FD.*": 1},
        dsp={"DSP48.*": 1},
        block_ram={"RAMB18.*": 1, "RAMB36.*": 2},
        hides_adders=True,
        loses_shift_enables=True,
    ),
}

# Yosys 0.23 ties the clock enable of a shift register high, unless it is told the polarity.
_SHIFT_REGISTERS = [
    "xilinx_srl -fixed -minlen 3",
    "setparam -set ENPOL 1 t:$__XILINX_SHREG_",
    "techmap -map +/xilinx/cells_map.v",
    "opt_expr",
    "opt_clean",
]


def _map(yosys: Yosys, family: Family, options: str = "") -> Mapped:
    synth = [f"{family.synth} -top {yosys.top}{options}"]
    if family.hides_adders:
        synth = [f"{synth[0]} -run :map_dsp", "alumacc t:$add", f"{synth[0]} -run map_dsp:"]
    if family.loses_shift_enables:
        synth = [f"{line} -nosrl" if line.startswith(family.synth) else line for line in synth]
        synth += _SHIFT_REGISTERS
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
    if result.clocks:
        check_synchronisers(mapped, design, "|".join(family.registers))
    if result.block_ram and not family.has_block_ram_model:
        mapped = _map(yosys, family, " -nobram")
        result.notes.append(
            "Yosys has no simulation model of this block RAM, so the netlist that was simulated "
            "is a second mapping, with its memory in LUTs"
        )
    models = yosys.shared_files(family.folder, family.yosys_models)
    # Icarus 11 cannot parse an $error outside a process, even in a module that is not used.
    models = {
        name: text.replace('$error("unsupported COMB', "// ") for name, text in models.items()
    }
    models |= {name: Path(__file__).with_name(name).read_text() for name in family.own_models}
    result.samples_compared, _ = simulate(yosys.runner, design, mapped.verilog, models)
