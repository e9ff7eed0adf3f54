"""A MyHDL module whose source is written by a program.

MyHDL converts the source text of a process, so a sum of nine operands needs a function that has
nine names in it. Writing those functions gives the HDL a meaningful name on every signal, which a
fixed library of two-input blocks cannot.
"""

import hashlib
import linecache
import re
import textwrap
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import myhdl

from ..blocks.turns import Turns, delay_line
from ..module import module
from ..signals import Constant, Instance, Signal, flag, vector
from .bits import Bits, Wire

_READ = re.compile(r"\b([a-z]\w*)\b(?!\.next)(?:\[(\d+)(?::(\d+))?\])?")
_WRITTEN = re.compile(r"\b(\w+)\.next")
_COMMENT_WIDTH = 96
RULE = "-" * _COMMENT_WIDTH
_ONE_STREAM = Turns()


def wrapped(text: str) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, _COMMENT_WIDTH, break_on_hyphens=False) for line in lines)


class Assembly:
    """Signals and processes, in the order in which the HDL will list them."""

    def __init__(self, name: str, description: str, turns: Turns = _ONE_STREAM) -> None:
        self.name, self._description, self.turns = name, description, turns
        self._instances: dict[str, Callable[..., Instance]] = {}
        self._joined: list[str] = []  # what the instances read
        self._states: dict[tuple[str, ...], list[Wire]] = defaultdict(list)  # by what moves them
        self._ports = ["clk", "rst", "enable"]
        self._declared: dict[str, str] = {}  # Python that makes each signal or constant
        self._vectors: dict[str, Wire] = {}
        self._resets: dict[str, int] = {}
        self._outputs: set[str] = set()
        self._processes: dict[str, list[str]] = {}

    def wire(
        self, name: str, width: int, signed: bool = False, dropped: int = 0, reset_to: int = 0
    ) -> Wire:
        assert name not in self._declared, name
        self._declared[name] = f"vector({width}, {signed}, {reset_to})"
        self._vectors[name], self._resets[name] = Wire(name, width, signed, dropped), reset_to
        return self._vectors[name]

    def has(self, name: str) -> bool:
        return name in self._declared

    def flag(self, name: str) -> None:
        self._declared[name] = "flag()"

    def gate(self, name: str, condition: str, comment: str = "") -> None:
        self.flag(name)
        self.logic(name, comment, [f"{name}.next = {condition}"])

    def ports(self, inputs: str, outputs: str) -> None:
        for name in inputs.split():
            self.port(name)
        for name in outputs.split():
            self.port(name, is_output=True)

    def port(self, name: str, is_output: bool = False) -> None:
        """Make a port of a signal, whether or not it has been declared."""
        self._ports += [name] * (name not in self._ports)
        self._outputs |= {name} if is_output else set()

    def constant(self, name: str, code: int, width: int, signed: bool, reason: str) -> Wire:
        name = name.upper()
        self._declared[name] = f"Constant({name!r}, {code}, {width}, {reason!r}, {signed})"
        return Wire(name, width, signed)

    def _process(self, decorator: str, name: str, comment: str, body: list[str]) -> None:
        assert name not in self._processes, name
        # MyHDL takes the common indent off a docstring's later lines, unless one of them has none.
        lines = [repr("\n" + wrapped(comment))] * bool(comment) + body
        self._processes[name] = [decorator, f"def {name}():", *(f"    {line}" for line in lines)]

    def logic(self, name: str, comment: str, body: list[str]) -> None:
        self._process("@always_comb", f"{name}_logic", comment, body)

    def registers(self, name: str, comment: str, body: list[str], reset: bool = False) -> None:
        if body:
            decorator = "@always_seq(clk.posedge, rst)" if reset else "@always(clk.posedge)"
            self._process(decorator, name, comment, body)

    def instance(
        self, make: Callable[..., Instance], label: str, ins: dict[str, str], outs: dict[str, str]
    ) -> None:
        """Join another module's ports to signals of this one, by name."""
        ports = ", ".join(f"{port}={name}" for port, name in (ins | outs).items())
        self._processes[label] = [f"{label} = make_{label}({ports}, label={label!r})"]
        self._instances[f"make_{label}"] = make
        self._joined += ins.values()

    def state(self, wire: Wire, moves: list[str]) -> Wire:
        """Return the register to write, for state that is read on `wire` and loads with `moves`.

        Where streams take turns, a line keeps what is written until that stream's next turn.
        """
        if self.turns.streams == 1:
            return wire
        self._states[tuple(moves)].append(wire)
        name = self.written(wire.name)
        if wire.name not in self._vectors:
            self.flag(name)
            return replace(wire, name=name)
        return self.wire(name, wire.width, wire.signed, reset_to=self._resets[wire.name])

    def written(self, name: str) -> str:
        """Return the register that has a state's new value, a clock after its stream's turn."""
        return f"{name}_last" if self.turns.streams > 1 else name

    def state_registers(self, name: str, comment: str, body: list[str], moves: str) -> None:
        """Like `registers` with a reset, for each stream. `moves` is high in every turn of one."""
        if self.turns.streams > 1:
            names = list(dict.fromkeys(_WRITTEN.findall("\n".join(body))))
            for each in names:
                self.state(self._vectors.get(each, Wire(each, 1, False)), [moves])
            body = [*(f"{each}.next = {each}" for each in names), *body]
            body = only_if([moves], [_WRITTEN.sub(r"\1_last.next", line) for line in body])
        self.registers(name, comment, only_if(["enable"], body), reset=True)

    def _lines(self) -> None:
        for number, (moves, wires) in enumerate(self._states.items()):
            name, width = f"turns{number}", sum(wire.width for wire in wires)
            _, delayed = (self.wire(f"{name}_{end}", width) for end in ("in", "out"))
            self.flag(f"{name}_move")
            flags = [wire.name for wire in wires if wire.name not in self._vectors]
            wires = [wire for wire in wires if wire.name in self._vectors]
            written = [Bits.of(replace(wire, name=self.written(wire.name))) for wire in wires]
            value = ", ".join([*map(self.written, flags[::-1]), str(Bits.joined(written[::-1]))])
            body = [f"{name}_move.next = {' and '.join(moves)}"]
            body.append(f"{name}_in.next = {f'concat({value})' if flags else value}")
            self.logic(
                f"{name}_in", f"The state of the other {self.turns.streams - 1} streams", body
            )
            ports = {port: port for port in ("clk", "rst", "enable")}
            ports |= {"move": f"{name}_move", "value": f"{name}_in"}
            low, initial, body = 0, 0, []
            for wire in wires:
                bits = Bits.of(delayed, -low).at_most(wire.width)
                body.append(f"{wire.name}.next = {replace(bits, signed=wire.signed)}")
                initial |= self._resets[wire.name] % (1 << wire.width) << low
                low += wire.width
            body += [f"{flag}.next = {delayed.name}[{n}]" for n, flag in enumerate(flags, low)]
            line = partial(delay_line, **self.turns.line(self.turns.streams - 1), initial=initial)
            self.instance(line, name, ports, {"delayed": delayed.name})
            self.logic(delayed.name, "", body)
        self._states.clear()

    def _bits_read(self) -> dict[str, int]:
        """Return a mask of the bits that the processes read, for each name in them."""
        masks: dict[str, int] = defaultdict(int, dict.fromkeys(self._joined, -1))
        for lines in (lines for lines in self._processes.values() if len(lines) > 1):
            for line in (line for line in lines if not line.endswith(("'", '"'))):
                for name, high, low in _READ.findall(line):
                    if low:
                        masks[name] |= (1 << int(high)) - (1 << int(low))
                    else:
                        masks[name] |= 1 << int(high) if high else -1
        return masks

    def module(self) -> module:
        """Of the input ports, the module has only those that it reads."""
        self._lines()
        read = self._bits_read()
        ports = [name for name in self._ports if name in read or name in self._outputs]
        ports.sort(key=lambda name: (name in self._outputs, name in self._vectors))
        body = [f"{n} = {made}" for n, made in self._declared.items() if n not in self._ports]
        body += [line for lines in self._processes.values() for line in lines]
        body.append(f"return [{', '.join(self._processes)}]")
        text = f"def {self.name}({', '.join(ports)}):\n" + "".join(f"    {s}\n" for s in body)
        filename = f"<farrow {hashlib.sha256(text.encode()).hexdigest()}>"
        linecache.cache[filename] = len(text), None, text.splitlines(keepends=True), filename
        library = ("always", "always_comb", "always_seq", "concat", "intbv")
        scope = {"__name__": __name__, "Constant": Constant, "flag": flag, "vector": vector}
        scope |= {name: getattr(myhdl, name) for name in library}
        scope |= self._instances
        exec(compile(text, filename, "exec"), scope)

        made = module(scope[self.name])  # type: ignore[arg-type]
        made.description, made.order = self._description, list(self._declared)
        made.unread = {
            name: (1 << wire.width) - 1 & ~read[name]
            for name, wire in self._vectors.items()
            if name not in self._outputs and (name in ports or name not in self._ports)
        }
        return made


def only_if(condition: list[str], body: list[str]) -> list[str]:
    """Return statements that run while all the flags in `condition` are high."""
    if not body or not condition:
        return body
    return [f"if {' and '.join(condition)}:", *(f"    {line}" for line in body)]


def either(condition: str, target: str, value: object, otherwise: object) -> list[str]:
    chosen = only_if([condition], [f"{target}.next = {value}"])
    return [*chosen, "else:", f"    {target}.next = {otherwise}"]


def concatenated(
    name: str, description: str, pieces: list[Signal]
) -> tuple[Signal, list[Instance]]:
    """Return the pieces side by side, the first lowest, and whatever makes that."""
    if len(pieces) == 1:
        return pieces[0], []
    source, ports = Assembly(name, description), {f"in{n}": s for n, s in enumerate(pieces)}
    for port in ports:
        source.port(port)
    source.logic("joined", "", [f"joined.next = concat({', '.join(reversed(ports))})"])
    source.port("joined", is_output=True)
    ports["joined"] = vector(sum(map(len, pieces)))
    return ports["joined"], [source.module().joined(ports)]
