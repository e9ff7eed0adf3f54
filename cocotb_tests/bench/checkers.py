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

    def passed(self, edge: Edge) -> None:
        """Check an edge that the board has counted."""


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

    def passed(self, edge: Edge) -> None:
        self._quiet = 0 if edge.output is not None or edge.takes else self._quiet + 1
        patience = self.dut.latency + self.burst.pace.slack + PATIENCE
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


class TimingChecker(Checker):
    """The latency is as stated, and no input is refused without cause."""

    def __init__(self, board: "Scoreboard") -> None:
        super().__init__(board)
        self._paused_before: list[int] = []  # for each input, `_paused` when it was taken
        self._paused = self._may_pause = 0
        self._delivered_at = -1
        self._stalled_at = -PATIENCE

    def presented(self, output: Output | None) -> None:
        board, latency, pace = self.board, self.dut.latency, self.burst.pace
        if output is None or not board.expects_new_output:
            return
        source = self.burst.sources[board.delivered]
        taken_at = board.taken_at[source]
        # Outputs that share an input leave one after another.
        due = max(taken_at + latency, self._delivered_at + 1)
        waited = 0
        if pace.pauses_add_latency and source < len(self._paused_before):
            waited = self._paused - self._paused_before[source]
        latest = max(taken_at + latency + waited + pace.slack, due)
        if board.clock < due or (board.clock > latest and self._unstalled_since(taken_at)):
            raise Violation(
                "latency",
                f"the latency is {board.clock - taken_at} clocks, and the manifest says {latency}",
            )

    def passed(self, edge: Edge) -> None:
        board = self.board
        if edge.takes:
            self._may_pause += sum(self.burst.pace.pauses[board.taken - 1 : board.taken])
            self._paused_before.append(self._paused)
        if board.waiting is not None:
            self._stalled_at = board.clock
        elif edge.output is not None:
            self._delivered_at = board.clock
        if edge.ready:
            return
        behind = board.delivered + (self._delivered_at != board.clock)  # the one at the port
        if self._unstalled_since(board.clock):
            self._pause("the output is not stalled")
        elif self.dut.registered_ready and not self._is_due(behind):
            self._pause("no output is held up behind the stalled one")

    def _pause(self, though: str) -> None:
        self._paused += 1
        if self._paused > self._may_pause:
            text = f"{self.dut.input.ready} is low though {though}"
            if self._may_pause:
                text += f", beyond the {self._may_pause} clocks that the inputs so far need"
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


class Scoreboard:
    """Counts the transfers of one burst, and shows each edge to the checkers."""

    def __init__(
        self,
        dut: Dut,
        burst: Burst,
        checkers: Iterable[type[Checker]] = (ProtocolChecker, TimingChecker, DataChecker),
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

    def edge(self, edge: Edge) -> None:
        if edge.takes:
            self.taken_at.append(self.clock)
        for checker in self._checkers:
            checker.presented(edge.output)
        self.waiting = None if edge.accepted else edge.output
        self.delivered += edge.accepted and edge.output is not None
        for checker in self._checkers:
            checker.passed(edge)
        self.clock += 1
