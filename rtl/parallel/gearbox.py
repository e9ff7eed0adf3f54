"""The gearbox: from a varying number of outputs in each clock to full beats."""

from typing import NamedTuple

from ...models.cores import core_for
from ...models.cores.resampler.beats import gearbox_stalls
from ...models.design import Design
from ..blocks.counter import gated
from ..blocks.turns import Turns
from ..datapath.assembly import Assembly, either, only_if
from ..datapath.lanes import Beat
from ..module import module
from ..signals import Clocking, Instance, flag, like, part, vector
from .keep import masked
from .lines import lift

_CONTROL = """\
Gearbox: counts the outputs that wait, and lets the lowest go when they fill a beat.

New outputs go in at place, above those that stay."""
_STALLS = " While too many wait, or the rest of a packet does, none are accepted."
_OVERLAPS = " The rest of a packet counts as a whole beat, which leaves while the next comes in."
_CARRIES = " The mark of an input with no output is owed to the next output, which ends its beat."
_STORE = "The outputs that wait. Free places are zero, so new ones can join with an OR."
_MARKS = "count", "tlast", "has_last"


class _Sizes(NamedTuple):
    beat: int
    most: int  # in a group
    least: int  # that let a beat leave
    room: int  # fewer than this stay whenever a group is accepted
    stalls: bool
    has_packets: bool
    carries: bool

    @property
    def overlaps(self) -> bool:
        return self.has_packets and not self.stalls


def _taking(source: Assembly, sizes: _Sizes, bits: int) -> None:
    """Work out `fill`, the places in use with the new outputs, and where those go."""
    beat, place_bits = sizes.beat, (sizes.room - 1).bit_length()
    source.gate("takes", "valid" + " and has_room[0]" * sizes.stalls)
    source.wire("joining", sizes.most.bit_length())
    source.logic("joining", "", either("takes", "joining", "count", 0))
    used = "staying"
    if sizes.overlaps:
        used = source.wire("used", bits).name
        source.logic(used, "", either("closing", used, beat, "staying"))
    comment = "A gate comes before the many multiplexers, so that synthesis buffers their selects"
    source.logic("place", comment, either("takes", "place", f"{used}[{place_bits}:0]", 0))
    source.logic("taken", "", ["taken.next = joining"])
    source.wire("fill", bits)
    body = [f"fill.next = {used} + joining"]
    if sizes.carries:
        source.gate("splits", "owed and joining != 0")
        body = either("splits", "fill", f"joining + {beat - 1}", f"{used} + joining")
        following = f"{used}[{(beat + 1).bit_length()}:0] + 1"
        source.logic("next_place", "", either("splits", "next_place", beat, following))
        source.ports("has_last", "next_place")
    source.logic("fill", "", body)


def _control(sizes: _Sizes, turns: Turns) -> module:
    text = _CONTROL + _STALLS * sizes.stalls + _OVERLAPS * sizes.overlaps + _CARRIES * sizes.carries
    source, beat = Assembly("gearbox_control", text, turns), sizes.beat
    bits, count_bits = (sizes.room + sizes.most).bit_length(), beat.bit_length()
    for name in "staying", "staying_next":
        source.wire(name, bits)
    _taking(source, sizes, bits)
    state, leaves, room = {"left": "leaves"}, [f"fill >= {sizes.least}"], list[str]()
    tell = either(f"fill > {beat}", "beat_count", beat, f"fill[{count_bits}:0]")
    if sizes.has_packets:
        marked = "takes and last" + " and has_last" * sizes.carries
        source.gate("ends", f"closing or ({marked})" if sizes.stalls else marked)
        state["closing"] = f"ends and fill > {beat}"
        sealed = ["closing"] * sizes.overlaps + ["splits"] * sizes.carries
        leaves += ["(ends and fill != 0)", *sealed]
        tell.append(f"beat_last.next = {' or '.join([f'(ends and fill <= {beat})', *sealed])}")
        for name in sealed:
            size = f"staying[{count_bits}:0]" + " + 1" * (name == "splits")
            tell += only_if([name], [f"beat_count.next = {size}"])
        source.ports("last", "beat_count beat_last")
    if sizes.carries:
        state["owed"] = "(takes and last and not has_last) or (owed and not splits)"
    if sizes.stalls:
        closes = f" or ({state['closing']})" if sizes.has_packets else ""
        # This way round, ABC gives the wide enable a gate that it can buffer.
        source.wire("has_room", 1, reset_to=1)
        room = either(f"staying_next >= {sizes.room}{closes}", "has_room", 0, 1)
        source.logic("accepts", "", ["accepts.next = has_room[0]"])
        source.port("accepts", is_output=True)
    source.gate("leaves", " or ".join(leaves))
    body = only_if(["not leaves"], ["staying_next.next = fill"])
    body += [f"elif fill > {beat}:", f"    staying_next.next = fill - {beat}"]
    source.logic("staying_next", "", [*body, "else:", "    staying_next.next = 0"])
    body = ["shifts.next = left and staying != 0", "keeps.next = not left and staying != 0"]
    source.logic("store", "What the store does with those that stay", body)
    if turns.streams > 1:
        source.gate("has_turn", "valid" + " or not has_room[0]" * sizes.stalls)
        source.logic("moves", "", ["moves.next = has_turn"])
        source.port("moves", is_output=True)
    for name in state:
        source.flag(name)
    body = ["staying.next = staying_next", *(f"{n}.next = {value}" for n, value in state.items())]
    source.state_registers("advance", "", body + room, "has_turn")
    body = ["beat_valid.next = leaves", *tell * sizes.has_packets]
    source.registers("tell", "", only_if(["enable"], body), reset=True)
    source.ports("valid count", "taken place shifts keeps beat_valid")
    return source.module()


