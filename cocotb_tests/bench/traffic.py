"""Counting the handshake situations that really occur at a core's ports."""

from collections import Counter


class TrafficCounter:
    def __init__(self, latency: int) -> None:
        self.seen: Counter[str] = Counter()
        self._latency = latency
        self._stalled_for = 0
        self._since_input: int | None = None
        self._owes_output = False

    def edge(self, offered: bool, ready: bool, stalled: bool, owes_output: bool) -> None:
        taken = offered and ready
        self.seen["inputs_back_to_back"] += taken and self._since_input == 0
        self.seen["idle_between_inputs"] += taken and bool(self._since_input)
        self.seen["input_held_off"] += offered and not ready
        self.seen["stall_while_input_idle"] += stalled and not offered
        self.seen["stall_of_one_clock"] += not stalled and self._stalled_for == 1
        self.seen["stall_longer_than_latency"] += not stalled and self._stalled_for > self._latency
        self._stalled_for = self._stalled_for + 1 if stalled else 0
        if taken:
            self._since_input = 0
        elif not offered and self._since_input is not None:
            self._since_input += 1
        self._owes_output = owes_output

    def reset(self) -> None:
        self.seen["reset_in_flight"] += self._owes_output
        self.seen["reset_while_stalled"] += self._stalled_for > 0
        self._stalled_for, self._since_input, self._owes_output = 0, None, False
