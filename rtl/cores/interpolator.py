"""The interpolator: the datapath alone, or after half-band stages and a window."""

from ...models.design import Design
from ...models.designer.timing import scheduled
from ..datapath.companions import later
from ..datapath.lanes import Beat, datapath, without_padding
from ..signals import Instance, Signal
from . import Wiring
from .half_bands import farrow_stage


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    clocking, source = wiring.clocking, wiring.source
    if not design.half_bands:
        ports = source, source.sideband.get("tuser"), wiring.result
        return datapath(design, scheduled(design), clocking, *ports), clocking.enable
    samples, instances = without_padding(source.data, design.config.formats.input)
    note = "What comes with the window's newest sample."
    given = {name: source.sideband[name] for name in ("tuser", *wiring.result.sideband)}
    after, stage = later(clocking, "input_stage", note, {"valid": source.valid} | given, 1)
    output = Beat(after.pop("valid"), after.pop("tuser"), after)
    instances += stage
    instances += farrow_stage(design, wiring, source.valid, Beat(source.valid, samples), output)
    return instances, clocking.enable
