"""Stimulus, scoreboard and benches."""

__all__: list[str] = []
