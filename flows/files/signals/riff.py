"""Where a WAV file's samples lie. libsndfile trusts the sizes, and recorders leave them wrong."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ....models.errors import InputError, plural
from .elements import Element

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WRAP = 1 << 32
_NEAR = 1 << 17  # a placeholder lies this close to 2 GiB or 4 GiB
_MOST_CHUNKS = 4096
_TAIL_BYTES = 1 << 20  # searched for chunks that follow data of an unknown size
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_KNOWN_CHUNK = re.compile(rb"LIST|id3 |ID3 |cue |smpl|bext|iXML|axml|auxi|JUNK|PEAK|fact|RIFF|data")


@dataclass(frozen=True)
class Contents:
    element: Element
    channels: int
    rate: int
    start: int
    size: int
    notes: tuple[str, ...]


class _Riff:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file, self.end = path, file, path.stat().st_size
        self.order = ">" if self.bytes(0, 4) == b"RIFX" else "<"

    def bytes(self, at: int, count: int) -> bytes:
        self.file.seek(at)
        return self.file.read(count)

    def chunk(self, at: int) -> tuple[str, int] | None:
        """Return the name and size of the chunk at a byte, if there is room for one."""
        if len(header := self.bytes(at, 8)) < 8:
            return None
        return header[:4].decode("latin-1"), struct.unpack(self.order + "I", header[4:])[0]

    def only_chunks_from(self, at: int) -> bool:
        """Say whether whole chunks fill the file from a byte on, with or without their padding."""
        for _ in range(_MOST_CHUNKS):
            if self.end - at in (0, 1) and not any(self.bytes(at, 1)):
                return True
            at += self.bytes(at, 1) == b"\0"
            chunk = self.chunk(at)
            if not chunk or not _CHUNK_NAME.fullmatch(chunk[0].encode("latin-1")):
                return False
            if (at := at + 8 + chunk[1]) > self.end:
                return False
        return False

    def format(self, at: int, size: int) -> tuple[Element, int, int]:
        body = self.bytes(at, min(size, 26))
        if len(body) < 16:
            raise InputError(f"{self.path} is cut short: it ends in its fmt chunk")
        tag, channels, rate, _, frame, bits = struct.unpack_from(self.order + "HHIIHH", body)
        if tag == _EXTENSIBLE and len(body) == 26:
            [tag] = struct.unpack_from(self.order + "H", body, 24)
        bits = -(-bits // 8) * 8  # fewer bits lie at the top of their bytes
        if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(tag, ()):
            raise InputError(
                f"{self.path} has encoding {tag:#x} with {bits} bits; save it as PCM or float WAV"
            )
        if not rate or not channels or frame != channels * bits // 8:
            raise InputError(
                f"{self.path} has a damaged header: {plural(channels, 'channel')} of {bits} bits "
                f"in {frame} bytes, at {rate} Hz"
            )
        kind = "f" if tag == _FLOAT else "u" if bits == 8 else "i"
        return Element(kind, bits, big_endian=self.order == ">"), channels, rate

    def data_size(self, start: int, stated: int, frame: int) -> tuple[int, list[str]]:
        path, present = self.path, self.end - start
        says = f"{path}: its header gives {stated} bytes of samples"
        is_placeholder = stated >= 1 << 62 or (
            stated < _WRAP and min(abs(stated - _WRAP // 2), _WRAP - stated) <= _NEAR
        )
        if stated > present and not is_placeholder:
            raise InputError(
                f"{path} is cut short: its header promises {stated} bytes of samples, "
                f"and it has {present}"
            )
        for size in range(stated, present + 1, _WRAP):
            after = self.bytes(start + size, 5).removeprefix(b"\0" * (size % 2))
            is_whole = self.only_chunks_from(start + size)
            if is_whole or _KNOWN_CHUNK.match(after) or after.startswith((b"ID3", b"TAG")):
                if size % frame:
                    raise InputError(f"{path} is cut short: it ends inside a sample")
                notes = [f"{says}, which wrapped at 4 GiB; read all {size}"] * (size > stated)
                if not is_whole or after.startswith((b"RIFF", b"data")):
                    notes.append(f"{path}: left out {present - size} bytes after its samples")
                return size, notes
        tail = max(start, self.end - _TAIL_BYTES)
        names = (tail + m.start() for m in _KNOWN_CHUNK.finditer(self.bytes(tail, _TAIL_BYTES)))
        size = next(filter(self.only_chunks_from, names), self.end) - start
        why = "a placeholder" if stated > present or not stated else "too few"
        note = f"{says}, which is {why}; read the {size} that it has"
        if size % frame:
            note += f", less {plural(size % frame, 'byte')} of a sample that is cut short"
        return size - size % frame, [note]

    def contents(self) -> Contents:
        head = self.bytes(0, 12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise InputError(f"{self.path} is not a WAV file, or is cut short")
        at, layout, long_size = 12, None, None
        for _ in range(_MOST_CHUNKS):
            if not (chunk := self.chunk(at)):
                break
            (name, size), at = chunk, at + 8
            if name == "ds64":
                long_size = int.from_bytes(self.bytes(at + 8, 8), "little")
            elif name == "fmt ":
                layout = self.format(at, size)
            elif name == "data" and layout:
                element, channels, rate = layout
                stated = long_size if size == _WRAP - 1 and long_size is not None else size
                size, notes = self.data_size(at, stated, channels * element.bits // 8)
                return Contents(element, channels, rate, at, size, tuple(notes))
            at += size + size % 2
        raise InputError(f"{self.path} is cut short: it has no data chunk after a fmt chunk")


def wav_contents(path: Path) -> Contents:
    with path.open("rb") as file:
        return _Riff(path, file).contents()
