"""Faults planted in generated HDL must each make verify fail, and for the right reason."""

import os
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.models import Config
from farrow.models.cores.layout import Layout

BOTH = ["icarus", "ghdl"]
# Small, but with padding bits, two lanes and every port.
SETTINGS = (
    'name="dut"',
    'formats.input="s6/5"',
    'formats.mu="u4/4"',
    "hardware.complex=true",
    "hardware.tlast=true",
    "hardware.pipeline=3",
)


@pytest.fixture(scope="module")
def make_core(tmp_path_factory):
    originals = {}

    def make(*settings):
        if settings not in originals:
            originals[settings] = tmp_path_factory.mktemp("original")
            generate(Config().with_overrides(*SETTINGS, *settings), originals[settings])
        return Path(shutil.copytree(originals[settings], tmp_path_factory.mktemp("copy") / "core"))

    return make


def source(folder, sim):
    manifest = Manifest.load(folder)
    return folder / (manifest.verilog if sim == "icarus" else manifest.vhdl)[-1]


def wrap(folder, sim, extra="", **wires):
    """Put the core inside a shell of the same name. The core's side of port `p` is `i_p`.

    `wires` replaces what drives a signal, and `extra` adds statements, which may drive `r`.
    """
    path, all_ports = source(folder, sim), Layout(Manifest.load(folder).design.config).ports
    pairs = ((f"i_{p.name}", p.name)[:: 1 if p.is_input else -1] for p in all_ports)
    drivers = dict(pairs) | wires
    names = [port.name for port in all_ports]
    if sim == "icarus":
        size = {p.name: f"[{p.bits - 1}:0]" if not p.is_wire else "" for p in all_ports}
        shell = [
            f"module dut({', '.join(names)}); reg r = 0;",
            *(f"{'input' if p.is_input else 'output'} {size[p.name]} {p.name};" for p in all_ports),
            *(f"wire {size[name]} i_{name};" for name in names),
            f"inner core({', '.join(f'.{name}(i_{name})' for name in names)});",
            *(f"assign {target} = {value};" for target, value in drivers.items()),
            f"{extra} endmodule",
        ]
    else:
        kind = {
            p.name: f"std_logic_vector({p.bits - 1} downto 0)" if not p.is_wire else "std_logic"
            for p in all_ports
        }
        header = [f"{p.name} : {'in' if p.is_input else 'out'} {kind[p.name]}" for p in all_ports]
        shell = [
            "library ieee; use ieee.std_logic_1164.all;",
            f"entity dut is port ({'; '.join(header)}); end;",
            "architecture shell of dut is signal r : std_logic := '0';",
            *(f"signal i_{name} : {kind[name]};" for name in names),
            "begin core : entity work.inner",
            f"port map ({', '.join(f'{name} => i_{name}' for name in names)});",
            *(f"{target} <= {value};" for target, value in drivers.items()),
            f"{extra} end;",
        ]
    path.write_text(re.sub(r"\bdut\b", "inner", path.read_text()) + "\n".join(["", *shell, ""]))


def failure_of(folder, sim, case, exit_status=1, **options):
    result = verify(folder, [sim], cases=[case], samples=24, **options)
    assert not result.passed
    assert result.exit_status == exit_status
    assert result.models.passed
    report = ElementTree.parse(folder / "results.xml")
    assert len(report.findall(".//failure" if exit_status == 1 else ".//error")) == 1
    [failure] = result.failures
    return failure


def test_the_shell_alone_is_no_fault(make_core):
    folder = make_core()
    for sim in BOTH:
        wrap(folder, sim)
    assert verify(folder, BOTH, samples=24).passed


def register(value, sim):
    if sim == "icarus":
        return f"always @(posedge clk) r <= {value};"
    return f"r <= {value} when rising_edge(clk);"


