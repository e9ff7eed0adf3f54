"""The package's own checks pass on each core, and fail on each kind of broken one."""

import os
import re
import shutil
import subprocess

import pytest
from farrow.flows import tools
from farrow.flows.handoff import vectors
from farrow.flows.handoff.assemble import Settings, assemble
from farrow.flows.handoff.constraints import read_constraints
from farrow.flows.handoff.package_checks import Package
from farrow.models.cores.layout import Layout
from farrow.models.errors import CheckError
from support import config
from test_handoff_c import CORES, LINEAR, SMALL

SIMS = ["icarus", "ghdl"]
TINY = config(
    name="Tiny",
    core="delay",
    formats=SMALL,
    filter=LINEAR,
    delay={"max": 3},
    hardware={"tlast": True, "reset": "async_low"},
)
# What is wired to a port in place of the good core's own `g_` signal, in Verilog and in VHDL.
# `count` is of clocks from the start, and `late_` signals are a clock old.
FAULTS = {
    "data": (
        "m_axis_tdata",
        "g_m_axis_tdata ^ {7'b0, count > 20 && g_m_axis_tdata[1]}",
        'g_m_axis_tdata xor ("0000000" & g_m_axis_tdata(1)) when count > 20 else g_m_axis_tdata',
    ),
    "data padding": (
        "m_axis_tdata",
        "{1'b0, g_m_axis_tdata[6:0]}",
        "'0' & g_m_axis_tdata(6 downto 0)",
    ),
    "sideband status": ("m_axis_clamped", "1'b0", "'0'"),
    "sideband tlast": ("m_axis_tlast", "1'b0", "'0'"),
    "unknown data": (
        "m_axis_tdata",
        "{g_m_axis_tdata[7:1], 1'bx}",
        "g_m_axis_tdata(7 downto 1) & 'X'",
    ),
    "unknown valid": ("m_axis_tvalid", "g_m_axis_tvalid ? 1'b1 : 1'bx", "g_m_axis_tvalid or 'X'"),
    "surplus": (
        "m_axis_tvalid",
        "g_m_axis_tvalid || count == 30",
        "'1' when count = 30 else g_m_axis_tvalid",
    ),
    "time-out": ("m_axis_tvalid", "1'b0", "'0'"),
    "latency": (
        "m_axis_tvalid",
        "g_m_axis_tvalid && late_valid",
        "g_m_axis_tvalid and late_valid",
    ),
    "throughput": (
        "s_axis_tready",
        "g_s_axis_tready && count != 200",
        "'0' when count = 200 else g_s_axis_tready",
    ),
    "handshake withdrawn": (
        "m_axis_tvalid",
        "g_m_axis_tvalid && !late_stall",
        "g_m_axis_tvalid and not late_stall",
    ),
    "handshake altered": (
        "m_axis_tlast",
        "g_m_axis_tlast ^ late_stall",
        "g_m_axis_tlast xor late_stall",
    ),
    "reset ready": ("s_axis_tready", "g_s_axis_tready || !rst_n", "g_s_axis_tready or not rst_n"),
    "reset": ("rst_n", "rst_n || !clk", "rst_n or not clk"),
}


def make(folder, *words):
    [program], settings = tools.verilator()
    env = os.environ | {"VERILATOR": program, "VERILATOR_ROOT": settings["VERILATOR_ROOT"]}
    return run(folder, "make", *words, env=env)


def run(folder, *command, env=None):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, cwd=folder, env=env, text=True, timeout=900, **pipes)


def assemble_briefly(core, folder, *own):
    # The cases that vary the traffic. The others are long, and differ only in their data.
    kept = ["random", "idle_and_back_pressure", "reset_while_stalled", "reset_between_edges"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vectors, "case_names", lambda _: [*kept, *own])
        assemble(core, folder, Settings(samples=32))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    assemble_briefly(TINY, folder, "delay_jumps")  # which clamps
    return folder


