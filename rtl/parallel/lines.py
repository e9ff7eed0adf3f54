"""Lines of samples, with the newest lowest, and barrel shifters that pick windows from them."""

from functools import cache

from ...models.design import Design
from ...models.fixed.formats import Format
from ..blocks.turns import Turns
from ..datapath.assembly import Assembly, either, only_if
from ..datapath.bits import Bits, Wire
from ..datapath.lanes import Beat
from ..module import module
from ..signals import HIGH, Clocking, Instance, Signal, vector

_HISTORY = "History: the samples before this beat. line has them above the beat's own."


def _shifted(source: Assembly, words: Wire, by: Wire, word: int, count: int, up: bool) -> Bits:
    """Return `count` words after a shift by whole words, one bit of `by` in each level."""
    for level in range(by.width) if up else reversed(range(by.width)):
        step = word << level
        width = words.width + step if up else min(words.width, count * word + step - word)
        width = min(width, count * word) if up else width
        moved, kept = (Bits.of(words, n).at_most(width) for n in (step if up else -step, 0))
        if up and step >= width:
            moved = Bits.of(words, -words.width)
        words = source.wire(f"level{level}", width)
        source.logic(words.name, "", either(f"{by.name}[{level}]", words.name, moved, kept))
    return Bits.of(words)


@cache
def _slide(total: int, bits: int, word: int, count: int) -> module:
    source = Assembly("window_select", "Picks the window whose newest sample has this age.")
    line, age = source.wire("line", total), source.wire("age_in_use", bits)
    # This also puts a gate before the selects, and ABC buffers only a gate's output.
    body = either("valid", age.name, "age", 0)
    source.logic(age.name, "Between outputs the selects stand still, which saves power", body)
    source.port("valid")
    body = [f"taps.next = {_shifted(source, line, age, word, count, up=False)}"]
    source.registers("pick", "", only_if(["enable"], body))
    source.port("line")
    source.port("age")
    source.port("taps", is_output=True)
    return source.module()


def slide(
    clocking: Clocking,
    line: Signal,
    age: Signal,
    word: int,
    count: int,
    label: str,
    valid: Signal = HIGH,
) -> tuple[Signal, Instance]:
    """Return `count` words of the line from `age` on, a clock later."""
    ports = clocking._asdict() | {
        "valid": valid,
        "line": line,
        "age": age,
        "taps": vector(count * word),
    }
    return ports["taps"], _slide(len(line), len(age), word, count).joined(ports, label)


@cache
def lift(total: int, bits: int, word: int, count: int) -> module:
    source = Assembly("lift", "Moves the items up to the first free place.")
    items, place = source.wire("items", total), source.wire("place", bits)
    body = [f"lifted.next = {_shifted(source, items, place, word, count, up=True)}"]
    source.logic("lifted", "", body)
    source.port("items")
    source.port("place")
    source.port("lifted", is_output=True)
    return source.module()


def history(
    design: Design, clocking: Clocking, beat: Beat, samples: int, bits: int
) -> tuple[Signal, Signal, Instance]:
    """Return the last `bits` before a beat of `samples`, and the beat with those above it.

    If the beat has only a `count` of samples, they are its highest. Reset clears the history.
    A channel that can have a turn with no beat says so in `moves`.
    """
    source = Assembly("history", _HISTORY, Turns.of(design.config.hardware))
    word, count = len(beat.data) // samples, beat.sideband.get("count")
    parts = source.wire("past", bits), source.wire("beat", len(beat.data))
    line = source.wire("whole", bits + len(beat.data))
    source.logic("whole", "", [f"whole.next = {Bits.joined([*map(Bits.of, parts)])}"])
    kept = Bits.of(line)
    if count is not None:
        spare = source.wire("spare", len(count))
        full = source.constant("full", samples, len(count), False, "the samples of a full beat")
        source.logic("spare", "", [f"spare.next = {full.name} - count"])
        kept = _shifted(source, line, spare, word, -(-bits // word), up=False)
    body = only_if(["valid"], [f"past.next = {kept.at_most(bits)}"])
    source.state_registers("move", "", body, "moves" if "moves" in beat.sideband else "valid")
    source.logic("line", "", ["line.next = whole", f"before_beat.next = {source.written('past')}"])
    for port in "valid", "moves", "count", "beat":
        source.port(port)
    ports = {"before_beat": vector(bits), "line": vector(line.width)}
    for port in ports:
        source.port(port, is_output=True)
    ports |= clocking._asdict() | {"valid": beat.valid, "beat": beat.data}
    return ports["before_beat"], ports["line"], source.module().joined(beat.sideband | ports)


def newest_first(data: Signal, form: Format, lanes: int) -> tuple[Signal, Instance]:
    """Return the samples of `tdata` in reverse, and without the bits that fill them to bytes."""
    source = Assembly("reverse", "Puts the newest sample lowest, and leaves out any padding.")
    port, stride = source.wire("tdata", len(data)), lanes * form.padded_word
    pieces = [
        Bits.of(port, -low - lane * form.padded_word).at_most(form.word)
        for low in range(0, len(data), stride)
        for lane in reversed(range(lanes))
    ]
    source.logic("samples", "", [f"samples.next = {Bits.joined(pieces)}"])
    source.port("tdata")
    source.port("samples", is_output=True)
    samples = vector(len(pieces) * form.word)
    return samples, source.module().joined({"tdata": data, "samples": samples})
