"""SigMF recordings: a pair of files, or an archive of one pair.

The sigmf package checks the schema and the hash. It reads samples as 32-bit floats, which would
lose the low bits of wide ones, so they are read here.
"""

import json
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ....models.errors import InputError
from ....models.text.opening import open_text
from . import metadata
from .archives import DATA, META, Scratch, archive_suffix, is_archive, members, pack
from .elements import Element
from .metadata import START, Document, sample_index
from .raw import Span, open_spans, write_elements
from .source import FileOptions, SignalFile, SignalSpec
from .target import Chunks, Target, Writer

MAX_METADATA_BYTES = 1 << 26

_ELEMENTS = [
    Element(name[0], int(name[1:]))
    for name in ("i16", "f32", "i32", "f64", "i8", "u8", "u16", "u32")
]


class _Recording(NamedTuple):
    document: Document
    named: Path  # the file that messages blame for the data
    holder: Path | Scratch
    span: Span


def _pair(path: Path) -> tuple[Path, Path]:
    suffix = path.suffix if path.suffix.lower() in (META, DATA) else archive_suffix(path)
    stem = path.name[: len(path.name) - len(suffix)]
    return path.with_name(stem + META), path.with_name(stem + DATA)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise InputError(f"{path}: the metadata is past the limit of {MAX_METADATA_BYTES} bytes")


def _data_name(document: Document, meta: str) -> str:
    given = document["global"].get("core:dataset")
    return PurePosixPath(str(given) if given else meta.removesuffix(META) + DATA).name


def _open_archive(path: Path) -> _Recording:
    with members(path) as files:
        names = [name for name in files if name.endswith(META) and "/._" not in "/" + name]
        if len(names) != 1:
            fix = f"; unpack it, and name one {META} file" * bool(names)
            raise InputError(f"{path} holds {len(names)} recordings, not one{fix}")
        [name] = names
        _check_size(path, files[name].size)
        with files[name].open() as file:
            document = metadata.parse(path, file.read().decode("utf-8-sig", "replace"))
        own = name.removesuffix(PurePosixPath(name).name) + _data_name(document, name)
        data = files.get(own) or files.get(name.removesuffix(META) + DATA)
        if data is None:
            raise InputError(f"{path} is cut short, or has no data: {own!r:.80} is missing")
        if data.start is None:
            return _Recording(document, path, Scratch(path, data), Span(0, data.size))
    if not 0 <= data.size <= path.stat().st_size - data.start:
        raise InputError(f"{path} is cut short: it ends inside its data")
    return _Recording(document, path, path, Span(data.start, data.size))


def _open_pair(path: Path) -> _Recording:
    meta, _ = _pair(path)
    if path.suffix.lower() == META or (path.suffix.lower() != DATA and not meta.exists()):
        meta = path
    with open_text(meta) as file:
        _check_size(meta, meta.stat().st_size)
        document = metadata.parse(meta, file.read())
    data = meta.parent / _data_name(document, meta.stem + META)
    if not data.is_file():
        raise InputError(f"{meta} has no data: {str(data)!r:.200} is missing")
    return _Recording(document, data, data, Span(0, data.stat().st_size))


def _sha512(path: Path, span: Span) -> str:
    from sigmf.hashing import calculate_sha512

    return str(calculate_sha512(path, offset=span.start, size=span.size))


def _sample_spans(path: Path, document: Document, whole: Span, frame: int) -> list[Span]:
    """Return the runs of samples that lie between the captures' headers."""
    starts, skipped = [Span(0, 0)], 0  # the sample at which each run starts, and its header
    for number, capture in enumerate(document["captures"]):
        if header := capture.get("core:header_bytes", 0):
            sample = sample_index(document, capture.get(START, 0)) if number else 0
            starts.append(Span(sample, header))
    spans = []
    for (first, header), (after, _) in pairwise(starts):
        if after < first:
            raise InputError(f"{path}: its captures are not in order of {START}")
        skipped += header
        spans.append(Span(whole.start + skipped + first * frame, (after - first) * frame))
    last = skipped + starts[-1].size + starts[-1].start * frame
    rest = whole.size - last - document["global"].get("core:trailing_bytes", 0)
    if rest < 0:
        raise InputError(f"{path} is cut short: its data ends before its last capture starts")
    return [*spans, Span(whole.start + last, rest)]


def open_sigmf(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    document, data, holder, whole = _open_archive(path) if is_archive(path) else _open_pair(path)
    info = document["global"]
    datatype = str(info.get("core:datatype"))
    element = Element.parse(datatype)
    if element is None or datatype[0] not in "cr":
        raise InputError(f"{path}: core:datatype is {datatype!r:.40}, not a type such as ci16_le")
    stream.check_fit(path, info.get("core:num_channels", 1), element.complex, "channel")

    def stored() -> Path:  # the reader keeps this, and so keeps a scratch file too
        return holder.path if isinstance(holder, Scratch) else holder

    if "core:sha512" in info and str(info["core:sha512"]).lower() != _sha512(stored(), whole):
        raise InputError(f"{data} is cut short or changed: it does not match core:sha512")
    spans = _sample_spans(path, document, whole, stream.lanes * element.bits // 8)
    signal = open_spans(data, stream, options, element, spans, stored)
    for part in metadata.segments(document):
        end = sample_index(document, part.get(START, 0)) + part.get("core:sample_count", 0)
        if end > signal.length:
            raise InputError(
                f"{data} is cut short: it has {signal.length} samples, "
                f"and its metadata describes {end}"
            )
    return replace(
        signal,
        rate=Fraction(str(info["core:sample_rate"])) if "core:sample_rate" in info else None,
        sigmf=document,
        other_files=(path, _pair(path)[0]),
        notes=tuple(metadata.schema_notes(path, document)),
    )


def plan_sigmf(target: Target) -> Writer:
    meaning = target.recording_meaning
    element = target.choose_element(_ELEMENTS, meaning)
    is_packed = bool(archive_suffix(target.path))

    def write(folder: Path, chunks: Chunks) -> None:
        meta, data = _pair(folder / target.path.name)
        write_elements(data, chunks, target.stream, element, meaning)
        size = data.stat().st_size
        document = metadata.carried(target, size // (target.stream.lanes * element.bits // 8))
        document["global"] |= {
            "core:datatype": str(element),
            "core:num_channels": target.stream.hardware.channels,
            "core:sha512": _sha512(data, Span(0, size)),
        }
        meta.write_text(json.dumps(document, indent=2) + "\n")
        if is_packed:
            pack(folder / target.path.name, (meta, data))

    files = (target.path,) if is_packed else _pair(target.path)
    return Writer(tuple(file.name for file in files), meaning, write)
