"""The interpolator: the datapath alone."""

from myhdl import block

from ...models.design import Design
from ...models.passes.schedule import Schedule
from ..datapath import datapath
from ..source import Instance, named
from ..stream import ready_when_enabled
from . import Wiring


def clocks_added(design: Design) -> int:
    return 0


@block
def body(design: Design, plan: Schedule, wiring: Wiring) -> list[Instance]:
    clocking = wiring.clk, wiring.reset, wiring.enable
    mu = wiring.source.sideband.get("tuser")
    return [
        named(datapath(plan, design.config.hardware, *clocking, mu, wiring.source, wiring.result)),
        named(ready_when_enabled(wiring.enable, wiring.ready)),
    ]
