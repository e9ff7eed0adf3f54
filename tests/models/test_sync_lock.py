"""The lock flag on bursts, on noise and on a recording."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from farrow.models import InputError, Model
from farrow.models.designer.timing import latency
from farrow.models.loop.design import Loop
from farrow.models.loop.waveform import Waveform
from sync_support import (
    DETECTORS,
    ENDINGS,
    MODULATIONS,
    as_signal,
    burst_times,
    false_alarms,
    sync,
)

soak = pytest.mark.soak
LINEAR = "filter.order=1"  # quick to design and to run


def flags(core, x):
    model = Model(core)
    model.process(x)
    return model.status["lock"]


def assert_prompt(core, seed=0, **options):
    for index, ending in enumerate(ENDINGS):
        rise, fall = burst_times(core, ending, seed + index, gap=400, **options)
        assert rise <= 300 and 0 < fall <= 300, ending


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.soak_except(
    "gardner-qpsk", "zero_crossing-bpsk", "early_late-bpsk", "mueller_muller-qpsk"
)
def test_the_flag_follows_a_burst_within_300_symbols(detector, modulation):
    assert_prompt(sync(LINEAR, detector=detector, modulation=modulation), symbols=900)


@pytest.mark.parametrize(("rolloff", "level"), [(0.2, 1.5), (1, 0.5)])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_at_other_levels_and_rolloffs_too(modulation, rolloff, level):
    # With a small roll-off and a high level, a wider loop slips on its detector's own noise.
    keys = {"modulation": modulation, "rolloff": rolloff, "loop_bandwidth": 0.004}
    core = sync(LINEAR, "hardware.complex=true", **keys)
    assert_prompt(core, 3, level=level)


@pytest.mark.parametrize("degrees", [0, 22, 45, 90])
def test_the_carrier_may_have_any_phase(degrees):
    core = sync(LINEAR, detector="gardner", modulation="qpsk")
    waveform = Waveform(core.config, offset=0.75, esn0_db=15, phase_degrees=degrees)
    assert flags(core, as_signal(waveform.values(waveform.symbols(600))))[300:].all()


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("symbols", [4000, pytest.param(1_000_000, marks=soak)])
def test_noise_does_not_raise_it(modulation, symbols):
    assert false_alarms(sync(LINEAR, modulation=modulation), symbols) == (0, 0)


def test_a_loop_that_slips_is_not_in_lock():
    core = sync(LINEAR, loop_bandwidth=0.001)
    waveform = Waveform(core.config, ppm=20_000)
    assert not flags(core, waveform.values(waveform.symbols(3000))).any()


def test_a_bare_carrier_drops_it():
    core = sync(LINEAR, detector="gardner", modulation="bpsk")
    waveform = Waveform(core.config, offset=0.75)
    sent = waveform.symbols(1400)
    sent[500:] = 1
    flag = flags(core, waveform.values(sent))
    assert flag[300:1200].all() and not flag[1300:].any()


def test_the_sensitive_flag_holds_where_the_fast_one_does_not():
    keys = {"modulation": "qpsk", "loop_bandwidth": 0.002}
    fast, sensitive = (sync(LINEAR, lock=lock, **keys) for lock in ("fast", "sensitive"))
    waveform = Waveform(fast.config, offset=0.75, esn0_db=4)
    x = as_signal(waveform.values(waveform.symbols(4000)))
    assert flags(fast, x).mean() < 0.5 and flags(sensitive, x)[3000:].all()


@pytest.mark.parametrize("stored", ["9", -1, 10_000])
def test_a_stored_latency_must_fit_the_delay(stored):
    loop = sync(LINEAR).loop
    data = {
        "config": sync(LINEAR).config.to_dict(),
        "loop": replace(loop, latency=stored).constants(),
        "loop_netlist": loop.netlist.to_data(),
        "figures": vars(loop.figures),
    }
    with pytest.raises(InputError, match="does not fit its delay"):
        Loop.from_manifest(data)


RELEASED = [  # overrides, and the latency and loop delay of version 0.1.0
    ("hardware.goal=balanced", 10, 4),
    ("hardware.pipeline=full sync.rolloff=0.05", 19, 6),
    ("hardware.target=ice40 hardware.goal=speed hardware.complex=true", 20, 6),
    ("hardware.target=xilinx sync.detector=zero_crossing sync.samples_per_symbol=2", 14, 8),
    ("hardware.target=ecp5 hardware.goal=area sync.detector=mueller_muller", 8, 3),
]


@pytest.mark.parametrize(("overrides", "clocks", "delay"), RELEASED)
def test_the_latency_and_the_delay_are_as_released(overrides, clocks, delay):
    core = sync(LINEAR, *overrides.split())
    assert (latency(core), core.loop.delay) == (clocks, delay)


def test_it_follows_the_bursts_of_picsat(tmp_path):
    """Real symbols lie on a line. Against the one before, their square has a steady phase."""
    if not (folder := os.environ.get("FARROW_RECORDINGS")):
        pytest.skip("FARROW_RECORDINGS does not name the folder of picsat_9k6.wav")
    files = Path(folder, "picsat_9k6.wav"), tmp_path / "in.npy"
    subprocess.run([sys.executable, Path(folder, "ax25.py"), "prepare", *files], check=True)
    model = Model(sync("hardware.complex=true", samples_per_symbol=5, rms=0.25))
    symbols, flag = model.process(np.load(files[1])), model.status["lock"]
    turns = np.exp(2j * np.diff(np.angle(symbols), prepend=0))
    is_bpsk = abs(np.convolve(turns, np.ones(101) / 101, "same")) > 0.45
    lately = np.convolve(is_bpsk, np.ones(300))[: len(flag)]  # of the last 300 symbols
    assert np.sum(lately == 300) > 40_000 and np.sum(lately == 0) > 4000
    assert flag[lately == 300].all() and not flag[lately == 0].any()
