"""Measuring a timing loop from its ports alone. The benchmark uses these too."""

from dataclasses import dataclass, replace

import numpy as np
from farrow.models import Config, Model
from farrow.models.designer import design
from farrow.models.loop.waveform import Waveform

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


def slips(core, count, ppm, esn0_db=10):
    """Return the symbols lost or doubled after the first 5000, and the share of I's signs wrong."""
    waveform = Waveform(core.config, offset=0.3, ppm=ppm, esn0_db=esn0_db)
    sent = waveform.symbols(count + 5100)
    got = receive(core, as_signal(waveform.values(sent)))
    nearest = np.rint(got.times / waveform.period - waveform.offset).astype(int)[5000:][:count]
    wrong = got.symbols[5000:][:count].real * sent[nearest[0] :][:count].real < 0
    return np.count_nonzero(np.diff(nearest) != 1), wrong.mean()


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


# What follows a burst, as its RMS over the burst's. The weak noise is that of 15 dB.
ENDINGS = {"silence": 0, "weak noise": 0.18, "strong noise": 1}


def filtered_noise(waveform, symbols):
    """Noise as it leaves the matched filter, with the RMS of the waveform's signal."""
    x = as_signal(replace(waveform, esn0_db=0).values(np.zeros(symbols, complex)))
    return x * waveform.config.sync.rms * waveform.level / x.std()


def burst_times(core, ending, seed, symbols=1300, gap=500, esn0_db=15, level=1):
    """Return the symbols from the loop settling to the flag rising for good, and from the burst's
    end to its falling for good. Settled is past the last slip, and within 0.1 symbol of the truth
    for 100 symbols. Both are NaN if the loop has not settled 300 symbols before the end.

    Timing is random, and so is the carrier's phase where the detector allows.
    """
    rng, keys = np.random.default_rng(seed), core.config.sync
    turns = core.config.hardware.complex and not keys.uses_decisions
    phase = rng.uniform(0, 360) * turns
    waveform = Waveform(core.config, rng.random(), 100, esn0_db, level, phase, seed)
    burst = as_signal(waveform.values(waveform.symbols(symbols)))
    noise = ENDINGS[ending] * filtered_noise(replace(waveform, seed=seed + 10**6), 100 + gap)
    lead = waveform.length(100)
    got = receive(core, np.concatenate([noise[:lead], burst, noise[lead:]]))
    start, end = np.searchsorted(got.times, [lead, lead + len(burst)])
    late = (
        (got.times[start:end] - lead) / waveform.period - waveform.offset - np.arange(end - start)
    )
    close = np.convolve(abs(late - np.rint(late)) < 0.1, np.ones(100), "valid") == 100
    close[: np.flatnonzero(np.diff(np.rint(late), prepend=np.inf))[-1]] = False
    flag = got.status["lock"]
    if not close[:-200].any():
        return np.nan, np.nan
    if not flag[end - 1]:
        return np.inf, np.nan
    rose = np.flatnonzero(flag[:end] == 0)[-1] + 1
    fell = np.inf if flag[-1] else np.flatnonzero(flag)[-1] + 1
    return rose - start - np.argmax(close), fell - end


def false_alarms(core, symbols, seed=1, level=1):
    """Return how often the flag rises in noise alone, and the share of the time that it is high."""
    model = Model(core)
    model.process(filtered_noise(Waveform(core.config, level=level, seed=seed), symbols))
    flag = model.status["lock"].astype(int)
    return int(np.sum(np.diff(flag) == 1)), flag.mean()
