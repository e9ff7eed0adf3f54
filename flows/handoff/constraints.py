"""Reading the SDC file in OpenSTA.

The netlist is a shell with the core's ports and a register on each bit, so the check needs no cell
library and serves every target.
"""

import re
from collections.abc import Callable

from ...models.config import Config
from ...models.cores.layout import Layout
from ...models.errors import CheckError
from ..synth.runner import LOG, Runner
from ..tools import log_tail

_LIBERTY = """\
library (shell) {
  delay_model : table_lookup;
  time_unit : "1ns";
  capacitive_load_unit (1, pf);
  input_threshold_pct_rise : 50; input_threshold_pct_fall : 50;
  output_threshold_pct_rise : 50; output_threshold_pct_fall : 50;
  slew_lower_threshold_pct_rise : 20; slew_lower_threshold_pct_fall : 20;
  slew_upper_threshold_pct_rise : 80; slew_upper_threshold_pct_fall : 80;
  cell (capture) {
    pin (C) { direction : input; clock : true; }
    pin (D) { direction : input; timing () { related_pin : "C"; timing_type : setup_rising;
      rise_constraint (scalar) { values ("0"); } fall_constraint (scalar) { values ("0"); } } }
  }
  cell (launch) {
    pin (C) { direction : input; clock : true; }
    pin (Q) { direction : output;
      timing () { related_pin : "C"; timing_type : rising_edge;
        cell_rise (scalar) { values ("0"); } rise_transition (scalar) { values ("0"); }
        cell_fall (scalar) { values ("0"); } fall_transition (scalar) { values ("0"); } } }
  }
}
"""
_SCRIPT = """\
read_liberty shell.lib
read_verilog shell.v
link_design shell
read_sdc core.sdc
check_setup -verbose
report_checks -format end -group_count {paths}
puts "@end"
"""


def read_constraints(config: Config, sdc: str, poll: Callable[[], None]) -> int:
    """Return how many port bits are timed. Raises CheckError unless all are, with no warning."""
    wires, flops = [], []
    for port in Layout(config).ports:
        size = f"[{port.bits - 1}:0] " if not port.is_wire else ""
        wires.append(f"{'input' if port.is_input else 'output'} {size}{port.name};")
        bits = (
            [f"{port.name}[{bit}]" for bit in range(port.bits)] if not port.is_wire else [port.name]
        )
        cell, pin = ("capture", "D") if port.is_input else ("launch", "Q")
        flops += [(cell, f".{pin}({bit})") for bit in bits if bit != "clk"]
    netlist = [
        f"module shell ({', '.join(port.name for port in Layout(config).ports)});",
        *wires,
        *(f"{cell} f{index} (.C(clk), {pin});" for index, (cell, pin) in enumerate(flops)),
        "endmodule\n",
    ]
    files = {
        "shell.lib": _LIBERTY,
        "shell.v": "\n".join(netlist),
        "core.sdc": sdc,
        "read.tcl": _SCRIPT.format(paths=2 * len(flops)),
    }
    command = ["sta", "-no_splash", "-no_init", "-exit", "read.tcl"]
    report = Runner(poll).run("opensta", [command], files)[LOG]
    timed = len(re.findall(r"\(MET\)", report))
    trouble = re.findall(r"(?m)^(?:Error|Warning).*", report)
    if trouble or "@end" not in report or timed != len(flops):
        shown = log_tail("\n".join(trouble))
        raise CheckError(f"OpenSTA timed {timed} of {len(flops)} port bits{shown}")
    return timed
