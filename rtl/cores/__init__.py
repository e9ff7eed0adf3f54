"""Each core's logic between its input port and the output stage.

A core's module has `clocks_added(design)`, the latency beyond its datapath's, and a block
`body(design, plan, wiring)`. A block's local variable gives its name to the signal that it holds.
"""

from dataclasses import dataclass

from ..datapath import Slot
from ..source import Signal


@dataclass(frozen=True)
class Wiring:
    clk: Signal
    reset: Signal
    source: Slot  # the input ports; the sideband has `tlast` and the core's controls
    result: Slot  # to be driven from registers; the sideband has `tlast` and the core's statuses
    # With `interface = "valid"` there are neither of these.
    enable: Signal | None  # low while `result` must hold
    ready: Signal | None  # to be driven: s_axis_tready
