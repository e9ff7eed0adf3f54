"""Functional coverage: the situations that a run must have put the core in."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..models.backends.fast import Fast
from ..models.cores import core_for
from ..models.cores.base import Datapath, Places
from ..models.cores.channels import one_channel
from ..models.cores.layout import Layout
from ..models.design import Design
from ..models.fixed.formats import Format
from ..models.tracking.follower import Timing
from .beats import output_slots, packet_ends
from .expected import Vectors, timed_vectors
from .stimulus.boundaries import Rounder
from .stimulus.signals import Codes
from .two_clocks.coverage import excused_bins

# Past this many dropped bits, only a stimulus that sets μ itself can be expected to meet a tie.
_TIES_BY_CHANCE = 7


@dataclass(frozen=True)
class Bin:
    name: str
    hits: int
    excused: str = ""  # why this core may be unable to get there

    @property
    def counts(self) -> bool:
        return bool(self.hits) or not self.excused


def percent(bins: Sequence[Bin]) -> float:
    counted = [each for each in bins if each.counts]
    return 100 * sum(each.hits > 0 for each in counted) / len(counted)


def traffic_bins(design: Design, seen: Counter[str]) -> list[Bin]:
    """`seen` is what the driver counted at the ports."""
    if core_for(design.config).has_two_clocks:
        return [Bin(name, seen[name], why) for name, why in excused_bins(design).items()]
    names = ["inputs_back_to_back", "idle_between_inputs", "reset_in_flight"]
    if design.config.hardware.interface == "axis":
        names += ["stall_of_one_clock", "stall_longer_than_latency", "input_held_off"]
        names += ["stall_while_input_idle", "reset_while_stalled"]
    return [Bin(name, seen[name]) for name in (*names, *Layout(design.config).alarms)]


def _compared(design: Design, burst: Vectors) -> Codes:
    """Return a burst's outputs, without those that are left waiting in a partial beat."""
    if design.config.hardware.samples_per_clock == 1:
        return np.arange(len(burst.outputs))
    slots = output_slots(design.config, burst.signal, burst.places)
    return slots[slots >= 0]


