"""The figures that explore measures and predicts, against closed forms, and sweeps of them."""

import csv
import math

import numpy as np
import pytest
from farrow.flows.explore import output
from farrow.flows.explore.cost import SHARED_PARTS, count_parts, fit, price, synthesised_cost
from farrow.flows.explore.meter import Meter
from farrow.flows.explore.parallel import PARALLEL_PARTS
from farrow.flows.explore.samples import Probe
from farrow.flows.explore.space import Problem, Space
from farrow.flows.explore.sweep import parse
from farrow.flows.files.signals import FileOptions
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.errors import InputError
from farrow.models.passes.noise import Statistics, noise_gains
from support import TARGETS


def core(*keys):
    return design(Config().with_overrides(*keys))


def figure(core, name, band):
    return Meter(core, Probe(bandwidth=band), "search").figures(core, [name])[name]


def test_sfdr_of_linear_interpolation_is_its_first_image():
    # The spectrum is sinc², so a tone at f stands (2 - f)² / f² above its image.
    expected = 40 * math.log10((2 - 0.2) / 0.2)
    assert figure(core("filter.order=1"), "sfdr_db", 0.2) == pytest.approx(expected, abs=0.1)


def test_bits_of_mu_dropped_inside_show_in_every_figure():
    coarse, omega = core("filter.order=7", "formats.nodes.fraction=6"), 0.2 * math.pi
    # The time is wrong by a sawtooth of height 1/64, whose first line is 1/(2π) of that.
    for name, ratio in {
        "error_db": omega / 64,
        "sfdr_db": 64 * 2 * math.pi / omega,
        "snr_db": 64 * 3 / omega,
    }.items():
        assert figure(coarse, name, 0.2) == pytest.approx(20 * math.log10(ratio), abs=0.25), name


def test_noise_gains_of_linear_interpolation():
    space = Space(Problem.posed(core("filter.order=1").config, Probe(), {"snr_db": 9}, False))
    found = noise_gains(space.analysis, Statistics(0, np.array([[4, 1], [1, 4]])))
    gains = {node.name: gain for node, gain in found.items()}
    # The means of μ² and of μ² + (1 - μ)², and the variance of a difference.
    expected = {"branch0": 1, "branch1": 1 / 3, "x": 2 / 3, "horner0_mu": 6, "mu": 6}
    assert {name: gains[name] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        [],
        ["filter.structure=direct"],
        ["filter.structure=newton", "formats.rounding=floor"],
        ["filter.structure=symmetric", "formats.rounding=half_even", "formats.input=u12/0"],
        ["hardware.target=ecp5", "formats.input=s24/23", "formats.mu=u22/22"],
        ["filter.order=5", "filter.fixed_mu=1/3", "formats.rounding=toward_zero"],
    ],
)
@pytest.mark.soak_except("keys0", "keys3", "keys5")
def test_predicted_noise_is_within_a_decibel(keys):
    config = Config().with_overrides(*keys)
    space = Space(Problem.posed(config, Probe(bandwidth=0.25), {"snr_db": 9}, False))
    for level in 1, -4:
        built = space.build(space.equal_shares(level))
        measured = space.meter.figures(built, ["snr_db"])["snr_db"]
        assert space.meter.predicted_snr_db(built) == pytest.approx(measured, abs=1)


def test_the_two_parts_of_a_long_signal_span_it_and_share_no_sample(tmp_path):
    config = Config().with_overrides("formats.input=s24/0", "hardware.channels=2")
    np.save(tmp_path / "ramp.npy", np.arange(1_000_000).reshape(-1, 2))
    stimulus = Probe().reading(tmp_path / "ramp.npy", config, FileOptions())
    search, confirm = (stimulus.windows(config, 4, part)[0] for part in ("search", "confirm"))
    assert not np.intersect1d(search, confirm).size
    for windows in search, confirm:
        assert (np.diff(windows, axis=0) == -2).all()  # newest first, within one lane
        assert windows.min() < 10_000 and windows.max() > 990_000


def test_noise_has_its_level_and_its_band():
    windows, _ = Probe(bandwidth=0.3, rms=0.1).windows(Config(), 2, "confirm")
    assert windows.std() == pytest.approx(0.1, rel=0.01)
    assert np.corrcoef(windows)[0, 1] == pytest.approx(np.sinc(0.3), abs=0.005)


@pytest.mark.parametrize("target", TARGETS)
def test_every_part_has_a_price(target):
    parts = count_parts(core(f"hardware.target={target}"))
    assert {*+parts, *SHARED_PARTS, *PARALLEL_PARTS} <= fit(target)["prices"].keys()


