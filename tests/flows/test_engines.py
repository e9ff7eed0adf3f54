"""Streaming a signal through the simulators in bulk."""

import re

import numpy as np
import pytest
from farrow.flows.simulate import engines
from farrow.flows.simulate.engines import stream_through
from farrow.models import Config, Model
from farrow.models.designer import design
from farrow.models.errors import CheckError, InputError

ENGINES = ["icarus", "ghdl", "verilator", "myhdl"]
CORES = {
    "padded I/Q": [
        'name="Text"',
        'formats.input="s11/10"',
        'formats.output="s19/16"',
        'formats.mu="u5/5"',
        "hardware.complex=true",
        "hardware.tlast=true",
        'hardware.reset="async_low"',
    ],
    "wide unsigned": [
        "filter.order=1",
        'formats.input="u32/0"',
        'formats.mu="u9/9"',
        "hardware.channels=3",
        'hardware.interface="valid"',
    ],
}
SMALL = ['formats.input="s7/6"', 'formats.mu="u3/3"', "filter.order=1"]


def core(settings):
    return design(Config().with_overrides(*settings))


def noise(made, count):
    rng, formats = np.random.default_rng(1), made.config.formats
    shape = count, made.config.hardware.lanes
    codes = rng.integers(formats.input.min_code, formats.input.max_code + 1, shape)
    return codes, rng.integers(0, formats.mu.max_code + 1, count)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CORES)
@pytest.mark.soak_except(
    "padded I/Q-icarus", "padded I/Q-myhdl", "wide unsigned-ghdl", "wide unsigned-verilator"
)
def test_chunks_give_the_references_bits(name, engine):
    made = core(CORES[name])
    codes, control = noise(made, 120)
    cuts, seen = [0, 1, 1, 8], []
    chunks = zip(np.split(codes, cuts), np.split(control, cuts), strict=True)
    got = np.vstack(list(stream_through(made, engine, chunks, lambda *now: seen.append(now))))
    assert got.dtype == np.int64
    assert np.array_equal(got, Model(made, "fxpmath").process_codes(codes, control))
    assert seen[-1][1:] == (120, 120)


def test_a_long_signal_comes_back_in_pieces():
    made = core(SMALL)
    codes, control = noise(made, 40_000)
    pieces = list(stream_through(made, "icarus", [(codes, control)]))
    assert len(pieces) > 1
    assert np.array_equal(np.vstack(pieces), Model(made).process_codes(codes, control))


@pytest.mark.parametrize("engine", ["icarus", "ghdl", "verilator"])
def test_no_input_gives_no_output(engine):
    assert list(stream_through(core(SMALL), engine, [])) == []


@pytest.mark.parametrize(
    ("engine", "port", "value", "message"),
    [
        ("icarus", "m_axis_tdata", "8'b0000000x", "output 0 is not a known s7/6 sample: 0X"),
        ("ghdl", "m_axis_tdata", '"0000000U"', "output 0 is not a known s7/6 sample: 0X"),
        ("icarus", "m_axis_tdata", "8'h80", "output 0 is not a known s7/6 sample: 80"),
        ("verilator", "m_axis_tdata", "8'h80", "output 0 is not a known s7/6 sample: 80"),
        ("icarus", "m_axis_tvalid", "0", "gave 0 outputs, expected 20"),
        ("ghdl", "m_axis_tvalid", "'0'", "gave 0 outputs, expected 20"),
        ("icarus", "m_axis_tvalid", "1'bx", "m_axis_tvalid or s_axis_tready is unknown"),
        ("ghdl", "s_axis_tready", "'X'", "m_axis_tvalid or s_axis_tready is unknown"),
        ("icarus", "s_axis_tready", "0", r"gave \d+ outputs, expected 20"),
    ],
)
def test_a_bad_output_is_an_error(monkeypatch, engine, port, value, message):
    generate = engines.generate

    def generate_broken(config, folder):
        manifest = generate(config, folder)
        path = folder / (manifest.verilog if engine != "ghdl" else manifest.vhdl)[-1]
        inside = port.replace("s_axis_tready", "ready")  # its name in the module that drives it
        pattern = rf"^(\s*(?:assign )?{inside} <?=) .*;"
        text, edits = re.subn(pattern, rf"\1 {value};", path.read_text(), flags=re.MULTILINE)
        assert edits
        path.write_text(text)
        return manifest

    monkeypatch.setattr(engines, "generate", generate_broken)
    made = core(SMALL)
    with pytest.raises(CheckError, match=message):
        next(stream_through(made, engine, [noise(made, 20)]))


@pytest.mark.parametrize(
    ("codes", "control", "message"),
    [
        ([[64]], [0], "sample 0 is 64.*s7/6"),
        ([[0]], [8], "control 0 is 8.*u3/3"),
        ([[0, 0]], [0], "shape"),
        ([[0.5]], [0], "integer"),
    ],
)
def test_bad_codes_are_refused(codes, control, message):
    with pytest.raises(InputError, match=message):
        next(stream_through(core(SMALL), "icarus", [(np.array(codes), np.array(control))]))
