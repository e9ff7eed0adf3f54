"""The time to design a kernel, to size its datapath, and to search from a specification."""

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


@contextmanager
def timed(label: str, unit: float) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    print(f"{label:<58} {seconds:6.2f} s {seconds / unit:6.1f} x the cubic", flush=True)


def main() -> None:
    start = time.perf_counter()
    design(Config())
    unit = time.perf_counter() - start
    for taps, order, bandwidth in (8, 4, 0.5), (20, 6, 0.7), (64, 5, 0.9):
        keys = {"kernel": "minimax", "taps": taps, "order": order, "bandwidth": bandwidth}
        config = Config.from_dict({"filter": keys | {"structure": "auto"}})
        with timed(f"minimax, {taps} taps, order {order}, bandwidth {bandwidth}", unit):
            kernel = kernel_for(config.filter)
        with timed(
            f"  its structure and word lengths ({peak_error_db(kernel, bandwidth):.1f} dB)", unit
        ):
            design(config)
    for bandwidth, error_db in (0.4, -70), (0.8, -90):
        with timed(f"farrow design --bandwidth {bandwidth} --error-db {error_db}", unit):
            search(bandwidth, error_db)


if __name__ == "__main__":
    main()
