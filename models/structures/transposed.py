"""The transposed Farrow structure, whose kernel is measured in output samples.

Each input is multiplied by the powers of 2μ − 1, and each product is added up until the next output
is due. Fixed branches then filter those sums at the output rate. They too are transposed, so they
share one delay line.
"""

import math
from fractions import Fraction

from ..errors import InputError
from ..fixed.netlist import Netlist
from ..kernels import Kernel
from .graph import Graph, Node, Weighted

MAX_TOTAL_BITS = 60  # the models integrate in int64
_ONE, _HALF = Fraction(1), Fraction(1, 2)


def _integrators(graph: Graph, order: int, most_samples: int) -> list[Node]:
    centred = graph.sum("centred", [(graph.mu, Fraction(2))], -_ONE)
    powers = [graph.sample]
    for k in range(1, order + 1):
        variable = graph.alias(f"power{k}_mu", centred)
        product = graph.product(f"power{k}_product", powers[-1], variable)
        powers.append(graph.alias(f"power{k}", product))
    return [graph.integrate(f"total{k}", node, most_samples) for k, node in enumerate(powers)]


def _tap(graph: Graph, age: int, totals: list[Node], column: list[Fraction]) -> list[list[Node]]:
    """Return what the even powers and the odd ones add to a tap: a node each, or none."""
    parts = []
    for parity, name in enumerate(("even", "odd")):
        terms = [
            graph.scaled(f"tap{age}", str(k), totals[k], column[k])
            for k in range(parity, len(column), 2)
            if column[k]
        ]
        parts.append([graph.sum(f"tap{age}_{name}", terms)] if terms else [])
    return parts


def transposed(kernel: Kernel, step: Fraction) -> Graph:
    """Some `step` inputs lie under each tap, so the coefficients are divided by that."""
    graph = Graph()
    totals = _integrators(graph, kernel.order, math.ceil(step))
    rows = kernel.rows(mu=(_HALF, _HALF))
    columns = [[row[-1 - age] / step for row in rows] for age in range(kernel.taps)]

    made: dict[tuple[Fraction, ...], list[list[Node]]] = {}
    older: Node | None = None
    for age, column in reversed(list(enumerate(columns))):
        # A tap's mirror image has the same products, with the odd powers subtracted.
        mirrored = made.get(tuple((-1) ** k * c for k, c in enumerate(column)))
        even, odd = mirrored or made.setdefault(tuple(column), _tap(graph, age, totals, column))
        sign = -_ONE if mirrored else _ONE
        terms: list[Weighted] = [(n, _ONE) for n in even] + [(n, sign) for n in odd]
        if len(terms) > 1:
            # Added apart from the delay line, whose adders then all fit in one pipeline stage.
            terms = [(graph.sum(f"tap{age}", terms), _ONE)]
        if older:
            terms.append((graph.delay(older, 1), _ONE))
        older = graph.sum(f"line{age}", terms) if terms else None
    return graph


def check_totals(netlist: Netlist) -> None:
    for word in netlist.integrators:
        if (bits := word.format.word) > MAX_TOTAL_BITS:
            raise InputError(
                f"{word.name} would need {bits} bits and the limit is {MAX_TOTAL_BITS}; "
                "raise formats.max_error_lsb, or narrow formats.output or formats.nodes"
            )
