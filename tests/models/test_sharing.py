"""Folding, channels in turn and a control for each channel, in the models and the binding."""

from fractions import Fraction

import numpy as np
import pytest
from farrow.models import Config, InputError, Model
from farrow.models.cores.layout import Layout
from farrow.models.designer import design
from farrow.models.designer.timing import latency, scheduled, sharing
from farrow.models.loop.waveform import Waveform
from support import config, harsh, oracle, soaks, worst_error

TURNS = {"channel_layout": "interleaved"}
OWN = {"control": "per_channel"}
SMALL = {"input": "s8/7", "mu": "u5/5"}
WIDE = {"kernel": "minimax", "taps": 8, "order": 4, "bandwidth": 0.5}


def folded(clocks, kernel=None, **hardware):
    hardware = {"clocks_per_sample": clocks, "target": "xilinx"} | hardware
    return design(config(filter=kernel or {}, hardware=hardware))


@pytest.mark.parametrize("clocks", [2, 40, *soaks(3, 7, 300)])
@pytest.mark.parametrize("target", ["xilinx", *soaks("asic", "ice40", "up5k")])
def test_a_folded_core_keeps_the_bound(clocks, target):
    core, rng = folded(clocks, target=target), np.random.default_rng(clocks)
    x, mu = (harsh(form, 150, rng) for form in (core.config.formats.input, core.config.formats.mu))
    got = Model(core, "fxpmath").process(x, mu)
    assert worst_error(core.config, oracle(core.config, x, mu), got) <= core.error_bound_lsb <= 1


# Horner's rule for a cubic has three products. The wide kernel has 5 branches of 4 pairs, and 4.
@pytest.mark.parametrize(
    ("kernel", "clocks", "channels", "units"),
    [
        ({}, 2, 1, 2),
        ({}, 3, 1, 1),
        ({}, 6, 2, 1),
        ({}, 3, 2, 2),
        (WIDE, 48, 2, 1),
        (WIDE, 47, 2, 2),
    ],
)
def test_the_fewest_multipliers_that_meet_the_rate(kernel, clocks, channels, units):
    shared = sharing(folded(clocks, kernel, channels=channels))["units"]["multipliers"]
    assert shared["count"] == units
    products = 24 if kernel else 3 + (clocks == 2)  # a spare clock does the division by 3
    assert shared["busy"] == pytest.approx(products * channels / units / clocks, abs=1e-4)


def test_with_many_clocks_the_taps_are_pre_added_from_ram():
    core = folded(100, WIDE)
    assert core.structure == "symmetric"
    assert sharing(core)["samples_in_ram"]


def test_wide_words_go_through_one_dsp_block_in_pieces():
    hardware = {"clocks_per_sample": 200, "target": "up5k"}
    core = design(config(formats={"input": "s24/23", "mu": "u24/24"}, hardware=hardware))
    [unit] = scheduled(core).body.multipliers
    assert max(word.format.word for word in unit.stages.netlist.words[:2]) <= 16


def test_without_tready_an_output_waits_one_frame_more():
    assert latency(folded(7, interface="valid")) == latency(folded(7)) + 7
    assert latency(folded(7)) % 7 == 1


@pytest.mark.parametrize("hardware", [{}, {"clocks_per_sample": 8}, *soaks({"goal": "speed"})])
def test_the_layout_of_the_channels_changes_no_bit(hardware):
    def netlist(layout):
        keys = {"channels": 4} | hardware | layout
        return design(config(filter={"structure": "auto"}, formats=SMALL, hardware=keys)).netlist

    assert netlist({}).to_data() == netlist(TURNS).to_data()


@pytest.mark.parametrize("core", ["interpolator", "delay"])
@pytest.mark.parametrize("engine", ["fast", "fxpmath"])
def test_each_channel_follows_its_own_control(core, engine):
    hardware, rng = {"channels": 3, "complex": True}, np.random.default_rng(0)
    own, shared = (config(core=core, formats=SMALL, hardware=hardware | k) for k in (OWN, {}))
    x = rng.uniform(-1, 1, (40, 3)) + 1j * rng.uniform(-1, 1, (40, 3))
    control = rng.uniform(0, 1 if core == "interpolator" else 70, (40, 3))
    model = Model(own, engine)
    got = np.concatenate([model.process(x[:7], control[:7]), model.process(x[7:], control[7:])])
    for channel in range(3):
        alone = Model(shared)
        assert (got[:, channel] == alone.process(x, control[:, channel])[:, channel]).all()
        for name, status in model.status.items():
            assert (status[:, channel] == alone.status[name][7:]).all()


