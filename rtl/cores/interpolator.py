"""The interpolator: the datapath alone, or after half-band stages and a window."""

from ...models.design import Design
from ...models.designer.timing import scheduled
from ..datapath.companions import Companions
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
    after = Companions("input_stage", "What comes with the window's newest sample.", clocking)
    for name, signal in {"valid": source.valid, **source.sideband}.items():
        after.add(name, signal, reset=name == "valid")
    sideband = {name: after.at(name, 1) for name in wiring.result.sideband}
    output = Beat(after.at("valid", 1), after.at("tuser", 1), sideband)
    instances += after.instances()
    instances += farrow_stage(design, wiring, source.valid, Beat(source.valid, samples), output)
    return instances, clocking.enable
