"""The delay line: a ring buffer for each delay of a beat, and each buffer takes all the samples."""

from functools import cache

from ...models.cores.delay import CLAMP_STAGES, RAM_STAGES, Delay
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.counter import counted
from ..blocks.ring_buffer import Ring, delay_clamp, ring_reader
from ..cores import Wiring
from ..cores.half_bands import by_age, selected
from ..datapath.assembly import Assembly, concatenated, only_if
from ..datapath.bits import Bits
from ..datapath.companions import later
from ..datapath.lanes import Beat, Sample, abreast
from ..module import module, prefixed
from ..signals import Bundle, Clocking, Constant, Instance, Signal, flag, part, vector
from .half_bands import doubled

_WRITER = """\
Ring writer: turns the samples of a beat round to their banks, and says where its last slot lies.

An address is a row above a bank, and there is a power of two of rows."""


def _writer(ring: Ring, slots: int, word: int, rings: int, partial: bool) -> module:
    """`word` is a sample in one of the `rings`. The first slot is the highest in `samples`."""
    source, bank_bits, banks = Assembly("ring_writer", _WRITER), ring.bank_bits, 1 << ring.bank_bits
    top, full, each = ring.row_bits + bank_bits, ring.full, word * rings
    count, bits = "count" if partial else slots, full.bit_length()
    line = source.wire("samples", slots * each)
    words = [Bits.of(line, -low).at_most(each) for low in reversed(range(0, line.width, each))]
    source.wire("head", top)
    turned = source.wire("slots", banks * each)
    source.logic("slots", "", [f"slots.next = {Bits.joined(words[::-1])}"])
    for level in range(bank_bits):
        cut, before, turned = (
            turned.width - (each << level),
            turned,
            source.wire(f"turned{level}", turned.width),
        )
        rotated = Bits.joined([Bits.of(before).at_most(cut), Bits.of(before, -cut)])
        body = only_if([f"head[{level}]"], [f"{turned.name}.next = {rotated}"])
        source.logic(turned.name, "", [*body, "else:", f"    {turned.name}.next = {before.name}"])
    for bank in range(banks):
        slot = source.wire(f"slot{bank}", bank_bits).name
        number = source.constant(f"bank{bank}", bank, bank_bits, False, "").name
        source.logic(slot, "", [f"{slot}.next = {number} - head[{bank_bits}:0]"])
        fits = [f"{slot} < {count}"] * (partial or slots < banks)
        body = [
            f"write{bank}.next = {' and '.join(['valid', *fits])}",
            f"address{bank}.next = head + {slot}",
        ]
        for n in range(rings):
            sample = Bits.of(turned, -bank * each - n * word).at_most(word)
            body.append(f"ring{n}_sample{bank}.next = {sample}")
            source.port(f"ring{n}_sample{bank}", is_output=True)
        source.logic(f"bank{bank}", "", body)
        source.port(f"write{bank}", is_output=True)
        source.port(f"address{bank}", is_output=True)
    source.wire("stored", bits)
    most = full - slots + 1
    note = f"From {most} samples on, every tap is known"
    limit = source.constant("enough", most, bits, False, "").name
    body = only_if([f"{limit} - stored > {count}"], [f"stored.next = stored + {count}"])
    body += ["else:", f"    stored.next = {limit}", f"head.next = head + {count}"]
    moves = ["enable", "valid", *["turn_ends"] * (ring.channels > 1)]
    source.registers("count_up", note, only_if(moves, body), reset=True)
    body = [f"last_slot.next = head + {slots - 1}", f"filled.next = stored + {slots - 1}"]
    source.logic("last_slot", "", body)
    for port in "valid", "turn_ends", "count", "samples":
        source.port(port)
    source.port("last_slot", is_output=True)
    source.port("filled", is_output=True)
    return source.module()


@cache
def _aged(bits: int) -> module:
    source = Assembly("slot_age", "A delay, counted from the beat's last slot.")
    source.wire("wide", bits)
    source.logic("wide", "", ["wide.next = whole"])
    source.logic("age", "", ["age.next = wide + later_slots"])
    source.port("whole")
    source.port("later_slots")
    source.port("age", is_output=True)
    return source.module()


