"""The limit on operators."""

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.flows.report.core import analyze
from farrow.flows.run import run
from farrow.models import Config, InputError, Model
from farrow.models.designer import design, size
from farrow.models.designer.timing import latency
from farrow.models.passes.sizing import Sizer

WIDE = "hardware.channels=64", "hardware.complex=true"
HUGE = *WIDE, "filter.order=15", "formats.input=s32/31", "formats.mu=u32/32"


@pytest.fixture
def no_search(monkeypatch):
    """The search for word lengths is the slow part. It builds each structure many times."""
    honest, built = Sizer._try, set()

    def once(sizer, fractions):
        assert sizer.analysis.graph not in built
        built.add(sizer.analysis.graph)
        return honest(sizer, fractions)

    monkeypatch.setattr(Sizer, "_try", once)


FLOWS = {
    "generate": generate,
    "analyze": analyze,
    "run": lambda config, folder: run(config, folder / "in.npy", folder / "y.npy", engine="icarus"),
}


@pytest.mark.parametrize(
    ("flow", "overrides"),
    [
        ("generate", ["filter.kernel=bspline"]),
        (
            "generate",
            ["filter.kernel=sinc", "filter.taps=16", "filter.order=7", "filter.structure=auto"],
        ),
        ("analyze", ["filter.structure=classic"]),
        ("run", ["core=resampler"]),
    ],
)
@pytest.mark.soak_except("generate-overrides0", "analyze", "run")
def test_a_core_far_past_the_limit_is_refused_at_once(flow, overrides, no_search, tmp_path):
    np.save(tmp_path / "in.npy", np.zeros((4, 64), complex))
    with pytest.raises(InputError, match="operators and the limit is 20000; use fewer channels"):
        FLOWS[flow](Config().with_overrides(*HUGE, *overrides), tmp_path)


def test_just_past_the_limit_the_count_is_exact_and_the_model_runs(monkeypatch):
    config = Config().with_overrides("hardware.channels=3", "filter.order=1")
    netlist = design(config).netlist
    count = sum(3 if word in netlist.signals else 1 for word in netlist.words)
    monkeypatch.setattr(size, "MAX_OPERATORS", count - 1)
    with pytest.raises(InputError, match=f"has {count} operators"):
        latency(design(config))
    assert Model(config).process(np.zeros((4, 3), int), 0).shape == (4, 3)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, 40))]
)
def test_a_core_at_the_limit_is_never_refused_early(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def pick(key, *choices):
        return f"{key}={choices[rng.integers(len(choices))]}"

    config = Config().with_overrides(
        *WIDE,
        pick("filter.order", *([3, 5, 7, 9] if seed > 1 else [3])),
        pick("filter.kernel", "lagrange", "bspline"),
        pick("filter.structure", "modified", "classic", "direct", "symmetric"),
        pick("formats.input", "s4/3", "s16/15", "s32/31"),
        pick("formats.mu", "u2/2", "u16/16"),
        pick("formats.max_error_lsb", 0.6, 1, 4),
        pick("hardware.target", "asic", "xilinx"),
    )
    netlist = design(config).netlist
    count = len(netlist.words) + 127 * len(netlist.signals)
    monkeypatch.setattr(size, "_OPERATORS_PER_NODE", 1000)
    monkeypatch.setattr(size, "MAX_OPERATORS", count)
    size.check_size_early(config)
    monkeypatch.setattr(size, "MAX_OPERATORS", count // 8)
    with pytest.raises(InputError, match="or more operators"):
        size.check_size_early(config)
