"""Making a trace of a core that someone else drives, from its ports after each time step."""

from array import array
from collections.abc import Mapping

import numpy as np

from ...models.config import Config
from ...models.cores.layout import Domain, Layout
from ...models.tracking.design import Crossing
from ..bench.dut import Read, Violation, Word, flag
from .trace import STROBES, Trace, sink_ports

_OFFERED = "s_axis_tvalid"
_NEVER = 1 << 60


class Recorder:
    def __init__(self, config: Config) -> None:
        self._config, self._layout = config, Layout(config)
        self._source, self._sink = self._layout.domains
        self._ports, self._data = sink_ports(config), self._layout.inputs[0]
        self._names = {
            self._source: [self._source.reset, _OFFERED, self._data.name],
            self._sink: [port.name for port in self._ports],
        }
        self._before_edge: dict[Domain, dict[str, Word]] = {}
        self._rows, self._sent = list[tuple[int, list[int]]](), list[tuple[int, list[int]]]()
        # The input's side may have been reset just before the first time step.
        self._hold = self._holding = Crossing.of(config).hold
        self._source_resets = [[0, _NEVER]]
        self._were_reset: set[Domain] = set()
        self.times = array("d")  # of each edge of the output's clock

    @property
    def saw_reset(self) -> bool:
        return self._sink in self._were_reset

    def settled(self, read: Read) -> None:
        """Call at the end of each time step, after `edges`."""
        for domain, names in self._names.items():
            self._before_edge.pop(domain, None)
            if read(domain.clock) == 0:
                self._before_edge[domain] = {name: read(name) for name in names}
        if self._config.hardware.reset == "async_low":
            if read(self._source.reset) == self._layout.reset_level:
                self._reset_source()
            if read(self._sink.reset) == self._layout.reset_level:
                self._note_sink({name: read(name) for name in self._names[self._sink]})

    def edges(self, read: Read, time: float) -> None:
        """Note the clocks that have just risen. Raises Violation at an unknown bit."""
        for domain in self._source, self._sink:
            if domain not in self._before_edge or read(domain.clock) != 1:
                continue
            if domain is self._source:
                self._note_source(self._before_edge.pop(domain))
            else:
                self._note_sink(self._before_edge.pop(domain))
                self.times.append(time)

    def _reset_source(self) -> None:
        if not self._holding:
            self._source_resets.append([len(self.times), _NEVER])
        self._holding = self._hold + 1
        self._were_reset.add(self._source)

    def _note_source(self, seen: Mapping[str, Word]) -> None:
        if seen[self._source.reset] == self._layout.reset_level:
            return self._reset_source()
        if self._holding:
            self._holding -= 1
            self._source_resets[-1][1] = _NEVER if self._holding else len(self.times)
        if self._source in self._were_reset:  # before that, anything may be unknown
            flag(seen.__getitem__, self._source.reset)
            flag(seen.__getitem__, _OFFERED)
        if seen[_OFFERED] == 1:
            self._sent.append((len(self.times), self._codes(seen[self._data.name])))

    def _codes(self, word: Word) -> list[int]:
        """The padding is not read, so it may be unknown."""
        port, form = self._data, self._data.format
        bits = word if isinstance(word, str) else f"{word:0{port.bits}b}"
        lanes = [bits[:end][-form.word :] for end in range(port.bits, 0, -port.stride)]
        if "".join(lanes).strip("01"):
            raise Violation("unknown", f"the source gave {port.name} = {word}")
        return [(int(lane, 2) - form.min_code) % 2**form.word + form.min_code for lane in lanes]

    def _note_sink(self, seen: Mapping[str, Word]) -> None:
        if seen[self._sink.reset] == self._layout.reset_level:
            if not self.saw_reset and not self._sent:  # they show only the state at power-up
                self._rows.clear()
            self._were_reset.add(self._sink)
            if not self._rows:
                return
        if unknown := [name for name, word in seen.items() if isinstance(word, str)]:
            if self.saw_reset:
                raise Violation("unknown", f"{unknown[0]} is {seen[unknown[0]]}")
            return
        words = list(map(int, seen.values()))
        if not self._rows or words != self._rows[-1][1] or any(seen[name] for name in STROBES):
            self._rows.append((len(self.times), words))

    def trace(self) -> Trace | None:
        """Return None if the core has not yet been out of reset."""
        if not self._rows:
            return None
        clocks, rows = zip(*self._rows, strict=True)
        columns = zip(self._ports, zip(*rows, strict=True), strict=True)
        codes = np.array([codes for _, codes in self._sent], np.int64)
        return Trace(
            self._config,
            np.array(clocks),
            {port.name: np.array(list(map(port.unpack, words))) for port, words in columns},
            len(self.times) - 1,
            np.array([clock for clock, _ in self._sent], np.int64),
            codes.reshape(len(codes), self._data.count),
            np.array(self._source_resets),
        )
