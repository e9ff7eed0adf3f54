"""What MyHDL's converter leaves to us in each language: instances, constants, and the looks."""

import re
import textwrap
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from myhdl import toVerilog, toVHDL

from ..signals import Constant, Part, Signal

_WIDTH = 100
# A register of this name gets the attribute that keeps a synchroniser's flip-flops together.
_SYNC_CHAIN = "sync_chain"
_ASYNC_REG = f"""\
attribute async_reg: string;
attribute async_reg of {_SYNC_CHAIN}: signal is "true";
"""
_TIMESCALE = "`timescale 1ns/1ps\n"
_LONGEST_INTEGER = 30  # bits
_BIT = r"\w+(?:\(\d+\))?"
_SLICE = r"\w+(?:\(\d+ downto \d+\))?"


def _listed(head: str, items: list[str], tail: str) -> str:
    return f"{head}\n    {', '.join(items)}{tail}"


def _without_outer_brackets(match: re.Match[str]) -> str:
    before, inner, after = match.groups()
    depth = 0
    for letter in inner:
        depth += (letter == "(") - (letter == ")")
        if depth < 0:
            return match[0]
    return before + inner + after


def _without_nesting(match: re.Match[str]) -> str:
    """Write ((a + b) + c) as a + b + c. Both languages add from the left."""
    head, value = match.groups()
    while value.startswith("("):
        depth, operators = 0, set()
        for end, letter in enumerate(value):
            depth += (letter == "(") - (letter == ")")
            if depth == 1 and letter == " " and value[end - 1] != ",":
                operators.add(value[end + 1 : end + 3])
            if not depth:
                break
        rest = value[end + 1 :]
        if rest and (rest[:3] not in (" + ", " - ") or not operators & {"+ ", "- "}):
            break
        value = value[1:end] + rest
    return f"{head}{value};"


class Language(ABC):
    converter: ClassVar[Any]
    comment: ClassVar[str]

    def commented(self, text: str) -> str:
        return "".join(f"{self.comment} {line}".rstrip() + "\n" for line in text.splitlines())

    def tidied(self, text: str) -> str:
        """Change only the looks: work out MyHDL's `16-1`, drop idle brackets, and close up gaps."""
        text = re.sub(r"[ \t]+\n", "\n", text)
        text = re.sub(r"(\d+)-1(?=:| downto|[\])])", lambda m: str(int(m[1]) - 1), text)
        text = re.sub(r"(?m)(\w <?= )(\(.*\));$", _without_nesting, text)
        text = re.sub(rf"(?m)^({self.comment}.*\n)\n", r"\1", text)
        return re.sub(r"\n{3,}", "\n\n", self._folded(text)).strip() + "\n"

    def _folded(self, text: str) -> str:
        def fold(line: re.Match[str]) -> str:
            pieces = re.split(r"(?<=\S) (?=[-+&] \D)|(?<=,) (?=[.a-z])", line[0])
            lines, indent = [pieces[0]], re.split(r"\S", line[0])[0]
            indent += "    " * bool(re.search(r" <?= ", line[0]))
            for piece in pieces[1:]:
                fits = len(lines[-1]) + len(piece) < _WIDTH
                lines[-1:] = [f"{lines[-1]} {piece}"] if fits else [lines[-1], indent + piece]
            return "\n".join(lines)

        return re.sub(rf"(?m)^(?!.*{self.comment}).{{{_WIDTH + 1},}}$", fold, text)

    def _explained(self, declaration: str, reason: str) -> str:
        if len(declaration) + len(reason) < _WIDTH - 4:
            return declaration + f"  {self.comment} {reason}" * bool(reason)
        return self.commented(textwrap.fill(reason, _WIDTH - 3)) + declaration

    @abstractmethod
    def settings(self, package: str | None, constants: str) -> dict[str, object]:
        """Return the converter's settings. The top module has no `package`."""

    @abstractmethod
    def constant(self, constant: Constant) -> str: ...

    @abstractmethod
    def joint(self, net: str, joined: Signal) -> str:
        """Return what a port is joined to: a net or a part of it, or with no net a level."""

    @abstractmethod
    def instance(self, module: str, label: str, joints: dict[str, str]) -> str: ...

    @abstractmethod
    def file(self, package: str, top: str, modules: list[str]) -> list[str]:
        """Return the parts of the file in order. `modules` come after those that they use."""


