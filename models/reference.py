"""The golden model: each operator of the netlist, in fxpmath.

fxpmath adds and multiplies exactly at any width, but it narrows through a float and is then wrong
above 53 bits. So bits are dropped here only by its raw shift, and it rounds only a few bits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from fxpmath import Fxp
from numpy.typing import NDArray

from .codes import Codes
from .errors import CheckError
from .formats import Format
from .netlist import Netlist, Operand, Word

_ROUNDING = {
    "floor": "floor",
    "toward_zero": "trunc",
    "half_up": "nearest_posinf",
    "half_even": "around",
    "half_away": "nearest_away",
}
_WIDEST_INT64 = 62


def _fxp(codes: NDArray[Any], bits: int, fraction: int = 0) -> Any:
    """Hold codes in a signed Fxp. Mixing in an unsigned one would make NumPy use floats."""
    wide = bits > _WIDEST_INT64
    return Fxp(
        np.asarray(codes).astype(object if wide else np.int64),
        signed=True,
        n_word=max(bits, 65) if wide else max(bits, 2),
        n_frac=fraction,
        raw=True,
        overflow="wrap",
        shifting="trunc",
    )


def _constant(code: int) -> Any:
    return _fxp(np.array([code], dtype=object), code.bit_length() + 1)


def _shifted(value: Any, shift: int) -> Any:
    """Return floor(value × 2**shift)."""
    if shift >= 0:
        return value * _constant(1 << shift) if shift else value
    drop = min(-shift, value.n_word - 1)
    return _fxp((value >> drop).val, value.n_word - drop)


def _low_bits(value: Any, bits: int) -> Any:
    return _fxp((value - _shifted(_shifted(value, -bits), bits)).val, bits + 1)


def _round(value: Any, drop: int, mode: str) -> Any:
    """Round a stand-in that has the value's sign, last kept bit, half bit, and any bit below."""
    below = _low_bits(value, drop - 1).val != 0
    base = np.where(value.val < 0, -2, 0)
    stand_in = _fxp(4 * base + 2 * _low_bits(_shifted(value, 1 - drop), 2).val + below, 5, 2)
    rounded = Fxp(stand_in, signed=True, n_word=4, n_frac=0, rounding=_ROUNDING[mode])
    return _shifted(_shifted(value, -drop - 1), 1) + _fxp(rounded.val - base, 3)


def _limit(value: Any, form: Format, overflow: str) -> Any:
    if overflow == "wrap":
        codes = _low_bits(value, form.word).val
    else:
        # One bit more than any port keeps the overflow, and lets fxpmath work in int64.
        codes = np.clip(value.val.astype(object), -(1 << 33), 1 << 33)
    limited = Fxp(codes.astype(np.int64), form.signed, form.word, 0, raw=True, overflow=overflow)
    return _fxp(limited.val, form.word + 1)


class Reference:
    """Evaluates a netlist on windows of samples, and checks that no word leaves its proven range."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist.unrolled

    def __call__(self, taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        """Return the outputs, and how many overflowed. `taps[k]` is the sample k ago."""
        values: dict[Word, Any] = {}

        def wired(operand: Operand) -> Any:
            return _shifted(values[operand.word], operand.shift)

        for word in self._netlist.words:
            if word.op == "sample":
                value = _fxp(taps[word.constant], word.format.word + 1)
            elif word.op == "mu":
                value = _fxp(mu, word.format.word + 1)
            elif word.op == "sum":
                value = _constant(word.constant)
                for operand in word.operands:
                    value = value - wired(operand) if operand.negative else value + wired(operand)
            elif word.op == "multiply":
                value = wired(word.operands[0]) * wired(word.operands[1])
            elif word.op == "row":
                a, shift, _ = word.operands[0]
                digit = wired(word.operands[1]) + _constant(word.constant)
                product = _shifted(values[a], max(shift, 0)) * digit
                value = _shifted(product - _fxp(digit.val < 0, 2), min(shift, 0))
            elif word.op == "round":
                a, shift, _ = word.operands[0]
                value = _round(values[a], -shift, word.rounding)
            else:
                value = _limit(wired(word.operands[0]), word.format, word.op)
            if int(value.val.min()) < word.low or int(value.val.max()) > word.high:
                raise CheckError(f"{word.name} left its proven range, {word.low} to {word.high}")
            values[word] = _fxp(value.val, word.format.word + 1)

        output = values[self._netlist.output].val
        overflowed = wired(self._netlist.output.operands[0]).val != output
        return output.astype(np.int64), int(np.count_nonzero(overflowed))
