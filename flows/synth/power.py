"""Power, from each net's transitions and the Liberty tables.

Debian's OpenSTA reads no activity file and annotates no inner net, so the sums are done here.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from statistics import fmean

from .cells.liberty import Group, Library
from .yosys import Mapped

Net = int | str  # as Yosys numbers it, or a constant
_LEAST_DELAY_NS = 0.001


@dataclass(frozen=True)
class Instance:
    cell: Group
    nets: dict[str, Net]  # by pin

    def pins(self, direction: str) -> Iterator[tuple[Group, Net]]:
        for name, net in self.nets.items():
            if self.cell.pins[name].values.get("direction") == direction:
                yield self.cell.pins[name], net

    def related(self, group: Group) -> list[Net]:
        names = group.values.get("related_pin", "").split()
        return [self.nets[name] for name in names if name in self.nets]


class Circuit:
    """A netlist with each net's load and transition time. Wires add nothing; ports are ideal."""

    def __init__(self, mapped: Mapped, library: Library) -> None:
        self.library = library
        self.instances = {
            name: Instance(
                library.cells[cell["type"]],
                {pin: bits[0] for pin, bits in cell["connections"].items() if bits},
            )
            for name, cell in mapped.cells.items()
        }
        self.loads: dict[Net, float] = defaultdict(float)
        self.slews: dict[Net, float] = defaultdict(float)
        usual = library.root.number("default_input_pin_cap")
        for instance in self.instances.values():
            for pin, net in instance.pins("input"):
                self.loads[net] += pin.number("capacitance", usual)
        self.delays_ns = self._propagate()

    def _propagate(self) -> dict[str, float]:
        """Fill in the transition times, and return each kind of cell's mean delay."""
        arcs: dict[Net, list[tuple[str, Group, Net]]] = defaultdict(list)
        for instance in self.instances.values():
            for pin, net in instance.pins("output"):
                for arc in pin.each("timing"):
                    if arc.values.get("timing_type") not in ("clear", "preset"):
                        name = instance.cell.names[0]
                        arcs[net] += [(name, arc, source) for source in instance.related(arc)]
        delays: dict[str, list[float]] = {i.cell.names[0]: [] for i in self.instances.values()}
        sources = {net: [source for *_, source in into] for net, into in arcs.items()}
        for net in TopologicalSorter(sources).static_order():
            slews = []
            for name, arc, source in arcs[net]:
                slews += self._look_up(arc, net, source, "rise_transition", "fall_transition")
                delays[name] += self._look_up(arc, net, source, "cell_rise", "cell_fall")
            self.slews[net] = fmean(slews or [0])
        unit = self.library.nanoseconds
        return {name: max(fmean(d or [0]) * unit, _LEAST_DELAY_NS) for name, d in delays.items()}

    def _look_up(self, group: Group, net: Net, source: Net, *kinds: str) -> list[float]:
        tables = self.library.tables(group, *kinds)
        return [table.at(self.loads[net], self.slews[source]) for table in tables]

    def watched(self) -> dict[int, tuple[str, str]]:
        """Return an instance and a pin on each net that can change."""
        return {
            net: (name, pin)
            for name, instance in self.instances.items()
            for pin, net in instance.nets.items()
            if isinstance(net, int)
        }

    def energy(self, transitions: Mapping[Net, int]) -> tuple[float, float]:
        """Return the joules spent in charging nets, and inside cells."""
        library = self.library
        unit = library.unit("capacitive_load_unit", "f")
        unit *= library.unit("voltage_unit", "v", "1V") ** 2
        charged = sum(self.loads[net] * count for net, count in transitions.items())
        inside = sum(
            transitions[net] * self._pin_energy(instance, name, transitions)
            for instance in self.instances.values()
            for name, net in instance.nets.items()
            if transitions.get(net)
        )
        return charged * library.voltage**2 / 2 * unit, inside * unit

    def _pin_energy(self, instance: Instance, name: str, transitions: Mapping[Net, int]) -> float:
        """Return the energy of one transition of a pin.

        The inputs that can cause it count by their own activity, `when` conditions count alike,
        and supplies add up.
        """
        net, pin = instance.nets[name], instance.cell.pins[name]
        is_output = pin.values.get("direction") == "output"
        supplies: dict[str, dict[Net, list[float]]] = defaultdict(lambda: defaultdict(list))
        for group in pin.each("internal_power"):
            for cause in (instance.related(group) if is_output else []) or [net]:
                edges = self._look_up(group, net, cause, "rise_power", "fall_power")
                energy = sum(edges) / 2 + sum(self._look_up(group, net, cause, "power"))
                supplies[group.values.get("related_pg_pin", "")][cause].append(energy)
        total = 0.0
        for causes in supplies.values():
            weights = [transitions.get(cause, 0) for cause in causes]
            total += fmean(map(fmean, causes.values()), weights if any(weights) else None)
        return total

    def leakage_watts(self) -> float:
        total = sum(self._leakage(instance.cell) for instance in self.instances.values())
        return total * self.library.unit("leakage_power_unit", "w") if total else 0.0

    def _leakage(self, cell: Group) -> float:
        supplies = defaultdict(list)
        for state in cell.each("leakage_power"):
            supplies[state.values.get("related_pg_pin")].append(state.number("value"))
        usual = self.library.root.number("default_cell_leakage_power")
        return cell.number("cell_leakage_power", sum(map(fmean, supplies.values())) or usual)
