"""Folding: which operator runs on which unit, in which clock. It never changes a bit.

A frame is the `clocks_per_sample` clocks between two beats. The lanes of a beat take turns in one
datapath, or in a few copies of it, and each has a `period` of the frame's clocks. Within that, the
netlist's products share multipliers and its sums share adders.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

from ..config import Hardware
from ..fixed.formats import Format
from ..fixed.netlist import Netlist, Operand, Word
from ..passes.constants import as_shifts
from ..passes.cost import dsp_blocks, estimate_size
from ..passes.schedule import Schedule, schedule
from ..passes.splitting import without_rounding
from ..passes.targets import Technology
from .adders import Adder, adders, cut_to_period, fixed
from .fields import field_of, named
from .multipliers import Multiplier, Shape, fewest_units, multiplier, packed
from .operations import Addition, Operation, Single, operations
from .timetable import Timetable
from .units import TAKEN, VALID, Selector, Unit, Wired, prices

# How the samples arrive: one by one with an output for each, one by one with outputs at another
# rate, or as whole windows that need not follow each other.
Feed = Literal["stream", "resampled", "windows"]

_DSP_PREMIUM = 270  # on top of its size, as sharing is there to save DSP blocks
_RAM_PORT = 15  # its address
_RAM_BIT, _HISTORY_BIT = 0.05, 0.6  # on an FPGA
_ROM_BITS_PER_MUX = 6
_FEW_PRODUCTS = 12


class Ram(NamedTuple):
    """The samples of `streams` lanes and channels. A place is a count, a stream and a row.

    After half-bands a row holds several samples, and a place also says which is the newest tap.
    """

    taps: int
    streams: int
    row_bits: int
    phase_bits: int = 0

    @property
    def stream_bits(self) -> int:
        return (self.streams - 1).bit_length()

    @property
    def place_bits(self) -> int:
        return self.taps.bit_length() + self.stream_bits + self.row_bits + self.phase_bits


@dataclass(frozen=True, eq=False)
class Binding:
    """One lane's units, and when they do what."""

    units: list[Unit]
    timetable: Timetable
    ram: Ram | None

    @property
    def latency(self) -> int:
        """In periods."""
        return self.timetable.periods

    @property
    def multipliers(self) -> list[Multiplier]:
        return [unit for unit in self.units if isinstance(unit, Multiplier)]


@dataclass(frozen=True, eq=False)
class Fold(Schedule):
    """Here a stage is a frame. With a period of one clock, the body is a plain pipeline."""

    body: Binding | Schedule
    clocks: int  # in a frame
    turn: int  # lanes that pass through each copy
    copies: int
    period: int
    size: float  # an estimate, in bits of an adder
    first_frame: int  # 1 where the inputs need a register to stand still for a frame

    @property
    def inputs(self) -> list[Word]:
        """The words that each lane is given. Of samples that go into RAM, that is the newest."""
        ports = [word for word in self.netlist.words if word.op in ("sample", "mu")]
        if not (isinstance(self.body, Binding) and (ram := self.body.ram)):
            return ports
        newest = min((w for w in ports if w.op == "sample"), key=lambda word: word.constant)
        if ram.phase_bits:
            row = Format(False, newest.format.word << ram.phase_bits, 0)
            newest = replace(newest, name="x", format=row, constant=0)
        return [word for word in ports if word.op == "mu"] + [newest]

    @property
    def in_ram(self) -> bool:
        return isinstance(self.body, Binding) and self.body.ram is not None

    def pipeline_bits(self, lanes: int = 1) -> int:
        if isinstance(self.body, Schedule):
            return self.copies * self.body.pipeline_bits()
        registers = [unit.result for unit in self.body.units] + self.body.timetable.holding
        return self.copies * sum(register.top - register.low for register in registers)

    def count(self, kind: str) -> int:
        return self.usage().get(kind, (0, 0))[0]

    def usage(self) -> dict[str, tuple[int, float]]:
        """Return the number of each kind of unit, and the share of the clocks that they work."""
        if isinstance(self.body, Schedule):
            words = self.body.netlist.words
            loads = {
                "multipliers": [1 for word in words if word.op == "multiply"],
                "adders": [1 for word in words if word.op == "sum" and len(word.operands) > 1],
            }
        else:
            kinds = {"multipliers": Multiplier, "adders": Adder}
            units = self.body.units
            loads = {n: [u.load for u in units if isinstance(u, k)] for n, k in kinds.items()}
        return {
            kind: (len(each) * self.copies, self.turn * sum(each) / len(each) / self.clocks)
            for kind, each in loads.items()
            if each
        }