@pytest.fixture
def package(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved to $a b'c" / "d")


def break_verilog(folder, faults, extra=""):
    """Wrap the core. +fault=N chooses among `faults`, and the first is the default."""
    text = (folder / "Tiny.v").read_text().replace("module Tiny (", "module good (")
    lines = [f"module Tiny ({', '.join(port.name for port in Layout(TINY).ports)});"]
    lines += ["integer count = 0, fault;", "reg late_valid = 0, late_stall = 0;"]
    wiring = []
    for port in Layout(TINY).ports:
        name, size = port.name, f"[{port.bits - 1}:0]" if not port.is_wire else ""
        lines += [f"{'input' if port.is_input else 'output'} {size} {name};"]
        lines += [f"wire {size} g_{name};"]
        target, source = (f"g_{name}", name) if port.is_input else (name, f"g_{name}")
        choices = [f"fault == {n} ? ({f[1]}) : " for n, f in enumerate(faults) if f[0] == name]
        wiring.append(f"assign {target} = {''.join(choices)}{source};")
    connections = (f".{p.name}({'g_' * (p.name != 'clk')}{p.name})" for p in Layout(TINY).ports)
    wiring += [
        f"good inner ({', '.join(connections)});",
        'initial if (!$value$plusargs("fault=%d", fault)) fault = 0;',
        "always @(posedge clk) begin count <= count + 1; late_valid <= rst_n && g_m_axis_tvalid;",
        f"late_stall <= rst_n && g_m_axis_tvalid && !m_axis_tready; {extra} end",
        "endmodule\n",
    ]
    (folder / "Tiny.v").write_text("\n".join([text, *lines, *wiring]))


def break_vhdl(folder, fault, extra=""):
    text = (folder / "Tiny.vhd").read_text()
    header = re.search(r"(?s)entity Tiny is.*?end entity Tiny;", text)[0]
    lines = [re.sub(r"\bTiny\b", "good", text), "library ieee; use ieee.std_logic_1164.all;"]
    lines += [header, "architecture broken of Tiny is", "signal count : integer := 0;"]
    lines += ["signal late_valid, late_stall : std_logic := '0';"]
    wiring = ["begin"]
    for port in Layout(TINY).ports:
        name = port.name
        lines.append(f"signal g_{name} : {name}'subtype;")
        target, source = (f"g_{name}", name) if port.is_input else (name, f"g_{name}")
        wiring.append(f"{target} <= {fault[2] if fault[0] == name else source};")
    connections = (f"{p.name} => {'g_' * (p.name != 'clk')}{p.name}" for p in Layout(TINY).ports)
    wiring += [
        f"inner : entity work.good port map ({', '.join(connections)});",
        "process (clk) begin if rising_edge(clk) then count <= count + 1;",
        "late_valid <= rst_n and g_m_axis_tvalid;",
        f"late_stall <= rst_n and g_m_axis_tvalid and not m_axis_tready; {extra}",
        "end if; end process; end;\n",
    ]
    (folder / "Tiny.vhd").write_text("\n".join([*lines, *wiring]))


def assert_passes(folder, sim):
    result = make(folder, "check", f"SIM={sim}")
    assert result.returncode == 0, result.stdout
    # Only a burst that is cut off by a reset leaves outputs unseen.
    bursts = [line.split() for line in (folder / "vectors/bursts.txt").read_text().splitlines()[1:]]
    drained = sum(int(fields[1]) for fields in bursts if fields[2] == "0")
    compared = int(re.search(r"PASS \w+: (\d+) outputs", result.stdout)[1])
    assert 0 < drained <= compared <= sum(int(fields[1]) for fields in bursts)
    return compared


def test_the_wrappers_pass_where_they_break_nothing(package):
    break_verilog(package, [])
    break_vhdl(package, [None])
    assert assert_passes(package, "icarus") == assert_passes(package, "ghdl")


@pytest.mark.parametrize("sim", SIMS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_core_fails(package, fault, sim):
    break_verilog(package, [FAULTS[fault]])
    break_vhdl(package, FAULTS[fault])
    result = make(package, "check", f"SIM={sim}")
    assert result.returncode != 0
    assert f"FAIL Tiny_tb: {fault.split()[0]}: " in result.stdout
    assert "PASS" not in result.stdout


@pytest.mark.parametrize("sim", SIMS)
def test_a_core_that_ends_the_simulation_fails(package, sim):
    break_verilog(package, [], "if (count == 50) $finish;")
    break_vhdl(package, [None], "if count = 50 then std.env.finish; end if;")
    result = make(package, "check", f"SIM={sim}")
    assert result.returncode != 0
    assert (package / f"work/{sim}/log").exists()


@pytest.mark.parametrize("target", ["check-icarus", "check-ghdl", "check-model"])
@pytest.mark.parametrize(("name", "kept"), [("bursts", 3), ("outputs", 40), ("inputs", 0)])
def test_missing_vectors_fail(package, name, kept, target):
    path = package / f"vectors/{name}.txt"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:kept]))
    result = make(package, target)
    assert result.returncode != 0
    assert re.search(r"FAIL Tiny_\w+: vectors: ", result.stdout), result.stdout


