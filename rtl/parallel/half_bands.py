"""Half-band stages on several samples in a clock."""

from dataclasses import replace

from myhdl import always_comb, always_seq

from ...models.cores import core_for
from ...models.design import Design
from ...models.designer.timing import frames, scheduled
from ..blocks.counter import once_a_turn
from ..blocks.phases import phase_select
from ..cores.half_bands import by_age, paired
from ..datapath.companions import later
from ..datapath.lanes import Beat, Sample, abreast
from ..module import module, prefixed
from ..signals import Clocking, Instance, Signal, flag, like, part, vector
from .lines import history, newest_first


def _doubler(stage: Design, clocking: Clocking, beat: Beat) -> tuple[Beat, list[Instance]]:
    config, taps = stage.config, stage.kernel.taps
    word, slots = (
        config.hardware.beat_lanes * config.formats.input.word,
        config.hardware.samples_per_clock,
    )
    _, line, past = history(stage, clocking, beat, slots, (taps - 1) * word)
    given = {"valid": beat.valid, "line": line} | beat.sideband
    clocks = core_for(config).clocks_added(stage)
    given, stages = later(clocking, "window_stage", "A beat is in the window.", given, clocks)
    ages, samples = by_age(given.pop("line"), word), len(beat.data) // word
    whole = part(ages[0].signal, taps // 2 * word, len(beat.data))
    source = Beat(given.pop("valid"), None, given | {"whole": whole})
    width = config.hardware.beat_lanes * config.formats.output.padded_word
    result = Beat(flag(), vector(samples * width), {n: like(s) for n, s in source.sideband.items()})
    windows = [Sample(ages[age : age + taps], None) for age in reversed(range(samples))]
    instances = abreast(stage, scheduled(stage), clocking, source, windows, result)
    sideband = dict(result.sideband)
    halves, wholes = by_age(result.data, width)[::-1], by_age(sideband.pop("whole"), word)
    data, pairing = paired(stage, list(zip(halves, wholes, strict=True)))
    return Beat(result.valid, data, sideband), [past, *stages, *instances, pairing]


def doubled(design: Design, clocking: Clocking, beat: Beat) -> tuple[Beat, list[Instance]]:
    """Take `tdata`, and return the Farrow stage's samples with the newest lowest."""
    config = design.config
    data, reverse = newest_first(beat.data, config.formats.input, config.hardware.beat_lanes)
    counts = {name: signal for name, signal in beat.sideband.items() if name == "count"}
    others = {name: signal for name, signal in beat.sideband.items() if name != "count"}
    note, clocks = "What waits for the half-band filters.", sum(map(frames, design.half_bands))
    others, instances = later(clocking, "half_band_stages", note, others, clocks)
    beat = Beat(beat.valid, data, counts)
    for number, stage in enumerate(design.half_bands, 1):
        with prefixed(f"half_band{number}"):
            beat, made = _doubler(stage, clocking, beat)
        instances += made
    return Beat(beat.valid, beat.data, beat.sideband | others), [reverse, *instances]


@module
def every_other(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    count: Signal,
    skips: Signal,
    kept: Signal,
    had_last: Signal,
    has_last: Signal,
) -> Instance:
    """Of count samples, every other one gives an output. skips is high if the first does not."""
    odd, total, bits = vector(1), vector(len(kept) + 1), len(kept) + 1

    @always_comb
    def add() -> None:
        skips.next = odd
        total.next = count + 1 - odd

    @always_comb
    def halve() -> None:
        kept.next = total[bits:1]

    @always_seq(clk.posedge, rst)
    def follow() -> None:
        if enable and valid and count[0]:
            odd.next = ~odd

    @always_comb
    def pass_on() -> None:
        """The last sample gives one if the total is even"""
        has_last.next = had_last and not total[0]

    return add, halve, follow, [pass_on] * (has_last is not None)


every_other.unread = {"total": 1}


def halver(stage: Design, clocking: Clocking, group: Beat, result: Beat) -> list[Instance]:
    """Both have a `count` of their samples, with the earliest lowest."""
    config, taps, count = stage.config, stage.kernel.taps, group.sideband["count"]
    lanes, form = config.hardware.beat_lanes, config.formats.input
    data, reverse = newest_first(group.data, form, lanes)
    word, skips, kept = lanes * form.word, vector(1), like(result.sideband["count"])
    samples = len(data) // word
    _, line, past = history(stage, clocking, replace(group, data=data), samples, (taps - 1) * word)
    given = group.sideband | {"valid": group.valid, "count": kept, "skips": skips, "line": line}
    given |= {"has_last": flag()} if "has_last" in given else {}
    each_turn, turns = once_a_turn(clocking, group.valid, config.hardware.turn)
    marks = group.sideband.get("has_last"), given.get("has_last")
    instances = [reverse, past, *turns]
    instances.append(every_other(*each_turn, group.valid, count, skips, kept, *marks))
    given, stages = later(clocking, "window_stage", "A group is in the window.", given, 1)
    windows: list[Sample] = []
    for age in range(samples - 1, -1, -2):
        window = part(given["line"], 0, taps * word)
        if age:
            window, longer = (
                vector(taps * word),
                part(given["line"], (age - 1) * word, (taps + 1) * word),
            )
            ports, label = (given["skips"], longer, window), f"phase_select{len(windows)}"
            stages.append(phase_select(*ports, backwards=False, label=label))
        windows.append(Sample(by_age(window, word), None))
    source = Beat(given["valid"], None, given)
    return instances + stages + abreast(stage, scheduled(stage), clocking, source, windows, result)
