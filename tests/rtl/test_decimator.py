"""The transposed Farrow decimator."""

from fractions import Fraction
from math import ceil, floor
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.flows.report.core import analyze
from farrow.flows.simulate.engines import stream_through
from farrow.flows.verify import verify
from farrow.models import Config, InputError, Model
from farrow.models.analysis.response import measure_tones
from farrow.models.cores import core_for
from farrow.models.cores.exact import error_lsb, exact_output
from farrow.models.designer import design
from farrow.models.kernels import kernel_for
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import HARDWARE, config, formats, harsh, soaks, weights_of, worst_error

EXAMPLE = Config.load(Path(__file__).parents[2] / "examples" / "decimator.toml")
SMALL = {"input": "s6/5", "mu": "u4/4"}
LOPSIDED = {"kernel": "custom", "coefficients": [[0, 1, 0], ["1/8", -1, 0], [0, "1/3", 0]]}


def decimator(rates=(3, 2), filter=(), **sections):
    return config(
        core="resampler",
        filter={"structure": "transposed", **dict(filter)},
        resampler={"input_rate": rates[0], "output_rate": rates[1]},
        **sections,
    )


def weights_at(core, m):
    """The weight of each input in output m, from the definition and none of the product's code."""
    step, one = core.resampler.input_rate / core.resampler.output_rate, 2**core.formats.mu.fraction
    found = {}
    for n in range(max(floor((m - core.filter.shape[0]) * step) + 1, 0), floor(m * step) + 1):
        age, mu = divmod(m - n / step, 1)
        found[n] = weights_of(core.filter, Fraction(floor(mu * one), one))[age] / step
    return found


def check_against_definition(core, engine, outputs=24):
    """Use noise at the format's ends, then the signs that drive one output furthest each way."""
    model = Model(core, engine)
    core, form, taps = model.config, model.config.formats.input, core.filter.shape[0]
    weights = [weights_at(core, m) for m in range(outputs + 2 * taps)]
    x = harsh(form, max(weights[-1]) + 1, np.random.default_rng(0))
    for row, sign in (weights[-1], 1), (weights[-1 - taps], -1):
        x[list(row)] = [form.max_code if sign * w > 0 else form.min_code for w in row.values()]
    scale = form.lsb / core.formats.output.lsb
    ideal = [scale * sum(w * int(x[n]) for n, w in row.items()) for row in weights]
    assert exact_output(model.design, x[:, None], None)[:, 0].tolist() == ideal
    bound = model.design.error_bound_lsb
    assert worst_error(core, ideal, model.process(x)) <= bound <= core.formats.error_limit


@pytest.mark.parametrize(
    ("rates", "kernel", "ports"),
    [
        ((160, 147), {"order": 2}, {"output": "s18/15", "rounding": "floor"}),
        ((1, 1), {"kernel": "hermite"}, SMALL),
        ((41, 3), LOPSIDED, {"input": "u8/8", "output": "s9/7", "rounding": "half_even"}),
        ((10**12 - 11, 10**11), {"order": 1}, {"input": "s32/31", "mu": "u32/32"}),
        ((4, 1), {"order": 1}, {"input": "s32/31", "mu": "u26/26", "max_error_lsb": 0.5}),
    ],
    ids=["odd taps", "equal rates", "lopsided", "long rates", "widest sums"],
)
@pytest.mark.parametrize("engine", ["fast", "fxpmath"])
@pytest.mark.soak_except(
    "fast-odd", "fast-lopsided", "fast-long", "fast-widest", "fxpmath-lopsided", "fxpmath-widest"
)
def test_outputs_are_within_the_bound_of_the_definition(rates, kernel, ports, engine):
    check_against_definition(decimator(rates, kernel, formats=ports), engine)


def test_wide_products_from_dsp_blocks_are_cut_before_they_are_added():
    ports, dsp = {"input": "s31/32", "mu": "u32/32", "output": "s32/34"}, {"target": "xilinx"}
    check_against_definition(decimator((9, 8), {"order": 2}, formats=ports, hardware=dsp), "fast")


def test_halving_with_the_linear_kernel_is_the_quarter_half_quarter_filter():
    y = Model(decimator((2, 1), {"order": 1})).process([400, 0, 0, 800, 0, 0, 0, 0, 0])
    assert y.tolist() == [0, 200, 200, 200, 0]


def test_a_ramp_comes_out_late_by_half_the_taps_in_output_samples():
    y = Model(decimator((4, 1), {"order": 3}, formats={"input": "s13/12", "mu": "u2/2"})).process(
        np.arange(200) * 16
    )
    assert y[4:].tolist() == [(m - 2) * 4 * 16 for m in range(4, 50)]


