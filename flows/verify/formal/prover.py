"""Proving with Yosys and its ABC that a circuit's output `bad` is never high."""

import re
import shutil
import time
from pathlib import Path
from threading import Event

from ....models.config import MAX_LATENCY, Config
from ....models.cores import core_for
from ....models.cores.layout import Layout, Port
from ....models.errors import ToolError
from ... import tools
from ...files.manifest import Manifest
from ..results import Verdict
from .twins import Twins

_TO_WORDS = (
    "hierarchy -check -top check; proc -noopt; flatten; opt_clean; memory; async2sync; dffunmap; "
    "pmuxtree"
)
# With two clocks, a step of the proof is any instant, and a clock that is high has an edge in it.
_CLOCKS_AS_ENABLES = """\
module \\$dff (CLK, D, Q);
  parameter WIDTH = 1, CLK_POLARITY = 1;
  input CLK; input [WIDTH-1:0] D; output [WIDTH-1:0] Q;
  \\$ff #(.WIDTH(WIDTH)) _TECHMAP_REPLACE_ (.D(CLK ? D : Q), .Q(Q));
endmodule
"""
# Nothing tidies the gates: ABC does in a second what takes Yosys a minute.
_TO_GATES = (
    "setundef -undriven -zero -init; aigmap; techmap; setundef -zero; aigmap; "
    "write_aiger -zinit -map check.map check.aig"
)
# A proof is slow to find a difference that lies many clocks deep, and random inputs are quick.
_RANDOM_RUN = "read running.aig; sim3 -F 200 -R 2 -W 8"
_COMPARE_TWINS = "&read twins.aig; &miter -t; &scl; &put; write compared.aig"
# With no retiming, interpolation or BDDs, which take long on these circuits and decide none.
_EQUIVALENCE = "dprove -r -m -j -V 0 -F 1 -T 3600"
# With twins merged, a cheap induction leaves little for the rest to do.
_ONE_ROUND = f"read compared.aig; orpos; &get; &scorr -C 100; &put; {_EQUIVALENCE} -f -i"
_UNDECIDED_ROUNDS = 2
_YOSYS_TIMEOUT_S = 1800
# Past this, a memory made of flip-flops is more than the prover can take.
MOST_MEMORY_BITS = 20_000


class _OutOfTime(Exception):
    pass


def yosys(folder: Path, script: str) -> str:
    """Run a script that names only files of ours, relative to `folder`."""
    return tools.run_tool([tools.require("yosys"), "-q", "-p", script], folder, _YOSYS_TIMEOUT_S)


def _abc_command(script: str) -> list[str | Path]:
    return [tools.require("yosys").with_name("yosys-abc"), "-c", script]


def copy_sources(folder: Path, manifest: Manifest, scratch: Path) -> list[str]:
    """Copy the Verilog under names of ours, which keeps a manifest's text out of scripts."""
    files = [f"source{index}.v" for index in range(len(manifest.verilog))]
    for copy, path in zip(files, manifest.verilog, strict=True):
        shutil.copyfile(folder / path, scratch / copy)
    return files


