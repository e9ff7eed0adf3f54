"""The timing loop's Verilog and VHDL."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from farrow.cocotb_tests.expected import make_vectors
from farrow.flows.generate import generate
from farrow.flows.run import run
from farrow.flows.verify import verify
from farrow.models import InputError
from support import TARGETS
from sync_support import DETECTORS, MODULATIONS, sync

soak = pytest.mark.soak
# A wide roll-off and a wide loop reach lock and both clamps in few samples.
BRISK = {"samples_per_symbol": 2, "rolloff": 1, "loop_bandwidth": 0.02, "max_ppm": 2000}
SMALL = "filter.order=1", "formats.input=s10/9", "formats.mu=u6/6"
VARIANTS = {
    "two samples a symbol": lambda: (sync(*SMALL, **BRISK), ["lock_and_loss", "rate_clamps"]),
    "valid, wide phase": lambda: (
        sync(
            *SMALL,
            *["formats.mu=u32/32", "hardware.interface=valid", "hardware.reset=async_low"],
            detector="mueller_muller",
            modulation="qam16",
            samples_per_symbol=3.3,
        ),
        [],
    ),
    "one period queued": lambda: (
        sync(*SMALL, "hardware.pipeline=none", detector="early_late", samples_per_symbol=7),
        ["reset_while_stalled"],
    ),
    "two or three symbols in a beat": lambda: (
        sync(*SMALL, "hardware.samples_per_clock=5", "hardware.pipeline=7", **BRISK),
        [],
    ),
    "short beats": lambda: (
        sync(
            *SMALL,
            "hardware.samples_per_clock=5",
            "hardware.tlast=close",
            "hardware.pipeline=7",
            **BRISK,
        ),
        ["packet_lengths"],
    ),
    "one channel by name": lambda: (
        sync(
            *SMALL,
            *["hardware.samples_per_clock=3", "hardware.channel_layout=interleaved"],
            *["hardware.tlast=close", "hardware.pipeline=none"],
        ),
        ["packet_lengths", "out_of_turn"],
    ),
    "beats in turn": lambda: (
        sync(
            *SMALL,
            *["hardware.samples_per_clock=3", "hardware.channel_layout=interleaved"],
            *["hardware.channels=7", "hardware.target=ice40", "hardware.pipeline=none"],
            **BRISK,
        ),
        ["out_of_turn"],
    ),
    "beats with no symbol": lambda: (
        sync(*SMALL, "hardware.samples_per_clock=3", detector="early_late", samples_per_symbol=3),
        ["reset_while_stalled", "rate_clamps"],
    ),
    "sixteen symbols in a beat": lambda: (
        sync(
            *SMALL,
            *["hardware.samples_per_clock=32", "hardware.interface=valid"],
            detector="zero_crossing",
            modulation="pam4",
            samples_per_symbol=2,
            loop_bandwidth=0.001,
        ),
        [],
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.soak_except("two samples", "one period", "two or three", "short")
def test_both_simulators(variant, tmp_path):
    core, cases = VARIANTS[variant]()
    generate(core, tmp_path)
    result = verify(tmp_path, cases=["loop_with_gaps", "reset_in_flight", *cases], samples=24)
    assert result.passed, result.failures[0]


def test_the_cases_reach_what_they_aim_at():
    names = ["lock_and_loss", "rate_clamps"]
    [lock], clamps = make_vectors(sync(*SMALL, **BRISK), 9, names, 24, seed=1).values()
    assert np.diff(lock.status["lock"]).tolist().count(1) >= 5 and not lock.status["lock"][-1]
    assert clamps[0].status["rate"].min() == -2000 * 64
    assert clamps[1].status["rate"].max() == 2000 * 64 - 1
    assert 1 in np.diff(clamps[0].places.sources)  # two symbols with no room for a midpoint


LOCK_ERRORS = {
    "one LSB more": ("symbol_inside", "+ 1"),
    "one LSB less": ("middle_inside", "- 1"),
    "only near the top": ("level_total", "- 64 * (symbol_size > 120)"),
    "only near the bottom": ("middle_inside", "+ 128 * (middle_inside < -100)"),
    "one LSB of the mean": ("level_total", "+ 1"),
    "one LSB of the count": ("votes_total", "- 1"),
}


@pytest.mark.parametrize("error", LOCK_ERRORS.values(), ids=LOCK_ERRORS)
@pytest.mark.soak_except("one LSB more")
def test_a_small_error_in_the_lock_detector_reaches_the_flag(error, tmp_path):
    generate(sync(*SMALL, **BRISK), tmp_path)
    path, word = tmp_path / "farrow.v", error[0]
    wrong = rf"begin \g<0> {word} = {word} {error[1]}; end"
    path.write_text(re.sub(rf"\b{word} = [^;]*;", wrong, path.read_text()))
    [failure] = verify(tmp_path, ["icarus"], cases=["lock_and_loss"], samples=24).failures
    assert "m_axis_lock" in failure.message


@soak
def test_a_queue_that_moves_in_a_gap_fails(tmp_path):
    generate(sync(*SMALL, **BRISK), tmp_path)
    path = tmp_path / "farrow.v"
    path.write_text(path.read_text().replace("valid && on_symbol", "on_symbol"))
    result = verify(tmp_path, ["icarus"], cases=["random", "loop_with_gaps"], samples=24)
    assert [case.name for case in result.simulators["icarus"].cases if case.failure] == [
        "loop_with_gaps"
    ]


@soak
@pytest.mark.parametrize("seed", range(24))
def test_any_configuration(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    overrides = [
        pick("filter.order=1", "filter.order=2", "filter.kernel=parabolic", "filter.order=3"),
        "filter.structure=" + pick("modified", "direct", "classic"),
        "formats.input=" + pick("s5/4", "s8/0", "s12/11", "s16/15", "s32/30"),
        "formats.mu=" + pick("u1/1", "u5/5", "u16/16", "u30/30"),
        "formats.overflow=" + pick("saturate", "wrap"),
        "hardware.target=" + pick(*TARGETS),
        "hardware.interface=" + pick("axis", "valid"),
        "hardware.registered_ready=" + pick("true", "false"),
        "hardware."
        + pick("goal=speed", "goal=area", "pipeline=none", "pipeline=9", "pipeline=full"),
        "hardware.complex=" + ("true" if seed // 4 % 2 else pick("true", "false", "false")),
    ]
    keys = {
        "detector": DETECTORS[seed % 4],
        "modulation": MODULATIONS[seed // 4 % 4],
        "samples_per_symbol": pick(2, 2, 2.02, 3, 3.99, 7.5, 64),
        "rolloff": pick(0.05, 0.35, 0.6),
        "loop_bandwidth": pick(1e-5, 0.004, 0.1),
        "max_ppm": pick(1, 777.7, 50_000),
    }
    try:
        core = sync(*overrides, **keys)
    except InputError as refusal:
        widest = str(refusal).partition("widest possible is ")[2].partition(",")[0]
        core = sync(*overrides, **keys | {"loop_bandwidth": float(widest)})
    generate(core, tmp_path)
    cases = ["random", "loop_with_gaps", "reset_in_flight"]
    result = verify(tmp_path, cases=cases, samples=200)
    assert result.passed, result.failures[0]


@soak
@pytest.mark.parametrize("engine", ["verilator", "icarus"])
@pytest.mark.parametrize("beat", [1, 4])
def test_all_of_picsat_comes_through_the_rtl(engine, beat, tmp_path):
    if not (folder := os.environ.get("FARROW_RECORDINGS")):
        pytest.skip("FARROW_RECORDINGS does not name the folder of picsat_9k6.wav")

    def ax25(*words):
        command = [sys.executable, Path(folder, "ax25.py"), *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    ax25("prepare", Path(folder, "picsat_9k6.wav"), "in.npy")
    hardware = "hardware.complex=true", f"hardware.samples_per_clock={beat}"
    core = sync(*hardware, samples_per_symbol=5, rms=0.25, loop_bandwidth=0.01)
    run(core.config, tmp_path / "in.npy", tmp_path / "symbols.npy", engine=engine)
    assert ax25("count", "symbols.npy").stdout.split() == ["57"]
