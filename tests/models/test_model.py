"""The model as a stream: chunks, kinds of array, and bad input."""

import numpy as np
import pytest
from farrow.models import Config, InputError, Model
from farrow.models.backends.fast import Fast
from hypothesis import given, settings
from hypothesis import strategies as st
from support import config, harsh


@settings(max_examples=10)
@given(st.lists(st.integers(0, 60), max_size=8), st.sampled_from(["fast", "fxpmath"]))
def test_any_split_gives_the_same_output(cuts, engine):
    core = config(
        filter={"order": 3, "structure": "newton"}, formats={"input": "s6/5", "mu": "u3/3"}
    )
    rng = np.random.default_rng(0)
    x, mu = rng.integers(-32, 32, 60), rng.integers(0, 8, 60)
    model = Model(core, engine=engine)
    pieces = zip(np.split(x, sorted(cuts)), np.split(mu, sorted(cuts)), strict=True)
    chunked = np.concatenate([model.process(a, control=b) for a, b in pieces])
    model.reset()
    assert chunked.tolist() == model.process(x, control=mu).tolist()


@pytest.mark.parametrize(
    "formats",
    [{}, {"input": "u32/32", "mu": "u12/12", "rounding": "half_even", "overflow": "wrap"}],
)
def test_the_compiled_loop_gives_the_reference_bits(formats):
    core, rng = config(formats=formats), np.random.default_rng(1)
    x, mu = harsh(core.formats.input, 70_000, rng), harsh(core.formats.mu, 70_000, rng)
    reference = Model(core, engine="fxpmath")
    fast = Fast(reference.design.netlist)
    y, overflowed = fast(
        [np.concatenate([[0] * age, x])[: len(x)].astype(int) for age in range(4)], mu
    )
    assert "_compiled" in vars(fast)
    assert np.array_equal(y, reference.process(x, control=mu))
    assert overflowed == reference.saturated > 0


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int16])
def test_a_long_signal_is_read_as_short_ones_are(kind):
    rng = np.random.default_rng(3)
    x, mu = rng.integers(-65536, 65535, 70_000) / 2, rng.integers(0, 1 << 18, 70_000) / (1 << 18)
    x[-1], mu[5] = 32767.5, 1 - 2**-30  # one to clip, and one that rounds up to 1
    x = x.astype(kind) if kind is np.int16 else (x / 32768).astype(kind)
    whole, pieces = Model(Config()), Model(Config())
    chunks = zip(np.split(x, 7), np.split(mu, 7), strict=True)
    assert np.array_equal(
        whole.process(x, mu), np.concatenate([pieces.process(*c) for c in chunks])
    )
    assert whole.clipped == pieces.clipped == (kind is not np.int16)


@pytest.mark.parametrize("stray", [32768, -32769, 1 << 32, (1 << 63) - 1, -1 << 63])
def test_a_long_signal_with_one_stray_code_is_refused(stray):
    codes = np.resize([-32768, 32767], 70_000)
    Model(Config()).process(codes, 0)
    codes[66_000] = stray
    with pytest.raises(InputError, match=f"sample 66000 is {stray}"):
        Model(Config()).process(codes, 0)


def test_floats_are_values_and_integers_are_codes():
    codes = np.array([1024, -3, 32767, -32768, 0, 0], np.int16)
    from_codes = Model(Config()).process(codes, control=16384)
    from_values = Model(Config()).process(codes / np.float32(32768), control=0.25)
    assert (from_codes.dtype, from_values.dtype) == (np.int64, np.float64)
    assert (from_values * 32768).tolist() == from_codes.tolist()


def test_lanes_are_independent_and_keep_the_callers_shape():
    rng = np.random.default_rng(2)
    codes, mu = rng.integers(-20000, 20000, (40, 3, 2)), rng.random(40)
    core = config(hardware={"complex": True, "channels": 3})
    y = Model(core).process(codes, control=mu)
    for channel, part in np.ndindex(3, 2):
        alone = Model(core).process(codes[:, [channel] * 3][:, :, [part] * 2], control=mu)
        assert y[:, channel, part].tolist() == alone[:, 0, 0].tolist()
    values = Model(core).process(codes @ [1, 1j] / 32768, control=mu)
    assert np.array_equal(values * 32768, y @ [1, 1j])


def test_a_plain_complex_signal():
    y = Model(config(hardware={"complex": True})).process(np.array([1 - 2j, 0, 0, 0]) / 32, 0.25)
    assert (y * 32768).tolist() == [weight * (1 - 2j) for weight in (-40, 280, 840, -56)]


