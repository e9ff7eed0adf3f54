"""farrow design, judged by tones passed through the model."""

import json

import numpy as np
import pytest
from farrow.flows import specification
from farrow.flows.specification import search
from farrow.models import Config, InputError, Model, kernels
from farrow.models.analysis.response import peak_error_db
from farrow.models.kernels import fitting
from support import config, farrow


@pytest.fixture(autouse=True)
def one_finalist(monkeypatch):
    """Further finalists take time, and change only the size."""
    monkeypatch.setattr(specification, "_FINALISTS", 1)


def worst_tone_db(core, bandwidth, amplitude=0.99, offset=0.0):
    """The worst sample against the true tone, with a new μ of any real value in each clock."""
    model, rng, worst = Model(core), np.random.default_rng(0), 0
    taps, time, fixed = model.design.kernel.taps, np.arange(2000), core.filter.fixed_mu
    for omega in np.pi * bandwidth * np.linspace(0.013, 0.999, 24):
        mu = rng.random(len(time)) if fixed is None else float(fixed)
        x, ideal = (offset + amplitude * np.cos(omega * t) for t in (time, time - taps / 2 + mu))
        y = model.process(x, control=mu if fixed is None else None)
        worst = max(worst, np.abs(y - ideal)[taps:].max())
    return 20 * np.log10(worst / amplitude)


def test_the_written_configuration_meets_the_figure_with_little_to_spare(tmp_path, monkeypatch):
    words = "design", "--bandwidth", "0.4", "--error-db", "-70", "-o", "my.toml", "--json"
    result = json.loads(farrow(tmp_path, *words).stdout)
    kernels._fitted.cache_clear()
    monkeypatch.delattr(fitting, "fit")  # the file holds its coefficients
    core = Config.load(tmp_path / "my.toml")
    assert -76 < worst_tone_db(core, 0.4) <= result["error_db"] <= -70
    assert core.filter.shape == (result["taps"], result["order"]) == (8, 4)

    # Not even exact arithmetic would do with fewer taps or a lower order.
    monkeypatch.undo()
    for taps, order in (6, 8), (20, 3):
        keys = {"kernel": "minimax", "taps": taps, "order": order, "bandwidth": 0.4}
        assert peak_error_db(kernels.kernel_for(config(filter=keys).filter), 0.4) > -70


def test_a_narrow_band_gets_linear_interpolation():
    core = search(0.05, -36).design
    assert (core.kernel.taps, core.operators.constant_multipliers) == (2, 0)
    assert worst_tone_db(core.config, 0.05, 0.97) <= -36


def test_the_users_keys_stay_and_inner_words_shrink_instead():
    ports = {"input": "s16/15", "output": "s18/16", "mu": "u12/12", "rounding": "floor"}
    overrides = [f"formats.{key}={value}" for key, value in ports.items()]
    overrides += ["filter.kernel=lagrange", "filter.structure=newton", "name=mine"]
    core = search(0.2, -44, overrides).design
    assert core.config.to_dict()["formats"].items() >= ports.items()
    assert (core.config.name, core.config.filter.shape) == ("mine", (4, 3))
    assert core.error_bound_lsb > 20
    assert worst_tone_db(core.config, 0.2) <= -44


@pytest.mark.parametrize(
    ("overrides", "tone"),
    [
        (["formats.input=u10/0", "filter.taps=4", "filter.order=2"], (500, 511.5)),
        (["formats.output=s12/8", "filter.kernel=hermite"], (7.8, 0)),
        (["filter.fixed_mu=1/3"], (0.97, 0)),
        (
            ["filter.kernel=sinc", "filter.window=hann", "filter.order=2", "filter.taps=6"],
            (0.97, 0),
        ),
    ],
    ids=["unsigned", "output_only", "fixed_mu", "sinc"],
)
def test_other_ports_and_kernels(overrides, tone):
    result = search(0.15, -38, [*overrides, "filter.structure=modified"])
    assert worst_tone_db(result.design.config, 0.15, *tone) <= result.error_db <= -38


@pytest.mark.parametrize(
    ("bandwidth", "error_db", "overrides", "message"),
    [
        (0.5, -60, ["filter.taps=4", "filter.order=3"], r"nearest is -32\.9 dB .*by the kernel"),
        (0.5, -60, ["filter.kernel=hermite"], "hermite, 4 taps.*by the kernel"),
        # One step of μ at the band's edge: 20 log10(0.2 π / 16) = −28.1 dB.
        (0.2, -60, ["formats.mu=u4/4"], r"nearest is -2(8|7\.9).*formats.mu, u4/4"),
        (0.2, -60, ["formats.input=s8/7", "formats.output=s16/15"], "formats.input, s8/7"),
        (0.2, -60, ["formats.output=s8/7"], r"nearest is -47\..*formats.output, s8/7"),
        (0.2, -60, ["formats.input=s12/11", "formats.max_error_lsb=9"], "by formats.max_error"),
        (0.2, -60, ["formats.max_error_lsb=0.3"], "rounding alone"),
        (1, -60, [], "between 0 and 1"),
        (float("nan"), -60, [], "between 0 and 1"),
        (0.4, 70, [], "must be negative"),
        (0.4, -60, ["filter.bandwidth=0.3"], "differs from --bandwidth"),
        (0.4, -60, ["formats.nodes.horner1=3"], "formats.nodes"),
        (0.4, -60, ["filter.tap=3"], "did you mean filter.taps"),
        (0.4, -60, ["filter=3"], "must be a table"),
    ],
)
def test_an_impossible_request_says_how_near_it_came_and_why(
    bandwidth, error_db, overrides, message
):
    with pytest.raises(InputError, match=message):
        search(bandwidth, error_db, overrides)


def test_a_refusal_loses_nothing(tmp_path):
    (tmp_path / "farrow.toml").write_text("# mine")
    done = farrow(tmp_path, "design", "--bandwidth", "0.4", "--error-db", "-70")
    assert (done.returncode, (tmp_path / "farrow.toml").read_text()) == (2, "# mine")
    assert [path.name for path in tmp_path.iterdir()] == ["farrow.toml"]
