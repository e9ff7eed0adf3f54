"""Wiring as MyHDL expressions: slices, constant bits and their concatenation.

MyHDL's Verilog and VHDL disagree with Python over shifts, negation, mixed signs and long constants.
None of those is ever written. Bits are placed by wiring alone, and a result wraps at its own width.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ...models.fixed.formats import Format


@dataclass(frozen=True)
class Wire:
    """A signal that holds a word, less its `dropped` low bits."""

    name: str
    width: int
    signed: bool
    dropped: int = 0


class _Run(NamedTuple):
    """Bits `high` − 1 down to `low` of a wire. Where there is none, they are all `code`."""

    wire: Wire | None
    high: int
    low: int = 0
    inverted: bool = False  # only ever a single bit
    code: bool = False  # likewise

    @property
    def width(self) -> int:
        return self.high - self.low

    def in_concat(self, first: bool) -> str:
        if not self.wire:
            # A string of zeros would do, but MyHDL's VHDL converter counts it as no bits.
            return str(self.code) if self.width == 1 else f"intbv(0)[{self.width}:]"
        # GHDL cannot synthesise two constant bits joined, so a constant's bit stays a vector.
        if self.width == 1 and (self.inverted or not self.wire.name.isupper()):
            return f"{self.wire.name}[{self.low}]" + " ^ True" * self.inverted
        # MyHDL's simulator keeps the sign of a first argument.
        whole = self.width == self.wire.width and not (first and self.wire.signed)
        return self.wire.name if whole else f"{self.wire.name}[{self.high}:{self.low}]"

    def alone(self, signed: bool) -> str:
        if not self.wire:
            return f"intbv({self.code:d})[{self.width}:]" + ".signed()" * signed
        if self.width == self.wire.width and signed == self.wire.signed:
            return self.wire.name
        return f"{self.wire.name}[{self.high}:{self.low}]" + ".signed()" * signed


@dataclass(frozen=True)
class Bits:
    """A number made of runs of bits, the most significant first."""

    runs: tuple[_Run, ...]
    signed: bool

    @classmethod
    def of(cls, wire: Wire, shift: int = 0, below: Wire | None = None) -> "Bits":
        """Return floor(word × 2**shift), with `below` in the bits that a left shift opens."""
        shift += wire.dropped
        if shift > 0:
            return cls((_Run(wire, wire.width), _Run(below, shift)), wire.signed)
        if -shift >= wire.width and not wire.signed:
            return cls((_Run(None, 1),), False)
        return cls((_Run(wire, wire.width, min(-shift, wire.width - 1)),), wire.signed)

    @classmethod
    def joined(cls, parts: list["Bits"]) -> "Bits":
        return cls(tuple(run for part in parts for run in part.runs), signed=False)

    @property
    def width(self) -> int:
        return sum(run.width for run in self.runs)

    @property
    def is_zero(self) -> bool:
        """Whether shifts and cuts have left no bit of any wire."""
        return not any(run.wire or run.code for run in self.runs)

    def at_most(self, width: int) -> "Bits":
        """Cut off the bits above `width`, which cannot reach a result that wraps there."""
        runs, excess = list(self.runs), self.width - width
        while excess > 0:
            top = runs.pop(0)
            if top.width > excess:
                runs.insert(0, top._replace(high=top.high - excess))
            excess -= top.width
        return Bits(tuple(runs), self.signed)

    def extended(self, width: int) -> "Bits":
        """Return just `width` bits of the number, with no sign."""
        top = self.runs[0]
        fill = top._replace(low=top.high - 1) if self.signed else _Run(None, 1)
        return Bits((*[fill] * (width - self.width), *self.runs), False).at_most(width)

    def shifted_up(self, bits: int) -> "Bits":
        return Bits((*self.runs, _Run(None, bits)), self.signed) if bits else self

    def fitted(self, form: Format) -> "Bits":
        """Return a number that the format holds, ready to be assigned to a signal of it."""
        if self.width >= form.word or not form.signed:
            return Bits(self.at_most(form.word).runs, form.signed)
        return self.as_signed()

    def with_last_bit(self, bit: bool) -> "Bits":
        """Return twice the number, plus `bit`."""
        return Bits((*self.runs, _Run(None, 1, code=bit)), self.signed)

    def as_signed(self) -> "Bits":
        return self if self.signed else Bits((_Run(None, 1), *self.runs), True)

    def offset_binary(self) -> "Bits":
        """Return a signed number plus half its range, which needs no sign extension."""
        top, *rest = self.runs
        sign = top._replace(low=top.high - 1, inverted=True)
        if top.width > 1:
            return Bits((sign, top._replace(high=top.high - 1), *rest), False)
        # VHDL cannot concatenate a bit with nothing.
        return Bits((sign, *rest) if rest else (_Run(None, 1), sign), False)

    def __str__(self) -> str:
        if len(self.runs) == 1:
            return self.runs[0].alone(self.signed)
        parts = (run.in_concat(first=index == 0) for index, run in enumerate(self.runs))
        return f"concat({', '.join(parts)})" + ".signed()" * self.signed
