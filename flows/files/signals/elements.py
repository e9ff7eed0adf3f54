"""The binary number types of WAV, raw and SigMF files, and what their integers stand for."""

import re
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ....models.fixed.formats import Format

Meaning = Literal["codes", "values"]

_NAME = re.compile(r"([cr]?)(?:([siu])(8|16|32)|f(32|64))(?:_([lb])e)?")
_ALIASES = {"cfile": "cf32", "fc32": "cf32", "fc64": "cf64", "sc16": "cs16", "sc8": "cs8"}


@dataclass(frozen=True)
class Element:
    """One stored number. As values, integers span [-1, 1); unsigned ones have zero at mid-scale."""

    kind: str  # NumPy's i, u or f
    bits: int
    complex: bool = False  # numbers come in I/Q pairs
    big_endian: bool = False

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """Read SigMF's `ci16_le` or a suffix such as `cs16`; little-endian unless it says."""
        match = _NAME.fullmatch(_ALIASES.get(name, name))
        if not match:
            return None
        kind = (match[2] or "f").replace("s", "i")
        return cls(kind, int(match[3] or match[4]), match[1] == "c", match[5] == "b")

    def __str__(self) -> str:
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def dtype(self) -> np.dtype[Any]:
        size = 4 if self.bits == 24 else self.bits // 8
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{size}")

    @property
    def midscale(self) -> int:
        return 1 << self.bits - 1 if self.kind == "u" else 0

    def holds(self, fmt: Format, meaning: Meaning) -> bool:
        """Say whether every code of `fmt` can be stored exactly."""
        if self.kind == "f":
            return fmt.word - fmt.signed <= np.finfo(self.dtype).nmant + 1
        spare = self.bits - 1 - fmt.fraction if meaning == "values" else 0
        stored = Format(meaning == "values" or self.kind == "i", self.bits, 0)
        return (
            spare >= 0
            and stored.min_code <= fmt.min_code << spare
            and fmt.max_code << spare <= stored.max_code
        )

    def from_bytes(self, data: bytes) -> NDArray[Any]:
        if self.bits != 24:
            return np.frombuffer(data, self.dtype)
        padding = (0, 1) if self.big_endian else (1, 0)  # below the lowest byte
        padded = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), padding))
        return np.asarray(padded.view(self.dtype).ravel() >> 8)

    def to_values(self, stored: NDArray[Any]) -> NDArray[np.float64]:
        values = stored.astype(np.float64)
        return values if self.kind == "f" else np.ldexp(values - self.midscale, 1 - self.bits)

    def from_codes(self, codes: NDArray[np.int64], fmt: Format, meaning: Meaning) -> NDArray[Any]:
        if meaning == "codes":
            return codes.astype(self.dtype)
        if self.kind == "f":
            return to_values(codes, fmt).astype(self.dtype)
        return ((codes << self.bits - 1 - fmt.fraction) + self.midscale).astype(self.dtype)


def to_values(codes: NDArray[np.int64], fmt: Format) -> NDArray[np.float64]:
    return np.ldexp(codes.astype(np.float64), -fmt.fraction)
