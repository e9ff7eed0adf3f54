"""The benchmarks' baseline is a correct core, and the benchmarks run."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from farrow.cocotb_tests import bulk
from farrow.flows.engines import render_bench
from farrow.flows.tools import run_tool
from support import config, harsh, oracle, worst_error

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_the_baseline_is_a_cubic_within_1_2_lsb(tmp_path):
    core, rng = config(name="baseline", hardware={"interface": "valid"}), np.random.default_rng(1)
    x, mu = harsh(core.formats.input, 8000, rng), harsh(core.formats.mu, 8000, rng)
    (tmp_path / bulk.INPUT_FILE).write_text(bulk.encode(core, x[:, None], mu))
    (tmp_path / "bench.v").write_text(render_bench("stream.v", core))
    run_tool(["iverilog", "-g2001", "bench.v", BENCHMARKS / "baseline.v"], tmp_path, 60)
    run_tool(["vvp", "-n", "a.out"], tmp_path, 60)
    y = np.vstack(list(bulk.read_outputs(core, tmp_path / bulk.OUTPUT_FILE)))[:, 0]
    assert worst_error(core, oracle(core, x, mu), y) <= 1.2


@pytest.mark.soak
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("published.py --set formats.input=s6/5 --set formats.mu=u4/4", "(2.37)"),
        ("silicon.py --target xilinx", "| hermite, I/Q"),
    ],
)
def test_a_benchmark_prints_its_table(tmp_path, words, expected):
    command = [sys.executable, *words.split()]
    env = os.environ | {"FARROW_CACHE": str(tmp_path)}
    assert expected in subprocess.check_output(command, cwd=BENCHMARKS, env=env, text=True)
