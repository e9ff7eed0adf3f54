"""Bringing the lanes of a beat to a datapath one after another, and gathering their results."""

from ....models.fixed.formats import Format
from ...module import module
from ..assembly import Assembly, only_if
from ..bits import Bits

_SELECT = "Picks the inputs of the lane whose turn it is."
_GATHER = """\
Gathers the results of the lanes, which come in turn, and gives them out at the end of a frame."""


def lane_select(inputs: dict[str, Format], lanes: int, lane_bits: int) -> module:
    """Each input NAME has the ports NAME_in0, NAME_in1 and so on, one for each lane."""
    source = Assembly("lane_select", _SELECT)
    source.wire("lane", lane_bits)
    source.port("lane")
    cases = []
    for lane in range(lanes):
        cases.append(f"    case {lane if lane < lanes - 1 else '_'}:")
        for name, form in inputs.items():
            source.wire(f"{name}_in{lane}", form.word, form.signed)
            source.port(f"{name}_in{lane}")
            source.port(name, is_output=True)
            cases.append(f"        {name}.next = {name}_in{lane}")
    source.logic("choice", "", ["match lane:", *cases])
    return source.module()


def gather(width: int, turn: int, lanes: int, wait: int, holds: bool) -> module:
    """The last of `turn` results comes `wait` lanes before the frame ends, and `lanes` are real.

    With `holds`, the results stay until the next that are `valid`.
    """
    source = Assembly("gather", _GATHER)
    result, places = source.wire("result", width), turn - 1 + wait
    line = Bits.of(result)
    if places:
        earlier = source.wire("earlier", places * width)
        older = [Bits.of(earlier, -width)] * (places > 1)
        body = [f"earlier.next = {Bits.joined([line, *older])}"]
        source.registers("shift", "The first lane ends up lowest", only_if(["next_lane"], body))
        line = Bits.joined([line, Bits.of(earlier)])
    body = [f"results.next = {line.at_most(lanes * width)}"]
    source.registers("give", "", only_if(["enable", *["valid"] * holds], body))
    for port in "next_lane", "valid", "result":
        source.port(port)
    source.port("results", is_output=True)
    return source.module()
