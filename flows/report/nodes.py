"""The datapath's named nodes as a reader wants them: formula, format and pipeline stages."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction

from ...models.design import Design
from ...models.designer import graph_for
from ...models.designer.timing import scheduled
from ...models.errors import plural
from ...models.fixed.netlist import Word
from ...models.passes.cost import is_wiring
from ...models.structures.graph import Node
from ...rtl.datapath import commentary

_MOST_PARTS = 48
_LONGEST_FORMULA = 60


@dataclass(eq=False)
class Part:
    """One symbol of the diagram: a node, or several folded together."""

    name: str
    symbol: str
    formula: str
    format: str
    stages: list[int]  # in which it has logic; none where it is wiring, or merged into another
    is_signal: bool = True
    inputs: list["Part"] = field(default_factory=list)
    stage: int = 0  # in which it is drawn


def _typeset(formula: str) -> str:
    """The HDL's comments have the same formulas, in ASCII."""
    return formula.replace("-", "−").replace(" * ", "·")


def number(value: Fraction, digits: int = 6) -> str:
    return _typeset(commentary.number(value, digits))


def span(stages: Iterable[int]) -> str:
    used = sorted(set(stages))
    return "–".join(map(str, used[:1] + used[1:][-1:]))


def _is_wiring(word: Word) -> bool:
    return word.op in ("sum", "wrap") and is_wiring(word)


def _is_factor(node: Node) -> bool:
    """Constants and the bits of μ that a multiplier takes are written in its formula."""
    return node.op == "constant" or node.name.endswith("_mu")


def _delay_line(node: Node) -> str:
    return re.sub(r"_z\d+$", "_z", node.name)


def _branch(node: Node) -> str:
    return re.sub(r"^((?:branch|weight)\d+)_(?:input|product)\d*$", r"\1", _delay_line(node))


def _family(node: Node) -> str:
    family = re.match(r"(pair|weight|tap|power|line)\d", node.name)
    return family[1] if family else _branch(node)