# Each: the case that must catch it, the kind of failure, then the Verilog and the VHDL.
FAULTS = {
    "wrong bit": (
        "random",
        "data",
        {"m_axis_tdata": "i_m_axis_tdata ^ 16'h0100"},
        {"m_axis_tdata": 'i_m_axis_tdata xor x"0100"'},
    ),
    "padding not extended": (
        "random",
        "data",
        {"m_axis_tdata": "i_m_axis_tdata & 16'h7fff"},
        None,
    ),
    "input padding read": (
        "random",
        "data",
        {"i_s_axis_tdata": "s_axis_tdata ^ {s_axis_tdata[7] ^ s_axis_tdata[5], 4'b0}"},
        None,
    ),
    "lanes swapped": (
        "full_scale",
        "data",
        {"m_axis_tdata": "{i_m_axis_tdata[7:0], i_m_axis_tdata[15:8]}"},
        None,
    ),
    "tlast lost": ("random", "sideband", {"m_axis_tlast": "0"}, {"m_axis_tlast": "'0'"}),
    "ready in reset": (
        "random",
        "reset",
        {"s_axis_tready": "i_s_axis_tready | rst"},
        {"s_axis_tready": "i_s_axis_tready or rst"},
    ),
    "hung": ("random", "hang", {"m_axis_tvalid": "0"}, {"m_axis_tvalid": "'0'"}),
    "never ready": ("random", "throughput", {"s_axis_tready": "0"}, {"s_axis_tready": "'0'"}),
    "X in the data": (
        "random",
        "unknown",
        {"m_axis_tdata": "{i_m_axis_tdata[15:1], 1'bx}"},
        {"m_axis_tdata": "i_m_axis_tdata(15 downto 1) & '-'"},
    ),
    "X on tvalid": (
        "random",
        "unknown",
        {"m_axis_tvalid": "i_m_axis_tvalid | 1'bx"},
        {"m_axis_tvalid": "i_m_axis_tvalid or 'U'"},
    ),
    "Z on tready": (
        "random",
        "unknown",
        {"s_axis_tready": "rst ? 1'b0 : 1'bz"},
        {"s_axis_tready": "'0' when rst = '1' else 'Z'"},
    ),
    "surplus output": (
        "random",
        "surplus",
        {
            "m_axis_tvalid": "i_m_axis_tvalid | r",
            "extra": register("i_m_axis_tvalid & ~rst", "icarus"),
        },
        {
            "m_axis_tvalid": "i_m_axis_tvalid or r",
            "extra": register("i_m_axis_tvalid and not rst", "ghdl"),
        },
    ),
    "ignores back-pressure": (
        "back_pressure",
        "handshake",
        {"i_m_axis_tready": "1"},
        {"i_m_axis_tready": "'1'"},
    ),
    "tvalid waits for tready": (
        "sink_waits_for_valid",
        "throughput",
        {"m_axis_tvalid": "i_m_axis_tvalid & m_axis_tready"},
        {"m_axis_tvalid": "i_m_axis_tvalid and m_axis_tready"},
    ),
    "tready is combinational": (
        "back_pressure",
        "handshake",
        {
            "s_axis_tready": "i_s_axis_tready & (m_axis_tready | ~m_axis_tvalid)",
            "i_s_axis_tvalid": "s_axis_tvalid & s_axis_tready",
        },
        None,
    ),
    "reset ignored while stalled": (
        "reset_while_stalled",
        "surplus",
        {"i_rst": "rst & (m_axis_tready | ~r)", "extra": register("1", "icarus")},
        {"i_rst": "rst and (m_axis_tready or not r)", "extra": register("'1'", "ghdl")},
    ),
    "ends the simulation": (
        "random",
        "ended",
        {"extra": "initial #200 $finish;"},
        {"extra": "process begin wait for 200 ns; assert false severity failure; end process;"},
    ),
    "does not compile": ("random", "compile", {"extra": "oops"}, {"extra": "oops"}),
}


def repeats(name, sim):
    """The checkers serve both simulators. Only how values and endings reach them differs."""
    differs = "wrong bit", "X in the data", "Z on tready", "ends the simulation", "does not compile"
    return [pytest.mark.soak] * (sim == "ghdl" and name not in differs)


@pytest.mark.parametrize(
    ("sim", "case", "kind", "edit"),
    [
        pytest.param(sim, case, kind, edit, id=f"{name}-{sim}", marks=repeats(name, sim))
        for name, (case, kind, *edits) in FAULTS.items()
        for sim, edit in zip(BOTH, edits, strict=True)
        if edit
    ],
)
def test_a_planted_fault_fails(make_core, sim, case, kind, edit):
    folder = make_core()
    wrap(folder, sim, **edit)
    assert failure_of(folder, sim, case).kind == kind


def test_a_pipeline_that_stops_before_it_must_fails(make_core):
    folder = make_core()
    path = source(folder, "icarus")
    path.write_text(re.sub(r"assign enable = .*;", "assign enable = !stalled;", path.read_text()))
    failure = failure_of(folder, "icarus", "sink_waits_for_valid")
    assert failure.kind == "throughput" and "no output is held up" in failure.message


@pytest.mark.parametrize(("sim", "built"), [("icarus", 2), ("icarus", 4), ("ghdl", 4)])
@pytest.mark.soak_except("icarus")
def test_a_wrong_latency_fails(make_core, sim, built):
    folder = make_core()
    shutil.copy(source(make_core(f"hardware.pipeline={built}"), sim), source(folder, sim))
    failure = failure_of(folder, sim, "random")
    assert failure.message == f"the latency is {built} clocks, and the manifest says 3"


