"""farrow regress with real simulators: failures, time limits, resuming, and a Dask cluster."""

import json
import os
import platform
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import pytest
from farrow.flows.regress.run import regress
from farrow.models.errors import InputError, ToolError
from support import farrow
from test_regress_isolation import ends

BIN = Path(sys.executable).parent
HEAD = 'sims = ["icarus"]\ncases = ["random"]\nsamples = 16\n'
TINY = 'config = { filter.order = 1, formats.input = "s4/3", formats.mu = "u2/2" }\n'
# Stands before Icarus on the path. It notes each compile, and does what files in $RIG ask for.
IVERILOG = """#!/bin/sh
case "$*" in *DIR/*)
    echo "$WHO" >>"$RIG/runs"
    if [ -e "$RIG/hang-$WHO$(grep -c "^$WHO$" "$RIG/runs")" ]; then
        echo $$ >"$RIG/new" && mv "$RIG/new" "$RIG/hung" && exec sleep 600
    fi
    if [ -e DIR/deadly.v ]; then kill -9 "$(cat "$RIG/worker")" && exec sleep 600; fi
    if [ -e "$RIG/fault" ] && [ -e DIR/bad.v ]; then
        sed 's/m_axis_tdata = /m_axis_tdata = 1 ^ /' DIR/bad.v >new.v && cp new.v DIR/bad.v
    fi ;;
esac
exec "$REAL" "$@"
"""


@pytest.fixture
def rig(tmp_path, monkeypatch):
    folder = tmp_path / "rig"
    folder.mkdir()
    (folder / "iverilog").write_text(IVERILOG)
    (folder / "iverilog").chmod(0o755)
    (folder / "runs").touch()
    monkeypatch.setenv("REAL", shutil.which("iverilog"))
    monkeypatch.setenv("RIG", str(folder))
    monkeypatch.setenv("WHO", "local")
    monkeypatch.setenv("PATH", os.pathsep.join([str(folder), str(BIN), os.environ["PATH"]]))
    return folder


@pytest.fixture
def start(tmp_path):
    """Start programs that are stopped when the test ends."""
    with ExitStack() as stack:

        def start(program, *words, cwd=tmp_path, **env):
            process = stack.enter_context(
                subprocess.Popen([BIN / program, *words], cwd=cwd, env=os.environ | env)
            )
            stack.callback(process.kill)
            return process

        yield start


def runs(rig):
    return (rig / "runs").read_text().split()


def wait_for(path, process):
    while not (path.exists() and path.stat().st_size):
        assert process.poll() is None
        time.sleep(0.05)
    return path.read_text()


def results(folder):
    return json.loads((folder / "results.json").read_text())


