"""THD+N, as audio engineers measure it."""

import numpy as np

from .response import Reals, decibels

AUDIO_BAND = 20, 20_000  # Hz
_KAISER = 22  # its side lobes lie below what 32 bits can hold
_MAIN_LOBE = 9  # bins to each side


def spectra(frames: Reals) -> Reals:
    window = np.kaiser(frames.shape[-1], _KAISER)
    return np.asarray(np.abs(np.fft.rfft(frames * window)) * 2 / window.sum())


def thd_n_db(tone: Reals, rate: float) -> float:
    """Count 20 Hz to 20 kHz, less 20 Hz each side of the tone, or more in a short record."""
    levels, hertz = spectra(tone), np.fft.rfftfreq(len(tone), 1 / rate)
    gap = max(AUDIO_BAND[0], hertz[_MAIN_LOBE])
    is_tone = np.abs(hertz - hertz[levels.argmax()]) <= gap
    is_noise = ~is_tone & (hertz > gap) & (hertz <= AUDIO_BAND[1])
    return float(
        decibels(np.linalg.norm(levels[is_noise]) / (np.linalg.norm(levels[is_tone]) or 1))
    )
