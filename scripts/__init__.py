"""The farrow command."""

__all__: list[str] = []
