"""SigMF recordings: a pair of files, or a .sigmf archive of one pair.

The sigmf package reads samples as 32-bit floats, which would lose the low bits of wide ones.
"""

import hashlib
import json
import math
import tarfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ...models.text import open_text
from .elements import Element
from .raw import open_span, write_elements
from .source import FileOptions, Signal, Stream
from .target import Chunks, Target, Writer

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
VERSION = "1.2.0"
MAX_METADATA_BYTES = 1 << 26

_ELEMENTS = [
    Element(name[0], int(name[1:]))
    for name in ("i16", "f32", "i32", "f64", "i8", "u8", "u16", "u32")
]
# These describe the input's bytes or name the input itself.
_STALE = {
    f"core:{key}"
    for key in (
        *("sha512", "dataset", "header_bytes", "trailing_bytes", "metadata_only"),
        *("data_doi", "meta_doi", "collection", "sample_rate"),
    )
}
_COUNTS = ("offset", "sample_start", "sample_count", "header_bytes", "trailing_bytes")


def _pair(path: Path) -> tuple[Path, Path]:
    stem = path.stem if path.suffix.lower() in (META, DATA, ARCHIVE) else path.name
    return path.with_name(stem + META), path.with_name(stem + DATA)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise InputError(f"{path}: the metadata is past the limit of {MAX_METADATA_BYTES} bytes")


def _parse(path: Path, text: str) -> dict[str, Any]:
    """Return the metadata, with every field that is used checked."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{path} is not SigMF metadata: it has no "global" object')
    parts = [document["global"]]
    for key in "captures", "annotations":
        items = document.setdefault(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f'{path}: "{key}" must be a list of objects')
        parts += items
    for part in parts:
        for name in (*_COUNTS, "num_channels"):
            count = part.get(key := f"core:{name}", 0)
            if type(count) not in (int, float) or not 0 <= count < 2**63 or count % 1:
                raise InputError(f"{path}: {key} must be a whole number, not {count!r:.40}")
            if key in part:
                part[key] = int(count)
    rate = document["global"].get("core:sample_rate", 1)
    if type(rate) not in (int, float) or not 0 < rate <= 1e12:
        raise InputError(f"{path}: core:sample_rate must be a number above 0, not {rate!r:.40}")
    return document


def _open_archive(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    try:
        with tarfile.open(path, "r:") as archive:
            files = {m.name: m for m in archive if m.isfile() and not m.issparse()}
            names = [name for name in files if name.endswith(META) and "/._" not in "/" + name]
            data = files.get(names[0].removesuffix(META) + DATA) if len(names) == 1 else None
            if data is None:
                raise InputError(f"{path} does not hold exactly one recording; unpack it with tar")
            meta = files[names[0]]
    except tarfile.TarError as error:
        raise InputError(f"{path} is cut short, or is not a plain tar archive: {error}") from None
    _check_size(path, meta.size)
    with path.open("rb") as file:
        file.seek(meta.offset_data)
        text = file.read(meta.size).decode("utf-8-sig", "replace")
    return _parse(path, text), path, data.offset_data, data.size


def _open_pair(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    meta, data = _pair(path)
    with open_text(meta) as file:
        _check_size(meta, meta.stat().st_size)
        document = _parse(meta, file.read())
    if name := document["global"].get("core:dataset"):
        data = meta.parent / Path(str(name)).name
    if not data.is_file():
        raise InputError(f"{meta} has no data: {data} is missing")
    return document, data, 0, data.stat().st_size


def _sha512(path: Path, start: int, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        file.seek(start)
        while size and (block := file.read(min(size, 1 << 20))):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()


def open_sigmf(path: Path, stream: Stream, options: FileOptions) -> Signal:
    is_archive = path.suffix.lower() == ARCHIVE
    document, data, start, size = _open_archive(path) if is_archive else _open_pair(path)
    info, captures = document["global"], document["captures"]
    datatype = str(info.get("core:datatype"))
    element = Element.parse(datatype)
    if element is None or datatype[0] not in "cr":
        raise InputError(f"{path}: core:datatype is {datatype!r:.40}, not a type such as ci16_le")
    stream.check_fit(path, info.get("core:num_channels", 1), element.complex, "channel")
    if "core:sha512" in info and str(info["core:sha512"]).lower() != _sha512(data, start, size):
        raise InputError(f"{data} is cut short or changed: it does not match core:sha512")
    header, *later_headers = [capture.get("core:header_bytes", 0) for capture in captures] or [0]
    if any(later_headers):
        raise InputError(f"{path} has headers between its captures; save it as conforming SigMF")
    size -= header + info.get("core:trailing_bytes", 0)
    signal = open_span(data, stream, options, element, start + header, max(size, 0))
    for part in captures + document["annotations"]:
        end = part.get("core:sample_start", 0) + part.get("core:sample_count", 0)
        if end > info.get("core:offset", 0) + signal.length:
            raise InputError(
                f"{data} is cut short: it has {signal.length} samples, "
                f"and its metadata describes {end}"
            )
    rate = Fraction(str(info["core:sample_rate"])) if "core:sample_rate" in info else None
    return replace(signal, rate=rate, sigmf=document, other_files=(path, _pair(path)[0]))


def _carried(part: dict[str, Any], ratio: Fraction, end: int) -> dict[str, Any]:
    """Return the fields that still hold, with positions moved to the output's rate."""
    kept = {key: value for key, value in part.items() if key not in _STALE}
    if ratio != 1:
        kept.pop("core:global_index", None)
    for key in {"core:offset", "core:sample_start"} & kept.keys():
        kept[key] = min(math.floor(kept[key] * ratio), end)
    if "core:sample_count" in kept:
        stop = math.ceil((part.get("core:sample_start", 0) + part["core:sample_count"]) * ratio)
        kept["core:sample_count"] = min(stop, end) - kept.get("core:sample_start", 0)
    return kept