@pytest.mark.parametrize("sim", BOTH)
def test_a_wrong_port_width_fails(make_core, sim):
    folder = make_core()
    shutil.copy(source(make_core('formats.mu="u5/5"'), sim), source(folder, sim))
    assert failure_of(folder, sim, "random").message == "s_axis_tuser has 5 bits, expected 4"


@pytest.mark.parametrize("sim", BOTH)
@pytest.mark.parametrize(
    ("stated", "built"), [("async_low", "sync_low"), ("sync_low", "async_low")]
)
@pytest.mark.soak_except("async_low-sync_low-icarus", "sync_low-async_low-ghdl")
def test_the_wrong_kind_of_reset_fails(make_core, sim, stated, built):
    folder = make_core(f'hardware.reset="{stated}"')
    shutil.copy(source(make_core(f'hardware.reset="{built}"'), sim), source(folder, sim))
    kind = failure_of(folder, sim, "reset_between_edges").kind
    assert kind == ("reset" if stated == "async_low" else "hang")


@pytest.mark.parametrize("sim", BOTH)
@pytest.mark.parametrize("register", ["x_z1", "x_z3"])
@pytest.mark.soak_except("x_z1-ghdl", "x_z3-icarus")
def test_a_history_that_reset_does_not_clear_fails(make_core, sim, register):
    # It starts at zero, as on an FPGA, so only a reset in mid-stream can show the fault.
    folder = make_core()
    path = source(folder, sim)
    text, edits = re.subn(rf"(\w*{register}) <= (0|to_signed\(0, \d+\));", "", path.read_text())
    assert edits == 1  # the lanes share one module
    if sim == "icarus":
        text = re.sub(rf"^(reg .* \w*{register});", r"\1 = 0;", text, flags=re.MULTILINE)
    else:
        text = re.sub(rf"(signal \w*{register} ?:.*\));", r"\1 := (others => '0');", text)
    path.write_text(text)
    failure = failure_of(folder, sim, "reset_in_flight")
    assert (failure.kind, failure.reset) == ("data", 1)


def alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def shim(tmp_path, monkeypatch, program, body):
    """Put a shell script before `program` on the path. It has the real one in $real."""
    path = tmp_path / "bin" / program
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        f"#!/bin/sh\nreal='{shutil.which(program)}'\n"
        f'case "$1" in -V|--version) exec "$real" "$@";; esac\n{body}\n'
    )
    path.chmod(0o755)
    monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")


def test_a_zero_delay_loop_is_stopped(make_core, tmp_path, monkeypatch):
    folder = make_core()
    wrap(folder, "icarus", "initial begin #200; forever r = ~r; end")
    shim(tmp_path, monkeypatch, "vvp", f'echo $$ > "{tmp_path}/pid"; exec "$real" "$@"')
    failure = failure_of(folder, "icarus", "random", timeout=1)
    assert failure.kind == "hang"
    assert "stood still for 1 s" in failure.message
    assert not alive(int((tmp_path / "pid").read_text()))


def test_a_delta_loop_in_vhdl_fails(make_core):
    folder = make_core()
    wrap(folder, "ghdl", "r <= not r when m_axis_tvalid = '1';")
    assert "stop-delta" in failure_of(folder, "ghdl", "random").message


@pytest.mark.parametrize(
    ("sim", "program", "body"),
    [
        ("icarus", "vvp", "exit 0"),
        ("icarus", "iverilog", "exit 1"),
        ("ghdl", "ghdl", '[ "$1" = -r ] && kill -KILL $$; exec "$real" "$@"'),
        ("icarus", "vvp", '"$real" "$@"; exit 7'),
    ],
)
def test_a_broken_simulator_is_a_tool_error(make_core, tmp_path, monkeypatch, sim, program, body):
    folder = make_core()
    shim(tmp_path, monkeypatch, program, body)
    assert failure_of(folder, sim, "random", exit_status=3).kind == "simulator"


@pytest.mark.parametrize(("sim", "program"), [("icarus", "vvp"), ("ghdl", "ghdl")])
def test_a_simulator_killed_in_mid_run_is_a_tool_error(
    make_core, tmp_path, monkeypatch, sim, program
):
    folder = make_core()
    # The loop holds the simulation at 200 ns, so the kill always comes in the middle of a case.
    if sim == "icarus":
        wrap(folder, sim, "initial begin #200; forever r = ~r; end")
    else:
        wrap(folder, sim, "process begin wait for 200 ns; loop end loop; end process;")
    watcher = "(until grep -qs ports journal.jsonl; do sleep 0.05; done; kill -KILL $$) &"
    shim(tmp_path, monkeypatch, program, f'{watcher}\nexec "$real" "$@"')
    failure = failure_of(folder, sim, "random", exit_status=3)
    assert f"{sim} died before the end" in failure.message
    assert "signal 9" in failure.message
