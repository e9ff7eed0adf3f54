"""Verilog models of standard cells, from their functions in the Liberty file.

Gates take a thousandth of their real delay, so that any core settles within the bench's clock and
glitches keep their shape. The bench drives inputs half a clock after the edge, so flip-flops show
their new state then too, as if the inputs came from flip-flops. They start at random, as on a chip:
unknowns would survive a reset that synthesis has merged into other logic.
"""

import re
from collections.abc import Iterator, Mapping

from ....cocotb_tests.bench.driver import PERIOD_NS
from ....models.errors import InputError
from .liberty import Group, Library

_HALF_CLOCK_PS = PERIOD_NS * 500
_TOKEN = re.compile(r"[\w.\[\]]+|\S")
_LOOSEST_FIRST = (("|", "|+"), ("&", "&*"), ("^", "^"))


def escaped(name: str) -> str:
    return f"\\{name} "


def to_verilog(function: str) -> str:
    """Translate a Liberty function, in which a space means AND, and XOR binds tighter than it."""
    tokens = ["$", *reversed(_TOKEN.findall(function))]
    malformed = InputError(f"the Liberty function {function!r} is not understood")

    def operand() -> str:
        token = tokens.pop()
        if token == "!":
            return f"(~{operand()})"
        if token == "(":
            text = expression(0)
            if tokens.pop() != ")":
                raise malformed
        elif re.match(r"\w", token):
            text = f"1'b{token}" if token in ("0", "1") else escaped(token)
        else:
            raise malformed
        while tokens[-1] == "'":
            tokens.pop()
            text = f"(~{text})"
        return text

    def expression(level: int) -> str:
        if level == len(_LOOSEST_FIRST):
            return operand()
        operator, spellings = _LOOSEST_FIRST[level]
        terms = [expression(level + 1)]
        while tokens[-1] in spellings or (operator == "&" and re.match(r"[\w(!]", tokens[-1])):
            if tokens[-1] in spellings:
                tokens.pop()
            terms.append(expression(level + 1))
        return f"({f' {operator} '.join(terms)})" if terms[1:] else terms[0]

    text = expression(0)
    if tokens != ["$"]:
        raise malformed
    return text


def _flip_flop(ff: Group) -> Iterator[str]:
    state, inverse = map(escaped, [*ff.names, "state$n"][:2])
    yield f"reg {state}; wire {inverse} = ~{state}; initial {state} = $random;"
    for key in "clocked_on", "next_state", "clear", "preset":
        yield f"wire {key}$ = {to_verilog(ff.values.get(key, '0'))};"
    yield "always @(posedge clocked_on$, posedge clear$, posedge preset$)"
    yield f"  {state} <= #{_HALF_CLOCK_PS} clear$ === 1 ? 0 : preset$ === 1 ? 1 : next_state$;"


def cell_models(library: Library, delays_ns: Mapping[str, float]) -> str:
    """Return a module for each cell that `delays_ns` names."""
    lines = ["`timescale 1ps / 1fs"]
    for name, delay in delays_ns.items():
        cell = library.cells[name]
        pins = {n: p for n, p in cell.pins.items() if p.values.get("direction") != "internal"}
        ports = [pin.values.get("direction", "input") + " " + escaped(n) for n, pin in pins.items()]
        lines.append(f"module {escaped(name)}({', '.join(ports)});")
        for ff in cell.each("ff"):
            lines += _flip_flop(ff)
        for pin_name, pin in pins.items():
            if function := pin.values.get("function"):
                lines.append(f"assign #{delay:.3f} {escaped(pin_name)} = {to_verilog(function)};")
        lines.append("endmodule")
    return "\n".join(lines) + "\n"
