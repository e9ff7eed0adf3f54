"""Signal files, read and written in chunks."""

__all__: list[str] = []
