"""The search: what it writes is what it measured, and is the cheapest that can be found."""

import csv
import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from farrow.flows.explore import output
from farrow.flows.explore.cost import cost
from farrow.flows.explore.goals import checked
from farrow.flows.explore.samples import Probe
from farrow.flows.explore.search import search
from farrow.flows.explore.space import Problem, Space, Width
from farrow.flows.files.manifest import Manifest
from farrow.flows.files.signals import FileOptions
from farrow.flows.tools.jobs import Jobs
from farrow.flows.verify import verify
from farrow.models import Config, Model
from farrow.models.designer import design
from farrow.models.errors import InputError
from support import farrow, farrow_here, oracle, soaks, worst_error

LINEAR = Config().with_overrides("filter.order=1", "formats.input=s12/11", "formats.mu=u10/10")
NOISE = Probe()


def searched(config, goals, stimulus=NOISE, ports=False, effort=0.01, workers=1):
    with Jobs(None, workers) as jobs:
        return search(Problem.posed(config, stimulus, goals, ports), jobs, effort)


def best_config(result, tmp_path):
    (tmp_path / "found.toml").write_text(result.row("best").point.toml)
    return Config.load(tmp_path / "found.toml")


def linear_snr_db(config, x):
    """Against NumPy's interpolation of values that fit LINEAR's ports."""
    mu = np.random.default_rng(5).integers(0, 1024, len(x)) / 1024
    exact = np.interp(np.arange(len(x)) - 1 + mu, np.arange(-1, len(x)), [0, *x])
    return 10 * np.log10(exact.var() / np.mean((Model(config).process(x, mu) - exact) ** 2))


@pytest.fixture(scope="module")
def chirp():
    return np.rint(900 * np.sin(np.arange(60_000) ** 2 / 150_000)) / 2048


@pytest.fixture(scope="module")
def run(tmp_path_factory, chirp):
    folder = tmp_path_factory.mktemp("explore")
    (folder / "in.toml").write_text(LINEAR.to_toml())
    np.save(folder / "<b>\n.npy", chirp)
    words = "explore", "in.toml", "-o", "out", "--snr-db", "40", "--signal", "<b>\n.npy"
    words += "--effort", "0.02", "--jobs", "2", "--json"
    done = farrow(folder, *words)
    assert done.returncode == 0, done.stderr
    return folder, words, json.loads(done.stdout)


@pytest.mark.parametrize("role", ["best", "uniform"])
def test_the_files_meet_the_goal_as_stated(run, chirp, role):
    folder, _, result = run
    config = Config.load(folder / "out" / f"{role}.toml")
    assert (config.formats.input, config.formats.mu) == (LINEAR.formats.input, LINEAR.formats.mu)
    assert config.formats.output == LINEAR.formats.output
    assert result[role]["snr_db"] >= 40
    assert linear_snr_db(config, chirp) == pytest.approx(result[role]["snr_db"], abs=0.15)
    assert cost(design(config)) == result[role]["cost"] <= result["uniform"]["cost"]


def test_build_makes_the_very_netlist_that_was_searched(run):
    folder, _, result = run
    done = farrow_here(folder, "generate", "out/best.toml", "-o", "core")
    assert done.returncode == 0, done.stderr
    assert verify(folder / "core", ["icarus"], samples=24).passed
    made = Manifest.load(folder / "core").design
    space = Space(Problem.posed(LINEAR, NOISE, {"snr_db": 40}, False))
    nodes = made.config.formats.nodes
    choice = tuple(Width(nodes[k.name].fraction, nodes[k.name].rounding) for k in space.knobs)
    assert made.netlist.to_data() == space.build(choice).netlist.to_data()
    assert made.error_bound_lsb == result["best"]["max_error_lsb"]


