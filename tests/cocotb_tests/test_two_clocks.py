"""The bench on two clocks passes a right core, and finds each planted fault for its own reason."""

import shlex
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from farrow.cocotb_tests import make_scenarios
from farrow.cocotb_tests.bench.bulk import INPUT_FILE, OUTPUT_FILE, Bench
from farrow.cocotb_tests.cases import case_names, case_rng
from farrow.cocotb_tests.two_clocks.cases import LEAST_CASES, make_script
from farrow.cocotb_tests.two_clocks.checks import judge
from farrow.cocotb_tests.two_clocks.trace import DATA, Finding, read_trace
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.flows.regress.run import regress
from farrow.flows.simulate.engines import stream_through
from farrow.flows.simulate.simulators import Icarus, Job, simulator
from farrow.flows.verify import verify
from farrow.models import Clocks, Config, InputError, Model, Source
from farrow.models.cores import core_for
from farrow.models.cores.exact import error_lsb
from support import edited_copy, farrow_here, soaks

CONFIG = Config.from_dict(
    {
        "name": "dut",
        "core": "async_resampler",
        "resampler": {"input_rate": 12, "output_rate": 11},
        "tracking": {
            "input_clock": 144,
            "output_clock": 154,
            "max_ppm": 20000,
            "bandwidth_hz": 0.02,
            "fade": 4,
        },
        "filter": {"order": 1},
        "formats": {"input": "s10/9", "mu": "u6/6"},
    }
)


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    generate(CONFIG, folder := tmp_path_factory.mktemp("core"))
    return folder


def run(folder, sim, cases=None, **more):
    return verify(folder, [sim], cases=cases, samples=30, **more)


def test_every_case_passes_and_every_bin_is_hit(core, tmp_path):
    result = run(edited_copy(core, tmp_path / "core"), "verilator", long=2000, coverage=True)
    assert result.passed, result.failures[0]
    names = [case.name for case in result.simulators["verilator"].cases]
    assert names == ["ports", *case_names(CONFIG), "long"]
    assert [each.name for each in result.coverage if not each.hits] == [
        "overflow_high",
        "overflow_low",
    ]
    lines = result.code_coverage["line"]
    assert lines["points"] >= lines["hit"] > 0.98 * lines["points"]


@pytest.mark.parametrize(
    ("sim", "cases"),
    [
        ("ghdl", "metastable_stream"),
        ("myhdl", "metastable_storm"),
        *(pytest.param(s, None, marks=pytest.mark.soak) for s in ("icarus", "ghdl", "myhdl")),
    ],
)
def test_each_simulator_makes_some_samples_late(core, tmp_path, sim, cases):
    result = run(edited_copy(core, tmp_path / "core"), sim, cases)
    assert result.passed, result.failures[0]
    assert {each.name: each.hits for each in result.coverage}["arrival_a_clock_late"]


def test_a_slow_core_gets_the_first_cases_and_names_the_rest(core, tmp_path, monkeypatch):
    monkeypatch.setattr(Icarus, "patience", 1)
    result = run(edited_copy(core, tmp_path / "core"), "icarus")
    assert result.passed and result.cases_left_out == case_names(CONFIG)[LEAST_CASES:]
    assert {each.name: each.hits for each in result.coverage}["tone_at_the_stated_delay"]


WRONG_BIT = r"tdata <= product\[15:0\];", "tdata <= product[15:0] & 16'hfffe;"


@pytest.mark.parametrize(
    ("case", "kind", "right", "wrong"),
    [
        ("reset_storm", "crossing", r"interrupted <= is_open && !in_step", "interrupted <= 0"),
        ("reset_storm", "reset", r"valid = rst == 1'b0", "valid = 1"),
        ("reset_storm", "unknown", r"tdata <= 0;\n    end", "end"),
        ("reset_storm", "ended", r"assign ratio = step;", "\\g<0> initial #1000 $finish;"),
        ("input_stops", "sideband", r"has_slipped <= has_slipped \|\|", "has_slipped <="),
        pytest.param(
            "early_pull", "data", r"else if \(ready\) begin\s+tdata <= 0;\s+end", "",
            marks=pytest.mark.soak,
        ),
        pytest.param("flood", "crossing", r"waiting <= \d+", "1", marks=pytest.mark.soak),
    ],
)  # fmt: skip
def test_a_planted_fault_is_caught(core, tmp_path, case, kind, right, wrong):
    result = run(edited_copy(core, tmp_path / "core", right, wrong), "icarus", case)
    assert [failure.kind for failure in result.failures] == [kind]
    assert result.exit_status == 1


