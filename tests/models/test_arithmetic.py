"""Both models against exact fractions."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from farrow.models import Config, InputError, Model
from farrow.models.cores.exact import error_lsb, exact_output
from farrow.models.designer import design
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROUNDINGS, TARGETS, config, configs, harsh, oracle, rounded, soaks, worst_error

STRUCTURES = ["modified", "classic", "direct", "symmetric", "newton"]


def both_models(core, x, mu):
    core = core.with_overrides("hardware.complex=false", "hardware.channels=1")
    fast, reference = Model(core), Model(core, engine="fxpmath")
    y = reference.process(x, control=mu)
    assert fast.process(x, control=mu).tolist() == y.tolist()
    assert fast.saturated == reference.saturated
    return y, reference.design.error_bound_lsb


def check_within_bound(core, count, seed=0):
    rng = np.random.default_rng(seed)
    x, mu = harsh(core.formats.input, count, rng), harsh(core.formats.mu, count, rng)
    y, bound = both_models(core, x, mu)
    assert worst_error(core, oracle(core, x, mu), y) <= bound <= core.formats.error_limit


@pytest.mark.parametrize("structure", STRUCTURES)
def test_cubic_impulse_gives_the_published_weights(structure):
    y, _ = both_models(config(filter={"structure": structure}), [1024, 0, 0, 0], 0.25)
    assert y.tolist() == [-40, 280, 840, -56]


def test_cubic_overshoot_saturates_or_wraps_or_fits():
    x = [-32768, 32767, 32767, -32768]  # exactly 40958.875 at mu = 1/2
    assert both_models(Config(), x, 0.5)[0][3] == 32767
    assert both_models(config(formats={"output": "s20/18"}), x, 0.5)[0][3] == 40958.875 * 8
    assert both_models(config(formats={"overflow": "wrap"}), x, 0.5)[0][3] + 65536 in (40958, 40959)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 15, *soaks(*range(5, 15))])
def test_every_order_is_within_one_lsb(order):
    check_within_bound(config(filter={"order": order}), 150)


@pytest.mark.parametrize(("structure", "order"), [("classic", 15), ("direct", 9), ("newton", 14)])
@pytest.mark.soak_except("newton")
def test_the_widest_ports_are_exact_past_53_bits(structure, order):
    core = config(
        filter={"order": order, "structure": structure},
        formats={"input": "s32/31", "mu": "u32/32"},
        hardware={"multipliers": "whole"},
    )
    assert max(word.format.word for word in design(core).netlist.words) > 64
    check_within_bound(core, 60)


def test_a_product_between_63_and_64_bits_beside_small_ones():
    """NumPy holds such a list as floats, and so would fxpmath."""
    core = config(
        filter={"order": 1},
        formats={"input": "s32/0", "mu": "u32/32", "rounding": "floor", "max_error_lsb": 1.0},
        hardware={"multipliers": "whole"},
    )
    x, mu = [0, -(2**31), 2**31 - 2, 2**31 - 1], [0, 0, 2**32 - 1, 1]
    y, _ = both_models(core, x, mu)
    assert y.tolist() == [rounded(value, "floor") for value in oracle(core, x, mu)]


@settings(max_examples=10)
@given(configs(orders=(1, 2, 3)), st.integers(0, 1000))
def test_random_configurations_are_within_their_bound(core, seed):
    check_within_bound(core, 120, seed)


@pytest.mark.soak
@settings(max_examples=100)
@given(configs(), st.integers(0, 1000))
def test_many_random_configurations_are_within_their_bound(core, seed):
    check_within_bound(core, 120, seed)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("sample", "rounding", "target"),
    [("s3/2", "half_up", "asic"), ("u3/0", "floor", "ice40"), ("s3/2", "half_even", "ecp5")],
)
@pytest.mark.soak_except(
    "s3/2-half_up-asic-modified", "u3/0-floor-ice40-newton", "s3/2-half_even-ecp5-symmetric"
)
def test_every_input_of_a_small_cubic(structure, sample, rounding, target):
    core = config(
        filter={"structure": structure},
        formats={"input": sample, "mu": "u3/3", "rounding": rounding},
        hardware={"target": target},
    )
    codes = range(core.formats.input.min_code, core.formats.input.max_code + 1)
    windows = np.array(list(product(codes, repeat=4)))
    x, mu = np.tile(windows.ravel(), 8), np.repeat(np.arange(8), windows.size)
    y, bound = both_models(core, x, mu)
    # Six times the cubic's weights, scaled by 8**3, so that everything is a whole number.
    m = mu[3::4]
    weights = [
        -m * (m - 8) * (m - 16),
        3 * (m + 8) * (m - 8) * (m - 16),
        -3 * (m + 8) * m * (m - 16),
        (m + 8) * m * (m - 8),
    ]
    ideal = sum(w * x[tap::4] for tap, w in enumerate(weights))
    ideal = ideal.clip(codes[0] * 3072, codes[-1] * 3072)
    assert np.abs(y[3::4] * 3072 - ideal).max() <= bound * 3072


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("bits", [3, 32])
def test_each_rounding_mode_on_ties_and_just_beside_them(rounding, bits):
    """With no inner error allowed, the output is the exact value rounded: 64 bits wide at most."""
    core = config(
        filter={"order": 1},
        formats={
            "input": f"s{bits}/0",
            "mu": f"u{bits}/{bits}",
            "rounding": rounding,
            "max_error_lsb": 0.5 if rounding.startswith("half") else 1.0,
        },
    )
    top, half = 2 ** (bits - 1) - 1, 2 ** (bits - 1)
    starts = [-top - 1, -top, -2, -1, 0, 1, top - 2, top - 1]
    cases = list(product(starts, [0, 1, half - 1, half, half + 1, 2 * half - 1]))
    x = [code for start, _ in cases for code in (start, start + 1)]
    mu = np.repeat([code for _, code in cases], 2)
    y, _ = both_models(core, x, mu)
    assert y.tolist() == [rounded(value, rounding) for value in oracle(core, x, mu)]


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.soak_except(
    "asic-half_up", "asic-floor", "ice40-half_away", "ecp5-toward_zero", "xilinx-half_even"
)
def test_silence_stays_silent_and_a_whole_delay_returns_the_sample(rounding, target):
    model = Model(config(formats={"rounding": rounding}, hardware={"target": target}))
    assert not model.process(np.zeros(4096, int), control=np.arange(4096) * 16 + 5).any()
    x = harsh(model.config.formats.input, 500, np.random.default_rng(1))
    assert model.process(x, control=0)[2:].tolist() == x[:-2].tolist()


def test_the_bound_is_not_slack():
    core, rng = Config(), np.random.default_rng(2)
    x, mu = harsh(core.formats.input, 100_000, rng)[:, None], rng.integers(0, 65536, 100_000)
    model = Model(core)
    worst = error_lsb(model.design, x, mu, model.process(x, control=mu)).max()
    assert 0.75 * model.design.error_bound_lsb < worst <= model.design.error_bound_lsb


def test_the_exact_kernel_that_verify_uses_matches_the_product_formula():
    core = config(filter={"order": 2}, formats={"output": "s20/17", "mu": "u5/5"})
    rng = np.random.default_rng(3)
    x, mu = harsh(core.formats.input, 50, rng), harsh(core.formats.mu, 50, rng)
    assert exact_output(design(core), x[:, None], mu)[:, 0].tolist() == oracle(core, x, mu)


def test_ranges_come_from_the_tap_weights():
    nodes = design(Config()).node_formats
    integer_bits = {name: form.word - form.fraction for name, form in nodes.items()}
    # The output peaks at 1.25. Interval arithmetic through Horner's rule would give it 6.3.
    assert integer_bits["horner0"] == 2
    # Its weights are [1/2, -1, 1/2], so it lies strictly within 2.
    assert integer_bits["branch2"] == 2


@pytest.mark.parametrize("width", ["s16/12", 12, "12 half_even", "s16/12 half_up"])
@pytest.mark.soak_except("s16/12 half_up", "12 half_even")
def test_an_override_moves_the_bound_and_the_bound_still_holds(width):
    core = config(formats={"nodes": {"horner1": width}})
    rng = np.random.default_rng(4)
    x, mu = harsh(core.formats.input, 3000, rng), harsh(core.formats.mu, 3000, rng)
    y, bound = both_models(core, x, mu)
    assert design(core).node_formats["horner1"].fraction == 12
    # Three bits below the output's LSB lose up to 8 LSB, and the bias halves that.
    assert 3.5 < worst_error(core, oracle(core, x, mu), y) <= bound < 5.1


@pytest.mark.parametrize(
    "structure", ["modified", *soaks("newton", "classic", "direct", "symmetric")]
)
def test_every_node_can_be_overridden(structure):
    base = {"input": "s8/7", "mu": "u6/6"}
    filter_ = {"structure": structure}
    rng = np.random.default_rng(5)
    nodes = design(config(filter=filter_, formats=base)).node_formats
    for index, (name, form) in enumerate(nodes.items()):
        width = f"{min(form.fraction - 1, 5)} {ROUNDINGS[index % 5]}"
        core = config(filter=filter_, formats={**base, "nodes": {name: width}})
        x, mu = harsh(core.formats.input, 100, rng), harsh(core.formats.mu, 100, rng)
        y, bound = both_models(core, x, mu)
        assert worst_error(core, oracle(core, x, mu), y) <= bound, name


def test_an_override_with_a_limit_makes_the_other_nodes_wider():
    core = config(formats={"nodes": {"horner1": 16}, "max_error_lsb": 1.0})
    assert design(config(formats={"nodes": {"horner1": 16}})).error_bound_lsb > 1
    check_within_bound(core, 500)


@pytest.mark.parametrize(
    ("formats", "message"),
    [
        ({"nodes": {"horner1": "s16/15"}}, "s16/15 can overflow; this node needs s18/15"),
        ({"nodes": {"horner1": "u30/15"}}, "can overflow"),
        ({"nodes": {"horner7": 12}}, "no node 'horner7'; did you mean horner"),
        ({"nodes": {"horner1": 10}, "max_error_lsb": 1.0}, "formats.nodes allows no better"),
        ({"max_error_lsb": 0.4}, "rounding alone errs by up to 0.5"),
        ({"max_error_lsb": 0.5}, "not binary fractions"),
        ({"input": "s4/3", "mu": "u2/2", "output": "s4/-12"}, "would never change"),
    ],
)
def test_impossible_requests_name_their_cause(formats, message):
    with pytest.raises(InputError, match=message):
        design(config(formats=formats))


def test_a_tight_limit_is_met():
    core = config(formats={"max_error_lsb": 0.501})
    check_within_bound(core, 2000)
    assert Fraction(design(core).error_bound_lsb) <= Fraction(0.501)
