"""How each simulator compiles a core and runs a bench on it.

Every command runs in a scratch folder and names files relative to it, so the spelling of a user's
path never reaches a compiler.
"""

import os
import pickle
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path

from ...cocotb_tests import two_clocks
from ...cocotb_tests.bench.bulk import Bench
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.errors import CheckError, InputError, ToolError, suggest
from .. import tools
from ..files.manifest import Manifest
from . import benches, verilator
from .benches import WAVES_FILE
from .metastability import with_late_bits

Command = list[str]
_BENCHES = Bench.__module__.rpartition(".")[0]
_COMPILE_TIMEOUT_S = 1800
# Settings meant for the user's own benches would change ours: its tests, its plus-arguments.
_FOREIGN_SETTINGS = ("COCOTB_", "GPI_", "PYGPI_", "PYTEST_", "IVERILOG_DUMPER")


@dataclass(frozen=True)
class Top:
    """The module to simulate, and how its sources are read. The defaults suit a generated core."""

    name: str
    ports: tuple[str, ...] = ()
    includes: tuple[str, ...] = ()  # folders
    defines: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)  # or generics
    dialect: str | None = None  # one of the simulator's `dialects`


@dataclass(frozen=True)
class Job:
    """One simulation: where it runs, and on what."""

    folder: Path
    design: Design | Top  # a Top is RTL that farrow did not write
    sources: list[str]  # relative to `folder`, in compile order
    poll: Callable[[], None]  # called while a program runs; it stops the program by raising
    seed: int = 1  # of the initial state, in a simulator that has no X
    env: dict[str, str] = field(default_factory=dict)  # added for every program

    @property
    def top(self) -> Top:
        if isinstance(self.design, Top):
            return self.design
        config = self.design.config
        return Top(config.name, tuple(port.name for port in Layout(config).ports))

    def run(self, command: Sequence[str | Path], timeout: float | None = None, **env: str) -> str:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_FOREIGN_SETTINGS)}
        inherited |= dict.fromkeys(("TMP", "TMPDIR", "TEMP"), ".")
        inherited["PYTHONPATH"] = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        env = inherited | self.env | env
        return tools.run_tool(command, self.folder, timeout, env=env, poll=self.poll)


class Simulator(ABC):
    name: str
    language: str | None = None  # None where no HDL file is simulated
    suffix = ""
    binary = False  # its streaming bench moves raw records, and not lines of hexadecimal
    needs: tuple[str, ...] = ()  # names in `tools.TOOLS`
    patience = 3_000_000  # the effort that the cases of a core on two clocks may take by default

    def require(self) -> None:
        """Raise ToolError if the simulator is missing, without running it."""
        for tool in self.needs:
            tools.require(tool)

    @abstractmethod
    def version(self) -> str:
        """Raises ToolError if the simulator is missing or broken."""

    def sources(self, manifest: Manifest) -> list[Path]:
        return []

    @abstractmethod
    def run_bench(self, job: Job, waves: bool) -> str:
        """Run the checking bench on the plan in the job's folder, and return the log."""

    @abstractmethod
    def build_stream(self, job: Job, bench: Bench, clocks: int) -> Command:
        """Return the command that streams the input file in the job's folder to the output file.

        `clocks` is the rough length of the run, which tells how much a quick program is worth.
        """


class MyHdl(Simulator):
    name, patience = "myhdl", 250_000

    def version(self) -> str:
        return metadata.version("myhdl")

    def run_bench(self, job: Job, waves: bool) -> str:
        return job.run(self._command(job, None, waves))

    def build_stream(self, job: Job, bench: Bench, clocks: int) -> Command:
        return self._command(job, bench, bench.waves_from is not None)

    def _command(self, job: Job, bench: Bench | None, waves: bool) -> Command:
        (job.folder / "design.pickle").write_bytes(pickle.dumps((job.design, bench)))
        is_scripted = bench and core_for(bench.config).has_two_clocks
        module = f"{two_clocks.__name__ if is_scripted else _BENCHES}.in_myhdl"
        return [sys.executable, "-m", module, "design.pickle", *[WAVES_FILE] * waves]


