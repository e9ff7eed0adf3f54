"""Running tools on files in a scratch folder, and remembering what they gave.

Files go in and out as text under fixed names, so no path of the user's ever reaches a script. The
cache's key is all that a tool sees, so a change to a script or a bench can never hit an old entry.
"""

import fcntl
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from platformdirs import user_cache_path

from ...models.errors import ToolError
from .. import tools
from ..tools.jobs import fingerprint

CACHE_VARIABLE = "FARROW_CACHE"
LOG = "log"
_CACHE_VERSION = 2
_TIMEOUT_S = 4 * 3600

Files = dict[str, str]


def cache_folder() -> Path:
    return Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("farrow")) / "synth"


def _sealed(key: str, work: Callable[[], Files]) -> tuple[Files, str]:
    files = work()
    return files, fingerprint([key, files])


def _remembered(key: str, work: Callable[[], Files]) -> Files:
    from joblib import Memory

    try:
        cached = Memory(cache_folder(), compress=1, verbose=0).cache(_sealed, ignore=["work"])
        cached.check_call_in_cache(key, work)
    except OSError:  # a full or read-only cache only costs time
        return work()
    files: Files
    files, seal = cached(key, work)
    if seal != fingerprint([key, files]):  # damaged, though it could be read
        (files, _), _ = cached.call(key, work)
    return files


@cache
def _version(tool: str, program: Path, modified: int) -> str:
    return tools.version(tool)


@cache
def _compile_once(tool: str) -> None:
    # A WebAssembly tool stores its compiled self unguarded, so first runs must take turns.
    with tools.require(tool).open("rb") as program:
        with suppress(OSError):
            fcntl.flock(program, fcntl.LOCK_EX)
        tools.run_tool([program.name, tools.TOOLS[tool].version_flag], None, _TIMEOUT_S)


@dataclass(frozen=True)
class Runner:
    poll: Callable[[], None]
    versions: dict[str, str] = field(default_factory=dict)  # of each tool that was used

    def run(
        self,
        tool: str,
        commands: Sequence[Sequence[str]],
        inputs: Mapping[str, str],
        outputs: Iterable[str] = (),
        digest: Callable[[Path], Files] | None = None,
        is_answer: Callable[[str], object] | None = None,
        watch: Callable[[Path], None] | None = None,
    ) -> Files:
        """Run the commands, whose first words name the tool's programs. Return LOG and `outputs`.

        `digest` makes more outputs from files too large to keep. A failure raises ToolError,
        unless `is_answer` accepts its log. `watch` is shown the log as it grows, and may raise
        ToolError to stop the tool.
        """
        program, outputs = tools.require(tool), list(outputs)
        status = program.stat()
        self.versions[tool] = _version(tool, program, status.st_mtime_ns)
        # OpenSTA has kept one version number through years of changes, so the size counts too.
        seen = [
            _CACHE_VERSION,
            self.versions[tool],
            status.st_size,
            commands,
            sorted(inputs.items()),
            outputs,
        ]

        def afresh(outputs: list[str]) -> Files:
            if tools.TOOLS[tool].pip:
                _compile_once(tool)
            with tempfile.TemporaryDirectory(
                prefix="farrow-synth-", dir=_scratch_root()
            ) as scratch:
                folder = Path(scratch)
                for name, text in inputs.items():
                    (folder / name).write_text(text, "utf-8")
                # The tools' own scratch files then go too, even if a tool is killed.
                env = os.environ | dict.fromkeys(("TMP", "TMPDIR", "TEMP"), ".")

                def poll() -> None:
                    self.poll()
                    if watch:
                        watch(folder / LOG)

                try:
                    for name, *words in commands:
                        command = [program if name == program.name else name, *words]
                        tools.run_tool(
                            command, folder, _TIMEOUT_S, env=env, log=folder / LOG, poll=poll
                        )
                except ToolError:
                    if not (is_answer and is_answer(read_text(folder / LOG))):
                        raise
                    outputs = []
                if absent := [name for name in outputs if not (folder / name).is_file()]:
                    log = tools.log_tail(read_text(folder / LOG))
                    raise ToolError(f"{program.name} wrote no {absent[0]}{log}")
                files = {name: read_text(folder / name) for name in (LOG, *outputs)}
                return files | (digest(folder) if digest else {})

        return _remembered(fingerprint(seen), partial(afresh, outputs))


def _scratch_root() -> str:
    # Yosys puts its working folder's path into ABC's script, unquoted.
    usual = os.path.realpath(tempfile.gettempdir())
    return usual if re.fullmatch(r"[\w/.+-]+", usual, re.ASCII) else "/tmp"


def read_text(path: Path) -> str:
    return path.read_text("utf-8", errors="replace")
