"""Fit the prices of `farrow explore` to synthesis, and measure their error on other designs.

    python benchmarks/cost_fit.py [TARGET ...] [--designs N] [--shared | --parallel] [--write]

Every third design is held out of the fit. `--write` stores the prices in the package. Synthesis is
cached, so a second run takes seconds. `--shared` fits the parts that only folded and interleaved
cores have, and keeps the other prices, so run it after each fit of those. `--parallel` does the
same for cores with several samples in a clock.
"""

import argparse
import json
import random
from dataclasses import dataclass

import numpy as np
from farrow.flows import tools
from farrow.flows.explore import cost
from farrow.flows.explore.parallel import PARALLEL_PARTS
from farrow.flows.synth.measure import TARGETS, require_all
from farrow.flows.tools.jobs import Jobs
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.errors import InputError, ToolError
from farrow.models.passes.cost import estimate_size
from farrow.models.passes.targets import TECHNOLOGIES
from farrow.scripts.common import progress_bar
from scipy.optimize import lsq_linear

LEAST_PRICE = 0.1  # of the mean price of a part
FILTERS = [
    {"order": 1},
    {"order": 2, "structure": "newton"},
    {"order": 2, "structure": "direct"},
    {"kernel": "parabolic"},
    {"order": 3},
    {"order": 3},
    {"order": 3, "structure": "newton"},
    {"kernel": "hermite", "structure": "symmetric"},
    {"order": 5, "fixed_mu": "1/3"},
    {"kernel": "least_squares", "taps": 6, "order": 2, "structure": "symmetric"},
    {"kernel": "least_squares", "taps": 8, "order": 4, "structure": "symmetric"},
]
RATES = "core=resampler resampler.input_rate={} resampler.output_rate={} "
PARALLEL_CORES = [
    RATES.format(37, 50),
    RATES.format(160, 147) + "hardware.tlast=close",
    RATES.format(5, 3) + "hardware.complex=true",
    RATES.format(1, 1) + "resampler.runtime_rate=true",
    RATES.format(7, 2) + "filter.structure=transposed",
    "hardware.tlast=true",
    RATES.format(2, 3) + "hardware.tlast=true",
]


@dataclass(frozen=True)
class Sample:
    parts: dict[str, int]
    estimate: float  # the one that sizes a core by default
    synthesised: float


