"""The testbench. What is named here also serves in a user's own cocotb tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .coverage import Bin
    from .monitor import CoreMonitor
    from .scenarios import Scenario, make_scenarios

__all__ = ["Bin", "CoreMonitor", "Scenario", "make_scenarios"]

_MODULES = {
    "Bin": ".coverage",
    "CoreMonitor": ".monitor",
    "Scenario": ".scenarios",
    "make_scenarios": ".scenarios",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, as our own bench starts sooner without the models.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