def _bound(
    netlist: Netlist,
    work: list[Operation],
    shape: Shape,
    period: int,
    ram: Ram | None,
    hardware: Hardware,
) -> Binding | None:
    if not (packing := packed(work, shape, period)):
        return None
    work = [
        part
        for each in packing[0]
        for part in (cut_to_period(each, hardware) if isinstance(each, Addition) else [each])
    ]
    place = named("place", (0, (1 << ram.place_bits) - 1)) if ram else None
    units: list[Unit] = [
        multiplier(f"mac{number}", chains, shape, hardware, place)
        for number, chains in enumerate(packing[1])
    ]
    additions = [each for each in work if isinstance(each, Addition)]
    units += adders(additions, period, prices(hardware))
    units += [fixed(each) for each in work if isinstance(each, Single)]
    output = field_of(Operand(netlist.output))
    read = {output.word} | {r.field.word for u in units for t in u.tasks for r in t.reads}
    if ram and any(word.op == "sample" for word in read):
        return None
    ports = [word for word in netlist.words if word.op in ("sample", "mu")]
    inputs = [word for word in (*ports, VALID, TAKEN, place) if word and word in read]
    order = [each.word for each in work]
    return Binding(units, Timetable(units, order, inputs, output, period), ram)


def _bindings(
    netlist: Netlist, hardware: Hardware, feed: Feed, most: int, streams: int, phase_bits: int
) -> Iterator[Binding]:
    """Yield each way to do one lane's work in at most `most` clocks."""
    styles = [(netlist, False, False), (netlist, True, False)]
    has_newest = any(word.op == "sample" and not word.constant for word in netlist.words)
    if feed != "windows" and has_newest and not netlist.integrators:
        styles.append((netlist.unrolled, True, True))
    for own, compact, in_ram in styles if _has_products(netlist) else styles[:1]:
        work = operations(own, compact, in_ram)
        taps = 1 + max(word.constant for word in own.words if word.op == "sample")
        taps = (taps - 2 >> phase_bits) + 2  # in rows
        for shape in fewest_units(work, hardware, most):
            ram, period = (
                Ram(taps, streams, taps.bit_length(), phase_bits) if in_ram else None,
                most,
            )
            while binding := _bound(own, work, shape, period, ram, hardware):
                needed = max([1, *binding.timetable.ready.values()]) + 1
                # A late read must find its sample, however many have been written since.
                rows = taps + (binding.latency + 1) // streams + 1
                if needed < period:
                    period = needed
                elif ram and rows > 1 << ram.row_bits:
                    ram = ram._replace(row_bits=(rows - 1).bit_length())
                else:
                    yield binding
                    break


def _has_products(netlist: Netlist) -> bool:
    return any(word.op == "multiply" for word in netlist.words)


def _dsp_premium(netlist: Netlist, technology: Technology) -> float:
    products = [word for word in netlist.words if word.op == "multiply"]
    dsp = technology.dsp
    return _DSP_PREMIUM * sum(dsp_blocks(word, dsp) for word in products) if dsp else 0


def _selector_size(selector: Selector, technology: Technology) -> float:
    distinct, bits = set(selector.choices.values()), selector.format.word
    wires = sum(isinstance(choice, Wired) for choice in distinct)
    table = len(selector.choices) / _ROM_BITS_PER_MUX if len(distinct) > wires + 1 else 0
    inputs = max(wires + (len(distinct) > wires) - 1, 0)
    return bits * (technology.mux_size * (inputs + table) + technology.register_size * bool(table))


def _storage_size(words: list[Word], streams: int, technology: Technology) -> float:
    per_bit = technology.register_size if technology.carry_tree else _HISTORY_BIT
    return sum(word.format.word for word in words) * streams * per_bit


