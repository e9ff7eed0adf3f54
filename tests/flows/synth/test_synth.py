"""farrow synth with the real tools, on small cores."""

import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from farrow.flows import tools
from farrow.flows.build import build
from farrow.flows.generate import generate
from farrow.flows.report import plots
from farrow.flows.synth import asic, nextpnr
from farrow.flows.synth.activity import Activity
from farrow.flows.synth.measure import Options, Verilog, synthesise
from farrow.flows.synth.nextpnr import is_looping
from farrow.flows.synth.results import Result, Synthesis
from farrow.flows.synth.runner import Runner, cache_folder
from farrow.flows.verify import verify
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.errors import InputError, ToolError
from farrow.rtl.convert import convert
from farrow.scripts.cli import main
from support import TARGETS, config

SMALL = ("name=little", "filter.order=1", "formats.input=s6/5", "formats.mu=u4/4")
COUNTS_ONLY = Options(timing=False, simulate=False)
SILENCE = Activity(np.zeros((1, 1), np.int64), "silence")


def in_soak(*values):
    return [pytest.param(value, marks=pytest.mark.soak) for value in values]


def small(*overrides):
    return design(Config().with_overrides(*SMALL, *overrides))


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FARROW_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run farrow synth in this process, and return its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    for name in dir(plots):  # most of a report's time, and tested with the reports
        if name.endswith("_figure") and not name.startswith("_"):
            monkeypatch.setattr(plots, name, lambda *arguments, **options: "a plot")
    (tmp_path / "small.toml").write_text(small().config.to_toml())

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["farrow", "synth", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out if "--json" in words else printed.out + printed.err

    return run


@pytest.fixture
def started(monkeypatch):
    """The programs that have been run, other than for their version."""
    programs, run_tool = [], tools.run_tool

    def spy(words, cwd, *arguments, **options):
        programs.extend(words[:1] if cwd else [])
        return run_tool(words, cwd, *arguments, **options)

    monkeypatch.setattr(tools, "run_tool", spy)
    return programs


@pytest.fixture
def router_logs(monkeypatch):
    logs = []
    monkeypatch.setattr(nextpnr, "is_looping", lambda log: logs.append(log) or is_looping(log))
    return logs


def would_show_a_loop(log):
    """Whether a loop is noticed in this nextpnr's own words: its last row, much later."""
    routing = log.rpartition("Info: Routing complete")[0]
    row = re.findall(r"(?m)^Info: +\d+ \|.*\n", routing)[-1]
    return not is_looping(routing) and is_looping(routing + re.sub(r"\d+", "999999", row, count=1))


def test_the_command_with_awkward_paths_and_then_the_report_of_a_build(
    command, tmp_path, monkeypatch
):
    odd = tmp_path / """a b; "c" 'd' $e [f] {g"""
    odd.mkdir()
    monkeypatch.setenv("TMPDIR", str(odd))
    monkeypatch.setattr("tempfile.tempdir", str(odd))
    (odd / "my cells.lib").write_bytes(tools.require_liberty().read_bytes())
    np.save(odd / "<tone>.npy", 0.9 * np.sin(np.arange(100) / 3))
    files = "-o", odd / "out", "--liberty", odd / "my cells.lib", "--signal", odd / "<tone>.npy"
    status, text = command("small.toml", *files, "--target", "asic", "--target", "ice40")
    assert status == 0, text
    stored = json.loads((odd / "out/synth.json").read_text())
    cells, fabric = stored["targets"]["asic"], stored["targets"]["ice40"]
    assert (stored["format_version"], stored["passed"]) == (1, True)
    assert cells["power"]["signal"] == "<tone>.npy, first 100 samples, repeated"
    assert cells["critical_path_ns"] == max(cells["register_path_ns"], cells["port_path_ns"])
    assert re.search(rf"Cells +\| +{cells['cells']} \| +{fabric['cells']} \|", text)
    assert "ice40: this core was shaped for asic" in text
    assert (odd / "out/synth/asic.v").read_text().count("DFFPOSX1") == cells["registers"]

    area = f"{cells['area']:,.0f}"
    assert area in (odd / "out/report.html").read_text()
    briefly = partial(verify, cases=["random"], samples=32)  # only the report matters here
    monkeypatch.setattr("farrow.flows.build.verify", briefly)
    manifest, _ = build(small().config, odd / "out", ["icarus"])
    page = (odd / "out/report.html").read_text()
    assert area in page
    assert "&lt;tone&gt;.npy" in page

    assert command(odd / "out", *files[2:])[0] == 0
    assert "Passed: Verilog in icarus" in (odd / "out/report.html").read_text()
    assert not (odd / "out/synth/ice40.v").exists()
    written = (odd / "out/synth.json").read_text()
    del cells["seed"], fabric["seed"]  # which the first release did not store
    (odd / "out/synth.json").write_text(json.dumps(stored))
    assert Synthesis.matching(odd / "out", manifest).targets["ice40"].cells == fabric["cells"]
    (odd / "out/synth.json").write_text(written)
    with (odd / "out/little.v").open("a") as file:
        file.write("// edited\n")
    assert Synthesis.matching(odd / "out", manifest) is None
    build(small("formats.mu=u3/3").config, odd / "out", ["icarus"], force=True)
    assert "Synthesis" not in (odd / "out/report.html").read_text()
    assert not (odd / "out/synth.json").exists()


def wrapped(body):
    """The small core, with `body` between its output `y` and the port."""
    inner = convert(small(), "verilog").replace("module little ", "module inner ")
    return f"""{inner}
        module little(input clk, rst, s_axis_tvalid, m_axis_tready, input [7:0] s_axis_tdata,
            input [3:0] s_axis_tuser, output s_axis_tready, m_axis_tvalid,
            output [7:0] m_axis_tdata);
        wire [7:0] y;
        inner core(clk, rst, s_axis_tdata, s_axis_tuser, s_axis_tvalid, s_axis_tready, y,
            m_axis_tvalid, m_axis_tready);
        {body}
        endmodule"""


LATCH = "reg [7:0] held; always @* if (m_axis_tvalid) held = y; assign m_axis_tdata = held;"
RARE_WRONG_BIT = "assign m_axis_tdata = y ^ (y[3:0] == 5);"


@pytest.mark.parametrize("target", TARGETS)
def test_a_latch_fails_on_every_target(target):
    result = synthesise(Verilog(wrapped(LATCH), "little", small()), target)
    assert re.match("a latch holds .*held", result.failure)


def test_a_loop_of_logic_and_bad_syntax_fail():
    loop = wrapped("assign m_axis_tdata = m_axis_tvalid ? y : m_axis_tdata;")
    assert "a loop of logic" in synthesise(Verilog(loop, "little")).failure
    assert "syntax error" in synthesise(Verilog(wrapped("assign;"), "little")).failure


@pytest.mark.parametrize("target", ["asic", "ice40", *in_soak("ecp5", "xilinx")])
def test_a_netlist_with_one_rare_wrong_bit_fails_on_every_target(target):
    source = Verilog(wrapped(RARE_WRONG_BIT), "little", small())
    result = synthesise(source, target, Options(timing=False, signal=SILENCE))
    assert re.search(r"differs from the reference in \d\d? of \d+ outputs", result.failure)
    assert result.power is None


@pytest.mark.parametrize(("body", "why"), [(LATCH, "a latch holds"), (RARE_WRONG_BIT, "differs")])
def test_edited_verilog_gives_exit_status_1(command, tmp_path, body, why):
    generate(small(), tmp_path / "out")
    (tmp_path / "out/little.v").write_text(wrapped(body))
    np.save("silence.npy", np.zeros(1))  # as above, so that the cache has the simulation
    status, text = command("out", "--json", "--signal", "silence.npy")
    assert (status, json.loads(text)["passed"]) == (1, False)
    assert why in json.loads(text)["targets"]["asic"]["failure"]
    assert "Synthesis FAILED (asic)" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("target", ["up5k", "ecp5", *in_soak("xilinx")])
def test_dsp_blocks_are_counted_and_simulated(target, router_logs):
    result = synthesise(
        small(f"hardware.target={target}", "hardware.multipliers=whole", "formats.mu=u9/9")
    )
    assert (result.failure, result.dsp, result.block_ram) == (None, 1, 0)
    assert result.samples_compared >= 256
    assert (result.clock_mhz is None) == (target == "xilinx")
    assert target == "xilinx" or would_show_a_loop(router_logs[-1])
    assert any("may be too high" in note for note in result.notes) == (target == "up5k")


@pytest.mark.soak
def test_back_pressure_costs_no_lut_for_each_register():
    cores = [small("hardware.target=xilinx", f"hardware.interface={i}") for i in ("valid", "axis")]
    plain, stalling = (synthesise(core, options=COUNTS_ONLY) for core in cores)
    assert stalling.luts - plain.luts < stalling.registers / 2


def test_power_follows_the_signal_and_the_clock():
    core = small("hardware.reset=async_low", "hardware.interface=valid")
    noisy, quiet, faster = (
        synthesise(core, options=Options(timing=False, **options)).power
        for options in ({}, {"signal": SILENCE}, {"clock_mhz": 300})
    )
    assert quiet.switching_mw < 0.7 * noisy.switching_mw
    assert quiet.internal_mw < noisy.internal_mw
    assert faster.switching_mw == pytest.approx(3 * noisy.switching_mw, rel=1e-5)
    assert quiet.leakage_mw == noisy.leakage_mw == faster.leakage_mw > 0


WIDE = """module wide(input clk, go, input [{0}:0] d, output reg [{0}:0] q);
    reg enable; always @(posedge clk) begin enable <= go; if (enable) q <= d; end endmodule"""


def test_a_register_that_enables_hundreds_is_buffered():
    few, many = (synthesise(Verilog(WIDE.format(top), "wide")) for top in (7, 199))
    assert (few.registers, many.registers) == (9, 201)
    assert many.register_path_ns < 3 * few.register_path_ns


def test_a_buffered_netlist_still_matches(monkeypatch):
    monkeypatch.setattr("farrow.flows.synth.buffers.MOST_LOADS", 10)
    core = small()
    netlists = []
    result = synthesise(core, options=Options(power=False), keep_netlist=netlists.append)
    assert "_tree" in netlists[0]
    assert (result.failure, result.power) == (None, None)
    assert result.samples_compared >= 256


def test_more_ports_than_pins_still_gives_a_clock(router_logs):
    result = synthesise(Verilog(WIDE.format(127), "wide"), "ice40")
    assert (result.fits, result.registers) == (True, 129)
    assert result.clock_mhz > 0
    assert "258 bits and the package 206 pins" in result.notes[0]
    assert result.seed == 1
    assert would_show_a_loop(router_logs[-1])


@pytest.mark.soak
def test_a_core_too_big_for_the_part_says_what_it_lacks():
    source = """module big(input clk, input [15:0] a, d, output reg [3:0] q);
        reg [3:0] memory[0:33791];
        always @(posedge clk) if (d[4]) memory[a] <= d[3:0]; else q <= memory[a]; endmodule"""
    result = synthesise(Verilog(source, "big"), "ice40")
    assert (result.fits, result.clock_mhz, result.block_ram) == (False, None, 33)
    assert result.notes == [
        "the core does not fit the iCE40 HX8K: it needs 33 ICESTORM_RAM of 32",
    ]


@pytest.mark.parametrize("line", ["assign {y, z} = {a, a} + 1;", "ABSENT u1 (.A(a), .Y(y));"])
def test_what_opensta_skips_is_a_failure(line):
    netlist = f"""module top(clk, a, y, z); input clk; input a; output y; output z;
        DFFPOSX1 u0 (.CLK(clk), .D(a), .Q(z));
        {line}
        endmodule"""
    result = Result("asic", "", cells=1 + ("u1" in line))
    with pytest.raises(ToolError, match="OpenSTA did not read all"):
        asic.time_paths(Runner(lambda: None), netlist, "top", Options().library(), result)


def test_the_cache_goes_by_content_and_version_and_survives_damage(tmp_path, monkeypatch, started):
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))

    def run(width=1):
        started.clear()
        return synthesise(Verilog(WIDE.format(width), "wide"), "asic", COUNTS_ONLY), len(started)

    first, runs = run()
    assert runs == 2
    assert run() == (first, 0)
    one, other = cache_folder().rglob("output.pkl")
    good = one.read_bytes()
    flipped = good[:99] + bytes([good[99] ^ 1]) + good[100:]
    for damage in b"", good[:-99], flipped, other.read_bytes():
        one.write_bytes(damage)
        assert run() == (first, 1)
    assert run(2)[0].registers == first.registers + 1
    monkeypatch.setattr("farrow.flows.synth.runner._version", lambda *tool: "99")
    assert run()[1] == 2
    monkeypatch.setenv("FARROW_CACHE", str(one))  # not a folder
    assert run()[0].area == first.area


