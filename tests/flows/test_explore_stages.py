"""Exploring decimators, and cores with half-band stages."""

import tomllib

import numpy as np
import pytest
from farrow.flows.explore.cost import cost
from farrow.flows.explore.decimating import meter_for
from farrow.flows.explore.samples import Probe
from farrow.flows.explore.search import search
from farrow.flows.explore.space import Problem, Space, Width
from farrow.flows.tools.jobs import Jobs
from farrow.models import Config, InputError, Model
from farrow.models.cores.exact import exact_output
from farrow.models.designer import design

BASE = "filter.order=1 formats.input=s10/9 formats.mu=u6/6"
LOWERED = "core=resampler filter.structure=transposed resampler.input_rate=110000"
CORES = {
    "decimator": LOWERED,
    "halved": f"{LOWERED} filter.half_bands_after=[7]",
    "doubled": "filter.half_bands_before=[7]",
}


def keys(text):
    return Config().with_overrides(*BASE.split(), *text.split())


def snr_db(core, band):
    """On other noise, against the exact check's definition."""
    rng, count = np.random.default_rng(5), 6000
    spectrum = (rng.normal(size=(count // 2 + 1, 2)) @ [1, 1j]) * (
        np.fft.rfftfreq(count) < band / 2
    )
    x = np.fft.irfft(spectrum)
    codes = np.rint(x / x.std() * 0.2 * 512).astype(np.int64)[:, None]
    mu = rng.integers(0, 64, count) if core.config.core == "interpolator" else None
    exact = exact_output(core, codes, mu).astype(float)
    return 10 * np.log10(exact.var() / np.mean((Model(core).process(codes, mu) - exact) ** 2))


def band_of(core):
    return 0.5 * (48 / 110 if core.config.core == "resampler" else 1)


@pytest.mark.parametrize("name", CORES)
def test_the_meter_agrees_with_the_exact_check(name):
    core = design(keys(f"{CORES[name]} formats.max_error_lsb=3"))
    figures = meter_for(core, Probe(), "search").figures(core, ["snr_db"])
    assert figures["snr_db"] == pytest.approx(snr_db(core, band_of(core)), abs=0.7)


def test_a_decimators_spur_and_droop_are_those_of_a_triangle():
    """A triangle has the gain sinc²(f/2). At a step of 3/2, a tone f has its image at 3 − f."""
    rates = "resampler.input_rate=72000 formats.input=s16/15 formats.mu=u16/16"
    core = design(keys(f"{LOWERED} {rates}"))
    figures = meter_for(core, Probe(), "search").figures(core, ["sfdr_db", "error_db"])

    def gain(f):
        return sum(np.sinc((f + 6 * k) / 2) ** 2 for k in range(-999, 999))

    assert figures["error_db"] == pytest.approx(20 * np.log10(1 - gain(0.5)), abs=0.2)
    worst = min(gain(f) / gain(3 - f) for f in (0.5, 0.275))
    assert figures["sfdr_db"] == pytest.approx(20 * np.log10(worst), abs=0.3)


@pytest.mark.soak
@pytest.mark.parametrize("name", CORES)
def test_a_search_finds_a_cheaper_core_that_meets_the_goal(name):
    config = keys(CORES[name])
    with Jobs(None, 1) as jobs:
        best = search(Problem.posed(config, Probe(), {"snr_db": 30}, False), jobs, 0.02).row("best")
    core = design(Config.from_dict(tomllib.loads(best.point.toml)))
    assert best.point.cost < 0.95 * cost(design(config))
    assert snr_db(core, band_of(core)) > 29.5


def test_the_ports_of_a_core_with_half_bands_are_left_to_a_sweep():
    with pytest.raises(InputError, match="use --sweep"):
        Problem.posed(keys(CORES["doubled"]), Probe(), {"snr_db": 30}, True)


def test_a_choice_builds_what_its_configuration_does():
    """A negated word is floored in another way where the configuration sets its node."""
    space = Space(Problem.posed(keys(CORES["halved"]), Probe(), {"snr_db": 30}, False))
    coarse = {"tap1_coefficient1": 2, "tap1_odd": 4, "power1": 4, "tap1_product1": 5}
    choice = space.choice(lambda knob: Width(coarse.get(knob.name, 9)))
    searched, built = space.build(choice), design(space.config(choice))
    assert searched.netlist.to_data() == built.netlist.to_data()
    assert searched.error_bound_lsb == pytest.approx(built.error_bound_lsb, abs=1e-3)
