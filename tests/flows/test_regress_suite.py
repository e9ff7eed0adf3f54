"""Reading suites, and drawing random configurations."""

import tomllib
from collections import Counter
from pathlib import Path
from typing import get_args

import pytest
from farrow.flows.regress.draw import CORES, USUAL_CORES, candidates
from farrow.flows.regress.suite import load_suite
from farrow.models import Config
from farrow.models.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "examples/suite.toml"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "suite.toml").write_text(text, encoding)
        return load_suite(tmp_path / "suite.toml")

    return load


def keys_of(job):
    return tomllib.loads(job.task.config)


def test_files_keys_simulators_and_seeds_multiply(load, tmp_path):
    (tmp_path / "my cores").mkdir()
    for order in 1, 2:
        text = f"filter.order = {order}\nhardware.channels = 4\nhardware.tlast = true"
        (tmp_path / f"my cores/{order}.toml").write_text(text)
    jobs = load("""
        sims = ["icarus", "verilator"]
        seeds = [9]
        time_limit = 7
        [[group]]
        name = "g"
        files = "my cores/*.toml"
        seeds = "3..5"
        config = { "hardware.channels" = 2 }
        matrix = { "formats.input" = ["s8/7", "s9/8"], hardware.complex = [false, true] }
        exclude = [{ formats.input = "s9/8", hardware.complex = true }]
        [[group]]
    """)
    assert len(jobs) == len({job.task.name for job in jobs}) == 2 * 3 * 2 * 3 + 2
    found = Counter(
        (k["filter"]["order"], k["formats"]["input"], k["formats"]["output"], *wiring)
        for k in map(keys_of, jobs[:-2])
        for wiring in [[k["hardware"][key] for key in ("complex", "channels", "tlast")]]
    )
    choices = ("s8/7", False), ("s8/7", True), ("s9/8", False)
    assert found == {(n, f, f, c, 2, True): 6 for n in (1, 2) for f, c in choices}
    assert [job.task.name for job in jobs[2:4]] == ["g-1.icarus.5", "g-1.verilator.3"]
    assert (jobs[-1].task.name, jobs[-1].task.time_limit) == ("group2-1.verilator.9", 7)


def test_a_matrix_of_tables_changes_keys_together(load):
    jobs = load("""[[group]]
        sims = "icarus"
        config.filter.structure = "direct"
        matrix.filter = [{ order = 5 }, { kernel = "parabolic", beta = 0.25 }]""")
    first, second = (keys_of(job)["filter"] for job in jobs)
    assert (first["order"], first["structure"], second["beta"]) == (5, "direct", "1/4")


def test_a_job_holds_the_coefficients_of_a_file(load, tmp_path):
    (tmp_path / "taps.csv").write_text("1,0\n-0.5,0.5\n")
    group = '[[group]]\nconfig.filter = { kernel = "custom", coefficients = "taps.csv" }\n'
    jobs = load(f"{group}{group}random = 1")
    rows = [["1", "0"], ["-1/2", "1/2"]]
    assert keys_of(jobs[0])["filter"]["coefficients"] == rows
    assert jobs[-1].task.config.pinned["filter"]["coefficients"] == rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_encoding_gives_the_same_jobs(load, encoding):
    assert load("# μ\r\n[[group]]\r\nseeds = [4]\r\n", encoding)[0].task.name == "group1-1.icarus.4"


def test_the_example_covers_every_core():
    listed = [job for job in load_suite(EXAMPLE) if job.group in ("cores", "two_clocks")]
    assert {keys_of(job)["core"] for job in listed} == set(CORES)


@pytest.mark.parametrize("sims", [["icarus", "ghdl"], ["icarus", "ghdl", "verilator"]])
def test_in_rotation_every_core_meets_every_simulator(load, sims):
    jobs = load(f"[[group]]\nrandom = 24\nrotate_sims = true\nsims = {sims}")
    pairs = Counter((job.task.config.core, job.task.sim) for job in jobs)
    assert pairs == {(core, sim): 6 // len(sims) for core in USUAL_CORES for sim in sims}


def test_draws_cover_every_core_and_follow_from_the_seed():
    assert set(CORES) == set(get_args(Config.model_fields["core"].annotation))
    drawn = [next(candidates("resampler", 1, index)) for index in range(60)]
    assert len({repr(keys) for keys in drawn}) == 60
    assert next(candidates("resampler", 1, 7)) == drawn[7]
    assert next(candidates("resampler", 2, 7)) != drawn[7]
    assert any(keys["filter"]["structure"] == "transposed" for keys in drawn)
    assert any(keys["resampler"].get("runtime_rate") for keys in drawn)
    drawn += [next(candidates("delay", 1, index)) for index in range(20)]
    shared = {"clocks_per_sample", "clock_hz", "channel_layout", "control"}
    assert shared <= {key for keys in drawn for key in keys["hardware"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"needs a \[\[group\]\]"),
        ("[group]", r"needs a \[\[group\]\]"),
        ("format_version = 2\n[[group]]", "version 1, not 2"),
        ("seed = [1]\n[[group]]", "unknown key seed; did you mean seeds"),
        ('[[group]]\nsims = ["icarsu"]', "group 1: sims.0: .*did you mean icarus"),
        ("[[group]]\nsims = []", "must not be empty"),
        ("[[group]]\nseeds = [1, 2, 1]", "1 is listed twice"),
        ("[[group]]\nseeds = 5", "must be a list of numbers, or a range"),
        ('[[group]]\nseeds = "5..1"', "must not be empty"),
        ('[[group]]\nseeds = "1..99999999999"', "past the limit"),
        ("[[group]]\ntime_limit = 0", "greater than 0"),
        ("[[group]]\ntime_limit = inf", "finite"),
        ('[[group]]\nname = "../up"', "names files"),
        ('[[group]]\nname = "a"\n[[group]]\nname = "A"', "another group has that name"),
        ('[[group]]\nfiles = ["no.toml"]', "cannot read .*no.toml"),
        ('[[group]]\nfiles = ["no*.toml"]', "nothing matches"),
        ("[[group]]\nmatrix.filter.order = 3", "must be a list"),
        ("[[group]]\nmatrix.filter.order = [3, 99]", "with filter.order=99: filter.order: must"),
        ("[[group]]\nmatrix.filter.ordre = [3]", "did you mean filter.order"),
        ("[[group]]\nmatrix.filter.order = [3]\nexclude = [{ filter.order = 4 }]", "matches no"),
        ("[[group]]\nmatrix.filter.order = [3]\nexclude = [{ filter.order = 3 }]", "leaves no"),
        ('[[group]]\ncases = ["randm"]', "did you mean random"),
        ('[[group]]\nconfig = { core = "delay", filter.fixed_mu = 0.5 }', "fixed_mu needs"),
        ('[[group]]\nrandom = 3\nfiles = ["a.toml"]', "does not go with files"),
        ('[[group]]\ncores = ["delay"]', "needs random"),
        ("[[group]]\nrandom = 3\nconfig.filter.ordre = 1", "did you mean filter.order"),
        ('[[group]]\nrandom = 3\ncases = ["random", "steerign"]', "did you mean steering"),
        ("[[group]]\nrandom = 60000", "past the limit of 100,000 jobs"),
        ("[[group]]\n" + "".join(f"matrix.k{n} = [1, 2]\n" for n in range(80)), "past the limit"),
    ],
)
def test_a_bad_suite_gets_one_line(load, text, message):
    with pytest.raises(InputError, match=message) as raised:
        load(text)
    assert "suite.toml" in str(raised.value)
    assert "\n" not in str(raised.value)