@pytest.mark.soak
def test_worker_processes_share_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        jobs = [pool.submit(synthesise, small(), None, COUNTS_ONLY) for _ in range(4)]
    assert [job.result() for job in jobs] == [synthesise(small(), None, COUNTS_ONLY)] * 4
    assert len(list(cache_folder().rglob("output*"))) == 2


def test_a_missing_tool_gives_exit_status_3_before_any_work(command, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(tools, "package_manager", lambda: "apt")
    status, text = command("small.toml", "-o", "out")
    assert status == 3
    assert text.endswith("apt-get install yosys\n")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("small.toml --target ice4", "did you mean ice40?"),
        ("small.toml --liberty small.toml", "small.toml, line 1: this is not Liberty"),
        ("small.toml --liberty absent.lib --liberty small.toml", "cannot read absent.lib"),
        ("small.toml --dont-use NAND --dont-use XOR*", "a whole name, as '*NAND*' does"),
        ("small.toml --target ice40 --dont-use XOR*", "are for the ASIC flow"),
        ("small.toml --dont-use N* --dont-use AND* --dont-use OR*", "has no two-input AND"),
        ("small.toml --signal absent.wav", "cannot read absent.wav"),
        ("small.toml --target ecp5 --liberty a.lib", "are for the ASIC flow"),
        ("small.toml --clock-mhz nan", "the clock must be above 0"),
        (". --set name=a", "drop --set"),
        (".", "has no manifest.json"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, tmp_path, words, message):
    status, text = command(*words.split())
    assert (status, text.count("\n")) == (2, 1)
    assert message in text
    assert [path.name for path in tmp_path.iterdir()] == ["small.toml"]


def test_a_flip_flop_that_the_library_lacks_is_bad_input():
    source = """module top(input clk, rst, d, output reg q);
        always @(posedge clk, posedge rst) if (rst) q <= 0; else q <= d; endmodule"""
    with pytest.raises(InputError, match=r"no flip-flop that suits .* DFFSR left out: .* async"):
        synthesise(Verilog(source, "top"), options=Options(dont_use=["DFFSR"]))


def test_a_top_must_be_a_plain_name_with_a_clock():
    with pytest.raises(InputError, match="not a plain Verilog name"):
        synthesise(Verilog("", "a; stat"))
    with pytest.raises(InputError, match="no input named clk"):
        synthesise(Verilog("module a(input x, output y); assign y = ~x; endmodule", "a"))


@pytest.mark.soak
@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("target", TARGETS)
def test_a_delay_line_in_block_ram(target, pinned):
    keys = "core=delay", "delay.max=1000" if target != "asic" else "delay.max=40"
    keys += "filter.order=1", "formats.input=s12/11", "formats.delay=u16/6"
    core = design(Config().with_overrides(*keys, f"hardware.target={target}"))
    result = synthesise(core, options=Options(pinned=pinned))
    assert result.failure is None
    assert result.samples_compared > 256
    assert bool(result.block_ram) == (target != "asic")


def test_an_adder_with_two_readers_before_a_dsp48():
    """The Hermite kernel's last branch feeds both a multiplier and another branch."""
    core = config(
        filter={"kernel": "hermite"},
        formats={"input": "s10/9", "mu": "u8/8"},
        hardware={"target": "xilinx", "interface": "valid", "pipeline": 6},
    )
    result = synthesise(design(core), options=Options(power=False))
    assert (result.failure, result.dsp) == (None, 3)


def test_a_xilinx_shift_register_keeps_its_clock_enable():
    text = """module line(input clk, input move, input d, output q);
        reg [7:0] held;
        always @(posedge clk) if (move) held <= {held[6:0], d};
        assign q = held[7];
    endmodule"""
    netlists = []
    result = synthesise(Verilog(text, "line"), "xilinx", keep_netlist=netlists.append)
    assert result.cell_types["SRL16E"] == 1
    assert ".CE(1'h1)" not in netlists[0]
