"""A number's place in a port."""

import re
from dataclasses import dataclass
from typing import Self

from ....cocotb_tests.bench.dut import Word
from ....models.errors import InputError, suggest
from ....models.fixed.formats import Format
from .sources import Port


@dataclass(frozen=True)
class Field:
    """The bits of a port that hold one number."""

    port: Port
    low: int
    bits: int

    @classmethod
    def parse(cls, text: str, ports: dict[str, Port], is_input: bool) -> Self:
        name, high, low = re.fullmatch(r"(?s)(.*?)(?:\[(\d{1,6}):(\d{1,6})\])?", text).groups()  # type: ignore[union-attr]
        choices = {port.name: port for port in ports.values() if port.is_input == is_input}
        if not (port := choices.get(name) or choices.get(name.lower())):
            raise InputError(
                f"there is no {'in' if is_input else 'out'}put {name!r}; {suggest(name, choices)}"
            )
        if high and not int(low) <= int(high) < port.bits:
            raise InputError(f"{text} is not within {port.name}[{port.bits - 1}:0]")
        return cls(port, int(low), int(high) - int(low) + 1) if high else cls(port, 0, port.bits)

    def __str__(self) -> str:
        whole = self.bits == self.port.bits
        return self.port.name + f"[{self.low + self.bits - 1}:{self.low}]" * (not whole)

    @property
    def may_be_padded(self) -> bool:
        return self.port.name.lower().endswith("tdata") and self.bits % 8 == 0

    def cut(self, count: int) -> list[str]:
        size = self.bits // count
        return [str(Field(self.port, self.low + n * size, size)) for n in range(count)]

    def fits(self, form: Format) -> bool:
        """Whether it is the format's word, or that padded to whole bytes."""
        return form.word <= self.bits <= form.padded_word

    def place(self, code: int) -> int:
        return (code & (1 << self.bits) - 1) << self.low

    def take(self, word: Word) -> tuple[int, bool]:
        """Return the field, with 0 for each bit that is not 1, and whether all are known."""
        if isinstance(word, int):
            return word >> self.low & (1 << self.bits) - 1, True
        bits = word[len(word) - self.low - self.bits : len(word) - self.low]
        return int(re.sub("[^1]", "0", bits), 2), not bits.strip("01")
