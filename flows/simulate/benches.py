"""The streaming benches in Verilog, VHDL and C++."""

from pathlib import Path

import jinja2

from ...cocotb_tests.bench import bulk
from ...models.cores.layout import Layout

WAVES_FILE = "waves.vcd"


def render(name: str, bench: bulk.Bench) -> str:
    """Return `stream.v`, `stream.vhd` or `stream.cpp`."""
    config = bench.config
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template(f"{name}.j2").render(
        name=config.name,
        widths={port.name: port.bits for port in Layout(config).ports},
        wires={port.name for port in Layout(config).ports if port.is_wire},
        has_ready=bench.has_ready,
        reset=Layout(config).reset,
        reset_level=Layout(config).reset_level,
        inputs=bulk.input_layout(config),
        outputs=bench.outputs,
        clock=bulk.CLOCK,
        input_file=bulk.INPUT_FILE,
        output_file=bulk.OUTPUT_FILE,
        drain_clocks=bench.drain_clocks,
        rest=bench.rest,
        most_clocks=bench.most_clocks,
        unknown_handshake=bulk.UNKNOWN_HANDSHAKE,
        pauses=len(bench.pauses),
        pause_period=bulk.PAUSE_PERIOD,
        offers="".join(str(int(offer)) for offer, _ in bench.pauses),
        accepts="".join(str(int(accept)) for _, accept in bench.pauses),
        waves_from=bench.waves_from,
        waves_file=WAVES_FILE,
    )
