"""Symbol timing recovery: an NCO, a window and a datapath for each point, the loop, and a gearbox.

A point is a symbol or the midpoint before it. The loop takes a step for each beat with a symbol.
"""

from ...models.cores.symbol_sync import loop_of, loop_schedule
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.timing_loop import period_queue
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
    lanes, slots = design.config.hardware.lanes, point_slots(loop)
    beat, reverse = newest_first(source.data, form, lanes)
    word, depth = lanes * form.word, loop.beat - min(own[0] for own in slots) + taps - 1
    line, _, past = history(clocking, source.valid, None, beat, loop.beat, depth * word)
    windows, instances = [], [reverse, past]
    for point, (own, age) in enumerate(zip(slots, ages, strict=True)):
        reach = part(line, (loop.beat - own.stop) * word, (len(own) + taps - 1) * word)
        window, select = slide(clocking, reach, age, word, taps, f"window{point}")
        windows.append(by_age(window, word))
        instances.append(select)
    return windows, instances


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    check_delay(design)
    loop, formats, source, beats = (
        loop_of(design),
        design.config.formats,
        wiring.source,
        wiring.result,
    )
    most, mu_bits, width = loop.counts.most, formats.mu.word, len(beats.data) // loop.beat
    statuses = {name: vector(len(s) // loop.beat * most) for name, s in beats.sideband.items()}
    result = Beat(flag(), vector(most * width), statuses | {"count": vector(most.bit_length())})
    clocking, packers = gearbox(design, wiring.clocking, result, beats, most)

    period, new_period = (vector(loop.period.format.word) for _ in range(2))
    ages = {f"age{n}": vector(age_bits(slots)) for n, slots in enumerate(point_slots(loop))}
    made = {"strobe": flag(), "count": vector(most.bit_length()), "present": vector(most)}
    made |= {"mus": vector(2 * most * mu_bits)}
    ports = clocking._asdict() | made | ages | {"valid": source.valid, "front": period}
    ports["step"] = flag()
    instances = [symbol_times(loop, mu_bits).joined(ports, "nco")]
    windows, selects = _windows(design, clocking, source, list(ages.values()))
    given, stage = later(clocking, "window_stage", "What waits for the windows.", made, 1)

    marks = {name: given[name] for name in ("count", "present")}
    marks["mu"] = part(given["mus"], 0, most * mu_bits)
    points = Beat(flag(), vector(2 * most * width), {name: like(s) for name, s in marks.items()})
    samples = [Sample(*each) for each in zip(windows, by_age(given["mus"], mu_bits), strict=True)]
    stream = Beat(given["strobe"], None, marks), samples, points
    instances += selects + stage + abreast(design, scheduled(design), clocking, *stream)

    stages, passed = loop_schedule(design).latency, ("count", "mu")
    symbols = Beat(
        points.valid, None, points.sideband | {"data": part(points.data, 0, most * width)}
    )
    outputs = Beat(
        result.valid, None, {n: result.sideband[n] for n in passed} | {"data": result.data}
    )
    beside = companions(clocking, symbols, outputs, stages, None, "loop_pipeline")
    values, inputs = by_age(points.data, width), []
    for place in range(most):
        inputs += [
            part(value, low, formats.output.word, signed=True)
            for value in values[place::most]
            for low in range(0, width, formats.output.padded_word)
        ]
        inputs.append(part(points.sideband["present"], place, 1))
    arithmetic = loop_filter(design, inputs, beside, result.sideband | {"period": new_period})
    ends = ports["step"], HIGH, result.valid, new_period, period
    sizes = {"places": loop.delay - loop.look_ahead, "nominal": loop.nominal}
    queue = period_queue(*clocking, *ends, **sizes)
    return [*instances, *beside.instances(), arithmetic, queue, *packers], clocking.enable
