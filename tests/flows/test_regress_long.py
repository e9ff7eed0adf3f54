"""The long case: random samples in bulk, with every output checked."""

import re
import shlex

import numpy as np
import pytest
from farrow.cocotb_tests import endless
from farrow.cocotb_tests.bench import bulk
from farrow.flows.generate import generate
from farrow.flows.simulate.simulators import Job, simulator
from farrow.flows.verify.diagnosis import Diagnosis
from farrow.flows.verify.long_run import LongRun
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.fixed.formats import Format

SMALL = "filter.order=1", 'formats.input="s7/6"', 'formats.mu="u3/3"'
DELAY = (*SMALL, 'core="delay"', "delay.max=9", "hardware.complex=true")
RESAMPLER = (*SMALL, 'core="resampler"')
STEERED = (*RESAMPLER, "resampler.runtime_rate=true", "resampler.step_bits=40")
DECIMATOR = (*RESAMPLER, 'filter.structure="transposed"', "resampler.output_rate=14700")
SYNC = "filter.order=1", 'formats.input="s8/7"', 'formats.mu="u5/5"', 'core="symbol_sync"'


def run(folder, settings, sim, samples, edit=None, waves=False, timeout=120):
    manifest = generate(Config().with_overrides(*settings), folder / "core")
    chosen = simulator(sim)
    sources = [f"core/{path}" for path in chosen.sources(manifest)]
    if edit:
        text, count = re.subn(*edit, (folder / sources[0]).read_text(), flags=re.MULTILINE)
        assert count
        (folder / sources[0]).write_text(text)
    long = LongRun(chosen, Diagnosis(manifest.design, 1, "verify"), manifest.latency, samples)
    return long.run(Job(folder, manifest.design, sources, lambda: None), waves, timeout)


@pytest.mark.parametrize(
    ("settings", "sim", "outputs"),
    [
        (DELAY, "ghdl", [1200]),
        (DELAY, "myhdl", [1200]),
        (STEERED, "icarus", range(600, 2400)),
        (DECIMATOR, "ghdl", [400]),
        (SYNC, "verilator", range(295, 306)),
        ((*RESAMPLER, "resampler.output_rate=132300"), "verilator", [3600]),
    ],
)
@pytest.mark.soak_except("settings0-ghdl", "settings2", "settings3", "settings4")
def test_every_core_passes(tmp_path, settings, sim, outputs):
    result = run(tmp_path, settings, sim, 1200)
    assert result.status == "passed", str(result.failure)
    assert result.samples_compared in outputs


def late_fault(port, output, value):
    """Change a port at one output, which a counter in the core picks."""
    counter = "integer sent = 0; always @(posedge clk) if (!rst && m_axis_tvalid && m_axis_tready)"
    counter += " sent <= sent + 1;"
    return (
        rf"(?s)^(reg \S* ?{port};)(.*?always @\()([^@]*?){port} = (\w+);([^@]*?){port} = (\w+);",
        rf"\1 {counter}\2sent, \3{port} = sent == {output} ? \4 ^ {value} : \4;"
        rf"\5{port} = sent == {output} ? \6 ^ {value} : \6;",
    )


def test_one_wrong_bit_is_named_and_its_repeat_shows_it_in_waves(tmp_path):
    edit = late_fault("m_axis_tdata", 100_000, "1")
    result = run(tmp_path / "far", SMALL, "verilator", 150_000, edit)
    failure = result.failure
    assert (result.status, result.samples_compared) == ("failed", 100_000)
    assert (failure.kind, failure.sample, failure.got ^ failure.expected) == ("data", 100_000, 1)
    older, newer = failure.inputs
    assert abs(older + (newer - older) * failure.control / 8 - failure.expected) <= 1

    length = int(shlex.split(failure.command)[-1])
    assert 100_000 < length < 100_100
    assert run(tmp_path, SMALL, "verilator", length, edit, waves=True).failure == failure
    times = re.findall(r"(?m)^#(\d+)$", (tmp_path / "waves.vcd").read_text())
    assert len(times) < 4000
    assert str(failure.time_ns * 1000) in times


@pytest.mark.parametrize(
    ("settings", "edit", "kind", "sample", "message"),
    [
        (DELAY, late_fault("m_axis_tdata", 700, "16'h100"), "data", 700, "lane 1"),
        (DELAY, late_fault("m_axis_clamped", 500, "1'b1"), "sideband", 500, "m_axis_clamped is"),
        (SMALL, late_fault("m_axis_tdata", 300, "1'bx"), "unknown", 300, "unknown bits"),
        (SMALL, (r"(assign m_axis_tvalid =).*", r"\1 1'bx;"), "unknown", 0, "is unknown"),
        (SMALL, (r"(assign m_axis_tvalid =).*", r"\1 0;"), "hang", 0, "ended early"),
        (SMALL, ("!m_axis_tready", "1'b0"), "data", range(64), "differs"),
        (SMALL, ("^endmodule", "initial #5000 $finish; endmodule"), "hang", range(500), "early"),
    ],
)
def test_a_fault_is_caught(tmp_path, settings, edit, kind, sample, message):
    failure = run(tmp_path, settings, "icarus", 1000, edit).failure
    assert failure.kind == kind
    assert failure.sample in (sample if isinstance(sample, range) else [sample])
    assert message in str(failure)


def test_an_output_after_the_last_is_caught(tmp_path):
    edit = r"(assign m_axis_tvalid =)(.*);", r"reg more = 0; initial #2000 more = 1; \1\2 | more;"
    failure = run(tmp_path, SMALL, "icarus", 20, edit).failure
    assert (failure.kind, failure.sample) == ("surplus", 20)


def test_a_zero_delay_loop_is_stopped(tmp_path):
    edit = "^endmodule", "reg spin = 0; initial forever #0 spin = !spin; endmodule"
    assert (
        "gave no output for 1 s"
        in run(tmp_path, SMALL, "icarus", 20, edit, timeout=1).failure.message
    )


def test_a_shorter_stimulus_is_the_start_of_a_longer_one():
    made = design(Config().with_overrides(*STEERED))
    short, long = (
        np.vstack([np.hstack(chunk) for chunk in endless.chunks(made, 5, count, 3)])
        for count in (777, 5000)
    )
    assert (len(short), len(long)) == (777, 5000)
    assert np.array_equal(short, long[:777])


@pytest.mark.parametrize("word", [1, 8, 9, 17, 24, 32, 41, 51])
def test_records_hold_each_code_in_whole_bytes_lowest_first(word):
    form = Format(True, word, 0)
    layout, rows = bulk.Record({"a": (form, 2)}), [[form.min_code, form.max_code], [-1, 0]]
    records = layout.pack([np.array(rows)])
    size = -(-word // 8)
    wanted = b"".join(code.to_bytes(size, "little", signed=True) for row in rows for code in row)
    assert layout.to_bytes(records, True) == wanted
    read, bad = layout.from_bytes(layout.to_bytes(records, False), False)
    assert (layout.unpack(read, "a").tolist(), bad) == (rows, None)
