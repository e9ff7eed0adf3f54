"""The ways to lower a graph whose operators are to be shared, and how they compare."""

from collections import defaultdict
from dataclasses import replace

from ..binding import Fold
from ..config import Config
from ..cores import core_for
from ..fixed.netlist import Netlist
from ..passes.multipliers import Style
from ..structures.graph import Graph, Node

_MOST_STRUCTURES = 3
_WITHIN_REACH = 1.3


def shared_styles(plain: Style) -> list[Style]:
    """With few clocks, shifts and adds still beat a table of coefficients."""
    whole = replace(plain, rows=False, recoded=False, dsp=None)
    return [replace(whole, shared="all"), replace(whole, shared="variable"), plain]


def exact_nodes(graph: Graph, style: Style) -> set[str]:
    """Return the nodes where dropping bits saves nothing, as a whole accumulator holds them."""
    users: dict[Node, list[Node]] = defaultdict(list)
    scaled: set[Node] = set()
    for node in graph.nodes:
        for source in node.inputs:
            users[source].append(node)
        if node.op == "product" or not scaled.isdisjoint(node.inputs):
            scaled.add(node)

    def is_exact(node: Node) -> bool:
        if style.shared == "variable":
            return node.op == "product" and node.inputs[1].op != "constant"
        return node not in scaled or [user.op for user in users[node]] == ["sum"]

    return {node.name for node in graph.nodes if style.shared and node.is_signal and is_exact(node)}


def likeliest(graphs: dict[str, Graph]) -> list[str]:
    """Return the structures with about the least work to share."""

    def work(name: str) -> float:
        count = graphs[name].operators()
        return 2 * count.multipliers + count.constant_multipliers + count.adders / 4

    ranked = sorted(graphs, key=work)[:_MOST_STRUCTURES]
    return [name for name in ranked if work(name) <= _WITHIN_REACH * work(ranked[0])]


def fold_alone(config: Config, netlist: Netlist) -> Fold:
    """Fold it for one channel, so that the layout of the channels changes no bit."""
    alone = {"channels": 1, "channel_layout": "parallel"}
    return core_for(config).fold(netlist, config.hardware.model_copy(update=alone))
