"""Measuring a timing loop from its ports alone. The benchmark uses these too."""

from dataclasses import dataclass

import numpy as np
from farrow.models import Config, Model
from farrow.models.design import design
from farrow.models.sync.waveform import Waveform

DETECTORS = ["gardner", "zero_crossing", "early_late", "mueller_muller"]
MODULATIONS = ["bpsk", "qpsk", "pam4", "qam16"]


def sync(*overrides, **keys):
    """A design from [sync] keys and other overrides. It is I/Q if its modulation is."""
    hardware = {"complex": keys.get("modulation") in ("qpsk", "qam16")}
    config = Config.from_dict({"core": "symbol_sync", "sync": keys, "hardware": hardware})
    return design(config.with_overrides(*overrides))


def narrow_qpsk(samples, *overrides):
    return sync(*overrides, samples_per_symbol=samples, modulation="qpsk", loop_bandwidth=0.002)


def textbook_pulse(time, rolloff):
    time = time + 1e-7  # off the two points where the quotient is 0 / 0
    return np.sinc(time) * np.cos(np.pi * rolloff * time) / (1 - (2 * rolloff * time) ** 2)


def shaped(symbols, times, rolloff, reach=12):
    """The sum of the symbols' pulses at `times`, which are in symbols."""
    padded, nearest = np.pad(symbols, 2 * reach), np.rint(times).astype(int)
    return sum(
        padded[nearest + n + 2 * reach] * textbook_pulse(times - nearest - n, rolloff)
        for n in range(-reach, reach + 1)
    )


def as_signal(values):
    return values[:, 0] + 1j * values[:, 1] if values.shape[1] > 1 else values[:, 0]


@dataclass
class Received:
    symbols: np.ndarray
    status: dict
    times: np.ndarray  # in input samples


def receive(core, x):
    """The times follow from mu, for a period is within half a sample of the nominal one."""
    model, period = Model(core), float(core.config.sync.samples_per_symbol)
    symbols = model.process(x)
    status = model.status
    steps = period + (np.diff(status["mu"]) - period + 0.5) % 1 - 0.5
    return Received(symbols, status, np.append(0, steps.cumsum()) - core.kernel.taps / 2)


def match(got, sent):
    """Return the index in `sent` of got[0], for streams that end within 8 symbols of each other."""
    ends = range(len(sent) - 16, len(sent) + 1)
    end = max(ends, key=lambda end: np.vdot(sent[end - 300 : end], got[-308:-8]).real)
    return end + 8 - len(got)


def error_power(got, sent):
    """What is left after the best fixed gain, relative to the symbols."""
    fitted = sent * np.vdot(sent, got) / np.vdot(sent, sent)
    return np.sum(abs(got - fitted) ** 2) / np.sum(abs(fitted) ** 2)


def loss_db(core, count, esn0_db=10):
    """Against the same noisy signal, read at the true times by a windowed sinc of 32 taps."""
    waveform = Waveform(core.config, offset=0.3, ppm=100, esn0_db=esn0_db)
    sent = waveform.symbols(count)
    x = as_signal(waveform.values(sent))
    got = Model(core).process(x)
    kept = np.arange(5000, count - 50)
    times = (kept + waveform.offset) * waveform.period
    whole, perfect = np.floor(times).astype(int), 0
    for tap in range(-15, 17):
        away = times - whole - tap
        perfect += x[whole + tap] * np.sinc(away) * np.cos(np.pi * away / 32) ** 4
    loop = got[kept - match(got, sent)]
    return 10 * np.log10(error_power(loop, sent[kept]) / error_power(perfect, sent[kept]))


def measured_bandwidth(core, count, offset=0, ppm=100):
    """Wobble the timing with 24 small tones, and integrate the square of how the loop follows."""
    keys, waveform = core.config.sync, Waveform(core.config, ppm=ppm)
    settle = int(8 / keys.loop_bandwidth)
    highest = min(40 * keys.loop_bandwidth, 0.3) * count
    cycles = np.unique(np.geomspace(keys.loop_bandwidth * count / 30, highest, 24).round())
    tones, phases = cycles / count, np.random.default_rng(0).random(len(cycles))

    def wobble(time):
        return 0.008 * sum(
            np.sin(2 * np.pi * (f * time + p)) for f, p in zip(tones, phases, strict=True)
        )

    total = settle + count + 30
    time = np.arange(int(total * waveform.period)) / waveform.period
    x = waveform.amplitude * shaped(
        waveform.symbols(total), time - offset - wobble(time), keys.rolloff
    )
    got = receive(core, x if core.config.hardware.complex else x.real)
    followed = got.times[settle : settle + count] / waveform.period
    index = np.arange(count) + np.rint(followed[0])
    bins = cycles.astype(int)
    response = np.fft.rfft(followed - index)[bins] / np.fft.rfft(wobble(index))[bins]
    if not ppm:  # the kernel's error in delay then makes mu move more or less than the timing does
        response /= abs(response[0])
    power, edges = np.append(1, abs(response) ** 2), np.append(0, tones)
    return np.sum(np.diff(edges) * (power[1:] + power[:-1]) / 2)
