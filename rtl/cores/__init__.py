"""Each core's block diagram, between its input port and the output stage.

A core's module has a `body` of the type `Body`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ...models.design import Design
from ..datapath.lanes import Beat
from ..signals import Clocking, Instance, Signal


@dataclass(frozen=True)
class Wiring:
    clocking: Clocking
    source: Beat  # the input ports; the sideband has `tlast` and the core's controls
    result: Beat  # to be driven from registers; the sideband has `tlast` and the core's statuses


# Returns the instances, and the flag that is high when the core can take an input.
Body = Callable[[Design, Wiring], tuple[list[Instance], Signal]]
