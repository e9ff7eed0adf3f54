"""Several samples in a clock: the bits are those of one, and the evidence fails their faults."""

import re
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from farrow.cocotb_tests.bench.checkers import Scoreboard
from farrow.cocotb_tests.bench.dut import Dut, Edge, Side, Violation
from farrow.cocotb_tests.bench.plan import Burst, Pace, Traffic
from farrow.cocotb_tests.expected import make_vectors
from farrow.flows.explore.cost import count_parts
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.flows.handoff.assemble import Settings, assemble
from farrow.flows.run import run
from farrow.flows.verify import verify
from farrow.flows.verify.formal.proofs import prove_core
from farrow.models import Config, InputError, Model
from farrow.models.cores.layout import Layout
from farrow.models.designer import design
from support import edited_copy, soaks
from test_handoff_benches import make

SMALL = "name=dut filter.order=1 formats.input=s6/5 formats.mu=u3/3"
CLOSE, STEERED = "hardware.tlast=close", "resampler.runtime_rate=true"

CARRY, VALID = "hardware.tlast=true", "hardware.interface=valid"
TURNS = "hardware.channel_layout=interleaved hardware.channels=2"
SYNC = "core=symbol_sync sync.samples_per_symbol=2 sync.loop_bandwidth=0.004 formats.input=s8/7"


def core(width, settings=""):
    words = f"{SMALL} hardware.samples_per_clock={width} {settings}".split()
    return Config().with_overrides(*words)


def rates(given, wanted):
    return f"core=resampler resampler.input_rate={given} resampler.output_rate={wanted}"


PACKETS = f"{rates(50, 37)} {CLOSE}"


def drawn(index):
    """Return a width and settings. Half of the ratios lie within 3% of 1."""
    rng = Random(index)
    width = rng.choice([2, 3, 3, 4, 5, 6, 7, 8, 11, 16, 31, 32]) if index > 2 else [3, 2, 5][index]
    kind = ["fixed", "fixed", "steered", "transposed", "fixed", "interpolator", "delay"][index % 7]
    near = rng.choice([36, 100, 1000, 44100])
    ratio = Fraction(near + 1, near)
    if index > 2 and rng.random() < 0.5:
        ratio = Fraction(rng.randint(1, 24), rng.randint(1, 7))
    ratio = max(ratio, 1 / ratio) if index % 2 or kind == "transposed" else min(ratio, 1 / ratio)
    resampler = rates(ratio.numerator, ratio.denominator)
    own = {
        "fixed": resampler,
        "steered": f"{resampler} {STEERED} resampler.step_bits=16",
        "transposed": f"{resampler} filter.structure=transposed",
        "interpolator": "",
        "delay": f"core=delay delay.max={rng.choice([3, 17, 70])} delay.per_beat="
        + rng.choice(["true", "false"]),
    }[kind]
    has_packets = rng.random() < 0.6 if index > 2 else index > 0
    ready = rng.choice(["true", "false"])
    order = rng.choice([1, 2, 3]) if width < 8 and index > 2 else 1
    own += f" filter.order={order} hardware.registered_ready={ready}"
    in_turn = index > 2 and width < 16 and rng.random() < 0.35
    own += f" {TURNS} hardware.channels={rng.choice([2, 3, 5])}" * in_turn
    if has_packets:
        own += f" {CARRY if in_turn or (index > 2 and rng.random() < 0.5) else CLOSE}"
    if index > 2 and ratio >= 1 and not (in_turn and has_packets) and rng.random() < 0.5:
        own += f" {VALID}"
    return width, own


