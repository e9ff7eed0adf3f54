"""The variable delay line."""

import json
import subprocess
from fractions import Fraction
from math import ceil

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.models import InputError, Model
from support import config, farrow_here, harsh, lagrange_weights


def line(longest=20, **sections):
    return config(core="delay", delay={"max": longest}, **sections)


def delayed(x, k, delay, order):
    """x(k - delay) by the textbook formula, from the taps that have it in their middle."""
    taps = order + 1
    newest = ceil(k - delay + Fraction(taps, 2) - 1)
    weights = lagrange_weights(order, k - delay - newest + Fraction(taps, 2))
    return sum(w * int(x[newest - age]) for age, w in enumerate(weights) if newest >= age)


@pytest.mark.parametrize("engine", ["fast", "fxpmath"])
@pytest.mark.parametrize(("order", "structure"), [(1, "direct"), (2, "classic"), (3, "newton")])
def test_any_jump_is_within_the_bound(order, structure, engine):
    core = line(
        filter={"order": order, "structure": structure},
        formats={"delay": "u11/6", "output": "s17/15"},
    )
    rng, model = np.random.default_rng(order), Model(core, engine)
    x, shortest = harsh(core.formats.input, 300, rng), 32 * (order - 1)
    codes = rng.integers(shortest, 20 * 64, 300, endpoint=True)
    codes[::7], codes[1::7] = shortest, 20 * 64
    y = model.process(x, control=codes)
    errors = [abs(y[k] - delayed(x, k, Fraction(int(d), 64), order)) for k, d in enumerate(codes)]
    assert max(errors) <= model.design.error_bound_lsb <= 1
    assert not model.status["clamped"].any()


@pytest.mark.parametrize("delay", [1, 2, 40_000, 65_536])
def test_a_whole_delay_returns_the_samples_after_zeros(delay):
    x = np.random.default_rng(0).integers(-32768, 32768, 65_600)
    y = Model(line(65_536)).process(x, control=float(delay))
    assert y.tolist() == [0] * delay + x[:-delay].tolist()