def test_clipped_and_saturated_are_counted():
    model = Model(Config())
    y = model.process([-7.0, 1.0, 1e300, -1.0], control=0.5)
    assert (model.clipped, model.saturated, y[3]) == (3, 1, 32767 / 32768)


def test_mu_just_below_one_takes_the_last_code():
    x = [0, 0, 20000, 0, 0]
    assert np.array_equal(Model(Config()).process(x, 1 - 1e-12), Model(Config()).process(x, 65535))


@pytest.mark.parametrize(
    ("x", "control", "message"),
    [
        ([0.1, np.nan], 0.5, "sample 1 is nan"),
        ([np.inf], 0.5, "sample 0 is inf"),
        ([0] * 70_000 + [32768], 0.5, "sample 70000 is 32768, but integers are raw codes"),
        ([0.0] * 70_000 + [np.nan], 0.5, "sample 70000 is nan"),
        ([0] * 70_001, [0.0] * 70_000 + [1.0], "control 70000 is 1.0"),
        (np.array([2**63], np.uint64), 0.5, "raw codes"),
        ([0.1], 1.0, "control is 1.0, outside 0 <= control < 1"),
        ([0.1, 0.1], [0.5, -1e-9], "control 1 is -1e-09"),
        ([0.1], np.nan, "control is nan"),
        ([0.1], 65536, "u16/16 are 0 to 65535"),
        ([0.1, 0.2], [0.5], "one for each of the 2 samples"),
        ([0.1], None, "needs a control"),
        ([0.1], 0.5j, "must be real"),
        ([0.1j], 0.5, "set hardware.complex"),
        ([[0.1, 0.2]], 0.5, "has shape"),
        (0.1, 0.5, "has shape"),
        (["1"], 0.5, "must be floats"),
        ([[1], [1, 2]], 0.5, "not a rectangular array"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(x, control, message):
    model = Model(Config())
    model.process([1024], control=0.25)
    with pytest.raises(InputError, match=message):
        model.process(x, control=control)
    assert model.process([0, 0, 0], control=0.25).tolist() == [280, 840, -56]


def test_an_unknown_engine_is_refused():
    with pytest.raises(InputError, match="did you mean fxpmath"):
        Model(Config(), engine="fxp_math")


@pytest.mark.parametrize("sizes", [[9], [3, 2, 1, 2, 1]])
def test_steps_may_be_a_plain_array(sizes):
    core = Config().with_overrides("core=resampler", "resampler.runtime_rate=true")
    x, steps = np.arange(9) * 100, np.array([0.5, 0.5, 0.75, 0.5, 0.25, 1, 1, 0.5, 1])
    expected = Model(core).process(x, np.stack([steps, 0 * steps], axis=1))
    model, cuts = Model(core), np.cumsum(sizes)[:-1]
    parts = map(model.process, np.split(x, cuts), np.split(steps, cuts))
    assert np.concatenate(list(parts)).tolist() == expected.tolist()
    pair = Model(core).process(x[:2], [0.5, 0.25])  # with two samples too, this is step and nudge
    assert pair.tolist() == Model(core).process(x[:2], [[0.5, 0.25]] * 2).tolist()


@pytest.mark.parametrize(
    "settings",
    [
        "hardware.complex=true",
        "core=delay delay.max=40 hardware.channels=2 hardware.control=per_channel",
        "core=delay delay.max=40 filter.half_bands_before=[7,3]",
    ],
)
def test_threads_change_no_bit_count_or_message(monkeypatch, settings):
    config = Config().with_overrides("formats.input=s8/7", "formats.mu=u6/6", *settings.split())
    rng, cuts, results = np.random.default_rng(1), [], []
    x = rng.uniform(-1.05, 1.05, (4000, config.hardware.lanes))
    own = config.hardware.control == "per_channel"
    control = rng.uniform(0, 45 if config.core == "delay" else 0.9, (4000, 2)[: 1 + own])
    monkeypatch.setattr("farrow.models.model._BLOCK", 64)
    monkeypatch.setattr("farrow.models.model._LEAST_FOR_THREAD", 64)
    for processors in 1, 3:
        monkeypatch.setattr("farrow.models.model._processors", lambda n=processors: n)
        model = Model(config)
        cuts.append(len(model._cuts(3900, 192, 80, 2)))
        found = [model.process(x[:3900], control[:3900]), *model.status.values()]
        with pytest.raises(InputError, match="sample 1500"):
            model.process(np.where(np.arange(4000)[:, None] % 2000 == 1500, np.nan, x), control)
        results.append([*found, model.process(x[3900:], control[3900:]), model.clipped])
        results[-1].append(model.saturated)
    assert cuts == [1, 4] and model.clipped and model.saturated
    assert all(map(np.array_equal, *results))
