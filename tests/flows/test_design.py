"""farrow design, judged by tones passed through the model."""

import json

import numpy as np
import pytest
from farrow.flows import specification
from farrow.flows.specification import search
from farrow.models import Config, InputError, Model, kernels
from farrow.models.kernels import fitting
from support import farrow_here


@pytest.fixture(autouse=True)
def one_finalist(monkeypatch):
    """Further finalists take time, and change only the size."""
    monkeypatch.setattr(specification, "_FINALISTS", 1)


def delay_of(core):
    """Each stage delays by half of its length, in the samples of its own input."""
    spec = core.filter
    halves = [(taps + 1) / 4 for taps in spec.half_bands] + [spec.shape[0] / 2]
    return sum(half / 2**stage for stage, half in enumerate(halves))


def worst_tone_db(core, bandwidth, amplitude=0.99, offset=0.0):
    """The worst sample against the true tone, with a new μ of any real value in each clock."""
    model, rng, worst = Model(core), np.random.default_rng(0), 0
    taps, time, fixed = 2 * delay_of(core), np.arange(2000), core.filter.fixed_mu
    for omega in np.pi * bandwidth * np.linspace(0.013, 0.999, 24):
        mu = rng.random(len(time)) if fixed is None else float(fixed)
        x, ideal = (offset + amplitude * np.cos(omega * t) for t in (time, time - taps / 2 + mu))
        y = model.process(x, control=mu if fixed is None else None)
        worst = max(worst, np.abs(y - ideal)[int(taps) + 4 :].max())
    return 20 * np.log10(worst / amplitude)


# With equal branches these need 4 taps at order 2, and 8 at order 4, with 6 and 20 constants.
@pytest.mark.parametrize(("band", "error_db", "constants"), [(0.25, -42, 6), (0.4, -70, 12)])
@pytest.mark.soak_except("0.25")
def test_the_written_configuration_meets_the_figure_with_little_to_spare(
    tmp_path, monkeypatch, band, error_db, constants
):
    words = "design", "--bandwidth", band, "--error-db", error_db, "-o", "my.toml", "--json"
    result = json.loads(farrow_here(tmp_path, *words).stdout)
    kernels._fitted.cache_clear()
    monkeypatch.delattr(fitting, "fit")  # the file holds its coefficients
    core = Config.load(tmp_path / "my.toml")
    assert error_db - 6 < worst_tone_db(core, band) <= result["error_db"] <= error_db
    assert core.filter.shape == (result["taps"], result["order"])
    assert result["operators"]["constant_multipliers"] <= constants


def tones_through(core, frequencies, amplitude=0.99):
    """Yield each tone's output, and what a perfect resampler would give."""
    model, spec, step = Model(core), core.filter, float(core.resampler.step)
    halves = [(taps - 1) / 4 for taps in spec.half_bands[::-1]] + [spec.shape[0] / 2]
    delay = step * sum(half / 2**stage for stage, half in enumerate(halves))
    for omega in np.pi * frequencies:
        model.reset()
        y = model.process(amplitude * np.cos(omega * np.arange(1500) + 1))
        ideal = amplitude * np.cos(omega * (np.arange(len(y)) * step - delay) + 1)
        yield (each[int(2 * delay / step) + 2 :] / amplitude for each in (y, ideal))


def test_a_stop_band_makes_a_decimator_that_holds_both_figures():
    rates = ["resampler.input_rate=48000", "resampler.output_rate=29000"]
    result = search(0.25, -40, rates, stopband_db=-50)
    core, edge = result.design.config, 2 * 29 / 48 - 0.25
    assert (core.core, core.filter.structure) == ("resampler", "transposed")
    error = max(abs(y - x).max() for y, x in tones_through(core, np.linspace(0.003, 0.25, 14)))
    leak = max(abs(y).max() for y, _ in tones_through(core, np.linspace(edge, 0.999, 9)))
    assert -52 < 20 * np.log10(error) <= result.error_db <= -40
    assert -62 < 20 * np.log10(leak) <= result.stopband_db <= -50


@pytest.mark.parametrize(
    ("bandwidth", "level", "overrides", "message"),
    [
        (0.2, 3, [], "--stopband-db must be negative"),
        (0.2, -60, ["core=delay"], 'needs core = "resampler"'),
        (0.6, -60, ["resampler.input_rate=96000"], "holds only 0.5 of that"),
        (0.2, -60, ["resampler.input_rate=96000", "filter.structure=newton"], "transposed"),
        (0.2, -60, ["filter.stopband=1.2"], "follows from"),
        (0.2, -60, ["resampler.input_rate=96000", "resampler.runtime_rate=true"], "runtime_rate"),
        (0.2, -90, ["resampler.input_rate=96000", "filter.taps=4", "filter.order=2"], "stop band"),
    ],
)
def test_a_stop_band_that_cannot_be_had(bandwidth, level, overrides, message):
    with pytest.raises(InputError, match=message):
        search(bandwidth, -10, overrides, stopband_db=level)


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
@pytest.mark.soak_except("unsigned", "output_only", "fixed_mu")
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
        (
            0.2,
            -60,
            ["formats.output=s8/7", "filter.taps=6"],
            r"nearest is -47\..*formats.output, s8/7",
        ),
        (
            0.2,
            -60,
            ["formats.input=s12/11", "formats.max_error_lsb=9", "filter.taps=6"],
            "by formats.max_error",
        ),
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
    done = farrow_here(tmp_path, "design", "--bandwidth", "0.4", "--error-db", "-70")
    assert (done.returncode, (tmp_path / "farrow.toml").read_text()) == (2, "# mine")
    assert [path.name for path in tmp_path.iterdir()] == ["farrow.toml"]
