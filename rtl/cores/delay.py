"""The delay line: five stages that fetch a window from a ring buffer, then the datapath."""

from ...models.cores.delay import CLAMP_STAGES, RAM_STAGES, Delay
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.ring_buffer import Ring, delay_clamp, ring_buffer
from ..datapath.companions import Companions
from ..datapath.lanes import Beat, datapath, without_padding
from ..signals import Instance, Signal, flag, part, vector
from . import Wiring


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    core, clocking, source = Delay(design.config), wiring.clocking, wiring.source
    clk, _, enable = clocking
    fraction, whole = core.format.fraction, max(core.longest_whole.bit_length(), 1)
    excess, clamped = vector(whole + fraction), flag()
    samples, instances = without_padding(source.data, design.config.formats.input)
    ports = clk, enable, source.sideband["tuser"], excess, clamped
    instances.append(delay_clamp(*ports, shortest=core.shortest, longest=core.longest))

    front = Companions("input_stages", "What comes with the delay, and waits for it.", clocking)
    front.add("valid", source.valid, reset=True)
    front.add("sample", samples)
    back = Companions("ram_stages", "What waits while the ring buffer is read.", clocking)
    back.add("mu", part(excess, 0, fraction))
    back.add("clamped", clamped)
    sideband = {"clamped": back.at("clamped", RAM_STAGES)}
    if "tlast" in source.sideband:
        front.add("tlast", source.sideband["tlast"])
        sideband["tlast"] = front.at("tlast", CLAMP_STAGES + RAM_STAGES)

    taps, word = vector(core.taps * len(samples)), len(samples)
    stored = front.at("valid", CLAMP_STAGES), front.at("sample", CLAMP_STAGES)
    # The fraction runs back in time, so the datapath gets the window reversed.
    reversed_taps = [part(taps, age * word, word) for age in reversed(range(core.taps))]
    window = Beat(front.at("valid", CLAMP_STAGES + RAM_STAGES), reversed_taps, sideband)
    mu, ring = back.at("mu", RAM_STAGES), Ring(core.taps, core.longest_whole)
    instances += front.instances()
    instances.append(
        ring_buffer(*clocking, *stored, part(excess, fraction, whole), taps, ring=ring)
    )
    instances += back.instances()
    instances += datapath(design, scheduled(design), clocking, window, mu, wiring.result)
    return instances, enable
