"""Evidence that the checks are strong: coverage, planted faults and proofs."""

__all__: list[str] = []
