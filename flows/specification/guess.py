"""A guess at a core's size from its coefficients alone, to rank sketches by the hundred."""

import math
from fractions import Fraction

import numpy as np

from ...models.analysis.response import Reals
from ...models.config import Hardware
from ...models.config.filter import GRID_BITS, Filter
from ...models.fixed.formats import rounding_error
from ...models.kernels import kernel_for
from ...models.kernels.digits import adder_bits
from .budget import Words

# In a folded core: one bit of a coefficient, and a datapath's overhead for each bit of a sample.
_ROM_BIT, _DATAPATH = 0.15, 20


class Guess:
    """Sizes are in adder bits, for one lane."""

    def __init__(self, spec: Filter, hardware: Hardware) -> None:
        stored, (self._taps, self._order) = spec.stored, spec.shape
        self._hardware, self._has_mu = hardware, spec.fixed_mu is None
        if stored and stored.codes and self._has_mu:
            rows: Reals = np.array(stored.codes, np.float64)
        else:
            centred = np.array(kernel_for(spec).rows((Fraction(1, 2),) * 2), np.float64)
            rows = np.ldexp(centred[:, : (self._taps + 1) // 2], GRID_BITS)
        self._levels = np.log2(np.maximum(2 * np.abs(rows).sum(axis=1), 1))[1:] - GRID_BITS
        codes, self._datapaths = [rows.ravel()], 1
        for faster, row in enumerate(stored.half_bands or () if stored else ()):
            copies = 1 if spec.half_bands_after else 2**faster
            codes.append(np.tile(row, copies))
            self._datapaths += copies
            self._taps += (4 if spec.half_bands_after else 3) * len(row) * copies
        if spec.half_bands_before:  # the Farrow stage's samples are wider, and have a window too
            self._taps += 3 * spec.shape[0] + 4 * len(spec.half_bands)
        self._codes = np.concatenate(codes)
        self.count = max(int(np.count_nonzero(self._codes)), 1)

    def size(self, words: Words, spare: float = 0) -> float:
        """`spare` is the error that a search for few digits may add."""
        formats = words.ports.formats
        inner = max(words.bound_lsb - rounding_error(formats.rounding), 0.01) * words.ports.output
        bits, word = math.log2(2 * self.count / inner), formats.input.word
        products = np.maximum(bits + self._levels, 1)
        products *= np.minimum(products, formats.mu.word) * self._has_mu
        if (clocks := self._hardware.clocks_per_sample) > 1:
            work = (self.count * bits * word + products.sum()) * self._hardware.beat_lanes / clocks
            return float(work + _ROM_BIT * self.count * bits + _DATAPATH * self._datapaths * word)
        step = 2.0 ** round(
            math.log2(inner / self.count + 4 * spare / math.sqrt(self.count)) + GRID_BITS
        )
        codes = (np.rint(self._codes / step) * step).astype(np.int64)
        digits = int(adder_bits(codes, GRID_BITS - round(bits)).sum())
        return float(digits + 0.6 * products.sum() + (2 * self._taps + self.count / 2) * word)