def test_one_control_may_serve_all_samples_or_all_channels():
    model, x = Model(config(hardware={"channels": 2} | OWN)), np.linspace(-1, 0.9, 12).reshape(6, 2)

    def run(control):
        model.reset()
        return model.process(x, control)

    assert (run([0.25, 0.5]) == run([[0.25, 0.5]] * 6)).all()
    assert (run(0.25) == run([0.25, 0.25])).all()
    with pytest.raises(InputError, match=r"shape \(6,\).*\(6, 2\)"):
        run([0.25] * 6)


def test_beats_in_turn_carry_their_channel_and_its_control():
    layout = Layout(config(hardware={"channels": 3, "complex": True} | TURNS | OWN))
    codes, control = np.arange(12).reshape(2, 6), np.arange(10, 16).reshape(2, 3)
    assert layout.words(layout.input_beats(codes, control)) == [
        {"s_axis_tdata": 2 * n + 1 << 16 | 2 * n, "s_axis_tuser": 10 + n, "s_axis_tid": n % 3}
        for n in range(6)
    ]


def test_controls_side_by_side_are_exactly_as_wide_as_their_format():
    layout = Layout(config(formats=SMALL, hardware={"channels": 3} | OWN))
    [beat] = layout.words(layout.input_beats(np.zeros((1, 3), int), np.array([[1, 2, 3]])))
    assert beat["s_axis_tuser"] == 0b00011_00010_00001
    assert {port.name: port.bits for port in layout.ports}["s_axis_tuser"] == 15


def test_each_interleaved_loop_locks_to_its_own_clock():
    keys = {"core": "symbol_sync", "sync": {"modulation": "bpsk", "loop_bandwidth": 0.01}}
    one, offsets = design(config(**keys)).config, [-1500, 0, 1000]
    waves = [Waveform(one, ppm=ppm, seed=n) for n, ppm in enumerate(offsets)]
    signals = [wave.values(wave.symbols(3000)) for wave in waves]
    signals = [signal[: min(map(len, signals))] for signal in signals]
    model = Model(config(**keys, hardware={"channels": 3} | TURNS))
    symbols = model.process(np.hstack(signals))
    for channel, ppm in enumerate(offsets):
        own = model.status["tid"] == channel
        assert model.status["rate"][own][-800:].mean() == pytest.approx(ppm, abs=150)
        settled = np.abs(symbols[own][-800:])
        assert settled.std() < 0.15 * settled.mean()


def test_a_clock_in_hz_gives_the_clocks_of_the_faster_side():
    audio = config(core="resampler", hardware={"clock_hz": 12_288_000, "channels": 2})
    assert audio.hardware.clocks_per_sample == 256
    assert audio.with_overrides("hardware.clock_hz=1e6").hardware.clocks_per_sample == 20
    assert (
        audio.with_overrides("hardware.channel_layout=interleaved").hardware.clocks_per_sample
        == 128
    )
    assert audio.with_overrides("hardware.clock_hz=1e12").hardware.clocks_per_sample == 65536
    assert Config.from_dict(audio.to_dict()).to_dict() == audio.to_dict()
    assert "clocks_per_sample" not in audio.to_toml()
    assert audio.hardware.clock_hz == Fraction(12_288_000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("hardware.clocks_per_sample=65537", "65536"),
        ("hardware.clocks_per_sample=2 hardware.pipeline=4", "pipeline does not go with"),
        ("core=resampler hardware.clock_hz=1e6 hardware.pipeline=4", "pipeline does not go with"),
        ("hardware.clock_hz=1e6", "only a resampler"),
        ("core=resampler hardware.clock_hz=47999", "48000 beats"),
        ("core=resampler hardware.clock_hz=1e6 hardware.clocks_per_sample=4", "set only one"),
        ("hardware.channels=1025 hardware.channel_layout=interleaved", "1024"),
        ("core=resampler hardware.control=per_channel", "per_channel"),
        ("filter.fixed_mu=0.5 hardware.control=per_channel", "per_channel"),
        ("core=symbol_sync hardware.channels=2", "interleaved"),
        (
            "core=resampler resampler.input_rate=96000 hardware.tlast=close hardware.channels=2 "
            "hardware.channel_layout=interleaved",
            '"close" does not go with',
        ),
    ],
)
def test_what_is_not_built_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        design(Config().with_overrides(*settings.split()))
