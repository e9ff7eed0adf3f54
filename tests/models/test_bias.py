"""The mean error on noise, measured here from the model's outputs and the textbook's weights."""

from fractions import Fraction

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.models import Config, InputError, Model
from farrow.models.designer import design
from farrow.models.designer.bias import bias_lsb
from farrow.models.passes.cost import estimate_size
from farrow.models.passes.targets import TECHNOLOGIES
from support import farrow_here, harsh, oracle, soaks, weights_of, worst_error

LIMIT = "formats.max_bias_lsb=0.05"
MUS = [0, 1, 4096, 16384, 21845, 32768, 43690, 49152, 61440, 65535]


def mean_error(config, mu):
    x = np.random.default_rng(mu).integers(-16000, 16000, 40_000)
    weights = [float(w) for w in weights_of(config.filter, Fraction(mu, 65536))]
    return np.mean(Model(config).process(x, mu) - np.convolve(x, weights)[: len(x)])


@pytest.mark.parametrize(("settings", "expected"), [((), 0.35), (("formats.max_error_lsb=2",), 1)])
@pytest.mark.soak_except("settings0")
def test_the_bias_of_a_released_core_is_stated(settings, expected):
    config = Config().with_overrides(*settings)
    assert mean_error(config, 32768) == pytest.approx(expected, abs=0.04)
    worst = max(abs(mean_error(config, mu)) for mu in MUS)
    assert worst - 0.01 <= bias_lsb(design(config)) <= 1.2 * worst


def test_a_tie_at_every_second_sample_is_a_quarter_of_an_lsb(tmp_path):
    config = Config().with_overrides("filter.order=1", "filter.fixed_mu=0.5")
    assert generate(config, tmp_path).summary()["bias_lsb"] == pytest.approx(0.25, abs=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        (),
        ("hardware.target=xilinx",),
        ("filter.order=1", "formats.rounding=half_even"),
        *soaks(
            ("formats.max_error_lsb=2",),
            ("filter.kernel=hermite", "formats.rounding=half_away"),
            *(
                (f"filter.structure={name}",)
                for name in ("classic", "direct", "symmetric", "newton")
            ),
        ),
    ],
)
@pytest.mark.soak_except("settings0", "settings2")
def test_the_limit_holds_at_every_mu_and_so_does_the_error_bound(settings):
    config = Config().with_overrides(*settings, LIMIT)
    assert max(abs(mean_error(config, mu)) for mu in MUS) < 0.05
    rng = np.random.default_rng(0)
    x, mu = harsh(config.formats.input, 600, rng), harsh(config.formats.mu, 600, rng)
    error = worst_error(config, oracle(config, x, mu), Model(config).process(x, mu))
    assert error <= design(config).error_bound_lsb <= config.formats.error_limit
    assert not Model(config).process(0 * x, mu).any()


def test_the_limit_costs_a_few_percent():
    plain, held = (
        estimate_size(design(config).netlist, TECHNOLOGIES["asic"])
        for config in (Config(), Config().with_overrides(LIMIT))
    )
    assert held < 1.05 * plain


@pytest.mark.parametrize("setting", ["filter.order=1", "formats.rounding=floor"])
def test_a_biased_rounding_is_named_and_the_advice_works(setting):
    config = Config().with_overrides("filter.order=2", "formats.input=s8/7", setting, LIMIT)
    with pytest.raises(InputError, match=r'set formats\.rounding = "half_even"'):
        design(config)
    assert bias_lsb(design(config.with_overrides("formats.rounding=half_even"))) < 0.05


@pytest.mark.parametrize(
    "command",
    [
        ("design", "--bandwidth", "0.2", "--error-db", "-26", "-o", "best.toml"),
        ("explore", "core.toml", "--snr-db", "35", "--effort", "0.01", "--jobs", "1", "-o", "."),
    ],
    ids=lambda command: command[0],
)
def test_searches_keep_the_limit(command, tmp_path):
    (tmp_path / "core.toml").write_text('filter.order = 1\nformats = {input = "s9/8", mu = "u6/6"}')
    keys = "--set", "formats.max_bias_lsb=0.1", "--set", "formats.rounding=half_even"
    result = farrow_here(tmp_path, *command, *keys)
    assert result.returncode == 0, result.stderr
    best = Config.load(tmp_path / "best.toml")
    assert best.formats.max_bias_lsb == 0.1 > bias_lsb(design(best))
