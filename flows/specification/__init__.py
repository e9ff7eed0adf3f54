"""From a bandwidth and an error to the smallest core that meets them.

Hundreds of rough designs are ranked by a guess at their size. The best few are designed in full,
ranked again by their first word lengths, and the winner's bound is proven.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...models.analysis.worst import Worst
from ...models.config import Config
from ...models.config.filter import DESIGNED, Filter
from ...models.config.section import override
from ...models.cores import core_for
from ...models.design import Design
from ...models.designer import design, rough_size
from ...models.errors import InputError
from ...models.kernels import fitted_stages, with_stored_design
from ...models.kernels.digits import least_error
from ..files.outputs import staging
from ..progress import Progress, silent
from .budget import Budget, decibels, scaled
from .guess import Guess
from .sketches import Sketch, Sketcher

__all__ = ["Result", "search", "specify"]

_KERNELS = ("minimax", "lagrange", "hermite", "parabolic")
_LOADS = (0.35, 0.5, 0.65, 0.8, 0.9)  # the kernel's shares of the error, once its digits are few
_FINALISTS = 3  # of each family
_MOST_FINISHED = 12
_ONE_MORE = 0.9  # unless a half-band shrinks the guess by this, another is not tried
_OUT_OF_REACH = 1.25  # times the best guess


@dataclass(frozen=True)
class Result:
    design: Design
    bandwidth: float
    parts: dict[str, float]  # of the error, as ratios
    size: float  # estimated, in adder bits
    stopband_db: float | None = None  # the level of a tone that would alias into the band

    @property
    def caveat(self) -> str | None:
        """What `error_db` leaves out."""
        if core_for(self.design.config).has_two_clocks:
            return "that error is the filter's alone; jitter that passes the loop adds to it"
        return None

    @property
    def error_db(self) -> float:
        return decibels(sum(self.parts.values()))

    @property
    def parts_db(self) -> dict[str, float]:
        return {name: decibels(part) for name, part in self.parts.items() if part}


class _Plan(NamedTuple):
    guess: float
    sketch: Sketch
    load: float | None  # to which a search for few digits may raise the kernel's error


class _Search:
    def __init__(self, budget: Budget, progress: Progress) -> None:
        self._budget, self._progress, self._given = budget, progress, budget.given
        self._sketcher = Sketcher(budget, progress)
        self._hardware = budget.base.hardware
        self._is_folded = self._hardware.clocks_per_sample > 1

    def _may_search_digits(self, spec: Filter) -> bool:
        mirrors = self._given.get("structure", "shared") in ("shared", "symmetric", "transposed")
        is_open = not self._given.keys() & {"allowed_error_db", "fixed_mu"}
        return spec.kernel == "minimax" and mirrors and is_open and not self._is_folded

    def _plan(self, sketch: Sketch) -> _Plan:
        budget, guess = self._budget, Guess(sketch.spec, self._hardware)
        own = max(budget.load(sketch.worst), 1e-9)
        loads = [load for load in _LOADS if load > own and self._may_search_digits(sketch.spec)]
        plans = []
        for load in (None, *loads):
            worst = scaled(sketch.worst, (load or own) / own)
            spare = max(worst[:2]) - max(sketch.worst[:2])
            sizes = [guess.size(words, spare) for words in budget.word_lengths(worst)]
            plans.append(_Plan(min(sizes, default=math.inf), sketch, load))
        return min(plans, key=lambda plan: plan.guess)

    def _families(self, kernel: str) -> Iterator[list[_Plan]]:
        """Yield the plans for each count of half-bands, with the best guess first."""
        if kernel not in DESIGNED:
            yield list(map(self._plan, self._sketcher.fixed(kernel)))
            return
        best = math.inf
        for chains in self._sketcher.chains(kernel):
            plans = list(map(self._plan, self._sketcher.designed(kernel, chains)))
            yield sorted(plans, key=lambda plan: plan.guess)
            own = min((plan.guess for plan in plans), default=math.inf)
            if chains[0] and own >= _ONE_MORE * best:
                return
            best = min(best, own)

    def _finished(self, plan: _Plan) -> tuple[Filter, Worst]:
        """Design the sketch in full."""
        budget, bare = self._budget, plan.sketch.spec.model_copy(update={"stored": None})
        spec = with_stored_design(bare)
        worst = budget.measured(spec)
        if plan.load and (growth := plan.load / budget.load(worst)) > 1.02:
            allowed = decibels(growth * least_error(bare, *fitted_stages(bare)))
            keys = {"allowed_error_db": min(max(round(allowed, 2), -200), -0.01)}
            sparse = with_stored_design(bare.model_copy(update=keys))
            if budget.load(after := budget.measured(sparse)) < 1:
                return sparse, after
        return spec, worst

    def _configs(self, spec: Filter, worst: Worst) -> Iterator[Config]:
        """Yield the word lengths and the structures that are worth a closer look."""
        guess = Guess(spec, self._hardware)
        structures = [spec.structure]
        if "structure" not in self._given and spec.structure == "auto" and spec.kernel in DESIGNED:
            if spec.allowed_error_db:
                structures = ["shared", "symmetric"]
            elif spec.shape[0] > 4 or self._is_folded:
                structures = ["symmetric"]
        for words in sorted(self._budget.word_lengths(worst), key=guess.size)[:1]:
            formats = words.ports.formats
            if words.bound_lsb != formats.error_limit:
                formats = formats.model_copy(update={"max_error_lsb": words.bound_lsb})
            for structure in structures:
                own = spec.model_copy(update={"structure": structure})
                yield self._budget.base.model_copy(update={"filter": own, "formats": formats})

    def _finalists(self) -> dict[Config, Worst]:
        kernels = [self._given["kernel"]] if "kernel" in self._given else _KERNELS
        families = [
            p for k in kernels[: 1 if self._budget.lowers else None] for p in self._families(k) if p
        ]
        families.sort(key=lambda plans: plans[0].guess)
        found: dict[Config, Worst] = {}
        for plans in families:
            kept = 0
            for plan in plans[:_MOST_FINISHED]:
                # The guess knows nothing of the structures that suit Lagrange's kernels.
                reach = _OUT_OF_REACH if plan.sketch.spec.kernel in DESIGNED else 2
                if kept == (1 if self._is_folded else _FINALISTS) or (
                    found and plan.guess > reach * families[0][0].guess
                ):
                    break
                self._progress("finalists", len(found), None)
                spec, worst = self._finished(plan)
                configs = dict.fromkeys(self._configs(spec, worst), worst)
                found, kept = found | configs, kept + bool(configs)
        return found

    def _refusal(self) -> InputError:
        budget = self._budget
        if not self._sketcher.nearest:
            return InputError("no kernel fits the keys that were set")
        nearest = max(self._sketcher.nearest, key=lambda s: budget.slack(s.worst, budget.widest))
        return budget.refusal(*self._finished(_Plan(0, nearest, None)))

    def _size(self, config: Config, worst: Worst) -> float:
        if not self._is_folded:
            try:
                return rough_size(config)
            except InputError:  # if it is the only one, designing it will say why
                return math.inf
        # Binding takes too long to try for each.
        return min(map(Guess(config.filter, self._hardware).size, self._budget.word_lengths(worst)))

    def run(self) -> Result:
        budget = self._budget
        if not (finalists := self._finalists()):
            raise self._refusal()
        sizes = {config: self._size(config, worst) for config, worst in finalists.items()}
        config = min(sizes, key=sizes.__getitem__)
        self._progress("word lengths", 0, 1)
        core, worst = design(config), finalists[config]
        ports = budget.ports(config.formats.input.word, config.formats.mu.word)
        level = budget.figures(worst, ports, core.error_bound_lsb)[1]
        parts = budget.parts(worst, ports, core.error_bound_lsb)
        stopband_db = decibels(level) if level else None
        return Result(core, budget.asked_bandwidth, parts, sizes[config], stopband_db)


def search(
    bandwidth: float,
    error_db: float,
    overrides: Iterable[str] = (),
    progress: Progress = silent,
    stopband_db: float | None = None,
) -> Result:
    """Find the smallest core that meets the figure. Every key in `overrides` stays as given."""
    if not 0 < bandwidth < 1:
        raise InputError(
            f"--bandwidth is a fraction of Nyquist, between 0 and 1, not {bandwidth:g}"
        )
    for flag, level in ("--error-db", error_db), ("--stopband-db", stopband_db):
        if level is not None and not -300 <= level < 0:
            raise InputError(f"{flag} must be negative and at least -300, not {level:g}")
    keys = override({}, overrides)
    for name in "filter", "formats":
        if not isinstance(keys.get(name, {}), dict):
            raise InputError(f"{name}: must be a table")
    if keys.get("filter", {}).pop("bandwidth", bandwidth) != bandwidth:
        raise InputError("filter.bandwidth differs from --bandwidth; give only --bandwidth")
    if "nodes" in keys.get("formats", {}):
        raise InputError("formats.nodes belongs to one design; set it in the file that is written")
    return _Search(Budget(bandwidth, error_db, stopband_db, keys), progress).run()


def specify(
    bandwidth: float,
    error_db: float,
    file: Path,
    overrides: Iterable[str] = (),
    force: bool = False,
    progress: Progress = silent,
    stopband_db: float | None = None,
) -> Result:
    """Search, and write the configuration with its designed coefficients."""
    with staging(file.parent, [file.name], force) as stage:
        result = search(bandwidth, error_db, overrides, progress, stopband_db)
        aliases = ""
        if result.stopband_db:
            level = math.ceil(100 * result.stopband_db) / 100
            aliases = f"# Tones that would alias into that band reach at most {level:g} dB.\n"
        caveat = f"# Note: {result.caveat}.\n" if result.caveat else ""
        (stage / file.name).write_text(
            f"# From farrow design, for {error_db:g} dB up to {bandwidth:g} of Nyquist.\n"
            f"# As written, it errs by at most {math.ceil(100 * result.error_db) / 100:g} dB.\n"
            + f"{aliases}{caveat}\n"
            + result.design.config.to_toml()
        )
    return result