def _unrounded(design: Design, bursts: list[Vectors]) -> Codes:
    """Return each value that the datapath rounds, from the threshold at which its result steps."""
    signals = [
        (
            b.signal.codes,
            b.timing or b.control,
            b.signal.ends,
            b.outputs[len(_compared(design, b)) :].size,
        )
        for b in bursts
    ]
    if core_for(design.config).merges_channels:  # its channels are slow to run, and often alike
        channels, design = design.config.hardware.channels, one_channel(design)
        each = {x.tobytes(): x for codes, *_ in signals for x in np.hsplit(codes, channels)}
        signals = [(codes, None, [], 0) for codes in each.values()]
    rounder, core = Rounder.of(design), core_for(design.config)
    datapaths: list[Datapath] = [Fast(part, may_compile=False) for part in design.parts]
    place = 0 if design.last_stage is design.farrow else -1
    last, probe = datapaths[place], Fast(rounder.probed(design).parts[place], may_compile=False)
    values = [np.zeros(0, np.int64)]

    def watched(taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        values.append(probe(taps, mu)[0] - rounder.probed_threshold)
        return last(taps, mu)

    datapaths[place] = watched
    kept = values.copy()
    for codes, control, ends, waiting in signals:
        if isinstance(control, Timing):
            timed_vectors(design, codes, control, datapaths)
        else:
            core.stream(design, *datapaths).packets(codes, control, ends)
        kept.append(np.concatenate(values)[: -waiting or None])
        del values[1:]
    return np.concatenate(kept)


def _reach(design: Design, mus: Codes) -> tuple[Fraction, Fraction]:
    """Return the lowest and highest exact output, in LSB, that one window at these μ can give."""
    formats, codes = design.config.formats, np.unique(mus)
    kernel = design.whole.fast if design.netlist.integrators else design.whole
    ends = formats.input.min_code, formats.input.max_code
    scale = formats.input.lsb / formats.output.lsb * core_for(design.config).weight_scale
    rows = [
        [sorted(weight * end * scale for end in ends) for weight in kernel.weights(mu)]
        for mu in (int(code) * formats.mu.lsb for code in codes[:: len(codes) // 16 + 1])
    ]
    low, high = ([sum((span[side] for span in row), Fraction()) for row in rows] for side in (0, 1))
    return min(low, default=Fraction()), max(high, default=Fraction())


def _value_bins(design: Design, bursts: list[Vectors], mus: Codes) -> Iterator[Bin]:
    output, rounder = design.config.formats.output, Rounder.of(design)
    values = _unrounded(design, bursts)
    steps, (lowest, highest) = values // rounder.unit, _reach(design, mus)
    margin = Fraction(design.error_bound_lsb) + 1
    inside = "no window is sure to pass this limit"
    high, low = int((steps > output.max_code).sum()), int((steps < output.min_code - 1).sum())
    yield Bin("overflow_high", high, inside * (highest <= output.max_code + margin))
    yield Bin("overflow_low", low, inside * (lowest >= output.min_code - margin))

    is_aimed = "tuser" in core_for(design.config).controls
    excuse = "" if is_aimed or rounder.dropped <= _TIES_BY_CHANCE else "the core sets its own mu"
    excuse = excuse if rounder.dropped else "the output drops no bit"
    small = "the output hardly goes this way"
    ties = steps[(values % rounder.unit == 0) & bool(rounder.dropped)]
    yield Bin("rounding_tie_positive", int((ties > 0).sum()), excuse or small * (highest < 2))
    yield Bin("rounding_tie_negative", int((ties < 0).sum()), excuse or small * (lowest > -2))


def _first_sources(places: Places) -> Codes:
    """Return the sources of channel 0's outputs."""
    return places.sources if places.channels is None else places.sources[places.channels == 0]


def _mu_bins(design: Design, bursts: list[Vectors], mus: Codes) -> Iterator[Bin]:
    config, core = design.config, core_for(design.config)
    last = config.formats.mu.max_code
    if "tuser" in core.controls:
        yield Bin("mu_first_code", int((mus == 0).sum()))
        yield Bin("mu_last_code", int((mus == last).sum()))
    elif config.filter.fixed_mu is None:
        phases = min(core.rate.numerator, core.rate.denominator)
        is_steered = core.output_count(1) is None
        few = "this ratio has few phases" * (phases < 8 and not is_steered)
        yield Bin("mu_lowest_eighth", int((mus <= last // 8).sum()), few)
        yield Bin("mu_highest_eighth", int((mus >= last - last // 8).sum()), few)
        # Where the phase wraps, the next output moves on by one input more or fewer than usual.
        strides = Counter(
            np.concatenate([np.diff(_first_sources(b.heard()[1])) for b in bursts]).tolist()
        )
        whole = core.rate.numerator == 1 and not is_steered
        wraps = strides.total() - max(strides.values(), default=0)
        yield Bin("phase_wrap", wraps, "the step is a whole number" * whole)


def _packet_bins(design: Design, bursts: list[Vectors]) -> Iterator[Bin]:
    """Count the last beats of packets by how many slots they use."""
    config, width = design.config, design.config.hardware.samples_per_clock
    inputs, outputs = Counter[int](), Counter[int]()
    for burst in bursts:
        assert burst.signal.marks is not None
        tlast, _ = packet_ends(config, burst.signal.marks.tolist(), burst.places)
        for seen, marks in (inputs, burst.signal.marks), (outputs, np.array(tlast)):
            seen.update((np.diff(np.flatnonzero(marks), prepend=-1) % width).tolist())
    yield Bin("last_input_beat_of_every_size", min(inputs[size] for size in range(width)))
    # A whole ratio that raises the rate can give last beats of one kind alone.
    whole = "every packet has a multiple of the ratio" * (core_for(config).rate % width == 0)
    yield Bin("last_output_beat_full", outputs[0])
    yield Bin("last_output_beat_partial", outputs.total() - outputs[0], whole)


def data_bins(design: Design, vectors: dict[str, list[Vectors]]) -> list[Bin]:
    """Count over the bursts that run to their end, whose every output a bench compares."""
    bursts = [b for case in vectors.values() for b in case if b.traffic.ending == "drain"]
    heard = [np.intersect1d(_compared(design, b), b.heard()[0]) for b in bursts]
    mus = np.concatenate([b.places.mu[rows].ravel() for b, rows in zip(bursts, heard, strict=True)])
    bins = [*_mu_bins(design, bursts, mus), *_value_bins(design, bursts, mus)]
    if Layout(design.config).has_keep:
        bins += _packet_bins(design, bursts)
    for name, form in core_for(design.config).statuses.items():
        if form == Format(False, 1, 0) and name != "tid":
            flags = np.concatenate([b.status[name][_compared(design, b)] for b in bursts])
            bins += [
                Bin(f"{name}_high", int(flags.sum())),
                Bin(f"{name}_low", int((1 - flags).sum())),
            ]
    return bins