class Verilog(Language):
    converter, comment = toVerilog, "//"

    def settings(self, package: str | None, constants: str) -> dict[str, object]:
        return {"no_testbench": True, "timescale": "1ns/1ps"}

    def constant(self, constant: Constant) -> str:
        code, width, signed = int(constant), len(constant), constant.min < 0
        kind = f"{'signed ' * signed}[{width - 1}:0]"
        value = f"{'-' * (code < 0)}{width}'{'s' * signed}d{abs(code)}"
        return self._explained(f"localparam {kind} {constant} = {value};", constant.reason)

    def joint(self, net: str, joined: Signal) -> str:
        if isinstance(joined, Part) and joined.width < len(joined.signal):
            return f"{net}[{joined.low + joined.width - 1}:{joined.low}]"
        return net or f"1'b{int(joined)}"

    def instance(self, module: str, label: str, joints: dict[str, str]) -> str:
        return _listed(f"{module} {label} (", [f".{p}({j})" for p, j in joints.items()], ");")

    def file(self, package: str, top: str, modules: list[str]) -> list[str]:
        return [_TIMESCALE + "\n" + top, *modules]

    def unread(self, masks: dict[str, int], flags: set[str]) -> str:
        """Gather bits that are dropped on purpose, for the reader and for lint to see that."""
        runs = [
            name if name in flags else f"{name}[{run.end() - 1}:{run.start()}]"
            for name, mask in masks.items()
            for run in re.finditer("1+", f"{mask:b}"[::-1])
        ]
        if not runs:
            return ""
        top = sum(mask.bit_count() for mask in masks.values()) - 1
        note = "// Not needed: padding, bits too small to keep, and bits above a result's range\n"
        return note + _listed(f"wire [{top}:0] unused = {{", runs, "};")

    def tidied(self, text: str) -> str:
        text = self._for_icarus(text.replace(_TIMESCALE, ""))
        # MyHDL gives a long reset value no size, and Verilog then keeps only 32 bits of it.
        text = re.sub(r"(?<=<= )\d{10,}(?=;)", lambda m: f"{int(m[0]).bit_length()}'d{m[0]}", text)
        text = re.sub(rf"(?m)^(?=reg .* {_SYNC_CHAIN};)", '(* async_reg = "true" *) ', text)
        text = re.sub(r"(?m)(if \()\((.*)\)(\) begin)$", _without_outer_brackets, text)
        text = re.sub(r"\((![\w\[\]]+)\)(?! begin)", r"\1", text)
        text = re.sub(r"(?m)^( *)(case \(.*\))(?='h)", r"\1\2\n\1    ", text)
        text = re.sub(r"(?m)('h\w+|default): begin\s+(.*;)\s+end$\s*?(?=\n *\S)", r"\1: \2", text)
        return super().tidied(text)

    @staticmethod
    def _for_icarus(text: str) -> str:
        """Icarus starts a thread for a named block, and works out an `assign` for each operand."""
        variables = set(re.findall(r"(?m)^reg (?:signed )?(?:\[\S+\] )?(\w+);", text))
        made = set()

        def procedural(match: re.Match[str]) -> str:
            target, value = match.groups()
            # An input can be set before time 0, which wakes no process. A variable starts unknown.
            if variables.isdisjoint(re.findall(r"\w+", value)):
                return match[0]
            variables.add(target)
            made.add(target)
            return f"always @* {target} = {value};"

        # A block that declares something must keep its name.
        text = re.sub(r"(?m)^(always .* begin): \w+$(?!\s+(?:reg|integer)\b)", r"\1", text)
        text = re.sub(r"(?m)^assign (\w+) = (.* [-+*] .*);$", procedural, text)
        return re.sub(
            r"(?m)^wire (.*?(\w+);)$", lambda m: f"reg {m[1]}" if m[2] in made else m[0], text
        )


_PACKAGE = """\
library IEEE;
use IEEE.std_logic_1164.all;
use IEEE.numeric_std.all;

package {0} is
    -- '1' where the condition holds
    function stdl(condition: boolean) return std_logic;
    -- The same value, as a signed number with one more bit
    function as_signed(value: unsigned) return signed;
    -- A signed number with more bits below it
    function append(value: signed; low: unsigned) return signed;
    -- A signed number plus half its range, which needs no sign extension
    function offset_binary(value: signed) return unsigned;
end package {0};

package body {0} is
    function stdl(condition: boolean) return std_logic is
    begin
        if condition then return '1'; else return '0'; end if;
    end function;

    function as_signed(value: unsigned) return signed is
    begin
        return signed(resize(value, value'length + 1));
    end function;

    function append(value: signed; low: unsigned) return signed is
    begin
        return value & signed(low);
    end function;

    function offset_binary(value: signed) return unsigned is
        variable result: unsigned(value'length - 1 downto 0);
    begin
        result := unsigned(value);
        result(result'left) := not result(result'left);
        return result;
    end function;
end package body {0};
"""
# MyHDL casts every slice and every concatenation to unsigned, and then back.
_CASTS = [
    (rf"signed\(unsigned'\('0' & ({_SLICE})\)\)", r"as_signed(\1)"),
    (rf"signed\(unsigned'\(unsigned\(({_SLICE})\) & ('[01]')\)\)", r"(\1 & \2)"),
    (
        rf"(?<!un)signed\(unsigned'\(unsigned\(({_SLICE})\) & (\w+|to_unsigned\(0, \d+\))\)\)",
        r"append(\1, \2)",
    ),
    (
        r"unsigned'\(\((\w+)\((\d+)\) xor '1'\) & unsigned\(\1\((\d+) downto (\d+)\)\)\)",
        r"offset_binary(\1(\2 downto \4))",
    ),
    (rf"(?<![\w'])signed\(unsigned\(({_SLICE})\)\)", r"\1"),
]


