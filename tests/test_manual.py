"""The manual's examples run and print what it shows, and its links lead somewhere."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import farrow_here

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def run(command, folder, status=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == status, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def shell(line, folder, here=False):
    if re.match(r"make( test)? +#", line):
        # One would install packages, and the other would start these tests again.
        return run(["bash", "-c", line.replace("make", "make --dry-run", 1)], ROOT)
    stated = re.search(r"# exits with status (\d)", line)
    status = int(stated[1]) if stated else 0
    if not (here and line.startswith("farrow ")):
        return run(["bash", "-c", line], folder, status)
    done = farrow_here(folder, *shlex.split(line, comments=True)[1:])
    assert done.returncode == status, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout


def comparable(text):
    """Leave out the simulators' versions and the size of the stimulus, which explain nothing."""
    text = re.sub(r"\b(icarus|ghdl) [\d.]+", r"\1", text)
    text = re.sub(r"(\d+ of )?[\d,]+ (cases|samples|outputs|bins)", r"\2", text)
    return [line.rstrip() for line in text.splitlines() if line != "..."]


def follow(page, folder, here=False):
    """Run each `sh` and `python` block. A `text` block holds lines that the one before printed."""
    printed, compared = "", 0
    for language, body in FENCED.findall(page.read_text()):
        if language == "sh":
            lines = body.replace("\\\n", " ").splitlines()
            printed = "".join(shell(line, folder, here) for line in lines)
        elif language == "python":
            printed = run([sys.executable, "-c", body], folder)
        else:
            assert language == "text"
            remaining = iter(comparable(printed))
            for line in comparable(body):
                assert line in remaining, f"{page.name} shows\n{line}\nbut got\n{printed}"
            compared += 1
    return compared


def numbers(file):
    return [float(line) for line in file.read_text().split()]


def test_the_readme_runs(tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").touch()  # these tests already run in that environment
    assert follow(ROOT / "README.md", tmp_path)
    # The cubic's weights at μ = 1/4 are -5/128, 35/128, 105/128 and -7/128.
    assert numbers(tmp_path / "out.csv") == [0, -5 / 256, 35 / 256, 105 / 256, -7 / 256]
    assert (tmp_path / "build/my/report.html").exists()


def test_the_tutorial_runs(tmp_path):
    assert follow(ROOT / "docs/tutorial.md", tmp_path, here=True)  # the README starts the program
    datasheet = (tmp_path / "build/package/datasheet.html").read_text()
    assert "not run" not in datasheet


def patch(source, diff):
    """Apply changes that each follow a line `--- FILE`, and whose old lines occur there once."""
    for name, body in re.findall(r"^--- (\S+)\n((?:(?!--- ).*\n)+)", diff, re.M):
        lines, text = body.splitlines(keepends=True), (source / name).read_text()
        old, new = ("".join(s[1:] for s in lines if s[0] != other) for other in "+-")
        assert text.count(old) == 1, f"{name} no longer has\n{old}"
        (source / name).write_text(text.replace(old, new))


def test_a_kernel_and_a_core_can_be_added_as_internals_shows(tmp_path, monkeypatch):
    source = tmp_path / "farrow"
    for package in "models", "rtl", "cocotb_tests", "flows", "scripts", "examples":
        shutil.copytree(ROOT / package, source / package)
    (source / "__init__.py").touch()  # so that the copy hides the installed package
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    for language, body in FENCED.findall((ROOT / "docs/internals.md").read_text()):
        if language == "diff":
            patch(source, body)
        elif language == "python":
            (source / body.split()[1]).write_text(body)
        elif language == "sh":
            shell(body, source)
    assert json.loads((source / "build/glide/results.json").read_text())["passed"]
    (source / "in.csv").write_text("0.5\n0\n0.5\n0\n")
    shell("farrow run build/glide/manifest.json in.csv out.csv --control 1/4", source)
    # μ is 0, 1/4, 1/2 and 3/4, where 3μ² − 2μ³ is 0, 5/32, 1/2 and 27/32.
    assert numbers(source / "out.csv") == [0, 27 / 64, 1 / 4, 5 / 64]


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not target.startswith("https://"):
            name, _, anchor = target.partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_files_exist(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), f"{file.name} has no #{anchor}"
    folders = "models|rtl|cocotb_tests|flows|scripts|tests|benchmarks|examples"
    for name in re.findall(rf"(?<![\w/.])(?:{folders})/[\w/]+(?:\.\w+)?", prose(page)):
        assert (ROOT / name).exists()


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}
    shown = {file for page in PAGES for file, _ in links(page)}
    assert set((ROOT / "docs").rglob("*.svg")) <= shown
