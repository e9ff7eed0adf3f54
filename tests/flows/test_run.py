"""`farrow run` from file to file."""

import json
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.files.signals import read_codes
from farrow.flows.run import FileOptions, run
from farrow.models import Config
from farrow.models.errors import InputError
from scipy.io import wavfile

REAL = Config()
IQ = REAL.with_overrides("hardware.complex=true")
SUFFIXES = ["npy", "wav", "csv", "txt", "hex", "cf32", "cs16", "sigmf-meta", "sigmf"]


def cubic(x, mu):
    """The polynomial through four samples, at k - 2 + mu, from Lagrange's product formula."""
    padded, nodes = np.concatenate([np.zeros(3), x]), (-1, 0, 1, 2)
    return sum(
        np.prod([(mu - other) / (node - other) for other in nodes if other != node], axis=0)
        * padded[node + 1 : node + 1 + len(x)]
        for node in nodes
    )


def error_lsb(y, x, mu):
    return np.abs(y - np.clip(cubic(x, mu), -32768, 32767)).max()


def listing(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", np.array([1024, 0, 0, 0]))
    return tmp_path


X, Y = Path("x.npy"), Path("y.npy")
IMPULSE_AT_A_QUARTER = [-40, 280, 840, -56]


def test_the_satellite_recording(tmp_path):
    if not os.environ.get("FARROW_RECORDINGS"):
        pytest.skip("FARROW_RECORDINGS does not name the folder of picsat_9k6.wav")
    source = Path(os.environ["FARROW_RECORDINGS"], "picsat_9k6.wav")
    result = run(REAL, source, tmp_path / "y.wav", control=0.37)
    (rate_in, x), (rate_out, y) = wavfile.read(source), wavfile.read(tmp_path / "y.wav")
    assert (rate_out, y.dtype, len(y)) == (rate_in, x.dtype, len(x))
    assert (result.samples_in, result.samples_out, result.clipped) == (len(x), len(x), 0)
    assert error_lsb(y, x, round(0.37 * 65536) / 65536) <= 1


@pytest.mark.parametrize("first", SUFFIXES)
def test_any_format_to_any(folder, first):
    codes = np.random.default_rng(2).integers(-32768, 32768, (20, 2))
    codes[0] = -32768, 32767
    np.save(X, codes)
    middle = Path(f"middle.{first}")
    run(IQ, X, middle, control=0)
    # At mu = 0 each pass is a delay of two samples.
    expected = [[0, 0]] * 4 + codes[:-4].tolist()
    for second in SUFFIXES:
        run(IQ, middle, Path(f"y.{second}"), control=0)
        assert read_codes(Path(f"y.{second}"), IQ)[0].tolist() == expected


def test_text_and_hex_as_written(folder):
    np.save(X, np.array([[-1, 2], [0, 0], [0, 0]]))
    run(IQ, X, Path("y.hex"), control=0)
    run(IQ, X, Path("y.csv"), control=0)
    run(IQ, X, Path("y.txt"), control=0, output_options=FileOptions(meaning="values"))
    assert Path("y.hex").read_text() == "00000000\n00000000\n0002ffff\n"
    assert Path("y.csv").read_text() == "0,0\n0,0\n-1,2\n"
    assert Path("y.txt").read_text() == "0.0 0.0\n0.0 0.0\n-3.0517578125e-05 6.103515625e-05\n"


def test_text_values_round_trip_at_32_bits(folder):
    config = REAL.with_overrides("formats.input=s32/31")
    codes = np.random.default_rng(3).integers(-(2**31), 2**31, 200)
    np.save(X, codes / 2**31)
    run(config, X, Path("y.csv"), control=0)
    assert (np.loadtxt("y.csv")[2:] * 2**31).tolist() == codes[:-2].tolist()


def test_a_control_file_stays_in_step_across_chunks(folder):
    random = np.random.default_rng(4)
    x, mu = random.integers(-32768, 32768, 140_000), random.integers(0, 65536, 140_000)
    np.save(X, x)
    mu.astype("<u2").tofile("mu.u16")
    reports = []
    run(REAL, X, Y, control=Path("mu.u16"), progress=lambda *report: reports.append(report[1:]))
    assert error_lsb(np.load(Y), x, mu / 65536) <= 1
    assert reports[-2][0] < reports[-1][0] == reports[-1][1] == len(x)


@pytest.mark.parametrize(
    ("name", "text"),
    [("mu.csv", "mu\n" + "0.25\n" * 4), ("mu.txt", "16384 " * 4), ("mu.hex", "4000\n" * 4)],
)
def test_control_files(folder, name, text):
    Path(name).write_text(text)
    run(REAL, X, Y, control=Path(name))
    assert np.load(Y).tolist() == IMPULSE_AT_A_QUARTER


@pytest.mark.parametrize("engine", ["fast", "fxpmath", "myhdl", "icarus", "ghdl"])
@pytest.mark.soak_except("fast", "fxpmath", "icarus")
def test_each_engine_with_clipping_and_saturation(folder, engine):
    np.save(X, np.array([-1.5, 1.0, 32767 / 32768, -1.0]))
    result = run(REAL, X, Y, engine=engine, control=0.5)
    y = np.load(Y) * 32768
    assert (result.samples_out, result.clipped, result.saturated, y[3]) == (4, 2, 1, 32767)
    assert error_lsb(y, np.array([-32768, 32767, 32767, -32768]), 0.5) <= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"control": None}, "needs a control; pass --control"),
        ({"control": 1}, "control is 1.0, outside"),
        ({"control": Fraction(-1, 3)}, r"-0\.33"),
        ({"control": Path("short.npy")}, "has 3 controls and x.npy has 4 samples"),
        ({"control": Path("late.npy")}, r"late\.npy: .*1\.5"),
        ({"engine": "icaros"}, "did you mean icarus"),
        ({"rate": 0}, "--rate must be above 0"),
        ({"source": Path("nan.npy")}, "nan.npy: sample 70000"),
        ({"source": Path("absent.wav")}, "no such file"),
        ({"destination": X, "force": True}, "both an input and the output"),
        ({"destination": Path("link.npy"), "force": True}, "both an input and the output"),
        ({"control": Path("late.npy"), "destination": Path("late.npy")}, "both an input"),
        ({"destination": Path("short.npy")}, "is not farrow's"),
        ({"destination": Path()}, "it is a folder"),
    ],
)
def test_a_refusal_changes_nothing(folder, arguments, message):
    np.save("short.npy", np.zeros(3))
    np.save("late.npy", np.array([0, 0, 0, 1.5]))
    np.save("nan.npy", np.append(np.zeros(70_000), np.nan))
    Path("link.npy").symlink_to(X)
    before = listing(folder)
    with pytest.raises(InputError, match=message):
        run(REAL, **{"source": X, "destination": Path("new/y.npy"), "control": 0} | arguments)
    assert listing(folder) == before


def test_the_rate_of_a_wav_made_from_an_array(folder):
    assert "48000 Hz" in run(REAL, X, Path("y.wav"), control=0).notes[0]
    assert run(REAL, X, Path("y.wav"), control=0, rate=9600).notes == ()
    assert wavfile.read("y.wav")[0] == 9600


def test_the_command(folder):
    def farrow_run(*arguments):
        command = [Path(sys.executable).with_name("farrow"), "run", "core.toml", "x.csv", "y.txt"]
        return subprocess.run([*command, *arguments], capture_output=True, text=True)

    Path("core.toml").touch()
    Path("x.csv").write_text("t;x\n0;1024\n1;0\n2;0\n3;0\n")
    done = farrow_run("--control", "1/4", "--input-columns", "x", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout).items() >= {"samples_out": 4, "input_as": "codes"}.items()
    assert np.loadtxt("y.txt").tolist() == IMPULSE_AT_A_QUARTER

    refused = farrow_run("--control", "0,25")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "'0,25' is not a finite number" in refused.stderr
