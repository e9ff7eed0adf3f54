"""The resampler's loops for long signals. They need Numba, which takes long to import."""

from functools import cache
from typing import Any

import numba
import numpy as np

from ...backends.compiled import wide_vectors
from ...fixed.codes import Codes

compiled: Any = cache(numba.njit(nogil=True))  # each function once


@numba.njit(nogil=True)
def locate(
    whole: int, rest: int, offsets: Codes, remainders: Codes, modulus: int, bits: int, mu: Codes
) -> Any:
    """Fill `mu` and return each output's input. Within a tile, no output depends on the last."""
    wide_vectors()
    newest = np.empty(len(mu), np.uint32)
    tile, mask = len(offsets) - 1, (1 << bits) - 1
    for start in range(0, len(mu), tile):
        inputs, fractions = newest[start : start + tile], mu[start : start + tile]
        for k in range(len(inputs)):
            time = whole + offsets[k] + (remainders[k] >= modulus - rest)
            inputs[k], fractions[k] = time >> bits, time & mask
        carry, rest = divmod(rest + remainders[tile], modulus)
        whole += offsets[tile] + carry
    return newest


@numba.njit(nogil=True)
def windows(line: Codes, newest: Any, taps: int) -> Any:
    """Return [age, output, lane]. Input 0 is row `taps` − 1 of the line."""
    wide_vectors()
    lanes = line.shape[1]
    found = np.empty((taps, len(newest), lanes), line.dtype)
    for age in range(taps):
        source, tap = line[taps - 1 - age :].ravel(), found[age].ravel()
        if lanes == 1:
            for k in range(len(newest)):
                tap[k] = source[newest[k]]
            continue
        for k in range(len(newest)):
            for lane in range(lanes):
                tap[np.uint64(k * lanes + lane)] = source[np.uint64(newest[k] * lanes + lane)]
    return found
