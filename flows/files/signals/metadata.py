"""SigMF metadata: checking what is read, and moving it to the output's samples."""

import json
import math
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

from ....models.errors import InputError
from .target import Target

Document = dict[str, Any]

VERSION = "1.2.0"
START, OFFSET, GLOBAL_INDEX = "core:sample_start", "core:offset", "core:global_index"

# These describe the input's bytes or name the input itself.
_STALE = {
    f"core:{key}"
    for key in (
        *("sha512", "dataset", "header_bytes", "trailing_bytes", "metadata_only"),
        *("data_doi", "meta_doi", "collection"),
    )
}
_COUNTS = (
    *("offset", "sample_start", "sample_count", "global_index"),
    *("header_bytes", "trailing_bytes", "num_channels"),
)
# By their names in any namespace. Recorders and extensions add them to captures.
_LENGTHS = ("sample_count", "sample_length", "num_samples")
_RATES = ("sample_rate", "sampling_rate", "samp_rate")
_MOST_VALIDATED = 100  # captures, and annotations; the schema's check is slow


def parse(path: Path, text: str) -> Document:
    """Return the metadata, with every field that is used checked."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{path} is not SigMF metadata: it has no "global" object')
    for key in "captures", "annotations":
        items = document.setdefault(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f'{path}: "{key}" must be a list of objects')
    for part in (document["global"], *segments(document)):
        for name in _COUNTS:
            count = part.get(key := f"core:{name}", 0)
            if not _is_count(count):
                raise InputError(f"{path}: {key} must be a whole number, not {count!r:.40}")
            if key in part:
                part[key] = int(count)
    rate = document["global"].get("core:sample_rate", 1)
    if not _is_rate(rate):
        raise InputError(f"{path}: core:sample_rate must be a number above 0, not {rate!r:.40}")
    _check_extensions(path, document["global"].get("core:extensions"))
    return document


def _is_count(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < 2**64 and not value % 1


def _is_rate(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value <= 1e12


def _check_extensions(path: Path, extensions: Any) -> None:
    if isinstance(extensions, dict):  # before SigMF 1.0: a version if required, else "optional"
        required = [name for name, version in extensions.items() if version != "optional"]
        fix = 'write "optional" for its version'
    else:
        listed = extensions if isinstance(extensions, list) else []
        required = [
            e.get("name") for e in listed if isinstance(e, dict) and e.get("optional") is False
        ]
        fix = 'set its "optional" to true'
    if required:
        raise InputError(
            f"{path} requires the extension {', '.join(map(repr, required)):.80}, and farrow knows "
            f"none; if the samples can be read without it, {fix} in core:extensions"
        )


def segments(document: Document) -> list[dict[str, Any]]:
    return [*document["captures"], *document["annotations"]]


def schema_notes(path: Path, document: Document) -> list[str]:
    """Recorders bend the standard in ways that harm no sample, so a breach is only noted."""
    from jsonschema import ValidationError
    from sigmf.validate import validate

    start = {key: document[key][:_MOST_VALIDATED] for key in ("captures", "annotations")}
    try:
        with warnings.catch_warnings(action="ignore"):
            validate(document | start)
    except ValidationError as error:
        return [f"{path} breaks the SigMF schema at {error.json_path!s:.60}: {error.message:.100}"]
    return []


def sample_index(document: Document, index: int) -> int:
    """Count from the file's first sample. Some writers leave `core:offset` out of their indices."""
    offset: int = document["global"].get(OFFSET, 0)
    return index - offset if index >= offset else index


def _lengths(part: dict[str, Any]) -> dict[str, int]:
    return {
        key: int(value)
        for key, value in part.items()
        if (key == "core:length" or key.rpartition(":")[2] in _LENGTHS) and _is_count(value)
    }


def marked_samples(document: Document | None) -> list[int]:
    """Return, in order, the samples at which a capture or annotation starts or stops."""
    if document is None:
        return []
    marks = set()
    for part in (document["global"], *segments(document)):
        start = sample_index(document, part.get(START, 0))
        marks |= {start, *(start + length for length in _lengths(part).values())}
    return sorted(marks)


class _Mover:
    def __init__(self, target: Target, given: Document, length: int) -> None:
        self.target, self.given, self.length = target, given, length
        self.ratio, self.old_offset = target.rate_ratio, given["global"].get(OFFSET, 0)
        self.offset = math.floor(self.old_offset * self.ratio)

    def position(self, sample: int, is_end: bool) -> int:
        """Return where an input falls in the output, both counted from the file's start."""
        if self.target.outputs_before is not None:
            return self.target.outputs_before.get(sample, self.length)
        exact: Fraction = (self.old_offset + sample) * self.ratio
        return min((math.ceil if is_end else math.floor)(exact) - self.offset, self.length)

    def moved(self, part: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in part.items() if key not in _STALE}
        old = part.get(START, 0)
        sample = sample_index(self.given, old)
        start = self.position(sample, is_end=False)
        for key, length in _lengths(part).items():
            kept[key] = self.position(sample + length, is_end=True) - start if length else 0
        if START in part:
            kept[START] = start + self.offset * (old >= self.old_offset)
        if OFFSET in part:
            kept[OFFSET] = self.offset
        if GLOBAL_INDEX in part:  # its lead over the start counts the samples that were lost
            lost = math.floor((part[GLOBAL_INDEX] - old) * self.ratio)
            kept[GLOBAL_INDEX] = max(kept.get(START, 0) + lost, 0)
        for key, value in part.items():
            if key.rpartition(":")[2] in _RATES and _is_rate(value) and self.ratio != 1:
                kept[key] = float(Fraction(str(value)) * self.ratio)
        return kept


def carried(target: Target, length: int) -> Document:
    """Return the input's metadata as it holds for an output of `length` samples."""
    given = target.source.sigmf or {"global": {}, "captures": [], "annotations": []}
    mover = _Mover(target, given, length)
    info = {"core:version": VERSION} | mover.moved(given["global"])
    if target.rate:
        info["core:sample_rate"] = float(target.rate)
    return {
        "global": info,
        "captures": [mover.moved(part) for part in given["captures"]] or [{START: mover.offset}],
        "annotations": [mover.moved(part) for part in given["annotations"]],
    }