def _store(bits: int, beat: int, joining: list[str], turns: Turns) -> module:
    source = Assembly("gearbox_store", _STORE, turns)
    for name in "held", "shifted", "kept":
        source.wire(name, bits)
    source.logic("shifted", "", either("shifts", "shifted", f"held[{bits}:{beat}]", 0))
    source.logic("kept", "", either("keeps", "kept", "held", 0))
    body = [f"held.next = {' | '.join(['shifted', 'kept', *joining])}"]
    source.state_registers("move", "", body, "moves")
    source.logic("lowest", "", [f"lowest.next = {source.written('held')}[{beat}:0]"])
    source.ports(f"moves shifts keeps {' '.join(joining)}", "lowest")
    return source.module()


def gearbox(
    design: Design, clocking: Clocking, group: Beat, result: Beat, most: int
) -> tuple[Clocking, list[Instance]]:
    """Pack up to `most` outputs in a clock, the earliest lowest, with a latency of 1.

    Return the clocking for all that comes before, which stops while there is no room. If a group
    says whether its last input has an output, in `has_last`, `tlast` goes only to such an output.
    Channels in turn must each have a group in every turn, though it may be empty.
    """
    hardware, marks = design.config.hardware, group.sideband
    beat, turns, stalls = (
        hardware.samples_per_clock,
        Turns.of(hardware),
        gearbox_stalls(hardware, most),
    )
    # An output that may be its packet's last waits for the next one, or for the mark.
    least = beat + core_for(design.config).holds_outputs
    room = beat + ("tlast" in marks)
    if stalls:  # a turn's beats must not wait for the rest of the next turn, so they leave first
        room = least if turns.streams > 1 else 2 * beat
    sizes = _Sizes(beat, most, least, room, stalls, "tlast" in marks, "has_last" in marks)
    nets = clocking._asdict() | {name: flag() for name in ("accepts", "moves", "shifts", "keeps")}
    nets |= {"valid": group.valid, "last": marks.get("tlast"), "taken": like(marks["count"])}
    nets |= {"place": vector((room - 1).bit_length()), "beat_valid": result.valid}
    nets |= {"beat_count": result.sideband.get("count"), "beat_last": result.sideband.get("tlast")}
    nets |= {"next_place": vector((beat + 1).bit_length())}
    instances = [_control(sizes, turns).joined(marks | nets)]

    fields = {"tdata": group.data} | {n: s for n, s in marks.items() if n not in _MARKS}
    outputs, places = {"tdata": result.data} | result.sideband, max(room - 1 + most, beat + 1)
    pairs = {name: (items, like(items)) for name, items in fields.items()}
    instances.append(masked(nets["taken"], most, pairs, "gearbox_mask"))
    for name, (_, items) in pairs.items():
        word = len(items) // most
        pieces = {"lifted": (items, nets["place"])}
        if sizes.carries and most > 1:
            rest = part(items, word, len(items) - word), nets["next_place"]
            pieces = {"first_lifted": (part(items, 0, word), nets["place"]), "lifted": rest}
        joining = {port: vector(places * word) for port in pieces}
        for port, (own, place) in pieces.items():
            ports = {"items": own, "place": place, "lifted": joining[port]}
            label = f"{name}_{port.removesuffix('ed')}"
            instances.append(lift(len(own), len(place), word, places).joined(ports, label))
        store = _store(places * word, beat * word, list(joining), turns)
        instances.append(store.joined(nets | joining | {"lowest": outputs[name]}, f"{name}_store"))
    if not stalls:
        return clocking, instances
    enable, gate = gated(clocking.enable, nets["accepts"], "gearbox_has_room")
    return clocking._replace(enable=enable), instances + gate
