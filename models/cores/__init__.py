"""Cores: the control around the one datapath, as ports, rules and a model."""

from importlib import import_module

from ..config import Config
from .base import Core


def core_for(config: Config) -> Core:
    """Return the core that `config.core` names. Each has a module of that name in every layer."""
    core: Core = import_module(f".{config.core}", __name__).CORE(config)
    return core
