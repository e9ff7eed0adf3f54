"""Conversion to Verilog-2001 and VHDL-93, made the same on every run."""

from .hierarchy import convert as convert

__all__: list[str] = []