class Prover:
    """One proof, in a folder of its own and within one time limit."""

    def __init__(
        self, folder: Path, config: Config, seconds: float, stop: Event | None = None
    ) -> None:
        self._folder, self._config, self._stop = folder, config, stop
        self._deadline = time.monotonic() + seconds

    def never_bad(self, reading: str, body: list[str]) -> Verdict:
        """Read the cores by the script `reading`. `body` drives `bad` from them and the inputs."""
        return self._abc("read check.aig; pdr") if self._to_gates(reading, body) else "undecided"

    def by_induction(self, reading: str, check: str) -> Verdict:
        """The same for a whole module `check` that states its invariant, and starts at zero."""
        (self._folder / "check.v").write_text(check)
        if not self._yosys(reading, ""):
            return "undecided"
        verdict = self._abc("read check.aig; lcorr; dc2; bmc3 -F 2; ind -F 2", share=0.5)
        return self._abc("read check.aig; bmc3") if verdict == "undecided" else verdict

    def same_behaviour(self, reading: str) -> Verdict:
        """Prove that the modules `_first` and `_second` agree in handshakes and valid outputs."""
        config, folder = self._config, self._folder
        layout = Layout(config)
        differences = [
            "a_m_axis_tvalid && " * (port in layout.outputs) + f"a_{port.name} != b_{port.name}"
            for port in layout.ports
            if not port.is_input
        ]
        body = [*instance(config, "_first", "a_"), *instance(config, "_second", "b_")]
        body.append(f"assign bad = {' || '.join(differences)};")
        # Random inputs get a copy with no reset, which would else come in every second clock.
        released, running = 1 - layout.reset_level, "cd check"
        for _, port in layout.domains:
            running += f"; delete -input {port}; connect -nounset -set {port} 1'b{released}"
        if not self._to_gates(reading, body, f"{running}; write_aiger -zinit running.aig"):
            return "undecided"
        if "was asserted in frame" in (self._run(_abc_command(_RANDOM_RUN), share=0.2) or ""):
            return "refuted"
        # A harmless difference seldom passes many registers, so most twins can stay merged.
        twins = Twins(folder / "check.aig", folder / "check.map")
        verdicts: list[Verdict] = []
        while verdicts.count("undecided") < _UNDECIDED_ROUNDS:
            twins.write(folder / "twins.aig")
            if self._run(_abc_command(_COMPARE_TWINS)) is None:
                return "undecided"
            verdicts.append(self._abc(_ONE_ROUND, share=0.3))
            if verdicts[-1] == "proved":
                return "proved"
            if not twins.part(folder / "compared.aig"):
                break
        return self._abc(f"read check.aig; {_EQUIVALENCE}")

    def _to_gates(self, reading: str, body: list[str], then: str = "") -> bool:
        config = self._config
        inputs = [declare("input", port) for port in Layout(config).ports if port.is_input]
        lines = [f"module check({', '.join(inputs)}, output bad);", *body, "endmodule", ""]
        (self._folder / "check.v").write_text("\n".join(lines))
        # The start state is that after a reset long enough to fill the pipeline.
        level = "-reset" if Layout(config).reset_level else "-resetn"
        ports = " ".join(
            f"-clock {clock} {level} {reset}" for clock, reset in Layout(config).domains
        )
        start = f"sim {ports} -rstlen {MAX_LATENCY + 1} -n {MAX_LATENCY} -zinit -w"
        return self._yosys(reading, start, then)

    def _yosys(self, reading: str, start: str, then: str = "") -> bool:
        if core_for(self._config).has_two_clocks:
            (self._folder / "enables.v").write_text(_CLOCKS_AS_ENABLES)
            start += "; techmap -map enables.v"
        script = f"{reading}; read_verilog check.v; {_TO_WORDS}; {start}; {_TO_GATES}; {then}"
        return self._run([tools.require("yosys"), "-q", "-p", script]) is not None

    def _abc(self, script: str, share: float = 1) -> Verdict:
        log = self._run(_abc_command(script), share)
        if log is None:
            return "undecided"
        if re.search(r"was asserted in frame|NOT EQUIVALENT|not equivalent|(?<!UN)SATISF", log):
            return "refuted"
        if re.search(r"Property proved|Networks are equivalent|UNSATISFIABLE", log):
            return "proved"
        if "UNDECIDED" in log:
            return "undecided"
        raise ToolError(f"ABC gave no verdict{tools.log_tail(log)}")

    def _run(self, command: list[str | Path], share: float = 1) -> str | None:
        """Return the log, or None if the command outlasts its share of the time that is left."""
        end = self._deadline - (1 - share) * (self._deadline - time.monotonic())

        def watch() -> None:
            if time.monotonic() > end or (self._stop and self._stop.is_set()):
                raise _OutOfTime

        try:
            watch()  # a quick command would end before the first poll
            return tools.run_tool(command, self._folder, None, poll=watch)
        except _OutOfTime:
            return None


def stored_bits(config: Config) -> int:
    """Roughly count the bits of samples in RAM: a delay line, and the windows of other channels."""
    windows = config.filter.shape[0] * (config.hardware.turn > 1)
    core = core_for(config)
    copies = 1 if core.has_beat_control else config.hardware.samples_per_clock
    samples = core.stored_samples * copies + windows
    return samples * config.hardware.lanes * config.formats.input.word


def declare(kind: str, port: Port, prefix: str = "") -> str:
    return f"{kind} [{port.bits - 1}:0] {prefix}{port.name}"


def instance(
    config: Config, module: str, prefix: str, inner: list[Port] | None = None
) -> list[str]:
    """Return lines that put a core on the inputs, with `prefix` on the wires that it drives."""
    every = [*Layout(config).ports, *(inner or [])]
    wires = [f"{declare('wire', port, prefix)};" for port in every if not port.is_input]
    joins = [f".{p.name}({'' if p.is_input else prefix}{p.name})" for p in every]
    return [*wires, f"{module} {prefix}core({', '.join(joins)});"]