def test_channels_in_turn_add_only_their_history_and_own_controls_only_the_logic_on_mu():
    one, four = count_parts(core()), "hardware.channels=4"
    in_turn = count_parts(core(four, "hardware.channel_layout=interleaved"))
    assert (in_turn - one)["stored_bit"] == 3 * 3 * 16  # channels, past samples and bits
    assert in_turn["select_bit"] == one["select_bit"]
    shared, own = count_parts(core(four)), count_parts(core(four, "hardware.control=per_channel"))
    assert own["select_bit"] == shared["select_bit"] == 4 * one["select_bit"]
    assert own["sum_bit"] == 4 * one["sum_bit"] > shared["sum_bit"]


PARALLEL = "core=resampler", "resampler.input_rate=3", "resampler.output_rate=2"
PARALLEL += "hardware.samples_per_clock=4", "filter.order=1", "formats.input=s8/7"


def test_a_parallel_core_has_one_history_and_a_resampler_its_selectors_and_gearbox():
    assert count_parts(core("hardware.samples_per_clock=4"))["delay_bit"] == 3 * 16
    parts = count_parts(core(*PARALLEL, "formats.mu=u4/4"))
    # Up to three outputs join three that wait. Each picks two of five words, in levels of three
    # and two multiplexers, and the gearbox lifts them in levels of four and five.
    assert parts["gearbox_bit"] == 6 * 8
    assert parts["mux_bit"] == (3 * (3 + 2) + 4 + 5) * 8


@pytest.mark.soak
def test_the_price_of_a_parallel_core_fits_synthesis():
    built = core(*PARALLEL, "formats.mu=u5/5")
    assert price(count_parts(built), "asic") == pytest.approx(synthesised_cost(built), rel=0.2)


@pytest.mark.soak
@pytest.mark.parametrize("target", TARGETS)
def test_the_prices_still_fit_synthesis(target):
    built = core(f"hardware.target={target}", "formats.input=s14/13")
    assert price(count_parts(built), target) == pytest.approx(synthesised_cost(built), rel=0.15)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("u4/4..u6/6", ["u4/4", "u5/5", "u6/6"]),
        ("s12/11..s8/7:2", ["s12/11", "s10/9", "s8/7"]),
        ("s8/0..s9/0", ["s8/0", "s9/0"]),
        ("1, 3..7:2,3", ["1", "3", "5", "7"]),
        ('[[1,0],[-1,1]],"a,b",../c.csv', ["[[1,0],[-1,1]]", '"a,b"', "../c.csv"]),
    ],
)
def test_a_sweep_is_spelt_out(text, values):
    assert parse([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["filter.order"], "write section.key"),
        (["a=1,,2"], "write section.key"),
        (["a=0.1..0.5"], "whole numbers or formats"),
        (["a=u4/4..s8/8"], "the sign stays"),
        (["a=1..9:0"], "cannot be 0"),
        (["a=1..999999999"], "limit is 4096"),
        (["a=1..100", "b=1..100"], "10000 points"),
        (["a=1", "a=2"], "swept twice"),
        (["filter.ordre=1,3"], "did you mean filter.order"),
    ],
)
def test_a_bad_sweep_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        output.sweep(Config(), options, Probe(), {}, output.Run(tmp_path / "out", workers=1))
    assert not (tmp_path / "out").exists()


def test_a_sweep_shows_the_rounding_of_mu_and_keeps_text_as_text(tmp_path):
    options = ["formats.mu=u4/4..u6/6:2", "filter.order=3,=<i>"]
    run = output.Run(tmp_path, workers=1)
    output.sweep(Config(), options, Probe(bandwidth=0.1), {"snr_db": 55}, run)
    with (tmp_path / "points.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["filter.order"] for row in rows] == ["3", "'=<i>"] * 2
    assert [row["meets_goal"] for row in rows] == ["false", "false", "true", "false"]
    assert "must be a valid integer" in rows[1]["problem"]
    for row, bits in zip(rows[::2], (4, 6), strict=True):
        # Rounding, but for the last half step, which is clipped; times the signal's slope.
        slip = (1 + 3 / 2**bits) / 12 / 4**bits
        expected = -10 * math.log10(slip * (0.1 * math.pi) ** 2 / 3)
        assert float(row["snr_db"]) == pytest.approx(expected, abs=0.2)
    assert "<i>" not in (tmp_path / "explore.html").read_text()
