"""The command, run as a user runs it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from farrow.models import Config
from scipy.io import wavfile
from support import farrow, farrow_here

SMALL = "--set", "filter.order=1", "--set", "formats.mu=u3/3", "--set", "formats.input=s6/5"


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_init_writes_the_default_core(tmp_path):
    assert farrow(tmp_path, "init").returncode == 0
    assert Config.load(tmp_path / "farrow.toml") == Config()


def test_with_no_simulator_build_says_that_the_hdl_was_not_simulated(tmp_path, monkeypatch):
    (tmp_path / "a.toml").touch()
    monkeypatch.setenv("PATH", str(tmp_path))
    done = farrow_here(tmp_path, "build", "a.toml", *SMALL, "--set", "hardware.interface=valid")
    assert done.returncode == 0
    assert "the HDL was NOT simulated" in done.stdout


def test_the_users_files_are_kept_unless_forced(tmp_path):
    (tmp_path / "farrow.toml").write_text('name = "mine"')
    assert farrow_here(tmp_path, "init").returncode == 2
    generate = "generate", "farrow.toml", "-o", ".", *SMALL
    assert farrow_here(tmp_path, *generate).returncode == 0
    with (tmp_path / "mine.vhd").open("a") as file:
        file.write("-- an edit\n")
    before = files(tmp_path)
    done = farrow_here(tmp_path, *generate, "--set", "formats.rounding=floor")
    assert (done.returncode, files(tmp_path)) == (2, before)
    assert "mine.vhd exists and has changed since farrow wrote it" in done.stderr
    assert farrow_here(tmp_path, *generate, "--force").returncode == 0
    assert "an edit" not in (tmp_path / "mine.vhd").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["build", "missing.toml"], "cannot read missing.toml"),
        (["build", "a.toml", "--set", "filter.ordre=3"], "did you mean filter.order"),
        (["build", "a.toml", "--sim", "vcs"], "vcs"),
        (["build", "a.toml", "--seed", "-1"], "seed"),
        (["generate", "a.toml", "--set", "formats.nodes.horner1=s4/15"], "can overflow"),
        (["generate", "a.toml", "-o", "a.toml/x", *SMALL], "a.toml"),
        (["verify", "."], "has no manifest.json"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, words, message):
    (tmp_path / "a.toml").touch()
    done = farrow_here(tmp_path, *words)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]


def test_help_is_plain_text(tmp_path):
    done = farrow(tmp_path, "run", "--help")
    assert (done.returncode, "\\[" in done.stdout) == (0, False)
    assert "[default: fast]" in " ".join(done.stdout.split())


def test_help_loads_no_heavy_library():
    script = "import sys, farrow.scripts.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "pydantic", "myhdl", "scipy", "numba", "cocotb"}.isdisjoint(loaded)


@pytest.mark.parametrize("samples", [2000, pytest.param(None, marks=pytest.mark.soak, id="all")])
@pytest.mark.parametrize("engine", ["fxpmath", "icarus", "ghdl"])
def test_the_satellite_recording_is_identical_in_every_engine(tmp_path, engine, samples):
    if not (folder := os.environ.get("FARROW_RECORDINGS")):
        pytest.skip("FARROW_RECORDINGS does not name the folder of picsat_9k6.wav")
    (tmp_path / "a.toml").touch()
    recording = Path(folder, "picsat_9k6.wav").absolute()
    rate, whole = wavfile.read(recording)
    if samples:
        recording = tmp_path / "part.wav"
        wavfile.write(recording, rate, whole[len(whole) // 2 :][:samples])
    for each in "fast", engine:
        words = "run", "a.toml", recording, f"{each}.wav", "--control", "0.37", "--engine", each
        assert farrow_here(tmp_path, *words).returncode == 0
    output = (tmp_path / f"{engine}.wav").read_bytes()
    assert output == (tmp_path / "fast.wav").read_bytes()
    _, codes = wavfile.read(tmp_path / f"{engine}.wav")
    assert len(codes) == (samples or len(whole))
    assert len(set(codes)) > 1000
