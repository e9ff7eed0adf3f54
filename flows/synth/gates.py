"""Simulating a mapped netlist in Icarus against the reference, and counting its transitions."""

import json
import tempfile
from collections import Counter
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...cocotb_tests.bench import bulk
from ...cocotb_tests.bench.bulk import Codes
from ...models.design import Design
from ...models.designer.timing import latency
from ...models.errors import CheckError
from ...models.model import Model
from ..simulate.engines import render_bench
from .activity import Activity, inputs, power_samples
from .cells.models import escaped
from .runner import Files, Runner

_WAVES, _TRANSITIONS = "nets.vcd", "transitions.json"

# Waves are kept from the first output, when the pipeline is full, to the signal's last sample.
_PROBES = """\
module probes$;
  wire clock = {bench}.clk;
{wires}
endmodule
module recorder$;
  integer taken = 0;
  reg started = 0;
  always @(posedge {bench}.clk) begin
    if (!started && taken < {beats} && {bench}.m_axis_tvalid) begin
      started = 1;
      $dumpfile("{waves}");
      $dumpvars(1, probes$);
    end
    taken = taken + ({bench}.s_axis_tvalid && {bench}.s_axis_tready);
    if (taken == {beats}) $dumpoff;
  end
endmodule
"""


def simulate(
    runner: Runner,
    design: Design,
    netlist: str,
    models: Files,
    activity: Activity | None = None,
    watched: Mapping[int, tuple[str, str]] | None = None,
) -> tuple[int, dict[str, int]]:
    """Return the outputs compared, and the transitions of "clock" and of each net `watched`.

    Raises CheckError if any output differs from the reference's.
    """
    config = design.config
    codes, control = inputs(design, activity)
    bench = f"{config.name}_stream"
    sources = {
        "bench.v": render_bench("stream.v", config, latency(design)),
        "net.v": netlist,
        **models,
    }
    tops = [bench]
    if watched:
        wires = [
            f"  wire n{net} = {bench}.core.{escaped(instance)}.{escaped(pin)};"
            for net, (instance, pin) in watched.items()
        ]
        sources["probes.v"] = _PROBES.format(
            bench=bench,
            wires="\n".join(wires),
            waves=_WAVES,
            beats=power_samples(design) * config.hardware.turn // config.hardware.samples_per_clock,
        )
        tops += ["probes$", "recorder$"]
    options = ["-g2012", "-DNO_ICE40_DEFAULT_ASSIGNMENTS", "-DNO_INCLUDES", "-o", "net.vvp"]
    options += [f"-s{top}" for top in tops] + [name for name in sources if name.endswith(".v")]
    files = runner.run(
        "icarus",
        [["iverilog", *options], ["vvp", "-n", "net.vvp", "-vcd"]],
        sources | {bulk.INPUT_FILE: bulk.encode(config, codes, control)},
        [bulk.OUTPUT_FILE],
        digest=lambda folder: {_TRANSITIONS: json.dumps(count_transitions(folder / _WAVES))},
    )
    model = Model(design, "fxpmath")
    expected = model.process_codes(codes, control)
    expected = expected[bulk.delivered(config, len(expected), model.status.get("tid"))]
    _compare(design, files[bulk.OUTPUT_FILE], expected)
    return len(expected), json.loads(files[_TRANSITIONS])


def _compare(design: Design, lines: str, expected: Codes) -> None:
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(lines)
        file.flush()
        try:
            got = np.vstack([expected[:0], *bulk.read_outputs(design.config, Path(file.name))])
        except CheckError as error:
            raise CheckError(f"in the mapped netlist, {error}") from None
    if len(got) != len(expected):
        raise CheckError(f"the mapped netlist gave {len(got)} outputs, expected {len(expected)}")
    if (wrong := got != expected).any():
        index, lane = np.argwhere(wrong)[0]
        raise CheckError(
            f"the mapped netlist differs from the reference in {wrong.any(axis=1).sum()} of "
            f"{len(got)} outputs; output {index}, lane {lane}, is {got[index, lane]}, "
            f"expected {expected[index, lane]}"
        )


def count_transitions(waves: Path) -> dict[str, int]:
    """Return how often each one-bit signal of a VCD file changes to 0 or 1, up to `$dumpoff`."""
    if not waves.is_file():
        return {}
    with waves.open() as file:
        header = takewhile(lambda line: not line.startswith("$dumpvars"), file)
        symbols = {w[4]: w[3] for w in map(str.split, header) if w[:1] == ["$var"]}
        for line in file:  # the values at the start are no changes
            if line.startswith("$end"):
                break
        lines = Counter(line for line in takewhile("$dumpoff\n".__ne__, file) if line[0] != "#")
    return {name: lines[f"0{symbol}\n"] + lines[f"1{symbol}\n"] for name, symbol in symbols.items()}
