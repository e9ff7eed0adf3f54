"""The Farrow stage's window, and the half-band stages around it, in the block diagram.

A beat that has passed K half-bands holds 2**K samples, with the newest lowest.
"""

from ...models.binding import Fold
from ...models.design import Design
from ...models.designer.timing import half_band_frames, scheduled
from ..blocks.counter import counted, gated
from ..blocks.packets import last_of_sum
from ..blocks.phases import phase_select
from ..blocks.turns import Turns
from ..blocks.window import window, window_in_turn
from ..datapath.assembly import Assembly, concatenated
from ..datapath.bits import Bits
from ..datapath.companions import later
from ..datapath.lanes import Beat, datapath
from ..module import prefixed
from ..signals import Clocking, Instance, Signal, flag, like, part, vector
from . import Wiring

_PAIRS = "Each input sample and the half sample after it, in one format, with the newest lowest."


def recent(
    design: Design, clocking: Clocking, moves: Signal, takes: Signal, beat: Signal, bits: int
) -> tuple[Signal, list[Instance]]:
    """Return a channel's last beats, a clock later. `takes` includes the clock's enable."""
    hardware, (clk, rst, enable), taps = design.config.hardware, clocking, vector(bits)
    if hardware.turn == 1:
        return taps, [window(clk, rst, takes, beat, taps)]
    before, line = Turns.of(hardware).delayed(clocking, moves, taps, "windows")
    moving, gate = gated(enable, moves, "window_moves")
    return taps, [*gate, window_in_turn(clk, rst, moving, takes, beat, before, taps), *line]


def by_age(line: Signal, word: int) -> list[Signal]:
    return [part(line, low, word) for low in range(0, len(line), word)]


def _result(stage: Design, sideband: dict[str, Signal]) -> Beat:
    width = stage.config.hardware.beat_lanes * stage.config.formats.output.padded_word
    return Beat(flag(), vector(width), {name: like(signal) for name, signal in sideband.items()})


def paired(stage: Design, results: list[tuple[Signal, Signal]]) -> tuple[Signal, Instance]:
    given, made = stage.config.formats.input, stage.config.formats.output
    source, lanes = Assembly("pairs", _PAIRS), range(stage.config.hardware.beat_lanes)
    pieces, ports = [], dict[str, Signal]()
    for n, pair in enumerate(results):
        ports |= {f"half{n}": pair[0], f"whole{n}": pair[1]}
        half, whole = (source.wire(name, len(ports[name])) for name in (f"half{n}", f"whole{n}"))
        pieces += [Bits.of(half, -lane * made.padded_word).at_most(made.word) for lane in lanes]
        for lane in lanes:
            bits = Bits(Bits.of(whole, -lane * given.word).at_most(given.word).runs, given.signed)
            pieces.append(bits.shifted_up(made.fraction - given.fraction).extended(made.word))
    source.logic("samples", "", [f"samples.next = {Bits.joined(pieces[::-1])}"])
    for name in ports:
        source.port(name)
    source.port("samples", is_output=True)
    samples = vector(len(pieces) * made.word)
    return samples, source.module().joined(ports | {"samples": samples})


