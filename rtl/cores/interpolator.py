"""The interpolator: the datapath alone."""

from ...models.design import Design
from ...models.designer.timing import scheduled
from ..datapath.lanes import datapath
from ..signals import Instance, Signal
from . import Wiring


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    clocking, source = wiring.clocking, wiring.source
    mu = source.sideband.get("tuser")
    return datapath(design, scheduled(design), clocking, source, mu, wiring.result), clocking.enable