@pytest.mark.parametrize("rates", [(1, 1), (201, 100), (48000, 44100), (1024, 1)])
def test_lengths(rates):
    model = Model(decimator(rates, {"order": 1}, formats=SMALL))
    for count in 0, 1, 2, 50, 1024, 1025, 2010:
        model.reset()
        assert len(model.process(np.zeros(count))) == ceil(Fraction(count * rates[1], rates[0]))


def test_chunks_give_the_bits_of_one_call():
    core = decimator((480, 147), {"order": 1}, hardware={"complex": True})
    x = np.random.default_rng(1).integers(-32768, 32768, (120_000, 2))  # long enough to compile
    model = Model(core)
    pieces = [model.process(piece) for piece in np.split(x, np.cumsum([0, 1, 1, 7, 0, 19, 4096]))]
    assert np.array_equal(np.concatenate(pieces), Model(core).process(x))
    assert np.array_equal(np.concatenate(pieces)[:1532], Model(core, "fxpmath").process(x[:5000]))


def test_a_phase_too_fine_for_64_bits_stays_exact():
    core = decimator(("1000.0000000000007", 1), {"order": 1})
    model = Model(core.with_overrides("resampler.step_bits=40"))
    assert model.config.resampler.step.numerator > 2**49
    x = np.random.default_rng(2).integers(-32768, 32768, (30_000, 1))
    errors = error_lsb(model.design, x, None, model.process_codes(x, None))
    assert errors.max() <= model.design.error_bound_lsb


def tone(cycles, count=1500):
    return np.rint(30_000 * np.cos(2 * np.pi * cycles * np.arange(count) + 0.3)).astype(np.int64)


def level_db(y):
    """All that is in the settled output, over the tone."""
    return 10 * np.log10(np.mean(y[20:].astype(float) ** 2) / (30_000**2 / 2))


@pytest.mark.parametrize("engine", ["icarus", *soaks("ghdl")])
def test_the_example_rejects_a_tone_at_two_fifths_by_60_db(engine):
    x = tone(0.4, 180)
    y = Model(EXAMPLE).process(x)
    chunks = stream_through(design(EXAMPLE), engine, [(x[:, None], None)])
    assert np.concatenate(list(chunks))[:, 0].tolist() == y.tolist()
    assert len(y) == 120
    assert level_db(y) < -60


def test_the_example_keeps_what_it_states():
    model = Model(EXAMPLE)
    stated = core_for(EXAMPLE).figures(model.design)
    assert not core_for(EXAMPLE).warnings(model.design)

    def through(x):
        model.reset()
        return model.process(x)

    # 1000 settled outputs hold whole cycles of every tone here, and of each of its images.
    def spectrum(hertz):
        return np.fft.rfft(through(tone(hertz / 48_000, 1530))[20:]) / (500 * 30_000)

    passed = np.array([spectrum(hertz)[hertz // 32] for hertz in range(160, 8001, 160)])
    gains = 20 * np.log10(abs(passed))
    assert [gains.min(), gains.max()] == pytest.approx(stated["passband_db"], abs=5e-4)
    assert abs(gains).max() < 0.01
    delayed = np.exp(1j * (2 * np.pi * np.arange(160, 8001, 160) / 32_000 * (20 - 6) + 0.3))
    assert abs(np.angle(passed / delayed)).max() < 1e-3

    folded = [abs(spectrum(hertz)[1:-1]).max() for hertz in range(18_016, 24_000, 96)]
    assert 20 * np.log10(max(folded)) == pytest.approx(stated["alias_db"], abs=0.3)
    assert stated["alias_db"] < -63

    steady = through(np.full(60, 30_000))[12:]
    assert [steady.min(), steady.max()] == pytest.approx(
        30_000 * np.array(stated["dc_gain"]), abs=1
    )
    assert abs(steady - 30_000).max() <= 30_000 * 4e-4


@pytest.mark.parametrize("phases", [2, 3, 7, 16])
def test_a_designed_stop_band_holds_for_a_step_with_few_phases(phases):
    kernel = kernel_for(EXAMPLE.filter)
    taps = np.array([kernel.weights(Fraction(n, phases))[::-1] for n in range(phases)], float)
    gains = abs(np.fft.rfft(taps.T.ravel(), 2048 * phases)) / phases  # 1024 points to Nyquist
    assert 20 * np.log10(gains[1152:].max()) < -62
    assert abs(gains[:513] - 1).max() < 2e-3


def test_a_poor_kernel_is_reported_and_warned_of(tmp_path):
    core = decimator((2, 1), {"order": 1}, formats={"input": "s12/11"})
    # The filter 1/4, 1/2, 1/4 has the gain cos²(ω/2), and the stop band starts at ω = 3π/4.
    level = 40 * np.log10(np.cos(3 * np.pi / 8))
    figures = analyze(core, tmp_path)
    assert figures["image_rejection_db"] == pytest.approx(-level, abs=0.01)
    droop = 40 * np.log10(np.sin(np.pi / 8))
    assert figures["fixed_error_db"] == pytest.approx(droop, abs=0.05)
    assert f"aliases reach {level:.1f} dB" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["resampler.output_rate=4"], "cannot raise the rate"),
        (["resampler.runtime_rate=true"], "built for one step"),
        (["filter.fixed_mu=0.5"], "interpolator"),
        (["filter.stopband=1"], "only to minimax, least_squares"),
        (["filter.kernel=minimax", "filter.stopband=0.4"], "must lie above bandwidth"),
        (["filter.kernel=minimax", "filter.stopband=2"], "less than 2"),
        (["formats.max_error_lsb=0.5"], "not binary fractions"),
        (["formats.input=s32/31", "formats.max_error_lsb=0.50000001"], "the limit is 60"),
    ],
)
def test_what_cannot_be_built_says_why(overrides, message):
    with pytest.raises(InputError, match=message):
        design(decimator().with_overrides(*overrides))


