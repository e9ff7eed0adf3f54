"""The manual's examples run and print what it shows, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def run(command, folder, status=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == status, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def shell(line, folder):
    if re.match(r"make( test)? +#", line):
        # One would install packages, and the other would start these tests again.
        return run(["bash", "-c", line.replace("make", "make --dry-run", 1)], ROOT)
    stated = re.search(r"# exits with status (\d)", line)
    return run(["bash", "-c", line], folder, int(stated[1]) if stated else 0)


def comparable(text):
    """Leave out the simulators' versions and the size of the stimulus, which explain nothing."""
    text = re.sub(r"\b(icarus|ghdl) [\d.]+", r"\1", text)
    text = re.sub(r"(\d+ of )?[\d,]+ (cases|samples|outputs|bins)", r"\2", text)
    return [line.rstrip() for line in text.splitlines() if line != "..."]


def follow(page, folder):
    """Run each `sh` and `python` block. A `text` block holds lines that the one before printed."""
    printed, compared = "", 0
    for language, body in FENCED.findall(page.read_text()):
        if language == "sh":
            lines = body.replace("\\\n", " ").splitlines()
            printed = "".join(shell(line, folder) for line in lines)
        elif language == "python":
            printed = run([sys.executable, "-c", body], folder)
        else:
            assert language == "text"
            remaining = iter(comparable(printed))
            for line in comparable(body):
                assert line in remaining, f"{page.name} shows\n{line}\nbut got\n{printed}"
            compared += 1
    return compared


def test_the_readme_runs(tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").touch()  # these tests already run in that environment
    assert follow(ROOT / "README.md", tmp_path)
    # The cubic's weights at μ = 1/4 are -5/128, 35/128, 105/128 and -7/128.
    outputs = [float(line) for line in (tmp_path / "out.csv").read_text().split()]
    assert outputs == [0, -5 / 256, 35 / 256, 105 / 256, -7 / 256]
    assert (tmp_path / "build/my/report.html").exists()


def test_the_tutorial_runs(tmp_path):
    assert follow(ROOT / "docs/tutorial.md", tmp_path)
    datasheet = (tmp_path / "build/package/datasheet.html").read_text()
    assert "not run" not in datasheet


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text()))
    for target in re.findall(r"\]\(([^)\s]+)\)", prose):
        if not target.startswith("https://"):
            name, _, anchor = target.partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_files_exist(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), f"{file.name} has no #{anchor}"
    folders = "models|rtl|cocotb_tests|flows|scripts|tests|benchmarks|examples"
    for name in re.findall(rf"(?<![\w/.])(?:{folders})/[\w/]+\.\w+", page.read_text()):
        assert (ROOT / name).exists()


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}
    shown = {file for page in PAGES for file, _ in links(page)}
    assert set((ROOT / "docs").rglob("*.svg")) <= shown
