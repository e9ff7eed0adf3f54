"""The fast model: each operator of the netlist as one integer expression.

The same expressions run on NumPy arrays, which start at once, and in a loop compiled by Numba,
which is worth its second of compiling on a long signal. Words past 63 bits are Python's integers
in the arrays, and LLVM's wide ones in the loop.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..fixed.codes import Codes
from ..fixed.netlist import Netlist, Operand, Word

COMPILE_AFTER_SAMPLES = 1 << 16
_MOST_COMPILED_WORDS = 4000


def _shift(code: str, shift: int) -> str:
    return f"({code} {'<<' if shift > 0 else '>>'} {abs(shift)})" if shift else code


def bits_needed(word: Word) -> int:
    """Return the widest signed number on the way to this word."""
    bits = [word.format.word, word.constant.bit_length()]
    bits += [max(o.word.format.word + max(o.shift, 0), -o.shift) for o in word.operands]
    return max(bits) + 2 + len(word.operands).bit_length()


def _expression(word: Word, names: dict[Word, str]) -> str:
    def wired(operand: Operand) -> str:
        return _shift(names[operand.word], operand.shift)

    if word.op == "sum":
        terms = [f" {'-' if o.negative else '+'} {wired(o)}" for o in word.operands]
        return f"{word.constant}{''.join(terms)}"
    if word.op == "multiply":
        return " * ".join(map(wired, word.operands))

    first = word.operands[0]
    a, form = names[first.word], word.format
    if word.op == "row":
        digit = f"({wired(word.operands[1])} + {word.constant})"
        lift, drop, digits = max(first.shift, 0), max(-first.shift, 0), word.digits
        if -2 <= digits[0] < 0 and digits[-1] < 2:  # (a + 1/2) d rounds down to the row
            product, drop = f"(({_shift(a, lift + 1)} + 1) * {digit})", drop + 1
        else:
            product = f"({_shift(a, lift)} * {digit}{f' + ({digit} >> 2)' * (digits[0] < 0)})"
        if word.sticky:  # the digits are -2 to 2, of which all but 0 have a square of 1 or more
            return f"({_shift(product, -drop - 1)} << 1) + minimum({digit} * {digit}, 1)"
        return _shift(product, -drop)
    if word.op == "round":
        drop, sign = -first.shift, f"({a} >> {first.word.format.word})"
        half = 1 << drop - 1
        nudge = {
            "floor": "0",
            "toward_zero": f"({sign} & {2 * half - 1})",
            "half_up": f"{half}",
            "half_even": f"{half - 1} + ({a} >> {drop} & 1)",
            "half_away": f"{half} + {sign}",
        }
        return f"({a} + {nudge[word.rounding]}) >> {drop}"
    if word.op == "saturate":
        return f"minimum(maximum({wired(first)}, {form.min_code}), {form.max_code})"
    return f"({wired(first)} - {form.min_code} & {(1 << form.word) - 1}) + {form.min_code}"


def _steps(netlist: Netlist, tap: str, mu: str) -> list[tuple[str, str, int]]:
    """Return each name that is set, its expression, and the bits that this needs."""
    words = netlist.unrolled.words
    names = {word: f"w{index}" for index, word in enumerate(words)} | {words[-1]: "y"}
    steps = []
    for word in words:
        if word.op in ("sample", "mu"):
            expression = tap.format(word.constant) if word.op == "sample" else mu
        else:
            expression = _expression(word, names)
        steps.append((names[word], expression, bits_needed(word)))
    unlimited = words[-1].operands[0]
    differs = f"y != {_shift(names[unlimited.word], unlimited.shift)}"
    return [*steps, ("overflowed", differs, bits_needed(words[-1]))]


def statements(netlist: Netlist, tap: str, mu: str) -> list[str]:
    """Return Python that sets `y` and `overflowed`. `tap` is formatted with a sample's age."""
    return [f"{name} = {expression}" for name, expression, _ in _steps(netlist, tap, mu)]


