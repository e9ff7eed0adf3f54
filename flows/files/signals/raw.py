"""Raw interleaved samples with no header, which is also the data of a SigMF recording."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ....models.errors import InputError, plural
from .elements import Element, Meaning
from .source import FileOptions, SignalFile, SignalSpec
from .target import Chunks, Target, Writer


class Span(NamedTuple):
    start: int
    size: int


def _integer_meaning(path: Path, element: Element, stream: SignalSpec) -> Meaning:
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


def _blocks(path: Path, spans: list[Span], size: int) -> Iterator[bytes]:
    """Yield the spans' bytes, `size` at a time."""
    with path.open("rb") as file:
        parts, room = [], size
        for start, left in spans:
            file.seek(start)
            while left and (part := file.read(min(left, room))):
                parts.append(part)
                left, room = left - len(part), room - len(part)
                if not room:
                    yield b"".join(parts)
                    parts, room = [], size
        if parts:
            yield b"".join(parts)


def open_spans(
    path: Path,
    stream: SignalSpec,
    options: FileOptions,
    element: Element,
    spans: list[Span],
    stored: Callable[[], Path] | None = None,
) -> SignalFile:
    """Open runs of interleaved samples. `stored` gives their file, where that is not `path`."""
    frame = stream.lanes * element.bits // 8
    length, left_over = divmod(sum(span.size for span in spans), frame)
    if left_over:
        raise InputError(
            f"{path} is cut short or is not {element}: it ends {plural(left_over, 'byte')} "
            f"into a sample of {frame}"
        )

    def read(rows: int) -> Iterator[NDArray[Any]]:
        for data in _blocks(stored() if stored else path, spans, rows * frame):
            whole = data[: len(data) - len(data) % frame]
            yield element.from_bytes(whole).reshape(-1, stream.lanes)

    meaning = options.meaning or (
        "values" if element.kind == "f" else _integer_meaning(path, element, stream)
    )
    return SignalFile(path, stream, length, meaning, read, element)


def _check_pairs(path: Path, stream: SignalSpec, element: Element) -> None:
    if element.complex and not stream.hardware.complex:
        fix = f"; for real samples, pass --{stream.name}-type r{str(element)[1:]}"
        stream.check_fit(path, 1, True, "channel", fix)


def open_raw(path: Path, stream: SignalSpec, options: FileOptions, element: Element) -> SignalFile:
    with path.open("rb") as file:
        head = file.read(12)
    if head.startswith(b"\x93NUMPY") or head[8:] == b"WAVE":
        kind = "wav" if head[8:] == b"WAVE" else "npy"
        raise InputError(f"{path} has a header, so it is not raw; pass --{stream.name}-type {kind}")
    _check_pairs(path, stream, element)
    return open_spans(path, stream, options, element, [Span(0, path.stat().st_size)])


def write_elements(
    path: Path, chunks: Chunks, stream: SignalSpec, element: Element, meaning: Meaning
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