@pytest.mark.parametrize("target", ["sim", "sim_vhdl"])
def test_fusesoc_fails_on_a_broken_core(package, target):
    break_verilog(package, [FAULTS["data"]])
    break_vhdl(package, FAULTS["data"])
    with pytest.raises(CheckError, match="FAIL Tiny_tb: data"):
        Package(package, "Tiny", {}, lambda: None).fusesoc(target, "")


def test_an_unknown_simulator_is_refused(package):
    result = make(package, "check", "SIM=model")
    assert result.returncode != 0
    assert "SIM must be icarus, ghdl or verilator" in result.stdout


def test_the_assertions_and_the_c_model_catch_a_broken_core(package):
    caught_by = {
        "data": "_scoreboard: the C model gave",
        "sideband status": "_scoreboard: the C model gave",
        "sideband tlast": "_scoreboard: the C model gave",
        "surplus": "_scoreboard: the C model has no output",
        "data padding": "_sva: an output is not extended",
        "time-out": "_sva: outputs do not follow inputs",
        "throughput": "_sva: s_axis_tready is low",
        "reset ready": "_sva: s_axis_tready is high in reset",
        "handshake withdrawn": "_sva: a waiting output changed",
        "handshake altered": "_sva: a waiting output changed",
    }
    break_verilog(package, [FAULTS[fault] for fault in caught_by])
    built = make(package, "check", "SIM=verilator")
    assert built.returncode != 0
    assert caught_by["data"] in built.stdout
    program = ["work/verilator/bench", "+verilator+error+limit+100"]
    for index, message in enumerate(caught_by.values()):
        assert f"Tiny{message}" in run(package, *program, f"+fault={index}").stdout
    assert run(package, program[0], "+fault=99").returncode == 0


@pytest.mark.parametrize("name", ["fixed_unsigned", "steered", "decimator", "timing"])
@pytest.mark.soak_except("fixed", "steered", "decimator")
def test_each_core_passes_in_both_languages(name, tmp_path):
    assemble_briefly(config(name=name, **CORES[name]), tmp_path)
    assert assert_passes(tmp_path, "icarus") == assert_passes(tmp_path, "ghdl")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[get_ports m_axis_tlast]", "[get_ports m_axis_tvalid]"),
        ("s_axis_tdata[*]", "s_axis_data[*]"),
        ("create_clock", "make_clock"),
    ],
)
def test_constraints_that_miss_a_port_are_refused(original, old, new):
    sdc = (original / "Tiny.sdc").read_text()
    bits = sum(port.bits for port in Layout(TINY).ports)
    assert read_constraints(TINY, sdc, lambda: None) == bits - 1
    with pytest.raises(CheckError, match="OpenSTA timed"):
        read_constraints(TINY, sdc.replace(old, new), lambda: None)
