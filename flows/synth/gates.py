"""Simulating a mapped netlist in Icarus against the reference, and counting its transitions."""

import json
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...cocotb_tests.bench import bulk
from ...cocotb_tests.bench.bulk import Codes
from ...cocotb_tests.two_clocks.checks import Pulled, by_port, judge
from ...cocotb_tests.two_clocks.trace import Finding, read_trace
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer.timing import latency
from ...models.errors import CheckError
from ...models.model import Model
from ...models.tracking.follower import Timing
from ..simulate.engines import render_bench
from .activity import Activity, inputs, power_samples, scripted
from .cells.models import escaped
from .runner import Files, Runner

_WAVES, _TRANSITIONS = "nets.vcd", "transitions.json"

_PROBES = """\
`timescale 1fs / 1fs
module probes$;
  wire clock = {bench}.{clock};
{wires}
endmodule
module recorder$;
  task start;
    begin
      $dumpfile("{waves}");
      $dumpvars(1, probes$);
    end
  endtask
{recorder}
endmodule
"""
# Waves are kept from the first output, when the pipeline is full, to the signal's last sample.
_WHILE_STREAMING = """\
  integer taken = 0;
  reg started = 0;
  always @(posedge {bench}.clk) begin
    if (!started && taken < {beats} && {bench}.m_axis_tvalid) begin
      started = 1;
      start;
    end
    taken = taken + ({bench}.s_axis_tvalid && {bench}.s_axis_tready);
    if (taken == {beats}) $dumpoff;
  end"""
_BETWEEN_TIMES = "  initial begin #(64'd{}) start; #(64'd{}) $dumpoff; end"


class _Trial(NamedTuple):
    inputs: str
    recorder: str
    compare: Callable[[str], int]  # counts the outputs in the bench's file, or raises CheckError


def _streamed(design: Design, activity: Activity | None, bench: str) -> _Trial:
    config, hardware = design.config, design.config.hardware
    codes, control = inputs(design, activity)

    def compare(lines: str) -> int:
        model = Model(design, "fxpmath")
        expected = model.process_codes(codes, control)
        expected = expected[bulk.delivered(config, len(expected), model.status.get("tid"))]
        _compare(design, lines, expected)
        return len(expected)

    beats = power_samples(design) * hardware.turn // hardware.samples_per_clock
    recorder = _WHILE_STREAMING.format(bench=bench, beats=beats)
    return _Trial(bulk.encode(config, codes, control), recorder, compare)


def _scripted(design: Design, activity: Activity | None) -> _Trial:
    script, (start, end) = scripted(design, activity)

    def reference(codes: Codes, timing: Timing) -> Pulled:
        model = Model(design, "fxpmath")
        return by_port(model.process_codes(codes, timing), model.status)

    def compare(lines: str) -> int:
        """A muted output says little of the datapath, so only those in lock count."""
        try:
            trace = read_trace(script, lines.encode(), binary=False)
            # The cells' delays can make a crossing a clock late.
            verdict = judge(design, trace, reference, may_be_late=True)
        except Finding as finding:
            raise CheckError(f"in the mapped netlist, at edge {finding.clock}: {finding}") from None
        if verdict.compared != (pulls := np.size(script.events()[1].pulls)):
            raise CheckError(f"the mapped netlist gave {verdict.compared} outputs of {pulls}")
        if not (heard := sum(int(epoch.locked.sum()) for epoch in verdict.epochs)):
            raise CheckError("the mapped netlist never locked")
        return heard

    recorder = _BETWEEN_TIMES.format(start, end - start)
    return _Trial(script.to_bytes(binary=False).decode(), recorder, compare)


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
    bench = f"{config.name}_stream"
    if core_for(config).has_two_clocks:
        trial = _scripted(design, activity)
    else:
        trial = _streamed(design, activity, bench)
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
            clock=Layout(config).domains[-1].clock,
            recorder=trial.recorder,
        )
        tops += ["probes$", "recorder$"]
    options = ["-g2012", "-DNO_ICE40_DEFAULT_ASSIGNMENTS", "-DNO_INCLUDES", "-o", "net.vvp"]
    options += [f"-s{top}" for top in tops] + [name for name in sources if name.endswith(".v")]
    files = runner.run(
        "icarus",
        [["iverilog", *options], ["vvp", "-n", "net.vvp", "-vcd"]],
        sources | {bulk.INPUT_FILE: trial.inputs},
        [bulk.OUTPUT_FILE],
        digest=lambda folder: {_TRANSITIONS: json.dumps(count_transitions(folder / _WAVES))},
    )
    return trial.compare(files[bulk.OUTPUT_FILE]), json.loads(files[_TRANSITIONS])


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
