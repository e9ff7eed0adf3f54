"""A core's pipeline: the datapath's schedule, and the latency from port to port."""

from functools import lru_cache
from typing import Any

from ..cores import core_for
from ..design import Design
from ..errors import InputError, plural
from ..passes.schedule import Schedule
from .size import check_size


@lru_cache(maxsize=16)
def scheduled(design: Design) -> Schedule:
    hardware, core = design.config.hardware, core_for(design.config)
    if hardware.clocks_per_sample > 1:
        folded = core.fold(design.netlist, hardware)
        check_size(design.netlist, -(-folded.copies // folded.period))
        return folded
    check_size(design.netlist, hardware.beat_lanes)
    if isinstance(hardware.pipeline, int):
        added = core.clocks_added(design)
        if hardware.pipeline <= added:
            raise InputError(
                f"hardware.pipeline is {hardware.pipeline}, but this {design.config.core} core "
                f"needs {added + 1} clocks or more"
            )
        hardware = hardware.model_copy(update={"pipeline": hardware.pipeline - added})
    return core.schedule(design.netlist, hardware)


def frames(design: Design) -> int:
    """Count the registers from input to output that move with the controller."""
    return scheduled(design).latency + core_for(design.config).clocks_added(design)


def latency(design: Design) -> int:
    """Clocks from the edge that takes an input to the edge that can take its output, unstalled."""
    hardware = design.config.hardware
    # With no tready, a beat waits for its frame, and its output for the rest of one.
    waits = hardware.clocks_per_sample > 1 and hardware.interface == "valid"
    return (frames(design) - 1 + waits) * hardware.clocks_per_sample + 1


def sharing(design: Design) -> dict[str, Any]:
    """Return a folded core's units: how many, and the share of the clocks in which they work."""
    if design.config.hardware.clocks_per_sample == 1:
        return {}
    plan = core_for(design.config).fold(design.netlist, design.config.hardware)
    units = {kind: {"count": n, "busy": round(busy, 4)} for kind, (n, busy) in plan.usage().items()}
    return {"units": units, "lanes_in_turn": plan.turn, "samples_in_ram": plan.in_ram}


def facts(design: Design) -> dict[str, str]:
    """Return the core's own facts, and those of its stream."""
    hardware, own = design.config.hardware, core_for(design.config).facts(design)
    if hardware.is_interleaved:
        own["Channels"] = (
            f"{hardware.channels} in turn, by s_axis_tid; a beat out of turn is dropped, and sets "
            "out_of_turn"
        )
    if hardware.control == "per_channel":
        own["Control"] += ", for each channel"
    if shared := sharing(design):
        units = [
            f"{plural(unit['count'], kind[:-1])}, busy in {unit['busy']:.0%} of the clocks"
            for kind, unit in shared["units"].items()
        ]
        units += [f"{shared['lanes_in_turn']} lanes in turn"] * (shared["lanes_in_turn"] > 1)
        own["Sharing"] = "; ".join(units + ["samples in RAM"] * shared["samples_in_ram"]) or "none"
        if hardware.interface == "valid":
            own["Rate"] += "; an earlier beat is dropped, and sets overrun"
    return own
