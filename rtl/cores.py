"""From a design to a MyHDL instance of its core."""

from functools import lru_cache

from myhdl import ResetSignal

from ..models.design import Design
from ..models.errors import InputError
from ..models.passes.schedule import Schedule, schedule
from ..models.ports import ports, reset_port
from .interpolator import interpolator
from .source import Instance, Signal, flag, named, vector

MAX_OPERATORS = 20_000


@lru_cache(maxsize=16)
def scheduled(design: Design) -> Schedule:
    hardware = design.config.hardware
    operators = len(design.netlist.words) + len(design.netlist.signals) * (hardware.lanes - 1)
    if operators > MAX_OPERATORS:
        raise InputError(
            f"this core has {operators} operators and the limit is {MAX_OPERATORS}; "
            "use fewer channels in each core, or a smaller kernel"
        )
    return schedule(design.netlist, hardware)


def latency(design: Design) -> int:
    """Clocks from the edge that takes an input to the edge that can take its output, unstalled."""
    return scheduled(design).latency


def elaborate(design: Design) -> tuple[Instance, dict[str, Signal]]:
    """Return the core and its ports. MyHDL keeps global state, so do not use it from threads."""
    config, style = design.config, design.config.hardware.reset
    signals = {port.name: vector(port.bits) if port.bits else flag() for port in ports(config)}
    active = style == "sync_high"
    signals[reset_port(config)] = ResetSignal(active, active, isasync=style == "async_low")
    return named(interpolator((scheduled(design), config.hardware), **signals)), signals
