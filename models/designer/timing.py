"""A core's pipeline: the datapath's schedule, and the latency from port to port."""

from collections import Counter, defaultdict
from functools import lru_cache
from typing import Any

from ..binding import Fold
from ..cores import core_for
from ..design import Design
from ..errors import InputError, plural
from ..passes.schedule import Schedule
from ..tracking import response
from .size import check_size
from .stages import copies


@lru_cache(maxsize=16)
def scheduled(design: Design) -> Schedule:
    hardware, core = design.config.hardware, core_for(design.config)
    if hardware.clocks_per_sample > 1:
        folded = core.fold(design.netlist, hardware)
        check_size(design.netlist, -(-folded.copies // folded.period))
        return folded
    check_size(design.netlist, hardware.beat_lanes * hardware.samples_per_clock)
    if isinstance(hardware.pipeline, int):
        added = core.clocks_added(design) + half_band_frames(design)
        if hardware.pipeline <= added:
            raise InputError(
                f"hardware.pipeline is {hardware.pipeline}, but this {design.config.core} core "
                f"needs {added + 1} clocks or more"
            )
        hardware = hardware.model_copy(update={"pipeline": hardware.pipeline - added})
    return core.schedule(design.netlist, hardware)


def half_band_frames(design: Design) -> int:
    return sum(map(frames, design.half_bands))


def frames(design: Design) -> int:
    """Count the registers from input to output that move with the controller."""
    added = core_for(design.config).clocks_added(design) + half_band_frames(design)
    return scheduled(design).latency + added


def latency(design: Design) -> int:
    """Clocks from the edge that takes an input to the edge that can take its output, unstalled."""
    if design.tracker:
        return response.latency(design.config, design.tracker)
    hardware = design.config.hardware
    # With no tready, a beat waits for its frame, and its output for the rest of one.
    waits = hardware.clocks_per_sample > 1 and hardware.interface == "valid"
    return (frames(design) - 1 + waits) * hardware.clocks_per_sample + 1


def _fold(design: Design) -> Fold:
    return core_for(design.config).fold(design.netlist, design.config.hardware)


def sharing(design: Design) -> dict[str, Any]:
    """Return a folded core's units: how many, and the share of the clocks in which they work."""
    if design.config.hardware.clocks_per_sample == 1:
        return {}
    counts, loads = Counter[str](), defaultdict[str, float](float)
    for index, stage in enumerate(design.stages or [design]):
        for kind, (count, busy) in _fold(stage).usage().items():
            counts[kind] += count * copies(design.config, index)
            loads[kind] += count * copies(design.config, index) * busy
    units = {kind: {"count": n, "busy": round(loads[kind] / n, 4)} for kind, n in counts.items()}
    plan = _fold(design)
    return {"units": units, "lanes_in_turn": plan.turn, "samples_in_ram": plan.in_ram}


def facts(design: Design) -> dict[str, str]:
    """Return the core's own facts, and those of its stream."""
    hardware, own = design.config.hardware, core_for(design.config).facts(design)
    if design.stages:
        names = [f"a half-band of {taps} taps" for taps in design.config.filter.half_bands]
        names.insert(design.stages.index(design.farrow), "the Farrow filter")
        ends = (stage.config.formats.output for stage in design.stages)
        own["Stages"] = ", then ".join(f"{n} to {end}" for n, end in zip(names, ends, strict=True))
    if hardware.is_interleaved:
        own["Channels"] = (
            f"{hardware.channels} in turn, by s_axis_tid; a beat out of turn is dropped, and sets "
            "out_of_turn"
        )
        if hardware.samples_per_clock > 1 and hardware.tlast:
            own["Channels"] += "; channel 0's s_axis_tlast and s_axis_tkeep serve the whole turn"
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
