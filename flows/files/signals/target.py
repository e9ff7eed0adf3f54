"""A signal file to be written: what every writer is given."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....models.errors import InputError
from .elements import Element, Meaning
from .source import FileOptions, SignalFile, SignalSpec

Chunks = Iterable[NDArray[np.int64]]


@dataclass(frozen=True)
class Writer:
    """A checked plan. `write(folder, chunks)` makes `names` there from codes as [n, lanes]."""

    names: tuple[str, ...]
    meaning: Meaning
    write: Callable[[Path, Chunks], None]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Target:
    """Where a core's output goes, and the input whose kind, shape and metadata it follows."""

    path: Path
    stream: SignalSpec
    source: SignalFile
    options: FileOptions
    rate_ratio: Fraction = Fraction(1)  # output samples for each input sample
    # Where the ratio varies: the outputs that came before each marked input, filled in by the run.
    outputs_before: dict[int, int] | None = None

    @property
    def rate(self) -> Fraction | None:
        return self.source.rate and self.source.rate * self.rate_ratio

    @property
    def meaning(self) -> Meaning:
        return self.options.meaning or self.source.meaning

    @property
    def recording_meaning(self) -> Meaning:
        """Other programs take a recording for values, so it gets codes only if the input's were."""
        return self.meaning if self.source.element else self.options.meaning or "values"

    def check_holds(self, element: Element, meaning: Meaning) -> None:
        fmt = self.stream.format
        if element.holds(fmt, meaning):
            return
        other: Meaning = "codes" if meaning == "values" else "values"
        raise InputError(
            f"{self.path}: {element} cannot hold every one of the {meaning} of {fmt} exactly; "
            + f"pass --output-as {other}, " * element.holds(fmt, other)
            + "choose another type, or change formats.output"
        )

    def choose_element(self, choices: list[Element], meaning: Meaning) -> Element:
        """Return the type asked for, or else the input's or the first that loses nothing."""
        asked = Element.parse((self.options.type or "").lower())
        if asked:
            if Element(asked.kind, asked.bits) not in choices:
                raise InputError(f"{self.path} cannot be stored as {self.options.type}")
            self.check_holds(asked, meaning)
            return replace(asked, complex=self.stream.hardware.complex)
        given = self.source.element
        preferred = [c for c in choices if given and (c.kind, c.bits) == (given.kind, given.bits)]
        exact = (c for c in preferred + choices if c.holds(self.stream.format, meaning))
        return replace(next(exact), complex=self.stream.hardware.complex)
