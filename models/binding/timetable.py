"""When each task starts, and where each word waits: a modulo schedule and its registers.

A new sample arrives in every period, so a unit's clock `t` is its step `t % period`, and no
register can hold a word for longer than one period.
"""

from collections import defaultdict
from typing import NamedTuple

from ..fixed.formats import Format
from ..fixed.netlist import Word
from .adders import Fixed
from .fields import Field, signed_bits
from .units import TAKEN, VALID, Read, Register, Selector, Task, Unit, Wired


class _Stay(NamedTuple):
    """A word lies in a register up to clock `last`, with its last bit at `offset`."""

    register: Register
    last: int
    offset: int = 0


class Timetable:
    def __init__(
        self, units: list[Unit], order: list[Word], inputs: list[Word], output: Field, period: int
    ) -> None:
        self.period = period
        self.inputs = {word: _port(word) for word in inputs}
        self.holding: list[Register] = []
        self.ready = dict.fromkeys(inputs, 0)
        self._stays = {word: [_Stay(port, period - 1)] for word, port in self.inputs.items()}
        self._copies: dict[Register, list[Register]] = defaultdict(list)
        self._start(units, order)
        # The output is read in the last clock of a period, and so many after its sample's own.
        self.periods = self.ready.get(output.word, 0) // period
        end = Read("", (self.periods + 1) * period - 1, output)
        self._store(units, end)
        self.output = self._found(output, end.clock)
        for unit in units:
            self._connect(unit)

    def _start(self, units: list[Unit], order: list[Word]) -> None:
        period, owners = self.period, {t.word: (unit, t) for unit in units for t in unit.tasks}
        booked: dict[Unit, list[Task]] = defaultdict(list)
        for word in order:
            unit, task = owners[word]
            waits = [self.ready.get(r.field.word, r.clock) - r.clock for r in task.reads]
            task.start = self._first_free(unit, booked[unit], max([0, *waits]))
            booked[unit].append(task)
            self.ready[word] = task.start + task.length - 1 + unit.delay
            if isinstance(unit, Fixed) and unit.kept:
                # The old value is there for the whole period that ends with the new one's arrival.
                if stays := self._stays.get(task.reads[0].field.word):
                    task.start = stays[0].last
                self.ready[word] = max(task.start - period + 1, 0)
                self._stays[word] = [_Stay(unit.result, task.start)]

    def _first_free(self, unit: Unit, booked: list[Task], ready: int) -> int:
        period = self.period
        if unit.load == len(unit.tasks):
            taken = {task.start % period for task in booked}
            return next(t for t in range(ready, ready + period) if t % period not in taken)
        if not booked:
            return ready
        # Longer tasks follow each other round the period, and may leave only its spare clocks idle.
        end = booked[-1].start + booked[-1].length
        used = (end - booked[0].start - 1) % period + 1
        left = unit.load - sum(task.length for task in booked)
        start = max(ready, end)
        gap = (start - end) % period
        return start if used + gap + left <= period else start + period - gap

    def _store(self, units: list[Unit], end: Read) -> None:
        period, reads = self.period, defaultdict(list)
        reads[end.field.word].append((end.clock, end.field.low))
        for unit in units:
            starts = [task.start for task in unit.tasks]
            for task in unit.tasks:
                for _, clock, source in task.reads:
                    reads[source.word].append((task.start + clock, source.low))
                gap = min((other - task.start - 1) % period + 1 for other in starts)
                last = self.ready[task.word] + gap - task.length
                self._stays.setdefault(task.word, [_Stay(unit.result, last, task.offset)])
        for unit in units:
            [task, *_] = unit.tasks
            if isinstance(unit, Fixed) and unit.kept:
                source = task.reads[0].field
                if source == Field(source.word) and len(self._stays[source.word]) == 1:
                    self._stays[source.word].append(_Stay(unit.kept, task.start + period))
        for word, stays in self._stays.items():
            while later := [read for read in reads[word] if read[0] > stays[-1].last]:
                last = min(max(later)[0], stays[-1].last + period)
                stays.append(self._held(word, stays[-1], last, min(low for _, low in later)))

    def _held(self, word: Word, before: _Stay, last: int, low: int) -> _Stay:
        """Copy a word from where it was, into a register that is free until `last`."""
        source, steps = before.register, {t % self.period for t in range(before.last, last)}
        top = before.offset + signed_bits((word.low, word.high)) if source.signed else source.top
        top = min(max(top, source.low + 1), source.top)
        low = max(min(before.offset + low, top - 1), source.low)
        copy = next((r for r in self._copies[source] if r.occupied.isdisjoint(steps)), None)
        if not copy:
            stem = source.name.removesuffix("_result").removesuffix("_kept").split("_hold")[0]
            number = sum(r.name.startswith(f"{stem}_hold") for r in self.holding) + 1
            copy = Register(f"{stem}_hold{number}", top, source.signed, low, source)
            copy.is_flag = source.is_flag
            self._copies[source].append(copy)
            self.holding.append(copy)
        copy.top, copy.low = max(copy.top, top), min(copy.low, low)
        copy.loads.add(before.last % self.period)
        copy.occupied |= steps
        return _Stay(copy, last, before.offset)

    def _found(self, source: Field, clock: int, own: Register | None = None) -> Wired | int:
        if source.is_constant:
            return int(source.code)
        stays = [_Stay(own, clock)] if own else self._stays[source.word]
        register, _, offset = next(stay for stay in stays if clock <= stay.last)
        high = None if source.high is None else source.high + offset
        return Wired(register, source.low + offset, high, source.lift)

    def _connect(self, unit: Unit) -> None:
        unit.ports = {port: Selector(Format.holding(*s, 0)) for port, s in unit.spans().items()}
        for task in unit.tasks:
            for port, clock, source in task.reads:
                choice = self._found(source, task.start + clock, unit.own.get(source.word))
                unit.ports[port].choices[(task.start + clock) % self.period] = choice


def _port(word: Word) -> Register:
    return Register(word.name, word.format.word, word.format.signed, is_flag=word in (VALID, TAKEN))