def _metadata(target: Target, element: Element, data: Path) -> dict[str, Any]:
    given = target.source.sigmf or {"global": {}, "captures": [], "annotations": []}
    size, ratio = data.stat().st_size, target.rate_ratio
    end = math.floor(given["global"].get("core:offset", 0) * ratio)
    end += size // (target.stream.lanes * element.dtype.itemsize)
    info = {"core:version": VERSION} | _carried(given["global"], ratio, end)
    info["core:datatype"] = str(element)
    info["core:num_channels"] = target.stream.hardware.channels
    info["core:sha512"] = _sha512(data, 0, size)
    if target.rate:
        info["core:sample_rate"] = float(target.rate)
    first = {"core:sample_start": info.get("core:offset", 0)}
    return {
        "global": info,
        "captures": [_carried(part, ratio, end) for part in given["captures"]] or [first],
        "annotations": [_carried(part, ratio, end) for part in given["annotations"]],
    }


def _pack(path: Path, files: tuple[Path, Path]) -> None:
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        for file in files:
            member = tarfile.TarInfo(f"{path.stem}/{file.name}")  # no owner and no date
            member.size = file.stat().st_size
            with file.open("rb") as content:
                archive.addfile(member, content)
            file.unlink()


def plan_sigmf(target: Target) -> Writer:
    meaning = target.recording_meaning
    element = target.choose_element(_ELEMENTS, meaning)
    is_archive = target.path.suffix.lower() == ARCHIVE

    def write(folder: Path, chunks: Chunks) -> None:
        meta, data = _pair(folder / target.path.name)
        write_elements(data, chunks, target.stream, element, meaning)
        meta.write_text(json.dumps(_metadata(target, element, data), indent=2) + "\n")
        if is_archive:
            _pack(folder / target.path.name, (meta, data))

    files = (target.path,) if is_archive else _pair(target.path)
    return Writer(tuple(file.name for file in files), meaning, write)
