"""A netlist as C99 statements.

Every value carries its range, so each operation is known to fit `int64_t`, or else is done in the
model's own multi-word integers. Nothing can overflow, and no negative number is ever shifted.
"""

from dataclasses import dataclass
from functools import reduce

from ...models.errors import InputError
from ...models.fixed.netlist import Netlist, Operand, Word, shifted

_LIMIT = 1 << 63
_LONGEST_SHIFT = 62


@dataclass(frozen=True)
class _Value:
    text: str
    low: int
    high: int
    is_wide: bool = False  # of the C type `wide`

    @property
    def fits(self) -> bool:
        return self.low > -_LIMIT and self.high < _LIMIT


def literal(number: int) -> str:
    """Write a number whose size is below 2**63."""
    digits = str(abs(number)) if abs(number) < 1 << 15 else f"INT64_C({abs(number)})"
    return f"-{digits}" if number < 0 else digits


def _bare(text: str) -> str:
    return text[1:-1] if text.startswith("(") else text


class CDatapath:
    """`statements` read `tap[]` and `mu`, and leave the output in `results`.

    A netlist that ends in a `bundle` has several results, and keeps its state in `held[]`.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.bits = 0  # the most that a `wide` must hold; 0 if there is none
        self.registers = 0
        self.statements: list[str] = []
        self._values: dict[Word, _Value] = {}
        if netlist.output.op == "bundle":
            words, results = netlist.words[:-1], [o.word for o in netlist.output.operands]
        else:
            words, results = netlist.unrolled.words, [netlist.unrolled.output]
        taken: set[str] = set()
        for word in words:
            name = f"n_{word.name}"  # clear of C's keywords and of the helpers
            while name in taken:
                name += "_"
            taken.add(name)
            if word.op in ("delay", "accumulate"):
                self._define_with_state(name, word)
            else:
                self._define(name, word, self._evaluate(word))
        self.results = [self._narrow(self._values[word]) for word in results]
        self.reads_mu = any(word.op == "mu" for word in words)

    def _define_with_state(self, name: str, word: Word) -> None:
        register = _Value(f"held[{self.registers}]", min(word.low, 0), max(word.high, 0))
        if not register.fits:
            raise InputError(f"the C model keeps state in 64 bits, and {word.name} needs more")
        self.registers += 1
        if word.op == "delay":
            self._define(name, word, register)
            kept = self._values[word.operands[0].word]
        else:
            held, total, limited = word.accumulation()
            self._values[held] = register
            self._values[total] = self._evaluate(total)
            self._define(name, word, self._evaluate(limited))
            kept = self._values[word]
        self.statements.append(f"{register.text} = {self._narrow(kept)};")

    def _define(self, name: str, word: Word, value: _Value) -> None:
        stored = _Value(name, word.low, word.high)
        if stored.fits:
            kind, text = "int64_t", self._narrow(value)
        else:
            kind, text = "wide", self._wide(value)
        self._values[word] = _Value(name, word.low, word.high, not stored.fits)
        self.statements.append(f"const {kind} {name} = {_bare(text)}; /*{word.format}*/")

    def _evaluate(self, word: Word) -> _Value:
        form = word.format
        if word.op in ("sample", "mu"):
            text = f"tap[{word.constant}]" if word.op == "sample" else "mu"
            return _Value(text, word.low, word.high)
        if not word.operands:  # a coefficient for a whole multiplier
            return self._constant(word.constant)
        first = word.operands[0]
        if word.op == "sum":
            terms = sorted(word.operands, key=lambda operand: operand.negative)
            total = self._constant(0) if terms[0].negative else self._wired(terms.pop(0))
            for term in terms:
                total = self._add(total, self._wired(term), term.negative)
            return self._offset(total, word.constant)
        if word.op == "multiply":
            return reduce(self._multiply, map(self._wired, word.operands))
        if word.op == "row":
            digit = self._offset(self._wired(word.operands[1]), word.constant)
            product = self._multiply(self._wired(first._replace(shift=max(first.shift, 0))), digit)
            if word.digits[0] < 0:
                product = self._add(product, self._is_negative(digit), subtract=True)
            if not word.sticky:
                return self._shift(product, min(first.shift, 0))
            even = self._shift(self._shift(product, first.shift - 1), 1)
            return self._add(even, _Value(f"({digit.text} != 0)", 0, 1))
        if word.op == "round":
            return self._round(self._values[first.word], -first.shift, word)
        value = self._wired(first)
        if word.op == "saturate":
            ends = self._constant(form.min_code), self._constant(form.max_code)
            return self._apply("clamp", form.min_code, form.max_code, value, *ends)
        if word.op == "wrap":
            unsigned = self._low_bits(self._offset(value, -form.min_code), form.word)
            return self._offset(unsigned, form.min_code)
        raise NotImplementedError(f"the C model has no operator {word.op}")

    def _round(self, value: _Value, drop: int, word: Word) -> _Value:
        half = 1 << drop - 1
        if word.rounding == "toward_zero":
            nudge = self._multiply(self._is_negative(value), self._constant(2 * half - 1))
        elif word.rounding == "half_even":
            nudge = self._offset(self._low_bits(self._shift(value, -drop), 1), half - 1)
        elif word.rounding == "half_away":
            nudge = self._add(self._constant(half), self._is_negative(value), subtract=True)
        else:
            nudge = self._constant(half if word.rounding == "half_up" else 0)
        return self._shift(self._add(value, nudge), -drop)

    def _wired(self, operand: Operand) -> _Value:
        return self._shift(self._values[operand.word], operand.shift)

    def _constant(self, number: int) -> _Value:
        if abs(number) < _LIMIT:
            return _Value(literal(number), number, number)
        high, low = divmod(number, 1 << _LONGEST_SHIFT)
        return self._offset(self._shift(self._constant(high), _LONGEST_SHIFT), low)

    def _offset(self, value: _Value, number: int) -> _Value:
        return self._add(value, self._constant(abs(number)), number < 0) if number else value

    def _add(self, a: _Value, b: _Value, subtract: bool = False) -> _Value:
        if subtract:
            return self._apply("subtract", a.low - b.high, a.high - b.low, a, b, sign="-")
        return self._apply("add", a.low + b.low, a.high + b.high, a, b, sign="+")

    def _multiply(self, a: _Value, b: _Value) -> _Value:
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        return self._apply("multiply", min(corners), max(corners), a, b, sign="*")

    def _shift(self, value: _Value, shift: int) -> _Value:
        if not shift:
            return value
        span = shifted(value.low, shift), shifted(value.high, shift)
        return self._apply("up" if shift > 0 else "down", *span, value, bits=abs(shift))

    def _low_bits(self, value: _Value, bits: int) -> _Value:
        return self._apply("low_bits", 0, (1 << bits) - 1, value, bits=bits)

    def _is_negative(self, value: _Value) -> _Value:
        return _Value(f"{'wide_' * value.is_wide}is_negative({_bare(value.text)})", 0, 1)

    def _apply(
        self, function: str, low: int, high: int, *operands: _Value, sign: str = "", bits: int = 0
    ) -> _Value:
        values = _Value("", low, high), *operands
        count = [str(bits)] if bits else []
        if bits > _LONGEST_SHIFT or not all(value.fits for value in values):
            self._hold(low, high)
            arguments = ", ".join([*map(self._wide, operands), *count])
            return _Value(f"wide_{function}({arguments})", low, high, is_wide=True)
        texts = [self._narrow(operand) for operand in operands]
        if not sign:
            return _Value(f"{function}({', '.join([*map(_bare, texts), *count])})", low, high)
        left = texts[0] if sign == "*" else _bare(texts[0])  # C adds from the left too
        return _Value(f"({left} {sign} {texts[1]})", low, high)

    def _narrow(self, value: _Value) -> str:
        return f"narrow({value.text})" if value.is_wide else value.text

    def _wide(self, value: _Value) -> str:
        self._hold(value.low, value.high)
        return value.text if value.is_wide else f"widen({_bare(value.text)})"

    def _hold(self, low: int, high: int) -> None:
        self.bits = max(self.bits, 65, low.bit_length() + 1, high.bit_length() + 1)
