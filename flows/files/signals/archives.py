"""SigMF archives: tar, compressed tar and zip.

The sigmf package unpacks these into memory, and packs them with the time of day.
"""

import gzip
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from ....models.errors import InputError

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, gzip.BadGzipFile),
    *(EOFError, RuntimeError, ValueError, OverflowError),  # zipfile's, for passwords and names
)


class Member(NamedTuple):
    size: int
    open: Callable[[], Any]
    start: int | None  # in the archive, where it lies there unpacked


class Scratch:
    """A member unpacked into a temporary file, which lasts as long as this object."""

    def __init__(self, archive: Path, member: Member) -> None:
        folder = tempfile.mkdtemp(prefix="farrow-sigmf-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        if member.size > shutil.disk_usage(folder).free:
            raise InputError(
                f"{archive} unpacks to {member.size} bytes, and {Path(folder).parent} has no room "
                "for that; set TMPDIR to a larger disk"
            )
        self.path = Path(folder, "data")
        with member.open() as packed, self.path.open("wb") as file:
            shutil.copyfileobj(packed, file)
        if self.path.stat().st_size != member.size:
            raise InputError(f"{archive} is cut short")


def archive_suffix(path: Path) -> str:
    return next((suffix for suffix in ARCHIVES if path.name.lower().endswith(suffix)), "")


def is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(262)
    if path.suffix.lower() in (META, DATA):
        return False
    is_packed = head.startswith((b"PK\3\4", b"\x1f\x8b\x08", b"\xfd7zXZ")) or head[257:] == b"ustar"
    return is_packed or bool(archive_suffix(path))


@contextmanager
def members(path: Path) -> Iterator[dict[str, Member]]:
    """Give the archive's files by name. The contents tell its kind, whatever it is called."""
    try:
        with path.open("rb") as file:
            is_zip = file.read(2) == b"PK" and zipfile.is_zipfile(file)
            file.seek(0)
            if is_zip:
                with zipfile.ZipFile(file) as zipped:
                    yield {
                        each.filename: Member(each.file_size, partial(zipped.open, each), None)
                        for each in zipped.infolist()
                    }
                return
            with tarfile.open(fileobj=file) as tar:
                stream: Any = tar.fileobj
                found = {
                    each.name: Member(
                        each.size,
                        partial(tar.extractfile, each),
                        each.offset_data if stream is file and not each.issparse() else None,
                    )
                    for each in tar
                    if each.isfile()
                }
                while stream is not file and stream.read(1 << 20):
                    pass  # a compressed stream checks its sum only at its end
                yield found
    except InputError:
        raise
    except _DAMAGE as error:
        why = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"{path} is cut short, or is no tar or zip archive: {why:.80}") from None


def pack(path: Path, files: tuple[Path, Path]) -> None:
    """Move a recording into an archive, with no owner and no date."""
    suffix = archive_suffix(path)
    names = {file: f"{file.stem}/{file.name}" for file in files}
    with ExitStack() as stack:
        stream: IO[bytes] | gzip.GzipFile | lzma.LZMAFile = stack.enter_context(path.open("wb"))
        if suffix.endswith(".zip"):
            zipped = stack.enter_context(zipfile.ZipFile(stream, "w"))
            for file, name in names.items():
                entry = zipfile.ZipInfo(name)
                entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, file.stat().st_size
                with file.open("rb") as content, zipped.open(entry, "w") as packed:
                    shutil.copyfileobj(content, packed)
        else:
            if suffix.endswith(".gz"):
                stream = stack.enter_context(gzip.GzipFile("", "wb", fileobj=stream, mtime=0))
            elif suffix.endswith(".xz"):
                stream = stack.enter_context(lzma.LZMAFile(path, "wb"))
            tar = stack.enter_context(tarfile.TarFile(None, "w", stream, tarfile.PAX_FORMAT))
            for file, name in names.items():
                member = tarfile.TarInfo(name)
                member.size = file.stat().st_size
                with file.open("rb") as content:
                    tar.addfile(member, content)
    for file in files:
        file.unlink()
