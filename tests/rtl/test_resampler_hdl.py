"""The resampler's HDL, its bench, and the commands around it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from farrow.cocotb_tests.bench.checkers import Scoreboard
from farrow.cocotb_tests.bench.dut import Dut, Edge, Side, Violation
from farrow.cocotb_tests.bench.plan import Burst, Pace, Traffic
from farrow.cocotb_tests.coverage import data_bins
from farrow.cocotb_tests.expected import make_plan, make_vectors
from farrow.cocotb_tests.stimulus.boundaries import Rounder
from farrow.flows.generate import generate
from farrow.flows.run import FileOptions, run
from farrow.flows.verify import verify
from farrow.models import InputError, Model
from farrow.models.designer import design
from farrow.models.designer.timing import latency, scheduled
from hypothesis import given, settings
from hypothesis import strategies as st
from support import HARDWARE, config, farrow_here, filters, formats
from test_resampler import LINEAR, resampler

SMALL = {"filter": LINEAR, "formats": {"input": "s8/7", "mu": "u4/4"}}
RUNTIME = {"runtime_rate": True}
VARIANTS = {
    "up": resampler(44100, 48000, hardware={"tlast": True}, **SMALL),
    "down, wide": resampler(
        999_999_999_989,
        300_000_000_007,
        filter={"order": 2, "structure": "newton"},
        formats={"input": "u3/0", "mu": "u32/32", "output": "s5/0"},
        hardware={"interface": "valid", "complex": True, "tlast": True, "reset": "async_low"},
    ),
    "steered": resampler(
        2, 3, RUNTIME, hardware={"tlast": True, "registered_ready": False, "pipeline": 5}, **SMALL
    ),
    "steered, no tready": resampler(
        3, 2, RUNTIME | {"step_bits": 40}, hardware={"interface": "valid", "tlast": True}, **SMALL
    ),
}


def check(core, folder, sims=None):
    generate(core, folder)
    result = verify(folder, sims, samples=24)
    assert result.passed, result.failures[0]


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.soak_except("down", "steered")
def test_both_simulators(name, tmp_path):
    check(VARIANTS[name], tmp_path)


@pytest.mark.parametrize("keys", [{}, RUNTIME], ids=["fixed", "steered"])
@pytest.mark.parametrize("rates", [(147, 160), (7, 3)])
@pytest.mark.soak_except("rates0-fixed", "rates1-steered")
def test_the_rounding_case_aims_at_each_outputs_own_mu(rates, keys):
    core = design(resampler(*rates, keys, formats={"max_error_lsb": 0.55}))
    vectors = make_vectors(core, 9, ["rounding"], 200, seed=1)
    ties = sum(each.hits for each in data_bins(core, vectors) if "tie" in each.name)
    by_chance = len(vectors["rounding"][0].places.mu) / Rounder.of(core).unit
    assert ties > 5 * by_chance > 0


@pytest.mark.soak
@pytest.mark.parametrize("runtime", [False, True])
@pytest.mark.parametrize("rates", [(1, 1), (1, 2), (2, 1), (1024, 1), (1, 1024), (1023, 1)])
def test_the_ends_of_the_ratio(rates, runtime, tmp_path):
    check(resampler(*rates, {"runtime_rate": runtime}, **SMALL), tmp_path)


@pytest.mark.soak
@settings(max_examples=10, deadline=None)
@given(st.data())
def test_any_configuration(tmp_path_factory, data):
    hardware, rate = data.draw(HARDWARE), st.integers(3, 40)
    rates = [data.draw(rate), data.draw(rate)]
    if hardware["interface"] == "valid":
        rates.sort(reverse=True)
    if isinstance(hardware["pipeline"], int):
        hardware["pipeline"] += 2
    keys = {"runtime_rate": data.draw(st.booleans()), "step_bits": data.draw(st.integers(12, 40))}
    sections = {"filter": data.draw(filters([1, 2, 3])), "formats": data.draw(formats())}
    core = resampler(*rates, keys, hardware=hardware, **sections)
    check(core, tmp_path_factory.mktemp("core"))


def test_the_window_is_the_datapaths_first_stage():
    core = design(resampler(2, 3, **SMALL))
    assert latency(core) == latency(design(config(**SMALL))) == scheduled(core).latency + 1
    assert latency(design(VARIANTS["steered"])) == 5


@pytest.mark.parametrize(
    ("name", "case", "right", "wrong", "kind"),
    [
        ("up", "phase_period", r"remainder \+ change", "remainder", "data"),
        ("up", "random", "marked && wants", "marked", "sideband"),
        ("steered", "idle_input", r"accepting\(nco_ready", r"\g<0> & s_axis_tvalid", "handshake"),
        ("steered", "steering", "other <= asked_step", "other <= asked_nudged", "data"),
    ],
)
@pytest.mark.soak_except("up-random", "steered-idle", "steered-steering")
def test_a_faulty_core_fails(name, case, right, wrong, kind, tmp_path):
    generate(VARIANTS[name], tmp_path)
    path = tmp_path / "farrow.v"
    text, count = re.subn(right, wrong, path.read_text())
    assert count == 1
    path.write_text(text)
    result = verify(tmp_path, ["icarus"], cases=[case], samples=24)
    assert [failure.kind for failure in result.failures] == [kind]


def test_the_bench_allows_one_pause_for_each_further_output():
    burst = Burst(Traffic(), [{}] * 2, [{}] * 3, [0, 0, 1], Pace(pauses=(1, 0)))
    dut = Dut({}, Side(ready="s_axis_tready"), Side(), latency=8, registered_ready=True)
    board = Scoreboard(dut, burst)
    for ready in True, False, True:
        board.edge(Edge(True, ready, None, True))
    with pytest.raises(Violation, match="beyond the 1 clocks"):
        board.edge(Edge(False, False, None, True))
    with pytest.raises(Violation, match="tready is low"):  # nor may it come before its input
        Scoreboard(dut, burst).edge(Edge(True, False, None, True))
    for pace, allowed in (Pace(), False), (Pace(slack=1), True):
        board = Scoreboard(replace(dut, latency=1), replace(burst, pace=pace))
        board.edge(Edge(True, True, None, True))
        board.edge(Edge(False, True, None, True))
        if allowed:
            board.edge(Edge(False, True, {}, True))
        else:
            with pytest.raises(Violation, match="latency is 2"):
                board.edge(Edge(False, True, {}, True))


@pytest.mark.parametrize("rates", [(2, 5), (5, 2)])
def test_tlast_marks_the_last_output_of_its_sample_or_of_the_next(rates):
    core = resampler(*rates, hardware={"tlast": True}, **SMALL)
    [burst] = make_plan(core, 3, make_vectors(design(core), 3, ["random"], 60, 1), 1).cases[
        "random"
    ]
    sources = [m * rates[0] // rates[1] for m in range(len(burst.outputs))]
    marked = [n for n, words in enumerate(burst.inputs) if words["s_axis_tlast"]]
    ends = {min(s for s in sources if s >= n) for n in marked if n <= sources[-1]}
    expected = {max(m for m, s in enumerate(sources) if s == end) for end in ends}
    assert (
        {m for m, words in enumerate(burst.outputs) if words["m_axis_tlast"]} == expected != set()
    )


@pytest.mark.parametrize("engine", ["fxpmath", "myhdl", "icarus", "ghdl"])
@pytest.mark.soak_except("fxpmath", "icarus", "ghdl")
def test_every_engine_takes_a_file_of_steps_and_nudges(engine, tmp_path):
    core = resampler(2, 3, RUNTIME, **SMALL)
    x, control = (
        np.arange(-60, 60, 20),
        [[0.5, 0], [1.5, 0.25], [0.75, -0.5], [1, 0], [0, 0], [0, 0]],
    )
    np.save(tmp_path / "in.npy", x)
    (tmp_path / "steer.csv").write_text("step,nudge\n" + "".join(f"{s},{n}\n" for s, n in control))
    run(
        core, tmp_path / "in.npy", tmp_path / "y.npy", engine=engine, control=tmp_path / "steer.csv"
    )
    expected = Model(core).process(x, control)
    assert len(expected) > 1500
    assert np.array_equal(np.load(tmp_path / "y.npy"), expected)


def test_run_takes_steps_in_any_form(tmp_path):
    core, source, result = (
        resampler(2, 3, RUNTIME, **SMALL),
        tmp_path / "in.npy",
        tmp_path / "y.npy",
    )
    np.save(source, np.arange(12))
    np.save(tmp_path / "steps.npy", np.full(12, 0.5))
    np.save(tmp_path / "codes.npy", np.tile([1 << 23, -1 << 23], (12, 1)))
    (tmp_path / "swapped.csv").write_text("nudge,step\n" + "0.25,0.5\n" * 12)
    np.save(tmp_path / "three.npy", np.ones((12, 3)))
    for control, count, rate in [
        (None, 18, 3),
        (0.5, 24, 4),
        ((0.5, 0.25), 18, 3),
        (tmp_path / "steps.npy", 24, 3),
        (tmp_path / "swapped.csv", 18, 3),
        (tmp_path / "codes.npy", 36, 3),
    ]:
        done = run(core, source, result, control=control)
        assert (done.samples_out, done.output_rate) == (count, rate)
    with pytest.raises(InputError, match="up to 2 real numbers"):
        run(core, source, result, control=tmp_path / "three.npy")
    (tmp_path / "commas.csv").write_text("0,75\n" * 12)
    with pytest.raises(InputError, match="decimal marks or lie between two columns"):
        run(core, source, result, control=tmp_path / "commas.csv")
    for mark, count in ("comma", 16), ("point", 12 * 1024):
        options = FileOptions(decimal=mark)
        done = run(core, source, result, control=tmp_path / "commas.csv", control_options=options)
        assert done.samples_out == count
    with pytest.raises(InputError, match="has 3 numbers"):
        run(core, source, result, control=(1, 0, 0))
    with pytest.raises(InputError, match="runtime_rate is false"):
        run(VARIANTS["up"], source, result, control=0.5)


def test_an_input_with_no_rate_is_at_the_input_rate(tmp_path):
    np.save(tmp_path / "in.npy", np.zeros(30))
    for structure in "modified", "transposed":
        core = resampler(48000, 16000, filter=LINEAR | {"structure": structure})
        run(core, tmp_path / "in.npy", tmp_path / "out.wav")
        assert soundfile.info(tmp_path / "out.wav").samplerate == 16000


def test_run_writes_the_new_rate(tmp_path):
    core, source = resampler(44100, 48000), tmp_path / "in.wav"
    soundfile.write(source, np.zeros(441, np.int16), 44100)
    assert run(core, source, tmp_path / "out.wav").notes == ()
    info = soundfile.info(tmp_path / "out.wav")
    assert (info.samplerate, info.frames) == (48000, 480)
    run(core, source, tmp_path / "out.sigmf-meta")
    assert (
        json.loads((tmp_path / "out.sigmf-meta").read_text())["global"]["core:sample_rate"] == 48e3
    )

    soundfile.write(source, np.zeros(441, np.int16), 22050)
    [note] = run(core, source, tmp_path / "out.wav").notes
    assert "is at 22050 Hz and resampler.input_rate is 44100" in note
    assert soundfile.info(tmp_path / "out.wav").samplerate == 24000


def test_build_states_the_ppm_and_the_aliases_everywhere(tmp_path):
    keys, formats = RUNTIME | {"step_bits": 16}, SMALL["formats"]
    core = resampler(160, 147, keys, filter=LINEAR | {"bandwidth": 0.95}, formats=formats)
    (tmp_path / "core.toml").write_text(core.to_toml())
    done = farrow_here(tmp_path, "build", "core.toml", "-o", ".", "--sim", "icarus")
    assert done.returncode == 0, done.stderr
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    # 65536 * 160 / 147 is 71331.70, and a linear kernel's spectrum is a sinc, squared.
    assert manifest["figures"]["error_ppm"] == pytest.approx(-4.196, abs=1e-3)
    level = 40 * np.log10(np.sinc(147 / 320))
    assert manifest["figures"]["alias_db"] == pytest.approx(level, abs=0.01)
    texts = [(tmp_path / name).read_text() for name in ("farrow.v", "farrow.vhd", "report.html")]
    for text in done.stdout, *texts:
        assert "-4.2 ppm" in text and f"{level:.1f} dB" in text
    for text in done.stdout, texts[-1], manifest["warnings"][0]:
        assert "aliases reach" in text
