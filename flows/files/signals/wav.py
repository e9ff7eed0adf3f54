"""WAV files, which libsndfile writes. Channels are lanes."""

import os
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import soundfile

from ....models.errors import InputError
from .elements import Element
from .raw import Span, open_spans
from .riff import wav_contents
from .source import FileOptions, SignalFile, SignalSpec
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
_SET_ADD_PEAK_CHUNK = 0x1050


def open_wav(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    wav = wav_contents(path)
    stream.check_fit(path, wav.channels, False, "channel")
    if options.meaning is None and wav.element.kind != "f" and stream.format.fraction <= 0:
        raise stream.ambiguous(f"{path} holds values below 1, which {stream.format} cannot resolve")
    options = replace(options, meaning=options.meaning or "values")
    signal = open_spans(path, stream, options, wav.element, [Span(wav.start, wav.size)])
    return replace(signal, rate=Fraction(wav.rate), notes=wav.notes)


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