def test_a_binary_pointer_fails_only_under_metastability(core, tmp_path):
    gray = r"(count_next) \^ \(.*\)|parity != (?=pointer)"
    folder = edited_copy(core, tmp_path / "core", gray, r"\1")
    _, plain, late = (
        run(folder, "icarus", "reset_storm,metastable_storm").simulators["icarus"].cases
    )
    assert plain.status == "passed" and late.failure.kind == "crossing"


def test_a_failure_names_its_output_and_its_command_repeats_it(core, tmp_path):
    folder = edited_copy(core, tmp_path / "core", *WRONG_BIT)
    [failure] = run(folder, "icarus", "slow_source").failures
    assert (failure.kind, failure.got) == ("data", failure.expected - 1)
    again = farrow_here(tmp_path, *shlex.split(failure.command)[1:])
    assert (
        again.returncode == 1
        and f"output {failure.sample}, at {failure.time_ns} ns" in again.stdout
    )
    assert "m_axis_tdata" in (folder / "waves/icarus.vcd").read_text()


@pytest.fixture(scope="module")
def recorded(core, tmp_path_factory):
    """The case `input_stops`, and its trace."""
    design, folder = Manifest.load(core).design, tmp_path_factory.mktemp("recorded")
    case = make_script("input_stops", design, 30, case_rng("input_stops", 1))
    (folder / INPUT_FILE).write_bytes(case.to_bytes(False))
    job = Job(folder, design, [str(core / "dut.v")], lambda: None)
    job.run(simulator("icarus").build_stream(job, Bench(design.config), 0))
    return case, read_trace(case, (folder / OUTPUT_FILE).read_bytes(), False)


def rows_of(trace, port):
    return np.flatnonzero(trace.high(port))


def after_second_lock(trace):
    """Return the rows from each pull's own to the next one's, for the second spell of lock."""
    pulls = rows_of(trace, "m_axis_tready")
    rise = np.flatnonzero(np.diff(trace.ports["locked"][pulls, 0]) > 0)[1] + 1
    return [
        slice(last + 1, row + 1) for last, row in zip(pulls[rise - 1 :], pulls[rise:], strict=False)
    ]


def one_output_later(trace, data):
    held = after_second_lock(trace)
    for before, own in pairwise(held[6:]):
        data[own] = trace.ports[DATA][before][-1]


def no_fade_in(trace, data):
    held = after_second_lock(trace)
    for quarters, rows in enumerate(held[2:5], 1):
        data[rows] = data[rows] * 4 // quarters


def sound_before_lock(trace, data):
    data[after_second_lock(trace)[0]] = 1


def change_between_pulls(trace, data):
    data[rows_of(trace, "m_axis_tready")[100]] = 1


def lose(trace, flags):
    flags[rows_of(trace, "arrived")[100]] = 0


def stray(trace, flags):
    flags[rows_of(trace, "arrived")[100] + 1] = 1


def stay_low(trace, flags):
    flags[:] = 0


def never_again(trace, flags):
    flags[after_second_lock(trace)[0].start :] = 0
    trace.ports[DATA][after_second_lock(trace)[0].start :] = 0


