"""The limits on a core's clock crossings, and reading the SDC file in OpenSTA.

The netlist is a shell with the core's ports and a register on each bit, so the check needs no cell
library and serves every target. With two clocks the core's own gates are in it too.
"""

import json
import re
from collections.abc import Callable

from ...models.config import Config
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.errors import CheckError
from ...rtl.two_clocks.crossing import Path, crossings
from ..synth.crossings import Cell, Gates, check_crossings
from ..synth.runner import LOG, Runner
from ..synth.yosys import some
from ..tools import log_tail
from .rendering import render

CROSSINGS = "crossings.json"
CROSSINGS_VERSION = 1
_SHARE = 0.8  # of a period; the rest is for a fast clock, and for the skew within each domain

_SCRIPT = """\
read_liberty shell.lib
read_verilog shell.v
link_design shell
read_sdc core.sdc
check_setup -verbose
proc show {title args} {
  puts "@$title"
  report_checks {*}$args -format end -digits 6 -group_count 1000000 -no_line_splits
}
show ports -to [concat [all_outputs] [get_cells port*]]
foreach from [all_clocks] { foreach to [all_clocks] { if {$from ne $to} {
  show crossing -from $from -to $to
  show hold -from $from -to $to -path_delay min
} } }
puts "@end"
"""
_END = re.compile(r"(\S+) \(\w+\)\s+(\S+)\s+\S+\s+\S+ \((?:MET|VIOLATED)\)")


def _rounded(nanoseconds: float) -> float:
    """Keep so few digits that they survive OpenSTA's single precision."""
    return float(f"{nanoseconds:.4g}")


def crossing_limits(design: Design) -> dict[Path, float]:
    """Return the most delay of each crossing, in ns."""
    source, sink = Layout(design.config).clocks_mhz.values()
    mhz = {path: max(source, sink) if path.stages else sink for path in crossings(design)}
    return {path: _rounded(_SHARE * 1000 / each) for path, each in mhz.items()}


def crossing_list(design: Design) -> str:
    clocks = Layout(design.config).clocks_mhz
    ends = dict(zip(("source_clock", "destination_clock"), clocks, strict=True))
    data = {
        "format_version": CROSSINGS_VERSION,
        "clocks_mhz": clocks,
        "crossings": [
            path._asdict() | ends | {"max_delay_ns": limit}
            for path, limit in crossing_limits(design).items()
        ],
    }
    return json.dumps(data, indent=2) + "\n"


def _register(cell: Cell) -> str:
    """Return the name that synthesis tools give a flip-flop."""
    return re.sub(r"(?=\[)", "_reg", cell.name, count=1)


def _shell(layout: Layout, gates: Gates | None) -> tuple[str, int]:
    """Return the netlist, and the number of port bits to time."""
    wires, cells, bits = [], list[Cell](), 0
    for port in layout.ports:
        size = f"[{port.bits - 1}:0] " if not port.is_wire else ""
        wires.append(f"{'input' if port.is_input else 'output'} {size}{port.name};")
        clock = layout.domain(port).clock
        for index in range(port.bits * (port.name != clock)):
            bit, bits = port.name if port.is_wire else f"{port.name}[{index}]", bits + 1
            ends = ({"D": bit}, None) if port.is_input else ({}, bit)
            cells.append(Cell(f"port{bits}", clock, *ends))
    if gates:
        nets = {cell.output: cell.name for cell in gates.cells if cell.is_port}
        for cell in (cell for cell in gates.cells if not cell.is_port):
            wires.append(f"wire n{cell.output};")
            driven = {pin: net for pin, net in cell.inputs.items() if net in gates.drivers}
            inputs = {pin: nets.get(net, f"n{net}") for pin, net in driven.items()}
            cells.append(Cell(_register(cell), cell.clock, {**inputs}, f"n{cell.output}"))

    def instance(cell: Cell) -> str:
        pins = [f".I{index}({net})" for index, net in enumerate(cell.inputs.values())]
        pins += [f".C({cell.clock})"] * bool(cell.clock) + [f".Q({cell.output})"] * bool(
            cell.output
        )
        kind = f"{'flop' if cell.clock else 'gate'}{len(cell.inputs)}"
        return f"{kind} \\{cell.name} ({', '.join(pins)});"

    header = f"module shell ({', '.join(port.name for port in layout.ports)});"
    return "\n".join([header, *wires, *map(instance, cells), "endmodule\n"]), bits


def read_constraints(
    config: Config, sdc: str, poll: Callable[[], None], core: tuple[Design, Gates] | None = None
) -> int:
    """Return how many port bits are timed. Raises CheckError unless all are, with no warning.

    In a `core`, the paths between the clocks must be just its crossings, each within its limit.
    """
    netlist, bits = _shell(Layout(config), core[1] if core else None)
    files = {
        "shell.lib": render("shell.lib", {}),
        "shell.v": netlist,
        "core.sdc": sdc,
        "read.tcl": _SCRIPT,
    }
    command = ["sta", "-no_splash", "-no_init", "-exit", "read.tcl"]
    report = Runner(poll).run("opensta", [command], files)[LOG]

    def ends(title: str) -> list[tuple[str, str]]:
        return _END.findall("".join(re.findall(f"@{title}([^@]*)", report)))

    timed, trouble = len(ends("ports")), re.findall(r"(?m)^(?:Error|Warning).*", report)
    if trouble or "@end" not in report or timed != bits:
        shown = log_tail("\n".join(trouble))
        raise CheckError(f"OpenSTA timed {timed} of {bits} port bits{shown}")
    if core:
        design, gates = core
        limits, found = crossing_limits(design), check_crossings(gates, design)
        wanted = {(_register(cell), limits[path]) for path in found for cell in found[path]}
        got = {(pin.removesuffix("/I0"), _rounded(float(ns))) for pin, ns in ends("crossing")}
        if wrong := sorted(name for name, _ in [*wanted ^ got, *ends("hold")]):
            raise CheckError(f"OpenSTA does not time the crossings as stated, at {some(wrong)}")
    return timed
