"""Suites that check someone else's RTL."""

import json
from pathlib import Path

import pytest
from farrow.flows.regress.run import regress
from farrow.flows.regress.suite import load_suite
from farrow.models.errors import InputError

RIGHT = (Path(__file__).parent / "check/corpus/bare_linear.v").read_text()


def suite(folder, keys):
    (folder / "suite.toml").write_text(f'sims = ["ghdl"]\n[[group]]\nname = "theirs"\n{keys}\n')
    return folder / "suite.toml"


@pytest.mark.soak
def test_a_fault_is_named_and_an_earlier_pass_is_not_kept(tmp_path):
    (tmp_path / "a.v").write_text(RIGHT)
    (tmp_path / "b.v").write_text("module broken (")
    path = suite(tmp_path, 'check = "*.v"')
    right, broken = regress(path, tmp_path / "out", workers=1).jobs
    assert right.passed and right.outcome.samples_compared
    assert (broken.outcome.status, broken.outcome.kind) == ("error", "input")

    (tmp_path / "a.v").write_text(RIGHT.replace("x * t;", "x * t * t / 64;"))
    result = regress(path, tmp_path / "out", workers=1, failed=True)
    wrong = result.jobs[0]
    assert (result.exit_status, result.kept, wrong.outcome.status) == (1, 0, "failed")
    assert (
        wrong.command == f"farrow check {tmp_path}/a.v --seed 1 -o {tmp_path}/out/repeat/theirs-1"
    )
    assert json.loads((tmp_path / "out/results.json").read_text())["jobs"][0]["label"] == "a.v"


def test_each_file_and_seed_is_a_job(tmp_path):
    for name in "a.v", "dut.toml":
        (tmp_path / name).touch()
    jobs = load_suite(suite(tmp_path, 'check = ["dut.toml", "*.v"]\nseeds = [1, 5]'))
    assert [(job.task.name, job.label) for job in jobs] == [
        (f"theirs-{number}.check.{seed}", name)
        for number, name in enumerate(["dut.toml", "a.v"], 1)
        for seed in (1, 5)
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('check = "absent.v"', "check: there is no file .*absent.v"),
        ('check = "*.vhd"', "check: nothing matches"),
        ('check = "suite.toml"\nsims = ["icarus"]', "check does not go with sims"),
    ],
)
def test_a_bad_entry_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        load_suite(suite(tmp_path, keys))
