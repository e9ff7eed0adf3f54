"""Writing results whole or not at all, and never over a file that farrow did not write.

Each output folder keeps a hidden ledger with the SHA-256 of every file that farrow put there. A
file may be replaced while it still matches the ledger, so a hand edit protects it.
"""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...models.errors import InputError

LEDGER = ".farrow-written"


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def differs(new: Path, old: Path) -> bool:
    return not old.is_file() or sha256(new) != sha256(old)


def _read_ledger(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / LEDGER).read_text())["sha256"])
    return {}


def check_replaceable(folder: Path, names: Iterable[str], force: bool = False) -> None:
    """Refuse if writing any of `names` in `folder` would lose something of the user's."""
    ledger = _read_ledger(folder)
    for name in names:
        path = folder / name
        if blocking := next((p for p in path.parents if p.exists() and not p.is_dir()), None):
            raise InputError(f"cannot write {path}: {blocking} is not a folder")
        if not path.exists():
            continue
        if not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        if not force and path.stat().st_size and ledger.get(name) != sha256(path):
            why = "has changed since farrow wrote it" if name in ledger else "is not farrow's"
            raise InputError(f"{path} exists and {why}; move it, or pass --force to replace it")


def discard_own(folder: Path, names: Iterable[str]) -> None:
    """Delete those of `names` that are still as farrow wrote them."""
    ledger = _read_ledger(folder)
    for name in names:
        if (folder / name).is_file() and ledger.get(name) == sha256(folder / name):
            (folder / name).unlink()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _publish(stage: Path, folder: Path, force: bool) -> None:
    files = sorted(path for path in stage.rglob("*") if path.is_file())
    written = {path.relative_to(stage).as_posix(): sha256(path) for path in files}
    with _locked(folder):
        changed = [name for name in written if differs(stage / name, folder / name)]
        check_replaceable(folder, changed, force)
        ledger = {name: h for name, h in _read_ledger(folder).items() if (folder / name).exists()}
        record = {"format_version": 1, "sha256": ledger | written}
        (stage / LEDGER).write_text(json.dumps(record, indent=1, sort_keys=True) + "\n")
        for name in (*changed, LEDGER):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(stage / name, folder / name)


@contextmanager
def staging(folder: Path, names: Iterable[str] = (), force: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only if the block succeeds.

    `names` are checked at once, so that a refusal comes before the long work.
    """
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        check_replaceable(folder, names, force)
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".farrow-staging-", dir=folder)).absolute()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    try:
        yield stage
        _publish(stage, folder, force)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for path in created:
            with suppress(OSError):  # not empty: the results are there
                path.rmdir()
