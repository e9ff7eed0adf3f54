"""The two-clock resampler on audio: THD+N and lock in RTL, and an hour of drift in the model.

    python benchmarks/async_audio.py [thd] [hour]

THD+N is that of the third second, for a tone at -1 dBFS in Verilator. Each run must also give the
model's bits.
"""

import sys
from pathlib import Path

import numpy as np
from farrow.flows.simulate.engines import stream_through
from farrow.flows.specification import search
from farrow.models import Clocks, Config, Model, Source
from farrow.models.analysis.distortion import thd_n_db
from farrow.models.tracking.follower import Follower

EXAMPLE = Path(__file__).parents[1] / "examples/async_audio.toml"
OUTPUT_RATE, SECONDS, LEVEL = 48_000, 3, 10 ** (-1 / 20)
TONES = 997, 19_000  # one in each channel
SOURCES = (44_100, 1000), (44_100, -1000), (48_000, 3)


def rates(input_rate: int) -> list[str]:
    return [f"resampler.input_rate={input_rate}", f"tracking.input_clock={256 * input_rate}"]


def thd_row(config: Config, ppm: float) -> str:
    model, source, rate = Model(config), Source(ppm), float(config.resampler.input_rate)
    seconds = np.arange(int(SECONDS * rate))[:, None] / (rate * (1 + ppm / 1e6))
    wave = LEVEL * np.sin(2 * np.pi * seconds * TONES)
    codes = np.rint(wave * 2 ** (config.formats.input.word - 1)).astype(np.int64)
    got = np.vstack([*stream_through(model.design, "verilator", [(codes, None)], source=source)])
    if not np.array_equal(got, model.process(codes, Clocks(config, source).next(len(codes)))):
        sys.exit("the RTL and the model differ")
    levels = [thd_n_db(lane, OUTPUT_RATE) for lane in got[-OUTPUT_RATE:].T.astype(float)]
    lock_ms = 1000 * model.status["locked"].argmax() / OUTPUT_RATE
    cells = [f"{level:.1f} dB at {hertz} Hz" for level, hertz in zip(levels, TONES, strict=True)]
    return f"{rate:.0f} Hz {ppm:+g} ppm: {', '.join(cells)}, lock in {lock_ms:.1f} ms"


def thd() -> None:
    print("The example, for -120 dB")
    for rate, ppm in SOURCES:
        print(" ", thd_row(Config.load(EXAMPLE, rates(rate)), ppm), flush=True)
    keys = ["core=async_resampler", "hardware.channels=2", "hardware.target=ice40"]
    finer = search(0.907, -140, keys).design.config
    print(f"Designed for -140 dB, with {finer.formats.input} ports")
    for rate, ppm in SOURCES:
        print(" ", thd_row(finer.with_overrides(*rates(rate)), ppm), flush=True)


def hour() -> None:
    """The datapath cannot move an output's place, so this runs only the controller."""
    config = Config.load(EXAMPLE)
    tracker = Model(config).design.tracker
    assert tracker
    clocks, follower = Clocks(config, Source(-1000, 2000 / 3600, 2e-9)), Follower(tracker)
    least, most, outputs = np.inf, -np.inf, 0
    for second in range(3600):
        timing = clocks.next(44_100)
        track = follower.follow(timing)
        delays = clocks.delays(timing, track)[OUTPUT_RATE // 10 * (not second) :]
        least, most = np.minimum(least, delays.min()), np.maximum(most, delays.max())
        outputs += len(track.gain)
    print(
        f"An hour from -1000 to +1000 ppm, with 2 ns of jitter: {outputs:,} outputs, "
        f"slipped = {track.slipped[-1]}, and after 0.1 s a delay of {least:.4f} to {most:.4f}"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["thd", "hour"]:
        {"thd": thd, "hour": hour}[name]()