class HdlSimulator(Simulator):
    dialects: tuple[str, ...]  # to try in turn on other people's RTL
    _empty_unit: str  # a design named `empty`

    def version(self) -> str:
        self.require()
        return tools.version(self.name)

    def run_bench(self, job: Job, waves: bool) -> str:
        self.build_cocotb(job, waves)
        settings = self.cocotb_env(job, "stream_every_case")
        return job.run(self.cocotb_command(job, waves), None, **settings)

    @abstractmethod
    def build_cocotb(self, job: Job, waves: bool) -> None:
        """Compile for any bench in cocotb. `waves` lets a later run record them."""

    @abstractmethod
    def cocotb_command(self, job: Job, waves: bool) -> Command: ...

    def build_stream(self, job: Job, bench: Bench, clocks: int) -> Command:
        top, source = f"{job.top.name}_stream", f"stream{self.suffix}"
        (job.folder / source).write_text(benches.render(source, bench))
        self._build(job, [*self._sources_for(job, bench), source], [top])
        return self._command(top)

    def _sources_for(self, job: Job, bench: Bench) -> list[str]:
        if bench.metastable_seed is None:
            return job.sources
        texts = [(job.folder / source).read_text("latin-1") for source in job.sources]
        texts = with_late_bits(texts, str(self.language), job.top.name, bench.metastable_seed)
        copies = [f"metastable{index}{self.suffix}" for index in range(len(texts))]
        for copy, text in zip(copies, texts, strict=True):
            (job.folder / copy).write_text(text, "latin-1")
        return copies

    def _build(self, job: Job, sources: list[str], tops: list[str]) -> None:
        """Raises CheckError if the sources are at fault, and ToolError if the compiler is."""
        try:
            self._compile(job, sources, tops)
        except ToolError as error:
            (job.folder / f"empty{self.suffix}").write_text(self._empty_unit)
            self._compile(replace(job, design=Top("empty")), [f"empty{self.suffix}"], ["empty"])
            raise CheckError(f"the {self.language} does not compile: {error}") from None

    @abstractmethod
    def _compile(self, job: Job, sources: list[str], tops: list[str]) -> None: ...

    @abstractmethod
    def _command(self, top: str) -> list[str]: ...

    def _cocotb_library(self) -> str:
        from cocotb_tools.config import lib_entry

        return lib_entry("vpi", self.name)

    def cocotb_env(self, job: Job, test: str) -> dict[str, str]:
        """Return the settings that run one test of `bench.in_cocotb`."""
        # cocotb's own runner sets the same, but can neither time out nor stop a simulator.
        from cocotb_tools.config import pygpi_entry_point

        return {
            "GPI_USERS": f"{tools.require_libpython()};{pygpi_entry_point()}",
            "PYGPI_PYTHON_BIN": sys.executable,
            "COCOTB_TOPLEVEL": job.top.name.lower() if self.language == "VHDL" else job.top.name,
            "COCOTB_TEST_MODULES": f"{_BENCHES}.in_cocotb",
            "COCOTB_TEST_FILTER": test,
            "COCOTB_LOG_LEVEL": "ERROR",
            "GPI_LOG_LEVEL": "ERROR",
            "COCOTB_REWRITE_ASSERTION_FILES": "",
            # The driver always lets time pass between a write and the next read.
            "COCOTB_TRUST_INERTIAL_WRITES": "1",
        }


def _verilog_options(top: Top, parameter: str) -> Command:
    return [
        *(f"-I{folder}" for folder in top.includes),
        *(f"-D{name}={text}" for name, text in top.defines.items()),
        *(f"{parameter}{name}={text}" for name, text in top.parameters.items()),
    ]


