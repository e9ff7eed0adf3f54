"""The rules that a stream must keep. They only look at edges, so a passive monitor can use them.

Outputs need not be one for each input: `Burst.sources` says what each waits for. A monitor may
extend a burst's lists as the inputs come.
"""

from collections.abc import Iterable, Mapping

from .dut import Dut, Edge, Violation, Word
from .plan import Burst

Output = Mapping[str, Word]

# A core may do nothing for this many clocks beyond its latency before it counts as hung.
PATIENCE = 64


def check_held(dut: Dut, waiting: Output, output: Output | None) -> None:
    """An output that was not taken at the last edge must still be there."""
    if output is None:
        raise Violation("handshake", f"{dut.output.valid} fell before the output was taken")
    for port, word in waiting.items():
        if output[port] != word:
            raise Violation("handshake", f"{port} changed while the output was waiting")


class Checker:
    """One family of rules. Each hook raises Violation."""

    def __init__(self, board: "Scoreboard") -> None:
        self.board, self.dut, self.burst = board, board.dut, board.burst

    def presented(self, output: Output | None) -> None:
        """Check what is at the output, before the board counts it."""

    def passed(self, edge: Edge, clocks: int) -> None:
        """Check an edge that the board has counted: the last of `clocks` that are alike."""


class ProtocolChecker(Checker):
    """No output is dropped, altered, invented or withheld."""

    _quiet = 0

    def presented(self, output: Output | None) -> None:
        board = self.board
        if board.waiting is not None:
            check_held(self.dut, board.waiting, output)
        elif output is not None and not board.output_is_owed:
            raise Violation(
                "surplus",
                f"surplus output: {self.dut.output.valid} is high after {board.taken} inputs "
                f"and {board.delivered} outputs",
            )

    def passed(self, edge: Edge, clocks: int) -> None:
        self._quiet = 0 if edge.output is not None or edge.takes else self._quiet + clocks
        patience = self.dut.latency + self.burst.pace.slack + PATIENCE * self.dut.period
        if self._quiet > patience and self.board.output_is_owed:
            raise Violation("hang", f"the core gave no output for {self._quiet} clocks")


class DataChecker(Checker):
    """Every port of an output has the expected bits."""

    def presented(self, output: Output | None) -> None:
        if output is None or not self.board.expects_new_output:
            return
        data, valid = self.dut.output.payload[:1], self.dut.output.valid
        for port, expected in self.burst.outputs[self.board.delivered].items():
            got = output[port]
            if isinstance(got, str):
                raise Violation("unknown", f"{port} has unknown bits while {valid} is high")
            if got != expected and port in data:
                raise Violation("data", f"{port} differs from the reference")
            if got != expected:
                raise Violation("sideband", f"{port} is {got}, expected {expected}")


class AlarmChecker(Checker):
    """An alarm is high from the clock after its first dropped input, and low until then."""

    def __init__(self, board: "Scoreboard") -> None:
        super().__init__(board)
        self._raised: set[str] = set()

    def passed(self, edge: Edge, clocks: int) -> None:
        for name, is_high in zip(self.dut.alarms, edge.alarms, strict=True):
            if is_high and name not in self._raised:
                raise Violation("alarm", f"{name} is high, with no cause since the last reset")
            if name in self._raised and not is_high:
                raise Violation("alarm", f"{name} is low, though an input had to be dropped")
        if edge.takes and (alarm := self.burst.dropped.get(self.board.taken - 1)):
            self._raised.add(alarm)


