"""farrow handoff as a whole: what it writes, and when it refuses."""

import html
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from farrow.flows import generate, tools
from farrow.flows.files.outputs import LEDGER
from farrow.flows.handoff import assemble as job
from farrow.flows.handoff import checks
from farrow.flows.handoff.contents import Settings
from farrow.flows.handoff.timing_diagram import Clock, timing_figure
from farrow.flows.verify.results import Proof
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.errors import CheckError, InputError, ToolError
from support import config, farrow

ROOT = Path(__file__).parents[2]
TINY = 'name = "tiny"\n[filter]\norder = 1\n[formats]\ninput = "s6/5"\nmu = "u3/3"\n'
SHORT = Settings(samples=32)
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.toml")) if path.stem != "suite"]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def assert_sound(folder):
    """The sums hold and cover all, nothing speaks of this machine, and claims have their checks."""
    files = contents(folder)
    summed = subprocess.run(["make", "-s", "sums"], cwd=folder, capture_output=True, text=True)
    assert summed.returncode == 0
    assert set(re.findall(r"(.*): OK", summed.stdout)) == set(files) - {"SHA256SUMS", LEDGER}
    private = [folder.parent.name, str(ROOT), sys.prefix, "/tmp", "/usr/", "/home/", "/root/"]
    private += ["farrow-handoff-", time.strftime("%Y-%m-%d")]
    private += [name for name in [socket.gethostname()] if len(name) > 7]
    assert [(n, p) for n, data in files.items() for p in private if p.encode() in data] == []

    plan, page = json.loads(files["plan.json"]), html.unescape(files["datasheet.html"].decode())
    made = {check["name"]: check for check in plan["checks"]}
    assert {name for claim in plan["claims"] for name in claim["checks"]} == set(made)
    assert all(claim["text"] in page for claim in plan["claims"])
    assert set(re.findall(r'href="#check-(.*?)"', page)) == set(made)
    assert set(re.findall(r'id="check-(.*?)"', page)) == set(made)
    return plan, made, page


@pytest.fixture(scope="module")
def handed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handoff") / "my chip"
    folder.mkdir()
    (folder / "core.toml").write_text(TINY)
    options = ["--samples", "32", "--clock-mhz", "125", "--json"]
    # Settings of an outer make must not reach the package's own.
    result = farrow(folder, "handoff", "core.toml", "-o", "out", *options, MAKEFLAGS="n", ARGS="x")
    assert result.returncode == 0, result.stderr
    return folder / "out", json.loads(result.stdout)


def test_every_claim_is_shown_by_a_check_with_its_tools(handed):
    folder, printed = handed
    plan, made, page = assert_sound(folder)
    assert printed == plan | {"datasheet": "out/datasheet.html"}
    assert [claim["name"] for claim in plan["claims"] if not claim["shown"]] == []
    assert made["proof-stream_control"]["outcome"] == made["proof-equivalence"]["outcome"]
    for name, tool in {"make-ghdl": "ghdl", "dpi": "verilator", "synthesis": "yosys"}.items():
        assert made[name]["tools"][tool] == tools.version(tool)
        assert f"{tool}\u00a0{tools.version(tool)}" in page
    alike = ("make-icarus", "make-ghdl", "fusesoc-sim", "fusesoc-sim_vhdl", "dpi")
    assert len({made[name]["outcome"] for name in alike}) == 1
    latency = json.loads((folder / "manifest.json").read_text())["latency"]
    assert re.findall(r">([xy]\w+)</text>", page) == [
        f"{side}{n}" for side in "xy" for n in range(5)
    ]
    assert f"x0 to y0: {latency} clock" in page
    assert "set period 8\n" in (folder / "tiny.sdc").read_text()


def test_the_packages_own_configuration_gives_the_same_bytes(handed, tmp_path):
    folder, printed = handed
    job.assemble(Config.load(folder / "tiny.toml"), tmp_path, Settings(1, 32, 125.0))
    again, first = contents(tmp_path), contents(folder)
    del again[LEDGER]
    assert set(again) == set(printed["sha256"])
    assert again == {name: first[name] for name in again}


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "core.toml").write_text(TINY)
    return Config.load(tmp_path / "core.toml")


@pytest.mark.parametrize(
    ("language", "old", "new", "cause"),
    [
        ("verilog", "rst == 1", "rst == 0", "make-icarus: FAIL tiny_tb"),
        ("vhdl", "rst = '1'", "rst = '0'", "make-ghdl: FAIL tiny_tb"),
        ("verilog", "endmodule", "wire spare;\nendmodule", "lint: %Warning-UNUSED"),
    ],
)
def test_a_faulty_core_is_refused_and_the_earlier_package_stays(
    handed, tiny, tmp_path, monkeypatch, language, old, new, cause
):
    def faulty(core, to, convert=generate.convert):
        return convert(core, to).replace(old, new) if to == language else convert(core, to)

    monkeypatch.setattr(generate, "convert", faulty)
    folder = shutil.copytree(handed[0], tmp_path / "out")
    with pytest.raises(CheckError, match=f"tiny was NOT handed off.* {cause}"):
        job.handoff(tiny, folder, SHORT)
    assert contents(folder) == contents(handed[0])


