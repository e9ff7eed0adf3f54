"""The closed loop in fxpmath.

fxpmath costs by the call, and a loop has a call for each operator of each symbol. So the fast model
only proposes the symbols' times. From those fxpmath works out every output and every period at
once, and each time must be the one before plus its period. The first is fixed, so by induction
these are the very bits that fxpmath would give one symbol after another.
"""

import copy
from dataclasses import replace

import numpy as np

from ...backends.reference import Integers, run_steps
from ...design import Design
from ...errors import CheckError
from ...fixed.codes import Codes
from ...loop.arithmetic import RESULTS
from ...loop.design import Loop
from ..base import Datapath, Emitted, State, across_lanes
from .fast import FastState

_TIME_BITS = 60


class ReferenceState(State):
    def __init__(self, design: Design, loop: Loop, datapath: Datapath) -> None:
        self._design, self._loop, self._datapath = design, loop, datapath
        self._proposer = FastState(design, loop)
        start = self._proposer.lead << loop.phase_bits
        self._previous, self._time = start - 1, start
        self._queue = np.full(loop.delay, loop.nominal)
        self._registers: dict[str, int] = {}
        self.periods: Codes = np.zeros(0, np.int64)  # those that the last step's symbols gave

    def _interpolated(self, line: Codes, times: Integers) -> tuple[Codes, int, Codes]:
        """Return the outputs, how many overflowed, and μ."""
        bits, taps = self._loop.phase_bits, self._design.kernel.taps
        rows = times.shifted(-bits).codes
        mu = times.low_bits(bits).shifted(self._design.config.formats.mu.fraction - bits).codes
        window = [line[rows + taps - 1 - age] for age in range(taps)]
        return *across_lanes(self._datapath, window, mu), mu

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        bits, self._proposer = self._loop.phase_bits, copy.copy(self._proposer)
        proposal = self._proposer.trace(codes)
        proposed = np.append(proposal.times, proposal.next_time)
        end = self._proposer.lead + len(codes) << bits
        if proposed[0] != self._time or proposed[-1] < end or (proposal.times >= end).any():
            raise CheckError("the fast model's symbols do not span the signal")
        emitted = Emitted(proposal.symbols, 0, dict.fromkeys((*RESULTS[1:], "mu"), proposal.times))
        if len(proposal.times):
            emitted = self._checked(proposal.line, proposed)
        self._previous -= len(codes) << bits
        self._time -= len(codes) << bits
        return replace(emitted, sources=(proposal.times >> bits) - self._proposer.lead)

    def _checked(self, line: Codes, proposed: Codes) -> Emitted:
        bits, count = self._loop.phase_bits, len(proposed) - 1
        times = Integers(proposed[:-1], _TIME_BITS)
        before = Integers(np.append(self._previous, proposed[:-2]), _TIME_BITS)
        symbols, overflowed, mu = self._interpolated(line, times)
        middles, _, _ = self._interpolated(line, (before + times).shifted(-1))
        has_room = (times.shifted(-bits) - before.shifted(-bits)).codes > 1
        inputs = [*symbols.T, *(middles * has_room[:, None]).T, has_room.astype(np.int64)]
        results, self._registers = run_steps(self._loop.netlist, inputs, self._registers)
        status = dict(zip(RESULTS, results, strict=True))

        self.periods = status.pop("period")
        periods = np.concatenate([self._queue, self.periods])
        following = (times + Integers(periods[:count], _TIME_BITS)).codes
        if (following != proposed[1:]).any():
            raise CheckError("the fast model's loop has left the course that fxpmath gives it")
        self._previous, self._time, self._queue = *map(int, proposed[-2:]), periods[count:]
        return Emitted(symbols, overflowed, status | {"mu": mu})
