"""A core's pipeline: the datapath's schedule, and the latency from port to port."""

from functools import lru_cache

from ..cores import core_for
from ..design import Design
from ..errors import InputError
from ..passes.schedule import Schedule
from .size import check_size


@lru_cache(maxsize=16)
def scheduled(design: Design) -> Schedule:
    hardware, core = design.config.hardware, core_for(design.config)
    check_size(design.netlist, hardware.lanes)
    if isinstance(hardware.pipeline, int):
        added = core.clocks_added(design)
        if hardware.pipeline <= added:
            raise InputError(
                f"hardware.pipeline is {hardware.pipeline}, but this {design.config.core} core "
                f"needs {added + 1} clocks or more"
            )
        hardware = hardware.model_copy(update={"pipeline": hardware.pipeline - added})
    return core.schedule(design, hardware)


def latency(design: Design) -> int:
    """Clocks from the edge that takes an input to the edge that can take its output, unstalled."""
    return scheduled(design).latency + core_for(design.config).clocks_added(design)
