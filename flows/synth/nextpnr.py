"""Placing and routing in nextpnr, with another seed when one stalls."""

import json
import re
import time
from dataclasses import dataclass, field
from pathlib import Path

from ...models.errors import ToolError
from ..tools import TOOLS, log_tail
from .results import Result
from .runner import LOG, Runner, read_text
from .yosys import Mapped

SEEDS = range(1, 6)
MOST_SILENCE_S = 20 * 60
# How long the router may go on without leaving fewer arcs than ever before: the larger of the two.
_IDLE_ITERATIONS, _IDLE_ITERATIONS_FOR_ARC = 100_000, 10

_USE = re.compile(r"(\w+): +(\d+)/ *(\d+) +\d+%")
_NO_ROOM = re.compile(r"ERROR: (Unable to (place|find legal placement)|Failed to expand region).*")
# A row of the router's table: the iterations so far, four other counts, and the arcs that remain.
_ROUTER_ROW = re.compile(r"(?m)^Info: +(\d+) \|[ \d]+\|[ \d]+\| +(\d+)[|\n]")
_FREQUENCY = {"pcf": "set_frequency {} {:f}\n", "lpf": 'FREQUENCY PORT "{}" {:f} MHZ;\n'}


@dataclass(frozen=True)
class Placer:
    tool: str
    options: tuple[str, ...]
    logic_cell: str
    pins: int
    times_dsp: bool = True
    constraints: str = "pcf"  # the format in which it reads the clocks' frequencies


class _Stalled(ToolError):
    pass


def is_looping(log: str) -> bool:
    """Whether the router only rips up its own work. A busy machine cannot change the answer."""
    rows = [(int(remaining), int(iteration)) for iteration, remaining in _ROUTER_ROW.findall(log)]
    if not rows or "Routing complete" in log:
        return False
    (arcs, _), (_, best), (_, latest) = rows[0], min(rows), rows[-1]
    return latest - best > max(_IDLE_ITERATIONS, _IDLE_ITERATIONS_FOR_ARC * arcs)


@dataclass
class _Watchdog:
    size: int = 0
    last_heard: float = field(default_factory=time.monotonic)

    def __call__(self, log: Path) -> None:
        if (size := log.stat().st_size) != self.size:
            self.size, self.last_heard = size, time.monotonic()
            if not is_looping(read_text(log)):
                return
        elif time.monotonic() - self.last_heard < MOST_SILENCE_S:
            return
        raise _Stalled("nextpnr stalled")


def _obstacles(log: str) -> list[str]:
    over = [use for use in _USE.findall(log) if int(use[1]) > int(use[2])]
    shortages = [f"it needs {used} {name} of {there}" for name, used, there in over]
    return shortages or ["nextpnr found no legal placement"] * bool(_NO_ROOM.search(log))


def _first_to_finish(runner: Runner, netlist: str, placer: Placer, result: Result) -> str:
    """Return the log of the first seed that does not stall."""
    command = [TOOLS[placer.tool].programs[0], *placer.options, "--json", "net.json"]
    inputs, kind = {"net.json": netlist}, placer.constraints
    if result.clocks:
        lines = (_FREQUENCY[kind].format(n, c.nominal_mhz) for n, c in result.clocks.items())
        inputs[f"clocks.{kind}"] = "".join(lines)
        command += [f"--{kind}", f"clocks.{kind}", f"--{kind}-allow-unconstrained"]
    stalls: list[str] = []
    for seed in SEEDS:
        try:
            log = runner.run(
                placer.tool,
                [[*command, "--seed", str(seed), "--timing-allow-fail"]],
                inputs,
                # A loop repeats with its seed, so it is cached like any other answer.
                is_answer=lambda log: _obstacles(log) or is_looping(log),
                watch=_Watchdog(),
            )[LOG]
        except _Stalled:
            stalls.append(f"seed {seed} (no output for {MOST_SILENCE_S / 60:g} minutes)")
            continue
        if is_looping(log):
            stalls.append(f"seed {seed} (the router made no progress)")
            continue
        result.seed = seed
        if stalls:
            result.notes.append(f"nextpnr stalled on {', '.join(stalls)}, so seed {seed} was used")
        return log
    raise ToolError(
        f"nextpnr stalled on every seed: {', '.join(stalls)}. "
        f"The core may be too congested for the {result.device}"
    )


def place_and_route(runner: Runner, mapped: Mapped, placer: Placer, result: Result) -> None:
    netlist = mapped.json
    pins = sum(len(port["bits"]) for port in mapped.module["ports"].values())
    if pins > placer.pins:
        design = json.loads(netlist)
        ports = {name: mapped.module["ports"][name] for name in result.clock_ports}
        design["modules"][mapped.top]["ports"] = ports
        netlist = json.dumps(design)
        result.notes.append(
            f"the ports have {pins} bits and the package {placer.pins} pins, so the core was "
            "placed as an inner block, with only its "
            + ("clocks on pins" if result.clocks else "clock on a pin")
        )
    log = _first_to_finish(runner, netlist, placer, result)
    used = {name: int(count) for name, count, _ in _USE.findall(log)}
    if placer.logic_cell not in used:
        raise ToolError(f"nextpnr did not say how many {placer.logic_cell} it used{log_tail(log)}")
    result.cells = used[placer.logic_cell]
    reasons = _obstacles(log)
    result.fits = not reasons
    if reasons:
        result.notes.append(f"the core does not fit the {result.device}: {'; '.join(reasons)}")
        return
    if result.dsp and not placer.times_dsp:
        result.notes.append(
            "nextpnr times each port of this DSP block as a register, so the clock leaves out the "
            "paths through the block, and may be too high"
        )
    routed = log.rpartition("Routing complete")[2]  # earlier figures are estimates

    def period(clock: str) -> float | None:
        net = rf"\b{clock}\b.*" * bool(result.clocks)
        found = re.findall(rf"Max frequency for clock.*{net}: ([\d.]+) MHz", routed)
        return round(1000 / min(map(float, found)), 4) if found else None

    def longest(ends: str) -> float | None:
        return max(map(float, re.findall(rf"Max delay {ends}: ([\d.]+) ns", routed)), default=None)

    result.set_register_paths({clock: period(clock) for clock in result.clock_ports})
    result.port_path_ns = longest(".*<async>.*")
    if result.clocks:
        result.crossing_path_ns = longest(r"posedge \S*_clk\b.* -> posedge \S*_clk\b.*")
