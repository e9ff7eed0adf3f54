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

import myhdl

from ..module import module
from ..signals import Constant, flag, vector
from .bits import Wire

_READ = re.compile(r"\b([a-z]\w*)\b(?!\.next)(?:\[(\d+)(?::(\d+))?\])?")
_COMMENT_WIDTH = 96


def wrapped(text: str) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, _COMMENT_WIDTH, break_on_hyphens=False) for line in lines)


class Assembly:
    """Signals and processes, in the order in which the HDL will list them."""

    def __init__(self, name: str, description: str) -> None:
        self.name, self._description = name, description
        self._ports = ["clk", "rst", "enable"]
        self._declared: dict[str, str] = {}  # Python that makes each signal or constant
        self._widths: dict[str, int] = {}
        self._outputs: set[str] = set()
        self._processes: dict[str, list[str]] = {}

    def wire(self, name: str, width: int, signed: bool = False, dropped: int = 0) -> Wire:
        assert name not in self._declared, name
        self._declared[name], self._widths[name] = f"vector({width}, {signed})", width
        return Wire(name, width, signed, dropped)

    def flag(self, name: str) -> None:
        self._declared[name] = "flag()"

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

    def _bits_read(self) -> dict[str, int]:
        """Return a mask of the bits that the processes read, for each name in them."""
        masks: dict[str, int] = defaultdict(int)
        for lines in self._processes.values():
            for line in (line for line in lines if not line.endswith(("'", '"'))):
                for name, high, low in _READ.findall(line):
                    if low:
                        masks[name] |= (1 << int(high)) - (1 << int(low))
                    else:
                        masks[name] |= 1 << int(high) if high else -1
        return masks

    def module(self) -> module:
        """Of the input ports, the module has only those that it reads."""
        read = self._bits_read()
        ports = [name for name in self._ports if name in read or name in self._outputs]
        ports.sort(key=lambda name: (name in self._outputs, name in self._widths))
        body = [f"{n} = {made}" for n, made in self._declared.items() if n not in self._ports]
        body += [line for lines in self._processes.values() for line in lines]
        body.append(f"return [{', '.join(self._processes)}]")
        text = f"def {self.name}({', '.join(ports)}):\n" + "".join(f"    {s}\n" for s in body)
        filename = f"<farrow {hashlib.sha256(text.encode()).hexdigest()}>"
        linecache.cache[filename] = len(text), None, text.splitlines(keepends=True), filename
        library = ("always", "always_comb", "always_seq", "concat", "intbv")
        scope = {"__name__": __name__, "Constant": Constant, "flag": flag, "vector": vector}
        scope |= {name: getattr(myhdl, name) for name in library}
        exec(compile(text, filename, "exec"), scope)

        made = module(scope[self.name])  # type: ignore[arg-type]
        made.description, made.order = self._description, list(self._declared)
        made.unread = {
            name: (1 << width) - 1 & ~read[name]
            for name, width in self._widths.items()
            if name not in self._outputs and (name in ports or name not in self._ports)
        }
        return made


def only_if(condition: list[str], body: list[str]) -> list[str]:
    """Return statements that run while all the flags in `condition` are high."""
    if not body or not condition:
        return body
    return [f"if {' and '.join(condition)}:", *(f"    {line}" for line in body)]