CHOSEN = {
    "steered with no tready": (3, f"{rates(9, 8)} {STEERED} {VALID} {CARRY}"),
    "steered in turn": (2, f"{rates(9, 10)} {STEERED} {TURNS} {CARRY}"),
    "decimated in turn": (3, f"{rates(7, 4)} filter.structure=transposed {TURNS} {CARRY}"),
    "delayed in turn": (2, f"core=delay delay.max=9 {TURNS} {CLOSE}"),
}
HALVED = f"{rates(9, 4)} filter.structure=transposed filter.half_bands_after=[3]"
STAGED = {
    "halved in turn": (3, f"{HALVED} {TURNS} {CARRY}"),
    "halved with no tready": (4, f"{HALVED} {VALID} {CARRY}"),
    "doubled in turn": (3, f"{rates(3, 4)} filter.half_bands_before=[3] {TURNS}"),
    "turns in RAM": (2, f"{rates(3, 2)} {TURNS} hardware.channels=7 hardware.target=ice40 {CARRY}"),
}


@pytest.mark.parametrize("index", [0, 1, 2, *CHOSEN, *soaks(*STAGED, *range(3, 100))])
def test_the_rtl_gives_the_bits_of_one_sample_in_a_clock_under_stalls(tmp_path, index):
    """The bench holds the RTL to its vectors, and these are held to the model at a width of 1."""
    width, settings = (CHOSEN | STAGED).get(index) or drawn(index)
    long, index = (
        300 * width * (index not in (0, 1, 2, *CHOSEN)),
        index * isinstance(index, int) or 0,
    )
    manifest = generate(core(width, settings), tmp_path)
    cases = ["random", "idle_input" if VALID in settings else "idle_and_back_pressure"]
    cases += ["packet_lengths"] * ("tlast" in settings)
    result = verify(tmp_path, ["icarus"], index, cases=cases, samples=32 * width, long=long)
    assert result.passed, (width, settings, str(result.failures[0]))
    assert result.simulators["icarus"].samples_compared > 30
    vectors = make_vectors(manifest.design, manifest.latency, cases, 32 * width, index)
    narrow = Model(core(1, settings))
    for burst in (burst for case in vectors.values() for burst in case):
        narrow.reset()
        assert np.array_equal(
            narrow.process_codes(burst.signal.codes, burst.control), burst.outputs
        )
        assert all(np.array_equal(burst.status[name], s) for name, s in narrow.status.items())


def test_the_samples_compared_are_not_beats(tmp_path):
    """An interpolator has an output for each input, and these packets end in partial beats."""
    manifest, cases = generate(core(3, CLOSE), tmp_path), ["packet_lengths"]
    [bursts] = make_vectors(manifest.design, manifest.latency, cases, 24, 1).values()
    result = verify(tmp_path, ["icarus"], cases=cases, samples=24)
    assert result.samples_compared == sum(len(burst.signal.codes) for burst in bursts)


def test_a_turn_that_would_have_to_stop_the_input_is_refused():
    with pytest.raises(InputError, match="can take a turn of its own"):
        design(core(2, f"{rates(3, 2)} {TURNS} {CARRY} {VALID}"))


def test_a_beat_holds_one_channel_and_every_channel_ends_its_packet():
    codes, marks = np.arange(6).reshape(3, 2), [0, 0, 1]
    beats = Layout(core(2, f"{TURNS} {CARRY}")).input_beats(codes, np.array([5, 6, 7]), marks)
    assert {name.removeprefix("s_axis_"): rows.tolist() for name, rows in beats.items()} == {
        "tdata": [[0, 2], [1, 3], [4, 0], [5, 0]],
        "tuser": [[5, 6], [5, 6], [7, 0], [7, 0]],
        "tkeep": [[1, 1], [1, 1], [1, 0], [1, 0]],
        "tid": [[0], [1], [0], [1]],
        "tlast": [[0], [0], [1], [1]],
    }


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    made = {}

    def copy(width, settings, right=None, wrong=None):
        if (key := (width, settings)) not in made:
            made[key] = tmp_path_factory.mktemp("package")
            assemble(core(*key), made[key], Settings(samples=8 * width))
        return edited_copy(made[key], tmp_path_factory.mktemp("copy") / "core", right, wrong)

    return copy


@pytest.mark.parametrize("keys", [(3, PACKETS), CHOSEN["steered in turn"]], ids=["plain", "turns"])
def test_the_package_passes(package, keys):
    folder = package(*keys)
    for target in "check-model", "check-icarus":
        done = make(folder, target)
        assert done.returncode == 0, done.stdout


