"""The paths between a core's clocks, traced in a netlist and compared with those that it states."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.errors import CheckError
from ...rtl.two_clocks.crossing import Path, crossings
from .power import Net
from .yosys import Mapped, Yosys, some

_SCRIPT = [
    # A net has many names. This marks the one under which its register is declared.
    *("proc -noopt", "setattr -set declared 1 t:$*dff* %co:+[Q] w:* %i"),
    # Memories become flip-flops too, and keep clear of the registers that read them.
    *("synth -flatten -noabc -nordff", "write_json net.json"),
]
_RESET = "R"


@dataclass(frozen=True)
class Cell:
    """A gate, a flip-flop or a port's bit."""

    name: str
    clock: str | None  # a gate has none
    inputs: dict[str, Net]  # by pin, without the clock
    output: Net | None
    is_port: bool = False


class Gates:
    """The core as plain gates and flip-flops, of no library."""

    def __init__(self, yosys: Yosys, layout: Layout) -> None:
        self.layout = layout
        module = Mapped(yosys.top, "", yosys.run(_SCRIPT, ["net.json"])["net.json"]).module
        self.names: dict[Net, list[str]] = defaultdict(list)  # the best first
        for name, wire in sorted(
            module["netnames"].items(),
            key=lambda item: (item[1]["hide_name"], "declared" not in item[1]["attributes"]),
        ):
            for index, net in enumerate(wire["bits"]):
                self.names[net].append(name.replace(".", "/") + f"[{index}]")
        self.ports = {name: port["bits"] for name, port in module["ports"].items()}
        clocks = {self.ports[domain.clock][0]: domain.clock for domain in layout.domains}
        self.cells: list[Cell] = []
        for index, cell in enumerate(module["cells"].values()):
            pins = {pin: bits[0] for pin, bits in cell["connections"].items()}
            if "Y" in pins:
                self.cells.append(Cell(f"g{index}", None, pins, pins.pop("Y")))
            elif "Q" in pins:
                output = pins.pop("Q")
                name, clock = self.names[output][0], clocks.get(pins.pop("C", ""))
                if not (clock and re.match(r"\$_\w*DFF[A-Z]*_P", cell["type"])):
                    raise CheckError(f"{name} is not on the rising edge of a clock port")
                self.cells.append(Cell(name, clock, pins, output))
        for port in layout.ports:
            for index, net in enumerate(self.ports[port.name]):
                name = port.name if port.is_wire else f"{port.name}[{index}]"
                pins, output = ({}, net) if port.is_input else ({"D": net}, None)
                self.cells.append(Cell(name, layout.domain(port).clock, pins, output, True))
        self.drivers = {cell.output: cell for cell in self.cells if cell.output is not None}

    @cached_property
    def loads(self) -> dict[Net | None, list[Cell]]:
        loads: dict[Net | None, list[Cell]] = defaultdict(list)
        for cell in self.cells:
            for net in cell.inputs.values():
                loads[net].append(cell)
        return loads

    def paths(self) -> list[tuple[Cell, str, list[Cell]]]:
        """Return each flip-flop or output that another clock reaches, the pin, and the sources."""
        gates = {c.output: list(c.inputs.values()) for c in self.cells if not c.clock}
        clocks: dict[Net | None, set[str]] = defaultdict(set)
        clocks |= {net: {cell.clock} for net, cell in self.drivers.items() if cell.clock}
        for net in TopologicalSorter(gates).static_order():
            clocks[net] = clocks[net].union(*(clocks[each] for each in gates.get(net, [])))

        def sources(end: Net, own: str) -> list[Cell]:
            nets, seen = [end], {end}
            for net in nets:
                new = [n for n in gates.get(net, []) if n not in seen and clocks[n] - {own}]
                nets += new
                seen.update(new)
            return [self.drivers[net] for net in nets if net not in gates]

        return [
            (cell, pin, sources(net, cell.clock))
            for cell in self.cells
            for pin, net in cell.inputs.items()
            if cell.clock and clocks[net] - {cell.clock}
        ]

    def is_in(self, cell: Cell, register: str) -> bool:
        names = [] if cell.is_port or cell.output is None else self.names[cell.output]
        return any(name.startswith(f"{register}[") for name in names)

    def stages(self, first: Cell) -> int:
        """Count the flip-flops in a row, with no gate, no enable and no other load between them."""
        [reset] = (self.ports[d.reset][0] for d in self.layout.domains if d.clock == first.clock)
        count, cell = 0, first
        while cell.clock == first.clock and not cell.is_port:
            if {p: n for p, n in cell.inputs.items() if p != "D"} not in ({}, {_RESET: reset}):
                break
            count += 1
            if len(self.loads[cell.output]) != 1:
                break
            [cell] = self.loads[cell.output]
        return count


def check_crossings(gates: Gates, design: Design) -> dict[Path, list[Cell]]:
    """Return the flip-flops at which each stated crossing ends. Any other raises CheckError."""
    ends: dict[Path, list[Cell]] = {path: [] for path in crossings(design)}
    strays = []
    for cell, pin, sources in gates.paths():
        path = next((p for p in ends if pin == "D" and gates.is_in(cell, p.destination)), None)
        others = [each for each in sources if not (path and gates.is_in(each, path.source))]
        strays += [f"{source.name} to {cell.name}" for source in others]
        if path:
            ends[path].append(cell)
    if strays:
        raise CheckError(f"a path crosses between the clocks unsynchronised: {some(strays)}")
    for path, cells in ends.items():
        if len(cells) != path.bits:
            raise CheckError(f"{len(cells)} bits of the {path.name} cross, and not {path.bits}")
        for cell in cells if path.stages else ():
            if not gates.drivers[cell.inputs["D"]].clock:
                raise CheckError(f"logic lies before the synchroniser {cell.name}, and may glitch")
            if (stages := gates.stages(cell)) < path.stages:
                raise CheckError(
                    f"the synchroniser {cell.name} has {stages} of its {path.stages} stages"
                )
    return ends


def check_synchronisers(mapped: Mapped, design: Design, flip_flop: str) -> None:
    """Raise CheckError unless each stage is a cell of its own, of a type that matches `flip_flop`.

    A shift-register cell or a RAM gives the right bits in simulation, but settles far too slowly.
    """
    pins = (c["connections"] for c in mapped.cells.values() if re.fullmatch(flip_flop, c["type"]))
    outputs = {each["Q"][0] for each in pins}
    for path in (path for path in crossings(design) if path.stages):
        wire = mapped.module["netnames"].get(path.destination.replace("/", "."), {"bits": []})
        if (kept := len(outputs.intersection(wire["bits"]))) != path.bits * path.stages:
            raise CheckError(
                f"the mapping left {kept} of the {path.bits * path.stages} flip-flops "
                f"of {path.destination}"
            )
