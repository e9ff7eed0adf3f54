"""The resampler: an NCO of many phases, a window for each, the datapaths, and a gearbox."""

from ...models.cores.resampler import STEERING_STAGES, Resampler
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.steering import steering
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
from .phases import Steering, output_phases


def _steered(
    core: Resampler, clocking: Clocking, source: Beat
) -> tuple[dict[str, Signal], Instance]:
    """Return the NCO's ports for the step. `clocking` is enabled when the NCO is ready."""
    asked, width = (source.sideband["step"], source.sideband["nudge"]), core.keys.step_format.word
    made = {"step": vector(width), "nudge": vector(width + 1), "nudged": vector(width + 1)}
    made |= {"raised": flag(), "nudged_raised": flag()}
    limits = {"least": core.least_step, "least_nudged": core.least_nudged_step}
    return made, steering(clocking.clk, clocking.enable, *asked, *made.values(), **limits)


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
    keys, groups, mu_bits = core.keys, core.groups, config.formats.mu.word
    if not groups.are_beats:
        made = {"count": vector(groups.most.bit_length())}
        made |= {"tlast": flag()} if groups.partial else {}
        made |= {"clamped": vector(groups.most)} if keys.runtime_rate else {}
        width = groups.most * len(result.data) // groups.samples
        beats, result = result, Beat(flag(), vector(width), made)
        clocking, packers = gearbox(design, clocking, result, beats, groups.most)

    nets = {name: flag() for name in ("accepts", "takes", "strobe", "ends")}
    arrived = {"valid": source.valid, "data": source.data}
    arrived |= {name: source.sideband[name] for name in ("count", "tlast") if groups.partial}
    instances, control = list[Instance](), None
    if keys.runtime_rate:
        waiting, note = clocking._replace(enable=nets["accepts"]), "What waits for its step."
        arrived, instances = later(waiting, "input_stages", note, arrived, STEERING_STAGES + 1)
        ports, steerer = _steered(core, waiting, source)
        nets |= ports | {"clamped": vector(groups.most)}
        instances, control = [*instances, steerer], Steering(keys.step_format, len(ports["nudge"]))
    age_bits = max((groups.span - 1).bit_length(), 1)
    nets |= {
        "made": vector(groups.most.bit_length()),
        "times": vector(groups.most * (age_bits + mu_bits)),
    }
    nets |= {"valid": arrived["valid"], "count": arrived.get("count"), "last": arrived.get("tlast")}
    bits = keys.step_bits if keys.runtime_rate else mu_bits
    nco = output_phases(groups, keys.step, bits, mu_bits, control)
    instances.append(nco.joined(nets | clocking._asdict()))

    # The NCO's results stay a clock behind the samples, as the history does.
    outputs = {"count": nets["made"], "tlast": nets["ends"], "clamped": nets.get("clamped")}
    beside = {"strobe": nets["strobe"], "times": nets["times"]}
    beside |= {f"out_{name}": outputs[name] for name in result.sideband}
    beside |= {"count": arrived["count"]} if groups.partial else {}
    beat, half_bands = doubled(design, clocking, Beat(nets["takes"], arrived["data"], beside))
    late, factor = beat.sideband, design.whole.factor
    word, taps = len(beat.data) // groups.samples // factor, design.kernel.taps
    kept = (groups.span * factor + taps - 1) * word
    line, _, past = history(
        clocking, beat.valid, late.get("count"), beat.data, groups.samples, kept
    )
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