@pytest.mark.soak
@pytest.mark.parametrize(
    ("width", "settings"),
    [
        (3, PACKETS),
        (2, f"{rates(9, 10)} {STEERED} {CLOSE} hardware.reset=async_low"),
        (3, "core=delay delay.max=9 hardware.control=per_channel hardware.channels=2 " + CLOSE),
        (2, f"{rates(2, 5)} hardware.tlast=true hardware.complex=true"),
        (5, f"{rates(7, 2)} filter.structure=transposed hardware.interface=valid"),
        (4, "core=delay delay.max=9 delay.per_beat=true hardware.registered_ready=false"),
        *CHOSEN.values(),
        (3, f"{SYNC} {CLOSE}"),
        (2, f"{SYNC} {TURNS} hardware.pipeline=none"),
    ],
    ids=[
        *("packets", "steered", "channels", "raised", "transposed", "per_beat"),
        *(*CHOSEN, "loop with packets", "loops in turn"),
    ],
)
def test_every_bench_passes(package, width, settings):
    folder = package(width, settings)
    for target in "check-model", "check-icarus", "check-ghdl", "check-verilator":
        done = make(folder, target)
        assert done.returncode == 0, done.stdout
    result = verify(folder, ["ghdl"], samples=8 * width, long=200)
    assert result.passed, result.failures[0]


# An edit of the Verilog, and the kinds of failure that it may be.
FAULTS = {
    "tkeep read within a packet": ("tlast && !tkeep", "!tkeep", "data|latency"),
    "tkeep never read": ("tlast && !tkeep", "0 && !tkeep", "data|sideband|latency"),
    "tkeep never cleared": (r"\btkeep = 0;", "tkeep = ~0;", "sideband"),
    "an unused slot set": (r"\btdata = 0;(\s+tkeep)", r"tdata = 1 << 16;\1", "data"),
    "a full beat leaves unmarked": (r"fill >= 4", "fill >= 3", "latency|sideband|surplus"),
}


@pytest.mark.soak_except("tkeep read")
@pytest.mark.parametrize(("right", "wrong", "kinds"), FAULTS.values(), ids=FAULTS)
def test_a_fault_fails_in_both_benches(package, right, wrong, kinds):
    folder = package(3, PACKETS, right, wrong)
    [failure] = verify(folder, ["icarus"], cases=["packet_lengths"], samples=24).failures
    assert re.fullmatch(kinds, failure.kind)
    done = make(folder, "check-icarus")
    assert done.returncode and re.search(f"FAIL dut_tb: ({kinds})", done.stdout)


@pytest.mark.soak_except("random")
@pytest.mark.parametrize("case", ["random", "long"])
def test_a_wrong_bit_names_its_sample_and_lane(tmp_path, case):
    """Lane 1 of slot 2 is wrong: at once, or only in the long run, which has more beats."""
    manifest, beat = generate(core(3, "hardware.complex=true"), tmp_path), 70 * (case == "long")
    text = (tmp_path / "dut.v").read_text().replace("module dut ", "module right ")
    ports = re.findall(r"(?m)^(input|output) (\[\d+:0\] )?(\w+);", text)[:9]
    joined = ", ".join(f".{n}({'data' if n == 'm_axis_tdata' else n})" for *_, n in ports)
    text += f"""
        module dut ({", ".join(" ".join(port) for port in ports)});
            wire [47:0] data; integer count;
            always @(posedge clk) count <= rst ? 0 : count + (m_axis_tvalid && m_axis_tready);
            assign m_axis_tdata = data ^ {{count == {beat}, 40'b0}};
            right core ({joined});
        endmodule"""
    (tmp_path / "dut.v").write_text(text)
    [failure] = verify(tmp_path, ["icarus"], cases=["random"], samples=24, long=400).failures
    assert (failure.sample, failure.lane, failure.got ^ failure.expected) == (3 * beat + 2, 1, 1)
    if case == "random":
        [[burst]] = make_vectors(manifest.design, manifest.latency, [case], 24, 1).values()
        assert failure.inputs == burst.signal.codes[1:3, 1].tolist()
        assert failure.control == burst.control[2]


