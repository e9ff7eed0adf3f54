"""The models of half-band stages, around that of a core's Farrow stage."""

import copy
from collections.abc import Sequence

import numpy as np

from ..design import Design
from ..fixed.codes import Codes
from .base import Datapath, Emitted, State, across_lanes


def _whole_samples(stage: Design, codes: Codes) -> Codes:
    """Return a half-band's inputs in the format of its outputs."""
    formats = stage.config.formats
    kind: type = np.int32 if formats.output.word <= 32 else np.int64
    return np.asarray(np.array(codes, kind) << formats.output.fraction - formats.input.fraction)


class _HalfBands(State):
    def __init__(self, design: Design, farrow: State, datapaths: Sequence[Datapath], lanes: int):
        self._farrow, self._stages = farrow, list(zip(design.half_bands, datapaths, strict=True))
        self._histories = [
            np.zeros((s.kernel.taps - 1, lanes), np.int64) for s in design.half_bands
        ]
        self._skips = [0] * len(datapaths)

    def _filtered(self, index: int, codes: Codes, outputs: slice) -> tuple[Codes, int, Codes]:
        """Return some of one filter's outputs, how many overflowed, and its middle tap."""
        past = len(self._histories[index])
        line = np.concatenate([self._histories[index], codes], dtype=codes.dtype)
        self._histories = self._histories.copy()
        self._histories[index] = line[len(codes) :].copy()
        taps = [line[past - age :][: len(codes)][outputs] for age in range(past + 1)]
        no_mu = np.zeros(len(taps[0]), codes.dtype)
        return *across_lanes(self._stages[index][1], taps, no_mu), taps[(past + 1) // 2]

    def _through_farrow(self, codes: Codes, control: Codes | None) -> Emitted:
        self._farrow = copy.copy(self._farrow)
        return self._farrow.step(codes, control)


class _Doubled(_HalfBands):
    """The Farrow stage gets 2**K rows of samples with each control."""

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        for index, (stage, _) in enumerate(self._stages):
            halves, _, middle = self._filtered(index, codes, slice(None))
            whole = _whole_samples(stage, middle)
            codes = np.stack([whole, halves], axis=1, dtype=whole.dtype).reshape(-1, codes.shape[1])
        return self._through_farrow(codes, control)


class _Halved(_HalfBands):
    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        codes, overflowed, skips = self._through_farrow(codes, control).codes, 0, []
        for index, skip in enumerate(self._skips):
            skips.append((skip + len(codes)) % 2)
            codes, overflowed, _ = self._filtered(index, codes, slice(skip, None, 2))
        self._skips = skips
        return Emitted(codes, overflowed)


def with_half_bands(
    design: Design, farrow: State, datapaths: Sequence[Datapath], lanes: int | None = None
) -> State:
    if not design.half_bands:
        return farrow
    kind = _Halved if design.config.filter.half_bands_after else _Doubled
    return kind(design, farrow, datapaths, lanes or design.config.hardware.lanes)
