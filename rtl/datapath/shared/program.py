"""The ROM that tells the shared units what to do in each step."""

from collections import Counter

from ....models.fixed.formats import Format
from ...blocks.frames import step_bits
from ..assembly import Assembly, only_if
from ..bits import Wire

_DESCRIPTION = "Microcode: the coefficients, selects and enables of the shared units, in each step."
_AHEAD = "\n\nEach output is a register, so the entry under a step is what the next step gets."
# Registers for so few steps would be alike. Synthesis would merge them into one with a huge load.
_MOST_STEPS_DECODED = 4


class Program(Assembly):
    """Each field is a port here, and on the lane that reads it."""

    def __init__(self, lane: Assembly, period: int) -> None:
        self._ahead = int(period > _MOST_STEPS_DECODED)
        super().__init__("microcode", _DESCRIPTION + _AHEAD * self._ahead)
        self._lane, self._period = lane, period
        self._strobes: dict[frozenset[int], str] = {}
        self.fields: dict[str, Format | None] = {}  # a flag has no format
        self.wire("step", step_bits(period))
        self.port("step")

    def _table(self, name: str, form: Format | None, codes: dict[int, int], note: str) -> None:
        self.fields[name] = form
        for source in self, self._lane:
            if form:
                source.wire(name, form.word, form.signed)
            else:
                source.flag(name)
            source.port(name, is_output=source is self)
        [(usual, _)] = Counter(codes.values()).most_common(1)
        lines = []
        for step, code in sorted(((s - self._ahead) % self._period, c) for s, c in codes.items()):
            lines += [f"    case {step}:", f"        {name}.next = {code}"] * (code != usual)
        body = ["match step:", *lines, "    case _:", f"        {name}.next = {usual}"]
        if self._ahead:
            self.registers(f"{name}_rom", note, only_if(["enable"], body))
        else:
            self.logic(name, note, body)

    def word(self, name: str, form: Format, codes: dict[int, int], note: str = "") -> Wire:
        """Return a wire with these codes in these steps, and any in the others."""
        if len(set(codes.values())) == 1:
            [code] = set(codes.values())
            return self._lane.constant(name, code, form.word, form.signed, note)
        self._table(name, form, codes, note)
        return Wire(name, form.word, form.signed)

    def choice(self, name: str, levels: dict[int, int]) -> str | bool:
        """Return the name of a flag with these levels, or the level if there is only one."""
        if len(set(levels.values())) == 1:
            return bool(*set(levels.values()))
        self._table(name, None, {step: bool(level) for step, level in levels.items()}, "")
        return name

    def during(self, steps: set[int], name: str) -> list[str]:
        """Return the flags that are all high in just these steps."""
        if len(steps) == self._period:
            return []
        if (key := frozenset(steps)) not in self._strobes:
            name = f"in_step{min(steps)}" if len(steps) == 1 else name
            self._table(name, None, {step: step in steps for step in range(self._period)}, "")
            self._strobes[key] = name
        return [self._strobes[key]]
