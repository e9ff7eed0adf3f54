"""The CPU time to design a kernel, to size its datapath, and to search from a specification."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

from farrow.flows.specification import search
from farrow.models import Config
from farrow.models.analysis.response import peak_error_db
from farrow.models.designer import design
from farrow.models.kernels import kernel_for

AUDIO = "core=resampler hardware.channels=2 hardware.clocks_per_sample=256 hardware.target=ice40"
REQUESTS = [
    (0.4, -70, None, ""),
    (0.8, -60, None, ""),
    (0.907, -120, None, f"{AUDIO} formats.input=s24/23"),
    (0.907, -140, None, AUDIO),
    (0.4167, -100, -100, "resampler.input_rate=96000 resampler.output_rate=44100"),
]


@contextmanager
def timed(label: str, unit: float) -> Iterator[None]:
    start = time.process_time()
    yield
    seconds = time.process_time() - start
    print(f"{label:<58} {seconds:6.2f} s {seconds / unit:6.1f} x the cubic", flush=True)


def main() -> None:
    start = time.process_time()
    design(Config())
    unit = time.process_time() - start
    for taps, order, bandwidth in (8, 4, 0.5), (20, 6, 0.7), (64, 5, 0.9):
        keys = {"kernel": "minimax", "taps": taps, "order": order, "bandwidth": bandwidth}
        config = Config.from_dict({"filter": keys | {"structure": "auto"}})
        with timed(f"minimax, {taps} taps, order {order}, bandwidth {bandwidth}", unit):
            kernel = kernel_for(config.filter)
        with timed(
            f"  its structure and word lengths ({peak_error_db(kernel, bandwidth):.1f} dB)", unit
        ):
            design(config)
    for bandwidth, error_db, stopband_db, keys in REQUESTS:
        with timed(f"farrow design --bandwidth {bandwidth} --error-db {error_db}", unit):
            search(bandwidth, error_db, keys.split(), stopband_db=stopband_db)


if __name__ == "__main__":
    main()
