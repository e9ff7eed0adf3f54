"""The resampler's model, its keys and its figures."""

from fractions import Fraction
from math import ceil, floor

import numpy as np
import pytest
from farrow.models import Config, InputError, Model
from farrow.models.backends.fast import COMPILE_AFTER_SAMPLES, Fast
from farrow.models.cores import core_for
from farrow.models.designer import design
from support import config, harsh, lagrange_weights

LINEAR = {"order": 1}
WHOLE = {"multipliers": "whole"}  # quick to design and to compile


def resampler(input_rate, output_rate, keys=(), **sections):
    rates = {"input_rate": input_rate, "output_rate": output_rate, **dict(keys)}
    return config(core="resampler", resampler=rates, **sections)


def steered(input_rate=1, output_rate=1, **sections):
    """A linear core on whole numbers, which turns a ramp into the times of its outputs."""
    keys = {"runtime_rate": True, "max_step": 4}
    formats = {"input": "s24/0", "mu": "u10/10"}
    return resampler(input_rate, output_rate, keys, filter=LINEAR, formats=formats, **sections)


def times(model, control):
    """Return t[m], for which y[m] = x(t[m] - 1)."""
    return (model.process(1024.0 * np.arange(1, len(control) + 1), control) / 1024).tolist()


def figures(core):
    return core_for(core).figures(design(core))


@pytest.mark.parametrize("engine", ["fast", "fxpmath"])
@pytest.mark.parametrize(
    ("rates", "order", "structure"),
    [((44100, 48000), 3, "modified"), ((7, 3), 2, "newton"), ((3, 17), 1, "direct")],
)
def test_every_output_is_within_the_bound(rates, order, structure, engine):
    core = resampler(
        *rates, filter={"order": order, "structure": structure}, formats={"output": "s17/15"}
    )
    x, model = harsh(core.formats.input, 170, np.random.default_rng(order)), Model(core, engine)
    y = model.process(x)
    assert len(y) == ceil(170 / Fraction(*rates))
    for m, got in enumerate(y):
        newest, mu = divmod(m * Fraction(*rates), 1)
        weights = lagrange_weights(order, Fraction(floor(mu * 65536), 65536))
        exact = sum(w * int(x[newest - age]) for age, w in enumerate(weights) if newest >= age)
        assert abs(got - exact) <= model.design.error_bound_lsb <= 1


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        (1, [0.31830989, 0.63661978, 0.95492967, 0.94781589, 0.69493237, 0.89025281, 0.95104459]),
        (3, [-0.04767639, -0.06310125, -0.01402303, 0.26627757, 1.02950092, 0.5472102, 0.7026804]),
    ],
)
def test_matlabs_values(order, expected):
    """dsp.FarrowRateConverter, as recorded in the tests of the sdr package."""
    formats = {"input": "s26/24", "mu": "u24/24"}
    core = resampler(1, 3.1415926, filter={"order": order}, formats=formats, hardware=WHOLE)
    y = Model(core).process(np.cos(2 * np.pi * np.arange(41) / 10))
    assert len(y) == 129
    # One LSB each for the datapath, the input's rounding, and mu's.
    assert y[[1, 2, 3, 4, 7, 127, 128]] == pytest.approx(expected, abs=3 * 2**-24, rel=0)


@pytest.mark.parametrize(
    ("rates", "inputs", "outputs"),
    [
        ((1, 1), 50, 50),
        ((100, 201), 1000, 2010),
        ((1, 2.01), 1000, 2010),
        ((44100, 48000), 44100, 48000),
        ((1024, 1), 1025, 2),
        ((1, 1024), 3, 3072),
        ((3, 2), 0, 0),
    ],
)
def test_lengths(rates, inputs, outputs):
    core = resampler(*rates, filter=LINEAR, hardware=WHOLE)
    assert len(Model(core).process(np.zeros(inputs))) == outputs
    assert core_for(core).output_count(inputs) == outputs


@pytest.mark.parametrize("step", [63, 65])
def test_a_ramp_rises_evenly_across_each_wrap(step):
    y = Model(resampler(step, 64)).process(64 * np.arange(500))
    assert set(np.diff(y[4:])) == {step}


