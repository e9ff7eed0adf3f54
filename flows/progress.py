"""How a long job tells its caller where it is."""

from collections.abc import Callable

# (task, done, total). The total is None where it is not known.
Progress = Callable[[str, int, int | None], None]


def silent(task: str, done: int, total: int | None) -> None:
    """Report nothing."""
