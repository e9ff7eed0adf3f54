"""farrow stimulus, and the signal that it makes."""

import json
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.files.signals import read_values
from farrow.flows.stimulus import write_stimulus
from farrow.models import Config, InputError
from farrow.models.loop.waveform import Waveform
from support import farrow_here
from sync_support import as_signal, shaped, sync, textbook_pulse

EXAMPLE = Path(__file__).parents[2] / "examples/symbol_sync.toml"


def test_the_command_writes_the_symbols_at_their_times(tmp_path):
    options = "--symbols 4000 --offset -0.4 --ppm 3000 --level 0.5 --phase 30 --sent sent.npy"
    done = farrow_here(tmp_path, "stimulus", EXAMPLE, "x.npy", "--json", *options.split())
    x, sent = np.load(tmp_path / "x.npy"), np.load(tmp_path / "sent.npy")
    assert json.loads(done.stdout)["samples"] == len(x) == 10_030
    expected = shaped(sent, np.arange(len(x)) / 2.5075 + 0.4, 0.35, reach=30)
    assert abs(x - expected).max() < 1e-4
    assert np.sqrt(np.mean(abs(x) ** 2)) == pytest.approx(0.125, rel=0.01)
    assert set(np.angle(sent, deg=True).round()) == {75, 165, -105, -15}


@pytest.mark.parametrize("modulation", ["pam4", "qam16"])
def test_the_noise_has_passed_a_matched_filter(modulation):
    waveform = Waveform(sync(modulation=modulation).config, esn0_db=7)
    assert np.mean(abs(waveform.symbols(20_000)) ** 2) == pytest.approx(1, rel=0.02)
    noise = as_signal(waveform.values(np.zeros(30_000))) / waveform.amplitude
    power = 10**-0.7 / (1 if modulation == "qam16" else 2)
    found = [np.vdot(noise[: len(noise) - lag], noise[lag:]).real / len(noise) for lag in range(9)]
    assert found == pytest.approx(power * textbook_pulse(np.arange(9) / 4, 0.35), abs=0.02 * power)


def test_every_file_type_holds_the_same_signal(tmp_path):
    config, signals = Config.load(EXAMPLE), []
    for name in "x.npy", "x.wav", "x.csv", "x.hex", "x.cs16", "x.sigmf-data":
        write_stimulus(Waveform(config, esn0_db=9), 50, tmp_path / name)
        signals.append(read_values(tmp_path / name, config))
    assert signals[0].shape == (125, 2)
    assert all(np.array_equal(each, signals[0]) for each in signals)


@pytest.mark.parametrize(
    ("override", "options", "count", "sent", "reason"),
    [
        ("core=delay", {}, 9, None, "symbol_sync"),
        ("name=a", {}, 0, None, "--symbols must be from 1"),
        ("name=a", {"ppm": float("nan")}, 9, None, "--ppm"),
        ("name=a", {"seed": -1}, 9, None, "--seed"),
        ("name=a", {"phase_degrees": 10}, 9, None, "hardware.complex"),
        ("name=a", {}, 9, "x.npy", "two names"),
        ("name=a", {}, 9, "mine.csv", "--force"),
    ],
)
def test_a_refusal_writes_nothing(override, options, count, sent, reason, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    waveform = Waveform(Config().with_overrides("core=symbol_sync", override), **options)
    with pytest.raises(InputError, match=reason):
        write_stimulus(waveform, count, tmp_path / "x.npy", sent and tmp_path / sent)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