def test_an_asymmetric_kernel_keeps_its_direction():
    rows = [[0, 1, 0, 0], ["1/8", -1, 1, 0], [0, 0, 0, "1/4"]]
    kernel = {"kernel": "custom", "coefficients": rows}
    y = Model(line(filter=kernel)).process([4096, 0, 0, 0, 0, 0], control=2.75)
    # That is one sample before the interpolator's window at mu = 1/4; newest tap first.
    assert y.tolist() == [0, 4096 // 64, 1024, 3072, 4096 // 32, 0]


def test_a_delay_out_of_range_is_clamped_and_flagged():
    x, model = np.arange(1, 41) * 100, Model(line())
    asked = np.resize([-3.0, 0.99, 1.0, 20.0, 20.01, 1e9], 40)
    y = model.process(x, control=asked)
    assert (
        y.tolist()
        == [x[k - d] if k >= d else 0 for k, d in enumerate([1, 1, 1, 20, 20, 20] * 7)][:40]
    )
    assert model.status["clamped"].tolist() == np.resize([1, 1, 0, 0, 1, 1], 40).tolist()
    with pytest.raises(InputError, match="nan"):
        model.process(x, control=np.nan)


def test_chunks_give_the_bits_of_one_call():
    rng = np.random.default_rng(1)
    core = line(300, hardware={"complex": True})
    x, delays = rng.integers(-9999, 9999, (5000, 2)), rng.uniform(0, 310, 5000)
    cuts, model = np.cumsum([0, 1, 7, 0, 19, 4096]), Model(core)
    pieces = [
        model.process(*p) for p in zip(np.split(x, cuts), np.split(delays, cuts), strict=True)
    ]
    assert np.array_equal(np.concatenate(pieces), Model(core).process(x, delays))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["delay.max=1"], "use 2 or more"),
        (["delay.max=0"], "delay.max"),
        (["delay.max=2000000"], "1048576"),
        (["delay.max=1000000", "hardware.channels=8"], "limit of 4194304"),
        (["formats.delay=u8/4"], "reach delay.max .20., as u21/16 does"),
        (["formats.delay=u8/0"], "have a fraction"),
        (["formats.delay=u9/4", "formats.mu=u8/8"], "set one"),
        (["filter.fixed_mu=0.5"], "interpolator"),
        (["hardware.pipeline=5"], "needs 6 clocks or more"),
        (["core=interpolator"], 'needs core = "delay"'),
    ],
)
def test_what_cannot_be_built_says_why(overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        generate(line().with_overrides(*overrides), tmp_path)


SMALL = {"input": "s6/5", "mu": "u3/3"}
VARIANTS = [
    line(
        1, filter={"order": 1}, formats=SMALL, hardware={"interface": "valid", "pipeline": "none"}
    ),
    line(
        37,
        filter={"order": 4, "structure": "newton"},
        formats={"input": "u3/0", "delay": "u32/26", "output": "s5/0"},
        hardware={"complex": True, "tlast": True, "reset": "async_low", "pipeline": 8},
    ),
    line(27, formats=SMALL, hardware={"registered_ready": False, "target": "ecp5"}),
]


@pytest.mark.parametrize("core", VARIANTS, ids=["shortest", "odd taps", "rows a power of two"])
@pytest.mark.soak_except("shortest", "rows")
def test_both_simulators(core, tmp_path):
    generate(core, tmp_path)
    result = verify(tmp_path, samples=24)
    assert result.passed, result.failures[0]


@pytest.mark.soak
@pytest.mark.parametrize(
    ("longest", "order"), [(65_536, 3), *((n, n % 8 + 1) for n in range(5, 21))]
)
def test_every_size_of_ring(longest, order, tmp_path):
    generate(line(longest, filter={"order": order}, formats=SMALL), tmp_path)
    result = verify(tmp_path, samples=24)
    assert result.passed, result.failures[0]


def test_a_core_that_reads_old_samples_after_reset_fails(tmp_path):
    generate(VARIANTS[2], tmp_path)
    path = tmp_path / "farrow.v"
    path.write_text(path.read_text().replace("filled <= 0;", "if (^filled === 1'bx) filled <= 0;"))
    result = verify(tmp_path, ["icarus"], cases=["zeros_after_reset"], samples=24)
    assert [failure.kind for failure in result.failures] == ["data"]


@pytest.mark.parametrize("level", "01")
@pytest.mark.soak_except("1")
def test_a_clamp_flag_that_sticks_in_a_stall_fails(level, tmp_path):
    generate(line(filter={"order": 1}, formats=SMALL), tmp_path)
    path, parked = tmp_path / "farrow.v", "clamped_parked <= "
    path.write_text(path.read_text().replace(f"{parked}result_clamped", parked + level))
    [failure] = verify(tmp_path, ["icarus"], cases=["delay_jumps"], samples=24).failures
    assert failure.message == "m_axis_clamped changed while the output was waiting"


def test_a_long_line_is_block_ram(tmp_path):
    generate(line(2000, filter={"order": 1}, formats={"input": "s8/7", "mu": "u2/2"}), tmp_path)
    script = "synth_ice40 -top farrow; tee -q -o cells.json stat -json"
    subprocess.run(["yosys", "-q", "-p", script, "farrow.v"], cwd=tmp_path, check=True)
    cells = json.loads((tmp_path / "cells.json").read_text())["design"]["num_cells_by_type"]
    assert cells["SB_RAM40_4K"] == 4  # 2000 samples of 8 bits, in blocks of 4096
    assert sum(count for cell, count in cells.items() if cell.startswith("SB_DFF")) < 400


def test_run_takes_a_file_of_delays(tmp_path):
    (tmp_path / "line.toml").write_text(line(filter={"order": 1}, formats={"mu": "u2/2"}).to_toml())
    np.save(tmp_path / "in.npy", [100, 200, 300, 400])
    np.save(tmp_path / "delays.npy", [0, 0.5, 1.75, 99])
    words = "run", "line.toml", "in.npy", "out.npy", "--control", "delays.npy", "--engine", "ghdl"
    assert farrow_here(tmp_path, *words).returncode == 0
    assert np.load(tmp_path / "out.npy").tolist() == [100, 150, 125, 0]
