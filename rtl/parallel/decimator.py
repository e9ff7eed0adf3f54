"""The decimator: powers of μ for every input, their sums for each output, and the branches."""

from ...models.cores.decimator import INTEGRATOR_STAGES, Decimator
from ...models.design import Design
from ...models.designer.timing import scheduled
from ...models.fixed.netlist import Word
from ..cores import Wiring
from ..cores.half_bands import by_age
from ..datapath.assembly import Assembly, concatenated, only_if
from ..datapath.bits import Bits
from ..datapath.lanes import Beat, Sample, abreast
from ..module import module, prefixed
from ..signals import Instance, Signal, flag, like, part, vector
from .gearbox import gearbox
from .half_bands import halver, later
from .phases import input_phases, output_phases

_INTEGRATOR = """\
Integrator: for each output, the sum of this power over that output's inputs.

A running sum over all inputs wraps round, so the difference of two of its values is still exact.
It is made by a parallel prefix adder, with one level in each stage."""


def _picked(source: Assembly, name: str, index: str, wires: dict[int, str], width: int) -> str:
    source.wire(name, width)
    *named, (_, other) = wires.items()
    cases = [
        line
        for n, wire in [*named, ("_", other)]
        for line in (f"case {n}:", f"    {name}.next = {wire}")
    ]
    source.logic(name, "", [f"match {index}:", *(f"    {line}" for line in cases)])
    return name


