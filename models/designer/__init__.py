"""From a configuration to a design: the structure, every word length, and the proven bound."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import lru_cache, partial

from ..binding import Fold
from ..config import Config, NodeFormat
from ..cores import core_for
from ..design import Design
from ..errors import InputError, suggest
from ..fixed.formats import rounding_error
from ..fixed.netlist import Netlist
from ..kernels import Kernel, kernel_for, with_stored_design
from ..passes.cost import estimate_size
from ..passes.lowering import Lowered, lower
from ..passes.multipliers import Style
from ..passes.ranges import Analysis, IntegratingAnalysis
from ..passes.schedule import schedule
from ..passes.sizing import Candidate, Sizer
from ..passes.targets import TECHNOLOGIES
from ..structures import NAMED_STRUCTURES, STRUCTURES
from ..structures.graph import Graph, Operators
from ..structures.transposed import check_totals, transposed
from ..tracking.design import tracker_for
from .bias import DOUBT_LSB, bias_lsb
from .sharing import exact_nodes, fold_alone, likeliest, shared_styles
from .stages import Stage, bits_between, copies, joined, stages_of

_SIDE_BY_SIDE = {"pipeline": None, "channel_layout": "parallel", "samples_per_clock": 1}
_BUSY_UNIT = 9  # constants for each shared multiplier
_Choice = tuple[str, Sizer, Candidate]  # a structure, and its words


def multiplier_style(config: Config) -> Style:
    # Rounding to nearest hides a stray bit on silence; floor would show it.
    is_nearest = config.formats.rounding.startswith("half")
    unbiased = is_nearest and bool(config.formats.max_bias_lsb)
    if config.hardware.multipliers == "whole":
        return Style(rows=False, recoded=False, dsp=None, unbiased=unbiased)
    dsp = TECHNOLOGIES[config.hardware.target].dsp
    exact_ties = config.formats.rounding != "half_up"
    return Style(not dsp, is_nearest, dsp, unbiased, exact_ties)


def _sizer(config: Config, graph: Graph, share: float = 1, style: Style | None = None) -> Sizer:
    formats, hardware, style = config.formats, config.hardware, style or multiplier_style(config)
    names = [node.name for node in graph.nodes if node.is_quantisable]
    for name in formats.nodes:
        if name not in names:
            raise InputError(f"formats.nodes: there is no node {name!r}; {suggest(name, names)}")
    integrates = any(node.op == "integrate" for node in graph.nodes)
    analysis = (IntegratingAnalysis if integrates else Analysis)(graph, formats.input)
    # Integer bits are checked on the result, not on each candidate.
    pinned = {name: NodeFormat(w.fraction, w.rounding) for name, w in formats.nodes.items()}
    return Sizer(
        analysis,
        build=partial(lower, analysis, formats, style=style),
        measure=lambda lowered: estimate_size(
            lowered.netlist, TECHNOLOGIES[hardware.target], hardware.lanes
        ),
        lsb=float(formats.output.lsb),
        budget_lsb=share * (formats.error_limit - rounding_error(formats.rounding)),
        # Unless the user sets a limit too, the bound follows an override and no other node changes.
        pinned=pinned if formats.max_error_lsb else {},
        exact=exact_nodes(graph, style),
        uniform=style.shared == "all",
    )


def graph_for(config: Config, kernel: Kernel, structure: str) -> Graph:
    if structure == "transposed":
        return transposed(kernel, config.resampler.step / config.filter.factor)
    return NAMED_STRUCTURES[structure](kernel)


def _graphs(config: Config, kernel: Kernel) -> dict[str, Graph]:
    if config.filter.fixed_mu is not None:
        return {"direct": STRUCTURES["direct"](kernel)}
    if config.filter.structure != "auto":
        return {config.filter.structure: graph_for(config, kernel, config.filter.structure)}
    if config.formats.nodes:
        raise InputError("formats.nodes names nodes of one structure, so name it in place of auto")
    graphs = {}
    for name, structure in STRUCTURES.items():
        try:
            graphs[name] = structure(kernel)
        except InputError:
            continue  # it does not fit this kernel
    return graphs


def _stage_graphs(config: Config, stage: Stage) -> dict[str, Graph]:
    if stage.is_farrow:
        return _graphs(stage.config, stage.kernel)
    shares = config.filter.allowed_error_db and config.filter.structure != "symmetric"
    structure = "shared" if shares and config.hardware.clocks_per_sample == 1 else "symmetric"
    return {structure: graph_for(stage.config, stage.kernel, structure)}


def _check(config: Config, lowered: Lowered) -> None:
    formats = config.formats
    if lowered.netlist.output.low == lowered.netlist.output.high:
        raise InputError(
            f"the output would never change: formats.output ({formats.output}) or an inner node "
            f"keeps no bit of the input ({formats.input})"
        )
    if formats.max_error_lsb and lowered.error_bound_lsb > formats.max_error_lsb:
        own = rounding_error(formats.rounding)
        if formats.max_error_lsb < own:
            cause = f"{formats.rounding} rounding alone errs by up to {own}"
        elif formats.nodes:
            cause = f"formats.nodes allows no better than {lowered.error_bound_lsb:.4g}"
        else:
            cause = (
                f"the kernel's coefficients are not binary fractions, so ask for more than {own}"
            )
        raise InputError(f"formats.max_error_lsb = {formats.max_error_lsb} cannot be met: {cause}")


def rough_size(config: Config) -> float:
    """Estimate the datapath's size before its word lengths are refined, to rank candidates."""
    kernel, size = kernel_for(config.filter), 0.0
    stages = [Stage(config, kernel, 1, 1, True)]
    if config.filter.half_bands:
        stages = stages_of(config, kernel, 1)
        size = bits_between(config, stages)
    for index, stage in enumerate(stages):
        sizers = (
            _sizer(stage.config, g, stage.share) for g in _stage_graphs(config, stage).values()
        )
        size += copies(config, index) * min(sizer.first_fit().size for sizer in sizers)
    return size


