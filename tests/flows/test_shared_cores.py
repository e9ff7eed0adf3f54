"""The evidence for folded, interleaved and per-channel cores: it passes them, and fails faults."""

import json

import numpy as np
import pytest
from farrow.cocotb_tests.cases import case_names, make_case, samples_per_case
from farrow.cocotb_tests.coverage import data_bins
from farrow.cocotb_tests.expected import make_vectors
from farrow.cocotb_tests.stimulus.boundaries import Rounder
from farrow.flows.files.manifest import Manifest
from farrow.flows.handoff.assemble import Settings, assemble
from farrow.flows.report.core import analyze
from farrow.flows.run import run
from farrow.flows.stimulus import write_stimulus
from farrow.flows.verify import verify
from farrow.flows.verify.formal.proofs import prove_core
from farrow.models import Config, InputError, Model
from farrow.models.cores.channels import one_channel
from farrow.models.designer import design
from farrow.models.loop.waveform import Waveform
from support import edited_copy, soaks
from test_handoff_benches import make

SMALL = "name=dut filter.order=1 formats.input=s6/5 formats.mu=u3/3"
TURNS = "hardware.channel_layout=interleaved hardware.channels=3"
OWN = "hardware.control=per_channel"
VALID = "hardware.interface=valid"
STEERED = (
    "core=resampler resampler.input_rate=3 resampler.output_rate=2 resampler.runtime_rate=true"
)
RAISED = "core=resampler resampler.input_rate=2 resampler.output_rate=5 hardware.tlast=true"
LOWERED = "core=resampler resampler.input_rate=7 resampler.output_rate=3"
SYNC = "core=symbol_sync sync.samples_per_symbol=2 sync.loop_bandwidth=0.01 formats.input=s8/7"
# Long enough a period for the bench to coast.
ALARMS = f"{TURNS} {OWN} {VALID} hardware.clocks_per_sample=20"
FRAMES = "hardware.clocks_per_sample=20 hardware.tlast=true"


