"""Packets through cores that lower the rate, and a source that leaves reset first."""

from itertools import pairwise

import myhdl
import pytest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.models import Config, InputError
from farrow.models.designer import design
from farrow.models.designer.warnings import config_warnings
from farrow.rtl.top import elaborate
from support import soaks

SMALL = "filter.order=1", "formats.input=s6/5", "formats.mu=u3/3"
HALVED = "core=resampler", "resampler.input_rate=2", "resampler.output_rate=1"
TIMING = "core=symbol_sync", "sync.samples_per_symbol=2"


def core(*settings):
    return Config().with_overrides(*SMALL, *settings)


def tlast_out(config, lengths, reset_clocks=1):
    """Offer packets of silence from the first clock of reset, and return each output's tlast."""
    instance, pins = elaborate(design(config))
    marks, seen = [n == length - 1 for length in lengths for n in range(length)], []

    def drive():
        pins["m_axis_tready"].next = True
        if "s_axis_step" in pins:
            pins["s_axis_step"].next = 2 << config.resampler.step_bits
        for clock in range(len(marks) + 40):
            pins["clk"].next, pins["rst"].next = False, clock < reset_clocks
            pins["s_axis_tvalid"].next, pins["s_axis_tlast"].next = bool(marks), any(marks[:1])
            yield myhdl.delay(5)
            del marks[: int(pins["s_axis_tready"])]
            seen.extend([int(pins["m_axis_tlast"])] * int(pins["m_axis_tvalid"]))
            pins["clk"].next = True
            yield myhdl.delay(5)

    myhdl.Simulation(instance, drive()).run(quiet=1)
    return seen


def packets(tlast):
    """Return the lengths of the packets that end, and the outputs after the last of those."""
    ends = [0, *(n + 1 for n, mark in enumerate(tlast) if mark)]
    return [end - start for start, end in pairwise(ends)], len(tlast) - ends[-1]


@pytest.mark.parametrize(
    "settings",
    [
        HALVED,
        (*HALVED, "filter.structure=transposed"),
        (*HALVED, "resampler.runtime_rate=true"),
        TIMING,
    ],
)
def test_each_packet_closes_with_no_later_input(settings):
    config = core(*settings, "hardware.tlast=close")
    assert packets(tlast_out(config, [8, 8, 8])) == ([4, 4, 4], 0)
    # The second packet is input 3 alone, which has no output.
    assert packets(tlast_out(config, [3, 1, 4])) == ([2, 2], 0)
    assert config_warnings(config) == []


def test_a_carried_mark_slips_as_released_and_warns():
    config = core(*HALVED, "hardware.tlast=true")
    assert packets(tlast_out(config, [8, 8, 8])) == ([5, 4], 3)
    [warning] = config_warnings(config)
    assert 'hardware.tlast = "close"' in warning
    assert config_warnings(core("core=resampler", "hardware.tlast=true")) == []


def test_other_values_are_refused_with_the_right_one():
    with pytest.raises(InputError, match='true, false or "close"'):
        core("hardware.tlast=1")
    with pytest.raises(InputError, match='false or "close"'):
        design(core(*TIMING, "hardware.tlast=true"))


@pytest.mark.parametrize("settings", [(), ("core=delay",), ("core=resampler",)])
def test_a_source_that_leaves_reset_early_loses_nothing(settings):
    config = core(*settings, "hardware.tlast=true")
    assert tlast_out(config, [10], reset_clocks=4) == tlast_out(config, [10])
    assert len(tlast_out(config, [10], reset_clocks=4)) == (
        11 if "core=resampler" in settings else 10
    )


@pytest.mark.parametrize(
    "settings",
    [
        ("core=resampler", "resampler.runtime_rate=true"),
        ("core=resampler", "resampler.input_rate=170000", "filter.structure=transposed"),
        *soaks(
            ("core=resampler", "resampler.input_rate=170000", "hardware.pipeline=none"),
            (*HALVED, "resampler.runtime_rate=true", "hardware.interface=valid"),
            ("core=resampler",),
            TIMING,
        ),
    ],
)
@pytest.mark.soak_except("settings0")
def test_closing_cores_verify_under_gaps_stalls_and_resets(settings, tmp_path):
    generate(core(*settings, "hardware.tlast=close"), tmp_path)
    result = verify(tmp_path, samples=24, long=200)
    assert result.passed, result.failures[0]


def test_a_released_core_that_is_ready_in_reset_still_verifies_with_a_note(tmp_path):
    generate(core(), tmp_path)
    for name, old, new in (
        ("farrow.v", "accepting && !rst", "accepting"),
        ("manifest.json", '"ready_in_reset": false,', ""),
    ):
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))
    result = verify(tmp_path, ["icarus"], cases=["reset_in_flight"], samples=8)
    assert result.passed and "high in reset" in result.notes[0]
