"""The pages, read as a browser would read them."""

import json
import re
import shutil
from fractions import Fraction
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from farrow.flows import build as build_flow
from farrow.flows.generate import generate
from farrow.flows.report import plots
from farrow.flows.report.comparison import compare
from farrow.flows.report.core import analyze, core_page
from farrow.flows.report.page import Code, Flag, Folded, Page, Section, Table
from farrow.models import Config
from farrow.models.analysis.response import kernel_response
from farrow.models.designer import design
from farrow.models.errors import InputError, ToolError
from farrow.models.kernels import Kernel, lagrange
from support import farrow_here

SMALL = Config().with_overrides("filter.order=1", "formats.mu=u3/3")
AWKWARD = ['_<img src=x> & "a" id="b"', r"$\frac$ {{7}} 名"]


class Read(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.texts, self.rows = html, [], {}, []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if data.strip():
            tag = self.tags[-1][0]
            self.texts.setdefault(tag, []).append(data)
            if tag in ("td", "th"):
                self.rows[-1].append(data)

    @classmethod
    def file(cls, path):
        return cls(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    (folder / "a.toml").touch()
    done = farrow_here(folder, "build", "a.toml", "-o", "core", "--json")
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout), Read.file(folder / "core/report.html")


def test_build_reports_the_known_cubic(built):
    folder, printed, page = built
    assert (printed["report"], printed["passed"]) == ("core/report.html", True)
    assert list(printed["verification"]["simulators"]) == ["icarus", "ghdl"]
    assert page.texts["p"][1].startswith("Passed: Verilog in icarus and VHDL in ghdl")
    assert ["x[k − 3]", "0", "−1/3", "1/2", "−1/6"] in page.rows
    assert ["x[k]", "0", "−1/6", "0", "1/6"] in page.rows
    starts = [row[:3] for row in page.rows]
    assert ["0.25", "−41.4", "−41.4"] in starts and ["0.5", "−18.7", "−18.7"] in starts
    assert [*map(str, printed["operators"].values()), str(printed["latency"])] in page.rows
    assert all([*node] in [row[:2] for row in page.rows] for node in printed["nodes"].items())
    assert {"Magnitude, fixed point", "Phase delay, exact kernel"} < {*page.texts["text"]}
    assert str(folder) not in page.html


def test_the_page_needs_no_other_file(built):
    page = built[2]
    ids = [attributes["id"] for _, attributes in page.tags if "id" in attributes]
    links = [a[key] for _, a in page.tags for key in ("href", "src") if key in a]
    links += re.findall(r"url\((.*?)\)", page.html)
    assert len(ids) == len(set(ids))
    assert links and set(links) <= {f"#{name}" for name in ids}
    assert not {"script", "link", "img", "image"} & {tag for tag, _ in page.tags}


def test_another_process_and_style_draw_the_same(built, tmp_path):
    with matplotlib.rc_context({"lines.linewidth": 9, "text.usetex": True}):
        found = analyze(Config(), tmp_path)
    drawn = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Not simulated" in drawn and not list(tmp_path.glob("*.v"))
    start = '<section id="frequency-response">'
    assert drawn[drawn.index(start) :] == built[2].html[built[2].html.index(start) :]
    assert found["fixed_error_db"] == pytest.approx(-18.7, abs=0.06)


def test_a_report_never_lies_beside_another_core(built, tmp_path):
    folder = shutil.copytree(built[0] / "core", tmp_path / "core")
    with pytest.raises(InputError, match="holds a different core"):
        analyze(SMALL, folder)
    generate(Config(), folder)
    assert Read.file(folder / "report.html").html == built[2].html
    assert (folder / "results.xml").exists()
    generate(SMALL, folder)
    assert not (folder / "report.html").exists() and not (folder / "results.xml").exists()
    assert analyze(SMALL, folder)["taps"] == 2


def test_a_build_that_is_cut_short_leaves_no_old_verdict(built, tmp_path, monkeypatch):
    def broken(*arguments, **keywords):
        raise ToolError("gone")

    folder = shutil.copytree(built[0] / "core", tmp_path / "core")
    monkeypatch.setattr(build_flow, "verify", broken)
    with pytest.raises(ToolError):
        build_flow.build(Config(), folder)
    assert not (folder / "report.html").exists()


def test_a_users_own_report_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for job in build_flow.build, analyze:
        with pytest.raises(InputError, match="is not farrow's"):
            job(SMALL, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text.replace("endmodule", "initial force m_axis_tdata = 0;\nendmodule"),
        lambda text: text + "<not verilog>",
    ],
)
@pytest.mark.soak_except("<lambda>0")
def test_a_failure_comes_first(tmp_path, monkeypatch, damage):
    def damaged(config, folder, *rest):
        manifest = generate(config, folder, *rest)
        (folder / "farrow.v").write_text(damage((folder / "farrow.v").read_text()))
        return manifest

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(build_flow, "generate", damaged)
    _, result = build_flow.build(SMALL, Path("<my> core"), ["icarus"])
    page = Read.file(Path("<my> core/report.html"))
    assert not result.passed
    assert page.texts["h2"][0] == "Failure" and "Do not use this core" in page.texts["p"][1]
    assert "farrow verify '<my> core' --sim icarus" in page.texts["pre"][0]
    assert ["VHDL", "not simulated"] in page.rows
    assert str(tmp_path) not in page.html and "farrow-verify-" not in page.html


