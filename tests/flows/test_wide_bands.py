"""Wide bands from farrow design: its figures, on tones that it never tried, in the RTL's bits."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.report.audio import audio_sections
from farrow.flows.specification.budget import Budget, decibels
from farrow.models import Config
from farrow.models.designer import design
from support import farrow

EXAMPLES = Path(__file__).parents[2] / "examples"
AUDIO = "core=resampler hardware.channels=2 hardware.clocks_per_sample=256 hardware.target=ice40"
DOWN = "resampler.input_rate=96000 resampler.output_rate=44100"
REQUESTS = {
    "wide": (0.8, -60, None, ""),
    "delay": (0.9, -80, None, "core=delay"),
    "audio": (0.907, -120, None, f"{AUDIO} formats.input=s24/23"),
    "finest": (0.907, -140, None, AUDIO),
    "down": (0.4167, -100, -100, DOWN),
}
LENGTH = 900  # of each tone, in inputs


def succeeded(folder, *words):
    done = farrow(folder, *words)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def worst_in_rtl(folder, frequencies, amplitude):
    """Return each tone's worst error, and its worst output, over the amplitude."""
    manifest = json.loads((folder / "out/manifest.json").read_text())
    core, delay, rng = (
        Config.from_dict(manifest["config"]),
        manifest["delay_samples"],
        np.random.default_rng(2),
    )
    inputs = np.arange(LENGTH * len(frequencies))
    omega, times, control = np.pi * frequencies, inputs - delay, []
    x = amplitude * np.sin(omega[inputs // LENGTH] * inputs)
    np.save(folder / "x.npy", x[:, None].repeat(core.hardware.channels, axis=1))
    if core.core != "resampler":
        mu = rng.uniform(0, 0.9999, len(x))
        if core.core == "delay":
            mu += manifest["figures"]["least_delay"] + rng.integers(0, 9, len(x))
        np.save(folder / "mu.npy", mu)
        times, control = times + (-mu if core.core == "delay" else mu), ["--control", "mu.npy"]
    succeeded(
        folder, "run", "out/manifest.json", "x.npy", "y.npy", "--engine", "verilator", *control
    )
    y = np.load(folder / "y.npy")[:, -1]
    if core.core == "resampler":
        times = np.arange(len(y)) * float(core.resampler.step) - delay
    tone, place = np.divmod(times, LENGTH)
    is_steady = (tone >= 0) & (abs(place - LENGTH / 2) < LENGTH / 2 - max(delay, 64) - 4)
    errors = abs(y - amplitude * np.sin(omega[tone.astype(int)] * times))
    chosen = [is_steady & (tone == n) for n in range(len(frequencies))]
    return (np.array([each[c].max() for c in chosen]) / amplitude for each in (errors, abs(y)))


@pytest.mark.soak
@pytest.mark.parametrize("name", REQUESTS)
def test_the_printed_figures_hold_in_the_rtl(name, tmp_path):
    band, error_db, stopband_db, keys = REQUESTS[name]
    words = ["--bandwidth", str(band), "--error-db", str(error_db), "--json"]
    words += ["--stopband-db", str(stopband_db)] * bool(stopband_db)
    words += [word for key in keys.split() for word in ("--set", key)]
    printed = json.loads(succeeded(tmp_path, "design", *words))
    succeeded(tmp_path, "generate", "farrow.toml", "-o", "out")

    rng, edge = np.random.default_rng(1), 2 * 44.1 / 96 - band
    passed = band * np.append(rng.random(14), [0.9971, 0.99999])
    stopped = np.append(rng.uniform(edge, 1, 14), [edge, edge + 0.003])[: 16 * bool(stopband_db)]
    errors, levels = worst_in_rtl(tmp_path, np.append(passed, stopped), 0.998)
    assert decibels(errors[:16].max()) <= printed["error_db"] <= error_db
    if stopband_db:
        assert decibels(levels[16:].max()) <= printed["stopband_db"] <= stopband_db


@pytest.mark.parametrize(("name", "error_db"), [("audio", -120), ("radio", -75)])
def test_the_examples_meet_their_figures(name, error_db):
    core = Config.load(EXAMPLES / f"{name}.toml")
    formats = core.formats.model_dump(mode="json", exclude_unset=True)
    budget = Budget(core.filter.bandwidth, error_db, None, {"formats": formats})
    assert budget.slack(budget.measured(core.filter), budget.widest) >= 0


def test_the_report_states_the_thd_n_of_an_ideal_converter_at_equal_rates():
    """There the samples pass as they are, so a b-bit sine at −1 dBFS has 6.02 b + 0.76 dB."""
    rates = "resampler.input_rate=39999", "resampler.output_rate=39999"
    core = Config().with_overrides(
        "core=resampler", "filter.order=1", "formats.input=s10/9", *rates
    )
    [section] = audio_sections(design(core))
    [stated] = re.findall(r"THD\+N is −([\d.]+) dB", section.blocks[0].caption)
    assert float(stated) == pytest.approx(60.96, abs=0.5)
    assert not audio_sections(design(Config().with_overrides("filter.order=1")))
