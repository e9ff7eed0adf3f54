"""What the timing loop does with signals, on the fast model."""

import math
from itertools import product

import numpy as np
import pytest
from farrow.models import Model
from farrow.models.loop.waveform import Waveform
from support import lagrange_weights, soaks
from sync_support import (
    DETECTORS,
    MODULATIONS,
    as_signal,
    loss_db,
    match,
    measured_bandwidth,
    narrow_qpsk,
    receive,
    sync,
    textbook_pulse,
)

soak = pytest.mark.soak
# Each pair is a loop to compile. Every detector is also held to a floating-point loop below.
QUICK = {("mueller_muller", "pam4")}
PAIRS = [
    pytest.param(*pair, marks=[soak] * (pair not in QUICK))
    for pair in product(DETECTORS, MODULATIONS)
]


def paired(detector, modulation):
    # At twice the level, this pair's own noise swings a loop of 0.005 by a quarter of a symbol.
    bandwidth = 0.003 if (detector, modulation) == ("early_late", "pam4") else 0.005
    return sync(
        detector=detector, modulation=modulation, samples_per_symbol=2.02, loop_bandwidth=bandwidth
    )


def signal(core, count, **options):
    waveform = Waveform(core.config, **options)
    return waveform, as_signal(waveform.values(waveform.symbols(count)))


def lateness(got, waveform, start=0):
    """In symbols. It moves by 1 for each symbol that is lost."""
    return (got.times - start) / waveform.period - waveform.offset - np.arange(len(got.times))


def assert_locked(got, waveform, start=0):
    late = lateness(got, waveform, start)[-600:-20]
    late -= np.rint(late[0])
    assert abs(late).max() < 0.2
    assert abs(late.mean()) < 0.04
    assert got.status["lock"][-20] == 1


@pytest.mark.parametrize("samples", [2, *soaks(2.5, 4)])
def test_a_tenth_of_a_decibel_is_lost_at_most(samples):
    assert 0 < loss_db(narrow_qpsk(samples), 50_000) <= 0.1


@pytest.mark.parametrize("ppm", [-100, *soaks(100)])
@pytest.mark.parametrize("samples", [2, *soaks(2.5, 4)])
def test_no_slip_in_a_million_symbols(samples, ppm):
    core = narrow_qpsk(samples)
    waveform = Waveform(core.config, offset=0.3, ppm=ppm, esn0_db=10)
    sent = waveform.symbols(1_005_000)
    sent[500_000:500_100] = sent[500_000]
    got = receive(core, as_signal(waveform.values(sent)))
    locked = np.argmax(got.status["lock"])
    assert 0 < locked < 5000
    assert got.status["lock"][locked:].all()
    assert np.ptp(lateness(got, waveform)[locked:]) < 0.3
    # The data agree from end to end: at 10 dB, QPSK has 7.8e-4 of its bits wrong.
    kept = np.arange(5000, len(sent) - 20)
    decided = got.symbols[kept - match(got.symbols, sent)]
    assert np.mean(decided.real * sent[kept].real < 0) < 1.1e-3
    assert got.status["rate"][locked:].mean() == pytest.approx(ppm, abs=2)


@pytest.mark.parametrize(("detector", "modulation"), PAIRS)
def test_it_locks_from_every_phase_and_level(detector, modulation):
    core = paired(detector, modulation)
    # The last is exactly half way between two symbols, where the detector gives nothing.
    offsets = [*np.arange(8) / 8, (0.5 - 2 / 2.02) % 1]
    for seed, (level, offset) in enumerate(product([0.5, 1, 2], offsets)):
        count = 12_000 if level < 1 or core.config.sync.uses_decisions else 4000
        waveform, x = signal(core, count, offset=offset, level=level, esn0_db=25, seed=seed)
        assert_locked(receive(core, x), waveform)


@pytest.mark.parametrize(("detector", "modulation"), PAIRS)
def test_it_locks_again_after_noise_and_silence(detector, modulation):
    core = paired(detector, modulation)
    waveform, x = signal(core, 20_000, offset=0.6, ppm=-100, esn0_db=25)
    noise = as_signal(
        np.random.default_rng(1).uniform(-1, 1, (100_000, core.config.hardware.lanes))
    )
    for gap in noise, 0 * noise:
        got = receive(core, np.concatenate([x, gap, x]))
        assert_locked(got, waveform, start=len(x) + len(gap))
        assert got.status["lock"][19_900] == 1
        assert not got.status["lock"][22_000:68_000].any()


@pytest.mark.parametrize(("detector", "modulation"), PAIRS)
def test_the_bandwidth_is_as_asked(detector, modulation):
    core = paired(detector, modulation)
    assert measured_bandwidth(core, 15_000) == pytest.approx(
        core.config.sync.loop_bandwidth, rel=0.2
    )


@pytest.mark.parametrize("kernel", ["filter.order=1", *soaks("filter.kernel=bspline")])
def test_the_bandwidth_allows_for_a_long_delay_and_a_dull_kernel(kernel):
    core = sync(kernel, samples_per_symbol=2.02, modulation="qpsk", loop_delay=24)
    assert measured_bandwidth(core, 8000) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("samples", [2, "25/6", *soaks(2.02, 64)])
