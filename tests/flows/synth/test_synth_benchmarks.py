"""The benchmarks' baseline is a correct core, and their tables hold the right figures."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from farrow.cocotb_tests.bench import bulk
from farrow.flows.simulate.engines import render_bench
from farrow.flows.synth.measure import Options, synthesise
from farrow.flows.synth.results import Result
from farrow.flows.tools import run_tool
from farrow.models import Config
from farrow.models.designer import design
from support import config, harsh, oracle, worst_error

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


def test_the_baseline_is_a_cubic_within_1_2_lsb(tmp_path):
    core, rng = config(name="baseline", hardware={"interface": "valid"}), np.random.default_rng(1)
    x, mu = harsh(core.formats.input, 8000, rng), harsh(core.formats.mu, 8000, rng)
    (tmp_path / bulk.INPUT_FILE).write_text(bulk.encode(core, x[:, None], mu))
    (tmp_path / "bench.v").write_text(render_bench("stream.v", core))
    run_tool(["iverilog", "-g2001", "bench.v", BENCHMARKS / "baseline.v"], tmp_path, 60)
    run_tool(["vvp", "-n", "a.out"], tmp_path, 60)
    y = np.vstack(list(bulk.read_outputs(core, tmp_path / bulk.OUTPUT_FILE)))[:, 0]
    assert worst_error(core, oracle(core, x, mu), y) <= 1.2


def benchmark(name):
    return runpy.run_path(str(BENCHMARKS / name))


def test_figures_stand_beside_their_ratio_to_the_baseline():
    figures = benchmark("silicon.py")["figures"]
    baseline = Result("ecp5", "", dsp=0, cells=4000, registers=80, register_path_ns=10)
    core = Result("ecp5", "", dsp=3, cells=1000, registers=120)
    assert figures(baseline, baseline) == ["0", "4,000", "80", "100"]
    assert figures(core, baseline) == ["3", "1,000 (0.25)", "120 (1.50)", "none"]


def test_a_disagreement_with_the_publication_is_marked():
    beside = benchmark("published.py")["beside"]
    assert [beside(2, 2.4), beside(2, None), beside(None, 2)] == ["2.00 (2.40)", "2.00", ""]
    assert [beside(2, 2.6), beside(0.99, 1.01)] == ["2.00 (2.60) †", "0.99 (1.01) †"]


@pytest.fixture
def printed(tmp_path, monkeypatch):
    """Run a benchmark, and return the cells of its tables by row and column."""
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))

    def run(*words):
        text = subprocess.check_output([sys.executable, *words], cwd=BENCHMARKS, text=True)
        rows = {}
        for table in (block for block in text.split("\n\n") if block.startswith("|")):
            head, _, *body = (re.split(r" *\| *", line)[1:-1] for line in table.splitlines())
            rows |= {cells[0]: dict(zip(head, cells, strict=True)) for cells in body}
        return rows

    return run


def number(cell):
    return float(cell.split()[0].replace(",", ""))


@pytest.mark.soak
def test_the_published_comparison_prints_what_synthesis_measured(printed):
    narrow = "formats.input=s6/5", "formats.mu=u4/4"
    rows = printed("published.py", *(f"--set={key}" for key in narrow))
    first, classic = rows["first order"], rows["second order, classic"]
    # x0 + μ (x1 − x0), and Horner's rule for a parabola.
    assert (first["Adders"], first["Multipliers"]) == ("2", "1 + 0")
    assert classic["Multipliers"] == "2 + 0"
    core = design(Config().with_overrides("hardware.interface=valid", "filter.order=1", *narrow))
    result = synthesise(core, options=Options(clock_mhz=50))  # from the benchmark's cache
    measured = result.area, result.cells, result.power.total_mw, result.critical_path_ns
    columns = "Area", "Cells", "Power, mW", "Delay, ns"
    assert [number(first[name]) for name in columns] == pytest.approx(measured, abs=0.005)
    ratios = rows["second order, classic / first order"]
    for name, published in zip(columns, ("2.37", "2.60", "2.18", "1.34"), strict=True):
        cell = ratios[name.partition(",")[0]]
        assert number(cell) == pytest.approx(number(classic[name]) / number(first[name]), rel=0.02)
        assert f"({published})" in cell
    plain, pipelined = rows["modified, unpipelined"], rows["modified, fully pipelined"]
    assert number(pipelined["Delay, ns"]) < number(plain["Delay, ns"])
    assert number(pipelined["Area"]) > number(plain["Area"])


@pytest.mark.soak
def test_the_silicon_table_has_three_dsp48_for_each_lane(printed):
    rows = printed("silicon.py", "--target", "xilinx")
    dsp = {name: row["DSP48"] for name, row in rows.items()}
    assert dsp == {"baseline": "7", "cubic": "3 (0.43)", "hermite, I/Q": "6 (0.86)"}
    luts = number(rows["cubic"]["LUTs"]) / number(rows["baseline"]["LUTs"])
    assert rows["cubic"]["LUTs"].endswith(f"({luts:.2f})")
    assert 0.5 <= number(rows["cubic"]["Bound, LSB"]) <= 1
