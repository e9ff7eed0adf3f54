"""What `farrow explore` saves, how long it takes, and how far it can be trusted.

    python benchmarks/explore.py [area] [time] [optimum] [noise] [simulate]

Searches run as the command, on two cores. The exit status is 1 if a figure misses its limit.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache
from itertools import chain, product
from pathlib import Path

import numpy as np
from farrow.flows.explore.cost import cost, synthesised_cost
from farrow.flows.explore.goals import meets
from farrow.flows.explore.samples import Probe
from farrow.flows.explore.search import SNR_GUARD_DB, search
from farrow.flows.explore.space import Problem, Width, space_for
from farrow.flows.tools.jobs import Jobs
from farrow.models import Config, Model
from farrow.models.designer import design
from scipy import signal

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SEARCHES = {
    "cubic": ("--snr-db", "55", "--bandwidth", "0.25", "--rms", "0.2"),
    "minimax": ("--snr-db", "65"),
}
BRIEF = ("--snr-db", "55", "--effort", "0.1")
SMALL_GOALS = range(16, 25)
misses = []


def report(what: str, figure: float, limit: float, note: str = "") -> None:
    misses.extend([what] * (not figure <= limit))
    verdict = "ok" if figure <= limit else "MISSED"
    print(f"{what:<58}{figure:>8.3f}  limit {limit:<5g} {verdict}  {note}", flush=True)


def farrow(*words: object) -> subprocess.CompletedProcess[str]:
    command = [Path(sys.executable).with_name("farrow"), *map(str, words), "--json"]
    return subprocess.run(command, capture_output=True, text=True)


@cache
def explored(name: str) -> dict:
    """Search an example once, and note the time."""
    options = "-o", name, "--jobs", 2, *SEARCHES.get(name, BRIEF)
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    result = json.loads(farrow("explore", EXAMPLES / f"{name}.toml", *options).stdout)
    if "error" in result:
        sys.exit(f"{name}: {result['error']}")
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return result | {"wall": wall, "note": f"{cpu:.0f} s of CPU, load {os.getloadavg()[0]:.1f}"}


def fresh_snr_db(config: Config) -> float:
    """The cubic on filtered noise against Lagrange's formula, with no code of the search's."""
    random, count = np.random.default_rng(2718), 1_000_000
    x = signal.oaconvolve(random.normal(size=count + 2000), signal.firwin(2001, 0.25), "valid")
    x = np.rint((0.2 * x / x.std()).clip(-0.9, 0.9) * 2**15) / 2**15
    mu = random.integers(0, 2**16, count) / 2**16
    places = range(-1, 3)
    exact = sum(
        np.prod([(mu - k) / (own - k) for k in places if k != own], axis=0) * np.roll(x, 2 - own)
        for own in places
    )
    error = Model(config).process(x, mu) - exact
    return 10 * np.log10(np.mean(exact[3:] ** 2) / np.mean(error[3:] ** 2))


def area() -> None:
    result = explored("cubic")
    best, uniform = (Config.load(f"cubic/{name}.toml") for name in ("best", "uniform"))
    areas = [synthesised_cost(design(config)) for config in (best, uniform)]
    modelled = result["best"]["cost"] / result["uniform"]["cost"]
    note = f"{areas[0]:,.0f} and {areas[1]:,.0f} µm²; {modelled:.3f} by the model"
    report("cubic: synthesised area, best over uniform", areas[0] / areas[1], 0.85, note)
    fresh, stated = fresh_snr_db(best), result["best"]["snr_db"]
    drift = max(abs(fresh - stated), 55 - fresh)
    report("cubic: SNR's drift on a fresh signal, dB", drift, 0.2, f"{stated} to {fresh:.3f}")


def times() -> None:
    for name, what, limit in ("cubic", "cubic", 60), ("minimax", "8 taps, order 4", 300):
        result = explored(name)
        ratio = result["best"]["cost"] / result["uniform"]["cost"]
        report(f"{what}: search, s", result["wall"], limit, f"{result['note']}, cost {ratio:.3f}")
    # The search evaluates netlists on arrays, so the compiler should never even be loaded.
    code = "from farrow.scripts.cli import main\ntry: main()\nfinally: print(*sys.modules)"
    words = "explore", EXAMPLES / "cubic.toml", "-o", "compiled", "--jobs", "1", *BRIEF
    command = [sys.executable, "-c", f"import sys\n{code}", *words]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    report("modules of Numba loaded by a search", sum(m.startswith("numba") for m in modules), 0)


def _widths(low: int, high: int) -> list[Width]:
    """At `high` a node keeps all its bits, so there is nothing to round."""
    every = product(range(low, high + 1), ("floor", "half_up"))
    return [Width(*width) for width in every][:-1]


def designs_with(job: tuple[Problem, Width, Width]) -> list[tuple[float, float]]:
    """Return the SNR and the cost of every design with these two branches."""
    problem, *branches = job
    space, goals, found = space_for(problem), problem.goals, []
    for others in product(_widths(1, 3), _widths(2, 8), _widths(2, 8)):
        core = space.build((*branches, *others))
        if core and meets(figures := space.meter.figures(core, goals), goals):
            fresh = space.fresh_meter.figures(core, goals)
            found.append((min(figures["snr_db"], fresh["snr_db"]), cost(core)))
        else:
            found.append((-math.inf, math.inf))
    return found


def optimum() -> None:
    """Linear interpolation on 6 bits: every width and rounding of five nodes, from 2 bits up."""
    keys = "filter.order=1", "formats.input=s6/5", "formats.mu=u3/3", "formats.nodes.fraction=3"
    config = Config().with_overrides(*keys)
    problems = {db: Problem.posed(config, Probe(), {"snr_db": db}, False) for db in SMALL_GOALS}
    with Jobs(None, 2) as jobs:
        tasks = [(problems[min(problems)], *pair) for pair in product(_widths(2, 5), repeat=2)]
        every = [*chain(*jobs.map("enumerate", designs_with, tasks))]
        for db, problem in problems.items():
            least = min(price for snr, price in every if snr >= db + SNR_GUARD_DB)
            found = search(problem, jobs).row("best").point.cost
            note = f"{found:,.0f} and {least:,.0f}, of {len(every):,} designs"
            report(f"{db} dB: search over the optimum, %", 100 * (found / least - 1), 2, note)


def noise() -> None:
    for path in sorted(EXAMPLES.glob("*.toml")):
        if path.stem in ("suite", "decimator"):  # no core, and one that cannot be searched
            continue
        result = explored(path.stem)
        gaps = [abs(p["predicted_snr_db"] - p["snr_db"]) for p in result["points"]]
        report(f"{path.stem}: predicted against measured, dB", max(gaps), 1, f"{len(gaps)} points")


def simulate() -> None:
    for name, winner in product(SEARCHES, ("best", "uniform")):
        explored(name)
        sims = "--sim", "icarus", "--sim", "ghdl"
        status = farrow(
            "build", f"{name}/{winner}.toml", "-o", f"{name}/{winner}", *sims
        ).returncode
        report(f"{name}/{winner}.toml: exit status in Icarus and GHDL", abs(status), 0)


if __name__ == "__main__":
    parts = {"area": area, "time": times, "optimum": optimum, "noise": noise, "simulate": simulate}
    chosen = [parts[name] for name in sys.argv[1:] or parts]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for part in chosen:
            part()
    sys.exit(bool(misses))
