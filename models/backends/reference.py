"""The golden model: each operator of the netlist, in fxpmath.

fxpmath goes through a float in two places, and is then silently wrong above 53 bits. It does so
when it narrows a number, so bits are dropped here only by its raw shift, and it rounds only a few
bits. It also does so when an array's largest raw value lies between 2**63 and 2**64, so wide
numbers carry 64 zero bits below the point, which keeps every raw value out of that range.
"""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from fxpmath import Fxp
from numpy.typing import NDArray

from ..errors import CheckError
from ..fixed.codes import Codes
from ..fixed.formats import Format
from ..fixed.netlist import Netlist, Operand, Word

_ROUNDING = {
    "floor": "floor",
    "toward_zero": "trunc",
    "half_up": "nearest_posinf",
    "half_even": "around",
    "half_away": "nearest_away",
}
_WIDEST_INT64 = 62
_GUARD = 64


def _fxp(codes: NDArray[Any], bits: int, fraction: int = 0) -> Any:
    # Always signed: beside an unsigned array, NumPy would use floats too.
    return Fxp(codes, True, bits, fraction, raw=True, overflow="wrap", shifting="trunc")


class Integers:
    """An array of signed integers, with fxpmath's arithmetic at any width."""

    def __init__(self, codes: NDArray[Any], bits: int, narrow: Any = None) -> None:
        self.bits = max(bits, 2)
        self.codes = codes.astype(object if bits > _WIDEST_INT64 else np.int64, copy=False)
        self._narrow = narrow

    def _held(self, wide: bool) -> Any:
        if wide:
            return _fxp(self.codes.astype(object) << _GUARD, self.bits + _GUARD, _GUARD)
        if self._narrow is None:
            self._narrow = _fxp(self.codes, self.bits)
        return self._narrow

    def _apply(self, op: Callable[[Any, Any], Any], other: "Integers", bits: int) -> "Integers":
        wide = bits > _WIDEST_INT64
        result = op(self._held(wide), other._held(wide))
        return Integers(result.val >> result.n_frac, bits, None if wide else result)

    def __add__(self, other: "Integers") -> "Integers":
        return self._apply(operator.add, other, max(self.bits, other.bits) + 1)

    def __sub__(self, other: "Integers") -> "Integers":
        return self._apply(operator.sub, other, max(self.bits, other.bits) + 1)

    def __mul__(self, other: "Integers") -> "Integers":
        return self._apply(operator.mul, other, self.bits + other.bits)

    def shifted(self, shift: int) -> "Integers":
        """Return floor(self × 2**shift)."""
        if shift >= 0:
            return self * _constant(1 << shift) if shift else self
        drop = min(-shift, self.bits - 1)
        result = self._held(self.bits > _WIDEST_INT64) >> drop
        return Integers(result.val >> result.n_frac, self.bits - drop)

    def low_bits(self, bits: int) -> "Integers":
        return Integers((self - self.shifted(-bits).shifted(bits)).codes, bits + 1)


@lru_cache(maxsize=1024)
def _constant(code: int) -> Integers:
    return Integers(np.array([code], dtype=object), code.bit_length() + 1)


def _round(value: Integers, drop: int, mode: str) -> Integers:
    """Round a stand-in that has the value's sign, last kept bit, half bit, and any bit below."""
    below = value.low_bits(drop - 1).codes != 0
    base = np.where(value.codes < 0, -2, 0)
    stand_in = _fxp(4 * base + 2 * value.shifted(1 - drop).low_bits(2).codes + below, 5, 2)
    rounded = Fxp(stand_in, signed=True, n_word=4, n_frac=0, rounding=_ROUNDING[mode])
    return value.shifted(-drop - 1).shifted(1) + Integers(np.asarray(rounded.val) - base, 3)


