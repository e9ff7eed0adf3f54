"""A job's process may crash or overrun, and takes its simulators with it."""

import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from farrow.flows.tools import isolation
from farrow.models.errors import InputError


@pytest.fixture(autouse=True)
def no_process_left():
    yield
    isolation.release()


def process_id(_):
    print("chatter is no answer")
    return os.getpid()


def refuse(text):
    raise InputError(text)


def start_simulator(path):
    """Like a real one it has its own session, and unlike one it ignores being asked to stop."""
    script = 'trap "" TERM; exec sleep 600'
    Path(path).write_text(str(subprocess.Popen(["sh", "-c", script], start_new_session=True).pid))


def hang(path):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # as inside a library's C code
    start_simulator(path)
    time.sleep(600)


def crash(path):
    start_simulator(path)
    time.sleep(2)
    os.kill(os.getpid(), signal.SIGKILL)


def ends(pid):
    for _ in range(600):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.1)
    return False


def test_the_process_serves_until_a_job_goes_wrong():
    first = isolation.call(process_id, None, None)
    assert first != os.getpid()
    with pytest.raises(InputError, match=r"^bad$"):
        isolation.call(refuse, "bad", None)
    assert isolation.call(process_id, None, None) == first
    with pytest.raises(isolation.Lost, match=r"ValueError.*Traceback") as raised:
        isolation.call(int, "one", None)
    assert raised.value.kind == "crash"
    assert ends(first)


@pytest.mark.parametrize(
    ("job", "limit", "kind", "message"),
    [(hang, 3, "timeout", "time limit"), (crash, None, "crash", "signal 9")],
)
def test_a_lost_job_leaves_no_simulator(tmp_path, job, limit, kind, message):
    process = isolation.call(process_id, None, None)  # so that the limit is not spent on starting
    with pytest.raises(isolation.Lost, match=message) as raised:
        isolation.call(job, tmp_path / "pid", limit)
    assert raised.value.kind == kind
    assert ends(process)
    assert ends(int((tmp_path / "pid").read_text()))
