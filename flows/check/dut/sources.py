"""Someone's sources, compiled, with the top module's ports: from slang, or from GHDL itself."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

from ....models.errors import CheckError, InputError, ToolError, suggest
from ... import tools
from ...simulate.simulators import Ghdl, HdlSimulator, Icarus, Job, Top, Verilator
from .description import Description, NeedsHint

MAX_SOURCE_BYTES = 1 << 26
_VHDL = (".vhd", ".vhdl", ".vho")
_VERILOG = (".v", ".sv", ".vh", ".svh", ".vo", ".vp")
_TABLES = (".mem", ".hex", ".bin", ".dat", ".data", ".txt", ".mif", ".coe", ".rom")
_COMPILE_TIMEOUTS = 15  # a compiler gets this many times the time that one clock gets
_SIMULATORS: dict[str, HdlSimulator] = {s.name: s for s in (Icarus(), Ghdl(), Verilator())}


@dataclass(frozen=True)
class Port:
    name: str
    is_input: bool
    bits: int
    signed: bool = False  # it is declared so; many signed ports are not
    carrier: int = 0  # the simulator's width, where that is more, as for an integer of VHDL

    def word(self, value: int) -> int:
        """Return what the simulator takes for these bits."""
        if self.carrier and self.signed and value >> self.bits - 1:
            value += (1 << self.carrier) - (1 << self.bits)
        return value


@dataclass(frozen=True)
class Compiled:
    simulator: HdlSimulator
    job: Job
    ports: dict[str, Port]
    spell: Callable[[str], str]  # puts the user's paths back into a tool's message


def compile_sources(given: Description, scratch: Path, timeout: float, seed: int) -> Compiled:
    """Raises InputError if the sources do not compile, or their top is unclear."""
    paths = list(dict.fromkeys(map(Path, given.sources)))
    is_vhdl = _is_vhdl(paths)
    if given.simulator and is_vhdl != (given.simulator == "ghdl"):
        raise InputError(f"{given.simulator} does not simulate {'VHDL' if is_vhdl else 'Verilog'}")
    if is_vhdl and given.defines:
        raise InputError("VHDL has no defines; set a generic as a parameter")
    folders = _link([*(path.parent for path in paths), *map(Path, given.includes)], scratch)
    parameters = {
        name: str(value if is_vhdl else int(value)).lower()
        if isinstance(value, bool)
        else str(value)
        for name, value in given.parameters.items()
    }
    defines = {name: str(value) for name, value in given.defines.items()}
    top = Top(given.top or "", (), tuple(folders.values()), defines, parameters)
    deadline = monotonic() + timeout * _COMPILE_TIMEOUTS

    def poll() -> None:
        if monotonic() > deadline:
            raise InputError(
                f"compiling took over {timeout * _COMPILE_TIMEOUTS:g} s; see --timeout"
            )

    def spell(text: str) -> str:
        real = {
            link: f"{folder}/".removeprefix(f"{os.getcwd()}/") for folder, link in folders.items()
        }
        text = text.replace(f"{scratch}/", "")
        return re.sub(r"(?:\./)?\b(source\d+)/", lambda found: real.get(found[1], found[0]), text)

    job = Job(scratch, top, [f"{folders[path.parent]}/{path.name}" for path in paths], poll, seed)
    names = [given.simulator] if given.simulator else ["ghdl" if is_vhdl else "icarus"]
    failures = []
    try:
        if not is_vhdl:
            job, ports = _parse_verilog(job, given)
        for simulator in _in_turn(names[0], may_change=not is_vhdl and not given.simulator):
            for dialect in simulator.dialects:
                attempt = replace(job, design=replace(job.top, dialect=dialect))
                try:
                    if is_vhdl:
                        attempt, ports = _elaborate_vhdl(attempt, given, timeout)
                    else:
                        simulator.build_cocotb(attempt, waves=True)
                    return Compiled(simulator, replace(attempt, poll=lambda: None), ports, spell)
                except CheckError as error:
                    failures.append(str(error))
    except CheckError as error:
        failures.append(str(error))
    # The dialect that fits the sources best finds the least to complain of.
    raise InputError(spell(min(failures[:2], key=len)))


def _in_turn(name: str, may_change: bool) -> Iterator[HdlSimulator]:
    """Icarus comes first, for it shows X. Verilator reads more of SystemVerilog."""
    _SIMULATORS[name].require()
    yield _SIMULATORS[name]
    if may_change and all(map(tools.available, Verilator.needs)):
        yield _SIMULATORS["verilator"]


def _is_vhdl(paths: list[Path]) -> bool:
    if not paths:
        raise InputError("there is no source file to check")
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        if path.suffix.lower() not in _VHDL + _VERILOG:
            raise InputError(f"{path} is not HDL; name .v, .sv or .vhd files, or one dut.toml")
    if sum(path.stat().st_size for path in paths) > MAX_SOURCE_BYTES:
        raise InputError(f"the sources are past the limit of {MAX_SOURCE_BYTES >> 20} MiB")
    languages = {path.suffix.lower() in _VHDL for path in paths}
    if len(languages) > 1:
        raise InputError("the sources mix Verilog and VHDL, which none of the simulators can run")
    return languages.pop()


def _link(folders: list[Path], scratch: Path) -> dict[Path, str]:
    """Give each folder a plain name, and bring the tables that a ROM may load by a bare name."""
    links = {folder: f"source{n}" for n, folder in enumerate(dict.fromkeys(folders))}
    room = MAX_SOURCE_BYTES
    for folder, link in links.items():
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
        (scratch / link).symlink_to(folder)
        for path in sorted(folder.iterdir()):
            with suppress(OSError):  # a copy, for the module may write to it
                if (
                    path.suffix.lower() in _TABLES
                    and path.is_file()
                    and path.stat().st_size < room / 8
                ):
                    room -= path.stat().st_size
                    shutil.copyfile(path, scratch / path.name)
    return links


def _the_top(names: list[str], given: Description) -> str:
    if len(names) > 1:
        why = f"any of {', '.join(names[:24])} could be the top; pass --top"
        raise NeedsHint(why, given, "top")
    return names[0]


def _parse_verilog(job: Job, given: Description) -> tuple[Job, dict[str, Port]]:
    from pyslang import Bag, DiagnosticEngine, LanguageVersion, SourceManager, ast, parsing, syntax

    top, manager, sources = job.top, SourceManager(), _packages_first(job)
    manager.setDisableProximatePaths(True)
    reading, building = parsing.PreprocessorOptions(), ast.CompilationOptions()
    reading.additionalIncludePaths = [job.folder / folder for folder in top.includes]
    reading.predefines = [f"{name}={text}" for name, text in top.defines.items()]
    building.paramOverrides = [f"{name}={text}" for name, text in top.parameters.items()]
    trees = []
    for version in LanguageVersion.v1800_2017, LanguageVersion.v1364_2005:  # `bit` was once a name
        reading.languageVersion = version
        files = [str(job.folder / source) for source in sources]
        trees.append(syntax.SyntaxTree.fromFiles(files, manager, Bag([reading])))
    tree = min(trees, key=lambda tree: sum(each.isError() for each in tree.diagnostics))

    def elaborate(*names: str) -> Any:
        building.topModules = set(names)
        compilation = ast.Compilation(Bag([building]))
        compilation.addSyntaxTree(tree)
        return compilation

    def refusal(compilation: Any, otherwise: str) -> CheckError:
        # Only here do slang's errors count, for it is stricter than the simulators.
        errors = [each for each in compilation.getAllDiagnostics() if each.isError()][:2]
        log = tools.log_tail(DiagnosticEngine.reportAll(manager, errors))
        return CheckError(f"the Verilog does not compile{log}" if errors else otherwise)

    whole = elaborate()
    modules = [each.name for each in whole.getDefinitions()]
    if top.name and modules and top.name not in modules:
        raise InputError(f"there is no module {top.name}; {suggest(top.name, modules)}")
    tops = [top.name] if top.name else []
    for each in [] if tops else whole.getRoot().topInstances:
        # A testbench has no ports, and what it instantiates is meant.
        inner = [one for one in each.body if isinstance(one, ast.InstanceSymbol)]
        tops += [one.definition.name for one in ([each] if each.body.portList else inner)]
    if not tops or not modules:
        raise refusal(whole, "the sources hold no module with ports")
    name = _the_top(sorted(set(tops)), given)
    chosen, ports = elaborate(name), {}
    if not chosen.getRoot().topInstances:
        raise refusal(chosen, f"{name} cannot be the top")
    body = chosen.getRoot().topInstances[0].body
    settable = [each.name for each in body.parameters if not each.isLocalParam]
    for parameter in top.parameters.keys() - set(settable):
        raise InputError(f"{name} has no parameter {parameter}; {suggest(parameter, settable)}")
    for port in body.portList:
        if not isinstance(port, ast.PortSymbol) or not port.type.isIntegral:
            is_broken = isinstance(port, ast.PortSymbol) and port.type.isError
            why = _not_a_vector(port.name)
            raise refusal(chosen, why) if is_broken else InputError(why)
        is_input = port.direction == ast.ArgumentDirection.In
        ports[port.name] = Port(port.name, is_input, port.type.bitWidth, port.type.isSigned)
    return replace(job, design=replace(top, name=name, ports=tuple(ports)), sources=sources), ports


def _texts(job: Job) -> dict[str, str]:
    return {name: (job.folder / name).read_text("latin-1") for name in job.sources}


def _packages_first(job: Job) -> list[str]:
    """The simulators need headers and packages before their users."""
    texts = dict(sorted(_texts(job).items(), key=lambda item: not item[0].endswith("h")))
    declaration = r"(?m)^[ \t]*package\s+(?:automatic\s+)?(\w+)"
    homes = {name: file for file, text in texts.items() for name in re.findall(declaration, text)}
    needs = {
        file: {homes.get(name, file) for name in re.findall(r"\b(\w+) ?::", text)} - {file}
        for file, text in texts.items()
    }
    ordered: list[str] = []
    while left := [file for file in texts if file not in ordered]:
        ordered.append(next((file for file in left if needs[file] <= set(ordered)), left[0]))
    return ordered


def _not_a_vector(port: str) -> str:
    return f"the port {port} is not a plain vector; wrap the module in one that has only those"


def _elaborate_vhdl(job: Job, given: Description, timeout: float) -> tuple[Job, dict[str, Port]]:
    ghdl, name = Ghdl(), job.top.name.lower()
    options, text = ghdl.options(job.top), re.sub("--.*", "", "\n".join(_texts(job).values()))
    try:
        job.run(["ghdl", "-i", *options, *job.sources])
        entities = re.findall(r"(?m)^entity (\w+)", job.run(["ghdl", "-f", *options, *job.sources]))
        if not entities:
            job.run(["ghdl", "-s", *options, *job.sources])
            raise InputError("the sources hold no entity")
        if name and name not in entities:
            raise InputError(f"there is no entity {name}; {suggest(name, entities)}")
        used = re.findall(r"(?i)(\w+)\s*(?:\(\w+\)\s*)?(?:generic|port)\s+map\b", text)
        tops = sorted(set(entities) - {each.lower() for each in used}) or entities
        job = replace(job, design=replace(job.top, name=name or _the_top(tops, given)))
        ghdl.build_cocotb(job, waves=True)
        start = [
            *ghdl.elaboration(job.top),
            "--disp-tree=port",
            "--vcd=ports.vcd",
            "--stop-time=0ns",
        ]
        tree = job.run(start, timeout)
    except ToolError as error:
        raise CheckError(f"the VHDL does not compile: {error}") from None
    directions = dict(re.findall(r"(?m)^[+`]-(\w+) \[port (\w+)\]", tree))
    if not directions:
        raise NeedsHint(f"{job.top.name} has no ports, so it is not the top", given, "top")
    dump = (job.folder / "ports.vcd").read_text("latin-1")
    # The top's own variables come before those of its instances.
    own = dump.partition(f"$scope module {job.top.name} $end")[2]
    variables = re.findall(r"\$var (\w+) (\d+) (\S+) (\w+)", own)[::-1]
    found = {port: (kind, int(bits), code) for kind, bits, code, port in variables}
    ports = {}
    for port, direction in directions.items():
        if port not in found or found[port][0] == "real":
            raise InputError(_not_a_vector(port))
        kind, bits, code = found[port]
        signed = bool(re.search(rf"(?i)\b{port}\b[\w\s,]*:\s*(in|out)\s+(signed|sfixed)\b", text))
        ports[port] = Port(port, direction == "in", bits, signed)
        if kind == "integer":  # it starts at the low end of its range
            signed = bool(re.search(rf"(?m)^b1[01]{{31}} {re.escape(code)}$", dump))
            ports[port] = Port(
                port, direction == "in", _range_bits(job, port) or bits, signed, bits
            )
    return job, ports


def _range_bits(job: Job, port: str) -> int | None:
    """Return the bits that an integer's range needs, which GHDL tells only in synthesis."""
    (job.folder / "hollow.vhd").write_text(f"architecture hollow of {job.top.name} is begin end;")
    generics = [f"-g{name}={text}" for name, text in job.top.parameters.items()]
    command = ["ghdl", "--synth", *Ghdl().options(job.top), *generics, "--out=verilog"]
    with suppress(ToolError):
        netlist = job.run([*command, *job.sources, "hollow.vhd", "-e", job.top.name, "hollow"])
        if found := re.search(rf"(?i)put +\[(\d+):0\] {port}\b", netlist):
            return int(found[1]) + 1
    return None