@pytest.fixture
def slow_checks_skipped(handed, monkeypatch):
    """Stand in for the slow checks with what they gave above, to test what is made of them."""
    made = {check["name"]: checks.Check(**check) for check in handed[1]["checks"]}

    def giving(*names):
        return lambda *_: [made[name] for name in names]

    verified = giving("verify-icarus", "verify-ghdl", "coverage", "exact")
    monkeypatch.setattr(checks.Checks, "_verify", verified)
    monkeypatch.setattr(checks.Package, "checkers", giving("assertions", "dpi"))
    monkeypatch.setattr(checks.Package, "fusesoc", giving("fusesoc-sim", "fusesoc-sim_vhdl"))


def test_a_refuted_proof_leaves_nothing(slow_checks_skipped, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "prove_core", lambda *_: [Proof("equivalence", "so", "refuted")])
    with pytest.raises(CheckError, match="proofs: REFUTED: so"):
        job.handoff(tiny, tmp_path / "new/out", Settings(samples=32, synthesise=False))
    assert os.listdir(tmp_path) == ["core.toml"]


def test_what_was_not_shown_is_said_and_an_older_package_goes(
    handed, slow_checks_skipped, tiny, tmp_path, monkeypatch
):
    undecided = Proof("equivalence", "so", "undecided", "no answer")
    monkeypatch.setattr(checks, "prove_core", lambda *_: [undecided])
    monkeypatch.setitem(tools.TOOLS, "opensta", tools.Tool("STA", "", ("no-such-sta",), "", ""))
    folder = shutil.copytree(handed[0], tmp_path / "my chip/out")
    job.handoff(tiny.with_overrides("name=other"), folder, SHORT)
    plan, _, page = assert_sound(folder)
    unshown = {claim["name"] for claim in plan["claims"] if not claim["shown"]}
    assert unshown == {"equivalence", "constraints", "resources"}
    assert "NOT measured. Synthesis was not run: the tools for asic are not installed" in page
    assert "only simulated: no answer" in page


def test_an_edited_file_is_kept(handed, tiny, tmp_path):
    folder = shutil.copytree(handed[0], tmp_path / "out")
    (folder / "tiny.sdc").write_text("# mine\n")
    with pytest.raises(InputError, match=r"tiny\.sdc exists and has changed"):
        job.handoff(tiny, folder, SHORT)
    assert (folder / "tiny.sdc").read_text() == "# mine\n"


def test_a_missing_tool_is_named_before_any_work(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="Icarus Verilog is missing"):
        job.handoff(tiny, tmp_path / "out")
    assert os.listdir(tmp_path) == ["core.toml"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"clock_mhz": 0}, "the clock must be"),
        ({"clock_mhz": float("nan")}, "the clock must be"),
        ({"samples": 0}, "samples must be"),
        ({"seed": -1}, "the seed must be"),
    ],
)
def test_bad_settings_are_refused(settings, cause, tiny, tmp_path):
    with pytest.raises(InputError, match=cause):
        job.handoff(tiny, tmp_path / "out", Settings(**settings))
    assert os.listdir(tmp_path) == ["core.toml"]


def test_the_diagram_of_a_long_pipeline_stays_short():
    trace = [Clock(now == 0, True, now == 200, True) for now in range(230)]
    svg = timing_figure(design(config(filter={"order": 1})), trace, source=0).svg
    clocks = re.findall(r'y="14"[^>]*>(\d+)<', svg)
    assert list(map(int, clocks)) == [0, 1, 2, 198, 199, 200, 201]
    assert "x0 to y0: 200 clocks" in svg


@pytest.mark.soak
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda p: p.stem)
def test_every_example_is_handed_off(example, tmp_path):
    # The netlist of a large core takes many minutes to map and simulate.
    options = [] if example.stem in ("cubic", "custom", "fixed_delay") else ["--no-synth"]
    result = farrow(tmp_path, "handoff", example, "-o", "my chip/out", *options)
    assert result.returncode == 0, result.stderr
    assert_sound(tmp_path / "my chip/out")


@pytest.mark.soak
def test_the_whole_folder_is_the_same_twice(tiny, tmp_path):
    for place in "12":
        unlike = {"PYTHONHASHSEED": place, "FARROW_CACHE": str(tmp_path / f"cache{place}")}
        result = farrow(tmp_path, "handoff", "core.toml", "-o", f"{place}/out", **unlike)
        assert result.returncode == 0, result.stderr
    assert contents(tmp_path / "1/out") == contents(tmp_path / "2/out")
