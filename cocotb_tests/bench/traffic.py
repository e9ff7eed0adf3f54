"""Counting the handshake situations that really occur at a core's ports."""

from collections import Counter

from .dut import Dut, Edge


class TrafficCounter:
    def __init__(self, dut: Dut) -> None:
        self.seen: Counter[str] = Counter()
        self._dut = dut
        self._stalled_for = 0
        self._since_input: int | None = None
        self._owes_output = False
        self._alarms: tuple[bool, ...] = ()

    def edge(self, edge: Edge, owes_output: bool, clocks: int = 1) -> None:
        """Count an edge, or several alike at which nothing is transferred."""
        seen, stalled = self.seen, edge.output is not None and not edge.accepted
        if edge.takes and self._since_input is not None:
            seen["inputs_back_to_back"] += self._since_input == self._dut.spacing - 1
            seen["idle_between_inputs"] += self._since_input >= self._dut.spacing
        seen["input_held_off"] += clocks * (edge.offered and not edge.ready)
        seen["stall_while_input_idle"] += clocks * (stalled and not edge.offered)
        seen["stall_of_one_clock"] += not stalled and self._stalled_for == 1
        seen["stall_longer_than_latency"] += not stalled and self._stalled_for > self._dut.latency
        self._stalled_for = self._stalled_for + clocks if stalled else 0
        if edge.takes:
            self._since_input = 0
        elif not edge.offered and self._since_input is not None:
            self._since_input += clocks
        for name, was, now in zip(self._dut.alarms, self._alarms, edge.alarms, strict=False):
            seen[name] += now and not was
        self._owes_output, self._alarms = owes_output, edge.alarms

    def reset(self) -> None:
        self.seen["reset_in_flight"] += self._owes_output
        self.seen["reset_while_stalled"] += self._stalled_for > 0
        self._stalled_for, self._since_input, self._owes_output = 0, None, False
