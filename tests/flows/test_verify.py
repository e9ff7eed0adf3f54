"""verify as its user meets it: results, messages, exit statuses and files."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import pytest
from farrow.flows.files.outputs import sha256
from farrow.flows.generate import generate
from farrow.flows.verify import model_checks, verify
from farrow.models import Config, Model
from farrow.models.errors import InputError, ToolError
from farrow.scripts.verify import show

QUICK = {"cases": ["random"], "samples": 16}
SMALL = ('name="Mixed_Case"', 'formats.input="s8/7"', 'formats.mu="u4/4"', "hardware.pipeline=2")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    generate(Config().with_overrides(*SMALL, "hardware.complex=true"), folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / 'it\'s a "core" $HOME é'))


def farrow(*arguments, **env):
    program = Path(sys.executable).with_name("farrow")
    command = [program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env)


def edit_manifest(folder, **changes):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def only_on_path(tmp_path, monkeypatch, *programs):
    (tmp_path / "bin").mkdir()
    for program in programs:
        (tmp_path / "bin" / program).symlink_to(shutil.which(program))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))


def test_a_good_core_passes_everywhere(folder, tmp_path):
    scratch = tmp_path / "odd \"temp' dir"
    scratch.mkdir()
    options = ["--sim", "icarus,ghdl", "--sim", "myhdl", "--samples", 16, "--json", "--waves"]
    foreign = {"COCOTB_TEST_FILTER": "nothing", "COCOTB_TOPLEVEL": "other"}
    run = farrow("verify", folder, *options, TMPDIR=str(scratch), **foreign)
    assert run.returncode == 0, run.stdout + run.stderr
    assert not list(scratch.iterdir())

    result = json.loads(run.stdout)
    assert result == json.loads((folder / "results.json").read_text())
    assert (result["format_version"], result["passed"], result["not_simulated"]) == (1, True, {})
    assert 0.5 <= result["worst_error_lsb"] <= result["error_bound_lsb"]
    assert len({suite["samples_compared"] for suite in result["simulators"].values()}) == 1
    assert result["simulators"]["ghdl"]["sha256"] == {
        "Mixed_Case.vhd": sha256(folder / "Mixed_Case.vhd")
    }
    for name, suite in result["simulators"].items():
        assert all(case["samples_compared"] >= 16 for case in suite["cases"][1:])
        assert re.match(r"\d+\.\d", result["versions"][name])
        assert "m_axis_tdata" in (folder / suite["waves"]).read_text()

    report = ElementTree.parse(folder / "results.xml").getroot()
    assert (report.get("failures"), report.get("errors")) == ("0", "0")
    assert [int(suite.get("tests")) for suite in report] == [14, 14, 14, 2]


def test_a_failure_names_its_sample_and_its_command_repeats_it(folder):
    # Only Q's lowest bit is wrong, and only where the right code is -100.
    path = folder / "Mixed_Case.v"
    text = re.sub(r"\bMixed_Case\b", "inner", path.read_text())
    path.write_text(
        text
        + """module Mixed_Case(input clk, rst, s_axis_tvalid, m_axis_tready,
          input [15:0] s_axis_tdata, input [3:0] s_axis_tuser,
          output s_axis_tready, m_axis_tvalid, output [15:0] m_axis_tdata);
        wire [15:0] y;
        inner core(clk, rst, s_axis_tdata, s_axis_tuser, s_axis_tvalid, s_axis_tready, y,
          m_axis_tvalid, m_axis_tready);
        assign m_axis_tdata = y ^ {y[15:8] == 8'd156, 8'd0};
        endmodule"""
    )
    result = verify(folder, "icarus", seed=7, cases=["tones,random"], samples=400)
    failure = result.failures[0]
    assert (failure.lane, failure.expected, failure.got, failure.seed) == (1, -100, -99, 7)
    t = Fraction(failure.control, 16)
    weights = [
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
    assert abs(sum(w * x for w, x in zip(weights, failure.inputs, strict=True)) + 100) <= 1

    program, *arguments = shlex.split(failure.command)
    assert program == "farrow"
    run = farrow(*arguments)
    assert run.returncode == 1
    assert all(line in run.stdout for line in str(failure).splitlines())
    assert str(failure) in ElementTree.parse(folder / "results.xml").find(".//failure").text

    # The wrong word is on the port in the waves, at the time that the message gives.
    waves = (folder / "waves/icarus.vcd").read_text()
    code = re.search(r"\$var \w+ 16 (\S+) m_axis_tdata", waves)[1]
    per_ns = {"1ps": 1000, "10ps": 100}[re.search(r"\$timescale\s+(\w+)", waves)[1]]
    before = waves[: waves.index(f"\n#{failure.time_ns * per_ns}\n")]
    word = re.findall(rf"^b([01]+) {re.escape(code)}$", before, re.MULTILINE)[-1]
    assert int(word, 2) >> 8 == -99 & 255


def test_a_bound_that_does_not_hold_fails(folder):
    edit_manifest(folder, error_bound_lsb=0.25)
    result = verify(folder, ["icarus"], **QUICK)
    assert result.simulators["icarus"].passed
    assert result.exit_status == 1
    assert [failure.kind for failure in result.failures] == ["bound"]


def test_a_wrong_fast_model_fails(folder, monkeypatch):
    class Wrong(Model):
        def process_codes(self, codes, control):
            outputs = super().process_codes(codes, control)
            outputs[5, 1] ^= 1
            return outputs

    monkeypatch.setattr(model_checks, "Model", Wrong)
    result = verify(folder, ["icarus"], **QUICK)
    [failure] = result.failures
    assert (result.exit_status, failure.case, failure.sample, failure.lane) == (1, "random", 5, 1)


@pytest.mark.parametrize("lost", ["Mixed_Case.v", "manifest.json"])
def test_no_earlier_pass_outlives_a_run_that_cannot_start(folder, lost):
    assert verify(folder, ["icarus"], **QUICK).passed
    (folder / lost).unlink()
    with pytest.raises(InputError, match=lost):
        verify(folder, ["icarus"], **QUICK)
    assert not list(folder.glob("results.*"))


def test_an_interrupted_run_leaves_nothing(folder, tmp_path, monkeypatch):
    def interrupt(task, done, total):
        if task == "icarus" and done:
            raise KeyboardInterrupt

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before = set(tmp_path.rglob("*"))
    with pytest.raises(KeyboardInterrupt):
        verify(folder, ["icarus"], progress=interrupt, **QUICK)
    assert set(tmp_path.rglob("*")) == before


def test_the_users_own_results_are_kept_unless_forced(folder):
    (folder / "results.xml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        verify(folder, ["icarus"], **QUICK)
    assert (folder / "results.xml").read_text() == "mine"
    assert verify(folder, ["icarus"], force=True, **QUICK).passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sims": ["icrus"]}, "did you mean icarus"),
        ({"sims": [""]}, "not a simulator"),
        ({"cases": ["randm"]}, "did you mean random"),
        ({"cases": ["ports"]}, "every run"),
        ({"seed": -1}, "seed"),
        ({"samples": 0}, "1 to 50000"),
        ({"samples": 50001}, "1 to 50000"),
        ({"timeout": float("nan")}, "timeout"),
    ],
)
def test_bad_arguments_are_refused(original, arguments, message):
    with pytest.raises(InputError, match=message):
        verify(original, **arguments)


def test_with_no_simulator_only_a_fallback_passes(folder, tmp_path, monkeypatch, capsys):
    only_on_path(tmp_path, monkeypatch)
    run = farrow("verify", folder)
    assert run.returncode == 3
    assert "no HDL simulator" in run.stderr
    with pytest.raises(ToolError, match="GHDL"):
        verify(folder, ["ghdl"], fallback=True)

    result = verify(folder, fallback=True, **QUICK)
    assert (result.passed, result.hdl_simulated) == (True, False)
    assert (list(result.simulators), list(result.not_simulated)) == (["myhdl"], ["Verilog", "VHDL"])
    show(result)
    assert "the HDL was NOT simulated" in capsys.readouterr().out


def test_with_one_simulator_the_other_language_is_named(folder, tmp_path, monkeypatch, capsys):
    only_on_path(tmp_path, monkeypatch, "iverilog", "vvp")
    result = verify(folder, **QUICK)
    assert (result.passed, list(result.simulators)) == (True, ["icarus"])
    show(result)
    assert "the VHDL was NOT simulated: GHDL is missing" in capsys.readouterr().out
    assert "VHDL" in ElementTree.parse(folder / "results.xml").find(".//skipped").get("message")


def test_a_log_with_control_characters_still_gives_xml(folder):
    path = folder / "Mixed_Case.v"
    stop = 'initial begin $display("\\033<&"); #20 $finish; end endmodule'
    path.write_text(path.read_text().replace("endmodule", stop))
    verify(folder, ["icarus"], **QUICK)
    assert "\ufffd<&" in ElementTree.parse(folder / "results.xml").find(".//failure").text