def _limit(value: Integers, form: Format, overflow: str) -> Integers:
    codes = value.codes
    if value.bits > _WIDEST_INT64:
        # Either cut keeps the answer, and lets fxpmath work in int64.
        beyond = 2 << form.word
        codes = (
            value.low_bits(form.word).codes if overflow == "wrap" else codes.clip(-beyond, beyond)
        )
    limited = Fxp(codes.astype(np.int64), form.signed, form.word, 0, raw=True, overflow=overflow)
    return Integers(np.asarray(limited.val), form.word + 1)


def _operate(word: Word, values: dict[Word, Integers]) -> Integers:
    def wired(operand: Operand) -> Integers:
        return values[operand.word].shifted(operand.shift)

    if word.op == "sum":
        total = _constant(word.constant)
        for operand in word.operands:
            total = total - wired(operand) if operand.negative else total + wired(operand)
        return total
    if word.op == "multiply":
        return wired(word.operands[0]) * wired(word.operands[1])
    first, shift, _ = word.operands[0]
    if word.op == "row":
        digit = wired(word.operands[1]) + _constant(word.constant)
        product = values[first].shifted(max(shift, 0)) * digit
        row = (product - Integers(digit.codes < 0, 2)).shifted(min(shift, 0))
        return row.shifted(-1).shifted(1) + Integers(digit.codes != 0, 2) if word.sticky else row
    if word.op == "round":
        return _round(values[first], -shift, word.rounding)
    return _limit(wired(word.operands[0]), word.format, word.op)


def _in_range(word: Word, codes: NDArray[Any]) -> Integers:
    if int(codes.min()) < word.low or int(codes.max()) > word.high:
        raise CheckError(f"{word.name} left its proven range, {word.low} to {word.high}")
    return Integers(codes, word.format.word + 1)


def _accumulated(word: Word, values: dict[Word, Integers], start: int) -> NDArray[Any]:
    """Propose the whole run in plain integers. fxpmath takes each step from the one before."""
    source, shift, _ = word.operands[0]
    run = [start]
    for step in values[source].shifted(shift).codes.tolist():
        leak = run[-1] >> word.constant if word.constant else 0
        run.append(min(max(run[-1] + step - leak, word.low), word.high))
    held, total, limited = word.accumulation()
    values[held] = _in_range(held, np.array(run[:-1]))
    values[total] = _in_range(total, _operate(total, values).codes)
    codes = _operate(limited, values).codes
    if codes.tolist() != run[1:]:
        raise CheckError(f"{word.name} does not follow from its last value")
    return codes


def run_steps(
    netlist: Netlist, inputs: Sequence[Codes], registers: dict[str, int]
) -> tuple[list[Codes], dict[str, int]]:
    """Return the results of a netlist that ends in a `bundle`, and its registers after that."""
    *words, bundle = netlist.words
    values: dict[Word, Integers] = {}
    after = {}
    for word in words:
        start = registers.get(word.name, 0)
        if word.op == "sample":
            codes = inputs[word.constant]
        elif word.op == "delay":
            source = values[word.operands[0].word].codes
            codes, after[word.name] = np.append(start, source[:-1]), int(source[-1])
        elif word.op == "accumulate":
            codes = _accumulated(word, values, start)
            after[word.name] = int(codes[-1])
        else:
            codes = _operate(word, values).codes
        values[word] = _in_range(word, codes)
    return [values[operand.word].codes for operand in bundle.operands], after


class Reference:
    """Evaluates a netlist on windows of samples, and holds each word to its proven range."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist.unrolled

    def __call__(self, taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        """Return the outputs, and how many overflowed. `taps[k]` is the sample k ago."""
        values: dict[Word, Integers] = {}
        for word in self._netlist.words:
            if word.op in ("sample", "mu"):
                codes = taps[word.constant] if word.op == "sample" else mu
            else:
                codes = _operate(word, values).codes
            values[word] = _in_range(word, codes)

        output = self._netlist.output
        unlimited = values[output.operands[0].word].shifted(output.operands[0].shift)
        return values[output].codes, int(np.count_nonzero(unlimited.codes != values[output].codes))
