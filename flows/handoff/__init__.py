"""The package for a chip team: its files, the checks that it must pass, and its datasheet.

`job.handoff` is the command.
"""

__all__: list[str] = []
