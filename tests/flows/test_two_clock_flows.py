"""Proofs, `run`, `design` and the report, for the resampler between two clocks."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.flows.report.cores.async_resampler import _measured_transfer
from farrow.flows.verify.formal import proofs
from farrow.flows.verify.lint import lint
from farrow.models import Clocks, Config, InputError, Model, Source
from farrow.models.designer import design
from farrow.models.tracking import response
from support import edited_copy, farrow_here, soaks

TINY = Config().with_overrides(
    "name=dut",
    "core=async_resampler",
    "filter.order=1",
    "formats.input=s4/3",
    "formats.mu=u4/4",
    "tracking.fade=2",
    "tracking.input_clock=300000",
    "tracking.output_clock=384000",
)
TWO_CLOCKS = 'core = "async_resampler"\n[filter]\norder = 1\n[tracking]\nbandwidth_hz = 15\n'


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    generate(TINY, folder := tmp_path_factory.mktemp("tiny"))
    return folder


def crossing_verdict(folder, scratch):
    scratch.mkdir()
    manifest = Manifest.load(folder)
    return proofs._safe_crossing(
        scratch, manifest, proofs.copy_sources(folder, manifest, scratch), 60
    )


@pytest.mark.parametrize(
    "keys",
    [
        "",
        *soaks(
            "hardware.reset=async_low tracking.synchroniser_stages=3",
            "hardware.reset=sync_low tracking.input_clock=2000000 tracking.burst=12",
            "tracking.input_clock=44100 tracking.synchroniser_stages=4 hardware.channels=3",
        ),
    ],
)
def test_the_crossing_is_proved_safe(keys, tiny, tmp_path):
    if keys:
        generate(TINY.with_overrides(*keys.split()), tiny := tmp_path / "core")
    assert crossing_verdict(tiny, tmp_path / "proof") == "proved"


@pytest.mark.parametrize(
    "fault",
    [
        ("count_next ^ (count_next >>> 1)", "count_next"),
        ("taken <= taken + 1", "taken <= taken + 2"),
        *soaks(
            ("waited == 4", "waited == 0"),
            ("is_open && pointer[4] &&", "is_open &&"),
            ("interrupted <= is_open && !in_step", "interrupted <= 0"),
            ("memory[read_address]", "memory[write_address]"),
        ),
    ],
)
def test_an_unsafe_crossing_is_refuted(fault, tiny, tmp_path):
    folder = edited_copy(tiny, tmp_path / "core", re.escape(fault[0]), fault[1])
    assert crossing_verdict(folder, tmp_path / "proof") == "refuted"


@pytest.mark.soak
def test_both_languages_are_proved_equivalent(tiny):
    verdicts = {p.name: p.verdict for p in proofs.prove_core(tiny, Manifest.load(tiny), 600)}
    assert verdicts == {"crossing": "proved", "equivalence": "proved"}


@pytest.mark.parametrize(
    "keys",
    [
        "filter.half_bands_before=[7] resampler.input_rate=48000 tracking.fade=256",
        *soaks("tracking.burst=40 hardware.reset=async_low hardware.complex=true"),
    ],
)
def test_the_verilog_is_clean(keys, tmp_path):
    manifest = generate(TINY.with_overrides(*keys.split()), tmp_path)
    assert lint(tmp_path, manifest).messages == []


def test_a_manifest_keeps_the_loops_constants(tiny, tmp_path):
    folder = edited_copy(tiny, tmp_path / "core")
    data = json.loads((folder / "manifest.json").read_text())
    assert "delay_samples" not in data
    data["tracker"]["in_flight"] += 1  # as if an earlier farrow had scheduled it so
    (folder / "manifest.json").write_text(json.dumps(data))
    assert Manifest.load(folder).design.tracker.in_flight == design(TINY).tracker.in_flight + 1
    data["tracker"]["fade"] = "two"
    (folder / "manifest.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="the tracker's fade cannot be 'two'"):
        Manifest.load(folder)


def test_run_takes_the_sources_clock(tmp_path):
    (tmp_path / "core.toml").write_text(TWO_CLOCKS)
    np.save(tmp_path / "in.npy", signal := 0.5 * np.sin(np.arange(2000) / 9))
    words = "run", "core.toml", "in.npy", "out.npy", "--force"
    done = farrow_here(tmp_path, *words, "--ppm", "-800", "--drift", "50", "--jitter", "300")
    assert re.search(r"muted until the core locks, at output \d+", done.stdout + done.stderr)
    config = Config.load(tmp_path / "core.toml")
    timing = Clocks(config, Source(-800, 50, 3e-7)).next(2000)
    assert np.load(tmp_path / "out.npy").tolist() == Model(config).process(signal, timing).tolist()
    assert len(timing.pulls) == pytest.approx(2000 * 48_000 / 44_100 / 0.9992, abs=1)

    done = farrow_here(tmp_path, *words, "--ppm", "9000")
    assert "never locked" in done.stdout + done.stderr
    assert not np.load(tmp_path / "out.npy").any()
    for bad, message in (
        (["--jitter", "-1"], "the jitter must be from 0"),
        (["--ppm", "nan"], "the clock offset is nan"),
        (["--drift", "-1e9"], "the drift takes"),
        (["--burst", "0"], "a burst must have 1"),
        (["--control", "0.5"], "it finds the ratio itself"),
        (["--ppm", "1", "--set", "core=resampler", "--set", "tracking={}"], "has one clock"),
    ):
        done = farrow_here(tmp_path, *words, *bad)
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_design_sizes_it_from_a_band_and_an_error(tmp_path):
    words = "design", "--bandwidth", "0.3", "--error-db", "-50", "--set", "core=async_resampler"
    for text in farrow_here(tmp_path, *words).stdout, (tmp_path / "farrow.toml").read_text():
        assert "that error is the filter's alone" in text
    model = Model(Config.load(tmp_path / "farrow.toml"))
    output = model.process(0.99 * np.sin(0.3 * np.pi * np.arange(6000)))[-500:]
    angles = 0.3 * np.pi * 44_100 / 48_000 * np.arange(500)
    basis = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    fit = np.linalg.lstsq(basis, output)[0]
    assert np.abs(output - basis @ fit * 0.99 / np.hypot(*fit)).max() < 10 ** (-50 / 20)

    lower = "--set", "resampler.input_rate=192000", "--stopband-db", "-50", "--force"
    assert (
        "needs a decimator" in farrow_here(tmp_path, *words[:2], "0.2", *words[3:], *lower).stderr
    )


def test_the_report_shows_tracking_and_its_jitter_transfer_is_true(tmp_path):
    (tmp_path / "core.toml").write_text(TWO_CLOCKS)
    assert farrow_here(tmp_path, "analyze", "core.toml", "-o", "out").returncode == 0
    page = Path(tmp_path, "out/report.html").read_text()
    for title in "Fill of the ring", "Lock and fade", "the true offset", "Jitter transfer":
        assert title in page
    core, hertz = design(Config.load(tmp_path / "core.toml")), np.array([8.0, 40.0, 300.0])
    linear = response.jitter_transfer(core.config, core.tracker, hertz, core.tracker.last_gear)
    assert [_measured_transfer(core, f) for f in hertz] == pytest.approx(abs(linear), rel=0.03)
