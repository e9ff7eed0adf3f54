"""Resource counts under the pinned Yosys, so that a change in a core's cost shows.

`make resource-pins` runs this file, which writes the counts down again. Read the difference.
"""

import json
from pathlib import Path

import pytest
from farrow.flows.synth.measure import Options, synthesise
from farrow.models import Config
from farrow.models.designer import design

PINS = Path(__file__).with_suffix(".json")
NARROW = "formats.input=s8/7", "formats.mu=u6/6", "filter.structure=auto"
EXAMPLES = {
    "cubic, asic, area": (*NARROW, "hardware.goal=area", "hardware.interface=valid"),
    "parabolic, ice40, speed": (
        *NARROW,
        *("filter.kernel=parabolic", "hardware.target=ice40", "hardware.goal=speed"),
    ),
    "cubic, ecp5, 16 bits": ("filter.structure=auto", "hardware.target=ecp5"),
}


def counts(example):
    core = design(Config().with_overrides(*EXAMPLES[example]))
    result = synthesise(core, options=Options(timing=False, simulate=False, pinned=True))
    assert result.failure is None
    found = {key: getattr(result, key) for key in ("area", "cells", "luts", "registers", "dsp")}
    return {key: value for key, value in found.items() if value is not None} | result.tools


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.soak_except("cubic")
def test_the_counts_are_as_pinned(example, tmp_path, monkeypatch):
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))
    pinned = json.loads(PINS.read_text())[example]
    assert counts(example) == pinned, "if this change is meant, run: make resource-pins"


if __name__ == "__main__":
    PINS.write_text(json.dumps({name: counts(name) for name in EXAMPLES}, indent=2) + "\n")
    print(PINS.read_text(), end="")
