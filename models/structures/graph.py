"""The dataflow graph: exact arithmetic with named nodes, and as yet no word lengths or clocks."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal


@dataclass(frozen=True, eq=False)
class Node:
    """One operator. A constant, a sum or a product is a place where bits can be dropped."""

    name: str
    op: Literal["sample", "mu", "constant", "delay", "sum", "product", "integrate"]
    inputs: tuple["Node", ...] = field(default=(), repr=False)
    weights: tuple[Fraction, ...] = ()  # of a sum's inputs: signed powers of two
    value: Fraction = Fraction(0)  # of a constant, or a sum's fixed offset
    is_signal: bool = False  # depends on the samples, and not on μ alone
    most_samples: int = 1  # that an integrator adds up between two dumps

    @property
    def is_quantisable(self) -> bool:
        return self.op in ("constant", "sum", "product")


Weighted = tuple[Node, Fraction]


@dataclass(frozen=True)
class Operators:
    """Counts for one real channel. Signs, powers of two, rounding and offsets to μ are free."""

    adders: int
    multipliers: int
    constant_multipliers: int


def odd_part(number: Fraction) -> Fraction:
    """Return the magnitude of a nonzero number without its factors of two."""
    top, bottom = abs(number.numerator), number.denominator
    return Fraction(top // (top & -top), bottom // (bottom & -bottom))


class Graph:
    """Nodes in order of evaluation. The last is the output."""

    def __init__(self) -> None:
        self.sample = Node("x", "sample", is_signal=True)
        self.mu = Node("mu", "mu")
        self.nodes = [self.sample, self.mu]
        self._delays: dict[tuple[Node, int], Node] = {}

    def _append(self, node: Node) -> Node:
        self.nodes.append(node)
        return node

    @property
    def output(self) -> Node:
        return self.nodes[-1]

    def delay(self, node: Node, samples: int) -> Node:
        if samples == 0:
            return node
        if (node, samples) not in self._delays:
            newer = self.delay(node, samples - 1)
            delayed = Node(f"{node.name}_z{samples}", "delay", (newer,), is_signal=True)
            self._delays[node, samples] = self._append(delayed)
        return self._delays[node, samples]

    def integrate(self, name: str, node: Node, most_samples: int) -> Node:
        """Add up a signal from one dump to the next. All that follows runs once for each dump."""
        total = Node(name, "integrate", (node,), most_samples=most_samples, is_signal=True)
        return self._append(total)

    def sum(self, name: str, terms: Iterable[Weighted], offset: Fraction = Fraction(0)) -> Node:
        inputs, weights = zip(*terms, strict=True)
        assert all(odd_part(weight) == 1 for weight in weights)
        is_signal = any(node.is_signal for node in inputs)
        return self._append(Node(name, "sum", inputs, weights, offset, is_signal))

    def alias(self, name: str, node: Node) -> Node:
        """Give one use of a node its own name, and so its own word length."""
        return self.sum(name, [(node, Fraction(1))])

    def constant(self, name: str, value: Fraction) -> Node:
        return self._append(Node(name, "constant", value=value))

    def product(self, name: str, node: Node, factor: Node) -> Node:
        """Multiply by a constant or by a function of μ, so that the graph stays linear in x."""
        assert not factor.is_signal
        return self._append(Node(name, "product", (node, factor), is_signal=node.is_signal))

    def scaled(self, prefix: str, suffix: str, node: Node, factor: Fraction) -> Weighted:
        """Return a sum's term for `factor` times `node`. A power of two needs no multiplier."""
        if odd_part(factor) == 1:
            return node, factor
        coefficient = self.constant(f"{prefix}_coefficient{suffix}", abs(factor))
        return self.product(f"{prefix}_product{suffix}", node, coefficient), factor / abs(factor)

    def operators(self) -> Operators:
        factors = [node.inputs[1] for node in self.nodes if node.op == "product"]
        constants = [factor.value for factor in factors if factor.op == "constant"]
        adders = sum(len(node.inputs) - 1 for node in self.nodes if node.op == "sum")
        adders += sum(node.op == "integrate" for node in self.nodes)
        return Operators(
            adders, len(factors) - len(constants), sum(odd_part(c) != 1 for c in constants)
        )
