"""Generated cores through both simulators."""

import tempfile
from pathlib import Path

import pytest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from hypothesis import Phase, given, settings
from support import config, configs


def check(core, folder, sims=("icarus", "ghdl"), samples=24):
    manifest = generate(core, folder)
    result = verify(folder, sims, samples=samples)
    assert result.passed, f"{result.failures[0]}\n{core.to_toml()}"
    return manifest


def check_in_scratch(core):
    with tempfile.TemporaryDirectory() as folder:
        check(core, Path(folder))


@settings(max_examples=3, phases=[Phase.generate])
@given(configs(orders=(1, 2)))
def test_random_configurations(core):
    check_in_scratch(core)


@pytest.mark.soak
@settings(max_examples=300, phases=[Phase.generate])
@given(configs(orders=(1, 2, 3, 4, 5, 7)))
def test_many_random_configurations(core):
    check_in_scratch(core)


@pytest.mark.parametrize(("pipeline", "latency"), [("none", 1), (2, 2), (40, 40)])
@pytest.mark.parametrize("sim", ["icarus", "ghdl", "myhdl"])
@pytest.mark.soak_except("ghdl-none", "myhdl-2", "icarus-40")
def test_the_latency_is_the_one_asked_for(sim, pipeline, latency, tmp_path):
    formats = {"input": "s8/7", "mu": "u5/5"}
    core = config(filter={"order": 1}, formats=formats, hardware={"pipeline": pipeline})
    assert check(core, tmp_path, sims=(sim,)).latency == latency


def test_words_of_over_64_bits(tmp_path):
    core = config(
        filter={"order": 2, "structure": "classic"},
        formats={"input": "s32/31", "mu": "u32/32", "rounding": "half_away"},
        hardware={"multipliers": "whole", "goal": "area", "interface": "valid"},
    )
    made = check(core, tmp_path, samples=8).design
    assert max(word.format.word for word in made.netlist.words) > 64
