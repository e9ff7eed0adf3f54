"""The parts of the fast model that need Numba, which takes long to import."""

import ast
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..fixed.codes import Codes
from ..fixed.formats import Format


def _prefer_wide_vectors(context: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # LLVM leaves 512-bit vectors unused unless asked, and llvmlite has no name for asking.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), emit


wide_vectors: Any = intrinsic(_prefer_wide_vectors)

_INSTRUCTIONS: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.LShift: "shl",
    ast.RShift: "ashr",
    ast.BitAnd: "and_",
}
_KEEPS_FIRST = {"minimum": "<", "maximum": ">"}


class _Writer:
    """Writes LLVM's instructions for the fast model's expressions."""

    def __init__(self, builder: Any, values: dict[str, Any]) -> None:
        self._builder, self.values = builder, values

    def resized(self, value: Any, kind: Any) -> Any:
        is_wider = value.type.width > kind.width
        return (self._builder.trunc if is_wider else self._builder.sext)(value, kind)

    def write(self, node: ast.expr, kind: Any) -> Any:
        builder = self._builder
        if isinstance(node, ast.Name):
            return self.resized(self.values[node.id], kind)
        if isinstance(node, ast.BinOp):
            instruction = getattr(builder, _INSTRUCTIONS[type(node.op)])
            return instruction(self.write(node.left, kind), self.write(node.right, kind))
        if isinstance(node, ast.Compare):
            a, b = (self.write(side, kind) for side in (node.left, *node.comparators))
            return builder.zext(builder.icmp_signed("!=", a, b), kind)
        if isinstance(node, ast.Call):
            a, b = (self.write(argument, kind) for argument in node.args)
            keeps_first = builder.icmp_signed(_KEEPS_FIRST[ast.unparse(node.func)], a, b)
            return builder.select(keeps_first, a, b)
        return kind(ast.literal_eval(node))


def datapath_step(steps: Sequence[tuple[str, str, int]], inputs: Sequence[str]) -> Any:
    """Return a function for Numba, from a tuple of `inputs` to `y` and `count`, in 32 bits.

    A step is a name, its expression, and the bits that this needs. Numba's own arithmetic is all in
    64 bits, which is too few for some words, and at a third of the speed for those that fit in 32.
    """
    result = numba.types.Tuple((numba.int64, numba.int32))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = {name: builder.extract_value(arguments[0], n) for n, name in enumerate(inputs)}
        writer, int64 = _Writer(builder, given), context.get_value_type(numba.int64)
        for name, expression, bits in steps:
            kind = type(int64)(32 if bits <= 32 else -(-bits // 64) * 64)
            writer.values[name] = writer.write(ast.parse(expression, mode="eval").body, kind)
        outputs = [writer.resized(writer.values["y"], int64), writer.values["count"]]
        return context.make_tuple(builder, result, outputs)

    return intrinsic(lambda context, values: (result(values), emit))


@numba.njit(nogil=True)
def _convert(
    source: NDArray[Any], codes: Codes, scale: float, low: float, end: float, last: float
) -> bool:
    wide_vectors()
    inside = True
    for k in range(len(source)):
        scaled = source[k] * scale
        inside &= (scaled >= low) & (scaled < end)
        codes[k] = np.rint(scaled if scaled < last else last)
    return inside


@numba.njit(nogil=True)
def _narrow(source: NDArray[Any], codes: Codes, low: int, mask: int) -> bool:
    """A format's codes are `low` and what fits under `mask`, so no comparison is needed."""
    wide_vectors()
    stray = 0
    for k in range(len(source)):
        stray |= source[k] - low
        codes[k] = source[k]
    return not stray & ~mask


@numba.njit(nogil=True)
def scale_into(codes: Codes, scale: float, output: NDArray[Any]) -> None:
    """NumPy would pass a change of type through a buffer."""
    wide_vectors()
    for k in range(len(codes)):
        output[k] = codes[k] * scale


def plain_codes(array: NDArray[Any], form: Format, slack: float) -> Codes | None:
    """Return what `codes.py` would, in one pass, or None if anything must be clipped or refused.

    A value up to `slack` codes past the last code takes that code.
    """
    if not array.ndim or array.dtype.char not in "bBhHiIlqfd" or not array.dtype.isnative:
        return None
    codes = np.empty(array.shape, np.int32 if form.max_code < 1 << 31 else np.int64)
    ends = array.ravel(), codes.ravel()
    if array.dtype.kind == "f":
        low, last = float(form.min_code), float(form.max_code)
        inside = _convert(*ends, 2.0**form.fraction, low, last + slack, last)
    else:
        inside = _narrow(*ends, form.min_code, form.max_code - form.min_code)
    return codes if inside else None