class Vhdl(Language):
    converter, comment = toVHDL, "--"

    def settings(self, package: str | None, constants: str) -> dict[str, object]:
        return {
            "std_logic_ports": not package,
            "no_myhdl_package": True,
            "use_clauses": f"use work.{package}.all;" if package else "",
            "component_declarations": constants,
            "architecture": "rtl",
        }

    def constant(self, constant: Constant) -> str:
        code, width, reason = int(constant), len(constant), constant.reason
        kind = "signed" if constant.min < 0 else "unsigned"
        value = f"to_{kind}({code}, {width})"
        if code.bit_length() > _LONGEST_INTEGER:
            value, reason = f'"{code % (1 << width):0{width}b}"', f"{code}; {reason}"
        declaration = f"constant {constant}: {kind}({width - 1} downto 0) := {value};"
        return self._explained(declaration, reason)

    def joint(self, net: str, joined: Signal) -> str:
        if not isinstance(joined, Part):
            return net or f"'{int(joined)}'"
        if joined.width < len(joined.signal):
            net += f"({joined.low + joined.width - 1} downto {joined.low})"
        return f"signed({net})" if joined.signed else net

    def instance(self, module: str, label: str, joints: dict[str, str]) -> str:
        head = f"{label}: entity work.{module} port map ("
        return _listed(head, [f"{port} => {joint}" for port, joint in joints.items()], ");")

    def file(self, package: str, top: str, modules: list[str]) -> list[str]:
        return [_PACKAGE.format(package), *modules, top]

    def readable_outputs(self, text: str, ports: set[str]) -> str:
        """VHDL-93 cannot read an output port, so each of these gets a signal to drive it."""
        head, body = re.split(r"(?m)(?<=^begin$)", text, maxsplit=1)
        for port, kind in re.findall(r"(?m)^ +(\w+): out ([\w ()-]+)", head):
            if port in ports and not kind.startswith("std_logic_vector"):
                head = head.removesuffix("begin") + f"signal {port}_local: {kind};\nbegin"
                name = re.compile(rf"--.*|\b{port}\b(?! =>)")
                body = name.sub(lambda m: m[0] + "_local" * (m[0][0] != "-"), body)
                body = f"\n{port} <= {port}_local;{body}"
        return head + body

    def tidied(self, text: str) -> str:
        text = re.sub(r"(\d+)-1(?= downto)", lambda m: str(int(m[1]) - 1), text)
        text = text.replace("use std.textio.all;\n", "").replace("signed (", "signed(")
        text = re.sub(rf"(?m)^signal {_SYNC_CHAIN}:.*\n", lambda m: m[0] + _ASYNC_REG, text)
        for pattern, plain in _CASTS:
            text = re.sub(pattern, plain, text)
        # MyHDL makes the choices of a case on a slice as wide as the whole signal.
        text = re.sub(
            r"(?s)case \w+\((\d+) downto (\d+)\) is.*?end case",
            lambda m: re.sub(rf'(?<=when ")0*(?=[01]{{{int(m[1]) - int(m[2]) + 1}}}")', "", m[0]),
            text,
        )

        def on_levels(match: re.Match[str]) -> str:
            return re.sub(rf"bool\(({_BIT})\)", r"\1", match[1])

        # MyHDL works out a flag as a boolean, with `bool` and `stdl` around it.
        text = re.sub(r"(?<=<= )stdl(\([^=<>;]*\))(?=;)", on_levels, text)
        text = re.sub(rf"\(not bool\(({_BIT})\)\)", r"\1 = '0'", text)
        text = re.sub(rf"bool\(({_BIT})\)", r"\1 = '1'", text)
        text = re.sub(r"(?m)(if )\((.*)\)( then)$", _without_outer_brackets, text)
        text = re.sub(r"(?m)^( +when \S+ =>)\s+(.*;)$(?=\s+(when|end case))", r"\1 \2", text)
        return super().tidied(text)
