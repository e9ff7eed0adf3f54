"""A core that does not decimate, as a function of one window of inputs and of μ."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends.fast import Fast, shared_fast
from ..design import Design
from ..fixed.codes import Codes

OnWindows = Callable[[Sequence[Codes], Codes], tuple[Codes, int]]

_AT_ONCE = 1 << 11


def _doubled(stage: Design, datapath: Fast, line: Codes) -> Codes:
    """Take windows as [age, window], and return all of each that the half-band can fill in."""
    length, formats = stage.kernel.taps, stage.config.formats
    taps = [line[age : len(line) - length + 1 + age].ravel() for age in range(length)]
    halves = datapath(taps, np.zeros(len(taps[0]), np.int64))[0]
    wholes = taps[length // 2] << formats.output.fraction - formats.input.fraction
    pairs = [each.reshape(-1, line.shape[1]) for each in (halves, wholes)]
    return np.stack(pairs, axis=1).reshape(-1, line.shape[1])


def on_windows(design: Design) -> OnWindows:
    """The taps are those of `design.whole`, newest first."""
    if not design.half_bands:
        return Fast(design.netlist, may_compile=False)
    # Each window needs several half samples, so here compiling soon pays.
    farrow, *half_bands = map(shared_fast, design.parts)
    bits = design.farrow.config.formats.mu.word

    def some(taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        line = np.array(taps, np.int64)
        for stage, datapath in zip(design.half_bands, half_bands, strict=True):
            line = _doubled(stage, datapath, line)
        ages = np.arange(design.kernel.taps)[:, None] + (design.whole.factor - 1 - (mu >> bits))
        return farrow(list(line[ages, np.arange(len(mu))]), mu & (1 << bits) - 1)

    def evaluate(taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        pieces = [slice(start, start + _AT_ONCE) for start in range(0, len(mu), _AT_ONCE)]
        outputs, counts = zip(*(some([t[p] for t in taps], mu[p]) for p in pieces), strict=True)
        return np.concatenate(outputs, dtype=np.int64), sum(counts)

    return evaluate
