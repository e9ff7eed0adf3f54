"""Jobs run in processes, come back in order, and survive a kill."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.tools import jobs as module
from farrow.flows.tools.jobs import Jobs, fingerprint
from farrow.models import Config
from farrow.models.errors import InputError, ToolError


@dataclass(frozen=True)
class Root:
    value: float
    parts: tuple[int, ...]


def root(number: int) -> Root:
    if number < 0:
        raise InputError(f"{number} has no root")
    return Root(number**0.5, (number, 2**70))


def negated(number: int) -> int:
    return -number


def process_id(number: int) -> int:
    return os.getpid()


def die(number: int) -> int:
    if not number:
        os.kill(os.getpid(), signal.SIGKILL)
    return number


def run(journal, numbers, function=root):
    with Jobs(journal, 1) as jobs:
        return jobs.map("roots", function, numbers), jobs.ran


def test_processes_give_results_in_order_with_progress():
    seen = []
    with Jobs(None, 2, lambda *step: seen.append(step)) as jobs:
        assert [r.value for r in jobs.map("roots", root, [9, 4, 1, 4])] == [3, 2, 1, 2]
        assert seen == [("roots", done, 3) for done in range(4)]
        assert os.getpid() not in jobs.map("ids", process_id, [0, 1])
        with pytest.raises(InputError, match="-1 has no root"):
            jobs.map("roots", root, [-1])
        with pytest.raises(ToolError, match="worker process died"):
            jobs.map("dying", die, [0])
        assert jobs.map("dying", die, [1, 0, 2], lambda _, cause: cause.count("signal 9") * 7) == [
            1,
            7,
            2,
        ]


def test_only_the_same_job_of_the_same_code_is_resumed(tmp_path, monkeypatch):
    journal = tmp_path / "deep" / "journal"
    assert run(journal, [2, 3]) == ([root(2), root(3)], 2)
    assert run(journal, [3, 5, 2]) == ([root(3), root(5), root(2)], 1)
    assert run(journal, [2], negated) == ([-2], 1)
    monkeypatch.setattr(module, "_code_version", lambda: "another")
    assert run(journal, [2])[1] == 1


def test_a_journal_cut_at_any_byte_resumes(tmp_path):
    journal = tmp_path / "journal"
    expected, _ = run(journal, [2, 3])
    whole = journal.read_bytes()
    for length in range(0, len(whole), 7):
        journal.write_bytes(whole[:length])
        assert run(journal, [2, 3]) == (expected, 1 if length >= whole.rindex(b"\n") else 2)
        assert run(journal, [2, 3]) == (expected, 0)


@pytest.mark.parametrize(("old", "new"), [(b"1.414", b"1.415"), (b'version": 1', b'version": 2')])
def test_a_changed_record_or_another_version_is_not_believed(tmp_path, old, new):
    journal = tmp_path / "journal"
    run(journal, [2])
    journal.write_bytes(journal.read_bytes().replace(old, new))
    assert run(journal, [2]) == ([root(2)], 1)


def test_another_file_is_left_alone(tmp_path):
    (tmp_path / "journal").write_text("Dear diary")
    with pytest.raises(InputError, match="not farrow's"):
        run(tmp_path / "journal", [2])


def test_fingerprints_follow_every_value():
    signal = np.zeros(10_000)
    changed = signal.copy()
    changed[5000] = 1e-300
    values = [signal, changed, signal.astype(int), signal.reshape(2, -1), Config(), 1, 1.0, "1"]
    values += [Config().with_overrides("formats.mu=u8/8"), Root(1, ()), Root(1, (0,))]
    assert len({fingerprint(value) for value in values}) == len(values)
    assert fingerprint(signal[::2]) == fingerprint(np.zeros(5000))
    with pytest.raises(TypeError):
        fingerprint({1, 2})


def test_any_executor_will_do():
    class Counting(Executor):
        count = 0

        def submit(self, function, *arguments):
            self.count += 1
            future = Future()
            future.set_result(function(*arguments))
            return future

    executor = Counting()
    with Jobs(executor=executor) as jobs:
        assert (jobs.map("negating", negated, [1, 2]), executor.count) == ([-1, -2], 2)


SCRIPT = """
import sys, time
from pathlib import Path
from farrow.flows.tools.jobs import Jobs

def wait(number: int) -> int:
    if number > 1 and not Path("go").exists():
        try:
            Path(f"started{number}").touch()
            time.sleep(600)
        finally:
            Path(f"unwound{number}").touch()
            raise RuntimeError("as a library that wraps every exception")
    return number

def tell(task, done, total):
    Path(f"done{done}").touch()

if __name__ == "__main__":
    with Jobs(Path("journal"), int(sys.argv[1]), tell) as jobs:
        print(jobs.map("waiting", wait, range(5)), jobs.resumed)
"""


def wait_for(folder: Path, *names):
    for _ in range(2400):
        if all((folder / name).exists() for name in names):
            return
        time.sleep(0.05)
    pytest.fail(f"never saw {names}")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_finished_jobs_survive_a_signal_and_workers_do_not(tmp_path, number):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py"]
    with subprocess.Popen(
        [*command, "2"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(tmp_path, "done2", "started2", "started3")
        process.send_signal(number)
        process.communicate(timeout=120)
    wait_for(tmp_path, "unwound2", "unwound3")
    assert not (tmp_path / "started4").exists()
    (tmp_path / "go").touch()
    again = subprocess.run([*command, "1"], cwd=tmp_path, capture_output=True, text=True)
    assert again.stdout == "[0, 1, 2, 3, 4] 2\n"
