"""The beamformer example, against the theory of a uniform line array."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from farrow.flows.run import run
from farrow.models import Model


@pytest.fixture(scope="module")
def example():
    path = Path(__file__).parents[1] / "examples/beamformer.py"
    return SimpleNamespace(**runpy.run_path(str(path)))


@pytest.mark.parametrize("degrees", [-90, 25])
def test_eight_microphones_have_an_array_gain_of_eight(example, degrees):
    assert example.array_gain_db(degrees) == pytest.approx(10 * np.log10(8), abs=0.15)


def test_the_beam_follows_the_array_factor_and_its_null_needs_the_fractions(example):
    delays, per_sine = example.steering(25), 2 * np.pi * 4000 * 0.04 / 343
    for degrees in -40, 0, 20, 30, 60:
        psi = per_sine * (np.sin(np.radians(degrees)) - np.sin(np.radians(25)))
        factor = abs(np.sin(8 * psi / 2) / (8 * np.sin(psi / 2)))
        gain = 10 ** (example.gain_db(example.tone(4000, degrees), delays) / 20)
        assert gain == pytest.approx(factor, abs=0.003)

    null = np.degrees(np.arcsin(np.sin(np.radians(25)) + 2 * np.pi / 8 / per_sine))
    heard = example.tone(4000, null)
    assert example.gain_db(heard, delays) < -60
    assert example.gain_db(heard, delays.round()) > -40


def test_the_verilog_gives_the_same_beam(example, tmp_path):
    heard, delays = example.tone(4000, 25, 80), np.tile(example.steering(25), (80, 1))
    files = [tmp_path / name for name in ("heard.npy", "delays.npy", "delayed.npy")]
    np.save(files[0], heard)
    np.save(files[1], delays)
    run(example.CONFIG, files[0], files[2], engine="icarus", control=files[1])
    delayed = np.load(files[2])
    assert np.array_equal(delayed, Model(example.CONFIG).process(heard, delays))
    assert np.ptp(delayed[44:], axis=1).max() < 0.002 < np.ptp(delayed[44:, 0])