@pytest.mark.parametrize(
    "overrides, expected",
    [
        (["filter.fixed_mu=0"], "makes no images"),
        (["formats.input=s2/0", "formats.output=s8/8", "formats.mu=u1/1"], "include overflow"),
        (
            ["filter.kernel=custom", "filter.coefficients=[[1, -1]]", "hardware.pipeline=1"],
            ">1 clock<",
        ),
    ],
)
@pytest.mark.soak_except("overrides0", "overrides1")
def test_odd_cores_have_a_page(overrides, expected):
    extra = Section("Area", ["small"])
    page = Read(core_page(design(Config().with_overrides(*overrides)), extra=[extra]).html())
    assert expected in page.html and not re.search(r"\b(nan|inf)\b", page.html)
    assert page.texts["h2"][:2] == ["Summary", "Area"]


def test_phase_delay_is_linear_at_a_half_and_ends_on_a_tap():
    frequencies, mus = np.linspace(0.001, 1, 50), np.array([0.25, 0.5])
    delays = plots.phase_delay(kernel_response(lagrange(3), frequencies, mus), frequencies, mus, 2)
    assert delays[0, [0, -1]] == pytest.approx([1.75, 2])
    assert delays[1, :-1] == pytest.approx(1.5) and np.isnan(delays[1, -1])


def test_the_impulse_response_runs_forwards_in_time():
    lopsided = Kernel.from_rows([[Fraction(1, 4), 1]])  # the newest tap answers first
    assert np.interp([-0.5, 0.5], *plots.impulse_response(lopsided)).tolist() == [1, 0.25]
    cubic = np.interp([-1.75, -0.75, 0.25, 1.25], *plots.impulse_response(lagrange(3)))
    assert 1024 * cubic == pytest.approx([-40, 280, 840, -56])


def test_every_block_keeps_text_as_text():
    text = "<i>a\x1b\udcff</i>"
    table = Table([text], [[text], [Flag(text, "bad")]], caption=text)
    section = Section(text, [text, Folded(text, [table, Code(text)])])
    page = Read(Page(text, text, [section], Flag(text, "good")).html())
    assert "i" not in {tag for tag, _ in page.tags}
    assert page.rows == [[r"<i>a\x1b\udcff</i>"]] * 3


def test_compare_overlays_files_of_any_name(tmp_path):
    names = [f"{name}.toml" for name in AWKWARD]
    for name, order in zip(names, (1, 2), strict=True):
        (tmp_path / name).write_text(f"[filter]\norder = {order}")
    done = farrow_here(tmp_path, "compare", *names, "-o", "out", "--bandwidth", "0.25", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    cores = json.loads(done.stdout)["cores"]
    assert [core["fixed_error_db"] for core in cores] == pytest.approx([-22.4, -30.7], abs=0.06)
    page = Read.file(tmp_path / "out/compare.html")
    assert page.rows[1][:6] == [AWKWARD[0], "lagrange", "2", "1", "−22.4", "−22.4"]
    assert "img" not in {tag for tag, _ in page.tags}
    alone = ElementTree.parse(tmp_path / "out/compare.svg").getroot().itertext()
    for texts in page.texts["text"], alone:
        assert set(AWKWARD) < {text.lstrip("\N{ZERO WIDTH SPACE}") for text in texts}


@pytest.mark.parametrize(
    "names, bandwidth, message",
    [
        (["a"], None, "2 to 16 configurations, not 1"),
        (["a"] * 17, None, "not 17"),
        (["a", "a"], None, "given twice"),
        (["a", "typo"], None, "typo.*ordre"),
        (["a", "unfit"], None, "unfit.*only Lagrange"),
        (["a", "unfit"], float("nan"), "between 0 and 1"),
    ],
)
def test_compare_names_what_is_wrong(tmp_path, names, bandwidth, message):
    texts = {"a": "order = 1", "typo": "ordre = 1", "unfit": "kernel='hermite'\nstructure='newton'"}
    for name, text in texts.items():
        (tmp_path / name).write_text(f"[filter]\n{text}")
    with pytest.raises(InputError, match=message):
        compare([tmp_path / name for name in names], tmp_path / "out", bandwidth=bandwidth)
    assert not (tmp_path / "out").exists()
