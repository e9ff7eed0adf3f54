"""Buffer trees for nets that ABC leaves overloaded.

ABC sees only the logic between flip-flops, so it never buffers a flip-flop's output. A stall flag
that enables a whole pipeline would then be the critical path, several times over.
"""

import json
from collections import defaultdict
from itertools import count
from statistics import fmean
from typing import Any

from .cells.liberty import Group, Library
from .power import Circuit, Net
from .yosys import Mapped

MOST_LOADS = 64
_BRANCHES = 10


def _best_buffer(library: Library, load: float) -> tuple[str, str, str] | None:
    """Return the cell with the least area times delay at this load, its input and its output."""
    found = []
    for name, cell in library.cells.items():
        if len(cell.pins) != 2:
            continue
        for (source, _), (output, pin) in (pair := list(cell.pins.items())), pair[::-1]:
            if pin.values.get("function", "").strip("() ") == source:
                cost = cell.number("area") * _delay(library, pin, load)
                found += [(cost, (name, source, output))] * (cost > 0)
    return min(found)[1] if found else None


def _delay(library: Library, pin: Group, load: float) -> float:
    tables = [
        t for arc in pin.each("timing") for t in library.tables(arc, "cell_rise", "cell_fall")
    ]
    return max((table.at(load, 0) for table in tables), default=0)


def with_buffers(mapped: Mapped, library: Library) -> str | None:
    """Return the netlist's JSON with a tree on each overloaded net, or None if none is added."""
    design = json.loads(mapped.json)
    module = design["modules"][mapped.top]
    driven: set[Net] = set()
    sinks: dict[Net, list[list[Any]]] = defaultdict(list)  # the lists that connect each load
    for cell in map(module["cells"].get, mapped.cells):
        for pin, bits in cell["connections"].items():
            if library.cells[cell["type"]].pins[pin].values.get("direction") == "output":
                driven.update(bits)
            elif bits:
                sinks[bits[0]].append(bits)
    overloaded = [net for net in sinks if net in driven and len(sinks[net]) > MOST_LOADS]
    if not overloaded:
        return None
    loads = Circuit(mapped, library).loads
    buffer = _best_buffer(library, _BRANCHES * fmean(loads[n] / len(sinks[n]) for n in overloaded))
    if not buffer:
        return None
    kind, source, output = buffer
    named = (bit for wire in module["netnames"].values() for bit in wire["bits"])
    new_nets = count(max(bit for bit in named if isinstance(bit, int)) + 1)
    for net in overloaded:
        level = sinks[net]
        while len(level) > _BRANCHES:
            groups = [level[i : i + _BRANCHES] for i in range(0, len(level), _BRANCHES)]
            level = [[net] for _ in groups]
            for group, feed, new in zip(groups, level, new_nets, strict=False):
                for bits in group:
                    bits[0] = new
                connections = {source: feed, output: [new]}
                module["cells"][f"$buffer{new}"] = {"type": kind, "connections": connections}
    return json.dumps(design)
