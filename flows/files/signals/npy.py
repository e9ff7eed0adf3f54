"""NumPy's .npy files. Only the header is parsed, so a pickle is never loaded."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ....models.cores.layout import to_lanes
from ....models.errors import InputError
from .elements import to_values
from .source import FileOptions, SignalFile, SignalSpec
from .target import Chunks, Target, Writer


def _read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the shape, whether the order is Fortran's, the type, and where the data starts."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            if npy_format.read_magic(file) == (1, 0):
                shape, fortran, dtype = npy_format.read_array_header_1_0(file)
            else:
                shape, fortran, dtype = npy_format.read_array_header_2_0(file)
        except (ValueError, TypeError, SyntaxError, TokenError):
            raise InputError(f"{path} is not a .npy file, or its header is cut short") from None
        start = file.tell()
    if dtype.kind not in "iufc":
        raise InputError(f"{path} holds {dtype}, not numbers; save integers, floats or complex")
    if not shape or min(shape) < 0:
        raise InputError(f"{path} has shape {shape}; its first axis must count the samples")
    needed, size = math.prod(shape) * dtype.itemsize, path.stat().st_size - start
    if size != needed:
        why = "is cut short" if size < needed else "has more after its first array"
        raise InputError(f"{path} {why}: shape {shape} takes {needed} bytes, and it has {size}")
    return shape, fortran, dtype, start


def open_npy(path: Path, stream: SignalSpec, options: FileOptions) -> SignalFile:
    shape, fortran, dtype, start = _read_header(path)
    length, *sample_shape = shape
    width = math.prod(sample_shape)
    fix = f"; its shape is {shape}, and the first axis must count the samples" * (len(shape) > 1)
    stream.check_fit(path, width, dtype.kind == "c", "column", fix)
    no_samples = np.empty((0, *sample_shape), dtype.newbyteorder("="))
    try:
        to_lanes(no_samples, stream.hardware)
    except InputError as error:
        raise InputError(f"{path}: {error}".replace(str(no_samples.shape), str(shape))) from None

    def read(rows: int) -> Iterator[NDArray[Any]]:
        # Plain reads: a memory map's pages would count against the process as the file grows.
        with path.open("rb") as file:

            def numbers(first: int, count: int) -> NDArray[Any]:
                file.seek(start + first * dtype.itemsize)
                return np.fromfile(file, dtype, count).astype(no_samples.dtype, copy=False)

            for done in range(0, length, rows):
                count = min(rows, length - done)
                if fortran:
                    columns = [numbers(column * length + done, count) for column in range(width)]
                    block = np.array(columns).reshape(*reversed(sample_shape), count).T
                else:
                    block = numbers(done * width, count * width).reshape(-1, *sample_shape)
                yield to_lanes(block.reshape(count, width), stream.hardware)[0]

    meaning = options.meaning or ("codes" if dtype.kind in "iu" else "values")
    return SignalFile(path, stream, length, meaning, read, npy_sample=no_samples)


def _layout(target: Target) -> tuple[tuple[int, ...], type[np.generic]]:
    """Return the shape of one sample, and the type."""
    hardware, given = target.stream.hardware, target.source.npy_sample
    if given is None:
        shape: tuple[int, ...] = (hardware.channels,) if hardware.channels > 1 else ()
        is_complex = hardware.complex
    else:
        shape, is_complex = given.shape[1:], given.dtype.kind == "c"
    if target.meaning == "codes":
        return (*shape, 2) if is_complex else shape, np.int64
    return shape, np.complex128 if is_complex else np.float64


def plan_npy(target: Target) -> Writer:
    shape, kind = _layout(target)

    def write(folder: Path, chunks: Chunks) -> None:
        header = {"descr": np.dtype(kind).str, "fortran_order": False}
        length = 0
        with (folder / target.path.name).open("wb") as file:
            # NumPy pads the header so that the first axis can grow in place.
            npy_format.write_array_header_1_0(file, header | {"shape": (0, *shape)})
            for codes in chunks:
                numbers = codes if kind is np.int64 else to_values(codes, target.stream.format)
                file.write(numbers.tobytes())
                length += len(codes)
            file.seek(0)
            npy_format.write_array_header_1_0(file, header | {"shape": (length, *shape)})

    return Writer((target.path.name,), target.meaning, write)