def core(settings):
    return Config().with_overrides(*SMALL.split(), *settings.split())


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Copies of a handoff package, which holds a core that verify can read too."""
    made = {}

    def copy(settings, right=None, wrong=None):
        if settings not in made:
            made[settings] = tmp_path_factory.mktemp("package")
            assemble(core(settings), made[settings], Settings(samples=8))
        return edited_copy(made[settings], tmp_path_factory.mktemp("copy") / "core", right, wrong)

    return copy


def test_both_alarms_are_reached_and_the_package_passes(package):
    folder = package(ALARMS)
    result = verify(folder, ["icarus"], cases=["overrun", "out_of_turn"], samples=8, long=70)
    assert result.passed, result.failures[0]
    hits = {each.name: each.hits for each in result.coverage}
    assert (hits["overrun"], hits["out_of_turn"]) == (2, 2)
    assert hits["inputs_back_to_back"] and hits["idle_between_inputs"]
    for target in "check-model", "check-icarus":
        assert make(folder, target).returncode == 0
    assert "Channels" in json.loads((folder / "manifest.json").read_text())["facts"]


@pytest.mark.soak
@pytest.mark.parametrize(
    "settings",
    [
        ALARMS,
        f"{FRAMES} hardware.reset=async_low hardware.registered_ready=false",
        f"core=delay delay.max=9 {OWN} hardware.channels=3 hardware.complex=true",
        f"{RAISED} {TURNS} hardware.clocks_per_sample=2",
        f"{STEERED} {TURNS} hardware.tlast=true hardware.reset=async_low",
        f"{LOWERED} {VALID} hardware.clocks_per_sample=17 hardware.tlast=close",
        f"{LOWERED} filter.structure=transposed {TURNS} hardware.tlast=true",
        f"{SYNC} {TURNS} hardware.clocks_per_sample=2",
    ],
)
def test_every_bench_passes(package, settings):
    folder = package(settings)
    result = verify(folder, ["icarus", "ghdl"], samples=16, long=200)
    assert result.passed, result.failures[0]
    for target in "check-model", "check-icarus", "check-ghdl", "check-verilator":
        done = make(folder, target)
        assert done.returncode == 0, done.stdout


def fault(name, *row, soak=False):
    return pytest.param(*row, id=name, marks=[pytest.mark.soak] * soak)


# The core, an edit of its Verilog, the case that must catch it, and the kind of failure.
FAULTS = [
    fault(
        "frames run on in a stall",
        FRAMES,
        "assign moves = .*;",
        "assign moves = 1;",
        "back_pressure",
        "throughput",
        soak=True,
    ),
    fault("overrun never set", ALARMS, "overrun <= 1'b1", "overrun <= 1'b0", "overrun", "alarm"),
    fault(
        "a clock too lenient",
        ALARMS,
        r"\(clock == arrival\)",
        "(clock == arrival || clock + 1 == arrival)",
        "overrun",
        "alarm",
        soak=True,
    ),
    fault(
        "one bit of tid unread",
        ALARMS,
        r"\(tid == expected\)",
        "(tid[0] == expected[0])",
        "out_of_turn",
        "latency",
    ),
    fault(
        "alarm outlives reset",
        ALARMS,
        "out_of_turn <= 0;",
        r"if (out_of_turn === 1'bx) \g<0>",
        "out_of_turn",
        "alarm",
        soak=True,
    ),
    fault(
        "ready twice",
        FRAMES,
        r"assign ready = accepting",
        "assign ready = 1'b1",
        "random",
        "throughput",
    ),
    fault(
        "long frames",
        FRAMES,
        "value == 18",
        "value == 19",
        "random",
        "throughput",
        soak=True,
    ),
]


@pytest.mark.parametrize(("settings", "right", "wrong", "case", "kind"), FAULTS)
def test_a_fault_fails_in_both_benches(package, settings, right, wrong, case, kind):
    folder = package(settings, right, wrong)
    [failure] = verify(folder, ["icarus"], cases=[case], samples=8).failures
    assert failure.kind == kind
    done = make(folder, "check-icarus")
    assert done.returncode and f"FAIL dut_tb: {kind}" in done.stdout


@pytest.mark.soak
@pytest.mark.parametrize(("settings", "right", "wrong", "case", "kind"), FAULTS)
def test_a_fault_is_refuted(package, settings, right, wrong, case, kind):
    if settings == ALARMS:  # with no tready, only a short period is sure to be proved
        settings += " hardware.clocks_per_sample=3"
    for edit, verdict in ((), "proved"), ((right, wrong), "refuted"):
        folder = package(settings, *edit)
        assert prove_core(folder, Manifest.load(folder))[0].verdict == verdict


def test_a_wrong_bit_names_its_channel_and_that_channels_control(package):
    wrong = r"wire [7:0] right; assign m_axis_tdata = right ^ (m_axis_tid == 2); \1(right)"
    folder = package(ALARMS, r"(?m)^(dut_\w+ \w+ \([^;]*?)\(m_axis_tdata\)", wrong)
    result = verify(folder, ["icarus"], cases=["random"], samples=8)
    [failure], [(signal, _)] = result.failures, make_case("random", design(core(ALARMS)), 1, 8, 1)
    assert (failure.sample, failure.lane, failure.got ^ failure.expected) == (0, 2, 1)
    assert (failure.inputs, failure.control) == ([0, signal.codes[0, 2]], signal.control[0, 2])
    assert len(set(map(tuple, signal.control.T))) == 3


def test_rounding_ties_are_met_though_a_shared_multiplier_drops_many_bits():
    made = design(Config().with_overrides("hardware.clocks_per_sample=5", "hardware.target=xilinx"))
    assert Rounder.of(made).dropped > 16
    bins = data_bins(made, make_vectors(made, 11, ["rounding"], 32, 1))
    assert [each.hits > 0 for each in bins if "tie" in each.name] == [True, True]


@pytest.mark.parametrize(
    "settings", ["hardware.clocks_per_sample=65536", f"{TURNS} hardware.channels=1024"]
)
def test_the_largest_cores_get_short_cases(settings):
    made = design(core(settings))
    samples = samples_per_case(made.config, None)
    cases = [make_case(name, made, 9, samples, 1) for name in case_names(made.config)]
    lengths = [len(signal.codes) for case in cases for signal, _ in case]
    assert min(lengths) > made.kernel.taps and sum(lengths) < 200


@pytest.mark.parametrize("engine", ["icarus", *soaks("fast", "myhdl", "ghdl", "verilator")])
def test_run_takes_a_delay_for_each_channel(tmp_path, engine):
    config = core(f"core=delay delay.max=4 {ALARMS}")
    np.save(tmp_path / "in.npy", np.arange(5)[:, None] * [4, 4, -4])
    np.save(tmp_path / "delays.npy", np.tile([0, 1, 1.5], (5, 1)))
    expected = [[0, 4, 8, 12, 16], [0, 0, 4, 8, 12], [0, 0, -2, -6, -10]]
    files = tmp_path / "in.npy", tmp_path / "out.npy"
    for own, control in (engine, tmp_path / "delays.npy"), ("fast", (0, 1, 1.5)):
        run(config, *files, engine=own, control=control, force=True)
        assert np.load(files[1]).T.tolist() == expected
    with pytest.raises(InputError, match="has 2 numbers, but the delay core takes 3"):
        run(config, *files, control=(0, 1), force=True)


@pytest.mark.parametrize("engine", ["fast", *soaks("icarus")])
def test_run_gives_each_loop_its_own_column(tmp_path, engine):
    config, files = core(f"{SYNC} {TURNS}"), (tmp_path / "in.npy", tmp_path / "out.npy")
    write_stimulus(Waveform(config, 0.2, esn0_db=20), 200, files[0])
    run(config, *files, engine=engine)
    signals, got = np.load(files[0]).T, np.load(files[1]).T
    assert len({signal.tobytes() for signal in signals}) == 3
    for signal, column in zip(signals, got, strict=True):
        alone = Model(one_channel(design(config))).process(signal)
        assert np.array_equal(column, np.pad(alone, (0, len(column) - len(alone))))


@pytest.mark.soak
def test_the_report_states_the_shared_units(tmp_path):
    analyze(core(f"{SYNC} {TURNS} hardware.clocks_per_sample=8"), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("Shared unit", "frame of 8 clocks", "3 in turn"))
