"""The resampler: its fast model beside liquid-dsp and sdr, and its clock.

Give `speed` or `clock` to run one part. Times are CPU seconds.
"""

import ctypes
import ctypes.util
import sys
import time
from collections.abc import Callable

import numpy as np
from farrow.flows.synth.measure import Options, synthesise
from farrow.models import Config, Model
from farrow.models.designer import design

SAMPLES = 4_000_000
BLOCK = 65_536
RATE = 48000 / 44100

Process = Callable[[np.ndarray], np.ndarray]


def resampler(*overrides: str) -> Config:
    return Config().with_overrides("core=resampler", *overrides)


def liquid() -> Process:
    """`resamp_rrrf` with 4 taps in each of its 256 phases, in single precision."""
    if not (name := ctypes.util.find_library("liquid")):
        sys.exit("liquid-dsp is missing; on Debian, install libliquid-dev")
    library, pointer, real, count = (
        ctypes.CDLL(name),
        ctypes.c_void_p,
        ctypes.c_float,
        ctypes.c_uint,
    )
    create, execute = library.resamp_rrrf_create, library.resamp_rrrf_execute_block
    create.argtypes, create.restype = [real, count, real, real, count], pointer
    execute.argtypes = [pointer, pointer, count, pointer, pointer]
    state = create(RATE, 2, 0.45, 60, 256)

    def process(x: np.ndarray) -> np.ndarray:
        y, written = np.empty(int(len(x) * RATE * 1.001) + 8, np.float32), count()
        execute(state, x.ctypes.data, len(x), y.ctypes.data, ctypes.byref(written))
        return y[: written.value]

    return process


def speed() -> None:
    import sdr

    x = np.random.default_rng(0).uniform(-0.5, 0.5, SAMPLES).astype(np.float32)
    cubic = sdr.FarrowResampler(3, streaming=True)
    contenders: dict[str, Process] = {
        "liquid-dsp resamp": liquid(),
        "sdr FarrowResampler": lambda part: cubic(part, RATE),
        "farrow": Model(resampler()).process,
        "farrow, whole multipliers": Model(resampler("hardware.multipliers=whole")).process,
        "farrow, runtime_rate": Model(resampler("resampler.runtime_rate=true")).process,
    }
    splits = [x], np.split(x, range(BLOCK, SAMPLES, BLOCK))
    best = {name: [0.0, 0.0] for name in contenders}
    for _ in range(6):  # in turns, so that a busy spell hits all alike; the first compiles
        for name, process in contenders.items():
            for column, parts in enumerate(splits):
                start = time.process_time()
                outputs = sum(len(process(part)) for part in parts)
                rate = outputs / (time.process_time() - start) / 1e6
                assert abs(outputs - SAMPLES * RATE) < 100, name
                best[name][column] = max(best[name][column], rate)
    print(f"{'M outputs/s, 44.1 to 48 kHz':<28}{'one call':>17}{f'blocks of {BLOCK}':>17}")
    for name, rates in best.items():
        pairs = zip(rates, best["liquid-dsp resamp"], strict=True)
        print(f"{name:<28}" + "".join(f"{rate:9.1f} {rate / base:5.2f} x" for rate, base in pairs))


def clock() -> None:
    cores = {
        "interpolator": Config(),
        "44100 to 48000": resampler(),
        "48000 to 44100": resampler("resampler.input_rate=48000", "resampler.output_rate=44100"),
        "runtime_rate": resampler("resampler.runtime_rate=true"),
    }
    for target in "asic", "ice40":
        base = 0.0
        for name, config in cores.items():
            core = design(config.with_overrides(f"hardware.target={target}"))
            mhz = synthesise(core, options=Options(simulate=False, power=False)).clock_mhz
            base = base or mhz
            print(f"{target:<6}{name:<18}{mhz:7.1f} MHz {mhz / base:5.2f} x", flush=True)


if __name__ == "__main__":
    parts = {"speed": speed, "clock": clock}
    for part in sys.argv[1:] or parts:
        parts[part]()
