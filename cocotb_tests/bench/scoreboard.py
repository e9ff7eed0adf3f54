"""The rules that a core must keep, checked at each rising clock edge."""

from collections.abc import Mapping

from .plan import Burst, Plan, Violation

Word = int | str  # the bits as text, where one is not 0 or 1

# A core may do nothing for this many clocks beyond its latency before it counts as hung.
PATIENCE = 64


class Scoreboard:
    """Follows one burst. Outputs need not be one for each input: the burst says what each needs."""

    def __init__(self, plan: Plan, burst: Burst) -> None:
        self._plan = plan
        self._burst = burst
        self._clock = 0
        self._taken_at: list[int] = []
        self._paused_before: list[int] = []  # for each input, `_paused` when it was taken
        self._paused = self._may_pause = 0
        self._delivered_at = -1
        self._stalled_at = -PATIENCE
        self._quiet = 0
        self._waiting: Mapping[str, Word] | None = None
        self.delivered = 0

    @property
    def taken(self) -> int:
        return len(self._taken_at)

    @property
    def finished(self) -> bool:
        burst = self._burst
        return self.taken == len(burst.inputs) and self.delivered == len(burst.outputs)

    @property
    def output_is_waiting(self) -> bool:
        return self._waiting is not None

    def edge(
        self, offered: bool, ready: bool, output: Mapping[str, Word] | None, accepted: bool
    ) -> None:
        """Check one edge. `output` is None while m_axis_tvalid is low."""
        if offered and ready:
            self._may_pause += sum(self._burst.pace.pauses[self.taken : self.taken + 1])
            self._taken_at.append(self._clock)
            self._paused_before.append(self._paused)
        if self._waiting is not None:
            self._check_held(self._waiting, output)
        elif output is not None:
            self._check_new(output)

        behind = self.delivered + 1  # the output after the one at the port
        self._waiting = None if accepted else output
        if self._waiting is not None:
            self._stalled_at = self._clock
        elif output is not None:
            self.delivered += 1
            self._delivered_at = self._clock
        if not ready and self._unstalled_since(self._clock):
            self._pause("the output is not stalled")
        elif not ready and self._plan.registered_ready and not self._is_due(behind):
            self._pause("no output is held up behind the stalled one")

        self._quiet = 0 if output is not None or (offered and ready) else self._quiet + 1
        patience = self._plan.latency + self._burst.pace.slack + PATIENCE
        if self._quiet > patience and self.output_is_owed:
            raise Violation("hang", f"the core gave no output for {self._quiet} clocks")
        self._clock += 1

    def _pause(self, though: str) -> None:
        self._paused += 1
        if self._paused > self._may_pause:
            text = f"s_axis_tready is low though {though}"
            if self._may_pause:
                text += f", beyond the {self._may_pause} clocks that the inputs so far need"
            raise Violation("throughput", text)

    def _unstalled_since(self, clock: int) -> bool:
        # A registered tready learns of the end of a stall one clock late.
        return self._stalled_at < clock - self._plan.registered_ready

    def _is_due(self, output: int) -> bool:
        """Tell whether this output may have reached the end of the pipeline."""
        if not self._is_owed(output):
            return False
        return self._clock >= self._taken_at[self._burst.sources[output]] + self._plan.latency

    def _is_owed(self, output: int) -> bool:
        sources = self._burst.sources
        return output < len(sources) and sources[output] < self.taken

    @property
    def output_is_owed(self) -> bool:
        return self._is_owed(self.delivered)

    def _check_held(self, waiting: Mapping[str, Word], output: Mapping[str, Word] | None) -> None:
        if output is None:
            raise Violation("handshake", "m_axis_tvalid fell before the output was taken")
        for port, word in waiting.items():
            if output[port] != word:
                raise Violation("handshake", f"{port} changed while the output was waiting")

    def _check_new(self, output: Mapping[str, Word]) -> None:
        if not self.output_is_owed:
            raise Violation(
                "surplus",
                f"surplus output: m_axis_tvalid is high after {self.taken} inputs "
                f"and {self.delivered} outputs",
            )
        self._check_latency(self._burst.sources[self.delivered])
        for port, expected in self._burst.outputs[self.delivered].items():
            got = output[port]
            if isinstance(got, str):
                raise Violation("unknown", f"{port} has unknown bits while m_axis_tvalid is high")
            if got != expected and port == "m_axis_tdata":
                raise Violation("data", "m_axis_tdata differs from the reference")
            if got != expected:
                raise Violation("sideband", f"{port} is {got}, expected {expected}")

    def _check_latency(self, source: int) -> None:
        latency, pace, taken_at = self._plan.latency, self._burst.pace, self._taken_at[source]
        # Outputs that share an input leave one after another.
        due = max(taken_at + latency, self._delivered_at + 1)
        waited = self._paused - self._paused_before[source] if pace.pauses_add_latency else 0
        latest = max(taken_at + latency + waited + pace.slack, due)
        if self._clock < due or (self._clock > latest and self._unstalled_since(taken_at)):
            raise Violation(
                "latency",
                f"the latency is {self._clock - taken_at} clocks, and the manifest says {latency}",
            )
