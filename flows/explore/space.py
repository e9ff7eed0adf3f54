"""The designs that a search can reach: a width for each node, and perhaps for each port."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from ...models.config import Config, NodeFormat
from ...models.cores import core_for
from ...models.design import Design
from ...models.designer import design, sizer_of
from ...models.designer.bias import DOUBT_LSB
from ...models.designer.stages import farrow_index, joined, stage_config, stages_of
from ...models.errors import InputError
from ...models.fixed.formats import Format, Rounding
from ...models.passes.lowering import is_binary
from ...models.passes.noise import noise_gains
from ...models.passes.sizing import Sizer
from ...models.structures.graph import Node
from ...models.structures.transposed import check_totals
from ..tools.jobs import fingerprint
from .decimating import meter_for
from .goals import BIAS, Figures
from .samples import Probe

MAX_NODES = 1000
KEEP = 200  # as a sum's fraction: all the bits that it is given
# Bits to keep above an equal share of the noise: more where a bit is cheap.
_HEADROOM = {"product": 0.0, "constant": -0.5, "sum": 0.5, "mu": -0.5, "port": 0.5}


class Width(NamedTuple):
    fraction: int
    rounding: Rounding = "floor"


# A width for each knob of a space, in order.
Choice = tuple[Width, ...]


@dataclass(frozen=True)
class Knob:
    name: str  # of a node, or of a port's key in [formats]
    kind: str  # as in _HEADROOM, where "mu" is a sum that is no signal
    node: Node  # at which its error arises
    lowest: int
    highest: int

    @property
    def can_round(self) -> bool:
        return self.kind not in ("constant", "port")


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a job needs. The nodes that `config` sets stay as they are."""

    config: Config
    stimulus: Probe
    goals: Figures
    free_ports: bool = False

    @classmethod
    def posed(cls, config: Config, stimulus: Probe, goals: Figures, free_ports: bool) -> Self:
        """Settle the structure and the kernel, so that no job has to."""
        if config.filter.half_bands and (free_ports or config.formats.max_bias_lsb):
            raise InputError(
                "with half-band stages, the search sets only the Farrow stage's nodes, so it takes "
                "neither --ports nor formats.max_bias_lsb; use --sweep"
            )
        if free_ports and "max_error_lsb" in goals:
            raise InputError(
                "the proven error is in LSB of the output and leaves out the other ports, "
                "so --ports needs a goal in dB and no --max-error-lsb"
            )
        core = design(config)
        if len(core.node_formats) > MAX_NODES:
            raise InputError(
                f"this core has {len(core.node_formats)} nodes and the limit for a search is "
                f"{MAX_NODES}; use a smaller kernel, or --sweep formats.max_error_lsb"
            )
        keys = {
            "filter": core.config.filter.model_copy(update={"structure": core.structure}),
            "formats": core.config.formats.model_copy(update={"max_error_lsb": None}),
        }
        if limit := config.formats.max_bias_lsb:
            goals = goals | {BIAS: round(limit - DOUBT_LSB, 6)}
        return cls(core.config.model_copy(update=keys), stimulus, goals, free_ports)


def _with_fraction(form: Format, fraction: int) -> Format:
    return replace(form, word=form.word - form.fraction + fraction, fraction=fraction)


