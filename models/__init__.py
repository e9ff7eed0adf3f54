"""Configuration, arithmetic and bit-exact models. Knows no hardware language."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import FarrowError, InputError

if TYPE_CHECKING:
    from .config import Config
    from .model import Model
    from .tracking.clocks import Clocks, Source
    from .tracking.follower import Timing

__all__ = ["Clocks", "Config", "FarrowError", "InputError", "Model", "Source", "Timing"]

_MODULES = {
    "Clocks": ".tracking.clocks",
    "Config": ".config",
    "Model": ".model",
    "Source": ".tracking.clocks",
    "Timing": ".tracking.follower",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `farrow --help` loads neither NumPy nor pydantic.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
