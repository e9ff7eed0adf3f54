"""Synthesis and the handoff of a core on two clocks."""

import ctypes
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from farrow.cocotb_tests.cases import case_rng
from farrow.cocotb_tests.two_clocks.cases import make_script
from farrow.flows import tools
from farrow.flows.handoff.assemble import Settings, assemble, handoff
from farrow.flows.handoff.constraints import read_constraints
from farrow.flows.handoff.package_checks import Package
from farrow.flows.handoff.timing_diagram import two_clock_figure
from farrow.flows.simulate.engines import render_bench
from farrow.flows.synth.crossings import Gates, check_crossings
from farrow.flows.synth.gates import simulate
from farrow.flows.synth.measure import Options, Verilog, synthesise
from farrow.flows.synth.results import Synthesis
from farrow.flows.synth.runner import Runner
from farrow.flows.synth.table import table
from farrow.flows.synth.yosys import Yosys
from farrow.models import Model
from farrow.models.cores.layout import Layout
from farrow.models.designer import design
from farrow.models.errors import CheckError, InputError
from farrow.models.tracking.clocks import Clocks, Source
from farrow.models.tracking.follower import Timing
from farrow.rtl.convert import convert
from pydantic import TypeAdapter
from support import config, soaks
from test_handoff import assert_sound

DUO = config(
    name="duo",
    core="async_resampler",
    resampler={"input_rate": 7_000_000, "output_rate": 10_000_000, "step_bits": 12},
    tracking={"input_clock": 21_000_000, "output_clock": 50_000_000, "fade": 4, "max_ppm": 20_000},
    filter={"order": 1},
    formats={"input": "s5/4", "mu": "u3/3"},
)
OTHERS = {
    "down": (
        *("resampler.input_rate=23000000", "hardware.complex=true", "hardware.reset=async_low"),
        *("tracking.input_clock=700000000", "tracking.output_clock=130000000"),
        *("tracking.burst=5", "tracking.synchroniser_stages=4"),
    ),
    "half_band": (
        *("filter.half_bands_before=[7]", "hardware.channels=2", "hardware.reset=sync_low"),
        *("tracking.output_clock=125000000", "tracking.synchroniser_stages=3", "formats.mu=u6/6"),
    ),
}
INVERTED = ".sample_in(unpack", ".sample_in(~unpack"
SHORT = Settings(samples=32)


def core(name):
    return DUO.with_overrides(*OTHERS.get(name, ()))


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FARROW_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("duo")
    assemble(DUO, folder, SHORT)
    return folder


def package(folder):
    versions = dict.fromkeys(["icarus", "ghdl", "verilator", "cc", "c++", "make"], "")
    return Package(folder, "duo", versions, lambda: None)


def edited(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


def copy_with(original, folder, name, old, new):
    shutil.copytree(original, folder, dirs_exist_ok=True)
    (folder / name).write_text(edited((folder / name).read_text(), old, new))
    return package(folder)


def test_both_benches_and_the_c_model_pass_two_locks(original):
    rows = [line.split() for line in (original / "vectors/outputs.txt").read_text().splitlines()]
    pulls = [row for row in rows[1:] if row[4] == "1"]
    assert re.fullmatch("0+1+0+1+0+", "".join(row[-3] for row in pulls))  # locked
    assert re.fullmatch("0+1+0+", "".join(row[-1] for row in pulls))  # slipped
    assert len({row[-4] for row in pulls}) > 20

    made = package(original)
    (verilog, log), (vhdl, _) = made.simulate("icarus", ""), made.simulate("ghdl", "")
    outcomes = {check.outcome for check in (verilog, vhdl, *made.c_model())}
    assert outcomes == {f"{len(pulls):,} outputs matched"}
    drawing = two_clock_figure(log, 4).svg
    # The row of `arrived` rises one column before the end of the span, and falls at it.
    [end] = map(int, re.findall(r"v8H(\d+)v-8", drawing))
    assert re.search(rf'>arrived</text>\s<path d="[^"]*H{end - 48}V\d+H{end}V', drawing)


@pytest.mark.parametrize("sim", ["icarus", "ghdl"])
@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (5, "arrived"),
        (-4, "m_axis_tdata"),
        *(
            pytest.param(*each, marks=pytest.mark.soak)
            for each in [(6, "interrupted"), (-3, "locked"), (-2, "ratio"), (-1, "slipped")]
        ),
    ],
)
def test_a_bench_fails_on_each_wrong_column(original, tmp_path, sim, column, cause):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    rows = [line.split() for line in (original / "vectors/outputs.txt").read_text().splitlines()]
    row = next(row for row in rows[20:] if row[4] == "1")
    row[column] = f"{int(row[column], 16) ^ 1:0{len(row[column])}x}"
    (tmp_path / "vectors/outputs.txt").write_text("".join(" ".join(r) + "\n" for r in rows))
    with pytest.raises(CheckError, match=f"FAIL duo_tb: \\w+: {cause} "):
        package(tmp_path).simulate(sim, "")