def graphs_of(config: Config) -> list[Graph]:
    """Return the graph of each structure that `design` could choose."""
    core = core_for(config)
    return list(_graphs(core.resolved(), core.datapath_kernel(kernel_for(config.filter))).values())


def coarse_netlists(config: Config, graphs: list[Graph]) -> Iterator[Netlist]:
    """Build each graph once, with fewer bits than any design of it keeps."""
    for graph in graphs:
        sizer = _sizer(config, graph)
        nodes = config.formats.nodes.items()
        sizer.pinned = {name: NodeFormat(w.fraction, w.rounding) for name, w in nodes}
        yield sizer.first_fit(coarsest=True).lowered.netlist


def _smallest(config: Config, fits: dict[str, Candidate], operators: dict[str, Operators]) -> str:
    sizes = {name: fit.size for name, fit in fits.items()}
    if len(fits) > 1 and config.hardware.goal == "speed":
        # Here registers are half the core. Keys that must change no bit are left out.
        hardware = config.hardware.model_copy(update=_SIDE_BY_SIDE)
        for name, fit in fits.items():
            bits = schedule(fit.lowered.netlist, hardware).pipeline_bits(hardware.lanes)
            sizes[name] += bits * TECHNOLOGIES[hardware.target].register_size
    # The estimate cannot tell close sizes apart, and there the fewest operators win.
    close = [name for name, size in sizes.items() if size <= 1.05 * min(sizes.values())]
    return min(close, key=lambda name: (sum(astuple(operators[name])), sizes[name]))


@lru_cache(maxsize=64)
def design(config: Config) -> Design:
    """Choose the structure and every inner word length, and prove the error bound."""
    # Whatever records the design's configuration then records its coefficients too.
    config = config.model_copy(update={"filter": with_stored_design(config.filter)})
    return with_tracker(_within_bias(core_for(config).resolved()))


def with_tracker(made: Design) -> Design:
    """A core on two clocks places each output as far ahead as its datapath is long."""
    core = core_for(made.config)
    if not core.has_two_clocks:
        return made
    folds = [
        core_for(stage.config).fold(stage.netlist, stage.config.hardware)
        for stage in made.stages or [made]
    ]
    frames = core.clocks_added(made) + sum(fold.latency for fold in folds)
    return replace(made, tracker=tracker_for(made.config, frames))


def _within_bias(config: Config) -> Design:
    kernel = core_for(config).datapath_kernel(kernel_for(config.filter))
    graphs, limit = _graphs(config, kernel), config.formats.max_bias_lsb
    if not limit:
        return _whole(config, kernel, graphs, 1)
    least, share = math.inf, 1.0
    inner_lsb = config.formats.error_limit - rounding_error(config.formats.rounding)
    while True:
        sized = _whole(config, kernel, graphs, share)
        if bias_lsb(sized) <= limit - DOUBT_LSB:
            return sized
        least, graphs = min(least, bias_lsb(sized)), {sized.structure: graphs[sized.structure]}
        is_set = config.formats.nodes.keys() >= sized.node_formats.keys()
        if is_set or share * inner_lsb < limit / 4:  # what is left is not the inner words' doing
            raise InputError(_bias_refusal(config, least + DOUBT_LSB))
        share *= min(max(limit / bias_lsb(sized), 1 / 4), 7 / 8)


