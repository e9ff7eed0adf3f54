"""A quick estimate of a netlist's size, in adder bits, for choosing between word lengths."""

from ..fixed.netlist import Netlist, Operand, Word
from .targets import Technology

_DSP_BLOCK = 150
_ENABLE_AND_RESET = 0.4


def dsp_blocks(word: Word, widths: tuple[int, int]) -> int:
    a, b = sorted((o.bits + (not o.word.format.signed) for o in word.operands), reverse=True)
    return -(-(a - 1) // (widths[0] - 1)) * max(-(-(b - 1) // (widths[1] - 1)), 1)


def has_room(operand: Operand, constant: int) -> bool:
    """Whether the constant fits in the zeros below the operand, where adding it is free."""
    return not operand.negative and 0 <= constant < 1 << max(operand.shift, 0)


def is_wiring(word: Word) -> bool:
    """Whether the word is only a choice of its operand's bits, or a constant."""
    if word.op == "sum":
        return len(word.operands) < 2 and all(has_room(o, word.constant) for o in word.operands)
    if word.op == "saturate":
        return word.operands[0].span == (word.low, word.high)
    return word.op in ("sample", "mu", "wrap", "bundle")


def _size(word: Word, technology: Technology) -> float:
    bits = word.format.word
    if is_wiring(word):
        return 0
    if word.op == "delay":
        return bits * (technology.register_size + _ENABLE_AND_RESET)
    if word.op == "integrate":
        return bits * (1 + 2 * technology.register_size + _ENABLE_AND_RESET)
    if word.op == "row":
        return bits * (technology.select_size if len(word.digits) > 2 else technology.gate_size)
    if word.op == "multiply":
        a, b = (operand.bits for operand in word.operands)
        if technology.dsp:
            return (
                _DSP_BLOCK * dsp_blocks(word, technology.dsp) + (a + b) * technology.register_size
            )
        return a * b * (1 + technology.gate_size)
    # The widest operand passes through half adders at most. A register is likely to follow.
    widths = [operand.bits for operand in word.operands]
    return sum(widths) - max(widths) + bits * (0.4 + technology.register_size)


def estimate_size(netlist: Netlist, technology: Technology, lanes: int = 1) -> float:
    return sum(
        _size(word, technology) * (lanes if word in netlist.signals else 1)
        for word in netlist.words
    )
