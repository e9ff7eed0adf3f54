"""With several samples in a clock, only the first lane's history needs registers."""

from ...models.design import Design
from ...models.fixed.netlist import Word
from ...models.passes.schedule import Schedule
from ..blocks.turns import Turns
from ..signals import Clocking, Instance, Signal, vector
from .assembly import Assembly, only_if
from .bits import Bits
from .companions import Flags

_CARRY = "History: what the last sample of a beat leaves for the first of the next."


def chained(
    design: Design,
    schedule: Schedule,
    clocking: Clocking,
    flags: Flags,
    delays: list[Word],
    lanes: int,
) -> tuple[list[dict[str, Signal]], list[Instance]]:
    """Return each lane's `earlier` and `later`, and the registers that close the chains."""
    across, width = design.config.hardware.beat_lanes, sum(word.format.word for word in delays)
    source = Assembly("carry_over", _CARRY, Turns.of(design.config.hardware))
    samples, ports = lanes // across, clocking._asdict()
    laters = [source.wire(f"later{slot}", width) for slot in range(samples)]
    bodies: dict[int, dict[int, list[str]]] = {}  # by stage and count
    low, kept = 0, []
    for word in delays:
        stage, bits = schedule.stages[word], word.format.word
        kept.append(source.wire(word.name, bits))
        ports |= {f"{name}_s{stage}": flags(name, stage) for name in ("valid", "count")}
        for count, later in enumerate(laters, 1):
            # A count may be that of the inputs, each of which has become several samples.
            each = samples // design.config.hardware.samples_per_clock or 1
            if count == samples or (flags("count", stage) is not None and not count % each):
                move = f"{word.name}.next = {Bits.of(later, -low).at_most(bits)}"
                bodies.setdefault(stage, {}).setdefault(count // each, []).append(move)
        low += bits
    for stage, moves in bodies.items():
        body = [line for lines in moves.values() for line in lines]
        if ports[f"count_s{stage}"] is not None:
            body = [
                line for n, m in moves.items() for line in only_if([f"count_s{stage} == {n}"], m)
            ]
        valid = f"valid_s{stage}"
        source.state_registers(f"stage{stage}", "", only_if([valid], body), valid)
        source.port(valid)
        source.port(f"count_s{stage}")
    source.logic("earlier", "", [f"earlier.next = {Bits.joined([*map(Bits.of, kept[::-1])])}"])
    for later in laters:
        source.port(later.name)
    source.port("earlier", is_output=True)

    nets, each_lane, instances = [vector(width) for _ in range(lanes + across)], source.module(), []
    for lane in range(across):
        ends = {later.name: nets[(n + 1) * across + lane] for n, later in enumerate(laters)}
        label = f"carry_over{lane}"
        instances.append(each_lane.joined(ports | ends | {"earlier": nets[lane]}, label))
    return [{"earlier": nets[n], "later": nets[n + across]} for n in range(lanes)], instances
