"""Grading the bench: plant one fault at a time in the Verilog's netlist, and see if it is caught.

Yosys picks the faults. Each meets the same bench as the real core. One that gets through is then
compared with the real core formally, since a fault that changes no output cannot be caught.
"""

import os
import random
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

from ...cocotb_tests.bench.plan import Plan
from ...cocotb_tests.expected import Vectors
from ...models.errors import InputError, ToolError
from .. import tools
from ..files.manifest import Manifest
from ..progress import Progress
from ..simulate.simulators import simulator
from .formal.prover import MOST_MEMORY_BITS, Prover, copy_sources, stored_bits, yosys
from .results import Mutation
from .simulation import Simulation

MAX_FAULTS = 10_000
_PROOF_S = 120
_STILL_S = 60
# Undefined values and clashing selects would mean one thing to Icarus and another to the prover.
_PREPARE = "opt_expr -mux_undef; opt_clean; setundef -zero"
_WRITE = "pmuxtree; write_rtlil faulty.il; write_verilog -noattr faulty.v"
_EFFECTS = {"inv": "inverted", "const0": "stuck at 0", "const1": "stuck at 1"}
# A fault on a clock or an asynchronous reset makes a race, whose outcome is the simulator's.
_TIMING_PORTS = re.compile(r"-port (\w*CLK|ARST)\b")


def check_count(faults: int) -> None:
    if not 0 <= faults <= MAX_FAULTS:
        raise InputError(f"--mutate takes 0 to {MAX_FAULTS} faults, not {faults}")
    if faults:
        tools.require("yosys")
        tools.require("icarus")


def _describe(command: str) -> str:
    options = dict(re.findall(r"-(\w+) (\S+)", command))
    effect = _EFFECTS.get(options["mode"], f"flipped by bit {options.get('ctrlbit')}")
    inside = re.match(r"\$flatten\\([\w.\\]+)\.", options["cell"])
    kind = re.match(r"\$(?:auto\$)?([a-z_]+)", options["cell"][inside.end() if inside else 0 :])
    place = f"bit {options['portbit']} of port {options['port']} of a {kind[1] if kind else 'cell'}"
    place += f", {options['wire']}[{options['wirebit']}]" if "wire" in options else ""
    place += " in " + inside[1].replace("\\", "") if inside else ""
    # The top module comes first in the file, so the last line named is the innermost.
    line = max(map(int, re.findall(r"source\d+\.v[:$](\d+)", command)), default=0)
    return f"{place}{f', line {line}' * bool(line)}: {effect}"


@dataclass(frozen=True)
class _Bench:
    scratch: Path
    original: Simulation
    plan: Plan
    vectors: dict[str, list[Vectors]]
    stop: Event

    def judge(self, index: int, command: str) -> str:
        """Return "caught", or else what the proof says of the fault's harmlessness."""
        folder, config = self.scratch / str(index), self.original.diagnosis.design.config
        folder.mkdir()
        yosys(folder, f"read_rtlil ../core.il; {command}; {_WRITE}")
        run = self.original.for_mutant(
            simulator=simulator("icarus"),
            folder=folder / "run",
            core_folder=folder,
            sha256={"faulty.v": ""},
            timeout=_STILL_S,
            stop=self.stop,
        )
        first = next(
            (c.failure for c in run.run(self.plan, self.vectors, False).cases if c.failure), None
        )
        if first and first.kind in ("simulator", "compile", "ended"):
            raise ToolError(f"a faulty core could not be simulated: {first.message}")
        verdict = "caught"
        if not first:
            verdict = "undecided"
            if command and stored_bits(config) <= MOST_MEMORY_BITS:
                reading = f"read_rtlil ../core.il; rename {config.name} _first; "
                reading += f"read_rtlil faulty.il; rename {config.name} _second"
                verdict = Prover(folder, config, _PROOF_S, self.stop).same_behaviour(reading)
        shutil.rmtree(folder)
        return verdict


def mutate(
    folder: Path,
    manifest: Manifest,
    original: Simulation,
    plan: Plan,
    vectors: dict[str, list[Vectors]],
    faults: int,
    progress: Progress,
) -> Mutation:
    seed = original.diagnosis.seed
    with tempfile.TemporaryDirectory(prefix="farrow-mutate-") as name:
        scratch = Path(name)
        files = " ".join(copy_sources(folder, manifest, scratch))
        listing = f"mutate -list {2 * faults + 20} -seed {seed % 2**31 + 1} -o faults.ys"
        top = manifest.design.config.name
        reading = f"read_verilog {files}; prep -flatten -top {top}; {_PREPARE}"
        yosys(scratch, f"{reading}; write_rtlil core.il; {listing}")
        listed = (scratch / "faults.ys").read_text().splitlines()
        usable = [line for line in listed if not _TIMING_PORTS.search(line)]
        commands = random.Random(seed).sample(usable, min(faults, len(usable)))

        bench = _Bench(scratch, original, replace(plan, stops_at_fault=True), vectors, Event())
        if bench.judge(-1, "") == "caught":
            raise ToolError("the core fails once Yosys has read it, with no fault injected")
        # The threads only wait on Yosys and the simulator.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            try:
                futures = [pool.submit(bench.judge, *each) for each in enumerate(commands)]
                for done, future in enumerate(as_completed(futures), 1):
                    future.result()
                    progress("mutation testing", done, len(commands))
            finally:
                bench.stop.set()
                pool.shutdown(cancel_futures=True)

    verdicts = [future.result() for future in futures]
    notes = {"refuted": "changes an output", "undecided": "not proved harmless"}
    return Mutation(
        planted=len(commands),
        caught=verdicts.count("caught"),
        harmless=verdicts.count("proved"),
        survivors=[
            f"{_describe(command)} ({notes[verdict]})"
            for command, verdict in zip(commands, verdicts, strict=True)
            if verdict in notes
        ],
    )
