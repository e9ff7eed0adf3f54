"""The resampler: an NCO of many phases, a window for each, the datapaths, and a gearbox."""

from ...models.cores.resampler import OFFSET_STAGES, STEERING_STAGES, Resampler
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.counter import counted
from ..blocks.steering import steering, steering_ports
from ..cores import Wiring
from ..cores.half_bands import by_age
from ..datapath.assembly import Assembly
from ..datapath.companions import later
from ..datapath.lanes import Beat, Sample, abreast
from ..module import module
from ..signals import Clocking, Instance, Signal, flag, part, vector
from .gearbox import gearbox
from .half_bands import doubled
from .lines import history, slide
from .phases import output_phases
from .steered import steered_phases


def _nco(
    core: Resampler, clocking: Clocking, source: Beat
) -> tuple[dict[str, Signal], list[Instance]]:
    """Return the NCO's ports, and the beat's `data` and `count` as the NCO takes it."""
    keys, groups, mu_bits = core.keys, core.groups, core.config.formats.mu.word
    nets = {name: flag() for name in ("accepts", "takes", "acts", "strobe", "ends", "has_last")}
    each = max((groups.span - 1).bit_length(), 1) + mu_bits
    nets |= {"made": vector(groups.most.bit_length()), "times": vector(groups.most * each)}
    _, last, instances = counted(clocking, nets["acts"], core.config.hardware.turn, "channel")
    nets |= clocking._asdict() | {"turn_ends": last, "clamped": vector(groups.most)}
    beat = {"valid": source.valid, "data": source.data}
    if groups.partial:
        beat |= {"count": source.sideband["count"], "last": source.sideband["tlast"]}
    if not keys.runtime_rate:
        nco = output_phases(groups, keys.step, mu_bits, mu_bits, core.passes_marks_on)
        return nets | beat, [*instances, nco.joined(nets | beat)]

    ready = nets["accepts"] if groups.repeat else clocking.enable
    waiting, made = clocking._replace(enable=ready), steering_ports(keys.step_format.word)
    limits = {"least": core.least_step, "least_nudged": core.least_nudged_step}
    asked = source.sideband["step"], source.sideband["nudge"]
    instances.append(steering(clocking.clk, ready, *asked, *made.values(), **limits))
    early, first = later(waiting, "input_stages", "What waits for its step.", beat, STEERING_STAGES)
    beat, second = later(waiting, "offset_stages", "And for its offsets.", early, OFFSET_STAGES)
    nco = steered_phases(core).joined(nets | made | beat | {"count": early.get("count")})
    return nets | beat, [*instances, *first, *second, nco]


def _fast_age(bits: int, phase_bits: int) -> module:
    source = Assembly("fast_age", "The top bits of mu move the window along the faster samples.")
    source.wire("time_in", bits)
    source.wire("older", phase_bits)
    source.logic("older", "", [f"older.next = ~time_in[{phase_bits}:0]"])
    source.logic("age", "", [f"age.next = concat(time_in[{bits}:{phase_bits}], older)"])
    source.port("time_in")
    source.port("age", is_output=True)
    return source.module()


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    config, source, result, clocking = design.config, wiring.source, wiring.result, wiring.clocking
    core, farrow, packers = Resampler(config), design.farrow.config, list[Instance]()
    keys, groups = core.keys, core.groups
    if not groups.are_beats:
        made = {"count": vector(groups.most.bit_length())}
        made |= {"tlast": flag()} if groups.partial else {}
        made |= {"has_last": flag()} if core.passes_marks_on and not groups.repeat else {}
        made |= {"clamped": vector(groups.most)} if keys.runtime_rate else {}
        width = groups.most * len(result.data) // groups.samples
        beats, result = result, Beat(flag(), vector(width), made)
        clocking, packers = gearbox(design, clocking, result, beats, groups.most)

    nets, instances = _nco(core, clocking, source)
    # The NCO's results stay a clock behind the samples, as the history does.
    outputs = nets | {"count": nets["made"], "tlast": nets["ends"]}
    beside = {"strobe": nets["strobe"], "times": nets["times"]}
    beside |= {f"out_{name}": outputs[name] for name in result.sideband}
    beside |= {"count": nets["count"]} if groups.partial else {}
    beside |= {"moves": nets["acts"]} if groups.in_turn else {}
    beat, half_bands = doubled(design, clocking, Beat(nets["takes"], nets["data"], beside))
    late, factor = beat.sideband, design.whole.factor
    word, taps = len(beat.data) // groups.samples // factor, design.kernel.taps
    kept = (groups.span * factor + taps - 1) * word
    line, _, past = history(design, clocking, beat, groups.samples, kept)
    instances += [*half_bands, past]

    mu_bits, windows, mus = farrow.formats.mu.word, [], {}
    times = by_age(late["times"], len(late["times"]) // groups.most)
    to_fast = _fast_age(len(times[0]) - mu_bits, len(design.half_bands)) if factor > 1 else None
    for slot, time in enumerate(times):
        age, mus[f"mu{slot}"] = part(time, mu_bits, len(time) - mu_bits), part(time, 0, mu_bits)
        if to_fast:
            ends = {"time_in": age, "age": vector(len(age))}
            age = ends["age"]
            instances.append(to_fast.joined(ends, f"age{slot}"))
        window, select = slide(clocking, line, age, word, taps, f"window{slot}", late["strobe"])
        windows.append(by_age(window, word))
        instances.append(select)
    given = {"valid": late["strobe"]} | {name: late[f"out_{name}"] for name in result.sideband}
    given, stage = later(clocking, "window_stage", "What waits for the windows.", given | mus, 1)
    samples = [Sample(window, given[name]) for window, name in zip(windows, mus, strict=True)]
    stream = Beat(given["valid"], None, given), samples, result
    instances += stage + abreast(design.farrow, scheduled(design), clocking, *stream)
    return instances + packers, nets["accepts"]
