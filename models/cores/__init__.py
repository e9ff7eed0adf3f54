"""Cores: the control around the one datapath, as ports, rules and a model."""

from importlib import import_module

from ..config import Config
from .base import Core


def core_for(config: Config) -> Core:
    """Return the configuration's core. Each has a module of one name in every layer."""
    core: Core = import_module(f".{config.core_module}", __name__).CORE(config)
    return core
