"""From the exact graph and a word length for each node to a netlist and its proven error.

Each operator is built by the same code that bounds its error, so the two cannot drift apart.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from ..config import Formats, NodeFormat
from ..errors import InputError
from ..fixed.formats import Format, Rounding, power_of_two, rounding_error
from ..fixed.interval import EXACT, Interval
from ..fixed.netlist import Netlist, Operand, shifted
from ..structures.graph import Node
from .builder import Builder, Sum, Term, floored
from .constants import multiply_by_coefficient, multiply_by_constant
from .multipliers import Style, multiply
from .ranges import Analysis

Widths = Mapping[str, NodeFormat]


@dataclass(frozen=True)
class Lowered:
    netlist: Netlist
    inner_error_lsb: float  # the most that the value is wrong before the output's rounding
    error_bound_lsb: float
    formats: dict[str, Format]  # of each node that can be overridden
    injected: dict[Node, Interval]  # the error that each signal node adds


class _Lowering:
    def __init__(self, analysis: Analysis, formats: Formats, widths: Widths, style: Style) -> None:
        self.analysis, self.ports, self.widths, self.style = analysis, formats, widths, style
        self.builder = Builder()
        self.values: dict[Node, Sum] = {}
        self.errors: dict[Node, Interval] = {}  # actual less exact, by interval arithmetic
        self.injected: dict[Node, Interval] = {}
        self.offsets: dict[Node, float] = {}  # added on purpose, against a bias
        self.formats: dict[str, Format] = {}
        self.uses = Counter(source for node in analysis.graph.nodes for source in node.inputs)
        # No constant at the output can take back a mean error that one of these passes on.
        self.scaled_later = {
            node.inputs[0]
            for node in analysis.graph.nodes
            if node.is_signal and node.inputs and node.inputs[-1].op != "constant"
            if node.op in ("product", "integrate")
        }

    def run(self) -> Lowered:
        for node in self.analysis.graph.nodes:
            width = self.widths.get(node.name)
            value, inherited, own = self._operate(node, width)
            if self.style.unbiased and node in self.scaled_later and len(value.terms) > 1:
                offset = self._against_bias(value, inherited + own, width)
                self.offsets[node] = float(offset)
                value, inherited = value + Sum((), offset), inherited.shifted(float(offset))
            if width and node.op != "constant":
                value, loss = self._narrow(node, value, inherited + own, width)
                own += loss
            self.errors[node] = inherited + own
            if node.is_signal and own != EXACT:
                self.injected[node] = own
            self.values[node] = self._settle(node, value, width)
        return self._finish()

    @staticmethod
    def _against_bias(value: Sum, error: Interval, width: NodeFormat | None) -> Fraction:
        """Return the constant that centres a sum's error, with what its narrowing will add."""
        step = power_of_two(-value.fraction)
        if width and width.rounding == "floor" and width.fraction < value.fraction:
            error += Interval(float(step - power_of_two(-width.fraction)), 0)
        return step * round(-(error.low + error.high) / 2 / step)

    def _range(self, node: Node) -> Interval:
        return self.analysis.ranges[node] + self.errors[node].widened()

    def _term(self, node: Node) -> Term:
        return self.builder.close(node.name, self.values[node], self._range(node))

    def _operate(self, node: Node, width: NodeFormat | None) -> tuple[Sum, Interval, Interval]:
        """Return the node's value, the error that comes with its inputs, and its own."""
        if node.op == "sample":
            return Sum((self.builder.port(node.name, "sample", self.ports.input),)), EXACT, EXACT
        if node.op == "mu":
            return Sum((self.builder.port(node.name, "mu", self.ports.mu),)), EXACT, EXACT
        if node.op == "product":
            return self._multiply(node, width)
        if node.op == "delay":
            [source] = node.inputs
            if not self.values[source].terms:
                return Sum(), self.errors[source].with_zero(), EXACT
            delayed = self.builder.delayed(node.name, self._term(source))
            return Sum((delayed,)), self.errors[source].with_zero(), EXACT
        if node.op == "integrate":
            [source] = node.inputs
            error = self.errors[source].with_zero().scaled(node.most_samples)
            if not self.values[source].terms:
                return Sum(), error, EXACT
            summed = self.builder.integrated(node.name, self._term(source), node.most_samples)
            return Sum((summed,)), error, EXACT

        total, inherited, own = Sum(), EXACT, EXACT
        if node.value:
            fixed = node.value
            if width and (node.op == "constant" or not is_binary(fixed)):
                fixed = round(fixed * power_of_two(width.fraction)) * power_of_two(-width.fraction)
            total, own = Sum((), fixed), EXACT.shifted(float(fixed - node.value))
        for source, weight in zip(node.inputs, node.weights, strict=True):
            total += self.values[source].times(weight)
            inherited += self.errors[source].scaled(float(weight))
        return total, inherited, own

    def _multiply(self, node: Node, width: NodeFormat | None) -> tuple[Sum, Interval, Interval]:
        a, b = node.inputs
        factor = self.values[b]
        # A product that is to be rounded must be whole first.
        fraction = width.fraction if width and width.rounding == "floor" else None
        if not self.values[a].terms:  # narrowed to nothing but a constant
            value, loss = Sum(), (self._range(b) * EXACT.shifted(-float(self.values[a].offset)))
        elif factor.terms:
            style = self.style if node.is_signal else replace(self.style, unbiased=False)
            value, loss = multiply(self.builder, node.name, self._term(a), factor, fraction, style)
        elif self.style.shared == "all":
            whole = multiply_by_coefficient(self.builder, node.name, self._term(a), factor.offset)
            value, loss = floored(list(whole.terms), fraction)
        else:
            value, loss = multiply_by_constant(
                self.builder, node.name, self._term(a), factor.offset, fraction
            )
        # a'b' - ab = (a' - a) b + a' (b' - b), and the factor's error counts from here.
        inherited = self.errors[a] * self.analysis.ranges[b]
        return value, inherited, loss + self._range(a) * self.errors[b]

    def _narrow(
        self, node: Node, value: Sum, error: Interval, width: NodeFormat
    ) -> tuple[Sum, Interval]:
        if value.fraction <= width.fraction or not value.terms:
            return value, EXACT
        on_grid = (value.offset * power_of_two(width.fraction)).denominator == 1
        if len(value.terms) == 1 and on_grid and width.rounding == "floor":
            [term] = value.terms
            if not term.negative or node.name not in self.ports.nodes:
                term, loss = term.floored(width.fraction)
                return self._without_empty(term) + Sum((), value.offset), loss
        known = self.analysis.ranges[node] + error.widened()
        term, loss = self._round(f"{node.name}_exact", value, known, width.fraction, width.rounding)
        return self._without_empty(term), loss

    @staticmethod
    def _without_empty(term: Term) -> Sum:
        return Sum() if term.operand.span == (0, 0) else Sum((term,))

    def _round(
        self, name: str, value: Sum, known: Interval, fraction: int, mode: Rounding
    ) -> tuple[Term, Interval]:
        """Close a sum and round it to `fraction` bits, which are fewer than it has."""
        ulp = math.ldexp(1, -fraction)
        if mode in ("floor", "half_up"):
            half = power_of_two(-fraction - 1) if mode == "half_up" else Fraction(0)
            wide = self.builder.positive(name, value + Sum((), half), known.shifted(float(half)))
            term, loss = wide.floored(fraction)
            return term, loss.shifted(float(half)).with_zero()
        wide = self.builder.whole(self.builder.positive(name, value, known))
        drop = wide.fraction - fraction
        span = wide.word.low >> drop, -(-wide.word.high >> drop)
        operands = (Operand(wide.word, -drop),)
        word = self.builder.word(f"{name}_rounded", "round", operands, span, fraction, 0, mode)
        return Term(word, fraction), Interval(-ulp, ulp).scaled(rounding_error(mode))

    def _settle(self, node: Node, value: Sum, width: NodeFormat | None) -> Sum:
        """Record the node's format, and give its sum an adder unless its one user shares one."""
        if not node.is_quantisable:
            return value
        fraction = value.fraction
        known = self._range(node).widened()
        if len(value.terms) > 1 and not self._stays_open(node):
            value = Sum((self.builder.close(node.name, value, known),))
        low = high = value.offset_code(fraction)
        for term in value.terms:
            least, most = Operand(term.word, -term.drop, term.negative).span
            low += least << fraction - term.fraction
            high += most << fraction - term.fraction
        low = max(low, math.ceil(math.ldexp(known.low, fraction)))
        high = min(high, math.floor(math.ldexp(known.high, fraction)))
        self.formats[node.name] = Format.holding(low, high, fraction)
        if width and width.whole:
            self._check_fit(node, width.whole, low, high, fraction)
            self.formats[node.name] = width.whole
        return value

    def _stays_open(self, node: Node) -> bool:
        if node is self.analysis.graph.output:
            return True
        return node.op == "product" and self.uses[node] == 1

    @staticmethod
    def _check_fit(node: Node, whole: Format, low: int, high: int, fraction: int) -> None:
        low, high = (shifted(code, whole.fraction - fraction) for code in (low, high))
        if low < whole.min_code or high > whole.max_code:
            needed = Format.holding(min(low, -1) if whole.signed else low, high, whole.fraction)
            raise InputError(
                f"formats.nodes.{node.name}: {whole} can overflow; this node needs {needed}"
            )

    def _finish(self) -> Lowered:
        """Centre the error, round, and limit."""
        root, ports, output = self.analysis.graph.output, self.ports, self.ports.output
        value, lsb = self.values[root], float(output.lsb)
        error = self.analysis.output_error(self.injected, self.offsets)
        if ports.rounding.startswith("half") and value.terms:
            # The other modes would turn any bias into a whole LSB where the result is exact.
            bias = self._against_bias(value, error, None)
            value, error = value + Sum((), bias), error.shifted(float(bias))
        known = self.analysis.ranges[root] + error

        if value.fraction > output.fraction:
            term, loss = self._round(root.name, value, known, output.fraction, ports.rounding)
        else:
            term, loss = self.builder.positive(root.name, value, known), EXACT
        operand = self.builder.aligned(term, output.fraction)
        low, high = operand.span
        if ports.overflow == "saturate":
            low, high = (min(max(code, output.min_code), output.max_code) for code in (low, high))
        elif low < output.min_code or high > output.max_code:
            low, high = output.min_code, output.max_code
        self.builder.word("y", ports.overflow, (operand,), (low, high), 0, whole=output)
        return Lowered(
            Netlist.feeding(self.builder.words),
            error.magnitude / lsb,
            (error + loss).magnitude / lsb,
            self.formats,
            self.injected,
        )


def is_binary(number: Fraction) -> bool:
    return number.denominator & number.denominator - 1 == 0


def lower(analysis: Analysis, formats: Formats, widths: Widths, style: Style) -> Lowered:
    """Build the netlist. A node that `widths` does not name keeps every bit."""
    return _Lowering(analysis, formats, widths, style).run()
