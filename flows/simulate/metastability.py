"""A scratch copy of a core's HDL, in which each synchroniser now and then sees a bit a clock late.

A bit is in doubt if it changed at the last edge of the input's clock, and since the last edge of
the output's. Both languages draw the same numbers. The copy differs only in what is read for
`level`, so a hand edit elsewhere in the synchroniser is still simulated.
"""

import re

from ...models.errors import CheckError

# Lehmer's generator, which steps only when a bit is in doubt.
_MULTIPLIER, _MODULUS = 75, 65537

_VERILOG = re.compile(
    r"(?ms)(^module \w*synchroniser\w*\b.*?^input \[(\d+):0\] level;)(.*?)(^endmodule)"
)
_VERILOG_LATE = """
reg [{top}:0] before_source = 0, before_sink = 0;
reg [31:0] noise = {seed};
wire [{top}:0] doubt = (level ^ before_source) & (level ^ before_sink);
wire [{top}:0] late_level = level ^ (doubt & noise);
always @(posedge {name}.s_clk) before_source <= level;
always @(posedge clk) begin
    before_sink <= level;
    if (doubt != 0) noise <= noise * {multiplier} % {modulus};
end
"""
_VHDL = re.compile(r"(?ms)(^architecture \w+ of \w*synchroniser\w* is$)(.*?)(^end architecture)")
_VHDL_SIGNALS = """
signal before_source, before_sink, doubt, late_level : unsigned(level'range) := (others => '0');
signal noise : natural := {seed};
"""
_VHDL_LATE = """
doubt <= (level xor before_source) and (level xor before_sink);
late_level <= level xor (doubt and resize(to_unsigned(noise, 17), level'length));
before_source <= level when rising_edge(work.{name}_stream_pkg.s_clk);
before_sink <= level when rising_edge(clk);
noise <= noise * {multiplier} mod {modulus} when rising_edge(clk) and doubt /= 0;
"""
# The bench takes its clock from here, as VHDL cannot name a signal of the module above.
_VHDL_PACKAGE = """library ieee;
use ieee.std_logic_1164.all;
package {name}_stream_pkg is
  signal s_clk : std_logic := '0';
end package;
"""


def with_late_bits(texts: list[str], language: str, name: str, seed: int) -> list[str]:
    """Return the edited text of each source file. `name` is the core's."""
    words = {"name": name, "seed": seed % (_MODULUS - 1) + 1}
    words |= {"multiplier": _MULTIPLIER, "modulus": _MODULUS}

    def reading_late(body: str) -> str:
        return re.sub(r"\blevel\b", "late_level", body)

    def verilog(found: re.Match[str]) -> str:
        added = _VERILOG_LATE.format(top=found[2], **words)
        return found[1] + added + reading_late(found[3]) + found[4]

    def vhdl(found: re.Match[str]) -> str:
        body = _VHDL_SIGNALS.format(**words) + reading_late(found[2])
        return found[1] + body + _VHDL_LATE.format(**words) + found[3]

    pattern, edit = (_VHDL, vhdl) if language == "VHDL" else (_VERILOG, verilog)
    edited = [pattern.sub(edit, text) for text in texts]
    if edited == texts:
        raise CheckError(f"the {language} has no module {name}_synchroniser with an input `level`")
    edited[0] = _VHDL_PACKAGE.format(**words) * (language == "VHDL") + edited[0]
    return edited