def test_a_failure_is_reported_repeated_and_retried_alone(tmp_path, rig):
    suite, out = tmp_path / "a <b>.toml", tmp_path / "my out"
    suite.write_text(f'{HEAD}[[group]]\nname = "g"\n{TINY}matrix.name = ["good", "bad"]')
    (rig / "fault").touch()
    done = farrow(tmp_path, "regress", suite, "-o", out, "--jobs", "2")
    assert done.returncode == 1, done.stderr
    assert "1 of 2 jobs FAILED" in done.stdout
    good, bad = results(out)["jobs"]
    assert (good["status"], good["samples_compared"]) == ("passed", 16)
    assert (bad["name"], bad["status"], bad["kind"]) == ("g-2.icarus.1", "failed", "data")

    root = ElementTree.parse(out / "results.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["2", "1", "0"]
    assert bad["command"] in root.find(".//testcase[@name='g-2.icarus.1']/failure").text
    html = (out / "summary.html").read_text()
    assert "first bad sample: output 0" in html
    assert "a &lt;b&gt;" in html

    again = subprocess.run(bad["command"], shell=True, capture_output=True, text=True)
    assert again.returncode == 1
    assert all(line in again.stdout for line in bad["message"].splitlines())
    assert (out / "repeat/g-2/waves/icarus.vcd").stat().st_size

    (rig / "fault").unlink()
    before = len(runs(rig))
    result = regress(suite, out, workers=1, failed=True)
    assert (result.passed, [job.kept for job in result.jobs]) == (True, [True, False])
    assert len(runs(rig)) == before + 1


def test_a_time_out_fails_and_a_refused_core_is_an_error(tmp_path):
    suite, out = tmp_path / "suite.toml", tmp_path / "out"
    refused = f"{HEAD}[[group]]\nconfig.formats.max_error_lsb = 0.1\n"
    suite.write_text(refused + "[[group]]\ntime_limit = 0.001\nlong = 1_000_000_000")
    result = regress(suite, out, workers=1)
    found = [(job.outcome.status, job.outcome.kind) for job in result.jobs]
    assert found == [("error", "input"), ("failed", "timeout")]
    assert "cannot be met" in result.jobs[0].failure
    root = ElementTree.parse(out / "results.xml").getroot()
    assert (result.exit_status, root.get("failures"), root.get("errors")) == (1, "1", "1")


def test_a_killed_run_resumes_and_a_finished_one_does_not(tmp_path, rig, start):
    suite, out = tmp_path / "suite.toml", tmp_path / "out"
    suite.write_text(f"{HEAD}[[group]]\nseeds = [1, 2]\n{TINY}")
    (rig / "hang-local2").touch()
    command = start("farrow", "regress", suite, "-o", out, "-j", "1")
    simulator = int(wait_for(rig / "hung", command))
    command.kill()
    assert ends(simulator)
    with pytest.raises(InputError, match="--failed needs a finished run"):
        regress(suite, out, failed=True)

    result = regress(suite, out, workers=1)
    assert (result.passed, len(result.jobs), result.resumed, len(runs(rig))) == (True, 2, 1, 3)
    suite.write_text(f"{HEAD}[[group]]\nseeds = [1]\n{TINY}")
    assert (regress(suite, out, workers=1).resumed, len(runs(rig))) == (0, 4)


@pytest.mark.parametrize(
    ("cores", "case_of_one"),
    [
        (["interpolator", "resampler"], "steering"),
        pytest.param(["delay", "symbol_sync"], "delay_jumps", marks=pytest.mark.soak),
    ],
)
def test_random_configurations_pass_and_are_saved(tmp_path, cores, case_of_one):
    suite, out = tmp_path / "suite.toml", tmp_path / "out"
    group = f'random = 2\ncases = ["random", "{case_of_one}"]\nconfig.formats.mu = "u6/6"'
    suite.write_text(f"{HEAD}long = 300\n[[group]]\ncores = {cores}\n{group}")
    result = regress(suite, out, workers=1)
    assert result.passed, result.failures[0].failure
    saved = [tomllib.loads((out / job.config_file).read_text()) for job in result.jobs]
    assert [keys["core"] for keys in saved] == cores
    assert {keys["formats"]["mu"] for keys in saved} == {"u6/6"}


def test_a_users_file_is_not_replaced(tmp_path):
    (tmp_path / "suite.toml").write_text("[[group]]")
    (tmp_path / "summary.html").write_text("mine")
    with pytest.raises(InputError, match="is not farrow's"):
        regress(tmp_path / "suite.toml", tmp_path)
    assert (tmp_path / "summary.html").read_text() == "mine"


LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def start_scheduler(tmp_path, start, **env):
    words = "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "where.json"
    return json.loads(wait_for(tmp_path / "where.json", start("dask", *words, **env)))["address"]


def wait_for_workers(address, count):
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(count)
        return list(client.nthreads())


def test_an_unfit_dask_worker_is_named_and_a_deadly_job_fails_alone(tmp_path, rig, start):
    address = start_scheduler(tmp_path, start, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    worker = "dask", "worker", address, *LOOPBACK, "--nthreads", "1"
    suite, out = tmp_path / "suite.toml", tmp_path / "out"
    suite.write_text(f'{HEAD}[[group]]\n{TINY}matrix.name = ["good", "deadly", "harmless"]')

    bare = start(*worker, "--no-nanny", PATH=str(BIN))
    [where] = wait_for_workers(address, 1)
    with pytest.raises(ToolError, match=rf"{where}: .* on {platform.node()} .*Icarus .* missing"):
        regress(suite, out, scheduler=address)
    assert not out.exists()
    bare.kill()

    # Under a nanny, which starts it again each time that the job kills it.
    (rig / "note.py").write_text(f"import os; print(os.getpid(), file=open('{rig}/worker', 'w'))")
    nanny = start(*worker, "--preload", rig / "note.py")
    wait_for(rig / "worker", nanny)
    result = regress(suite, out, scheduler=address)
    nanny.terminate()
    nanny.wait()
    found = [(job["status"], job["kind"]) for job in results(out)["jobs"]]
    assert found == [("passed", None), ("failed", "crash"), ("passed", None)]
    assert "each Dask worker that took the job died" in result.jobs[1].failure
    assert (result.exit_status, "farrow verify" in result.jobs[1].command) == (1, True)


def test_a_killed_dask_worker_loses_no_job_and_doubles_none(tmp_path, rig, start):
    from distributed import Client

    address, workers = start_scheduler(tmp_path, start), {}
    for name in "doomed", "sound":
        (home := tmp_path / name).mkdir()
        words = "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"
        workers[name] = start("dask", *words, cwd=home, WHO=name, TMPDIR=str(home))
    wait_for_workers(address, 2)

    (user := tmp_path / "user").mkdir()
    (user / "taps.csv").write_text("1,0\n-1,1\n")
    (user / "core.toml").write_text(
        'filter = { kernel = "custom", coefficients = "taps.csv" }\nformats.mu = "u2/2"'
    )
    (user / "suite.toml").write_text(f'{HEAD}[[group]]\nfiles = ["core.toml"]\nseeds = "1..4"')
    (rig / "hang-doomed1").touch()
    command = start("farrow", "regress", "suite.toml", "--scheduler", address, cwd=user)
    simulator = int(wait_for(rig / "hung", command))
    for name in "taps.csv", "core.toml", "suite.toml":  # no worker may need them
        (user / name).unlink()
    workers["doomed"].kill()
    assert command.wait() == 0
    assert ends(simulator)

    out = user / "build/suite"
    found = [(job["seed"], job["status"], job["samples_compared"]) for job in results(out)["jobs"]]
    assert found == [(seed, "passed", 16) for seed in (1, 2, 3, 4)]
    assert sorted(runs(rig)) == ["doomed"] + ["sound"] * 4
    assert len(ElementTree.parse(out / "results.xml").findall(".//testcase")) == 4

    (user / "core.toml").write_text('formats = { input = "s4/3", mu = "u2/2" }')
    sweep = "explore", "core.toml", "--sweep", "filter.order=1,2", "--scheduler", address
    done = farrow(user, *sweep, "-o", "sweep")
    assert done.returncode == 0, done.stderr
    with Client(address, set_as_default=False) as client:
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 6


@pytest.mark.parametrize("address", ["", "127.0.0.1", "bogus://127.0.0.1:1", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused(tmp_path, address):
    (tmp_path / "suite.toml").write_text("[[group]]")
    with pytest.raises(InputError, match="is no address"):
        regress(tmp_path / "suite.toml", tmp_path / "out", scheduler=address)


def test_no_scheduler_is_a_tool_error(tmp_path):
    import dask

    (tmp_path / "suite.toml").write_text("[[group]]")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ToolError, match="cannot reach a Dask scheduler"):
            regress(tmp_path / "suite.toml", tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
