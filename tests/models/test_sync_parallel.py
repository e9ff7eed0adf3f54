"""The timing loop with several samples in a clock."""

import json
from functools import cache

import numpy as np
import pytest
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.models import InputError, Model
from farrow.models.loop.waveform import Waveform
from sync_support import (
    as_signal,
    burst_times,
    loss_db,
    measured_bandwidth,
    narrow_qpsk,
    slips,
    sync,
)

soak = pytest.mark.soak
SMALL = "filter.order=1", "formats.input=s10/9", "formats.mu=u6/6", "hardware.pipeline=none"


@cache
def eight():
    return narrow_qpsk(2, "hardware.samples_per_clock=8")


def noisy(core, symbols):
    waveform = Waveform(core.config, offset=0.3, ppm=3000, esn0_db=8)
    return as_signal(waveform.values(waveform.symbols(symbols)))


def test_the_loss_is_under_a_fifth_of_a_decibel():
    assert 0 < loss_db(eight(), 15_000) <= 0.2


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("count", "ppm"), [(8000, 500), pytest.param(1_000_000, 100, marks=soak)])
def test_no_symbol_is_lost_or_doubled(count, ppm, sign):
    """Either way, the symbols drift through every slot of a beat."""
    slipped, wrong = slips(eight(), count, sign * ppm)
    assert slipped == 0 and wrong < 2e-3  # at 10 dB, QPSK has 7.8e-4 of its bits wrong


@soak
def test_the_bandwidth_is_as_asked():
    assert measured_bandwidth(eight(), 30_000) == pytest.approx(0.002, rel=0.15)


def test_the_flag_follows_a_burst():
    rise, fall = burst_times(eight(), "weak noise", seed=1, symbols=4000)
    assert rise < 200 and 0 < fall < 60


def test_with_one_symbol_in_a_beat_it_is_the_loop_of_one_sample_in_a_clock():
    keys = {"samples_per_symbol": 5.3, "loop_delay": 9}
    one, three = (Model(sync(*SMALL, f"hardware.samples_per_clock={n}", **keys)) for n in (1, 3))
    x = noisy(one.design, 600)[:3000]
    assert three.process(x).tolist() == one.process(x).tolist()
    for name in "mu", "error", "rate":
        assert three.status[name].tolist() == one.status[name].tolist()


@pytest.mark.parametrize(
    ("beat", "samples", "detector", "modulation"),
    [(9, 2, "mueller_muller", "pam4"), (3, 2.9, "early_late", "bpsk")],
)
def test_fxpmath_gives_the_same_bits_however_the_signal_is_cut(beat, samples, detector, modulation):
    keys = {"samples_per_symbol": samples, "detector": detector, "modulation": modulation}
    core = sync(*SMALL, f"hardware.samples_per_clock={beat}", **keys, loop_bandwidth=0.004)
    x, whole = noisy(core, 400), Model(core)
    expected = {"y": whole.process(x)} | whole.status
    for engine, cuts in ("fast", [1, 2, 2, *range(7, 700, 13)]), ("fxpmath", [1, 2, 302]):
        model = Model(core, engine=engine)
        parts = [{"y": model.process(part)} | model.status for part in np.split(x, cuts)]
        assert len(parts[0]["y"]) == 0  # a symbol waits for the rest of its beat
        for name, values in expected.items():
            assert np.concatenate([part[name] for part in parts]).tolist() == values.tolist()


def in_packets(beat, **keys):
    keys = {"samples_per_symbol": 2, "loop_bandwidth": 0.004, "loop_delay": 7} | keys
    settings = *SMALL, f"hardware.samples_per_clock={beat}"
    return sync(*settings, **keys), sync(*settings, "hardware.tlast=close", **keys)


def test_packets_of_whole_beats_change_no_bit():
    plain, marked = map(Model, in_packets(9, detector="mueller_muller", modulation="pam4"))
    for packet in np.split(noisy(plain.design, 500)[:900], [9, 45, 450]):
        assert marked.process(packet, tlast=True).tolist() == plain.process(packet).tolist()
        assert all((marked.status[name] == codes).all() for name, codes in plain.status.items())


def test_a_packet_brings_out_all_its_symbols_and_the_loop_runs_on():
    _, core = in_packets(5)
    waveform, model = Waveform(core.config, offset=0.3, ppm=500), Model(core)
    sent, ends = waveform.symbols(2000), np.random.default_rng(0).integers(1, 30, 240).cumsum()
    packets = np.split(as_signal(waveform.values(sent))[: ends[-1]], ends[:-1])
    got, mus = zip(
        *((model.process(x, tlast=True), model.status["mu"]) for x in packets), strict=True
    )
    # A period is within half a sample of 2, so the times follow from mu.
    times = np.append(0, (2 + (np.diff(np.concatenate(mus)) + 0.5) % 1 - 0.5).cumsum())
    assert np.cumsum(list(map(len, got))).tolist() == times.searchsorted(ends).tolist()
    nearest = np.rint((times - 1) / waveform.period - waveform.offset).astype(int)[500:]
    assert set(np.diff(nearest)) == {1} and model.status["lock"].all()
    assert (np.concatenate(got)[500:] * sent[nearest].real > 0).all()


def test_an_unstable_bandwidth_is_refused_with_the_widest():
    settings = *SMALL, "hardware.samples_per_clock=8", "sync.samples_per_symbol=2"
    with pytest.raises(InputError, match=r"delay of 7 beats; the widest possible is") as refusal:
        sync(*settings, loop_bandwidth=0.05)
    widest = float(str(refusal.value).partition("possible is ")[2].partition(",")[0])
    core = sync(*settings, loop_bandwidth=widest)
    assert 2 <= core.loop.figures.gain_margin < 2.2
    assert slips(core, 5000, 100, esn0_db=20) == (0, 0)
    with pytest.raises(InputError, match=f"widest possible is {widest:g}"):
        sync(*settings, loop_bandwidth=1.1 * widest)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("hardware.pipeline=4", "needs 5 clocks or more"),
        ("sync.loop_delay=6", "needs 7 beats"),
    ],
)
def test_refusals(setting, message):
    with pytest.raises(InputError, match=message):
        sync(*SMALL, "hardware.samples_per_clock=8", setting)


def test_a_stored_loop_gives_its_bits_and_must_fit_its_beat(tmp_path):
    core = sync(*SMALL, "hardware.samples_per_clock=5")
    generate(core, tmp_path)
    x, path = noisy(core, 300), tmp_path / "manifest.json"
    stored = Manifest.load(tmp_path).design
    assert Model(stored).process(x).tolist() == Model(core).process(x).tolist()
    data = json.loads(path.read_text())
    data["config"]["hardware"]["samples_per_clock"] = 16
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match="does not fit the symbols in a beat of 16"):
        Manifest.load(tmp_path)
