"""Synthesis with real tools: area, clock and power, and a check of the mapped netlist.

`measure.synthesise` does one core on one target, and `job.synth` is the command.
"""

__all__: list[str] = []
