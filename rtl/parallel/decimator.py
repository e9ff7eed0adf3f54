"""The decimator: powers of μ for every input, their sums for each output, and the branches."""

from ...models.cores.decimator import INTEGRATOR_STAGES, Decimator
from ...models.design import Design
from ...models.designer.timing import scheduled
from ...models.fixed.netlist import Word
from ..blocks.counter import counted
from ..blocks.turns import Turns
from ..cores import Wiring
from ..cores.half_bands import by_age
from ..datapath.assembly import Assembly, only_if
from ..datapath.bits import Bits
from ..datapath.companions import later
from ..datapath.lanes import Beat, Sample, abreast
from ..module import module, prefixed
from ..signals import Clocking, Instance, Signal, flag, like, part, vector
from .gearbox import gearbox
from .half_bands import halver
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


def _integrator(word: Word, samples: int, most: int, partial: bool, turns: Turns) -> module:
    """`valid`, `count` and `slots` are those of the prefix adder's result."""
    source, given = Assembly("integrator", _INTEGRATOR, turns), word.operands[0].word.format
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
    source.state_registers("carry_on", "", body, "valid")
    body = only_if(["valid_next"], [f"last_end.next = {newest}"])
    source.state_registers("note_end", "", body, "valid_next")
    source.registers("pipeline", "", only_if(["enable"], pipeline))
    for port in "valid", "valid_next", "count", "made_next", "slots":
        source.port(port)
    return source.module()


def _powers(
    design: Design, clocking: Clocking, source: Beat
) -> tuple[Beat, Signal, list[Instance]]:
    """Return the powers of every input, and the flag that is high when a beat can be taken.

    Beside them are the number of outputs that the beat ends, and the `slots` at which it does.
    """
    core, bits = Decimator(design.config), design.config.formats.mu.word
    groups, front, step = core.groups, core.front(design), core.farrow_step
    slot_bits = max((groups.samples - 1).bit_length(), 1)
    nets = {name: flag() for name in ("accepts", "takes", "acts", "strobe", "ends", "has_last")}
    _, last, channels = counted(clocking, source.valid, design.config.hardware.turn, "channel")
    nets |= clocking._asdict() | {"turn_ends": last}
    nets |= {"made": vector(groups.most.bit_length()), "times": vector(groups.most * slot_bits)}
    nets |= {"valid": source.valid, "mus": vector(groups.samples * bits)}
    nets |= {"count": source.sideband.get("count"), "last": source.sideband.get("tlast")}
    given = {"data": source.data} | ({"count": nets["count"]} if groups.partial else {})
    given, instances = later(clocking, "input_stage", "What waits for its mu.", given, 1)
    instances += [
        *channels,
        output_phases(groups, step, bits, 0, core.passes_marks_on).joined(nets),
    ]
    instances.append(input_phases(groups, 1 - 1 / step, bits).joined(nets))

    beside = {"slots": nets["times"], "made": nets["made"]}
    beside |= {"count": given["count"], "tlast": nets["ends"]} if groups.partial else {}
    beside |= {"has_last": nets["has_last"]} if core.passes_marks_on else {}
    width = sum(operand.word.format.word for operand in front.netlist.output.operands)
    width *= groups.samples * design.config.hardware.beat_lanes
    powers = Beat(flag(), vector(width), {name: like(signal) for name, signal in beside.items()})
    inputs = by_age(given["data"], len(source.data) // groups.samples), by_age(nets["mus"], bits)
    samples = [Sample([data], mu) for data, mu in zip(*inputs, strict=True)]
    with prefixed("powers"):
        ports = Beat(nets["strobe"], None, beside), samples, powers
        return powers, nets["accepts"], instances + abreast(design.farrow, front, clocking, *ports)


def _totals(design: Design, clocking: Clocking, powers: Beat) -> tuple[Beat, list[Instance]]:
    """Return a beat whose data is a `Sample` for each output, with its sums in place of taps."""
    groups, lanes = Decimator(design.config).groups, design.config.hardware.beat_lanes
    flags, levels = {"valid": powers.valid} | powers.sideband, (groups.samples - 1).bit_length()
    flags, instances = later(clocking, "prefix_stages", "What waits for the sums.", flags, levels)
    after = [{name: signal for name, signal in flags.items() if name not in ("slots", "count")}]
    for stage in range(INTEGRATOR_STAGES):
        following, made = later(
            clocking, f"total_stage{stage}", "And for the totals.", after[-1], 1
        )
        after.append(following)
        instances += made
    ports = clocking._asdict() | {"count": None} | flags
    ports |= {"valid_next": after[1]["valid"], "made_next": after[1]["made"]}

    words, low, turns = design.netlist.integrators, 0, Turns.of(design.config.hardware)
    inputs = by_age(powers.data, len(powers.data) // groups.samples // lanes)
    totals = [[vector(lanes * word.format.word) for word in words] for _ in range(groups.most)]
    for power, word in enumerate(words):
        form = word.operands[0].word.format
        each = _integrator(word, groups.samples, groups.most, groups.partial, turns)
        for lane in range(lanes):
            for slot, fields in enumerate(inputs[lane::lanes]):
                ports[f"power{slot}"] = part(fields, low, form.word, form.signed)
            for output, sums in enumerate(totals):
                ports[f"total{output}"] = by_age(sums[power], word.format.word)[lane]
            instances.append(each.joined(ports, f"{word.name}_lane{lane}"))
        low += form.word
    sideband = after[-1] | {"count": after[-1]["made"]}
    return Beat(sideband["valid"], [Sample(sums, None) for sums in totals], sideband), instances


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    groups, lanes = Decimator(design.config).groups, design.config.hardware.beat_lanes
    results = []
    for halvings, stage in enumerate(design.stages or [design]):
        most = -(-groups.most >> halvings)
        made = {"count": vector(most.bit_length())} | ({"tlast": flag()} if groups.partial else {})
        made |= {"has_last": flag()} if Decimator(design.config).passes_marks_on else {}
        data = vector(most * lanes * stage.config.formats.output.padded_word)
        results.append(Beat(flag(), data, made))
    clocking, packers = gearbox(design, wiring.clocking, results[-1], wiring.result, most)
    powers, accepting, instances = _powers(design, clocking, wiring.source)
    totals, integrators = _totals(design, clocking, powers)
    instances += integrators
    instances += abreast(
        design.farrow, scheduled(design), clocking, totals, totals.data, results[0]
    )
    for number, stage in enumerate(design.half_bands, 1):
        with prefixed(f"half_band{number}"):
            instances += halver(stage, clocking, results[number - 1], results[number])
    return instances + packers, accepting