@pytest.mark.parametrize("runtime", [False, True])
@pytest.mark.parametrize("rates", [(44100, 48000), (23, 2)])
def test_chunks_change_no_bit(rates, runtime):
    core = resampler(*rates, {"runtime_rate": runtime}, filter=LINEAR, hardware={"complex": True})
    rng, model = np.random.default_rng(0), Model(core)
    x = rng.integers(-32768, 32768, (8300, 2))
    control = np.array([rates[0] / rates[1], 0]) + rng.uniform(-0.4, 0.4, (len(x), 2))
    whole = model.process(x, control if runtime else None)
    model.reset()
    cuts = np.cumsum([0, 1, 7, 19, 4096] * 2)
    chunks = zip(np.split(x, cuts), np.split(control, cuts), strict=True)
    parts = [model.process(part, own if runtime else None) for part, own in chunks]
    assert np.array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize(
    ("rates", "bits"), [((44100, 48000), 16), ((999_999_999_989, 10**12), 32), ((48000, 44101), 3)]
)
@pytest.mark.parametrize("compiled", [False, True])
def test_mu_is_the_exact_phase_rounded_down_for_ever(rates, bits, compiled):
    """Only the phase runs here, so that it can pass 10**15 samples."""
    core = resampler(*rates, filter=LINEAR, formats={"mu": f"u{bits}/{bits}"}, hardware=WHOLE)
    stream, step = core_for(core).stream(design(core), None), Fraction(*rates)
    stream._is_compiled = lambda: compiled
    inputs = outputs = 0
    for count in 1, 10**6 + 3, 10**15 + 7:
        outputs += stream._pass(count)
        inputs += count
        assert outputs == ceil(inputs / step)
        newest, mu = stream._locate(stream._due, 2100)
        got = [(inputs + int(n) << bits) + int(f) for n, f in zip(newest, mu, strict=True)]
        assert got == [floor((outputs + m) * step * 2**bits) for m in range(2100)]


@pytest.mark.parametrize(("runtime", "channels"), [(False, 1), (True, 3)])
def test_the_compiled_loops_give_the_same_bits(runtime, channels):
    hardware, kernel = WHOLE | {"channels": channels}, LINEAR if runtime else {"order": 4}
    core = resampler(44100, 48000, {"runtime_rate": runtime}, filter=kernel, hardware=hardware)
    rng, model = np.random.default_rng(0), Model(core)
    x = rng.integers(-32768, 32768, (2 * COMPILE_AFTER_SAMPLES // channels, channels))
    control = rng.integers([2**21, -(2**24)], [2**25, 2**24], (len(x), 2)) if runtime else None
    plain = core_for(core).stream(model.design, Fast(model.design.netlist, may_compile=False))
    expected = plain.step(x, control)
    assert np.array_equal(model.process(x, control), expected.codes)
    assert all(np.array_equal(model.status[name], v) for name, v in expected.status.items())


@pytest.mark.parametrize(
    ("assignments", "words"),
    [
        ("resampler.input_rate=0", "resampler.input_rate: must be above 0"),
        ("resampler.output_rate=-48000", "resampler.output_rate: must be above 0"),
        ("resampler.input_rate=nan", "not a finite number"),
        ("resampler.output_rate=inf", "not a finite number"),
        ("resampler.input_rate=true", "not a finite number"),
        ("resampler.input_rate=1e13", "past the limit"),
        ("resampler.output_rate=43", "1024 times apart"),
        ("resampler.input_rate=46", "1024 times apart"),
        ("resampler.max_step=2", "needs runtime_rate"),
        ("resampler.runtime_rate=true resampler.max_step=0.5", "from the nominal step"),
        ("hardware.interface=valid", "no tready to make the next one wait"),
        ("filter.fixed_mu=0.5", "needs core"),
        ("core=delay resampler.input_rate=8000", "needs core"),
    ],
)
def test_bad_keys_are_refused(assignments, words):
    with pytest.raises(InputError, match=words):
        Model(Config().with_overrides("core=resampler", *assignments.split()))


@pytest.mark.parametrize("rate", [48000, 3.1415926, "100/3", "1.00000000000000000001"])
def test_a_rate_is_written_as_it_was_given(rate, tmp_path):
    core = resampler(50, rate)
    (tmp_path / "again.toml").write_text(core.to_toml())
    assert Config.load(tmp_path / "again.toml").resampler.output_rate == Fraction(str(rate))


def test_the_error_in_ppm():
    assert resampler(44100, 48000, {"step_bits": 12}).resampler.error_ppm == 0
    short = resampler(44100, 48000, {"runtime_rate": True, "step_bits": 16})
    assert figures(short)["step_code"] == 60211  # of 60211.2
    assert figures(short)["error_ppm"] == pytest.approx(0.2 / 60211 * 1e6)
    assert "+3.32 ppm" in core_for(short).facts(design(short))["Ratio"]
    pi = resampler(3.141592653589793, 1, {"step_bits": 12}).resampler
    assert (pi.step, pi.error_ppm) == (Fraction(355, 113), pytest.approx(-0.0849, abs=1e-4))


@pytest.mark.parametrize(
    ("rates", "bandwidth", "tone", "false", "level"),
    [
        ((3, 2), 0.8, 0.4, 0.4, -2.8),  # it folds back whole, though not the worst in the band
        ((4, 5), 0.45, 0.225, 0.38, None),  # its first image, at 0.775 cycles for each input
    ],
)
def test_the_alias_level_against_a_measured_tone(rates, bandwidth, tone, false, level):
    core = resampler(*rates, filter={"bandwidth": bandwidth})
    y = Model(core).process(0.5 * np.cos(2 * np.pi * tone * np.arange(700)))[20:420]
    measured = 20 * np.log10(abs(np.fft.rfft(y))[round(400 * false)] / 200 / 0.5)
    if level is None:
        assert figures(core)["alias_db"] == pytest.approx(measured, abs=0.02)
    else:
        assert measured == pytest.approx(level, abs=0.05)
        # The worst is at the output's Nyquist frequency, where mu = 1/2 has a gain of 11/16.
        assert figures(core)["alias_db"] == pytest.approx(20 * np.log10(27 / 32), abs=0.01)


def test_only_a_poor_alias_level_warns():
    def warnings(*rates, keys=(), bandwidth):
        core = resampler(*rates, keys, filter={"bandwidth": bandwidth})
        return "".join(core_for(core).warnings(design(core)))

    assert "transposed" in warnings(3, 2, bandwidth=0.8)
    assert "longer kernel" in warnings(2, 3, bandwidth=0.8)
    assert not warnings(3, 2, bandwidth=0.2)
    assert not warnings(3, 2, keys={"warn_alias_db": 0}, bandwidth=0.8)
    assert figures(resampler(2, 1))["alias_db"] is None  # every other sample, as it is


def test_a_step_follows_the_outputs_of_its_own_sample_and_keeps_the_phase():
    steps = [0.75, 0.75, 0.25, 1.5, 3.0, 0.5]
    expected = [0, 0.75, 1.5, 2.25, 2.5, 2.75, 3, 4.5]  # then 7.5, whatever the last step is
    assert times(Model(steered()), [[step, 0] for step in steps]) == expected


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        ([[0.5, 0], [0.5, 0.25], [0.5, 0]], [0, 0.5, 1, 1.75, 2.25, 2.75]),  # after the first
        ([[2.25, 0], [2.25, 0.5], [2.25, 0]], [0, 2.75]),  # with a sample that has no output
        ([[2.25, 0], [2.25, -0.5], [2.25, 0]], [0, 1.75]),  # which it may give one
    ],
)
def test_a_nudge_is_added_once(control, expected):
    assert times(Model(steered()), control) == expected


