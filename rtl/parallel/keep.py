"""Partial beats: from `tkeep` to a count of samples, and back."""

from collections.abc import Callable
from dataclasses import replace

from ...models.design import Design
from ..cores import Wiring
from ..datapath.assembly import Assembly, only_if
from ..signals import Instance, Signal, like, vector


def _count(tkeep: Signal, tlast: Signal, samples: int) -> tuple[Signal, Instance]:
    source = Assembly("keep_count", "The samples in a beat. Only a packet's last may be partial.")
    each, body = source.wire("tkeep", len(tkeep)).width // samples, [f"count.next = {samples}"]
    for n in reversed(range(1, samples)):
        body += only_if(["tlast", f"not tkeep[{n * each}]"], [f"count.next = {n}"])
    source.logic("count", "", body)
    source.port("tkeep")
    source.port("tlast")
    source.port("count", is_output=True)
    count = vector(samples.bit_length())
    return count, source.module().joined({"tkeep": tkeep, "tlast": tlast, "count": count})


def masked(
    count: Signal, slots: int, fields: dict[str, tuple[Signal, Signal]], name: str
) -> Instance:
    """Copy the first `count` slots of each field, or set them if it has no source."""
    source = Assembly(name, "The slots from count on are zero.")
    ports, body = {"count": count}, [f"{field}.next = 0" for field in fields]
    source.port("count")
    for field, (given, made) in fields.items():
        ports |= {f"{field}_in": given, field: made}
        source.port(f"{field}_in")
        source.port(field, is_output=True)
    for slot in range(slots):
        moves = []
        for field, (given, made) in fields.items():
            width = len(made) // slots
            bits = f"[{(slot + 1) * width}:{slot * width}]"
            value = (1 << width) - 1 if given is None else f"{field}_in{bits}"
            moves.append(f"{field}.next{bits} = {value}")
        body += only_if([f"count > {slot}"], moves)
    source.logic("mask", "", body)
    return source.module().joined(ports)


def with_counts(
    design: Design, wiring: Wiring, body: Callable[[Design, Wiring], tuple[list[Instance], Signal]]
) -> tuple[list[Instance], Signal]:
    source, result, samples = wiring.source, wiring.result, design.config.hardware.samples_per_clock
    if "tkeep" not in source.sideband:
        return body(design, wiring)
    given = dict(source.sideband)
    given["count"], counter = _count(given.pop("tkeep"), given["tlast"], samples)
    ports = {"tdata": result.data} | result.sideband
    tlast = ports.pop("tlast")
    inner = {name: like(port) for name, port in ports.items() if name != "tkeep"}
    fields = {name: (inner.get(name), port) for name, port in ports.items()}
    made = inner | {"tlast": tlast, "count": like(given["count"])}
    ends = replace(source, sideband=given), replace(result, data=made.pop("tdata"), sideband=made)
    instances, accepting = body(design, Wiring(wiring.clocking, *ends))
    return [counter, *instances, masked(made["count"], samples, fields, "keep_mask")], accepting