class TimingChecker(Checker):
    """The latency and the rate are as stated, and no input is refused without cause."""

    def __init__(self, board: "Scoreboard") -> None:
        super().__init__(board)
        self._paused_before: list[int] = []  # for each input, `_paused` when it was taken
        # A skid buffer lets the pipeline run on behind a stalled output. A frame waits for it.
        self._runs_on = self.dut.registered_ready and self.dut.period == 1
        self._paused = self._may_pause = 0  # periods
        self._refused_for = 0  # clocks of this period
        self._ready_at = self._delivered_at = -self.dut.period
        self._stalled_at = -PATIENCE * self.dut.period
        self._is_gapless = self.burst.pace.gapless

    def presented(self, output: Output | None) -> None:
        board, latency, pace = self.board, self.dut.latency, self.burst.pace
        if output is None or not board.expects_new_output:
            return
        source = self.burst.sources[board.delivered]
        taken_at, period = board.taken_at[source], self.dut.period
        due = taken_at + latency
        waited = 0
        if pace.pauses_add_latency and source < len(self._paused_before):
            waited = self._paused - self._paused_before[source]
        # Outputs that share an input leave one after another.
        latest = max(due + waited * period + pace.slack, self._delivered_at + period)
        if board.clock < due or (board.clock > latest and self._unstalled_since(taken_at)):
            raise Violation(
                "latency",
                f"the latency is {board.clock - taken_at} clocks, and the manifest says {latency}",
            )
        if self._is_gapless and board.delivered and (gap := board.clock - self._delivered_at) > 1:
            text = f"the output is the faster side, and a beat came {gap} clocks after the last"
            raise Violation("throughput", text)
        if self._unstalled_since(self._delivered_at - period):
            self._check_rate("an output came", self._delivered_at)

    def _check_rate(self, event: str, last: int) -> None:
        if (gap := self.board.clock - last) < self.dut.period:
            text = f"{event} {gap} clocks after the last, and the period is {self.dut.period}"
            raise Violation("throughput", text)

    def passed(self, edge: Edge, clocks: int) -> None:
        board = self.board
        is_starved = edge.ready and not edge.offered and 0 < board.taken < len(self.burst.inputs)
        if is_starved or board.waiting is not None:
            self._is_gapless = False
        if edge.takes:
            self._may_pause += sum(self.burst.pace.pauses[board.taken - 1 : board.taken])
            self._paused_before.append(self._paused)
        if board.waiting is not None:
            self._stalled_at = board.clock
        elif edge.output is not None:
            self._delivered_at = board.clock
        if edge.ready:
            if self.dut.input.ready:
                self._check_rate(f"{self.dut.input.ready} was high", self._ready_at)
            self._ready_at, self._refused_for = board.clock, 0
            if clocks > 1 and self.dut.input.ready:
                self._check_rate(f"{self.dut.input.ready} was high", board.clock - 1)
            return
        behind = board.delivered + (self._delivered_at != board.clock)  # the one at the port
        if self._unstalled_since(board.clock):
            free = board.clock - self._stalled_at - self.dut.registered_ready
            self._wait(clocks - min(clocks, free))
            self._pause("the output is not stalled", min(clocks, free))
        elif self._runs_on and not self._is_due(behind):
            self._pause("no output is held up behind the stalled one", clocks)
        else:
            self._wait(clocks)

    def _wait(self, clocks: int) -> None:
        """A period runs on through a stall, and waits in its last clock."""
        self._refused_for = min(self._refused_for + clocks, self.dut.period - 1)

    def _pause(self, though: str, clocks: int) -> None:
        periods, self._refused_for = divmod(self._refused_for + clocks, self.dut.period)
        self._paused += periods
        if self._paused > self._may_pause:
            text = f"{self.dut.input.ready} is low though {though}"
            if self._may_pause:
                needed = self._may_pause * self.dut.period
                text += f", beyond the {needed} clocks that the inputs so far need"
            raise Violation("throughput", text)

    def _unstalled_since(self, clock: int) -> bool:
        # A registered tready learns of the end of a stall one clock late.
        return self._stalled_at < clock - self.dut.registered_ready

    def _is_due(self, output: int) -> bool:
        """Tell whether this output may have reached the end of the pipeline."""
        board = self.board
        if not board.owes(output):
            return False
        return board.clock >= board.taken_at[self.burst.sources[output]] + self.dut.latency


_ALL = ProtocolChecker, TimingChecker, DataChecker, AlarmChecker


class Scoreboard:
    """Counts the transfers of one burst, and shows each edge to the checkers."""

    def __init__(
        self,
        dut: Dut,
        burst: Burst,
        checkers: Iterable[type[Checker]] = _ALL,
    ) -> None:
        self.dut, self.burst = dut, burst
        self.clock = self.delivered = 0
        self.taken_at: list[int] = []  # the clock of each input
        self.waiting: Output | None = None  # the output that the last edge did not take
        self._checkers = [checker(self) for checker in checkers]

    @property
    def taken(self) -> int:
        return len(self.taken_at)

    @property
    def finished(self) -> bool:
        return self.taken == len(self.burst.inputs) and self.delivered == len(self.burst.outputs)

    def owes(self, output: int) -> bool:
        sources = self.burst.sources
        return output < len(sources) and sources[output] < self.taken

    @property
    def output_is_owed(self) -> bool:
        return self.owes(self.delivered)

    @property
    def expects_new_output(self) -> bool:
        return self.waiting is None and self.output_is_owed

    def edge(self, edge: Edge, clocks: int = 1) -> None:
        """Count an edge. More than one may go at once if they repeat one with no transfer."""
        self.clock += clocks - 1
        if edge.takes:
            self.taken_at.append(self.clock)
        for checker in self._checkers:
            checker.presented(edge.output)
        self.waiting = None if edge.accepted else edge.output
        self.delivered += edge.accepted and edge.output is not None
        for checker in self._checkers:
            checker.passed(edge, clocks)
        self.clock += 1