def _rings(
    core: Delay, clocking: Clocking, given: dict[str, Signal], ages: list[Signal]
) -> tuple[list[list[Signal]], list[Instance]]:
    """Store the `given` samples, and return the window at each age, by slot and then channel."""
    slots, channels = core.config.hardware.samples_per_clock, core.config.hardware.beat_controls
    served = slots * channels // len(ages)  # by each delay
    turn = core.config.hardware.turn
    ring = Ring(core.beats + served - 1, core.longest_whole + slots - served, turn, slots)
    word, top = len(given["samples"]) // slots // channels, ring.row_bits + ring.bank_bits
    banks, age_bits = range(1 << ring.bank_bits), max(ring.longest.bit_length(), 1)
    shared = {f"write{n}": flag() for n in banks} | {f"address{n}": vector(top) for n in banks}
    nets = clocking._asdict() | {"count": None} | given | shared
    nets |= {"last_slot": vector(top), "filled": vector(ring.full.bit_length())}
    nets |= {f"ring{c}_sample{n}": vector(word) for c in range(channels) for n in banks}
    written, nets["turn_ends"], instances = counted(clocking, given["valid"], turn, "write_channel")
    instances.append(_writer(ring, slots, word, channels, "count" in given).joined(nets))
    windows = []
    for number, whole in enumerate(ages):
        slot, channel = divmod(number, channels)
        behind = Constant(f"LATER_SLOTS{number}", slots - served - slot, age_bits, "")
        ends = {"whole": whole, "later_slots": behind, "age": vector(age_bits)}
        writes = Bundle(**shared, **{f"sample{n}": nets[f"ring{channel}_sample{n}"] for n in banks})
        taps = vector(ring.taps * word)
        ports = (
            given["valid"],
            nets["last_slot"],
            nets["filled"],
            ends["age"],
            writes,
            written,
            taps,
        )
        instances.append(_aged(age_bits).joined(ends, f"age{number}"))
        instances.append(ring_reader(*clocking, *ports, ring=ring, label=f"ring{number}"))
        windows.append(by_age(taps, word))
    return windows, instances


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    config, core, clocking = design.config, Delay(design.config), wiring.clocking
    slots, channels = config.hardware.samples_per_clock, config.hardware.beat_controls
    fraction, whole = core.format.fraction, max(core.longest_whole.bit_length(), 1)
    served, factor = slots if config.delay.per_beat else 1, design.whole.factor
    source, instances = doubled(design, clocking, wiring.source)
    waiting = {name: source.sideband[name] for name in wiring.result.sideband if name != "clamped"}
    waiting |= {"valid": source.valid, "samples": source.data}
    waiting, stages = later(clocking, "input_stages", "What waits.", waiting, CLAMP_STAGES)

    clamps, excesses, limits = [], [], {"shortest": core.shortest, "longest": core.longest}
    for number, asked in enumerate(by_age(source.sideband["tuser"], core.format.word)):
        excesses.append(vector(whole + fraction))
        clamps.append(flag())
        ports = clocking.clk, clocking.enable, asked, excesses[-1], clamps[-1]
        stages.append(delay_clamp(*ports, **limits, label=f"clamp{number}"))
    windows, rings = _rings(core, clocking, waiting, [part(e, fraction, whole) for e in excesses])
    instances += stages + rings
    del waiting["samples"]
    mus = [part(excess, 0, fraction) for excess in excesses]
    for name, pieces in ("mu", mus), ("clamped", clamps * served):
        waiting[name], joiner = concatenated(f"{name}_of_all", "One field for each delay.", pieces)
        instances += joiner
    late, stages = later(clocking, "ram_stages", "What waits for the RAMs.", waiting, RAM_STAGES)

    # By slot, age and channel. The fraction runs back in time, so a datapath's window is reversed.
    pieces = [
        windows[slot // served * channels + channel][served - 1 - slot % served + age]
        for slot in range(slots)
        for age in range(core.beats)
        for channel in range(channels)
    ]
    joined, joiner = concatenated("windows", "The window of each sample.", pieces)
    samples, instances = [], instances + stages + joiner
    for slot, window in enumerate(by_age(joined, len(joined) // slots)):
        mu = by_age(late["mu"], channels * fraction)[slot // served]
        with prefixed(f"sample{slot}" * (factor > 1)):
            ages, mu, selects = selected(design, window, mu, backwards=True)
        samples.append(Sample(ages[::-1], mu))
        instances += selects
    beats = Beat(late["valid"], None, late), samples, wiring.result
    return instances + abreast(design.farrow, scheduled(design), clocking, *beats), clocking.enable
