"""The delay line: five stages that fetch a window from a ring buffer, then the datapath."""

from ...models.cores.delay import CLAMP_STAGES, RAM_STAGES, Delay
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.ring_buffer import Ring, delay_clamp, ring_buffer
from ..datapath.assembly import concatenated
from ..datapath.companions import Companions
from ..datapath.lanes import Beat, datapath, without_padding
from ..signals import Instance, Signal, flag, part, vector
from . import Wiring
from .half_bands import by_age, doubled, selected


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    core, clocking, source = Delay(design.config), wiring.clocking, wiring.source
    (clk, _, enable), hardware = clocking, design.config.hardware
    fraction, whole = core.format.fraction, max(core.longest_whole.bit_length(), 1)
    samples, instances = without_padding(source.data, design.config.formats.input)
    source, half_bands = doubled(design, clocking, Beat(source.valid, samples, source.sideband))
    samples, instances = source.data, instances + half_bands
    front = Companions("input_stages", "What comes with the delay, and waits for it.", clocking)
    front.add("valid", source.valid, reset=True)
    front.add("sample", samples)
    valid, stored = front.at("valid", CLAMP_STAGES), front.at("sample", CLAMP_STAGES)

    # Each delay has a ring buffer of its own, for the lanes that it serves.
    delays, ring = hardware.beat_controls, Ring(core.beats, core.longest_whole, hardware.turn)
    word, mus, clamps, windows, rings = len(samples) // delays, [], [], [], []
    for n in range(delays):
        excess, clamped, taps = vector(whole + fraction), flag(), vector(core.beats * word)
        asked = part(source.sideband["tuser"], n * core.format.word, core.format.word)
        limits, own = {"shortest": core.shortest, "longest": core.longest}, f"{n}" * (delays > 1)
        instances.append(
            delay_clamp(clk, enable, asked, excess, clamped, **limits, label=f"delay_clamp{own}")
        )
        ports = valid, part(stored, n * word, word), part(excess, fraction, whole), taps
        rings.append(ring_buffer(*clocking, *ports, ring=ring, label=f"ring_buffer{own}"))
        mus.append(part(excess, 0, fraction))
        clamps.append(clamped)
        windows.append(by_age(taps, word))

    back = Companions("ram_stages", "What waits while the ring buffer is read.", clocking)
    for name, pieces in ("mu", mus), ("clamped", clamps):
        joined, joiner = concatenated(f"{name}_of_all", "One field for each channel.", pieces)
        back.add(name, joined)
        instances += joiner
    sideband = {"clamped": back.at("clamped", RAM_STAGES)}
    if "tlast" in source.sideband:
        front.add("tlast", source.sideband["tlast"])
        sideband["tlast"] = front.at("tlast", CLAMP_STAGES + RAM_STAGES)
    # The fraction runs back in time, so the datapath gets the window reversed.
    ages, mu = windows[0][::-1], back.at("mu", RAM_STAGES)
    if design.half_bands:
        ages, mu, selects = selected(design, taps, mu, backwards=True)
        ages, rings = ages[::-1], rings + selects
    if delays > 1:
        pieces = [window[age] for age in reversed(range(core.taps)) for window in windows]
        joined, joiner = concatenated("taps_of_all", "The channels' taps, by age.", pieces)
        ages = [part(joined, low, len(samples)) for low in range(0, len(joined), len(samples))]
        rings += joiner
    window = Beat(front.at("valid", CLAMP_STAGES + RAM_STAGES), ages, sideband)
    instances += front.instances() + rings + back.instances()
    return instances + datapath(
        design.farrow, scheduled(design), clocking, window, mu, wiring.result
    ), enable
