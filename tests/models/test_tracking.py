"""The two-clock resampler's model, against the source's own clock and against sines."""

from fractions import Fraction

import numpy as np
import pytest
from farrow.models import Clocks, Config, InputError, Model, Source, Timing
from farrow.models.analysis.distortion import thd_n_db
from farrow.models.cores import core_for
from farrow.models.tracking import response
from farrow.models.tracking.design import tracker_for
from farrow.models.tracking.follower import Follower

AUDIO = Config().with_overrides("core=async_resampler", "formats.mu=u27/27")
SMALL = Config().with_overrides(
    "core=async_resampler", "tracking.output_clock=6144000", "formats.mu=u12/12", "tracking.fade=16"
)


def followed(config, source, samples):
    clocks, tracker = Clocks(config, source), tracker_for(config, 8)
    timing = clocks.next(samples)
    track = Follower(tracker).follow(timing)
    return track, clocks.delays(timing, track) - response.delay(config, tracker)


def sine(count, cycles=0.01):
    return 0.9 * np.sin(2 * np.pi * cycles * np.arange(count))


def test_the_model_clocks_are_those_of_exact_fractions():
    timing = Clocks(AUDIO, Source(ppm=250)).next(500)
    period = Fraction(12_288_000, 44_100) / Fraction(1_000_250, 10**6)
    # Two stages, a decoder and a register follow the first edge after the sample.
    assert timing.arrivals.tolist() == [
        int((n + Fraction(37, 100)) * period) + 5 for n in range(500)
    ]
    assert timing.pulls.tolist() == list(range(0, timing.arrivals[-1] + 1, 256))


def test_thd_n_counts_the_band_beside_the_tone():
    phases = 2 * np.pi * np.arange(48_000) / 48_000
    inside = np.sin(997 * phases) + 1e-5 * np.sin(1030 * phases)
    outside = 1e-3 * (np.sin(1005 * phases) + np.sin(21_000 * phases) + 1)
    assert thd_n_db(inside + outside, 48_000) == pytest.approx(-100, abs=0.01)


@pytest.mark.parametrize("ppm", [-1000, 3, 1000])
def test_a_sine_comes_out_at_the_sinks_times_and_the_stated_delay(ppm):
    model, clocks = Model(SMALL), Clocks(SMALL, Source(ppm))
    timing = clocks.next(3000)
    output, delay = (
        model.process(sine(3000), timing),
        core_for(SMALL).figures(model.design)["delay"],
    )
    times = timing.pulls / 6_144_000 * 44_100 * (1 + ppm / 1e6) - 0.37 - delay
    lock = model.status["locked"].argmax()
    assert 0 < lock < 0.02 * 48_000
    assert not output[: lock + 1].any()
    # 0.01 sample of a sine with this slope
    assert np.abs(output - 0.9 * np.sin(2 * np.pi * 0.01 * times))[1500:].max() < 5.7e-4
    assert model.status["ratio"][-1] == pytest.approx(44_100 / 48_000 * (1 + ppm / 1e6), rel=2e-5)
    assert not model.status["slipped"].any()


def test_the_loop_filters_the_sawtooth_of_clocks_that_almost_agree():
    config = AUDIO.with_overrides("resampler.input_rate=48000")
    track, errors = followed(config, Source(3), 2 * 48_000)
    tone = np.sin(2 * np.pi * 997 / 48_000 * (np.arange(48_000) - errors[-48_000:]))
    assert thd_n_db(tone, 48_000) < -130
    assert not track.slipped.any()


def test_drift_moves_the_delay_as_stated():
    config = AUDIO.with_overrides("tracking.bandwidth_hz=15")
    _, errors = followed(config, Source(-150, drift=1000), 14_000)
    stated = response.drift_error(config, tracker_for(config, 8))
    assert errors[-1500:].mean() == pytest.approx(1000 * stated, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "source"),
    [
        (["tracking.burst=48", "resampler.input_rate=48000"], Source(-1000, burst=48)),
        ([], Source(1000, jitter=5e-6)),
        # One clock is a tenth of a sample here, and each is a kick to the loop.
        (
            ["resampler.input_rate=24000", "tracking.output_clock=240000", "tracking.max_ppm=100"],
            Source(90),
        ),
    ],
    ids=["usb", "jitter", "coarse"],
)
def test_it_rides_out_a_rough_source(keys, source):
    track, errors = followed(AUDIO.with_overrides(*keys), source, 20_000)
    assert track.locked[-1]
    assert not track.slipped.any()
    assert np.nanmax(np.abs(errors)) < 0.2


@pytest.mark.parametrize("ppm", [-1600, 1600, 50_000, -300_000])
def test_a_source_out_of_range_is_never_heard(ppm):
    track, _ = followed(AUDIO, Source(ppm), 5000)
    assert not track.gain.any()
    assert not track.locked.any()