def upset_timing(config, rng):
    """Spells that are long enough to lock, each ended by one kind of trouble."""
    ppm, tracker = config.tracking.max_ppm, design(config).tracker
    spell, now, events = 3 * (tracker.calm << tracker.update_bits), 0, [[], [], []]
    for trouble in "break", "stop", "early", "late", "flood", "fast", "slow", None:
        source = Source(rng.uniform(-ppm, ppm), burst=config.tracking.burst)
        drift = {"fast": 3, "slow": -3}.get(trouble, 0) * ppm * 10_000_000 / spell
        count = int(spell * config.resampler.ratio)
        source = Source(0, drift) if drift else source
        arrivals, pulls, _ = (np.add(each, now) for each in Clocks(config, source).next(count))
        late = arrivals[-count // 8]
        if trouble == "stop":
            arrivals = arrivals[arrivals < late]
        elif trouble == "flood":
            arrivals = np.union1d(arrivals, np.arange(late, arrivals[-1]))
        elif trouble == "early":
            pulls = np.union1d(pulls, pulls[pulls > late][0] + tracker.least_interval - 1)
        elif trouble == "late":
            pulls = np.delete(pulls, pulls.searchsorted(late) + np.arange(2))
        for known, new in zip(
            events, (arrivals, pulls, [late] * (trouble == "break")), strict=True
        ):
            known.extend(new)
        now = max(arrivals[-1], pulls[-1]) + tracker.least_interval
    return Timing(*(np.array(each, np.int64) for each in events))


@pytest.mark.parametrize("name", ["duo", *soaks(*OTHERS)])
def test_the_c_model_follows_any_timing_as_the_model_does(name, original, tmp_path):
    config, folder, rng = core(name), original, np.random.default_rng(1)
    if name in OTHERS:
        assemble(config, folder := tmp_path, SHORT)
    timing, lanes = upset_timing(config, rng), config.hardware.lanes
    codes = rng.integers(-16, 16, (len(timing.arrivals), lanes))
    model = Model(config)
    expected = np.column_stack([model.process_codes(codes, timing), *model.status.values()])
    assert np.count_nonzero(np.diff(model.status["locked"]) > 0) >= 7

    flags = ["-shared", "-fPIC", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    subprocess.run(
        ["cc", *flags, folder / "model/duo_model.c", "-o", tmp_path / "m.so"], check=True
    )
    library, state = ctypes.CDLL(tmp_path / "m.so"), ctypes.create_string_buffer(1 << 20)
    edges = np.unique(np.concatenate(timing))
    arrived, pulled, broken = (np.isin(edges, each) for each in timing)
    samples = np.zeros((len(edges), lanes), np.int64)
    samples[arrived] = codes
    steps = np.column_stack([samples, np.diff(edges, prepend=-1), arrived, broken, pulled])
    library.duo_model_reset(state)
    out = np.zeros(lanes + 3, np.int64)
    got = [out.copy() for step in steps if library.duo_model_step(state, step.ctypes, out.ctypes)]
    assert np.array_equal(got, expected)


def gates_of(text):
    return Gates(Yosys(Runner(lambda: None), "yosys", text, "duo"), Layout(DUO))


@pytest.fixture(scope="module")
def gates(original):
    return gates_of((original / "duo.v").read_text())


def test_only_the_listed_paths_cross_and_the_sdc_limits_them(original, gates):
    listed = json.loads((original / "crossings.json").read_text())
    assert listed["clocks_mhz"] == {"s_clk": 21, "m_clk": 50}
    rows = [(c["name"], c["bits"], c["stages"], c["max_delay_ns"]) for c in listed["crossings"]]
    assert rows == [("pointer", 5, 2, 16), ("data", 5, 0, 16)]
    assert [len(ends) for ends in check_crossings(gates, design(DUO)).values()] == [5, 5]
    sdc, bits = (original / "duo.sdc").read_text(), sum(port.bits for port in Layout(DUO).ports)
    assert read_constraints(DUO, sdc, lambda: None, (design(DUO), gates)) == bits - 2

    # A limit that single precision cannot hold
    slower = design(DUO.with_overrides("tracking.output_clock=49152000"))
    with pytest.raises(CheckError, match="does not time the crossings as stated"):
        read_constraints(DUO, sdc, lambda: None, (slower, gates))
    assert read_constraints(DUO, sdc.replace(" 16 ", " 16.28 "), lambda: None, (slower, gates))


LEVEL, CHAIN = ".level(fifo_writer_pointer)", "synced = sync_chain[9:5]"
PLANTED = {
    "bypass": (
        CHAIN,
        "synced = {level[4], sync_chain[8:5]}",
        "sent\\[4\\] to crossing/fifo_reader",
    ),
    "reset": (".rst(m_rst), .level(fifo", ".rst(s_rst), .level(fifo", "s_rst to crossing/synchron"),
    "backwards": (".valid(s_axis_tvalid)", ".valid(s_axis_tvalid & locked)", "to crossing/fifo_"),
    "output": (".rst(m_rst), .step(step[", ".rst(s_rst), .step(step[", "s_rst to m_axis_tvalid"),
    "logic": (LEVEL, f"{LEVEL[:-1]} ^ fifo_writer_pointer >> 1)", "logic lies before"),
    "short": (CHAIN, "synced = sync_chain[4:0]", "has 1 of its 2 stages"),
    "tapped": (CHAIN, f"{CHAIN} & sync_chain[4:0]", "has 1 of its 2 stages"),
    "gated": (".m_clk(m_clk), .read(", ".m_clk(m_clk & !m_rst), .read(", "edge of a clock port"),
}


@pytest.mark.parametrize("fault", PLANTED)
@pytest.mark.soak_except("bypass")
def test_a_planted_crossing_is_found(original, fault):
    old, new, cause = PLANTED[fault]
    with pytest.raises(CheckError, match=cause):
        check_crossings(gates_of(edited((original / "duo.v").read_text(), old, new)), design(DUO))


WRONG_CONSTRAINTS = {
    "register": ("sync_chain_reg*", "sync_chain_reg[0]"),
    "groups": ("# The data", "set_clock_groups -asynchronous -group s_clk -group m_clk\n#"),
    "name": ("sample_out_reg", "sample_reg"),
    "clock": ("m_clk $outside [get_ports locked", "s_clk $outside [get_ports locked"),
    "hold": ("$ends\nset_false_path -hold -from [get_clocks s_clk] -to $ends\n\n", "$ends\n"),
}


@pytest.mark.parametrize("fault", WRONG_CONSTRAINTS)
@pytest.mark.soak_except("register", "groups")
def test_constraints_that_miss_a_crossing_are_refused(original, gates, fault):
    sdc = edited((original / "duo.sdc").read_text(), *WRONG_CONSTRAINTS[fault])
    with pytest.raises(CheckError, match="OpenSTA"):
        read_constraints(DUO, sdc, lambda: None, (design(DUO), gates))


def test_a_clock_option_is_refused(tmp_path):
    with pytest.raises(InputError, match="output_clock; set those, and drop --clock-mhz"):
        handoff(DUO, tmp_path, Settings(clock_mhz=100))


# The paths get longer from the first line to the last.
THREE_PATHS = """module duo(input s_clk, m_clk, input [11:0] x, output reg [11:0] y, z);
    reg [11:0] a, b;
    always @(posedge s_clk) begin a <= x; b <= a; end
    always @(posedge m_clk) z <= z + y;
    always @(posedge m_clk) y <= b[11:6] * b[5:0] * b[8:3];
endmodule"""


@pytest.mark.parametrize("target", ["ice40", *soaks("ecp5", "asic")])
def test_each_clock_is_timed_by_itself(target):
    fast = design(DUO.with_overrides("tracking.output_clock=5000000000"))
    result = synthesise(Verilog(THREE_PATHS, "duo", fast), target, Options(simulate=False))
    first, second = result.clocks.values()
    assert (first.nominal_mhz, second.nominal_mhz) == (21, 5000)
    assert 0 < first.register_path_ns < second.register_path_ns == result.register_path_ns
    assert result.crossing_path_ns > result.register_path_ns
    assert result.notes == ["m_clk does NOT reach its 5000 MHz"]

    synthesis = Synthesis("duo", {}, {target: result})
    assert "m_clk, MHz (needs 5000)" in table(synthesis).markdown()
    assert TypeAdapter(Synthesis).validate_python(synthesis.to_dict()) == synthesis


def test_the_netlists_bench_locks_and_finds_a_wrong_bit(original):
    text, runner = (original / "duo.v").read_text(), Runner(lambda: None)
    assert simulate(runner, design(DUO), text, {})[0] > 128
    with pytest.raises(CheckError, match="m_axis_tdata differs"):
        simulate(runner, design(DUO), edited(text, *INVERTED), {})


@pytest.mark.soak
@pytest.mark.parametrize("target", ["ice40", "up5k", "ecp5", "asic"])
def test_each_mapped_netlist_matches(target):
    result = synthesise(design(DUO), target)
    assert result.failure is None and result.samples_compared > 128
    assert all(clock.clock_mhz for clock in result.clocks.values())
    if target == "asic":
        assert result.power.clock_mhz == 50 and abs(result.power.clocks - 64 * 5) < 16


@pytest.mark.soak
def test_a_synchroniser_in_a_shift_register_cell_fails():
    deep = design(DUO.with_overrides("tracking.synchroniser_stages=4"))
    text = convert(deep, "verilog")
    assert synthesise(Verilog(text, "duo", deep), "xilinx").failure is None
    text = edited(text, ".rst(m_rst), .level(fifo", ".rst(1'b0), .level(fifo")
    failure = synthesise(Verilog(text, "duo", deep), "xilinx").failure
    assert "flip-flops of crossing/synchroniser/sync_chain" in failure


@pytest.mark.soak
@pytest.mark.parametrize("name", ["duo", *OTHERS])
def test_the_whole_handoff_passes(name, tmp_path):
    handoff(core(name), tmp_path / "out", Settings(synthesise=name == "duo"))
    plan, made, page = assert_sound(tmp_path / "out")
    assert {made[check]["status"] for check in ("crossings", "sdc", "dpi")} == {"passed"}
    assert "crossings.json" in plan["sha256"] and "crossing/fifo_writer/sent" in page


@pytest.mark.soak
@pytest.mark.parametrize("name", ["duo", "down"])
def test_the_checkers_hold_under_the_cases_of_verify(name, tmp_path):
    config, *_ = core(name), assemble(core(name), tmp_path, SHORT)
    bench = render_bench("stream.v", config).replace("duo_stream", "duo_tb")
    bench = bench.replace("$finish", '$display("PASS duo_tb"); $finish')
    waivers = "".join(f"// verilator lint_off {rule}\n" for rule in ("ZERODLY", "WIDTH"))
    (tmp_path / "tb/duo_tb.v").write_text(waivers + bench)
    cases = "flood input_reset output_reset bursts metastable_stream early_pull missing_pull"
    for index, case in enumerate(cases.split()):
        script = make_script(case, design(config), 32, case_rng(case, 1))
        (tmp_path / "input.hex").write_bytes(script.to_bytes(False))
        if index:
            log = tools.run_tool([tmp_path / "work/verilator/bench"], tmp_path, 600)
        else:
            log = package(tmp_path).make("check", "SIM=verilator")
        assert int(re.search(r"scoreboard: (\d+)", log)[1]) > 200 and "Error" not in log


@pytest.mark.soak
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (*INVERTED, "scoreboard: the C model gave"),
        (".audible(audible),\n    .busy", ".audible(1'b1),\n    .busy", "sva: the output is not"),
    ],
)
def test_the_checkers_fire_without_the_benchs_help(original, tmp_path, old, new, cause):
    made = copy_with(original, tmp_path, "duo.v", old, new)
    bench = tmp_path / "tb/duo_tb.v"
    bench.write_text(edited(bench.read_text(), "#(half) check_clock;", "#(half);"))
    with pytest.raises(CheckError, match=cause):
        made.checkers()