def random_config(target: str, index: int) -> Config:
    """Return a core with uneven word lengths, such as a search comes upon."""
    draw = random.Random(index)
    bits, mu = draw.choice([10, 12, 16, 16, 18]), draw.choice([6, 10, 16])
    keys = {
        "filter": FILTERS[index % len(FILTERS)],
        "formats": {"input": f"s{bits}/{bits - 1}", "mu": f"u{mu}/{mu}"},
        "hardware": {
            "target": target,
            "goal": draw.choice(["balanced", "balanced", "area", "speed"]),
            "interface": draw.choice(["axis", "axis", "valid"]),
            "complex": bits <= 12 and draw.random() < 0.3,
            "multipliers": "whole" if index % 7 == 3 else "auto",
        },
    }
    cut = draw.randint(0, bits // 2)
    keys["formats"]["nodes"] = {
        name: f"{form.fraction - min(cut + draw.randint(-1, 1), max(form.word - 5, 0))} "
        + ("half_up" if draw.random() < 0.15 and "product" not in name else "floor")
        for name, form in design(Config.from_dict(keys)).node_formats.items()
    }
    return Config.from_dict(keys)


def shared_config(target: str, index: int) -> Config:
    """Return a folded core, or for every fourth index one whose channels take turns."""
    draw = random.Random(index)
    bits, mu = draw.choice([8, 10, 12, 16]), draw.choice([6, 10, 12])
    sharing = {"clocks_per_sample": draw.choice([2, 3, 4, 6, 12, 40]), "complex": index % 5 == 0}
    if index % 4 == 3:
        sharing = {"channel_layout": "interleaved", "channels": draw.choice([4, 8, 16])}
    keys = {
        "filter": FILTERS[index % len(FILTERS)],
        "formats": {"input": f"s{bits}/{bits - 1}", "mu": f"u{mu}/{mu}"},
        "hardware": {"target": target, **sharing},
    }
    return Config.from_dict(keys)


def parallel_config(target: str, index: int) -> Config:
    """Return a small core with several samples in a clock."""
    draw = random.Random(index)
    bits, mu = draw.choice([8, 10, 12]), draw.choice([4, 6, 8])
    return Config().with_overrides(
        *PARALLEL_CORES[index % len(PARALLEL_CORES)].split(),
        f"formats.input=s{bits}/{bits - 1}",
        f"formats.mu=u{mu}/{mu}",
        f"filter.order={draw.choice([1, 1, 2, 3])}",
        f"hardware.samples_per_clock={draw.choice([2, 3, 4])}",
        f"hardware.target={target}",
    )


FAMILIES = {
    "shared": (shared_config, cost.SHARED_PARTS),
    "parallel": (parallel_config, PARALLEL_PARTS),
}


def measure(config: Config) -> Sample:
    core = design(config)
    hardware = core.config.hardware
    estimate = estimate_size(core.netlist, TECHNOLOGIES[hardware.target], hardware.lanes)
    return Sample(cost.count_parts(core), estimate, cost.synthesised_cost(core))


def fitted(samples: list[Sample]) -> dict:
    """Minimise the relative error."""
    names = sorted({name for sample in samples for name, n in sample.parts.items() if n})
    counts = np.array([[s.parts.get(name, 0) / s.synthesised for name in names] for s in samples])
    held = np.arange(len(samples)) % 3 == 2
    # Parts that come together are hard to tell apart, and a search would heap up a free one.
    least = LEAST_PRICE / counts[~held].sum(axis=1).mean()
    solved = lsq_linear(counts[~held], np.ones(sum(~held)), (least, np.inf), method="bvls")
    prices = np.round(solved.x, 3)
    errors = 100 * (counts[held] @ prices - 1)
    # For comparison: the default estimate, given only the best scale.
    ratios = np.array([sample.estimate / sample.synthesised for sample in samples])
    default = 100 * (ratios[held] / ratios[~held].mean() - 1)
    return {
        "fitted_designs": int(sum(~held)),
        "held_out_designs": int(sum(held)),
        "rms_error_percent": round(float(np.sqrt(np.mean(errors**2))), 1),
        "worst_error_percent": round(float(np.abs(errors).max()), 1),
        "default_estimate_rms_error_percent": round(float(np.sqrt(np.mean(default**2))), 1),
        "prices": dict(zip(names, prices.tolist(), strict=True)),
    }


def fitted_family(samples: list[Sample], target: str, family: str) -> dict:
    """Return the stored fit, with prices for what it leaves unexplained in these designs."""
    stored, names = cost.fit(target), FAMILIES[family][1]
    known = {name: price for name, price in stored["prices"].items() if name not in names}
    counts = np.array([[s.parts.get(name, 0) / s.synthesised for name in names] for s in samples])
    priced = [sum(s.parts.get(name, 0) * price for name, price in known.items()) for s in samples]
    rest = 1 - np.array(priced) / [sample.synthesised for sample in samples]
    held = np.arange(len(samples)) % 3 == 2
    prices = np.round(lsq_linear(counts[~held], rest[~held], (0, np.inf), method="bvls").x, 3)
    errors = 100 * (counts[held] @ prices - rest[held])
    return stored | {
        f"{family}_rms_error_percent": round(float(np.sqrt(np.mean(errors**2))), 1),
        f"{family}_worst_error_percent": round(float(np.abs(errors).max()), 1),
        "prices": known | dict(zip(names, prices.tolist(), strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("targets", nargs="*", default=TARGETS)
    parser.add_argument("--designs", type=int, help="by default 36, or 12 for a family")
    for family in FAMILIES:
        parser.add_argument(f"--{family}", dest="family", action="store_const", const=family)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    family = arguments.family
    for target in arguments.targets:
        try:
            require_all(target, cost.AREA_ONLY)
        except (InputError, ToolError) as error:
            print(f"{target}: not fitted: {error}")
            continue
        draw, count = (FAMILIES[family][0], 12) if family else (random_config, 36)
        configs = [draw(target, index) for index in range(arguments.designs or count)]
        with progress_bar() as progress, Jobs(None, arguments.jobs, progress) as jobs:
            samples = jobs.map(target, measure, configs)
        tool = {"tool": f"Yosys {tools.version(cost.AREA_ONLY.yosys(target))}"}
        result = fitted_family(samples, target, family) if family else tool | fitted(samples)
        print(target, json.dumps(result, indent=2), flush=True)
        if arguments.write:
            stored = json.loads(cost.PRICES.read_text())
            stored["targets"][target] = result
            cost.PRICES.write_text(json.dumps(stored, indent=2) + "\n")


if __name__ == "__main__":
    main()