def test_zeros_give_zeros_at_the_nominal_rate(samples):
    model = Model(sync(samples_per_symbol=samples))
    y = model.process(np.zeros(5001, int))
    assert len(y) == math.ceil(5001 / model.config.sync.samples_per_symbol)
    assert not y.any()
    assert not any(model.status[port].any() for port in ("lock", "error", "rate"))


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_rate_stops_at_max_ppm(sign):
    core = sync(max_ppm=300, samples_per_symbol=2)
    waveform, x = signal(core, 2000, ppm=sign * 1500)
    got = receive(core, x)
    assert 299.9 < (sign * got.status["rate"]).max() <= 300
    assert (sign * got.status["rate"][1000:]).mean() > 200
    assert np.ptp(lateness(got, waveform)[1000:]) < 0.2  # the proportional path does the rest


def test_gardner_needs_no_carrier():
    core = narrow_qpsk(2)
    waveform, x = signal(core, 8000, offset=0.2, ppm=100, esn0_db=15)
    assert_locked(receive(core, x * np.exp(0.01j * np.arange(len(x)))), waveform)


def floating_loop(x, core):
    """The textbook loop, with the core's gains and delay. Returns times and errors."""
    keys, figures = core.config.sync, core.loop.figures
    period, padded = float(keys.samples_per_symbol), np.pad(x, (8, 0))
    # The slopes of the S-curves, for a raised cosine of height 1.
    a = keys.rolloff
    slope = {
        "zero_crossing": (textbook_pulse(0.499, a) - textbook_pulse(0.501, a)) / 0.001,
        "mueller_muller": 2 * np.cos(np.pi * a) / (1 - 4 * a * a),
    }.get(keys.detector, 8 * np.sin(np.pi * a / 2) / (4 - a * a))

    def at(time):
        weights = lagrange_weights(3, time % 1)
        return sum(float(w) * padded[int(time) + 8 - age] for age, w in enumerate(weights))

    times, errors, periods, integral = [0.0], [], [period] * core.loop.delay, 0
    y = middle = decided = step_error = 0
    beat, steps = core.config.hardware.samples_per_clock, 0
    while times[-1] < len(x):
        before, early, was = y, middle, decided
        y, middle = at(times[-1]), at(sum(times[-2:]) / 2)
        decided = 1 if y >= 0 else -1
        error = {
            "gardner": middle * (before - y),
            "early_late": before * (middle - early),
            "zero_crossing": middle * (was - decided),
            "mueller_muller": was * y - decided * before,
        }[keys.detector] / slope
        times.append(times[-1] + periods[steps])
        errors.append(error)
        step_error += error
        if times[-1] // beat > times[-2] // beat:
            integral += figures.integral_gain * step_error
            periods.append(period * (1 + figures.proportional_gain * step_error + integral))
            steps, step_error = steps + 1, 0
    return np.array(times[:-1]) - 2, np.array(errors)


@pytest.mark.parametrize("beat", [1, 7])
@pytest.mark.parametrize("detector", DETECTORS)
def test_it_follows_a_floating_point_loop(detector, beat):
    short = [f"hardware.samples_per_clock={beat}", "hardware.pipeline=none"] * (beat > 1)
    core = sync(*short, detector=detector, max_ppm=20_000)
    waveform, x = signal(core, 400, offset=0.7, ppm=1000)
    got, (times, errors) = receive(core, x), floating_loop(x / waveform.amplitude, core)
    assert np.ptp(lateness(got, waveform)) > 0.2
    assert got.times[:390] == pytest.approx(times[:390], abs=0.04)
    assert got.status["error"][10:390] == pytest.approx(errors[10:390], abs=0.15)


@pytest.mark.parametrize("engine", ["fast", "fxpmath"])
def test_any_split_gives_the_same_bits(engine):
    core = narrow_qpsk(2)
    x = np.random.default_rng(2).integers(-32768, 32768, (600, 2))
    whole, parts = Model(core), Model(core, engine)
    expected, outputs, statuses = whole.process(x), [], []
    for part in np.split(x, [0, 1, 2, 3, 40, 41, 300]):
        outputs.append(parts.process(part))
        statuses.append(parts.status)
    assert np.array_equal(np.concatenate(outputs), expected)
    assert parts.saturated == whole.saturated > 0
    for port, codes in whole.status.items():
        assert np.array_equal(np.concatenate([each[port] for each in statuses]), codes)


def test_the_compiled_loop_equals_fxpmath():
    core = narrow_qpsk(2)
    _, x = signal(core, 9000, ppm=-300, esn0_db=8)
    fast, reference = Model(core), Model(core, "fxpmath")
    assert np.array_equal(fast.process(x), reference.process(x))
    assert all(np.array_equal(fast.status[p], codes) for p, codes in reference.status.items())


def test_a_set_delay_makes_the_bits_the_same_for_every_pipeline():
    x = np.random.default_rng(3).integers(-9000, 9000, 600)
    pipelines = "hardware.pipeline=none", "hardware.goal=speed"
    first, second = (Model(sync(each, loop_delay=12)).process(x) for each in pipelines)
    assert np.array_equal(first, second)
    first, second = (Model(sync(each)).process(x) for each in pipelines)
    assert not np.array_equal(first, second)
