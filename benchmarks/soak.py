"""Run one of the two long regressions, and record what it found in benchmarks/soaks/NAME.json.

An interrupted soak resumes. With --size it is only a trial, and its record stays in build/.
"""

import argparse
import datetime
import json
import platform
import subprocess
import sys
from collections import Counter
from pathlib import Path

import tomli_w
from farrow.flows.regress.run import RegressResult, regress
from farrow.flows.tools.jobs import all_cores
from farrow.scripts.common import progress_bar

ROOT = Path(__file__).parent.parent
OTHER_CORES = "delay", "resampler", "decimator", "symbol_sync", "gigasample"


def samples_suite(size: int) -> dict[str, object]:
    """`size` samples through the default core, and a tenth as many through each other one."""
    others = [str(ROOT / f"examples/{name}.toml") for name in OTHER_CORES]
    groups = [
        {"name": "cubic", "long": size},
        *(
            {"name": name, "files": [file], "long": size // 10}
            for name, file in zip(OTHER_CORES, others, strict=True)
        ),
    ]
    # A sample of this core takes 256 clocks.
    two_clocks = {"files": [str(ROOT / "examples/async_audio.toml")], "long": size // 2000}
    groups.append({"name": "async_audio", **two_clocks})
    return {"sims": ["verilator"], "time_limit": 7200, "group": groups}


def configs_suite(size: int) -> dict[str, object]:
    """Every case, kept short, in one simulator for each configuration.

    A timing loop's cases take five times as long, so most loops get only a few, and a long run.
    """
    loops, cases = size // 4, ["full_scale", "idle_and_back_pressure", "reset_in_flight"]
    in_full, sync, plain = loops // 5, {"cores": ["symbol_sync"]}, size - loops - size // 20
    groups = [
        {"name": "random", "random": plain, "cores": ["interpolator", "delay", "resampler"]},
        {"name": "two_clocks", "random": size // 20, "cores": ["async_resampler"]},
        {"name": "loop", "random": in_full, **sync},
        {"name": "loop_short", "random": loops - in_full, "random_seed": 2, **sync}
        | {"cases": [*cases, "loop_with_gaps"], "long": 1500},
    ]
    settings = {"sims": ["icarus", "ghdl", "verilator"], "rotate_sims": True, "samples": 32}
    return settings | {"group": [group for group in groups if group["random"]]}


SOAKS = {"samples": (samples_suite, 10**9), "configs": (configs_suite, 500)}


def record(result: RegressResult, size: int, commit: str) -> dict[str, object]:
    compared: Counter[str] = Counter()
    for job in result.jobs:
        compared[job.group] += job.outcome.samples_compared
    return {
        "format_version": 1,
        "size": size,
        "passed": result.passed,
        "failed": [job.name for job in result.failures],
        "jobs": Counter(f"{job.sim} {job.outcome.version}" for job in result.jobs),
        "random": Counter(job.label for job in result.jobs if job.label.startswith("random")),
        "samples_compared": compared,
        "job_seconds": round(sum(job.outcome.seconds for job in result.jobs)),
        "date": datetime.date.today().isoformat(),
        "commit": commit,
        "machine": f"{platform.system()} {platform.machine()}, {all_cores()} cores",
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=SOAKS)
    parser.add_argument("--size", type=int)
    options = parser.parse_args()
    suite, full_size = SOAKS[options.name]
    size, folder = options.size or full_size, ROOT / f"build/soak-{options.name}"
    folder.mkdir(parents=True, exist_ok=True)
    (file := folder / f"{options.name}.toml").write_text(tomli_w.dumps(suite(size)))
    describe = ["git", "describe", "--always", "--dirty"]
    commit = subprocess.run(describe, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    with progress_bar() as progress:
        result = regress(file, folder, progress=progress)
    path = folder / "trial.json" if options.size else ROOT / f"benchmarks/soaks/{options.name}.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(record(result, size, commit), indent=2) + "\n")
    print(f"{result.verdict}: {path.relative_to(ROOT)}, {folder.relative_to(ROOT)}/summary.html")
    return result.exit_status


if __name__ == "__main__":
    sys.exit(main())