def test_the_table_and_the_page(run):
    folder, _, result = run
    with (folder / "out/points.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["cost"]) for row in rows] == [point["cost"] for point in result["points"]]
    front = [float(row["snr_db"]) for row in rows if row["role"] in ("best", "front")]
    assert len(front) > 3 and front == sorted(front)
    assert all((float(row["snr_db"]) >= 40) == (row["meets_goal"] == "true") for row in rows)
    for share in "noise", "cost":
        assert sum(node[share] for node in result["shares"]) == pytest.approx(1)
    page = (folder / "out/explore.html").read_text()
    assert page.count("<svg") == 2 and "horner0_product" in page
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_one_worker_finishes_what_two_began_with_the_same_answer(run, tmp_path):
    folder = run[0]
    lines = (folder / "out" / output.JOURNAL).read_bytes().split(b"\n")
    (tmp_path / output.JOURNAL).write_bytes(b"\n".join(lines[:8])[:-9])
    stimulus = NOISE.reading(folder / "<b>\n.npy", LINEAR, FileOptions())
    config, how = Config.load(folder / "in.toml"), output.Run(tmp_path, workers=1)
    _, resumed = output.explore(config, stimulus, {"snr_db": 40.0}, how, effort=0.02)
    assert resumed == 5
    for name in "best.toml", "uniform.toml", "points.csv", "explore.html":
        assert (tmp_path / name).read_bytes() == (folder / "out" / name).read_bytes()

    blocks = stimulus.blocks.copy()
    blocks[0, 0, 0] += 1 / 2048
    with how.jobs() as jobs:  # another goal, another signal, and then the first again
        for each in stimulus, replace(stimulus, blocks=blocks), stimulus:
            with pytest.raises(InputError, match="cannot be met"):
                search(Problem.posed(config, each, {"snr_db": 99}, False), jobs)
    assert (jobs.ran, jobs.resumed) == (2, 1)


def test_both_winners_are_the_cheapest_of_all_their_kind():
    keys = "formats.input=s7/6", "formats.output=s7/6", "formats.mu=u4/4"
    pins = "fraction=4", "branch0=6", "horner0_mu=4"
    config = LINEAR.with_overrides(*keys, *(f"formats.nodes.{pin}" for pin in pins))
    result = searched(config, {"snr_db": 18}, effort=0.2)
    space = Space(result.problem)
    assert [knob.name for knob in space.knobs] == ["branch1", "horner0_product", "horner0"]
    costs = {}
    for choice in product(
        [Width(*w) for w in product(range(3, 7), ("floor", "half_up"))], repeat=3
    ):
        core = space.build(choice)
        if space.meter.figures(core, ["snr_db"])["snr_db"] >= 18.05:
            costs[choice] = cost(core)
    uniform = [c for choice, c in costs.items() if len({w.fraction for w in choice}) == 1]
    assert result.row("uniform").point.cost == min(uniform)
    assert result.row("best").point.cost <= 1.02 * min(costs.values())


def test_all_goals_together_and_a_bound_that_holds(tmp_path):
    goals = {"snr_db": 35, "sfdr_db": 38, "error_db": -35, "max_error_lsb": 24}
    result = searched(LINEAR, goals, Probe(bandwidth=0.1), effort=0.01)
    figures, config = result.row("best").point.figures, best_config(result, tmp_path)
    assert figures["snr_db"] >= 35 and figures["sfdr_db"] >= 38 and figures["error_db"] <= -35
    assert 1 < figures["max_error_lsb"] <= 24 == config.formats.max_error_lsb
    random = np.random.default_rng(0)
    x, mu = random.choice([-2048, 2047, -1, 1365], 400), random.integers(0, 1024, 400)
    got = Model(config).process(x, mu)
    assert worst_error(config, oracle(config, x, mu), got) <= figures["max_error_lsb"]


def test_free_ports_count_their_own_rounding(tmp_path, chirp):
    np.save(tmp_path / "x.npy", chirp)
    stimulus = NOISE.reading(tmp_path / "x.npy", LINEAR, FileOptions())
    result = searched(LINEAR, {"snr_db": 30}, stimulus, ports=True)
    config = best_config(result, tmp_path)
    assert config.formats.input.word < 12 and config.formats.mu.word < 10
    assert config.formats.input.word - config.formats.input.fraction == 1
    stated = result.row("best").point.figures["snr_db"]
    assert linear_snr_db(config, chirp) == pytest.approx(stated, abs=0.15)


@pytest.mark.soak
def test_a_delay_line_loses_bits_of_its_delay(tmp_path, chirp):
    config = LINEAR.with_overrides("core=delay", "formats.delay=u17/10")
    np.save(tmp_path / "x.npy", chirp)
    stimulus = NOISE.reading(tmp_path / "x.npy", config, FileOptions())
    found = best_config(searched(config, {"snr_db": 30}, stimulus, True), tmp_path)
    assert found.formats.delay.word - 7 == found.formats.delay.fraction < 10
    delay, now = np.random.default_rng(1).uniform(0, 60, len(chirp)), np.arange(len(chirp))
    exact = np.interp(now - delay, now, chirp)
    assert exact.var() / np.mean((Model(found).process(chirp, delay) - exact) ** 2) > 10**2.98


@pytest.mark.parametrize("goals", [{"snr_db": 30}, *soaks({"snr_db": 30, "max_error_lsb": 40})])
def test_a_folded_core_gets_smaller_and_stays_folded(goals, tmp_path, chirp):
    config = LINEAR.with_overrides("hardware.clocks_per_sample=4")
    np.save(tmp_path / "x.npy", chirp)
    result = searched(config, goals, NOISE.reading(tmp_path / "x.npy", config, FileOptions()))
    best, point = best_config(result, tmp_path), result.row("best").point
    assert linear_snr_db(best, chirp) == pytest.approx(point.figures["snr_db"], abs=0.15)
    assert point.figures["snr_db"] >= 30 and best.hardware.clocks_per_sample == 4
    assert point.cost == cost(design(best)) < 0.9 * cost(design(config))
    assert [share.name for share in result.shares if share.cost] == ["shared units"]


def test_a_folded_core_that_is_only_wires_still_has_a_cost():
    keys = "filter.kernel=custom", "filter.coefficients=[[0, 1], [0, 0]]", "filter.fixed_mu=0"
    assert cost(design(Config().with_overrides(*keys, "hardware.clocks_per_sample=4"))) > 0


@pytest.mark.parametrize(
    ("keys", "goals", "message"),
    [
        # RMS 0.2 × √0.87 over 2**-11 / √12 is 62.4 dB.
        ([], {"snr_db": 70}, r"best is 62\.[3-6]\d dB, as the bits of formats.output \(s12/11\)"),
        # 1 - cos(π/4), at the band's edge.
        ([], {"error_db": -30}, r"best is -10\.6\d dB, as the lagrange kernel of 2 taps"),
        ([], {"snr_db": 40, "sfdr_db": 60}, "--sfdr-db 60 cannot be met.*kernel"),
        (
            ["formats.mu=u3/3", "filter.order=3", "filter.bandwidth=0.5"],
            {"error_db": -17.9},
            "formats.mu",
        ),
        ([], {"max_error_lsb": 0.4}, r"best is 0\.5 LSB, as half_up rounding"),
        (["formats.nodes.branch1=4"], {"snr_db": 50}, "the nodes set in formats.nodes"),
        (["formats.nodes.branch1=4"], {"max_error_lsb": 2}, "the nodes set in formats.nodes"),
    ],
)
def test_a_goal_out_of_reach_names_its_limit(keys, goals, message):
    with pytest.raises(InputError, match=message):
        searched(LINEAR.with_overrides(*keys), goals)


def test_a_signal_that_saturates_is_named_as_the_limit():
    loud = Probe(blocks=np.random.default_rng(0).uniform(-1, 1, (2, 8, 128)))
    with pytest.raises(InputError, match=r"overflows formats.output \(s11/11\)"):
        searched(LINEAR.with_overrides("formats.output=s11/11"), {"snr_db": 40}, loud)


def test_what_cannot_be_searched_is_refused(tmp_path):
    nodes = [f"formats.nodes.{name}=9" for name in design(LINEAR).node_formats]
    silence = Probe(blocks=np.full((2, 1, 64), 0.25))
    np.save(tmp_path / "short.npy", np.zeros(63))
    (tmp_path / "best.toml").write_text("mine")
    cases = {
        "sets every node": lambda: searched(LINEAR.with_overrides(*nodes), {"snr_db": 9}),
        "never changes": lambda: searched(LINEAR, {"snr_db": 9}, silence),
        "--ports needs a goal in dB": lambda: searched(LINEAR, {"max_error_lsb": 2}, ports=True),
        "has 63 samples": lambda: NOISE.reading(tmp_path / "short.npy", LINEAR, FileOptions()),
        "--error-db must be from -250 to -1, not 60": lambda: checked({"error_db": 60}),
        "--snr-db must be .* not nan": lambda: checked({"snr_db": float("nan")}),
        "--bandwidth": lambda: Probe(bandwidth=0),
        "--effort": lambda: searched(LINEAR, {"snr_db": 9}, effort=0),
        "is not farrow's": lambda: output.explore(LINEAR, NOISE, {}, output.Run(tmp_path)),
    }
    for message, case in cases.items():
        with pytest.raises(InputError, match=message):
            case()