def step_statements(netlist: Netlist, sample: str, register: str, result: str) -> list[str]:
    """Return Python for one step of a netlist that keeps state, and ends in a `bundle`.

    Each template is formatted with an index: of the input, of the word, and of the result.
    """
    *words, bundle = netlist.words
    names = {word: f"w{index}" for index, word in enumerate(words)}
    lines = []
    for index, word in enumerate(words):
        name, state = names[word], register.format(index)
        if word.op == "sample":
            lines.append(f"{name} = {sample.format(word.constant)}")
        elif word.op == "delay":
            lines += [f"{name} = {state}", f"{state} = {names[word.operands[0].word]}"]
        elif word.op == "accumulate":
            held, total, limited = word.accumulation()
            names |= {held: state, total: "total"}
            lines.append(f"total = {_expression(total, names)}")
            lines.append(f"{name} = {state} = {_expression(limited, names)}")
        else:
            lines.append(f"{name} = {_expression(word, names)}")
    return lines + [f"{result.format(n)} = {names[o.word]}" for n, o in enumerate(bundle.operands)]


def define(source: list[str], **scope: Any) -> Any:
    """Return the one function that `source` defines. It holds only our own names and integers."""
    defined: dict[str, Any] = {}
    exec("\n".join(source), scope, defined)
    return defined.popitem()[1]


class Fast:
    """Evaluates a netlist on windows of samples."""

    def __init__(self, netlist: Netlist, may_compile: bool = True) -> None:
        self._netlist = netlist
        words = netlist.unrolled.words
        self.fits_int64 = max(map(bits_needed, words)) < 64
        self.may_compile = may_compile and len(words) <= _MOST_COMPILED_WORDS
        self._ages = [word.constant for word in words if word.op == "sample"]
        ports = [words[-1], *(word for word in words if word.op in ("sample", "mu"))]
        is_narrow = all(max(~word.low, word.high) < 1 << 31 for word in ports)
        self._port_type = np.dtype(np.int32 if is_narrow else np.int64)
        self._samples_seen = 0

    @cached_property
    def _on_arrays(self) -> Callable[..., tuple[Any, Any]]:
        body = [*statements(self._netlist, "taps[{}]", "mu"), "return y, overflowed"]
        source = ["def evaluate(taps, mu):", *(f"    {line}" for line in body)]
        return define(source, minimum=np.minimum, maximum=np.maximum)  # type: ignore[no-any-return]

    @cached_property
    def _compiled(self) -> Callable[..., int]:
        import numba

        from .compiled import datapath_step, wide_vectors

        inputs = ["mu", *(f"tap{age}" for age in self._ages)]
        steps = [*_steps(self._netlist, "tap{}", "mu"), ("count", "count + overflowed", 32)]
        step = datapath_step(steps, ["count", *inputs])
        source = [
            f"def evaluate(out, {', '.join(inputs)}):",
            "    wide_vectors()",
            "    count = int32(0)",
            "    for k in range(len(out)):",
            f"        out[k], count = step((count, {', '.join(f'{name}[k]' for name in inputs)}))",
            "    return count",
        ]
        element = numba.from_dtype(self._port_type)
        read_only = numba.types.Array(element, 1, "C", readonly=True)
        signature = numba.int64(element[::1], *[read_only] * (1 + len(self._ages)))
        loop: Callable[..., int] = numba.njit(signature, nogil=True)(
            define(source, step=step, int32=numba.int32, wide_vectors=wide_vectors)
        )
        return loop

    @property
    def is_compiled(self) -> bool:
        """Whether calls now go to Numba, so that a caller may as well use it too."""
        return self.may_compile and self._samples_seen >= COMPILE_AFTER_SAMPLES

    def __call__(self, taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        """Return the outputs, and how many overflowed. `taps[k]` is the sample k ago."""
        self._samples_seen += len(mu)
        if self.is_compiled:
            out = np.empty(len(mu), self._port_type)
            inputs = mu, *(taps[age] for age in self._ages)
            return out, self._compiled(out, *(np.ascontiguousarray(i, out.dtype) for i in inputs))
        kind = np.int64 if self.fits_int64 else object
        y, overflowed = self._on_arrays([np.asarray(t, kind) for t in taps], np.asarray(mu, kind))
        return y.astype(np.int64, copy=False), int(np.count_nonzero(overflowed))


@lru_cache(maxsize=64)
def shared_fast(netlist: Netlist) -> Fast:
    """Return one evaluator for all models of a netlist, so that it is compiled once."""
    return Fast(netlist)
