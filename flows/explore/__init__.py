"""The cheapest word lengths that meet a goal, and sweeps over any keys.

`search.search` and `sweep.sweep` give the results, and `output` writes them.
"""

__all__: list[str] = []
