"""Jobs that drive tools and write files."""

__all__: list[str] = []
