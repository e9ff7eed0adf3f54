"""The resampler's model: where each output falls, the window there, and the datapath on it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends.fast import Fast
from ...config.resampler import MAX_RATIO, Increment
from ...design import Design
from ...fixed.codes import Codes
from ..base import Datapath, Emitted, State, across_lanes

_TILE = 1024  # outputs placed from one exact start; their offsets stay in the first cache


class _Windows(State):
    def __init__(self, design: Design, datapath: Datapath) -> None:
        self._datapath, self._mu_bits = datapath, design.config.formats.mu.fraction
        self._doublings = len(design.half_bands)  # `step` gets 2**K rows for each input
        self._history = np.zeros((design.kernel.taps - 1, design.config.hardware.lanes), np.int64)

    def _is_compiled(self) -> bool:
        return isinstance(self._datapath, Fast) and self._datapath.is_compiled

    def _evaluate(self, codes: Codes, newest: Codes, mu: Codes) -> tuple[Codes, int]:
        past, bits = len(self._history), self._mu_bits - self._doublings
        if self._doublings:
            newest, mu = (newest << self._doublings) + (mu >> bits), mu & (1 << bits) - 1
        line = np.concatenate([self._history, codes], dtype=codes.dtype)
        self._history = line[len(codes) :].copy()
        if self._is_compiled():
            from .loops import windows

            taps = list(windows(line, newest, past + 1))
        else:
            taps = [line[past - age :].take(newest, axis=0) for age in range(past + 1)]
        return across_lanes(self._datapath, taps, mu)


class PlacedState(_Windows):
    """Its control is two rows: each output's newest input among `codes`, and its μ."""

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        assert control is not None
        return Emitted(*self._evaluate(codes, *control))


class FixedState(_Windows):
    def __init__(self, design: Design, datapath: Datapath) -> None:
        super().__init__(design, datapath)
        codes, remainder, modulus = Increment.of(design.config.resampler.step, self._mu_bits)
        # Times count in 1/modulus of a code of μ, from the next input. Python's integers hold them.
        self._due, self._step, self._modulus = 0, codes * modulus + remainder, modulus
        steps = np.arange(_TILE + 1)
        carries, self._remainders = np.divmod(steps * remainder, modulus)
        self._offsets = steps * codes + carries

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        due = self._due
        newest, mu = self._locate(due, self._pass(len(codes) >> self._doublings))
        return Emitted(*self._evaluate(codes, newest, mu))

    def _pass(self, inputs: int) -> int:
        """Move past some inputs, and return how many outputs they give."""
        span = inputs * self._modulus << self._mu_bits
        count = max(-((self._due - span) // self._step), 0)
        self._due += count * self._step - span
        return count

    def _locate(self, due: int, count: int) -> tuple[Codes, Codes]:
        modulus, bits = self._modulus, self._mu_bits
        if self._is_compiled():
            from .loops import locate

            mu: NDArray[Any] = np.empty(count, np.int32 if bits < 32 else np.int64)
            start = divmod(due, modulus)
            return locate(*start, self._offsets, self._remainders, modulus, bits, mu), mu
        tiles = [divmod(due + m * self._step, modulus) for m in range(0, count, _TILE)]
        whole, rest = np.array(tiles, np.int64).reshape(-1, 2, 1).swapaxes(0, 1)
        used = min(count, _TILE)
        times = whole + self._offsets[:used] + (rest + self._remainders[:used] >= modulus)
        return np.divmod(times.ravel()[:count], 1 << bits)


def walk(
    due: int, control: Codes, bits: int, least: int, least_nudged: int, room: int
) -> tuple[int, int, Codes]:
    """Return the last time left over, the count of outputs, and the first `room` of them.

    Those are three rows: the input, the time after it, and whether the step was raised.
    """
    one, count = 1 << bits, 0
    found = np.empty((3, room), np.int64)
    for now in range(len(control)):
        asked, nudge = control[now, 0], control[now, 1]
        step = max(asked, least)
        if due >= one:
            due, nudge = due + nudge, 0
            if least >= one:  # with no tready, a sample has this one chance of an output
                due -= one
                continue
        while due < one:
            advance = max(step + nudge, least_nudged)
            if count < room:
                found[0, count], found[1, count] = now, max(due, 0)
                found[2, count] = step != asked or advance != step + nudge
            due, nudge, count = due + advance, 0, count + 1
            if least >= one:
                break
        due -= one
    return due, count, found


class SteeredState(_Windows):
    def __init__(self, design: Design, datapath: Datapath, least: int, least_nudged: int) -> None:
        super().__init__(design, datapath)
        self._keys, self._limits = design.config.resampler, (least, least_nudged)
        self._due = 0  # in codes of the step, from the next input

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        assert control is not None
        bits, loop = self._keys.step_bits, walk
        if self._is_compiled():
            from .loops import compiled

            loop = compiled(walk)
        arguments = self._due, np.ascontiguousarray(control, np.int64), bits, *self._limits
        room = int(len(control) / self._keys.step * 9 / 8) + MAX_RATIO
        due, count, found = loop(*arguments, room)
        if count > room:
            due, count, found = loop(*arguments, count)
        self._due = int(due)
        newest, time, clamped = found[:, :count]
        spare = bits - self._mu_bits
        mu = time >> spare if spare >= 0 else time << -spare
        return Emitted(*self._evaluate(codes, newest, mu), {"clamped": clamped.copy()})
