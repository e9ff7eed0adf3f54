"""Choosing the reader or writer for a file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....models.config import Config
from ....models.errors import InputError
from .archives import archive_suffix
from .elements import Element
from .npy import open_npy, plan_npy
from .raw import open_raw, plan_raw
from .sigmf import open_sigmf, plan_sigmf
from .source import FileOptions, SignalFile, SignalSpec
from .target import Target, Writer
from .text.delimited import open_text_signal, plan_text
from .text.memories import open_coe, open_mif, plan_coe, plan_mif
from .text.readmem import open_readmem, plan_readmem
from .wav import open_wav, plan_wav

_SEPARATORS = {"csv": ",", "tsv": "\t", "txt": " "}
_READERS: dict[str, Callable[[Path, SignalSpec, FileOptions], SignalFile]] = {
    "npy": open_npy,
    "wav": open_wav,
    "hex": partial(open_readmem, radix=16),
    "memb": partial(open_readmem, radix=2),
    "mem": partial(open_readmem, radix=None),
    "coe": open_coe,
    "mif": open_mif,
    "sigmf": open_sigmf,
}
_WRITERS: dict[str, Callable[[Target], Writer]] = {
    "npy": plan_npy,
    "wav": plan_wav,
    "hex": partial(plan_readmem, radix=16),
    "memb": partial(plan_readmem, radix=2),
    "mem": partial(plan_readmem, radix=16),
    "coe": plan_coe,
    "mif": plan_mif,
    "sigmf": plan_sigmf,
}
_ALIASES = {
    "text": "txt",
    "wave": "wav",
    "rf64": "wav",
    "memh": "hex",
    "readmemh": "hex",
    "readmemb": "memb",
    "sigmf-meta": "sigmf",
    "sigmf-data": "sigmf",
}
_UNTYPED = ("iq", "bin", "raw", "dat")
_CHOICES = (
    "npy, wav, csv, tsv, txt, hex, memb, coe, mif, sigmf, or a raw type such as cf32, cs16, cu8 or "
    "s16_be"
)
_NO_OPTIONS = FileOptions()


def _type_name(name: str) -> str:
    name = name.lower().removeprefix(".")
    return _ALIASES.get(name, name)


def _suffix_type(path: Path) -> str:
    return "sigmf" if archive_suffix(path) else _type_name(path.suffix)


def _unknown_type(path: Path, stream: SignalSpec, options: FileOptions) -> InputError:
    if options.type:
        return InputError(f"--{stream.name}-type {options.type} is not one of {_CHOICES}")
    return InputError(
        f"the name {path} does not say its type; pass --{stream.name}-type {_CHOICES}"
    )


def open_signal(path: Path, stream: SignalSpec, options: FileOptions = _NO_OPTIONS) -> SignalFile:
    """Open a file of any supported type, and check that it fits `stream`."""
    kind = _type_name(options.type or _suffix_type(path))
    if not path.is_file():
        why = "it is not a regular file" if path.exists() else "there is no such file"
        raise InputError(f"cannot read {path}: {why}")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty")
    if options.columns and kind not in _SEPARATORS:
        raise InputError(
            f"--{stream.name}-columns is for tables, and {path} is read as {kind}; drop it"
        )
    try:
        if kind in _SEPARATORS:
            signal = open_text_signal(path, stream, options)
        elif kind in _READERS:
            signal = _READERS[kind](path, stream, options)
        elif element := Element.parse(kind):
            signal = open_raw(path, stream, options, element)
        else:
            raise _unknown_type(path, stream, options)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    if not signal.length:
        raise InputError(f"{path} holds no samples")
    return signal


def read_values(
    path: Path, config: Config, options: FileOptions = _NO_OPTIONS, limit: int | None = None
) -> NDArray[np.float64]:
    """Return a signal for a core's input as values [n, lanes]: all, or the first `limit`."""
    signal = open_signal(path, SignalSpec.into(config), options)
    return next(signal.values(limit or signal.length))


def read_codes(
    path: Path, config: Config, options: FileOptions = _NO_OPTIONS, limit: int | None = None
) -> tuple[NDArray[np.int64], int]:
    """Like `read_values`, but return codes, and how many values clipped."""
    signal = open_signal(path, SignalSpec.into(config), options)
    return next(signal.codes(limit or signal.length))


def plan_output(target: Target) -> Writer:
    """Check that the output can be written exactly, before any work is done."""
    suffix = _suffix_type(target.path)
    kind = _type_name(target.options.type or suffix)
    element = Element.parse(kind)
    if element and suffix in ("wav", "sigmf"):
        kind = suffix  # the type then names the samples inside
    if kind in _SEPARATORS:
        return plan_text(target, _SEPARATORS[kind])
    if kind in _WRITERS:
        return _WRITERS[kind](target)
    if kind in _UNTYPED and (given := target.source.element) and given.bits != 24:
        element = given  # raw files have no 24-bit type
    if element is None:
        raise _unknown_type(target.path, target.stream, target.options)
    return plan_raw(target, element)
