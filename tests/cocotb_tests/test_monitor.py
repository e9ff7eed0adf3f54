"""The bench as a library: CoreMonitor and the scenarios, in tests that a user might write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from farrow.cocotb_tests import make_scenarios
from farrow.cocotb_tests.cases import case_names
from farrow.flows import tools
from farrow.flows.generate import generate
from farrow.models import Config, InputError, Model

EXAMPLE = Path(__file__).parents[2] / "examples/testbench"
SMALL = "name=dut", "formats.input=s6/5", "formats.mu=u4/4", "filter.order=1"
CASES = "idle_input", "sink_waits_for_valid", "reset_while_stalled", "reset_between_edges"
CASES += "overrun", "out_of_turn"


def simulate(folder, settings, sim, tests, count=1, cases=CASES):
    config = Config().with_overrides(*SMALL, *settings)
    generate(config, folder)
    runner, options = get_runner(sim), ["--std=08"] * (sim == "ghdl")
    source = folder / ("dut.vhd" if sim == "ghdl" else "dut.v")
    runner.build(sources=[source], hdl_toplevel="dut", build_dir=folder, build_args=options)
    names = ",".join(name for name in cases if name in case_names(config))
    results = runner.test(
        "monitored", "dut", test_filter=tests, test_args=options, plusargs=[f"+cases={names}"]
    )
    assert get_results(results) == (count, 0)


def test_faults_of_the_core_and_of_the_source_are_named(tmp_path):
    simulate(tmp_path, ["hardware.pipeline=3"], "icarus", "plain_", 4)


@pytest.mark.soak
def test_the_monitor_reads_partial_beats(tmp_path):
    simulate(tmp_path, WIDE.split(), "icarus", "wide_")


def kind(sim, settings, *marks):
    return pytest.param(sim, settings.split(), id=f"{sim} {settings}", marks=marks)


RESAMPLER = "core=resampler resampler.input_rate=3 resampler.output_rate=2"
TURNS = "hardware.channel_layout=interleaved hardware.channels=3"
WIDE = "hardware.samples_per_clock=3 hardware.tlast=close"
SYNC = "core=symbol_sync formats.input=s10/9 hardware.complex=true"


@pytest.mark.parametrize(
    ("sim", "settings"),
    [
        kind(
            "ghdl",
            f"{RESAMPLER} resampler.runtime_rate=true hardware.reset=async_low",
            pytest.mark.soak,
        ),
        kind("icarus", f"{TURNS} hardware.clocks_per_sample=3 hardware.interface=valid"),
        kind("icarus", f"{TURNS} hardware.control=per_channel core=delay", pytest.mark.soak),
        kind(
            "icarus",
            f"{TURNS} {RESAMPLER} resampler.runtime_rate=true hardware.tlast=true",
            pytest.mark.soak,
        ),
        kind("icarus", f"{TURNS} {SYNC} hardware.clocks_per_sample=2", pytest.mark.soak),
        kind("icarus", "core=delay hardware.tlast=true hardware.complex=true", pytest.mark.soak),
        kind("icarus", f"{RESAMPLER} filter.structure=transposed", pytest.mark.soak),
        kind("icarus", f"{RESAMPLER} filter.half_bands_before=[7]", pytest.mark.soak),
        kind("icarus", f"{WIDE} {RESAMPLER} resampler.runtime_rate=true", pytest.mark.soak),
        kind("icarus", f"{WIDE} core=delay hardware.complex=true", pytest.mark.soak),
        kind("icarus", f"{WIDE} {TURNS} {RESAMPLER} hardware.tlast=true", pytest.mark.soak),
        kind("icarus", f"{WIDE} {SYNC} sync.loop_bandwidth=0.004", pytest.mark.soak),
        kind("icarus", f"{SYNC} hardware.tlast=close", pytest.mark.soak),
        kind("ghdl", "filter.fixed_mu=0.3 hardware.interface=valid", pytest.mark.soak),
    ],
)
def test_the_monitor_follows_every_kind_of_core_across_resets(tmp_path, sim, settings):
    simulate(tmp_path, settings, sim, "agrees")


def make(folder, *words, **settings):
    path = f"{Path(sys.executable).parent}{os.pathsep}{settings.pop('PATH', os.environ['PATH'])}"
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST_", "MAKE"))}
    command, env = ["make", *words], kept | settings | {"PATH": path}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def test_the_example_passes_with_its_own_makefile(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "example")
    done = make(folder)
    assert done.returncode == 0, done.stdout + done.stderr
    assert get_results(folder / "results.xml") == (1, 0)


@pytest.mark.soak
def test_the_example_passes_in_verilator_and_fails_with_an_edited_core(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "example")
    [program], _ = tools.verilator()
    done = make(folder, "SIM=verilator", PATH=f"{Path(program).parent}:{os.environ['PATH']}")
    assert done.returncode == 0, done.stdout + done.stderr
    core = folder / "build/converter.v"
    core.write_text(core.read_text().replace("Y_MAX = 16'sd32767", "Y_MAX = 16'sd32766"))
    done = make(folder, "SIM=icarus")
    assert done.returncode and "is [32766], expected [32767]" in done.stdout


def test_scenarios_reach_full_scale_and_pack_as_the_ports_do():
    config = Config().with_overrides("formats.input=s12/11", "hardware.complex=true")
    scenarios = {each.case: each for each in make_scenarios(config, samples=20)}
    assert list(scenarios) == ["impulses", "tones", "random", "full_scale", "rounding", "mu_ends"]
    hard, model = scenarios["full_scale"], Model(config)
    model.process(hard.codes, hard.control)
    assert model.saturated
    words = [i & 0xFFFF | (q & 0xFFFF) << 16 for i, q in hard.codes.tolist()]
    assert hard.words == {"s_axis_tdata": words, "s_axis_tuser": hard.control.tolist()}
    [again], [other] = (make_scenarios(config, "random", 20, seed) for seed in (1, 2))
    assert np.array_equal(again.codes, scenarios["random"].codes) and again.words != other.words
    with pytest.raises(InputError, match="did you mean rounding"):
        make_scenarios(config, ["ronding"])