class Datapath:
    def __init__(self, design: Design) -> None:
        self.design, self.schedule = design.farrow, scheduled(design)
        graph = graph_for(design.config, design.kernel, design.structure)
        needed = {graph.output}
        for node in reversed(graph.nodes):
            if node in needed:
                needed.update(node.inputs)
        self.nodes = [node for node in graph.nodes if node in needed]

        # A word's name starts with that of the node that it was built for.
        names = {node.name for node in self.nodes}
        self.stages: dict[str, list[int]] = defaultdict(list)
        for word, stage in self.schedule.stages.items():
            name = word.name
            while name and name not in names:
                name = name.rpartition("_")[0]
            if not _is_wiring(word):
                self.stages[name].append(stage)

    def format(self, node: Node) -> str:
        if node.op == "integrate":
            built = (word for word in self.design.netlist.integrators if word.name == node.name)
            return next((str(word.format) for word in built), "none")
        if node.op == "delay":
            return self.format(node.inputs[0])
        ports = {"sample": self.design.config.formats.input, "mu": self.design.config.formats.mu}
        return str(ports.get(node.op) or self.design.node_formats[node.name])

    def formula(self, node: Node) -> str:
        if node.op == "sum":
            return _typeset(commentary.sum_formula(node, (source.name for source in node.inputs)))
        if node.op == "product":
            return " × ".join(map(self._factor, node.inputs))
        if node.op == "constant":
            return number(node.value, 10)
        if node.op == "integrate":
            return f"{node.inputs[0].name}, added up over the inputs of one output"
        if node.op == "delay":
            return f"{node.inputs[0].name}, one sample ago"
        return "from s_axis_tdata" if node.op == "sample" else "from s_axis_tuser"

    def _factor(self, node: Node) -> str:
        if not _is_factor(node):
            return node.name
        text = number(node.value) if node.op == "constant" else node.inputs[0].name
        return f"({text} as {self.format(node)})"

    def _part(self, key: str, members: list[Node]) -> Part:
        first, last = members[0], members[-1]
        stages = [stage for node in members for stage in self.stages[node.name]]
        formats = {self.format(node) for node in members}
        name, form, formula = last.name, self.format(last), self.formula(last)
        adders = sum(len(node.inputs) - 1 for node in members if node.op == "sum")
        products = sum(node.op == "product" for node in members)
        symbol = "Σ" if adders and products else "×" if products else "+" if adders else "="

        if all(node.op == "delay" for node in members):
            symbol = "z⁻¹"
            if len(members) > 1:
                name = f"{first.name} … {last.name}"
                formula = f"{first.inputs[0].name}, 1 to {len(members)} samples ago"
        elif last.op == "integrate":
            symbol = "∫"
        elif not last.inputs:
            symbol, stages = "x" if last.is_signal else "μ", [0]
        elif len(members) > 1:
            constants = sum(source.op == "constant" for n in members for source in n.inputs)
            counts = (
                (products - constants, "multiplier"),
                (constants, "constant multiplier"),
                (adders, "adder"),
            )
            formula = ", ".join(plural(*count) for count in counts if count[0]) or "wiring"
            if key != last.name:  # a family, with no one result
                named = [n.name for n in members if re.fullmatch(r"[a-z]+\d+|tap.*", n.name)]
                name = f"{named[0]} … {named[-1]}" if len(named) > 1 else name
                form = form if len(formats) == 1 else "various"
        elif len(formula) > _LONGEST_FORMULA and adders:
            start = re.sub(r" [+−] \S*$| [+−]$", "", formula[: _LONGEST_FORMULA - 12].rstrip())
            formula = f"{start} … ({adders + 1} terms)"
        elif symbol == "=" and last.value:
            symbol = "+"
        return Part(name, symbol, formula, form, stages, last.is_signal)

    def _folded(self, key: Callable[[Node], str]) -> Part:
        """Return the part of the last node, from which all others are reached."""
        groups: dict[str, list[Node]] = defaultdict(list)
        for node in self.nodes:
            if not _is_factor(node):
                groups[key(node)].append(node)
        parts = {name: self._part(name, members) for name, members in groups.items()}
        for name, members in groups.items():
            direct = [source for node in members for source in node.inputs]
            sources = [s for n in direct for s in (n.inputs if _is_factor(n) else [n])]
            parts[name].inputs = [parts[k] for k in dict.fromkeys(map(key, sources)) if k != name]
        return parts[key(self.nodes[-1])]

    def parts(self) -> list[Part]:
        """Return the parts in order of stage, folded as little as keeps the diagram readable."""
        formats, latency = self.design.config.formats, self.schedule.latency
        form, last_stage = str(formats.output), self.schedule.stages[self.schedule.netlist.output]
        limit = f"{self.nodes[-1].name}, rounded {formats.rounding}, then {formats.overflow}"
        for key in (_delay_line, _branch, _family):
            output = Part("y", "Q", limit, form, [last_stage], inputs=[self._folded(key)])
            port = Part("m_axis_tdata", "y", "", form, [latency], inputs=[output])
            ordered: dict[Part, None] = {}
            _add_after_inputs(port, ordered)
            if len(ordered) <= _MOST_PARTS:
                break

        # A part is drawn where it ends, but never after one that reads it.
        for part in ordered:
            part.stage = max(part.stages, default=latency)
            if part.symbol == "z⁻¹":
                part.stage = min(part.stages, default=latency)
        for part in reversed(ordered):
            for source in part.inputs:
                source.stage = min(source.stage, part.stage)
        return sorted(ordered, key=lambda part: (part.stage, bool(part.inputs)))


def _add_after_inputs(part: Part, ordered: dict[Part, None]) -> None:
    if part not in ordered:
        for source in part.inputs:
            _add_after_inputs(source, ordered)
        ordered[part] = None
