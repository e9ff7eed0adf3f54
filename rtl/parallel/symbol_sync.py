"""Symbol timing recovery: an NCO, a window and a datapath for each point, the loop, and a gearbox.

A point is a symbol or the midpoint before it. The loop takes a step for each beat with a symbol.
"""

from dataclasses import replace

from ...models.cores.symbol_sync import SymbolSync, loop_of, loop_schedule
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.counter import gated
from ..blocks.timing_loop import period_queue, period_ram
from ..blocks.turns import Turns
from ..cores import Wiring
from ..cores.half_bands import by_age
from ..cores.symbol_sync import check_delay, loop_filter
from ..datapath.companions import later
from ..datapath.lanes import Beat, Sample, abreast, companions
from ..signals import HIGH, Clocking, Instance, Signal, flag, like, part, vector
from .gearbox import gearbox
from .lines import history, newest_first, slide
from .symbol_times import age_bits, point_slots, symbol_times


def _windows(
    design: Design, clocking: Clocking, source: Beat, ages: list[Signal]
) -> tuple[list[list[Signal]], list[Instance]]:
    """Return each point's taps, two clocks after its beat."""
    loop, form, taps = loop_of(design), design.config.formats.input, design.kernel.taps
    lanes, slots = design.config.hardware.beat_lanes, point_slots(loop)
    beat, reverse = newest_first(source.data, form, lanes)
    word, depth = lanes * form.word, loop.beat - min(own[0] for own in slots) + taps - 1
    line, whole, past = history(
        design, clocking, replace(source, data=beat), loop.beat, depth * word
    )
    windows, instances = [], [reverse, past]
    if "count" in source.sideband:  # a short beat moves the history less far than the slots need
        late, stage = later(clocking, "line_stage", "A beat and its past.", {"line": whole}, 1)
        line, instances = part(late["line"], 0, depth * word), instances + stage
    for point, (own, age) in enumerate(zip(slots, ages, strict=True)):
        reach = part(line, (loop.beat - own.stop) * word, (len(own) + taps - 1) * word)
        window, select = slide(clocking, reach, age, word, taps, f"window{point}")
        windows.append(by_age(window, word))
        instances.append(select)
    return windows, instances


def _points(
    design: Design, clocking: Clocking, source: Beat, ports: dict[str, Signal]
) -> tuple[Beat, list[Instance]]:
    """Return the symbols and then the midpoints. `ports` has the NCO's `front` and `step`."""
    loop, config = loop_of(design), design.config
    most, mu_bits = loop.counts.most, config.formats.mu.word
    ages = {f"age{n}": vector(age_bits(slots)) for n, slots in enumerate(point_slots(loop))}
    made = {"stepped": flag(), "count": vector(most.bit_length()), "present": vector(most)}
    made |= {"mus": vector(2 * most * mu_bits)}
    ports = ports | clocking._asdict() | made | ages
    ports |= {"valid": source.valid, "size": source.sideband.get("count")}
    instances = [symbol_times(loop, config.hardware, mu_bits).joined(ports, "nco")]
    windows, selects = _windows(design, clocking, source, list(ages.values()))
    given, stage = later(clocking, "window_stage", "What waits for the windows.", made, 1)
    names = ("tid", "slot") if config.hardware.turn > 1 else ("tlast",)
    beside = {name: source.sideband[name] for name in names if name in source.sideband}
    note = "What waits for the NCO and the windows."
    marks, stages = later(clocking, "input_stages", note, {"valid": source.valid} | beside, 2)

    valid, mus = marks.pop("valid"), given.pop("mus")
    marks |= given | {"mu": part(mus, 0, most * mu_bits)}
    width = config.hardware.beat_lanes * config.formats.output.padded_word
    points = Beat(flag(), vector(2 * most * width), {name: like(s) for name, s in marks.items()})
    samples = [Sample(*each) for each in zip(windows, by_age(mus, mu_bits), strict=True)]
    datapaths = abreast(
        design, scheduled(design), clocking, Beat(valid, None, marks), samples, points
    )
    return points, instances + selects + stage + stages + datapaths


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    check_delay(design)
    loop, form, source, beats = (
        loop_of(design),
        design.config.formats.output,
        wiring.source,
        wiring.result,
    )
    most, width, turns = (
        loop.counts.most,
        len(beats.data) // loop.beat,
        Turns.of(design.config.hardware),
    )
    made = {
        name: vector(most * each.word)
        for name, each in SymbolSync(design.config).statuses.items()
        if name != "tid"
    }
    made |= {"count": vector(most.bit_length())} | (
        {"tlast": flag()} if "tlast" in beats.sideband else {}
    )
    result = Beat(flag(), vector(most * width), made)
    clocking, packers = gearbox(design, wiring.clocking, result, beats, most)

    period, new_period = (vector(loop.period.format.word) for _ in range(2))
    step, places = flag(), loop.delay - loop.look_ahead
    slot = {"slot": vector(max((places - 1).bit_length(), 1))} if turns.streams > 1 else {}
    source = replace(source, sideband=source.sideband | slot)
    points, instances = _points(design, clocking, source, {"front": period, "step": step})
    steps, gate = gated(points.valid, points.sideband["stepped"], "has_symbols")

    stages, passed = loop_schedule(design).latency, made.keys() & points.sideband.keys()
    symbols = Beat(steps, None, points.sideband | {"data": part(points.data, 0, most * width)})
    outputs = Beat(flag(), None, {n: made[n] for n in sorted(passed)} | {"data": result.data})
    beside = companions(clocking, symbols, outputs, stages, None, "loop_pipeline")
    beside.add("taken", points.valid, reset=True)
    beside.at("taken", stages, result.valid)
    if "tid" in beats.sideband:
        beside.add("tid", points.sideband["tid"])
        beside.at("tid", stages + 1, beats.sideband["tid"])
    values, inputs = by_age(points.data, width), []
    for place in range(most):
        inputs += [
            part(value, low, form.word, signed=True)
            for value in values[place::most]
            for low in range(0, width, form.padded_word)
        ]
        inputs.append(part(points.sideband["present"], place, 1))
    arithmetic = loop_filter(design, inputs, beside, made | {"period": new_period})
    sizes = {"places": places, "nominal": loop.nominal}
    if turns.streams > 1:
        beside.add("slot", points.sideband["slot"])
        taker = source.valid, step, slot["slot"]
        giver = outputs.valid, beside.at("tid", stages), beside.at("slot", stages), new_period
        queue = period_ram(*clocking, *taker, *giver, period, **sizes, turns=turns)
    else:
        queue = period_queue(*clocking, step, HIGH, outputs.valid, new_period, period, **sizes)
    return [*instances, *gate, *beside.instances(), arithmetic, queue, *packers], clocking.enable
