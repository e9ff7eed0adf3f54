"""Measuring a decimator, whose output is no function of one window, on whole streams."""

import math
from functools import cached_property

import numpy as np

from ...models.analysis.response import Reals, decibels, tap_weights
from ...models.cores import core_for
from ...models.cores.decimator import response
from ...models.cores.decimator.state import decimating
from ...models.design import Design
from .meter import TONE_DBFS, TONE_SAMPLES, Feed, Meter, rounded
from .samples import Part, Probe, shared_range

_MOST_INPUTS = 1 << 17  # of one tone


class _Streams(Feed):
    """`windows` holds values as [sample, stream]. The outputs come one stream after another."""

    def __init__(self, values: Reals, settling: int, count: int | None = None) -> None:
        super().__init__(values, np.zeros(0))
        self._kept = slice(settling, count and settling + count)

    def output(self, core: Design) -> tuple[Reals, int]:
        formats = core.config.formats
        codes = self.codes(self.windows, formats.input)
        emitted = decimating(core, codes.shape[1]).step(codes, None)
        values = emitted.codes[self._kept].T.ravel() * float(formats.output.lsb)
        return np.asarray(values), emitted.overflowed


class DecimatorMeter(Meter):
    """The band is a fraction of the output's Nyquist frequency."""

    @property
    def _step(self) -> float:
        return float(self.base.config.resampler.step)

    @cached_property
    def _signal(self) -> Feed:
        config = self.base.config
        values = self.stimulus.stream(config, self._step, self.part)[:, None]
        return _Streams(values if self.unrounded else rounded(values, config.formats.input), 0)

    @cached_property
    def _exact(self) -> Reals:
        base, values = self.base, self._signal.windows
        kernel, factor = base.whole.fast, base.whole.factor
        places = core_for(base.config).places(base, np.zeros(values.shape, np.int64), None)
        step = self._step / factor
        padded, total = np.append(values, 0), np.zeros(len(places.taps))
        for tap in range(kernel.taps):
            inputs, mus = places.taps[:, tap], places.mu[:, tap] * float(base.config.formats.mu.lsb)
            if self.unrounded:
                owners = factor * np.arange(len(inputs)) + tap + 1 - kernel.taps
                mus = np.where(inputs < 0, 0, owners[:, None] - inputs / step)
            weights = tap_weights(type(kernel)((kernel.polynomials[tap],)), mus.ravel())
            total += (weights.reshape(mus.shape) * padded[inputs]).sum(axis=1)
        return total / step

    def _tone_feed(self, frequencies: Reals) -> tuple[Feed, Reals]:
        step, settling = self._step, self.base.whole.taps
        count = min(TONE_SAMPLES, max(int(_MOST_INPUTS / step), 128))
        middle, scale = shared_range(self.base.config.formats)
        gain = np.abs(response.exact_gain(self.base, frequencies)).max()
        amplitude = scale * 10 ** (TONE_DBFS / 20) / max(gain, 1)
        times = np.arange(math.ceil((settling + count) * step)) / step
        values = middle + amplitude * np.cos(np.pi * np.outer(times, frequencies) + 1)
        return _Streams(values, settling, count), np.pi * np.outer(frequencies, np.arange(count))

    def _error_db(self, core: Design) -> float:
        return float(decibels(response.measure(core, self.band).gain - 1).max())


def meter_for(base: Design, stimulus: Probe, part: Part, unrounded: bool = False) -> Meter:
    return (DecimatorMeter if base.netlist.integrators else Meter)(base, stimulus, part, unrounded)