def _integrator(word: Word, samples: int, most: int, partial: bool) -> module:
    """`valid`, `count` and `slots` are those of the prefix adder's result."""
    source, given = Assembly("integrator", _INTEGRATOR), word.operands[0].word.format
    width, slot_bits, pipeline = word.format.word, max((samples - 1).bit_length(), 1), []
    sums = []
    for slot in range(samples):
        power = source.wire(f"power{slot}", given.word, given.signed)
        source.port(power.name)
        sums.append(source.wire(f"sum{slot}", width).name)
        source.logic(sums[-1], "", [f"{sums[-1]}.next = {Bits.of(power).extended(width)}"])
    for level in range((samples - 1).bit_length()):
        before, sums = (
            sums,
            [source.wire(f"sum{n}_s{level + 1}", width).name for n in range(samples)],
        )
        for slot, name in enumerate(sums):
            earlier = f" + {before[(slot >> level << level) - 1]}" * (slot >> level & 1)
            pipeline.append(f"{name}.next = {before[slot]}{earlier}")
    whole = sums[-1]
    if partial:
        whole = _picked(source, "beat_sum", "count", dict(enumerate(sums, 1)), width)
    slots, ends = source.wire("slots", most * slot_bits), ["last_end"]
    for n in range(most):
        index = source.wire(f"slot{n}", slot_bits).name
        source.logic(
            index, "", [f"{index}.next = {Bits.of(slots, -n * slot_bits).at_most(slot_bits)}"]
        )
        at_end = _picked(source, f"at_end{n}", index, dict(enumerate(sums)), width)
        ends.append(source.wire(f"end{n}", width).name)
        pipeline += [
            f"{ends[-1]}.next = running + {at_end}",
            f"total{n}.next = {ends[-1]} - {ends[-2]}",
        ]
        source.port(f"total{n}", is_output=True)
    for name in "running", "last_end":
        source.wire(name, width)
    newest = _picked(source, "newest_end", "made_next", dict(enumerate(ends)), width)
    body = only_if(["valid"], [f"running.next = running + {whole}"])
    body += only_if(["valid_next"], [f"last_end.next = {newest}"])
    source.registers("carry_on", "", only_if(["enable"], body), reset=True)
    source.registers("pipeline", "", only_if(["enable"], pipeline))
    for port in "valid", "valid_next", "count", "made_next", "slots":
        source.port(port)
    return source.module()


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    config, source, core = design.config, wiring.source, Decimator(design.config)
    farrow, groups, lanes = design.farrow, core.groups, config.hardware.beat_lanes
    sizes = [-(-groups.most >> n) for n in range(len(design.half_bands) + 1)]
    results = []
    for stage, most in zip(design.stages or [design], sizes, strict=True):
        made = {"count": vector(most.bit_length())} | ({"tlast": flag()} if groups.partial else {})
        results.append(
            Beat(flag(), vector(most * lanes * stage.config.formats.output.padded_word), made)
        )
    clocking, packers = gearbox(design, wiring.clocking, results[-1], wiring.result, sizes[-1])

    bits, slot_bits = config.formats.mu.word, max((groups.samples - 1).bit_length(), 1)
    nets = {name: flag() for name in ("accepts", "takes", "strobe", "ends")} | clocking._asdict()
    nets |= {"made": like(results[0].sideband["count"]), "times": vector(groups.most * slot_bits)}
    nets |= {"valid": source.valid, "mus": vector(groups.samples * bits)}
    nets |= {"count": source.sideband.get("count"), "last": source.sideband.get("tlast")}
    given = {"data": source.data} | ({"count": nets["count"]} if groups.partial else {})
    given, instances = later(clocking, "input_stage", "What waits for its mu.", given, 1)
    instances += [
        output_phases(groups, core.farrow_step, bits, 0, None).joined(nets),
        input_phases(1 - 1 / core.farrow_step, bits, groups.samples, groups.partial).joined(nets),
    ]

    front, words = core.front(farrow), farrow.netlist.integrators
    beside = {"slots": nets["times"], "made": nets["made"]}
    beside |= {"count": given["count"], "tlast": nets["ends"]} if groups.partial else {}
    each_lane = sum(operand.word.format.word for operand in front.netlist.output.operands)
    powers = Beat(
        flag(), vector(groups.samples * lanes * each_lane), {n: like(s) for n, s in beside.items()}
    )
    inputs = zip(
        by_age(given["data"], len(source.data) // groups.samples),
        by_age(nets["mus"], bits),
        strict=True,
    )
    with prefixed("powers"):
        samples = [Sample([data], mu) for data, mu in inputs]
        instances += abreast(
            farrow, front, clocking, Beat(nets["strobe"], None, beside), samples, powers
        )

    levels, flags = (groups.samples - 1).bit_length(), {"valid": powers.valid} | powers.sideband
    flags, stages = later(clocking, "prefix_stages", "What waits for the sums.", flags, levels)
    after, low, totals = [{n: flags[n] for n in flags if n not in ("slots", "count")}], 0, []
    for stage_number in range(INTEGRATOR_STAGES):
        following, more = later(
            clocking, f"total_stage{stage_number}", "And for the totals.", after[-1], 1
        )
        after, stages = [*after, following], stages + more
    ports = clocking._asdict() | {"count": None} | flags
    ports |= {"valid_next": after[1]["valid"], "made_next": after[1]["made"]}
    for word in words:
        form, each = (
            word.operands[0].word.format,
            _integrator(word, groups.samples, groups.most, groups.partial),
        )
        totals.append(
            [[vector(word.format.word) for _ in range(lanes)] for _ in range(groups.most)]
        )
        for lane in range(lanes):
            for slot in range(groups.samples):
                start = (slot * lanes + lane) * each_lane + low
                ports[f"power{slot}"] = part(powers.data, start, form.word, form.signed)
            ports |= {f"total{n}": own[lane] for n, own in enumerate(totals[-1])}
            stages.append(each.joined(ports, f"{word.name}_lane{lane}"))
        low += form.word
    pieces = [total for n in range(groups.most) for power in totals for total in power[n]]
    joined, joiner = concatenated("totals", "The sums by output, power and lane.", pieces)
    outputs, low = [], 0
    for _ in range(groups.most):
        outputs.append(Sample([], None))
        for word in words:
            outputs[-1].taps.append(part(joined, low, lanes * word.format.word))
            low += lanes * word.format.word
    sums = Beat(after[-1]["valid"], None, after[-1] | {"count": after[-1]["made"]})
    instances += (
        stages + joiner + abreast(farrow, scheduled(design), clocking, sums, outputs, results[0])
    )
    for number, stage in enumerate(design.half_bands, 1):
        with prefixed(f"half_band{number}"):
            instances += halver(stage, clocking, results[number - 1], results[number])
    return instances + packers, nets["accepts"]
