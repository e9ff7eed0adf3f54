"""A delay-and-sum beamformer on the bit-exact model of beamformer.toml.

The core delays each microphone by its own amount, so that sound from one direction lines up in all
of them. Their sum then holds that sound N times over, and independent noise only √N times.
"""

from pathlib import Path

import numpy as np
from farrow.models import Config, Model

CONFIG = Config.load(Path(__file__).with_suffix(".toml"))
MICROPHONES, RATE_HZ, SPACING_M, SOUND_M_S = CONFIG.hardware.channels, 48_000, 0.04, 343
LEAST_DELAY = 1  # of a delay line with four taps


def arrivals(degrees):
    """Return when a plane wave reaches each microphone, in samples. 0 degrees is broadside."""
    return np.arange(MICROPHONES) * SPACING_M * np.sin(np.radians(degrees)) / SOUND_M_S * RATE_HZ


def steering(degrees):
    """Return the delays that make each microphone wait for the last one."""
    return arrivals(degrees).max() - arrivals(degrees) + LEAST_DELAY


def beam(heard, delays):
    """From heard[n, microphones], return their delayed mean, once the delay lines have filled."""
    delayed = Model(CONFIG).process(heard, control=np.broadcast_to(delays, heard.shape))
    return delayed.mean(axis=1)[CONFIG.delay.max + 2 :]


def tone(hertz, degrees, samples=4000):
    time = np.arange(samples)[:, None] - arrivals(degrees)
    return 0.5 * np.sin(2 * np.pi * hertz / RATE_HZ * time)


def noise(hertz, samples=40_000):
    """Return noise up to `hertz` that is independent in each microphone."""
    spectrum = np.fft.rfft(np.random.default_rng(1).normal(0, 0.2, (samples, MICROPHONES)), axis=0)
    spectrum[round(hertz / RATE_HZ * samples) :] = 0
    return np.fft.irfft(spectrum, axis=0)


def gain_db(heard, delays):
    return 10 * np.log10(np.mean(beam(heard, delays) ** 2) / np.mean(heard**2))


def array_gain_db(degrees, hertz=4000):
    """Return how much the beam raises the SNR of a tone from the direction that it points in."""
    delays = steering(degrees)
    return gain_db(tone(hertz, degrees), delays) - gain_db(noise(hertz), delays)


if __name__ == "__main__":
    print(f"array gain {array_gain_db(25):.2f} dB; ideally {10 * np.log10(MICROPHONES):.2f} dB")
    for source in range(-15, 66, 10):
        print(
            f"a tone from {source:3} degrees: {gain_db(tone(4000, source), steering(25)):z6.1f} dB"
        )
