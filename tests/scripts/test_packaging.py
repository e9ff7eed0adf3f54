"""The pins, and the package as users install it away from a checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PACKAGES = ["models", "rtl", "cocotb_tests", "flows", "scripts"]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


def pin_lines():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    return [line for line in lines if not line.startswith("#")]


def test_pins_are_exact_versions_and_name_no_host():
    assert [line for line in pin_lines() if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    assert "://" not in (ROOT / "requirements.txt").read_text()


def test_pins_are_just_the_dependencies_and_theirs():
    pins = {canonicalize_name(n): v for n, v in (line.split("==") for line in pin_lines())}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["dev"]
    queue = [Requirement(text) for text in wanted]
    needed = set()
    while queue:
        requirement = queue.pop()
        name = canonicalize_name(requirement.name)
        assert name in pins, "run make pins"
        assert requirement.specifier.contains(pins[name]), f"{requirement}: run make pins"
        needed.add(name)
        # Judged as `make pins` does, on the oldest Python, which needs the most back-ports.
        oldest = {"python_version": "3.11", "python_full_version": "3.11.0"}
        cases = [oldest | {"extra": extra} for extra in ("", *requirement.extras)]
        for child in map(Requirement, metadata.requires(name) or ()):
            if not child.marker or any(map(child.marker.evaluate, cases)):
                queue.append(child)
    assert needed == set(pins)


def run(*command, cwd):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the project, with a new sub-package and data that pyproject.toml never names."""
    copy = tmp_path_factory.mktemp("source")
    for name in PACKAGES:
        shutil.copytree(
            ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    for name in ("pyproject.toml", "LICENSE", "README.md"):
        if (ROOT / name).exists():
            shutil.copy(ROOT / name, copy)
    for name in ("flows/new/__init__.py", "flows/new/data/page.html.j2", "tests/test_new.py"):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).touch()
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built through a git URL, as `pip install git+file://...` builds it."""
    folder = tmp_path_factory.mktemp("wheel")
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "All"]):
        run("git", *settings, *command, cwd=source)
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, f"git+{source.as_uri()}", cwd=folder)
    return next(folder.glob("farrow_hdl-*-py3-none-any.whl"))


def test_the_wheel_holds_everything_and_nothing_else(source, wheel):
    files = [path for name in PACKAGES for path in (source / name).rglob("*") if path.is_file()]
    expected = {f"farrow/{path.relative_to(source)}" for path in files if path.suffix != ".sh"}
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert {f"farrow/{name}/py.typed" for name in PACKAGES} <= expected
    assert any(name.endswith(".dist-info/licenses/LICENSE") for name in names)


def test_installed_elsewhere_it_builds_a_core(wheel, tmp_path):
    prefix = tmp_path / "other venv"
    venv.create(prefix, symlinks=True)
    python = prefix / "bin/python"
    site = next(prefix.glob("lib/python*/site-packages"))
    run(sys.executable, "-m", "pip", "--python", python, "install", *OFFLINE, wheel, cwd=tmp_path)
    # Lends the dependencies only: .pth files in the folder named, the checkout's too, are not read.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib") + "\n")
    work = tmp_path / "my work"
    work.mkdir()
    where = run(python, "-c", "import farrow.flows as it; print(it.__file__)", cwd=work)
    assert Path(where.strip()).is_relative_to(site)

    (work / "core.toml").write_text('filter.order = 1\nformats = { input = "s6/5", mu = "u3/3" }')
    output = run(prefix / "bin/farrow", "build", "core.toml", "-o", "out", cwd=work).lower()
    manifest = json.loads((work / "out/manifest.json").read_text())
    assert "module farrow" in (work / "out" / manifest["verilog"][-1]).read_text()
    assert "entity farrow" in (work / "out" / manifest["vhdl"][-1]).read_text()
    assert "icarus" in output
    assert "ghdl" in output
