"""The diagram of the datapath."""

import re
from xml.etree import ElementTree

import pytest
from farrow.flows.report.diagram import diagram
from farrow.flows.report.nodes import Datapath
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.designer.timing import latency, scheduled

SVG = "{http://www.w3.org/2000/svg}"


def core(keys):
    return design(Config().with_overrides(*(f"filter.{key}" for key in keys.split())))


def test_linear_interpolation_is_drawn_as_the_textbook_has_it():
    parts = {part.name: part for part in Datapath(core("order=1")).parts()}
    assert {name: (p.symbol, {s.name for s in p.inputs}) for name, p in parts.items()} == {
        "x": ("x", set()),
        "mu": ("μ", set()),
        "x_z1": ("z⁻¹", {"x"}),
        "fraction": ("=", {"mu"}),
        "branch1": ("+", {"x", "x_z1"}),
        "branch0": ("=", {"x_z1"}),
        "horner0_product": ("×", {"branch1", "fraction"}),
        "horner0": ("+", {"horner0_product", "branch0"}),
        "y": ("Q", {"horner0"}),
        "m_axis_tdata": ("y", {"y"}),
    }
    assert (parts["branch1"].formula, parts["branch1"].format) == ("x − x_z1", "s17/15")


@pytest.mark.parametrize(
    "keys",
    [
        "order=3",
        "order=2 structure=classic",
        "order=3 structure=direct",
        "order=5 structure=newton",
        "kernel=sinc taps=16 order=2 structure=symmetric",
        "kernel=sinc taps=12 order=2 structure=direct",
        "kernel=sinc taps=64 fixed_mu=0.3",
    ],
)
@pytest.mark.soak_except("order=2", "order=3", "kernel=sinc taps=12")
def test_the_diagram_follows_the_schedule_and_no_wire_runs_through_a_part(keys):
    built = core(keys)
    parts = Datapath(built).parts()
    assert len(parts) < 80 and parts[-1].stage == latency(built)
    stages = {word.name: stage for word, stage in scheduled(built).stages.items()}
    for index, part in enumerate(parts):
        assert set(part.inputs) <= set(parts[:index])
        if part.name in stages and part.symbol in "+Σ" and part.stages:
            assert part.stage == stages[part.name], part.name

    root = ElementTree.fromstring(diagram(parts))
    boxes = [
        [float(rect.get(key)) for key in ("x", "y", "width", "height")]
        for rect in root.iter(f"{SVG}rect")
        if rect.get("rx")
    ]
    wires = [path.get("d") for path in root.iter(f"{SVG}path") if path.get("marker-end")]
    assert (len(boxes), len(wires)) == (len(parts), sum(len(part.inputs) for part in parts))
    for wire in wires:
        track, top, bottom = map(float, re.findall(r"[\d.]+", wire)[:3])
        assert not any(x < track < x + w and top < y + h and y < bottom for x, y, w, h in boxes)
