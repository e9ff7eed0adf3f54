"""The gearbox: from a varying number of outputs in each clock to full beats."""

from myhdl import Signal as MyhdlSignal
from myhdl import always_comb, always_seq

from ...models.cores import core_for
from ...models.design import Design
from ..blocks.counter import gated
from ..datapath.lanes import Beat
from ..module import module
from ..signals import LOW, Clocking, Instance, Signal, flag, like, vector
from .keep import masked
from .lines import lift


@module
def gearbox_control(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    count: Signal,
    last: Signal,
    accepts: Signal,
    taken: Signal,
    place: Signal,
    beat_valid: Signal,
    beat_count: Signal,
    beat_last: Signal,
    *,
    beat: int,
    room: int,
    least: int,
) -> Instance:
    """Gearbox: counts the outputs that wait, and lets the lowest go when they fill a beat.

    New outputs go in at place, above those that stay. After a packet's last, none are accepted
    until the rest of that packet has gone.
    """
    bits, place_bits, count_bits = (
        (room + (1 << len(count))).bit_length(),
        len(place),
        len(beat_count),
    )
    staying, fill, staying_next = vector(bits), vector(bits), vector(bits)
    closing, closing_next, leaves, has_room = flag(), flag(), flag(), MyhdlSignal(True)

    @always_comb
    def take() -> None:
        if valid and has_room:
            taken.next = count
            closing_next.next = last
        else:
            taken.next = 0
            closing_next.next = closing and staying != 0

    @always_comb
    def add() -> None:
        fill.next = staying + taken

    @always_comb
    def decide() -> None:
        leaves.next = fill >= least or (closing_next and fill != 0)

    @always_comb
    def subtract() -> None:
        if not leaves:
            staying_next.next = fill
        elif fill > beat:
            staying_next.next = fill - beat
        else:
            staying_next.next = 0

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        if enable:
            staying.next = staying_next
            closing.next = closing_next
            has_room.next = staying_next == 0 or (staying_next < room and not closing_next)
            beat_valid.next = leaves
            beat_last.next = closing_next and fill <= beat
            if fill > beat:
                beat_count.next = beat
            else:
                beat_count.next = fill[count_bits:0]

    @always_comb
    def show() -> None:
        accepts.next = has_room
        place.next = staying[place_bits:0]

    return take, add, decide, subtract, advance, show


@module
def gearbox_store(
    clk: Signal, rst: Signal, enable: Signal, leaves: Signal, joining: Signal, lowest: Signal
) -> Instance:
    """The outputs that wait. Free places are zero, so new ones can join with an OR."""
    top, beat = len(joining), len(lowest)
    held = like(joining)

    @always_seq(clk.posedge, rst)
    def move() -> None:
        if enable:
            if leaves:
                held.next = joining | held[top:beat]
            else:
                held.next = joining | held

    @always_comb
    def show() -> None:
        lowest.next = held[beat:0]

    return move, show


def gearbox(
    design: Design, clocking: Clocking, group: Beat, result: Beat, most: int
) -> tuple[Clocking, list[Instance]]:
    """Pack up to `most` outputs in a clock, the earliest lowest, with a latency of 1.

    Return the clocking for all that comes before, which stops while there is no room.
    """
    beat, ends = design.config.hardware.samples_per_clock, ("count", "tlast")
    # An output that may be its packet's last waits for the next one, or for the mark.
    least = beat + core_for(design.config).holds_outputs
    room = least if most <= beat else 2 * beat
    count, accepts, place = group.sideband["count"], flag(), vector((room - 1).bit_length())
    taken, sizes = like(count), {"beat": beat, "room": room, "least": least}
    given = group.valid, count, group.sideband.get("tlast", LOW), accepts, taken, place
    made = {"count": vector(beat.bit_length()), "tlast": flag()} | result.sideband
    instances = [gearbox_control(*clocking, *given, result.valid, *map(made.get, ends), **sizes)]

    fields = {"tdata": group.data} | {n: s for n, s in group.sideband.items() if n not in ends}
    outputs, places = {"tdata": result.data} | made, max(room - 1 + most, beat + 1)
    pairs = {name: (items, like(items)) for name, items in fields.items()}
    instances.append(masked(taken, most, pairs, "gearbox_mask"))
    for name, (_, items) in pairs.items():
        word = len(items) // most
        ports = {"items": items, "place": place, "lifted": vector(places * word)}
        instances.append(lift(len(items), len(place), word, places).joined(ports, f"{name}_lift"))
        stored = result.valid, ports["lifted"], outputs[name]
        instances.append(gearbox_store(*clocking, *stored, label=f"{name}_store"))
    if most <= beat and "tlast" not in group.sideband:  # there is always room
        return clocking, instances
    enable, gate = gated(clocking.enable, accepts, "gearbox_has_room")
    return clocking._replace(enable=enable), instances + gate
