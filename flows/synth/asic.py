"""Standard cells: mapping in Yosys, timing in OpenSTA, and power."""

import re

from ...models.design import Design
from ...models.errors import InputError, ToolError
from ..tools import log_tail
from .activity import Activity
from .buffers import with_buffers
from .cells.liberty import Library
from .cells.models import cell_models
from .gates import simulate
from .power import Circuit, Net
from .results import Power, Result
from .runner import LOG, Runner
from .yosys import Mapped, Yosys, some

# In place of the run of ABC inside `synth`, which from Yosys 0.64 on rebuilds the logic for area,
# and turns fast adders into slow ones. This one keeps their structure, in every version.
_ABC_GATES = "strash; dretime; map\n"
_ABC_CELLS = "strash; &get -n; &dch; &nf; &put; topo; buffer -p -N 10; upsize; dnsize\n"
_WRITE = [
    "write_json net.json",
    "write_verilog -noattr -noexpr net.v",
    *("splitnets -ports", "opt_clean -purge"),
    "write_verilog -noattr -noexpr -nohex -nodec bits.v",
]
_WRITTEN = ["net.json", "net.v", "bits.v"]
_NO_FLIP_FLOP = re.compile("ERROR: .* cannot be legalized: (.*)")
_STA_CLOCK_NS = 100

# All clocks get the same edges, so that any slack tells the length of its path.
_STA = """\
read_liberty cells.lib
puts "@netlist"
read_verilog net.v
link_design {top}
puts "instances: [llength [get_cells *]]"
set clocks {{{clocks}}}
foreach clock $clocks {{ create_clock -name $clock -period {period:g} $clock }}
foreach from $clocks {{ foreach to $clocks {{
  puts "@registers $from $to"
  report_checks -from [get_clocks $from] -to [get_clocks $to] -format end -digits 6
}} }}
set inputs {{}}
foreach port [all_inputs] {{ if {{[get_full_name $port] ni $clocks}} {{ lappend inputs $port }} }}
set_input_delay 0 -clock $clock $inputs
set_output_delay 0 -clock $clock [all_outputs]
puts "@ports"
report_checks -from $inputs -format end -digits 6
report_checks -to [all_outputs] -format end -digits 6
puts "@end"
"""


def map_cells(
    yosys: Yosys, library: Library, result: Result, booth: bool = False
) -> tuple[Mapped, str]:
    """Return the netlist, and a copy with one-bit ports, for OpenSTA reads no concatenation."""
    script = [
        f"synth -top {yosys.top} -flatten -noabc" + " -booth" * booth,
        *("abc -script gates.abc", "opt -fast"),
        "dfflibmap -liberty cells.lib",
        "abc -liberty cells.lib -script script.abc",
        *("splitnets", "opt_clean -purge", "rename -enumerate", *_WRITE),
    ]
    inputs = {"cells.lib": library.text, "gates.abc": _ABC_GATES, "script.abc": _ABC_CELLS}
    files = yosys.run(script, _WRITTEN, inputs, is_answer=_NO_FLIP_FLOP.search)
    because = f", with {some(library.left_out)} left out" * bool(library.left_out)
    if found := _NO_FLIP_FLOP.search(files[LOG]):
        raise InputError(
            f"{library.label} has no flip-flop that suits the core{because}: {found[1]}"
        )
    mapped = Mapped(yosys.top, files["net.v"], files["net.json"])
    if unmapped := [name for name in mapped.cell_types if name not in library.cells]:
        raise InputError(f"{library.label} has no cell for {', '.join(unmapped)}{because}")
    if buffered := with_buffers(mapped, library):
        script = ["read_json in.json", "rename -enumerate -pattern _tree%_", *_WRITE]
        files = yosys.run_alone(script, {"in.json": buffered}, _WRITTEN)
        mapped = Mapped(yosys.top, files["net.v"], files["net.json"])
    types = mapped.cell_types
    used = [(library.cells[name], count) for name, count in types.items()]
    result.cell_types, result.cells = types, len(mapped.cells)
    result.area = round(sum(cell.number("area") * count for cell, count in used), 6)
    result.registers = sum(count for cell, count in used if any(cell.each("ff")))
    if left_out := library.left_out:
        result.notes.append(f"cells left out of the library ({len(left_out)}): {some(left_out)}")
    return mapped, files["bits.v"]


def time_paths(runner: Runner, netlist: str, top: str, library: Library, result: Result) -> None:
    period = float(f"{_STA_CLOCK_NS / library.nanoseconds:g}")
    inputs = {
        "cells.lib": library.text,
        "net.v": netlist,
        "timing.tcl": _STA.format(top=top, period=period, clocks=" ".join(result.clock_ports)),
    }
    command = ["sta", "-no_splash", "-no_init", "-exit", "timing.tcl"]
    log = runner.run("opensta", [command], inputs)[LOG]
    # OpenSTA skips what it cannot read, times the rest, and exits with success.
    _, _, after_library = log.partition("@netlist")
    trouble = re.findall(r"(?m)^.*(?:\bError\b|syntax error).*", log)
    trouble += re.findall(r"(?m)^Warning.*", after_library)
    if trouble or "@end" not in log or f"instances: {result.cells}\n" not in log:
        shown = log_tail("\n".join(trouble[:4]) or log)
        raise ToolError(f"OpenSTA did not read all of the library and the netlist{shown}")

    def longest(report: str) -> float | None:
        slacks = [float(s) for s in re.findall(r"(-?[\d.]+) \((?:MET|VIOLATED)\)", report)]
        return round((period - min(slacks)) * library.nanoseconds, 4) if slacks else None

    reports = re.findall(r"@registers (\w+) (\w+)([^@]*)", log)
    result.set_register_paths({a: longest(text) for a, b, text in reports if a == b})
    result.crossing_path_ns = longest("".join(text for a, b, text in reports if a != b))
    result.port_path_ns = longest(log.partition("@ports")[2])
    if result.critical_path_ns is None:
        raise ToolError(f"OpenSTA found no path to time{log_tail(log)}")


def check_and_measure(
    runner: Runner,
    mapped: Mapped,
    library: Library,
    design: Design,
    activity: Activity | None,
    clock_mhz: float,
    result: Result,
) -> None:
    circuit = Circuit(mapped, library)
    models = {"cells.v": cell_models(library, circuit.delays_ns)}
    watched = circuit.watched() if activity else {}
    result.samples_compared, counts = simulate(
        runner, design, mapped.verilog, models, activity, watched
    )
    if not activity:
        return
    if not (clocks := counts.get("clock", 0) / 2):
        result.notes.append("no power is given, for the core gave no output during the signal")
        return
    transitions: dict[Net, int] = {net: counts[f"n{net}"] for net in watched}
    switching, internal = (
        joules / clocks * clock_mhz * 1e6 for joules in circuit.energy(transitions)
    )
    watts = switching, internal, circuit.leakage_watts()
    total, switching, internal, leakage = (float(f"{w * 1e3:.6g}") for w in (sum(watts), *watts))
    result.power = Power(
        total, switching, internal, leakage, clock_mhz, round(clocks), activity.label
    )
    if not internal:
        result.notes.append("the library has no internal_power tables, so power is too low")
    if not result.clocks and result.clock_mhz and result.clock_mhz < clock_mhz:
        result.notes.append(f"power is scaled to {clock_mhz:g} MHz, which the core cannot reach")
