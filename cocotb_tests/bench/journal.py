"""The two files through which a flow and a bench in another process talk.

Both lie in the simulator's working folder. The journal grows line by line, so it tells how far a
bench got even if its simulator dies. A case has passed only if the journal says so.
"""

import json
import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TextIO

from .plan import Fault, Plan

PLAN_FILE = "plan.pickle"
JOURNAL_FILE = "journal.jsonl"
_BEAT_S = 0.2


def save_plan(plan: Plan, folder: Path) -> None:
    (folder / PLAN_FILE).write_bytes(pickle.dumps(plan))


def load_plan() -> Plan:
    plan: Plan = pickle.loads(Path(PLAN_FILE).read_bytes())
    return plan


class JournalWriter:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._next_beat = 0.0
        self._case_began = time.monotonic()
        self.faults = 0
        self.crashed = False

    def beat(self, clock: int) -> None:
        """Show that simulated time still moves."""
        if (now := time.monotonic()) >= self._next_beat:
            self._next_beat = now + _BEAT_S
            self.note(clock=clock)

    def case(self, name: str, compared: int, fault: Fault | None) -> None:
        began, self._case_began = self._case_began, time.monotonic()
        self.faults += fault is not None
        seconds = self._case_began - began
        self.note(case=name, compared=compared, seconds=seconds, fault=fault and asdict(fault))

    def note(self, **record: Any) -> None:
        print(json.dumps(record), file=self._file, flush=True)


@contextmanager
def writing(folder: Path = Path()) -> Iterator[JournalWriter]:
    with (folder / JOURNAL_FILE).open("w") as file:
        journal = JournalWriter(file)
        try:
            yield journal
        finally:
            journal.note(closed=not journal.crashed)


@dataclass(frozen=True)
class Entry:
    compared: int
    seconds: float
    fault: Fault | None


@dataclass
class Journal:
    cases: dict[str, Entry] = field(default_factory=dict)
    traffic: dict[str, int] = field(default_factory=dict)  # situations counted so far
    clock: int | None = None  # the latest seen; None if the bench never started
    closed: bool = False  # the simulator shut the bench down in order, so it did not crash


def read_journal(folder: Path) -> Journal:
    journal, path = Journal(), folder / JOURNAL_FILE
    # The last piece is empty, or half a line that is still being written.
    for line in path.read_text().split("\n")[:-1] if path.exists() else ():
        record = json.loads(line)
        if "case" in record:
            fault = Fault(**record["fault"]) if record["fault"] else None
            journal.cases[record["case"]] = Entry(record["compared"], record["seconds"], fault)
        journal.traffic = record.get("traffic", journal.traffic)
        journal.clock = record.get("clock", journal.clock)
        journal.closed = record.get("closed", False)
    return journal