@pytest.mark.parametrize(
    ("port", "spoil", "kind"),
    [
        (DATA, one_output_later, "tone"),
        (DATA, no_fade_in, "tone"),
        (DATA, sound_before_lock, "mute"),
        (DATA, change_between_pulls, "handshake"),
        ("arrived", lose, "crossing"),
        ("arrived", stray, "crossing"),
        ("interrupted", stray, "crossing"),
        ("slipped", stay_low, "lock"),
        ("locked", never_again, "lock"),
    ],
)
def test_a_fault_that_the_model_shares_is_still_found(recorded, port, spoil, kind):
    case, trace = recorded

    def check(trace):
        case.check(judge(case.design, trace, lambda codes, timing: {}, may_be_late=False))

    check(trace)
    trace = replace(trace, ports={name: codes.copy() for name, codes in trace.ports.items()})
    spoil(trace, spoilt := trace.ports[port].copy())
    with pytest.raises(Finding) as raised:
        check(replace(trace, ports=trace.ports | {port: spoilt}))
    assert raised.value.kind == kind


@pytest.mark.parametrize("engine", ["icarus", *soaks("ghdl", "verilator", "myhdl")])
def test_an_engine_gives_the_models_bits_for_the_same_source(engine):
    model, source = Model(CONFIG), Source(ppm=9000, drift=20, jitter=0.002)
    codes = np.random.default_rng(1).integers(-512, 512, (600, 1))
    expected = model.process_codes(codes, Clocks(CONFIG, source).next(len(codes)))
    chunks = [(part, None) for part in np.split(codes, [1, 1, 333])]
    got = np.vstack(list(stream_through(model.design, engine, chunks, source=source)))
    assert np.count_nonzero(expected) > 100 and np.array_equal(got, expected)


def test_the_exact_check_allows_for_a_fade_of_an_output_that_wraps():
    keys = "formats.output=s3/2", "formats.overflow=wrap", "tracking.fade=64"
    model = Model(CONFIG.with_overrides(*keys))
    design, codes = model.design, np.random.default_rng(1).integers(-512, 512, (2000, 1))
    outputs, places = (
        model.process_codes(codes, None),
        core_for(design.config).places(design, codes, None),
    )
    assert error_lsb(design, codes, None, outputs, places).max() <= design.error_bound_lsb
    assert error_lsb(design, codes, None, outputs + 2, places)[-100:].min() > design.error_bound_lsb


def monitor(folder, sim, *plusargs):
    runner, options = get_runner(sim), ["--std=08"] * (sim == "ghdl")
    source = folder / ("dut.vhd" if sim == "ghdl" else "dut.v")
    runner.build(sources=[source], hdl_toplevel="dut", build_dir=folder, build_args=options)
    results = runner.test("monitored_two_clocks", "dut", test_args=options, plusargs=plusargs)
    assert get_results(results) == (1, 0)


def test_the_monitor_passes_a_right_core(core, tmp_path):
    monitor(edited_copy(core, tmp_path / "core"), "icarus")


def test_the_monitor_finds_a_planted_fault(core, tmp_path):
    monitor(edited_copy(core, tmp_path / "core", *WRONG_BIT), "icarus", f"+fault={DATA}")


@pytest.mark.soak
def test_the_monitor_follows_asynchronous_resets_in_vhdl(tmp_path):
    generate(CONFIG.with_overrides("hardware.reset=async_low"), tmp_path)
    monitor(tmp_path, "ghdl")


def test_there_are_no_scenarios():
    with pytest.raises(InputError, match="lie in their timing"):
        make_scenarios(CONFIG)


@pytest.mark.soak
def test_most_mutants_are_caught(core, tmp_path):
    result = run(edited_copy(core, tmp_path / "core"), "icarus", mutate=12)
    assert result.mutation.planted == 12 and result.mutation.caught >= 9


@pytest.mark.soak
def test_random_cores_pass(tmp_path):
    suite = 'samples = 60\n[[group]]\nrandom = 9\ncores = ["async_resampler"]\nrotate_sims = true\n'
    (tmp_path / "suite.toml").write_text(f'sims = ["icarus", "ghdl", "verilator"]\n{suite}')
    result = regress(tmp_path / "suite.toml", tmp_path / "out")
    assert result.passed, result.failures[0].failure
