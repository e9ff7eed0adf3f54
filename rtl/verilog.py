"""Two changes to MyHDL's Verilog that keep its meaning, and spare an event-driven simulator."""

import re

_ASSIGNMENT = re.compile(r"(?m)^assign (\w+) = (.* [-+*] .*);$")
# A block that declares something must keep its name.
_LABEL = re.compile(r"(?m)^(always .* begin): \w+$(?!\s+(?:reg|integer)\b)")
_VARIABLE = re.compile(r"(?m)^reg (?:signed )?(?:\[\S+\] )?(\w+);")


def for_simulation_speed(text: str) -> str:
    """Icarus starts a thread for a named block, and works out an `assign` once for each operand."""
    variables = set(_VARIABLE.findall(text))
    made = set()

    def procedural(match: re.Match[str]) -> str:
        target, value = match.groups()
        # An input can be set before time 0, which wakes no process. A variable starts unknown.
        if variables.isdisjoint(re.findall(r"\w+", value)):
            return match[0]
        variables.add(target)
        made.add(target)
        return f"always @* {target} = {value};"

    text = _ASSIGNMENT.sub(procedural, _LABEL.sub(r"\1", text))
    return re.sub(
        r"(?m)^wire (.*?(\w+);)$", lambda m: f"reg {m[1]}" if m[2] in made else m[0], text
    )
