"""Finding Verilator, running it under cocotb, and the names that it takes."""

import os
from importlib import metadata
from types import SimpleNamespace

import pytest
from farrow.flows import tools
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.flows.verify.formal.proofs import prove_core
from farrow.flows.verify.lint import lint
from farrow.models import Config
from farrow.models.errors import InputError, ToolError

SMALL = "filter.order=1", 'formats.input="s7/6"', 'formats.mu="u3/3"'


def core(folder, *settings, edit=None):
    generate(Config().with_overrides(*SMALL, *settings), folder)
    if edit:
        text = (folder / "farrow.v").read_text()
        assert edit[0] in text
        (folder / "farrow.v").write_text(text.replace(*edit))
    return folder


def test_every_case_passes_with_wide_ports_and_waves(tmp_path):
    settings = "hardware.channels=3", "hardware.tlast=true", 'hardware.reset="async_low"'
    folder = core(tmp_path / "my core", 'formats.input="s20/19"', *settings)
    result = verify(folder, ["verilator"], samples=16, waves=True, long=500)
    assert result.passed, str(result.failures[0])
    assert list(result.not_simulated) == ["VHDL"]
    last = result.simulators["verilator"].cases[-1]
    assert (last.name, last.samples_compared) == ("long", 500)
    assert "m_axis_tdata" in (folder / "waves/verilator.vcd").read_text()


def test_a_register_that_lacks_its_reset_starts_at_random(tmp_path):
    folder = core(tmp_path, 'formats.input="s24/23"', edit=("x_z1 <= 0;", ""))
    result = verify(folder, ["verilator"], cases=["random"], samples=8, long=10)
    assert (result.failures[0].kind, result.failures[0].sample) == ("data", 0)
    assert result.simulators["verilator"].cases[-1].status == "not run"


def test_bad_verilog_is_the_cores_fault(tmp_path):
    folder = core(tmp_path, edit=("endmodule", "nonsense here"))
    result = verify(folder, ["verilator"], cases=["random"], samples=8)
    assert (result.exit_status, result.failures[0].kind) == (1, "compile")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Hide every real Verilator, and return a function that installs a mock."""
    monkeypatch.setenv("PATH", f"{tmp_path}/first:{tmp_path}/second")
    monkeypatch.setattr(tools, "find_spec", lambda name: None)
    monkeypatch.setattr(tools, "CONDA_VERILATOR", tmp_path / "conda")

    def install(name, release):
        (path := tmp_path / name).parent.mkdir(parents=True)
        answers = f"--version) echo Verilator {release} rev x ;; --getenv) echo '/its root' ;;"
        path.write_text(f"#!/bin/sh\ncase $1 in {answers} esac\n")
        path.chmod(0o755)
        return str(path)

    return install


def test_a_missing_or_old_verilator_says_how_to_get_one(tmp_path, install):
    with pytest.raises(ToolError, match=r"no verilator found.*5\.036 or later.*conda-forge"):
        verify(core(tmp_path / "core"), ["verilator"])
    old = install("first/verilator", "5.006")
    assert not tools.available("verilator")
    with pytest.raises(ToolError, match=rf"{old} is 5\.006, too old for cocotb.*5\.036 or later"):
        verify(tmp_path / "core", ["verilator"])


def test_the_first_verilator_that_is_new_enough_is_taken(tmp_path, install, monkeypatch):
    install("first/verilator", "5.034")
    extra = install("extra/bin/verilator_bin", "")  # it does not know its version
    spec = SimpleNamespace(origin=tmp_path / "extra/__init__.py")
    monkeypatch.setattr(tools, "find_spec", lambda name: spec)
    monkeypatch.setattr(metadata, "version", {"verilator": "5.48.0"}.get)
    assert tools.verilator() == ([extra], {"VERILATOR_ROOT": f"{tmp_path}/extra"})
    own = install("conda/bin/verilator_bin", "5.052")
    assert tools.verilator() == ([own], {"VERILATOR_ROOT": f"{tmp_path}/conda/share/verilator"})
    users = install("second/verilator", "5.036")
    assert tools.verilator() == ([users], {"VERILATOR_ROOT": "/its root"})
    assert tools.version("verilator") == "5.036"


@pytest.mark.parametrize("name", ["TOP"])
def test_a_name_that_verilator_rejects_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Verilator's"):
        Config().with_overrides(f"name={name}")
    (tmp_path / "a.v").write_text(f"// {name}: a core\nmodule {name}; endmodule\n")
    command, settings = tools.verilator()
    with pytest.raises(ToolError, match="%Error"):
        tools.run_tool([*command, "--lint-only", "a.v"], tmp_path, 60, env=os.environ | settings)


# Those of a signal inside, of the proofs' own modules, and of things in C++ and in Verilator.
RARER_NAMES = (
    "verilator",
    "synopsys_demo",
    "nco",
    "lane",
    "core",
    "first",
    "second",
    "check",
    "top",
    "Vtop",
    "delete",
    "dut",
    "synopsys",
)


@pytest.mark.parametrize(
    "name", ["enable", *(pytest.param(name, marks=pytest.mark.soak) for name in RARER_NAMES)]
)
def test_an_awkward_name_works_in_every_tool(tmp_path, name):
    manifest = generate(Config().with_overrides(*SMALL, f"name={name}"), tmp_path)
    assert lint(tmp_path, manifest).messages == []
    assert {proof.verdict for proof in prove_core(tmp_path, manifest)} == {"proved"}
    result = verify(tmp_path, ["icarus", "ghdl", "verilator"], cases=["random"], samples=8)
    assert result.passed, str(result.failures[0])
