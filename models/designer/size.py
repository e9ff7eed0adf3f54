"""The limit on the size of a core that is to become hardware. The models have none."""

import math

from ..config import Config
from ..errors import InputError
from ..fixed.netlist import Netlist
from . import coarse_netlists, graphs_of

MAX_OPERATORS = 20_000
# A finished netlist is nearly always larger than its coarse one. This covers the rest.
_MARGIN = 1.25
_OPERATORS_PER_NODE = 4  # generous; it only decides whether an early look is worth its time


def _operators(netlist: Netlist, lanes: int) -> int:
    return len(netlist.words) + len(netlist.signals) * (lanes - 1)


def _refusal(count: str) -> InputError:
    return InputError(
        f"this core has {count} operators and the limit is {MAX_OPERATORS}; "
        "use fewer channels in each core, or a smaller kernel"
    )


def check_size(netlist: Netlist, lanes: int) -> None:
    if (count := _operators(netlist, lanes)) > MAX_OPERATORS:
        raise _refusal(str(count))


def check_size_early(config: Config) -> None:
    """Refuse a core that is far past the limit, before the slow search for its word lengths."""
    lanes, far, least = config.hardware.beat_lanes, _MARGIN * MAX_OPERATORS, math.inf
    if lanes == 1 or config.hardware.clocks_per_sample > 1:  # no kernel alone is that large
        return
    graphs = sorted(graphs_of(config), key=lambda graph: len(graph.nodes))
    if _OPERATORS_PER_NODE * len(graphs[0].nodes) * lanes <= far:
        return
    for netlist in coarse_netlists(config, graphs):
        least = min(least, _operators(netlist, lanes))
        if least <= far:
            return
    raise _refusal(f"some {round(least, -3)} or more")
