"""Cores: the control around the one datapath, as ports, rules and a model.

A core has a module of one name here and in each layer above: `rtl.cores`, `cocotb_tests.cores`, and
the C and report parts in `flows`. `CORES` is the one registration.
"""

from importlib import import_module
from types import ModuleType

from ..config import Config
from .async_resampler import AsyncResampler
from .base import Core
from .decimator import Decimator
from .delay import Delay
from .interpolator import Interpolator
from .resampler import Resampler
from .symbol_sync import SymbolSync

CORES: dict[str, type[Core]] = {
    "interpolator": Interpolator,
    "delay": Delay,
    "resampler": Resampler,
    "decimator": Decimator,
    "symbol_sync": SymbolSync,
    "async_resampler": AsyncResampler,
}


def core_name(config: Config) -> str:
    """A decimator is asked for as a resampler in the transposed structure."""
    return "decimator" if config.filter.structure == "transposed" else config.core


def core_for(config: Config) -> Core:
    core = CORES[core_name(config)](config)
    core.check_turns()
    return core


def module_for(config: Config, package: str) -> ModuleType:
    """Return the core's module in another layer's package of cores."""
    return import_module(f"{package}.{core_name(config)}")