@pytest.mark.parametrize(("source_idles", "gapless"), [(0, 0), (0, 1), (1, 1)])
def test_a_gap_on_the_faster_side_fails(source_idles, gapless):
    dut = Dut({}, Side(("x",), "v", "r"), Side(("y",), "w", "s"), latency=1)
    pace = Pace(slack=3, gapless=bool(gapless))
    board = Scoreboard(dut, Burst(Traffic(), [{}] * 2, [{}] * 2, [0, 1], pace))
    offers = [True, not source_idles, bool(source_idles), False]
    edges = [Edge(o, True, y, True) for o, y in zip(offers, [None, {}, None, {}], strict=True)]
    for edge in edges[:-1]:
        board.edge(edge)
    if gapless and not source_idles:
        with pytest.raises(Violation, match="faster side"):
            board.edge(edges[-1])
    else:
        board.edge(edges[-1])
        assert board.finished


@pytest.mark.parametrize(
    ("engine", "settings"),
    [
        ("icarus", ""),
        *(
            pytest.param(*each, marks=pytest.mark.soak)
            for each in [
                ("myhdl", CLOSE),
                ("verilator", CLOSE),
                ("ghdl", STEERED),
                ("myhdl", CARRY),
            ]
        ),
    ],
)
def test_run_takes_any_number_of_samples(tmp_path, monkeypatch, engine, settings):
    """A ramp, read every 1.5 samples and a sample late, in chunks that split the beats."""
    monkeypatch.setattr("farrow.flows.run.CHUNK_NUMBERS", 4)
    config, files = core(3, f"{rates(3, 2)} {settings}"), (tmp_path / "x.npy", tmp_path / "y.npy")
    for count in [11] if engine == "verilator" else [1, 11]:
        np.save(files[0], 2 * np.arange(1, count + 1))
        run(config, *files, engine=engine, force=True)
        assert np.load(files[1]).tolist() == list(range(0, 2 * count, 3))


@pytest.mark.soak
@pytest.mark.parametrize(
    ("settings", "channels"),
    [(f"{SYNC} {TURNS}", 2), (f"{SYNC} {CLOSE}", 1), (f"{rates(3, 2)} {TURNS}", 2)],
)
def test_run_gives_the_same_file_from_the_model_and_the_rtl(tmp_path, settings, channels):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).integers(-32, 32, (101, channels)))
    for engine in "fast", "icarus":
        run(core(3, settings), tmp_path / "x.npy", tmp_path / f"{engine}.npy", engine=engine)
    modelled, simulated = (np.load(tmp_path / f"{name}.npy") for name in ("fast", "icarus"))
    assert len(modelled) > 45 and np.array_equal(modelled, simulated)


def test_run_refuses_a_control_that_the_ports_cannot_carry(tmp_path):
    config = core(2, "core=delay delay.max=4 delay.per_beat=true")
    np.save(tmp_path / "x.npy", np.arange(4))
    np.save(tmp_path / "d.npy", np.array([1.0, 1, 1, 2]))
    with pytest.raises(InputError, match="once in a beat of 2"):
        run(
            config,
            tmp_path / "x.npy",
            tmp_path / "y.npy",
            engine="myhdl",
            control=tmp_path / "d.npy",
        )


def test_explore_counts_each_datapath():
    """Four inputs at 3 to 2 have at most three outputs."""
    narrow, wide = (count_parts(design(core(n, rates(3, 2)))) for n in (1, 4))
    assert wide["adder_bit"] == 3 * narrow["adder_bit"] > 0


@pytest.mark.soak
@pytest.mark.parametrize(
    "settings",
    [CLOSE, PACKETS, rates(37, 50), f"{rates(3, 2)} {TURNS} {CARRY}"],
    ids=["marks", "down", "up", "turns"],
)
def test_the_proofs_hold(package, settings):
    folder = package(2, settings)
    assert [p.verdict for p in prove_core(folder, Manifest.load(folder))] == ["proved"] * 2