class Space:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.base = problem, design(problem.config)
        self._sizers: dict[tuple[Format, ...], Sizer] = {}
        self._stages = stages_of(self.base.config, self.base.kernel, 1) if self.base.stages else []
        self.sizer = self._new_sizer(problem.config)
        self.analysis = self.sizer.analysis
        self.meter = meter_for(self.base, problem.stimulus, "search")
        self.fresh_meter = meter_for(self.base, problem.stimulus, "confirm")
        self.knobs = [*self._node_knobs(), *self._port_knobs()]
        if not self.knobs:
            raise InputError("formats.nodes sets every node, which leaves nothing to search")

    def _new_sizer(self, config: Config) -> Sizer:
        if not self._stages:
            return sizer_of(config, self.base)
        index, farrow = farrow_index(config), self.base.farrow
        ends = farrow.config.formats.input, farrow.config.formats.output
        return sizer_of(stage_config(config, index, ends), farrow, self._stages[index].share)

    def _sizer(self, config: Config) -> Sizer:
        """For a configuration that sets every knob: a set node is rounded just as it says."""
        ports = config.formats.input, config.formats.mu, config.formats.output
        if ports not in self._sizers:
            self._sizers[ports] = self._new_sizer(config)
        return self._sizers[ports]

    def _node_knobs(self) -> list[Knob]:
        knobs = []
        # A folded core has some nodes in a whole accumulator, where dropping bits saves nothing.
        pinned, whole = self.problem.config.formats.nodes, self.sizer.exact
        for node in self.analysis.graph.nodes:
            if node.is_quantisable and node.name not in pinned and node.name not in whole:
                kind = "mu" if node.op == "sum" and not node.is_signal else node.op
                size = max(self.analysis.ranges[node].magnitude, 1e-30)
                lowest = -math.ceil(math.log2(size)) - 2  # here nothing is left of it
                can_keep = node.op == "sum" and is_binary(node.value)
                knobs.append(Knob(node.name, kind, node, lowest, KEEP - (not can_keep)))
        return knobs

    def _port_knobs(self) -> list[Knob]:
        """Ports lose only fraction bits, so they hold the same range."""
        problem, graph = self.problem, self.analysis.graph
        if not problem.free_ports:
            return []
        formats = problem.config.formats
        ports: dict[str, Node] = {}
        if problem.goals.keys() - {"error_db", BIAS}:  # a response does not show rounding noise
            ports |= {"input": graph.sample, "output": graph.output}
        if core_for(problem.config).controls.get("tuser") in (formats.mu, formats.delay or ()):
            ports["mu"] = graph.mu
        knobs = []
        for name, node in ports.items():
            form = getattr(formats, name)
            lowest = min(max(form.fraction - form.word + 2, -32), form.fraction)
            knobs.append(Knob(name, "port", node, lowest, form.fraction))
        return knobs

    def config(self, choice: Choice) -> Config:
        config, formats = self.problem.config, self.problem.config.formats
        nodes, keys = dict(formats.nodes), {}
        for knob, width in zip(self.knobs, choice, strict=True):
            if knob.kind != "port":
                nodes[knob.name] = NodeFormat(*width)
                continue
            keys[knob.name] = _with_fraction(getattr(formats, knob.name), width.fraction)
            if knob.name == "mu" and formats.delay:
                keys["delay"] = _with_fraction(formats.delay, width.fraction)
        return config.model_copy(
            update={"formats": formats.model_copy(update={**keys, "nodes": nodes})}
        )

    def build(self, choice: Choice) -> Design | None:
        """Return what `design` would, without its sizing, or None if it would refuse."""
        config = self.config(choice)
        try:
            lowered = self._sizer(config).build(config.formats.nodes)
            check_totals(lowered.netlist)
        except InputError:  # a node that the user has set would overflow, or a total is too wide
            return None
        if lowered.netlist.output.low == lowered.netlist.output.high:
            return None
        farrow = replace(
            self.base.farrow,
            config=self.base.farrow.config if self._stages else config,
            node_formats=lowered.formats,
            netlist=lowered.netlist,
            error_bound_lsb=lowered.error_bound_lsb,
        )
        if not self._stages:
            return farrow
        designs = [farrow if each is self.base.farrow else each for each in self.base.stages]
        return joined(config, self._stages, designs)

    def kept(self, choice: Choice, core: Design) -> list[int]:
        """Return the fraction bits that each knob has in fact, which may be fewer than allowed."""
        return [
            min(w.fraction, core.node_formats[k.name].fraction) if k.kind != "port" else w.fraction
            for k, w in zip(self.knobs, choice, strict=True)
        ]

    def choice(self, width: Callable[[Knob], Width]) -> Choice:
        """Ask for each knob's width, and hold it to what the knob allows."""
        return tuple(
            Width(min(w.fraction, k.highest), w.rounding if k.can_round else "floor")
            if k.kind != "port"
            else Width(min(max(w.fraction, k.lowest), k.highest))
            for k, w in zip(self.knobs, map(width, self.knobs), strict=True)
        )

    def widened(self, choice: Choice, bits: int) -> Choice:
        widths = dict(zip(self.knobs, choice, strict=True))
        for knob, (fraction, rounding) in widths.items():
            widths[knob] = Width(fraction + bits * (fraction != KEEP), rounding)
        return self.choice(widths.__getitem__)

    @cached_property
    def _bits_for_a_share(self) -> dict[str, float]:
        # A user's quiet signal says little of a tone, or of the worst case.
        if self.problem.goals.keys() == {"snr_db"} and self.meter.has_noise_model:
            gains = noise_gains(self.analysis, self.meter.statistics)
        else:
            gains = {node: gain**2 for node, gain in self.analysis.sensitivities().items()}
        lsb = float(self.base.config.formats.output.lsb)
        return {
            # Rounded, so that the last bit of a logarithm cannot change the design.
            knob.name: round(4 * math.log2(max(gains[knob.node], 1e-60) / lsb**2)) / 8
            + _HEADROOM[knob.kind]
            for knob in self.knobs
        }

    def equal_shares(self, level: float) -> Choice:
        """Give each node the same noise at the output: that of `level` bits below its LSB."""
        bits = self._bits_for_a_share
        return self.choice(lambda k: Width(max(math.ceil(bits[k.name] + level), k.lowest)))


_latest: dict[str, Space] = {}


def space_for(problem: Problem) -> Space:
    """A worker gets the same problem with job after job, and sets it up once."""
    key = fingerprint(problem)
    if key not in _latest:
        _latest.clear()
        _latest[key] = Space(problem)
    return _latest[key]
