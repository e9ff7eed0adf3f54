"""Raw interleaved samples with no header, which is also the data of a SigMF recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from .elements import Element, Meaning
from .source import FileOptions, Signal, Stream, plural
from .target import Chunks, Target, Writer


def _integer_meaning(path: Path, element: Element, stream: Stream) -> Meaning:
    """Decide between codes and fractions of full scale, where the types alone can."""
    fmt = stream.format
    if element.kind == "i" and fmt.fraction == element.bits - 1:
        return "values"  # the two readings agree
    if element.holds(fmt, "codes"):
        if element.kind == "u":
            return "codes"  # as values, half of them would be negative
    elif fmt.fraction > 0:
        return "values"
    raise stream.ambiguous(
        f"the {element.bits}-bit integers in {path} may be codes of {fmt}, "
        "or values with full scale at 1"
    )


def open_span(
    path: Path, stream: Stream, options: FileOptions, element: Element, start: int, size: int
) -> Signal:
    """Open `size` bytes of interleaved samples that begin at byte `start`."""
    frame = stream.lanes * element.dtype.itemsize
    length, left_over = divmod(size, frame)
    if left_over:
        raise InputError(
            f"{path} is cut short or is not {element}: it ends {plural(left_over, 'byte')} "
            f"into a sample of {frame}"
        )

    def read(rows: int) -> Iterator[NDArray[Any]]:
        with path.open("rb") as file:
            file.seek(start)
            for done in range(0, length, rows):
                data = np.fromfile(file, element.dtype, min(rows, length - done) * stream.lanes)
                yield data[: len(data) - len(data) % stream.lanes].reshape(-1, stream.lanes)

    meaning = options.meaning or (
        "values" if element.kind == "f" else _integer_meaning(path, element, stream)
    )
    return Signal(path, stream, length, meaning, read, element)


def _check_pairs(path: Path, stream: Stream, element: Element) -> None:
    if element.complex and not stream.hardware.complex:
        fix = f"; for real samples, pass --{stream.name}-type r{str(element)[1:]}"
        stream.check_fit(path, 1, True, "channel", fix)


def open_raw(path: Path, stream: Stream, options: FileOptions, element: Element) -> Signal:
    _check_pairs(path, stream, element)
    with path.open("rb") as file:
        head = file.read(12)
    if head.startswith(b"\x93NUMPY") or head[8:] == b"WAVE":
        kind = "wav" if head[8:] == b"WAVE" else "npy"
        raise InputError(f"{path} has a header, so it is not raw; pass --{stream.name}-type {kind}")
    return open_span(path, stream, options, element, 0, path.stat().st_size)


def write_elements(
    path: Path, chunks: Chunks, stream: Stream, element: Element, meaning: Meaning
) -> None:
    with path.open("wb") as file:
        for codes in chunks:
            file.write(element.from_codes(codes, stream.format, meaning).tobytes())


def plan_raw(target: Target, element: Element) -> Writer:
    _check_pairs(target.path, target.stream, element)
    meaning = (target.options.meaning or "values") if element.kind == "f" else target.meaning
    target.check_holds(element, meaning)

    def write(folder: Path, chunks: Chunks) -> None:
        write_elements(folder / target.path.name, chunks, target.stream, element, meaning)

    return Writer((target.path.name,), meaning, write)
