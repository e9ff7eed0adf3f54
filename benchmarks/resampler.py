"""The resampler: its fast model beside liquid-dsp and sdr, its growth, and its clock.

Give `speed`, `growth` or `clock` to run one part. Times are CPU seconds; `growth` leaves out the
system's, which are mostly those of its file cache.
"""

import ctypes
import ctypes.util
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from farrow.flows.synth.measure import Options, synthesise
from farrow.models import Config, Model
from farrow.models.design import design

SAMPLES = 4_000_000
BLOCK = 65_536
# A child's peak memory starts from its parent's, so a small process stands between.
USAGE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime, usage.ru_maxrss / 1024)
"""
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


def growth() -> None:
    farrow, rng = Path(sys.executable).with_name("farrow"), np.random.default_rng(0)
    block, found = rng.integers(-16384, 16384, 10**6, np.int16).tobytes(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "core.toml").write_text('core = "resampler"')
        for millions in 1, 51, 501:
            with (folder / "in.s16").open("wb") as file:
                file.writelines([block] * millions)
            command = [farrow, "run", "core.toml", "in.s16", "out.s16"]
            usage = subprocess.check_output([sys.executable, "-c", USAGE, *command], cwd=folder)
            seconds, megabytes = map(float, usage.split())
            found.append(seconds)
            print(f"farrow run, {millions:3} M samples {seconds:7.2f} s {megabytes:6.0f} MB")
            (folder / "out.s16").unlink()
    start, once, tenfold = found
    print(
        f"past the first million, 10 x the input takes {(tenfold - start) / (once - start):.1f} x"
    )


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
    parts = {"speed": speed, "growth": growth, "clock": clock}
    for part in sys.argv[1:] or parts:
        parts[part]()
