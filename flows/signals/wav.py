"""WAV files, through libsndfile. Channels are lanes."""

import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import numpy as np
import soundfile
from numpy.typing import NDArray

from ...models.errors import InputError
from .elements import Element
from .source import FileOptions, Signal, Stream
from .target import Chunks, Target, Writer

DEFAULT_RATE = 48000
MAX_RATE = 2**31 - 1
RF64_ABOVE_BYTES = 0xF000_0000  # leaves room for a core whose rate ratio is only nominal

# In order of choice for an output. PCM_16 holds all that PCM_U8 does, and more programs read it.
_ELEMENTS = {
    "PCM_16": Element("i", 16),
    "PCM_24": Element("i", 24),
    "PCM_32": Element("i", 32),
    "FLOAT": Element("f", 32),
    "DOUBLE": Element("f", 64),
    "PCM_U8": Element("u", 8),
}
_UNKNOWN_SIZE = 0xFFFF_FFFF
_SET_ADD_PEAK_CHUNK = 0x1050


def _check_whole(path: Path, frame_bytes: int) -> None:
    """Refuse a file with less data than its header says, which libsndfile reads without a word."""
    with path.open("rb") as file:
        order: Literal["big", "little"] = "big" if file.read(12)[:4] == b"RIFX" else "little"
        long_size = None
        while len(header := file.read(8)) == 8:
            size, start = int.from_bytes(header[4:], order), file.tell()
            if header[:4] == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], order)
            if header[:4] == b"data":
                present = path.stat().st_size - start
                if size == _UNKNOWN_SIZE:  # RF64, or written to a pipe
                    size = long_size or present
                if present < size:
                    raise InputError(
                        f"{path} is cut short: its header promises {size} bytes of samples, "
                        f"and it has {present}"
                    )
                if size % frame_bytes:
                    raise InputError(f"{path} is cut short: it ends inside a sample")
                return
            file.seek(start + size + size % 2)
    raise InputError(f"{path} is cut short: it has no data chunk")


def open_wav(path: Path, stream: Stream, options: FileOptions) -> Signal:
    try:
        info = soundfile.info(os.fsencode(path))
    except (soundfile.LibsndfileError, TypeError) as error:
        why = getattr(error, "error_string", error)
        raise InputError(f"{path} is not a WAV file, or is cut short: {why}") from None
    element = _ELEMENTS.get(info.subtype)
    if info.format not in ("WAV", "WAVEX", "RF64") or element is None:
        raise InputError(f"{path} is {info.format} {info.subtype}; save it as PCM or float WAV")
    _check_whole(path, info.channels * element.bits // 8)
    stream.check_fit(path, info.channels, False, "channel")
    if options.meaning is None and element.kind != "f" and stream.format.fraction <= 0:
        raise stream.ambiguous(f"{path} holds values below 1, which {stream.format} cannot resolve")

    def read(rows: int) -> Iterator[NDArray[Any]]:
        with soundfile.SoundFile(os.fsencode(path)) as file:
            for _ in range(0, info.frames, rows):
                if element.kind == "f":
                    yield file.read(rows, "float64", always_2d=True)
                else:  # libsndfile gives every width signed, at the top of 32 bits
                    pcm = file.read(rows, "int32", always_2d=True)
                    yield (pcm >> 32 - element.bits) + element.midscale

    meaning = options.meaning or "values"
    return Signal(path, stream, info.frames, meaning, read, element, Fraction(info.samplerate))


def plan_wav(target: Target) -> Writer:
    stream, meaning = target.stream, target.recording_meaning
    chosen = target.choose_element(list(_ELEMENTS.values()), meaning)
    element = Element(chosen.kind, chosen.bits)
    subtype = next(name for name, known in _ELEMENTS.items() if known == element)
    rate = round(target.rate or DEFAULT_RATE)
    if not 1 <= rate <= MAX_RATE:
        raise InputError(f"a WAV file's rate is 1 to {MAX_RATE} Hz, not {rate}; write SigMF")
    notes = []
    if target.rate is None:
        notes.append(f"the input has no sample rate, so the output says {rate} Hz; see --rate")
    elif target.rate != rate:
        notes.append(f"a WAV file's rate is whole, so {float(target.rate)} Hz is written as {rate}")
    size = target.source.length * target.rate_ratio * stream.lanes * element.bits // 8
    container = "RF64" if size > RF64_ABOVE_BYTES else "WAV"

    def write(folder: Path, chunks: Chunks) -> None:
        name = os.fsencode(folder / target.path.name)
        try:
            with soundfile.SoundFile(
                name, "w", rate, stream.lanes, subtype, None, container
            ) as file:
                if container == "WAV":
                    # That chunk holds the time of day, and equal runs must give equal files.
                    soundfile._snd.sf_command(
                        file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0
                    )
                for codes in chunks:
                    stored = element.from_codes(codes, stream.format, meaning)
                    if element.kind != "f":
                        stored = stored.astype(np.int32) - element.midscale << 32 - element.bits
                    file.write(stored)
        except soundfile.LibsndfileError as error:
            raise InputError(f"cannot write {target.path}: {error.error_string}") from None

    return Writer((target.path.name,), meaning, write, tuple(notes))