def _size(body: Binding | Schedule, netlist: Netlist, hardware: Hardware, turn: int) -> float:
    """Estimate one copy, with its history and the multiplexers that bring it the lanes."""
    technology, streams = prices(hardware), turn * hardware.turn
    samples = [word for word in netlist.words if word.op == "sample"]
    delays = [word for word in netlist.words if word.op == "delay"]
    size = _storage_size(samples[1:] + delays, streams, technology)
    size += sum(word.format.word for word in samples) * (turn - 1) * technology.mux_size
    if isinstance(body, Schedule):
        size += estimate_size(body.netlist, technology) + _dsp_premium(body.netlist, technology)
        return size + body.pipeline_bits() * technology.register_size / 2
    if ram := body.ram:
        word, ports = samples[0].format.word, sum(len(u.read_ports) for u in body.multipliers)
        per_bit = _RAM_BIT * ports
        if technology.carry_tree:  # with no macro, it is flip-flops and multiplexers
            per_bit = technology.register_size + ports * technology.mux_size
        size = (word << ram.row_bits + ram.stream_bits + ram.phase_bits) * per_bit + ports * (
            _RAM_PORT + word
        )
    for unit in body.units:
        size += unit.size + sum(_selector_size(port, technology) for port in unit.ports.values())
    size += sum(_dsp_premium(u.stages.netlist, technology) for u in body.multipliers if u.stages)
    return size + sum(r.top - r.low for r in body.timetable.holding) * technology.register_size


def _turns(lanes: int, clocks: int) -> set[int]:
    """Return how many lanes may share a copy: the most, and as many as waste fewest clocks."""
    turns = {-(-lanes // copies) for copies in range(-(-lanes // clocks), lanes + 1)}
    return {max(turns), min(turns, key=lambda n: (Fraction(-(-lanes // n), clocks // n), -n))}


def _bodies(
    netlist: Netlist, hardware: Hardware, feed: Feed, turn: int, phase_bits: int
) -> list[Binding | Schedule]:
    most, streams = hardware.clocks_per_sample // turn, turn * hardware.turn
    if most == 1:
        return [schedule(as_shifts(netlist), hardware, lanes=1)]
    found = list(_bindings(netlist, hardware, feed, most, streams, phase_bits))
    # Lanes in turn may leave each too few clocks for its coefficients to share multipliers.
    is_short = sum(word.op == "multiply" for word in netlist.words) <= _FEW_PRODUCTS
    if turn > 1 and min(len(binding.multipliers) for binding in found) > 2 - is_short:
        found += _bindings(as_shifts(netlist), hardware, feed, most, streams, phase_bits)
    return [*found]


@lru_cache(maxsize=64)
def fold(netlist: Netlist, hardware: Hardware, feed: Feed, phase_bits: int = 0) -> Fold:
    """Return the smallest way found to do a beat's work in `clocks_per_sample` clocks."""
    lanes, clocks = hardware.beat_lanes, hardware.clocks_per_sample
    whole, found = without_rounding(netlist), []
    for turn in sorted(_turns(lanes, clocks)):
        copies = -(-lanes // turn)
        for each in _bodies(whole, hardware, feed, turn, phase_bits):
            found.append((copies * _size(each, whole, hardware, turn), turn, copies, each))
    size, turn, copies, body = min(found, key=lambda choice: choice[0])

    period = 1 if isinstance(body, Schedule) else body.timetable.period
    times = body.stages if isinstance(body, Schedule) else body.timetable.ready
    # A resampler's window and μ are registers already. The last lane's result ends the last frame.
    first = int(feed != "resampled")
    latency = first + -(-(turn + body.latency) // turn)
    made = {word.name: first + time // (period * turn) for word, time in times.items()}
    stages: dict[Word, int] = {}
    for word in whole.words:
        before = max((stages[operand.word] for operand in word.operands), default=0)
        stages[word] = min(max(made.get(word.name, 0), before), latency - 1)
    return Fold(whole, stages, latency, {}, body, clocks, turn, copies, period, size, first)
