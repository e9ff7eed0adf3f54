"""The streaming benches in Verilog, VHDL and C++."""

from pathlib import Path
from typing import Any

import jinja2

from ...cocotb_tests.bench import bulk
from ...cocotb_tests.two_clocks.script import step_record
from ...cocotb_tests.two_clocks.trace import STROBES, row_record
from ...models.cores import core_for
from ...models.cores.layout import Layout

WAVES_FILE = "waves.vcd"
COVERAGE_FILE = "coverage.dat"


def render(name: str, bench: bulk.Bench) -> str:
    """Return `stream.v`, `stream.vhd` or `stream.cpp`. On two clocks, each plays a script."""
    config, layout = bench.config, Layout(bench.config)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    own = _streaming
    if core_for(config).has_two_clocks:
        name, own = name.replace("stream", "two_clocks"), _scripted
    return templates.get_template(f"{name}.j2").render(
        name=config.name,
        widths={port.name: port.bits for port in layout.ports},
        wires={port.name for port in layout.ports if port.is_wire},
        reset_level=layout.reset_level,
        clock=bulk.CLOCK,
        input_file=bulk.INPUT_FILE,
        output_file=bulk.OUTPUT_FILE,
        waves_from=bench.waves_from,
        waves_file=WAVES_FILE,
        **own(bench),
    )


def _streaming(bench: bulk.Bench) -> dict[str, Any]:
    return {
        "has_ready": bench.has_ready,
        "reset": Layout(bench.config).reset,
        "inputs": bulk.input_layout(bench.config),
        "outputs": bench.outputs,
        "drain_clocks": bench.drain_clocks,
        "rest": bench.rest,
        "most_clocks": bench.most_clocks,
        "unknown_handshake": bulk.UNKNOWN_HANDSHAKE,
        "pauses": len(bench.pauses),
        "pause_period": bulk.PAUSE_PERIOD,
        "offers": "".join(str(int(offer)) for offer, _ in bench.pauses),
        "accepts": "".join(str(int(accept)) for _, accept in bench.pauses),
    }


def _scripted(bench: bulk.Bench) -> dict[str, Any]:
    layout = Layout(bench.config)
    return {
        "ports": layout.ports,
        "resets": {side: each.reset for side, each in zip("sm", layout.domains, strict=True)},
        "inputs": step_record(bench.config),
        "outputs": row_record(bench.config),
        "strobes": STROBES,
        "metastable": bench.metastable_seed is not None,
        "coverage_file": COVERAGE_FILE,
    }
