"""A configuration worked out into everything that the models and the hardware share."""

from dataclasses import dataclass

from .config import Config
from .fixed.formats import Format
from .fixed.netlist import Netlist
from .kernels import Kernel
from .loop.design import Loop
from .structures.graph import Operators


@dataclass(frozen=True, eq=False)
class Design:
    config: Config
    kernel: Kernel
    structure: str  # as chosen, where the configuration says "auto"
    operators: Operators
    node_formats: dict[str, Format]
    netlist: Netlist
    error_bound_lsb: float
    loop: Loop | None = None
