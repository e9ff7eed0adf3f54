"""A MyHDL block assembled from a list of processes.

MyHDL converts the source text of a process, so a sum of nine operands needs a function that has
nine names in it. Writing those functions gives the HDL one register process for each stage and a
meaningful name on every signal, which a fixed library of two-input blocks cannot.
"""

import hashlib
import linecache
import re
from collections import defaultdict
from typing import Any

import myhdl

from .bits import Wire

Signal = Any
Instance = Any

_LONGEST_RESET_VALUE = 30  # bits; MyHDL writes it in Verilog as an integer with no size
_READ = re.compile(r"\b([a-z]\w*)\b(?!\.next)(?:\[(\d+)(?::(\d+))?\])?")


def flag() -> Signal:
    return myhdl.Signal(False)


def vector(width: int, signed: bool = False) -> Signal:
    """Return a signal that wraps at its width, as its Verilog and VHDL do."""
    low = -(1 << width - 1) if signed else 0
    return myhdl.Signal(myhdl.modbv(0, min=low, max=low + (1 << width)))


def like(signal: Signal) -> Signal:
    return flag() if isinstance(signal.val, bool) else vector(len(signal), signal.min < 0)


def named(instance: Instance, prefix: str | None = None) -> Instance:
    """Set the prefix of a block's signals in the HDL. MyHDL's own counts the blocks made so far."""
    instance.name = prefix
    return instance


class BlockSource:
    """Signals and processes, in the order in which the HDL will list them."""

    def __init__(self, signals: dict[str, Signal | None]) -> None:
        self.signals: dict[str, Signal] = {n: s for n, s in signals.items() if s is not None}
        self._processes: dict[str, list[str]] = {}

    def wire(self, name: str, width: int, signed: bool, dropped: int = 0) -> Wire:
        assert name not in self.signals, name
        self.signals[name] = vector(width, signed)
        return Wire(name, width, signed, dropped)

    def _process(self, decorator: str, name: str, comment: str, body: list[str]) -> None:
        assert name not in self._processes, name
        lines = [repr(comment)] * bool(comment) + body
        self._processes[name] = [decorator, f"def {name}():", *(f"    {line}" for line in lines)]

    def logic(self, name: str, comment: str, body: list[str]) -> None:
        self._process("@always_comb", name, comment, body)

    def registers(
        self, name: str, comment: str, body: list[str], when: list[str], reset: bool = False
    ) -> None:
        """Add a process on `clk`, which loads while all the flags in `when` are high."""
        if body and when:
            condition = " and ".join(f"{flag} == 1" for flag in when)
            body = [f"if {condition}:", *(f"    {line}" for line in body)]
        if body:
            decorator = "@always_seq(clk.posedge, reset)" if reset else "@always(clk.posedge)"
            self._process(decorator, name, comment, body)

    def accumulator(self, name: str, width: int, start: int, when: list[str], comment: str) -> None:
        """Add a register that resets to `start` and loads NAME_next."""
        self.wire(f"{name}_next", width, signed=False)
        lows, parts = range(0, width, _LONGEST_RESET_VALUE), {}
        for low in lows:
            high = min(low + _LONGEST_RESET_VALUE, width)
            part = f"{name}_from{low}" if len(lows) > 1 else name
            value = (start >> low) % (1 << high - low)
            self.signals[part] = myhdl.Signal(myhdl.modbv(value)[high - low :])
            parts[part] = f"{part}.next = {name}_next" + f"[{high}:{low}]" * (len(lows) > 1)
        self.registers(f"{name}_register", comment, list(parts.values()), when, reset=True)
        if len(lows) > 1:
            self.wire(name, width, signed=False)
            self.logic(f"{name}_parts", "", [f"{name}.next = concat({', '.join(reversed(parts))})"])

    def bits_read(self) -> dict[str, int]:
        """Return a mask of the bits that the processes read, for each name in them."""
        masks: dict[str, int] = defaultdict(int)
        code = (line for lines in self._processes.values() for line in lines[2:])
        for line in code:
            for name, high, low in [] if line.endswith("'") else _READ.findall(line):
                if low:
                    masks[name] |= (1 << int(high)) - (1 << int(low))
                else:
                    masks[name] |= 1 << int(high) if high else -1
        return masks

    def name_unused(self, name: str, mask: int, reason: str) -> None:
        """Gather bits that are dropped on purpose, for the reader and for lint to see that."""
        runs = [f"{name}[{m.end()}:{m.start()}]" for m in re.finditer("1+", f"{mask:b}"[::-1])]
        if runs:
            sink = self.wire(f"{name}_unused", mask.bit_count(), signed=False).name
            value = f"concat({', '.join(runs[::-1])})" if len(runs) > 1 else runs[0]
            self.logic(f"{sink}_logic", reason, [f"{sink}.next = {value}"])

    def block(self) -> Any:
        """Return the block, to be called from within another."""
        body = [line for lines in self._processes.values() for line in lines]
        body.append(f"return [{', '.join(self._processes)}]")
        text = "def assembled():\n" + "".join(f"    {line}\n" for line in body)
        filename = f"<farrow {hashlib.sha256(text.encode()).hexdigest()}>"
        linecache.cache[filename] = len(text), None, text.splitlines(keepends=True), filename
        library = ("always", "always_comb", "always_seq", "concat", "intbv")
        scope = {"__name__": __name__, **{n: getattr(myhdl, n) for n in library}, **self.signals}
        exec(compile(text, filename, "exec"), scope)
        return myhdl.block(scope["assembled"])