def test_extreme_steering_is_held_and_flagged():
    model = Model(steered())
    assert times(model, [[0.0, 0], [1, 0]]) == [m / 1024 for m in range(1025)]
    assert model.status["clamped"].tolist() == [1] * 1024 + [0]
    model.reset()
    assert times(model, [[0.5, -1], [1, 0]]) == [0, 0, 0.5, 1]
    assert model.status["clamped"].tolist() == [1, 0, 0, 0]


def test_with_no_tready_a_sample_gives_one_output_at_most():
    model = Model(steered(hardware={"interface": "valid"}))
    control = [[0.5, 0], [2.25, 0], [2.25, -0.5], [2.25, 0], [1, 0], [1.25, -0.5], [1, 0]]
    # The output nudged to 2.75 is made at 3, and the next is still at 2.75 + 2.25.
    assert times(model, control) == [0, 1, 3, 5, 6]
    assert model.status["clamped"].tolist() == [1, 0, 0, 1, 0]


def test_the_control_may_leave_out_the_nudge_or_everything():
    model, x = Model(steered(3, 4)), 1024.0 * np.arange(1, 7)
    for control in None, 0.75, [0.75, 0], np.full((6, 1), 0.75), np.full(6, 0.75), 3 << 22:
        model.reset()
        assert (model.process(x, control) / 1024).tolist() == [0.75 * m for m in range(8)]


@pytest.mark.parametrize(
    ("control", "words"),
    [
        (-0.5, "step is -0.5, outside 0 <= step < 8"),
        ([[1, 0], [8.0, 0], [1, 0]], "step 1 is 8.0"),
        ([[1, 0], [1, 0], [1, 1.0]], "nudge 2 is 1.0, outside -1 <= nudge < 1"),
        ([1, np.nan], "nudge is nan"),
        ([1 << 24, 1 << 24], "nudge is 16777216, but integers are raw codes"),
        ([1.0, 1.0, 1.0, 1.0], r"shape \(4,\)"),
    ],
)
def test_a_bad_control_is_refused(control, words):
    with pytest.raises(InputError, match=words):
        Model(steered()).process([1, 2, 3], control)


def test_an_outside_loop_locks_the_outputs_to_a_tone():
    """The tone is 900 ppm off eight samples a cycle. The loop sees only the outputs."""
    model = Model(resampler(1, 1, {"runtime_rate": True}))
    true_step, block, step, nudge, y = 1.0009, 32, 1.0, 0.0, np.zeros(0)
    for part in (0.5 * np.sin(np.pi / 4 * np.arange(4800) / true_step + 0.6)).reshape(-1, block):
        control = np.tile([step, 0.0], (block, 1))
        control[0, 1] = nudge
        y = np.concatenate([y, model.process(part, control)])
        m = np.arange(len(y))[-16:]
        late = np.angle(np.sum(y[m] * 1j ** (1 - m / 2))) / (np.pi / 4)
        nudge, step = -0.5 * late, step - 0.05 * late / block
    assert abs(late) < 1e-3
    assert step == pytest.approx(true_step, abs=2e-5)
