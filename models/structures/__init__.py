"""Structures: each turns a kernel into a graph, and knows neither MyHDL nor fxpmath."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import factorial

from ..errors import InputError
from ..kernels import Kernel, Row, lagrange
from .branches import branches
from .graph import Graph, Node
from .shared import shared_branches

_ONE = Fraction(1)
_Bank = Callable[[Graph, list[Row]], list[Node | None]]


def _horner(graph: Graph, terms: Sequence[Node | None], variables: Sequence[Node]) -> Graph:
    """Add terms[0] + variables[0] * (terms[1] + variables[1] * (...))."""
    total = terms[-1]
    assert total
    for stage in reversed(range(len(terms) - 1)):
        name = f"horner{stage}"
        variable = graph.alias(f"{name}_mu", variables[stage])
        product = graph.product(f"{name}_product", total, variable)
        total = graph.sum(name, [(node, _ONE) for node in (product, terms[stage]) if node])
    return graph


def _polynomial_in(
    kernel: Kernel, name: str, slope: Fraction, offset: Fraction, bank: _Bank = branches
) -> Graph:
    """Fixed branches, then Horner's rule in the variable slope * μ + offset."""
    graph = Graph()
    rows = kernel.rows(mu=(-offset / slope, 1 / slope))
    variables = [graph.sum(name, [(graph.mu, slope)], offset)] if kernel.order else []
    return _horner(graph, bank(graph, rows), variables * kernel.order)


def _integer_free_offset(kernel: Kernel) -> Fraction:
    """With an odd number of taps, the fraction is counted from the centre tap."""
    return -Fraction(kernel.taps % 2, 2)


def modified(kernel: Kernel) -> Graph:
    """A polynomial in the fraction alone: [0, 1) for even taps, [−½, ½) for odd."""
    return _polynomial_in(kernel, "fraction", _ONE, _integer_free_offset(kernel))


def classic(kernel: Kernel) -> Graph:
    """A polynomial in the whole delay from the newest tap."""
    return _polynomial_in(kernel, "whole_delay", -_ONE, Fraction(kernel.taps, 2))


def _centred(kernel: Kernel, structure: str, bank: _Bank) -> Graph:
    rows = zip(kernel.rows(mu=(_ONE, -_ONE)), kernel.rows(), strict=True)
    if gap := max(abs(a - b) for later, row in rows for a, b in zip(later, row[::-1], strict=True)):
        raise InputError(
            f"the {structure} structure needs a kernel whose weights at 1 - mu mirror those at "
            f"mu; this one's coefficients miss that by {float(gap):.2g}, so use modified"
        )
    return _polynomial_in(kernel, "centred", Fraction(2), -_ONE, bank)


def symmetric(kernel: Kernel) -> Graph:
    """A polynomial in 2μ − 1. Its branches mirror, so they share pre-adders."""
    return _centred(kernel, "symmetric", branches)


def shared(kernel: Kernel) -> Graph:
    """The symmetric form in shifts and adds, with terms shared across taps and branches."""
    return _centred(kernel, "shared", shared_branches)


def newton(kernel: Kernel) -> Graph:
    """Lagrange from backward differences, which neighbouring samples share."""
    if kernel != lagrange(kernel.taps - 1):
        raise InputError(
            "the newton structure computes only Lagrange kernels; use symmetric or modified"
        )
    graph = Graph()
    # Taps join from the middle outwards, which keeps each variable and each term's gain small.
    middle = kernel.taps // 2
    delays = sorted(range(kernel.taps), key=lambda delay: (abs(delay - middle), delay))
    difference = graph.sample
    terms = []
    for k in range(kernel.taps):
        if k:
            older = graph.delay(difference, 1)
            difference = graph.sum(f"difference{k}", [(difference, _ONE), (older, -_ONE)])
        aligned = graph.delay(difference, min(delays[: k + 1]))
        term = graph.scaled(f"branch{k}", "", aligned, Fraction(1, factorial(k)))
        terms.append(graph.sum(f"branch{k}", [term]))
    fraction = graph.alias("fraction", graph.mu)
    variables = [
        graph.sum(f"distance{k}", [(fraction, _ONE)], delay - Fraction(kernel.taps, 2))
        for k, delay in enumerate(delays[:-1])
    ]
    return _horner(graph, terms, variables)


def direct(kernel: Kernel) -> Graph:
    """The weights from the powers of μ, then a convolution."""
    if not kernel.order:
        return modified(kernel)
    graph = Graph()
    offset = _integer_free_offset(kernel)
    powers = {1: graph.sum("fraction", [(graph.mu, _ONE)], offset)}
    for k in range(2, kernel.order + 1):
        powers[k] = graph.product(f"power{k}", powers[(k + 1) // 2], powers[k // 2])
    addends = []
    for delay, column in enumerate(reversed(list(zip(*kernel.rows((-offset, _ONE)), strict=True)))):
        name = f"weight{delay}"
        terms = [graph.scaled(name, str(k), powers[k], c) for k, c in enumerate(column) if k and c]
        if terms:
            weight = graph.sum(name, terms, column[0])
            tap = graph.delay(graph.sample, delay)
            addends.append((graph.product(f"tap{delay}_product", tap, weight), _ONE))
        elif column[0]:
            addends.append(
                graph.scaled(f"tap{delay}", "", graph.delay(graph.sample, delay), column[0])
            )
    graph.sum("convolution", addends)
    return graph


# Those that `auto` chooses from, and then all that need only a kernel.
STRUCTURES: dict[str, Callable[[Kernel], Graph]] = {
    structure.__name__: structure for structure in (modified, classic, direct, symmetric, newton)
}
NAMED_STRUCTURES = STRUCTURES | {"shared": shared}
