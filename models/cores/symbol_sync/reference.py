"""The closed loop in fxpmath.

fxpmath costs by the call, and a loop has a call for each operator of each symbol. So the fast model
only proposes the symbols' times. From those fxpmath works out every output and every period at
once, and each time must be the one before plus its period. The first is fixed, so by induction
these are the very bits that fxpmath would give one symbol after another.
"""

import copy
from collections.abc import Sequence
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
        self.periods: Codes = np.zeros(0, np.int64)  # after each symbol of the last block

    def _interpolated(self, line: Codes, times: Integers) -> tuple[Codes, int, Codes]:
        """Return the outputs, how many overflowed, and μ."""
        bits, taps = self._loop.phase_bits, self._design.kernel.taps
        rows = times.shifted(-bits).codes
        mu = times.low_bits(bits).shifted(self._design.config.formats.mu.fraction - bits).codes
        window = [line[rows + taps - 1 - age] for age in range(taps)]
        return *across_lanes(self._datapath, window, mu), mu

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        return self.packets(codes, control, ())

    def packets(self, codes: Codes, control: Codes | None, ends: Sequence[int]) -> Emitted:
        bits, self._proposer = self._loop.phase_bits, copy.copy(self._proposer)
        proposal = self._proposer.trace(codes, ends)
        proposed = np.append(proposal.times, proposal.next_time)
        end = proposal.end << bits
        if proposed[0] != self._time or proposed[-1] < end or (proposal.times >= end).any():
            raise CheckError("the fast model's symbols do not span the signal")
        emitted = Emitted(proposal.symbols, 0, dict.fromkeys((*RESULTS[1:], "mu"), proposal.times))
        if len(proposal.times):
            emitted = self._checked(proposal.line, proposed, proposal.sources)
        passed = proposal.end - self._proposer.lead << bits
        self._previous, self._time = self._previous - passed, self._time - passed
        return replace(emitted, sources=proposal.sources)

    def _steered(self, beats: Codes, inputs: Codes) -> tuple[Codes, dict[str, Codes]]:
        """Step the netlist once for each of the `beats`. Return each symbol's step and results."""
        loop, (least, most) = self._loop, self._loop.counts
        _, firsts, steps, sizes = np.unique(beats, True, True, True)
        if (sizes.min() < least and not self._design.config.hardware.tlast) or sizes.max() > most:
            raise CheckError("the fast model's beats have too many symbols, or too few")
        places = np.arange(len(beats)) - firsts[steps]
        table = np.zeros((len(firsts), most, inputs.shape[1]), np.int64)
        table[steps, places] = inputs
        columns = list(table.reshape(len(firsts), -1).T)
        results, self._registers = run_steps(loop.netlist, columns, self._registers)
        own = np.reshape(results, (most, len(RESULTS), -1))[places, :, steps]
        return steps, dict(zip(RESULTS, own.T, strict=True))

    def _checked(self, line: Codes, proposed: Codes, beats: Codes) -> Emitted:
        bits = self._loop.phase_bits
        times = Integers(proposed[:-1], _TIME_BITS)
        before = Integers(np.append(self._previous, proposed[:-2]), _TIME_BITS)
        symbols, overflowed, mu = self._interpolated(line, times)
        middles, _, _ = self._interpolated(line, (before + times).shifted(-1))
        rows = times.shifted(-bits)
        has_room = ((rows - before.shifted(-bits)).codes > 1) | (self._loop.beat > 1)
        inputs = np.column_stack([symbols, middles * has_room[:, None], has_room])
        steps, status = self._steered(beats, inputs)

        given = status.pop("period")[np.diff(steps, prepend=-1) > 0]
        periods = np.concatenate([self._queue, given])
        self.periods = periods[steps]
        following = (times + Integers(self.periods, _TIME_BITS)).codes
        if (following != proposed[1:]).any():
            raise CheckError("the fast model's loop has left the course that fxpmath gives it")
        self._previous, self._time, self._queue = *map(int, proposed[-2:]), periods[len(given) :]
        return Emitted(symbols, overflowed, status | {"mu": mu})
