"""Building a point from the text of its configuration, and measuring it on fresh samples."""

import re
import tomllib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace

from ...models.config import Config
from ...models.design import Design
from ...models.designer import design
from ...models.designer.timing import latency
from ...models.errors import CheckError, InputError
from .cost import cost, parts_by_word, price, synthesised_cost
from .goals import Figures
from .meter import Meter
from .space import KEEP, Choice, Problem, Space, Width, space_for

OFFSET, PORTS, UNITS = "offset", "ports and fixed nodes", "shared units"
_EXACT_ENOUGH_BITS = 8


@dataclass(frozen=True)
class Confirmed:
    toml: str
    cost: float
    latency: int
    figures: Figures  # the goals', and always SNR and the proven error
    predicted_snr_db: float | None


@dataclass(frozen=True)
class Share:
    name: str
    format: str
    rounding: str
    noise: float  # of the whole, from 0 to 1
    cost: float


def built(toml: str) -> Design:
    return design(Config.from_dict(tomllib.loads(toml)))


def _toml(space: Space, choice: Choice) -> str:
    core = space.build(choice)
    assert core
    kept = zip(choice, space.kept(choice, core), strict=True)
    config = space.config(tuple(Width(n) if w.fraction == KEEP else w for w, n in kept))
    limit = space.problem.goals.get("max_error_lsb")
    # The limit makes the file keep its promise if edited. It would size half-bands again.
    if limit and core.error_bound_lsb <= limit and not core.stages:
        formats = config.formats.model_copy(update={"max_error_lsb": limit})
        promising = config.model_copy(update={"formats": formats})
        # With a limit, a folded core may share other operators, and so give other bits.
        with suppress(InputError):
            if design(promising).netlist.to_data() == core.netlist.to_data():
                config = promising
    return config.to_toml()


def confirm(job: tuple[Problem, Choice]) -> Confirmed | None:
    """Return None if the core refuses this datapath, as a loop does one that is too slow."""
    problem, space = job[0], space_for(job[0])
    toml, searched = _toml(space, job[1]), space.build(job[1])
    try:
        core, meter = built(toml), space.fresh_meter
    except InputError:
        return None
    if not searched or searched.netlist.to_data() != core.netlist.to_data():
        raise CheckError("a configuration does not build the datapath that the search measured")
    figures = meter.figures(core, dict.fromkeys([*problem.goals, "snr_db", "max_error_lsb"]))
    return Confirmed(toml, cost(core), latency(core), figures, meter.predicted_snr_db(core))


def synthesised(toml: str) -> float:
    return synthesised_cost(built(toml))


def _noise_by_knob(space: Space, choice: Choice, meter: Meter) -> dict[str, float]:
    """Narrow the knobs one by one from the input on, and note the variance that each adds."""
    order = sorted(
        range(len(choice)), key=lambda i: {"input": -1, "mu": -1}.get(space.knobs[i].name, i)
    )
    widths = list(space.widened(choice, _EXACT_ENOUGH_BITS))
    found, before = {}, 0.0
    for index in (None, *order):
        if index is not None:
            widths[index] = choice[index]
        if core := space.build(tuple(widths)):
            errors = meter.errors(core)[0]
            name = PORTS if index is None else space.knobs[index].name
            found[name], before = max(float(errors.var()) - before, 0), float(errors.var())
    return found | {OFFSET: float(errors.mean() ** 2)}


def shares(job: tuple[Problem, Choice]) -> list[Share]:
    """Return each node's part in the noise and in the cost."""
    space, choice = space_for(job[0]), job[1]
    core = built(_toml(space, choice))
    formats, target = core.config.formats, core.config.hardware.target
    ports = {k.name: f"formats.{k.name}" for k in space.knobs if k.kind == "port"}
    costs: dict[str, float] = defaultdict(float)
    knobs = [knob.name for knob in space.knobs]
    rest = UNITS if core.config.hardware.clocks_per_sample > 1 else PORTS
    for name, parts in parts_by_word(core).items():
        # A word's name starts with that of the node that it was built for.
        name = re.sub(r"_z\d+", "", name)
        while name and name not in core.node_formats:
            name = name.rpartition("_")[0]
        costs[name if name in knobs else rest] += price(parts, target)
    noise = _noise_by_knob(space, choice, space.fresh_meter)
    whole_noise, whole_cost = sum(noise.values()) or 1, sum(costs.values())
    found = []
    for name in dict.fromkeys([*knobs, PORTS, rest, OFFSET]):
        share = Share(name, "", "", noise.get(name, 0) / whole_noise, costs[name] / whole_cost)
        if name in ports:
            share = replace(share, name=ports[name], format=str(getattr(formats, name)))
        elif name in formats.nodes:
            rounding = "nearest" if "coefficient" in name else formats.nodes[name].rounding
            share = replace(share, format=str(core.node_formats[name]), rounding=rounding)
        found.append(share)
    return found
