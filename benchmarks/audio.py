"""examples/audio.toml beside libsoxr and libsamplerate at their best settings, 44.1 to 48 kHz.

All get the same 24-bit signals at -1 dBFS. Times are CPU seconds.
"""

import ctypes
import ctypes.util
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soxr
from farrow.models import Config, Model

RATES = 44100, 48000
LEVEL = 10 ** (-1 / 20)
SHOWN_HZ = 100, 1000, 10_000, 19_997
SETTLED, MEASURED = 4096, 16_384  # outputs
TRACK = 180 * RATES[0]
CONFIG = Config.load(Path(__file__).parents[1] / "examples/audio.toml")

# Takes the next block of a stereo stream, and returns the outputs that it allows.
Stream = Callable[[np.ndarray], np.ndarray]


def farrow() -> Stream:
    return Model(CONFIG).process


def libsoxr() -> Stream:
    return soxr.ResampleStream(*RATES, 2, dtype="float64", quality="VHQ").resample_chunk


class _Data(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("inputs", "outputs")),
        *((name, ctypes.c_long) for name in ("given", "room", "used", "made")),
        ("ends", ctypes.c_int),
        ("ratio", ctypes.c_double),
    )


def libsamplerate() -> Stream:
    """SRC_SINC_BEST_QUALITY. The library has only single precision."""
    if not (name := ctypes.util.find_library("samplerate")):
        sys.exit("libsamplerate is missing; on Debian, install libsamplerate0")
    library = ctypes.CDLL(name)
    library.src_new.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.src_new(0, 2, ctypes.byref(ctypes.c_int())))

    def process(block: np.ndarray) -> np.ndarray:
        x, y = block.astype(np.float32), np.empty((2 * len(block) + 64, 2), np.float32)
        data = _Data(x.ctypes.data, y.ctypes.data, len(x), len(y), 0, 0, 0, RATES[1] / RATES[0])
        if library.src_process(state, ctypes.byref(data)) or data.used != len(x):
            sys.exit("libsamplerate did not take a block")
        return y[: data.made].astype(np.float64)

    return process


def stereo(signal: np.ndarray) -> np.ndarray:
    return np.rint(signal * 2**23)[:, None].repeat(2, axis=1) / 2**23


def decibels(ratio: float) -> float:
    return float(20 * np.log10(ratio))


def tone(stream: Stream, hertz: float) -> tuple[float, float, float]:
    """Return the gain, THD+N over the output's whole band, and the highest spur, in dB."""
    x = LEVEL * np.sin(2 * np.pi * hertz / RATES[0] * np.arange(SETTLED + MEASURED))
    y = stream(stereo(x))[SETTLED : SETTLED + MEASURED, 0]
    angles = 2 * np.pi * hertz / RATES[1] * np.arange(MEASURED)
    basis = np.stack([np.sin(angles), np.cos(angles), np.ones(MEASURED)], axis=1)
    fit = np.linalg.lstsq(basis, y)[0]
    rest, amplitude, window = y - basis @ fit, np.hypot(*fit[:2]), np.blackman(MEASURED)
    spur = np.abs(np.fft.rfft(rest * window, 4 * MEASURED)).max() * 2 / window.sum()
    noise = np.sqrt(2 * np.mean(rest**2))
    return decibels(amplitude / LEVEL), decibels(noise / amplitude), decibels(spur / amplitude)


def delay_ms(stream: Stream) -> float:
    """Give one sample at a time, and find the longest wait for the peak of an impulse."""
    x = np.zeros(40_000)
    x[2000:-4000:2003] = 0.5
    peaks = [np.abs(stream(sample[None])).max(initial=0) > 0.25 for sample in stereo(x)]
    waits = [int(np.argmax(peaks[start:])) for start in np.flatnonzero(x)]
    return 1000 * max(waits) / RATES[0]


def seconds_for_a_track(stream: Stream) -> float:
    block = stereo(np.random.default_rng(0).uniform(-0.3, 0.3, TRACK // 30))
    start = time.process_time()
    for _ in range(30):
        stream(block)
    return time.process_time() - start


def main() -> None:
    heads = [f"THD+N, {hertz / 1000:.2g} kHz" for hertz in SHOWN_HZ]
    heads += ["Ripple, dB", "Worst alias", "Delay, ms", "3 minutes, s"]
    print(f"{'':<14}" + "".join(f"{head:>16}" for head in heads))
    for make in farrow, libsoxr, libsamplerate:
        seconds = seconds_for_a_track(make())  # first, so that it counts farrow's compiling
        gains, _, spurs = np.array([tone(make(), f) for f in np.linspace(23, 19_997, 48)]).T
        cells = [f"{tone(make(), hertz + 0.37)[1]:.1f}" for hertz in SHOWN_HZ]
        cells += [f"{np.ptp(gains):.1e}", f"{spurs.max():.1f}", f"{delay_ms(make()):.1f}"]
        print(f"{make.__name__:<14}" + "".join(f"{c:>16}" for c in (*cells, f"{seconds:.1f}")))


if __name__ == "__main__":
    main()
