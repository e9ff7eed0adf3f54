"""Judging recorded clock edges by the bench's own checkers, from one reset to the next."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..models.backends.fast import Fast
from ..models.cores import core_for
from ..models.cores.layout import Layout, Port
from ..models.design import Design
from .beats import slotted_inputs
from .bench.checkers import Scoreboard
from .bench.dut import Dut, Edge, Violation, Word
from .bench.plan import Traffic
from .bench.traffic import TrafficCounter
from .expected import Vectors, expected_burst
from .stimulus.signals import Codes, Samples

_KEEP = "s_axis_tkeep"


@dataclass(slots=True)
class _Run:
    """Edges in a row that are all alike, as most are in a core with clocks to spare."""

    edge: Edge
    time: str  # of the first
    count: int = 1


def _codes(port: Port, words: list[int]) -> Codes:
    """Return codes[beats, fields], without the padding, which a core does not read."""
    form = port.format
    fields = np.array([port.unpack(word) for word in words], np.int64).reshape(-1, port.count)
    return (fields - form.min_code & (1 << form.word) - 1) + form.min_code


@dataclass
class Recording:
    design: Design
    dut: Dut
    ports: Mapping[str, Port]
    _runs: list[_Run] = field(default_factory=list)
    _inputs: list[dict[str, int]] = field(default_factory=list)
    _offered: Mapping[str, Word] | None = None  # the input that the last edge did not take
    _dropped: dict[int, str] = field(default_factory=dict)  # as in `Burst`
    _resting: int = 0  # clocks until the next input may come
    _used: int = 0  # the slots of this turn's beats
    first_drop: str | None = None

    @property
    def _channel(self) -> int:
        return (len(self._inputs) - len(self._dropped)) % self.design.config.hardware.turn

    def add(self, edge: Edge, beat: Mapping[str, Word] | None, time: str) -> None:
        """Note one edge and the input beat on offer. Raises Violation if the source is at fault."""
        source = self.dut.input
        if self._offered is not None and beat != self._offered:
            what = "changed" if beat else "was withdrawn"
            raise Violation("handshake", f"the source's beat {what} while {source.ready} was low")
        self._offered = None if edge.ready else beat
        is_early, self._resting = self._resting > 0, max(self._resting - 1, 0)
        if beat and edge.ready:
            # Channel 0's beat says how many samples each of its turn has.
            used = self._used = self._used if self._channel else self._used_slots(beat)
            self._take({n: self._known(n, w, used) for n, w in beat.items()}, is_early, time)
        moves = edge.takes or (edge.output is not None and edge.accepted)
        if self._runs and self._runs[-1].edge == edge and not moves:
            self._runs[-1].count += 1
        else:
            self._runs.append(_Run(edge, time))

    def _take(self, beat: dict[str, int], is_early: bool, time: str) -> None:
        channel = self._channel
        if not is_early:
            self._resting = self.dut.spacing - 1
        if is_early or beat.get("s_axis_tid", channel) != channel:
            alarm = self._dropped[len(self._inputs)] = "overrun" if is_early else "out_of_turn"
            why = "too early" if is_early else f"out of turn, in place of channel {channel}"
            text = f"at {time}: the source's beat came {why}, so it is dropped and sets {alarm}"
            self.first_drop = self.first_drop or text
        self._inputs.append(beat)

    def _used_slots(self, beat: Mapping[str, Word]) -> int:
        width = self.design.config.hardware.samples_per_clock
        if _KEEP not in beat or beat["s_axis_tlast"] != 1:
            return width
        size = self.ports[_KEEP].bits // width
        legal: list[Word] = [(1 << size * used) - 1 for used in range(1, width + 1)]
        if beat[_KEEP] not in legal:
            shown = beat[_KEEP] if isinstance(beat[_KEEP], str) else f"{beat[_KEEP]:#x}"
            text = f"the source gave {_KEEP} = {shown}, which is not one or more whole samples"
            raise Violation("handshake", f"{text} from the lowest byte up")
        return legal.index(beat[_KEEP]) + 1

    def _known(self, name: str, word: Word, used: int) -> int:
        """Bits that the core does not read may be unknown."""
        if isinstance(word, int):
            return word
        if name == _KEEP or (name == "s_axis_tlast" and self._channel and _KEEP in self.ports):
            return 0
        port, width = self.ports[name], self.design.config.hardware.samples_per_clock
        padding = port.stride - port.format.word
        unused = port.bits // width * (width - used) * (port in slotted_inputs(self.design.config))
        bits = "".join(
            "0" if n < unused or n % port.stride < padding else bit for n, bit in enumerate(word)
        )
        if bits.strip("01"):
            raise Violation("unknown", f"the source gave {name} = {word}")
        return int(bits, 2)

    def vectors(self, beats: int | None = None) -> Vectors:
        """Return what the model makes of the inputs, or of the whole turns in the first few."""
        design, core = self.design, core_for(self.design.config)
        hardware = design.config.hardware
        inputs = [beat for n, beat in enumerate(self._inputs[:beats]) if n not in self._dropped]
        count = len(inputs) // hardware.turn + (beats is None and len(inputs) % hardware.turn > 0)

        width, marks = hardware.samples_per_clock, None
        firsts = inputs[: count * hardware.turn : hardware.turn]
        used = np.array([self._used_slots(beat) for beat in firsts], np.int64)
        if _KEEP in self.ports:
            marks = np.zeros(used.sum(), np.int64)
            marks[used.cumsum() - 1] = [beat["s_axis_tlast"] for beat in firsts]

        def by_sample(name: str) -> Codes:
            port = self.ports[f"s_axis_{name}"]
            words = [beat[port.name] for beat in inputs] + [0] * hardware.turn
            codes = _codes(port, words[: count * hardware.turn])
            if port not in slotted_inputs(design.config):
                return codes.reshape(count, hardware.turn * port.count).repeat(used, axis=0)
            each = port.count // width
            slots = codes.reshape(count, hardware.turn, width, each).swapaxes(1, 2)
            return slots[np.arange(width) < used[:, None]].reshape(-1, hardware.turn * each)

        codes, control = by_sample("tdata"), None
        if core.controls:
            own = slice(None if hardware.control == "per_channel" else 1)
            control = np.hstack([by_sample(name)[:, own] for name in core.controls])
            control = control.reshape(len(codes), *core.control_shape)
            control = Layout(design.config).carried_control(control, marks)
        datapaths = [Fast(part, may_compile=False) for part in design.parts]
        own_control = np.zeros(len(codes), np.int64) if control is None else control
        signal = Samples(codes, own_control, marks)
        emitted, places = core.from_reset(design, datapaths, codes, control, signal.ends)
        return Vectors(signal, control, Traffic(), emitted.codes, emitted.status, places)

    def _edges(self) -> Iterator[tuple[Edge, str, int]]:
        for run in self._runs:
            yield run.edge, f"at {run.time}", 1
            if run.count > 1:
                yield run.edge, f"within {run.count} clocks of {run.time}", run.count - 1

    def judge(self) -> "Verdict":
        burst = expected_burst(self.design.config, self.vectors(), self._inputs, self._dropped)
        board, traffic = Scoreboard(self.dut, burst), TrafficCounter(self.dut)
        for edge, when, clocks in self._edges():
            try:
                board.edge(edge, clocks)
            except Violation as violation:
                text = f"{when}: {violation}{self._mismatch(violation, board, edge)}"
                return Verdict(self, board.delivered, 0, traffic, text)
            traffic.edge(edge, board.output_is_owed, clocks)
        seen = burst.sources[board.delivered] if board.output_is_owed else board.taken
        return Verdict(self, board.delivered, seen, traffic)

    def _mismatch(self, violation: Violation, board: Scoreboard, edge: Edge) -> str:
        if violation.kind != "data" or edge.output is None:
            return f", at output {board.delivered}"
        port = self.ports[self.dut.output.payload[0]]
        expected, got = board.burst.outputs[board.delivered][port.name], int(edge.output[port.name])
        return f": output {board.delivered} is {port.unpack(got)}, expected {port.unpack(expected)}"


@dataclass(frozen=True)
class Verdict:
    recording: Recording
    compared: int  # output beats
    inputs_seen: int  # the first input beats, all of whose outputs were compared
    traffic: TrafficCounter
    fault: str | None = None
