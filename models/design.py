"""A configuration worked out into everything that the models and the hardware share."""

from dataclasses import dataclass, replace
from functools import cached_property

from .config import Config
from .fixed.formats import Format
from .fixed.netlist import Netlist
from .kernels import Kernel
from .kernels.cascade import Cascade
from .loop.design import Loop
from .structures.graph import Operators
from .tracking.design import Tracker


@dataclass(frozen=True, eq=False)
class Design:
    """With half-bands, the kernel, structure, nodes and netlist are those of the Farrow stage."""

    config: Config
    kernel: Kernel
    structure: str  # as chosen, where the configuration says "auto"
    operators: Operators
    node_formats: dict[str, Format]
    netlist: Netlist
    error_bound_lsb: float
    loop: Loop | None = None
    stages: tuple["Design", ...] = ()  # with half-bands: each stage by itself, from the input on
    tracker: Tracker | None = None

    @property
    def farrow(self) -> "Design":
        if not self.stages:
            return self
        return self.stages[0 if self.config.filter.half_bands_after else -1]

    @property
    def half_bands(self) -> list["Design"]:
        return [stage for stage in self.stages if stage is not self.farrow]

    @property
    def last_stage(self) -> "Design":
        return self.stages[-1] if self.stages else self

    @cached_property
    def whole(self) -> Kernel | Cascade:
        """The exact filter from the input to the output."""
        if not self.stages:
            return self.kernel
        lowers = bool(self.config.filter.half_bands_after)
        kernels = [stage.kernel for stage in self.half_bands]
        if lowers:
            halves = (k.rows()[0][::2] for k in kernels)
            kernels = [Kernel.from_rows([[2 * tap for tap in row]]) for row in halves]
        return Cascade(self.kernel, tuple(kernels), lowers)

    @property
    def parts(self) -> list[Netlist]:
        """What the models evaluate: the parts of the netlist, and then each half-band's."""
        return [*self.netlist.parts, *(stage.netlist for stage in self.half_bands)]

    def ending_in(self, netlist: Netlist) -> "Design":
        """Return the design with another netlist in its last stage, to look inside that."""
        last = replace(self.last_stage, netlist=netlist)
        if not self.stages:
            return last
        own = netlist if self.last_stage is self.farrow else self.netlist
        return replace(self, netlist=own, stages=(*self.stages[:-1], last))