class Icarus(HdlSimulator):
    name, language, suffix = "icarus", "Verilog", ".v"
    needs = ("icarus",)
    dialects = ("2012", "2005")
    _empty_unit = "module empty; endmodule\n"

    def sources(self, manifest: Manifest) -> list[Path]:
        return [Path(path) for path in manifest.verilog]

    def build_cocotb(self, job: Job, waves: bool) -> None:
        top = job.top.name
        sources, tops = list(job.sources), [top]
        if waves:
            dump = f'initial begin $dumpfile("{WAVES_FILE}"); $dumpvars(0, {top}); end'
            text = f"`timescale 1ns / 1ps\nmodule {top}_waves; {dump} endmodule\n"
            (job.folder / "waves.v").write_text(text)
            sources.append("waves.v")
            tops.append(f"{top}_waves")
        self._build(job, sources, tops)

    def cocotb_command(self, job: Job, waves: bool) -> Command:
        program, *arguments = self._command(job.top.name)
        return [program, "-m", self._cocotb_library(), *arguments, *["-none"] * (not waves)]

    def _compile(self, job: Job, sources: list[str], tops: list[str]) -> None:
        (job.folder / "options.f").write_text("+timescale+1ns/1ps\n")
        options = [f"-g{job.top.dialect or 2001}", "-grelative-include", "-f", "options.f"]
        options += ["-o", "core.vvp", *_verilog_options(job.top, f"-P{job.top.name}.")]
        job.run(["iverilog", *options, *(f"-s{top}" for top in tops), *sources], _COMPILE_TIMEOUT_S)

    def _command(self, top: str) -> list[str]:
        return ["vvp", "-n", "core.vvp"]


class Ghdl(HdlSimulator):
    name, language, suffix = "ghdl", "VHDL", ".vhd"
    needs = ("ghdl",)
    dialects = ("08", "93c")
    _empty_unit = "entity empty is end; architecture nothing of empty is begin end;\n"

    def sources(self, manifest: Manifest) -> list[Path]:
        return [Path(path) for path in manifest.vhdl]

    def build_cocotb(self, job: Job, waves: bool) -> None:
        self._build(job, job.sources, [job.top.name])

    def cocotb_command(self, job: Job, waves: bool) -> Command:
        command = [*self.elaboration(job.top), f"--vpi={self._cocotb_library()}"]
        return [*command, *[f"--vcd={WAVES_FILE}"] * waves]

    def options(self, top: Top) -> Command:
        """Other people's VHDL may lean on what the commercial simulators allow."""
        return [f"--std={top.dialect}", "-fsynopsys", "-frelaxed"] if top.dialect else ["--std=08"]

    def elaboration(self, top: Top) -> Command:
        command = ["ghdl", "-r", *self.options(top), top.name.lower()]
        command += [f"-g{name}={text}" for name, text in top.parameters.items()]
        # Data registers start unknown, and numeric_std would warn of each at every clock.
        return [*command, "--ieee-asserts=disable"]

    def build_stream(self, job: Job, bench: Bench, clocks: int) -> Command:
        waves = [f"--vcd={WAVES_FILE}"] * (bench.waves_from is not None)  # it cannot start late
        return [*super().build_stream(job, bench, clocks), *waves]

    def _compile(self, job: Job, sources: list[str], tops: list[str]) -> None:
        options = self.options(job.top)
        # Other people's files come in any order, which -i and -m work out.
        read, make = ("-i", "-m") if job.top.dialect else ("-a", "-e")
        job.run(["ghdl", read, *options, *sources], _COMPILE_TIMEOUT_S)
        job.run(["ghdl", make, *options, tops[0].lower()], _COMPILE_TIMEOUT_S)

    def _command(self, top: str) -> list[str]:
        return self.elaboration(Top(top))


