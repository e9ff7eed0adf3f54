"""A signal file opened for reading: what every reader is given, and what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ....models.config import Config, Hardware
from ....models.cores.base import Core
from ....models.errors import InputError, plural
from ....models.fixed.codes import check_codes, quantise
from ....models.fixed.formats import Format
from ....models.text.tables import DecimalMark
from .elements import Element, Meaning, to_values

CHUNK_NUMBERS = 1 << 16
_ONE_LANE = Config().hardware


@dataclass(frozen=True)
class SignalSpec:
    """The port that a file feeds or records. `name` starts its options, as in `--input-as`."""

    name: str
    format: Format
    hardware: Hardware = _ONE_LANE

    @classmethod
    def into(cls, config: Config) -> Self:
        return cls("input", config.formats.input, config.hardware)

    @classmethod
    def out_of(cls, config: Config) -> Self:
        return cls("output", config.formats.output, config.hardware)

    @property
    def lanes(self) -> int:
        return self.hardware.lanes

    def check_fit(self, path: Path, count: int, is_complex: bool, unit: str, fix: str = "") -> None:
        """Refuse a file whose `count` columns or channels are not this stream's lanes."""
        hardware = self.hardware
        if count * (1 + is_complex) == self.lanes and hardware.complex >= is_complex:
            return
        has = f"{path} has {plural(count, 'complex ' * is_complex + unit)}"
        if self.name == "control":
            numbers = "one real number" if self.lanes == 1 else f"up to {self.lanes} real numbers"
            raise InputError(f"{has}, but a control is {numbers} for each sample{fix}")
        takes = plural(hardware.channels, "I/Q channel" if hardware.complex else "real channel")
        raise InputError(
            f"{has}, but the core has {takes} (hardware.channels, hardware.complex){fix}"
        )

    def ambiguous(self, why: str) -> InputError:
        return InputError(f"{why}; pass --{self.name}-as codes or --{self.name}-as values")


@dataclass(frozen=True)
class FileOptions:
    """What the user says of a file. Anything left out is found from the file, or asked for."""

    type: str | None = None
    meaning: Meaning | None = None
    columns: tuple[str, ...] = ()
    decimal: DecimalMark | None = None


@dataclass(frozen=True)
class SignalFile:
    """A file whose layout has been checked. It can be read any number of times, in flat memory."""

    path: Path
    stream: SignalSpec
    length: int
    meaning: Meaning
    # Yields the stored numbers as [n, lanes], with n as asked in every chunk but the last.
    read: Callable[[int], Iterator[NDArray[Any]]]
    element: Element | None = None
    rate: Fraction | None = None
    notes: tuple[str, ...] = ()
    other_files: tuple[Path, ...] = ()
    npy_sample: NDArray[Any] | None = None  # no samples, in the array's shape and type
    sigmf: dict[str, Any] | None = None

    @classmethod
    def held(cls, path: Path, stream: SignalSpec, numbers: NDArray[Any], meaning: Meaning) -> Self:
        """Return the signal of a file that had to be read whole, as [n, lanes]."""

        def read(rows: int) -> Iterator[NDArray[Any]]:
            return (numbers[start : start + rows] for start in range(0, len(numbers), rows))

        return cls(path, stream, len(numbers), meaning, read)

    def _numbers(self, size: int | None) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield each chunk's first index, and its checked int64 codes or its float64 values."""
        size = size or CHUNK_NUMBERS // self.stream.lanes
        start = 0
        for stored in self.read(size):
            if len(stored) != min(size, self.length - start):
                break
            if stored.dtype.kind == "f":
                with np.errstate(all="ignore"):  # what is not finite is refused later
                    stored = stored.astype(np.float64, copy=False)
            if self.meaning == "codes":
                yield start, self._as_codes(stored, start)
            elif self.element:
                yield start, self.element.to_values(stored)
            else:
                yield start, stored.astype(np.float64)
            start += len(stored)
        if start != self.length:
            raise InputError(f"{self.path} changed while it was being read")

    def _as_codes(self, stored: NDArray[Any], start: int) -> NDArray[np.int64]:
        if stored.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                bad = ~((stored == np.rint(stored)) & (np.abs(stored) < 2.0**63))
            if bad.any():
                row, lane = np.argwhere(bad)[0]
                raise InputError(f"{self._what} {start + row} is {stored[row, lane]}, not a code")
            stored = stored.astype(np.int64)
        return check_codes(stored, self.stream.format, self._what, start=start)

    @property
    def _what(self) -> str:
        return f"{self.path}: sample"

    def codes(self, size: int | None = None) -> Iterator[tuple[NDArray[np.int64], int]]:
        """Yield codes as [n, lanes], each chunk with the count of its values that clipped."""
        for start, numbers in self._numbers(size):
            if self.meaning == "codes":
                yield numbers, 0
            else:
                yield quantise(numbers, self.stream.format, self._what, start=start)

    def values(self, size: int | None = None) -> Iterator[NDArray[np.float64]]:
        """Yield values as [n, lanes], neither rounded nor clipped to the port."""
        for start, numbers in self._numbers(size):
            if self.meaning == "codes":
                yield to_values(numbers, self.stream.format)
            else:
                quantise(numbers, self.stream.format, self._what, start=start)  # refuses NaN
                yield numbers

    def controls(self, size: int, core: Core) -> Iterator[NDArray[np.int64]]:
        """Yield codes as [n, *control_shape], by the core's rules for its control."""
        for start, numbers in self._numbers(size):
            try:
                control = numbers if core.control_shape else numbers[:, 0]
                if core.config.hardware.control == "per_channel":  # one column may serve all
                    control = np.broadcast_to(numbers, (len(numbers), *core.control_shape))
                completed = np.asarray(core.completed_control(control))
                yield core.control_codes(completed, len(numbers), start)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
