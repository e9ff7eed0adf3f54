"""The interpolator: a datapath for each sample, which takes its history from the one before."""

from ...models.design import Design
from ...models.designer.timing import scheduled
from ..cores import Wiring
from ..cores.half_bands import by_age, selected
from ..datapath.companions import later
from ..datapath.lanes import Beat, Sample, abreast
from ..module import prefixed
from ..signals import Instance, Signal, part
from .half_bands import doubled
from .lines import history


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    clocking, source, count = (
        wiring.clocking,
        wiring.source,
        design.config.hardware.samples_per_clock,
    )

    def fields(signal: Signal) -> list[Signal]:
        return [None] * count if signal is None else by_age(signal, len(signal) // count)

    if not design.half_bands:
        each = zip(fields(source.data), fields(source.sideband.get("tuser")), strict=True)
        samples = [Sample([data], mu) for data, mu in each]
        ports = source, samples, wiring.result
        return abreast(design, scheduled(design), clocking, *ports), clocking.enable

    beat, instances = doubled(design, clocking, source)
    each_input, word = len(beat.data) // count, len(beat.data) // count // design.whole.factor
    past_bits = (design.kernel.taps - 1) * word
    _, line, past = history(design, clocking, beat, count, past_bits)
    given = {"valid": beat.valid, "line": line} | beat.sideband
    given, stage = later(clocking, "window_stage", "A beat is in the window.", given, 1)
    instances, samples = [*instances, past, *stage], []
    for slot, mu in enumerate(fields(given["tuser"])):
        window = part(given["line"], (count - 1 - slot) * each_input, each_input + past_bits)
        with prefixed(f"sample{slot}"):
            taps, mu, selects = selected(design, window, mu)
        instances += selects
        samples.append(Sample(taps, mu))
    ports = Beat(given["valid"], None, given), samples, wiring.result
    return instances + abreast(design.farrow, scheduled(design), clocking, *ports), clocking.enable