def test_what_is_made_for_interpolators_refuses_it():
    with pytest.raises(InputError, match='needs core = "resampler"'):
        config(filter={"structure": "transposed"})
    with pytest.raises(InputError, match="no response at one mu"):
        measure_tones(design(EXAMPLE), [0.1], [0.5])


VARIANTS = {
    "equal rates": decimator(
        (1, 1), {"order": 1}, formats=SMALL, hardware={"interface": "valid", "pipeline": "none"}
    ),
    "long rates": decimator(
        (10**12 - 11, 3 * 10**11),
        LOPSIDED,
        formats={"input": "u3/0", "output": "s5/0", "mu": "u32/32", "rounding": "half_even"},
        hardware={"complex": True, "tlast": True, "reset": "async_low", "pipeline": 4},
    ),
    "dsp": decimator(
        (5, 2),
        {"order": 2},
        formats=SMALL | {"rounding": "toward_zero", "overflow": "wrap"},
        hardware={"registered_ready": False, "target": "ecp5", "reset": "sync_low"},
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.soak_except("equal", "dsp")
def test_both_simulators(variant, tmp_path):
    generate(VARIANTS[variant], tmp_path)
    result = verify(tmp_path, samples=24)
    assert result.passed, result.failures[0]


def test_myhdl_gives_the_models_bits():
    core = design(VARIANTS["dsp"])
    x = harsh(core.config.formats.input, 60, np.random.default_rng(2))[:, None]
    got = np.concatenate(list(stream_through(core, "myhdl", [(x, None)])))
    assert np.array_equal(got, Model(core).process_codes(x, None))


def test_a_sum_that_outlives_reset_fails(tmp_path):
    generate(VARIANTS["dsp"], tmp_path)
    path, clear = tmp_path / "farrow.v", "total0_held <= 0;"
    path.write_text(path.read_text().replace(clear, f"if (^total0_held === 1'bx) {clear}", 1))
    result = verify(tmp_path, ["icarus"], cases=["reset_in_flight"], samples=24)
    assert [failure.kind for failure in result.failures] == ["data"]


KERNELS = st.sampled_from(
    [{"order": n} for n in range(1, 5)]
    + [LOPSIDED, {"kernel": "parabolic"}, {"kernel": "bspline"}]
    + [{"kernel": "custom", "coefficients": [[1, 1]]}]
    + [{"kernel": "least_squares", "taps": 5, "order": 2, "stopband": 1.4}]
)
RATES = st.sampled_from([(1, 1), (2, 1), (3, 2), (160, 147), (8, 3), (1000, 999), (33, 2), (9, 1)])


@pytest.mark.soak
@settings(max_examples=24, phases=[Phase.generate])  # shrinking would simulate for minutes
@given(RATES, KERNELS, formats(), HARDWARE)
def test_any_decimator(tmp_path_factory, rates, kernel, ports, hardware):
    try:
        core = design(decimator(rates, kernel, formats=ports, hardware=hardware)).config
    except InputError as error:
        assert "would never change" in str(error)
        return
    check_against_definition(decimator(rates, kernel, formats=ports), "fxpmath")
    folder = tmp_path_factory.mktemp("core")
    generate(core, folder)
    result = verify(folder, samples=24)
    assert result.passed, result.failures[0]


@pytest.mark.soak
def test_the_longest_step(tmp_path):
    generate(decimator((2047, 2), {"order": 1}, formats=SMALL), tmp_path)
    result = verify(tmp_path, ["icarus"], samples=24)
    assert result.passed, result.failures[0]