class Verilator(HdlSimulator):
    """It has no X, so every register and input starts with a random value, by the job's seed.

    With `coverage`, a bench that runs the cases leaves COVERAGE_FILE in the job's folder.
    """

    name, language, suffix, binary = "verilator", "Verilog", ".v", True
    needs = ("verilator", "c++")
    dialects = ("1800-2017", "1364-2005")
    _empty_unit = "module empty; endmodule\n"
    patience = 500_000_000
    _OPTIMISE_FROM_CLOCKS = 500_000
    _COUNTING = ("--coverage-line", "--coverage-toggle")

    def __init__(self, coverage: bool = False) -> None:
        self.coverage = coverage

    def sources(self, manifest: Manifest) -> list[Path]:
        return [Path(path) for path in manifest.verilog]

    def build_cocotb(self, job: Job, waves: bool) -> None:
        from cocotb_tools.config import libs_dir, share_dir

        top = job.top
        # Only the ports are opened to cocotb, which leaves Verilator free to simplify the rest.
        opened = [f'public_flat_rw -module "{top.name}" -var "{name}"' for name in top.ports]
        (job.folder / "ports.vlt").write_text("\n".join(["`verilator_config", *opened, ""]))
        options = ["--vpi", *["--trace-vcd"] * waves]
        options += self._COUNTING * self.coverage
        main = (share_dir / "lib/verilator/verilator.cpp").read_text()
        library = [f"-L{libs_dir}", "-Xlinker", "-rpath", "-Xlinker", str(libs_dir)]
        self._program(job, ["ports.vlt"], options, main, False, [*library, "-lcocotbvpi_verilator"])

    def cocotb_command(self, job: Job, waves: bool) -> Command:
        return [*self._seeded(job), *["--trace", "--trace-file", WAVES_FILE] * waves]

    def build_stream(self, job: Job, bench: Bench, clocks: int) -> Command:
        options = ["--trace-vcd"] * (bench.waves_from is not None)
        if core_for(bench.config).has_two_clocks and bench.metastable_seed is None:
            options += self._COUNTING * self.coverage
        job = replace(job, sources=self._sources_for(job, bench))
        fast = clocks >= self._OPTIMISE_FROM_CLOCKS
        self._program(job, [], options, benches.render("stream.cpp", bench), fast, [])
        return self._seeded(job)

    def _program(
        self, job: Job, files: list[str], options: list[str], main: str, fast: bool, libs: list[str]
    ) -> None:
        self._build(job, [*options, *files, *job.sources], [job.top.name])
        verilator.link(
            job.folder, lambda words: job.run(words, _COMPILE_TIMEOUT_S), main, fast, libs
        )

    def _compile(self, job: Job, sources: list[str], tops: list[str]) -> None:
        command, settings = tools.verilator()
        command += ["--cc", "--Mdir", verilator.OBJECTS, "--prefix", "Vtop", "--top-module", *tops]
        command += ["--default-language", job.top.dialect or "1364-2001"]
        command += ["--timescale", "1ns/1ps", "--no-timing", *_verilog_options(job.top, "-G")]
        command += ["--relative-includes", "--x-assign", "unique", "--x-initial", "unique"]
        command += ["-Wno-fatal", "-Wno-lint", "-Wno-style", "--output-split-cfuncs", "2000"]
        job.run([*command, *sources], _COMPILE_TIMEOUT_S, **settings)

    def _command(self, top: str) -> list[str]:
        return [verilator.PROGRAM, "+verilator+rand+reset+2"]

    def _seeded(self, job: Job) -> Command:
        seed = job.seed % (2**31 - 1) + 1  # 0 would take one from the system
        return [*self._command(job.top.name), f"+verilator+seed+{seed}"]


SIMULATORS: dict[str, Simulator] = {
    each.name: each for each in (Icarus(), Ghdl(), Verilator(), MyHdl())
}


def simulator(name: str) -> Simulator:
    if name not in SIMULATORS:
        raise InputError(f"{name!r} is not a simulator; {suggest(name, SIMULATORS)}")
    return SIMULATORS[name]
