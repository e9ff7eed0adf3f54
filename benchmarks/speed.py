"""The fast cubic model beside other Python implementations, and the command's own speed.

Each line is the best of several runs on the same signal, with a new μ for every sample. It is
timed by the clock on the wall, which shows what threads gain, and then in processor time.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sdr
from apytypes import APyFixedArray, OverflowMode, QuantizationMode
from farrow.models import Config, Model

SAMPLES = 4_000_000


def best_seconds(
    job: Callable[[], object], runs: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    job()  # compiles, and fills the caches
    times = []
    for _ in range(runs):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def apytypes_cubic(x: np.ndarray, mu: np.ndarray) -> APyFixedArray:
    """The textbook datapath, with 18 fraction bits inside."""

    def narrow(value: APyFixedArray) -> APyFixedArray:
        return value.cast(int_bits=4, frac_bits=18)

    samples = APyFixedArray.from_float(np.concatenate([np.zeros(3), x]), int_bits=1, frac_bits=15)
    fraction = APyFixedArray.from_float(mu, int_bits=1, frac_bits=16)
    sixth = APyFixedArray.from_float([1 / 6], int_bits=0, frac_bits=21)
    x3, x2, x1, x0 = (samples[k : k + len(x)] for k in range(4))
    v3 = narrow((x0 - x3) * sixth + ((x2 - x1) >> 1))
    v2 = ((x1 + x3) >> 1) - x2
    v1 = ((x1 - x3) >> 1) - v3
    y = narrow(narrow(narrow(v3 * fraction + v2) * fraction + v1) * fraction + x2)
    return y.cast(1, 15, quantization=QuantizationMode.RND, overflow=OverflowMode.SAT)


def models() -> None:
    rng = np.random.default_rng(0)
    codes, mu_codes = rng.integers(-16384, 16384, SAMPLES), rng.integers(0, 65536, SAMPLES)
    x, mu = codes / 32768, mu_codes / 65536
    fast, reference = Model(Config()), Model(Config(), engine="fxpmath")
    resampler, few = sdr.FarrowResampler(3), SAMPLES // 20
    jobs = {  # each with its samples and its runs
        "sdr FarrowResampler, float": (lambda: resampler(x, 1.0001), SAMPLES, 5),
        "farrow fast, codes": (lambda: fast.process(codes, mu_codes), SAMPLES, 25),
        "farrow fast, floats": (lambda: fast.process(x, mu), SAMPLES, 25),
        "APyTypes": (lambda: apytypes_cubic(x, mu), SAMPLES, 1),
        "farrow fxpmath": (lambda: reference.process(x[:few], mu[:few]), few, 1),
    }
    for title, clock in ("Wall clock", time.perf_counter), ("Processor time", time.process_time):
        print(title)
        rates = {name: n / best_seconds(job, runs, clock) for name, (job, n, runs) in jobs.items()}
        baseline = next(iter(rates.values()))
        for name, rate in rates.items():
            print(f"{name:<28}{rate / 1e6:9.2f} M samples/s{rate / baseline:9.3f} x sdr")


def commands() -> None:
    farrow = Path(sys.executable).with_name("farrow")
    example = Path(__file__).parents[1] / "examples/cubic.toml"
    with tempfile.TemporaryDirectory() as folder:
        for words in ["--help"], ["build", str(example), "-o", folder]:
            seconds = best_seconds(
                lambda words=words: subprocess.run(
                    [farrow, *words], check=True, capture_output=True
                ),
                runs=3,
            )
            print(f"{'farrow ' + words[0]:<28}{seconds:9.2f} s")


if __name__ == "__main__":
    models()
    commands()
