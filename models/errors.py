"""The failures that farrow reports, each with its exit status."""

import difflib
from collections.abc import Iterable


class FarrowError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class CheckError(FarrowError):
    """The hardware or a model gave a wrong result."""


class InputError(FarrowError, ValueError):
    """A configuration, file or argument cannot be used. The message is one line."""

    exit_status = 2


class ToolError(FarrowError):
    """A needed tool is missing or broke."""

    exit_status = 3


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about a misspelt word: its nearest choice, or the choices."""
    known = list(choices)
    if near := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {near[0]}?"
    return "choose from " + ", ".join(known[:24]) + (", ..." if len(known) > 24 else "")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
