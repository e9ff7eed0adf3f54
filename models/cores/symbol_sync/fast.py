"""The closed loop in plain integers. Python runs it at once, and Numba once the signal is long."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...backends.fast import bits_needed, define, shared_fast, statements, step_statements
from ...design import Design
from ...fixed.codes import Codes
from ...fixed.netlist import Netlist
from ...loop.arithmetic import RESULTS
from ...loop.design import Loop
from ..base import Emitted, State

# Compiling takes about as long as Python does for this many symbols, with one place in a step.
_COMPILE_AFTER_SYMBOLS = 1 << 16
_FULL_BLOCK = 1 << 15
# The columns of a trace. From `_LANES` on, they are the inputs of the loop's netlist.
_TIME, _OVERFLOWED, _PERIOD, _LANES = 0, 1, 2, 2 + len(RESULTS)


def _controller(
    interpolate: Any, update: Any, lanes: int, bits: int, mu_bits: int, beat: int, places: int
) -> Any:
    one, mu_shift, paired = 1 << bits, bits - mu_bits, _LANES + 2 * lanes

    def run(line: Any, ends: Any, clock: Any, queue: Any, registers: Any, trace: Any) -> int:
        """Add a row to the trace for each symbol before the last of `ends`, and return how many.

        A time's whole part is the index of its window in `line`, and its fraction is μ. A new beat
        starts at each of `ends`.
        """
        previous, time, head = clock[0], clock[1], clock[2]
        count, start, packet, end = 0, 0, 0, ends[-1] << bits
        while time < end:
            while time >> bits >= ends[packet]:
                start, packet = ends[packet], packet + 1
            after = start + (((time >> bits) - start) // beat + 1) * beat
            first, beat_end = count, min(after, ends[packet]) << bits
            while time < beat_end:
                row = trace[count]
                middle = previous + time >> 1
                # At one sample in a clock, a midpoint left without an interpolation is zero.
                has_room = beat > 1 or (time >> bits) - (previous >> bits) > 1
                overflowed = 0
                for lane in range(lanes):
                    at, mu = (time >> bits) * lanes + lane, (time & one - 1) >> mu_shift
                    row[_LANES + lane], lost = interpolate(line, at, mu)
                    overflowed += lost
                    at, mu = (middle >> bits) * lanes + lane, (middle & one - 1) >> mu_shift
                    row[_LANES + lanes + lane] = interpolate(line, at, mu)[0] if has_room else 0
                row[_TIME], row[_OVERFLOWED], row[paired] = time, overflowed, has_room
                previous, time, count = time, time + queue[head], count + 1
            if places > 1:
                for empty in range(count, first + places):
                    trace[empty][paired] = 0
            update(registers, trace, first)
            queue[head] = trace[first][_PERIOD]
            head = head + 1 if head + 1 < len(queue) else 0
        clock[0], clock[1], clock[2] = previous, time, head
        return count

    return run


class _Runner:
    """The controller around one datapath and one loop, shared so that it is compiled once."""

    def __init__(self, design: Design, arithmetic: Netlist, bits: int) -> None:
        self._design, self._arithmetic, self._bits = design, arithmetic, bits
        self._may_compile = (
            shared_fast(design.netlist).may_compile
            and shared_fast(design.netlist).fits_int64
            and max(map(bits_needed, arithmetic.words[:-1])) < 64
        )
        self._symbols, self._places = 0, len(arithmetic.output.operands) // len(RESULTS)

    def _made(self, wrap: Callable[[Any], Any]) -> Any:
        design, lanes = self._design, self._design.config.hardware.lanes
        tap = f"line[at + {lanes} * ({design.kernel.taps - 1} - {{}})]"
        body = [*statements(design.netlist, tap, "mu"), "return y, overflowed"]
        interpolate = ["def interpolate(line, at, mu):", *(f"    {line}" for line in body)]
        # Each place's inputs and results are in a row of its own.
        places = range(self._places)
        inputs = [f"row{k}[{_LANES + n}]" for k in places for n in range(2 * lanes + 1)]
        results = [f"row{k}[{_PERIOD + n}]" for k in places for n in range(len(RESULTS))]
        steps = step_statements(self._arithmetic, "{{0[{}]}}", "registers[{}]", "{{1[{}]}}")
        body = [f"row{k} = trace[first + {k}]" for k in places]
        body += [line.format(inputs, results) for line in steps]
        update = ["def update(registers, trace, first):", *(f"    {line}" for line in body)]
        first, second = (wrap(define(s, minimum=min, maximum=max)) for s in (interpolate, update))
        mu_bits, beat = design.config.formats.mu.fraction, design.config.hardware.samples_per_clock
        return wrap(_controller(first, second, lanes, self._bits, mu_bits, beat, self._places))

    @cached_property
    def _plain(self) -> Any:
        return self._made(lambda function: function)

    @cached_property
    def _compiled(self) -> Any:
        import numba

        return self._made(numba.njit(nogil=True))

    def __call__(self, line: Codes, ends: Codes, state: list[Codes], rows: int) -> Codes:
        """Return the trace, and change `state` in place."""
        columns = _LANES + 2 * line.shape[1] + 1
        if line.size >= _FULL_BLOCK:  # more is likely to follow
            self._symbols = max(self._symbols, _COMPILE_AFTER_SYMBOLS)
        self._symbols += rows
        if self._may_compile and 2 * self._symbols > _COMPILE_AFTER_SYMBOLS * (self._places + 1):
            trace = np.empty((rows, columns), np.int64)
            return trace[: self._compiled(line.ravel(), ends, *state, trace)]
        lists, table = [part.tolist() for part in state], [[0] * columns for _ in range(rows)]
        count = self._plain(line.ravel().tolist(), ends.tolist(), *lists, table)
        for part, values in zip(state, lists, strict=True):
            part[:] = values
        return np.array(table[:count], np.int64).reshape(count, columns)


@lru_cache(maxsize=16)
def _runner(design: Design, arithmetic: Netlist, bits: int) -> _Runner:
    return _Runner(design, arithmetic, bits)


@dataclass(frozen=True)
class Trace:
    """What the loop did with one block. A time's whole part is its oldest tap's row in `line`."""

    line: Codes  # [n, lanes]: the block, after as many past samples as a midpoint can need
    times: Codes  # [m]
    next_time: int
    end: int  # the row after the last beat that is whole, or ends a packet
    sources: Codes  # [m]: in the block, the last sample of each symbol's beat
    symbols: Codes  # [m, lanes]
    results: dict[str, Codes]
    overflowed: int


class FastState(State):
    def __init__(self, design: Design, loop: Loop) -> None:
        self._loop, self._mu_bits = loop, design.config.formats.mu.fraction
        self._run = _runner(design, loop.netlist, loop.phase_bits)
        # The row of a block's first window, which starts a beat.
        self.lead = ((loop.period.high >> loop.phase_bits) // loop.beat + 1) * loop.beat
        self._reads_packets = bool(design.config.hardware.tlast)
        self._waiting = 0  # samples of a beat that is not yet whole; they end the history
        lanes, start = design.config.hardware.lanes, self.lead << loop.phase_bits
        self._history = np.zeros((self.lead + design.kernel.taps - 1, lanes), np.int64)
        self._state = [
            np.array([start - 1, start, 0]),
            np.full(loop.delay, loop.nominal),
            np.zeros(len(loop.netlist.words), np.int64),
        ]

    def held(self, name: str) -> int:
        """Return the value of one of the loop's accumulators."""
        return int(self._state[2][[word.name for word in self._loop.netlist.words].index(name)])

    def trace(self, codes: Codes, packet_ends: Sequence[int] = ()) -> Trace:
        loop, bits, waited = self._loop, self._loop.phase_bits, self._waiting
        starts = np.array([0, *(waited + end for end in packet_ends if self._reads_packets)])
        self._waiting = int(waited + len(codes) - starts[-1]) % loop.beat
        count = waited + len(codes) - self._waiting
        starts, ends = starts + self.lead, np.append(starts[1:], count) + self.lead
        line = np.concatenate([self._history, codes], dtype=np.int64)
        self._history, self._state = line[count:].copy(), [part.copy() for part in self._state]
        most = (count << bits) // loop.period.low + loop.counts.most
        table = self._run(line, ends, self._state, most)
        clock = self._state[0]
        next_time = int(clock[1])
        clock[:2] -= count << bits
        beat_ends = rows = table[:, _TIME] >> bits
        if loop.beat > 1:
            packets = ends.searchsorted(rows, "right")
            whole = rows + (loop.beat - 1 - (rows - starts[packets]) % loop.beat)
            beat_ends = np.minimum(whole, ends[packets] - 1)
        return Trace(
            line,
            table[:, _TIME],
            next_time,
            self.lead + count,
            beat_ends - (self.lead + waited),
            table[:, _LANES : _LANES + line.shape[1]],
            {name: table[:, _PERIOD + index] for index, name in enumerate(RESULTS)},
            int(table[:, _OVERFLOWED].sum()),
        )

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        return self.packets(codes, control, ())

    def packets(self, codes: Codes, control: Codes | None, ends: Sequence[int]) -> Emitted:
        trace, bits = self.trace(codes, ends), self._loop.phase_bits
        status = {name: trace.results[name].copy() for name in RESULTS if name != "period"}
        status["mu"] = (trace.times & (1 << bits) - 1) >> bits - self._mu_bits
        return Emitted(trace.symbols, trace.overflowed, status, trace.sources)