def _doubler(stage: Design, clocking: Clocking, beat: Beat) -> tuple[Beat, list[Instance]]:
    hardware, taps = stage.config.hardware, stage.kernel.taps
    word = hardware.beat_lanes * stage.config.formats.input.word
    if len(beat.data) == word:
        turns = Turns.of(hardware)
        depth = taps // 2 * hardware.turn
        whole, instances = turns.delayed(clocking, beat.valid, beat.data, "middle_tap", depth)
        sources = [Beat(beat.valid, beat.data, {"whole": whole})]
    else:  # each sample of the beat needs a filter of its own
        takes, instances = gated(clocking.enable, beat.valid, "takes")
        bits = len(beat.data) + (taps - 1) * word
        line, windows = recent(stage, clocking, beat.valid, takes, beat.data, bits)
        note, ages = "A beat is in the window.", by_age(line, word)
        after, waiting = later(clocking, "window_stage", note, {"valid": beat.valid}, 1)
        sources = [
            Beat(after["valid"], ages[n : n + taps], {"whole": ages[n + taps // 2]})
            for n in range(len(beat.data) // word)
        ]
        instances += windows + waiting
    results = [_result(stage, source.sideband) for source in sources]
    for n, (source, result) in enumerate(zip(sources, results, strict=True)):
        with prefixed(f"age{n}" * (len(sources) > 1)):
            instances += datapath(stage, scheduled(stage), clocking, source, None, result)
    samples, pairing = paired(stage, [(each.data, each.sideband["whole"]) for each in results])
    return Beat(results[0].valid, samples), [*instances, pairing]


def doubled(design: Design, clocking: Clocking, beat: Beat) -> tuple[Beat, list[Instance]]:
    """Pass samples without padding through the half-bands."""
    if not design.half_bands:
        return beat, []
    note, clocks = "What waits for the half-band filters.", half_band_frames(design)
    sideband, instances = later(clocking, "half_band_stages", note, beat.sideband, clocks)
    for number, stage in enumerate(design.half_bands, 1):
        with prefixed(f"half_band{number}"):
            beat, made = _doubler(stage, clocking, beat)
        instances += made
    return Beat(beat.valid, beat.data, sideband), instances


def selected(
    design: Design, line: Signal, mu: Signal, backwards: bool = False
) -> tuple[list[Signal], Signal, list[Instance]]:
    """Return the Farrow stage's taps by age, and its μ. `backwards`, μ is a delay."""
    farrow, count = design.farrow.config, len(design.half_bands)
    word, bits = farrow.hardware.beat_lanes * farrow.formats.input.word, farrow.formats.mu.word
    if not count:
        return by_age(line, word), mu, []
    line, instances = part(line, 0, (design.kernel.taps + 2**count - 1) * word), []
    for level in reversed(range(count)):
        longer, line = line, vector(len(line) - (word << level))
        ports = part(mu, bits + level, 1), longer, line
        instances.append(phase_select(*ports, backwards=backwards, label=f"phase_select{level}"))
    return by_age(line, word), part(mu, 0, bits), instances


def farrow_stage(
    design: Design, wiring: Wiring, moves: Signal, taken: Beat, output: Beat, leaves: Signal = None
) -> list[Instance]:
    """Make each `output`, whose data is its μ, from the samples `taken` up to the clock before.

    `moves` is high with every sample or output, so that channels in turn stay in step.
    """
    clocking, plan, instances = wiring.clocking, scheduled(design), list[Instance]()
    takes, mu, in_ram = taken.valid, output.data, isinstance(plan, Fold) and plan.in_ram
    if design.half_bands:
        flags = {"valid": output.valid} | ({} if leaves is None else {"leaves": leaves})
        flags |= {"moves": moves} if design.config.hardware.turn > 1 else {}
        beside = flags | {"mu": mu} | output.sideband
        taken, instances = doubled(design, clocking, Beat(takes, taken.data, beside))
        late = taken.sideband
        moves, mu, leaves = late.get("moves"), late["mu"], late.get("leaves")
        output = Beat(late["valid"], mu, {name: late[name] for name in output.sideband})
        takes, gate = gated(clocking.enable, taken.valid, "takes")
        instances += gate

    word, extras = len(taken.data) // design.whole.factor, {"leaves": leaves}
    if in_ram:  # the datapath keeps the samples, and needs only the newest
        note = "The window has a new sample."
        after, stage = later(clocking, "window_stage", note, {"taken": takes}, 1)
        taps, extras = [like(taken.data)], extras | after
        instances += [*stage, window(*clocking[:2], takes, taken.data, taps[0])]
        if count := len(design.half_bands):
            lane = design.farrow.config.formats.input.word
            pieces = [part(t, n, lane) for n in range(0, word, lane) for t in by_age(taps[0], word)]
            taps[0], joiner = concatenated("by_lane", "Each lane's samples together.", pieces)
            extras["phase"], mu = part(mu, len(mu) - count, count), part(mu, 0, len(mu) - count)
            instances += joiner
    else:
        bits = len(taken.data) + (design.kernel.taps - 1) * word
        line, windows = recent(design, clocking, moves, takes, taken.data, bits)
        taps, mu, selects = selected(design, line, mu)
        instances += windows + selects
    ports = Beat(output.valid, taps, output.sideband), mu, wiring.result
    return instances + datapath(design.farrow, plan, clocking, *ports, **extras)


def halved(design: Design, clocking: Clocking, result: Beat) -> tuple[Beat, list[Instance]]:
    """Return the beat that the Farrow stage is to drive, and the half-bands from it to `result`."""
    beats = [*(_result(stage, result.sideband) for stage in design.stages[:-1]), result]
    instances = []
    for number, stage in enumerate(design.half_bands, 1):
        source, sideband = beats[number - 1], dict(beats[number - 1].sideband)
        with prefixed(f"half_band{number}"):
            _, last, turns = counted(clocking, source.valid, stage.config.hardware.turn, "channel")
            turn_ends, ends = gated(clocking.enable, last, "turn_ends")
            each_turn = clocking._replace(enable=turn_ends)
            kept = counted(each_turn, source.valid, 2, "every_other", from_last=True)
            leaves, gate = gated(source.valid, kept.last, "kept")
            instances += turns + ends + kept.instances + gate
            if "tlast" in sideband:
                given, marked = sideband["tlast"], flag()
                sideband["tlast"], gate = gated(marked, last, "turn_marked")
                instances += [last_of_sum(*each_turn, source.valid, given, leaves, marked), *gate]
            ports = Beat(source.valid, source.data, sideband), None, beats[number]
            instances += datapath(stage, scheduled(stage), clocking, *ports, leaves=leaves)
    return beats[0], instances