@pytest.mark.parametrize("fault", ["stop", "break"])
def test_it_fades_out_on_fresh_samples_and_returns_at_the_same_delay(fault):
    model, timing, ramp = Model(SMALL), Clocks(SMALL).next(4000), np.arange(4000) * 8
    lost = slice(2000, 2300 if fault == "stop" else 2001)
    breaks = timing.arrivals[lost][: fault == "break"]
    output = model.process(
        np.delete(ramp, lost), Timing(np.delete(timing.arrivals, lost), timing.pulls, breaks)
    )
    locked, delay = model.status["locked"], core_for(SMALL).figures(model.design)["delay"]
    gain = output / (8 * (timing.pulls / 6_144_000 * 44_100 - 0.37 - delay))
    steps = np.diff(np.rint(16 * gain))
    assert np.abs(16 * gain - np.rint(16 * gain)).max() < 0.01
    assert steps[steps != 0].tolist() == [1] * 16 + [-1] * 16 + [1] * 16
    assert np.diff(locked)[np.diff(locked) != 0].tolist() == [1, -1, 1]
    assert model.status["slipped"].argmax() == np.diff(locked).argmin() + 1
    assert model.status["slipped"][-1]


def test_any_split_and_either_engine_give_the_same_bits(monkeypatch):
    config = SMALL.with_overrides(
        "filter.half_bands_before=[7]", "filter.order=1", "hardware.channels=2"
    )
    codes = np.random.default_rng(1).integers(-(2**15), 2**15, (1500, 2))
    source = Source(700, 100, 1e-6)
    whole = Model(config, "fxpmath").process(codes, Clocks(config, source).next(1500))
    # The compiled controller takes over in mid-stream.
    monkeypatch.setattr("farrow.models.tracking.follower._COMPILE_FROM_PULLS", 1200)
    model, clocks = Model(config), Clocks(config, source)
    parts = np.split(codes, [0, 1, 2, 700, 701, 1000, 1300])
    assert (
        np.vstack([model.process(p, clocks.next(len(p))) for p in parts]).tolist() == whole.tolist()
    )
    assert whole[-300:].all(axis=1).mean() > 0.99


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        (Timing([900_000], []), "1 arrivals for 2 samples"),
        (Timing([900_000, 900_000], []), "arrivals must rise"),
        (Timing([5, 900_000], []), "arrivals must rise, also from one call"),
        (Timing([900_000, 900_001], [0.5]), "pulls must be a list of whole numbers"),
        (Timing([900_000, 900_001], [], [-1]), "breaks must be from 0"),
    ],
)
def test_a_bad_timing_is_refused_and_changes_nothing(timing, message):
    model, signal = Model(SMALL), sine(1500)
    first = model.process(signal[:1000])
    with pytest.raises(InputError, match=message):
        model.process([0.0, 0.0], timing)
    assert [*first, *model.process(signal[1000:])] == Model(SMALL).process(signal).tolist()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("tracking.output_clock=100000", "need 4 clocks for each output, which is 192000 Hz"),
        ("tracking.input_clock=44000", "below resampler.input_rate"),
        ("tracking.input_clock=4e9", "limit of 256 times"),
        ("tracking.fade=48", "power of two, such as 64"),
        ("tracking.bandwidth_hz=5000", "the widest loop has 239"),
        ("tracking.bandwidth_hz=1e-9", "the limit is 62"),
        ("hardware.clock_hz=12288000", "hardware.clock_hz does not go"),
        ("hardware.clocks_per_sample=4", "hardware.clocks_per_sample does not go"),
        ("hardware.samples_per_clock=2", "hardware.samples_per_clock does not go"),
        ("hardware.tlast=true", "hardware.tlast does not go"),
        ("resampler.runtime_rate=true", "resampler.runtime_rate does not go"),
        ("formats.output=u16/16", "a muted output is 0"),
        ("filter.structure=transposed", 'needs core = "resampler"'),
    ],
)
def test_keys_that_cannot_work_are_refused_by_name(key, message):
    with pytest.raises(InputError, match=message):
        Model(AUDIO.with_overrides(key))


def test_other_cores_refuse_what_is_for_two_clocks():
    with pytest.raises(InputError, match=r'\[tracking\] needs core = "async_resampler"'):
        Config().with_overrides("tracking.fade=8")
    with pytest.raises(InputError, match="a Timing is only for"):
        Model(Config()).process([0], Timing([0], []))


def test_a_written_configuration_follows_an_edit_of_its_clock(tmp_path):
    (path := tmp_path / "core.toml").write_text(SMALL.to_toml())
    assert Config.load(path).to_dict() == SMALL.to_dict()
    assert Config.load(path, ["tracking.output_clock=3072000"]).hardware.clocks_per_sample == 63