def _whole(config: Config, kernel: Kernel, graphs: dict[str, Graph], share: float) -> Design:
    if not config.filter.half_bands:
        return _sized(config, kernel, graphs, share)
    stages = stages_of(config, kernel, share)
    designs = [
        _sized(s.config, s.kernel, graphs if s.is_farrow else _stage_graphs(config, s), s.share)
        for s in stages
    ]
    return joined(config, stages, designs)


def _bias_refusal(config: Config, least: float) -> str:
    formats = config.formats
    cure = "raise the limit"
    if formats.nodes:
        cure = "set fewer formats.nodes"
    elif formats.rounding in ("floor", "half_up"):
        cure = f'{formats.rounding} is biased itself, so set formats.rounding = "half_even"'
    return (
        f"formats.max_bias_lsb = {formats.max_bias_lsb:g} cannot be met: the least that can be "
        f"shown is {least:.3g}; {cure}"
    )


def _unfolded(config: Config, graphs: dict[str, Graph], share: float) -> _Choice:
    sizers = {name: _sizer(config, graph, share) for name, graph in graphs.items()}
    fits = {name: sizer.first_fit() for name, sizer in sizers.items()}
    # Refining gains a tenth or so, which cannot save a structure that is further behind.
    within_reach = 1.15 * min(fit.size for fit in fits.values())
    refined = {n: sizers[n].refine(fit) for n, fit in fits.items() if fit.size <= within_reach}
    operators = {n: sizers[n].analysis.graph.operators() for n in refined}
    structure = _smallest(config, refined, operators)
    return structure, sizers[structure], refined[structure]


def _folded(config: Config, graphs: dict[str, Graph], share: float) -> _Choice:
    """Bind the likeliest structures in each style, and refine the best of those."""

    def folded(choice: _Choice) -> Fold:
        return fold_alone(config, choice[2].lowered.netlist)

    def rank(choice: _Choice) -> tuple[bool, float]:
        return choice[2].error > choice[1].budget_lsb, folded(choice).size

    choices: list[_Choice] = []
    for style in shared_styles(multiplier_style(config)):
        sizers = {name: _sizer(config, graphs[name], share, style) for name in likeliest(graphs)}
        choices += [(name, sizer, sizer.first_fit()) for name, sizer in sizers.items()]
        structure, sizer, fit = best = min(choices, key=rank)
        enough = graphs[structure].operators().constant_multipliers // _BUSY_UNIT
        units = folded(best).count("multipliers")
        if style.shared == "all" and 0 < units <= enough and not rank(best)[0]:
            break  # shifts and adds cannot beat that
    return min(best, (structure, sizer, sizer.refine(fit)), key=rank)


def sizer_of(config: Config, like: Design, share: float = 1) -> Sizer:
    """Return what `design` builds this configuration's words with, in the structure of `like`."""
    graph = graph_for(config, like.kernel, like.structure)
    if config.hardware.clocks_per_sample > 1:
        return _folded(config, {like.structure: graph}, share)[1]
    return _sizer(config, graph, share)


def _sized(config: Config, kernel: Kernel, graphs: dict[str, Graph], share: float) -> Design:
    """Give the inner words this share of the error that the limit leaves them."""
    choose = _folded if config.hardware.clocks_per_sample > 1 else _unfolded
    structure, sizer, best = choose(config, graphs, share)
    widths = {name: NodeFormat(fraction) for name, fraction in best.fractions.items()}
    lowered = sizer.build(widths | config.formats.nodes)
    _check(config, lowered)
    check_totals(lowered.netlist)
    bound = math.ceil(lowered.error_bound_lsb * 10_000) / 10_000
    if lowered.error_bound_lsb <= config.formats.error_limit:
        bound = min(bound, config.formats.error_limit)
    netlist, loop = lowered.netlist, core_for(config).loop(kernel, lowered.netlist)
    operators = sizer.analysis.graph.operators()
    return Design(config, kernel, structure, operators, lowered.formats, netlist, bound, loop)
