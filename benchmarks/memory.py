"""Peak memory and time of `farrow run` for ten times the input, as ratios.

Each size has a process of its own. Time is processor time, less that of a 100-sample file.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from farrow.flows.run import run
from farrow.models import Config

CONFIG = Config().with_overrides("hardware.complex=true")
CONTROLS = {"interpolator": 0.37, "resampler": None}
TEXT_SUFFIXES = ("csv", "hex")
SUFFIXES = ("npy", "wav", "cs16", "sigmf-meta", *TEXT_SUFFIXES)


def make_input(path: Path, samples: int) -> None:
    noise = path.with_name("noise.cf32")
    np.random.default_rng(0).uniform(-0.5, 0.5, 2 * samples).astype("<f4").tofile(noise)
    run(CONFIG, noise, path, control=0)


def processor_time(core: str, source: Path) -> float:
    config = CONFIG.with_overrides(f"core={core}")
    start = time.process_time()
    run(config, source, source.with_stem("result"), control=CONTROLS[core])
    seconds = time.process_time() - start
    for path in source.parent.glob("result.*"):
        path.unlink()
    return seconds


def measure(core: str, tiny: Path, source: Path) -> tuple[float, int]:
    fixed = min(processor_time(core, tiny) for _ in range(3))
    seconds = min(processor_time(core, source) for _ in range(3)) - fixed
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_and_memory(core: str, suffix: str, samples: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        tiny, source = Path(folder, f"short.{suffix}"), Path(folder, f"long.{suffix}")
        # A child starts from its parent's peak, so the parent never holds a signal.
        in_new_process(make_input, tiny, 100)
        in_new_process(make_input, source, samples)
        return in_new_process(measure, core, tiny, source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2_000_000, help="text gets a twentieth")
    parser.add_argument("--core", choices=CONTROLS, default="interpolator")
    parser.add_argument("--format", choices=SUFFIXES, action="append")
    options = parser.parse_args()
    core, samples = options.core, options.samples
    print(f"{'format':<12}{'I/Q samples':>22}{'peak memory':>14}{'time':>8}")
    for suffix in options.format or SUFFIXES:
        short = samples // 20 if suffix in TEXT_SUFFIXES else samples
        (time_1, memory_1), (time_10, memory_10) = (
            time_and_memory(core, suffix, count) for count in (short, 10 * short)
        )
        print(
            f"{suffix:<12}{f'{short} to {10 * short}':>22}"
            f"{memory_10 / memory_1:>13.2f}x{time_10 / time_1:>7.1f}x",
            flush=True,
        )


if __name__ == "__main__":
    main()
