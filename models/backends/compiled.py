"""The parts of the fast model that need Numba, which takes long to import."""

import ast
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..fixed.codes import Codes
from ..fixed.formats import Format


def _in_32_bits(instruction: str) -> Any:
    def operation(context: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return numba.int32(numba.int32, numba.int32), emit

    return intrinsic(operation)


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
# What the expressions of `narrowed` need in their scope.
SCOPE = {name: _in_32_bits(name) for name in _INSTRUCTIONS.values()} | {
    "wide_vectors": wide_vectors
}


class _Narrow(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.Call:
        operands = [self.visit(node.left), self.visit(node.right)]
        return ast.Call(ast.Name(_INSTRUCTIONS[type(node.op)]), operands, [])


def narrowed(expression: str) -> str:
    """Rewrite integer arithmetic in 32 bits. Numba's own is in 64, at a third of the speed."""
    return ast.unparse(_Narrow().visit(ast.parse(expression)))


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
def scale_into(codes: Codes, scale: float, output: NDArray[Any]) -> None:
    """NumPy would pass a change of type through a buffer."""
    wide_vectors()
    for k in range(len(codes)):
        output[k] = codes[k] * scale


def plain_codes(array: NDArray[Any], form: Format, slack: float) -> Codes | None:
    """Return what `codes.py` would, in one pass, or None if anything must be clipped or refused.

    A value up to `slack` codes past the last code takes that code.
    """
    if not array.ndim or array.dtype.char not in "bBhHiIlLqQfd" or not array.dtype.isnative:
        return None
    codes = np.empty(array.shape, np.int32 if form.max_code < 1 << 31 else np.int64)
    scale = 2.0**form.fraction if array.dtype.kind == "f" else 1.0
    last = float(form.max_code)
    inside = _convert(array.ravel(), codes.ravel(), scale, float(form.min_code), last + slack, last)
    return codes if inside else None
