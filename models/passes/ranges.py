"""What the exact graph tells before any word length is chosen: ranges, and gains to the output.

The graph is linear in the samples, so each node is a sum of taps weighted by polynomials in μ. Its
range follows from those weights, which is far tighter than interval arithmetic through the graph.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..fixed import polynomial as poly
from ..fixed.formats import Format
from ..fixed.interval import EXACT, Interval, weighted_sum
from ..fixed.polynomial import Polynomial
from ..structures.graph import Graph, Node

# A polynomial in μ for each delay. A node that is not a signal has only delay 0: its value.
Response = dict[int, Polynomial]


def _accumulate(total: Response, part: Response, factor: Polynomial, delay: int = 0) -> None:
    for own, p in part.items():
        scaled = p if factor == poly.ONE else poly.multiply(p, factor)
        total[own + delay] = poly.add(total.get(own + delay, ()), scaled)


def _linear_inputs(
    node: Node, responses: dict[Node, Response]
) -> list[tuple[Node, Polynomial, int]]:
    """Return the node as a sum of (input, factor, delay)."""
    if node.op in ("delay", "integrate"):
        return [(node.inputs[0], poly.ONE, int(node.op == "delay"))]
    if node.op == "product":
        return [(node.inputs[0], responses[node.inputs[1]][0], 0)]
    return [(source, (w,), 0) for source, w in zip(node.inputs, node.weights, strict=True)]


def responses(graph: Graph) -> dict[Node, Response]:
    """Return each node's exact response to the samples."""
    result: dict[Node, Response] = {graph.sample: {0: poly.ONE}, graph.mu: {0: poly.MU}}
    for node in graph.nodes[2:]:
        result[node] = {0: (node.value,)} if node.value else {}
        for source, factor, delay in _linear_inputs(node, result):
            _accumulate(result[node], result[source], factor, delay)
    return result


def _gains(graph: Graph, known: dict[Node, Response]) -> dict[Node, Response]:
    """Return the output's response to an error added at each signal node."""
    gains: dict[Node, Response] = defaultdict(dict, {graph.output: {0: poly.ONE}})
    for node in reversed(graph.nodes):
        if node.is_signal:
            for source, factor, delay in _linear_inputs(node, known):
                _accumulate(gains[source], gains[node], factor, delay)
    return gains


def _points(polynomials: list[Polynomial]) -> NDArray[np.float64]:
    degree = max(map(len, polynomials)) - 1
    if degree < 1:
        return np.array([[float(p[0]) if p else 0.0] for p in polynomials])
    return np.array([poly.control_points(p, degree) for p in polynomials])


def _extremes(response: Response) -> list[Interval]:
    """Return the range over μ of the polynomial at each delay."""
    return [weighted_sum(_points([p]), [Interval(1, 1)]) for p in response.values()]


class Analysis:
    """The exact range of every node, and the weight of its errors at the output."""

    def __init__(self, graph: Graph, sample: Format) -> None:
        self.graph = graph
        self.responses = responses(graph)
        self.gains = _gains(graph, self.responses)

        span = Interval(float(sample.min_code * sample.lsb), float(sample.max_code * sample.lsb))
        self.ranges = {
            node: weighted_sum(
                _points(list(response.values())),
                [span if node.is_signal else Interval(1, 1)] * len(response),
            )
            for node, response in self.responses.items()
        }

        # Errors that reach the output through the same polynomial are added, then weighed.
        paths: dict[Polynomial, int] = {}
        self._paths = {
            node: [
                (paths.setdefault(tuple(c / p[-1] for c in p), len(paths)), float(p[-1]), delay)
                for delay, p in gain.items()
                if p
            ]
            for node, gain in self.gains.items()
        }
        self._path_points = _points(list(paths))

    def output_error(
        self, injected: dict[Node, Interval], offsets: Mapping[Node, float] = {}
    ) -> Interval:
        """Bound the output's error for any μ, given the errors and constants that nodes add."""
        totals = [EXACT] * len(self._path_points)
        for node, error in injected.items():
            for path, scale, _ in self._paths[node]:
                # A delayed error is zero just after reset.
                totals[path] += error.with_zero().scaled(scale)
        for node, offset in offsets.items():
            for path, scale, delay in self._paths[node]:
                totals[path] += Interval(0 if delay else 1, 1).scaled(offset * scale)
        return weighted_sum(self._path_points, totals)

    def sensitivities(self) -> dict[Node, float]:
        """Estimate the worst output error for a unit error at each node, constants and μ too."""
        result: dict[Node, float] = defaultdict(float)
        for node in reversed(self.graph.nodes):
            if node.is_signal:
                result[node] = self.output_error({node: Interval(-1, 1)}).high
            if node.op == "product":
                a, b = node.inputs
                result[b] += result[node] * self.ranges[a].magnitude
                if not node.is_signal:
                    result[a] += result[node] * self.ranges[b].magnitude
            elif not node.is_signal:
                for source, weight in zip(node.inputs, node.weights, strict=True):
                    result[source] += result[node] * abs(weight)
        return result


class IntegratingAnalysis(Analysis):
    """For a graph with integrators, where a delay stands for all samples between two dumps.

    Each of those samples has a μ of its own, so each is bounded by itself.
    """

    def __init__(self, graph: Graph, sample: Format) -> None:
        super().__init__(graph, sample)
        self._most = max(node.most_samples for node in graph.nodes)
        self._after: set[Node] = set()
        for node in graph.nodes:
            if node.op == "integrate" or not self._after.isdisjoint(node.inputs):
                self._after.add(node)
        span = self.ranges[graph.sample]
        for node in self._after:
            terms = (span * weight for weight in _extremes(self.responses[node]))
            self.ranges[node] = sum(terms, EXACT).scaled(self._most).widened()
        self._reach = {node: _extremes(gain) for node, gain in self.gains.items()}

    def output_error(
        self, injected: dict[Node, Interval], offsets: Mapping[Node, float] = {}
    ) -> Interval:
        total = EXACT
        for node in {**injected, **offsets}:
            error = injected.get(node, EXACT).shifted(offsets.get(node, 0))
            times = 1 if node in self._after else self._most
            for gain in self._reach[node]:
                # There may be fewer samples, and before reset there are none.
                total += (gain * error.with_zero()).scaled(times)
        return total.widened()
