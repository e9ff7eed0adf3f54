"""How many clocks a symbol takes through the interpolator and the loop's arithmetic."""

import math
from bisect import bisect_left
from dataclasses import replace

from ..binding import fold
from ..config import Hardware
from ..errors import InputError
from ..fixed.formats import Format
from ..fixed.netlist import Netlist, Operand, Word
from ..passes.splitting import Splitter, without_rounding
from ..passes.targets import TECHNOLOGIES

_PERIOD_STEP_NS = 0.05
_PERIOD_STEPS = 1 << 12
_FEW_BITS = 4  # a factor this narrow is not worth a multiplier


def clocks_around(hardware: Hardware) -> int:
    """With several samples in a clock, the NCO, the windows and the gearbox each add one."""
    return 3 * (hardware.samples_per_clock > 1)


def _rows(product: Operand) -> list[Operand]:
    """Return a product as one row for each bit of its narrower factor."""
    name = product.word.name
    narrow, wide = sorted((o.word for o in product.word.operands), key=lambda w: w.format.word)
    span, rows = (min(wide.low, 0), max(wide.high, 0)), []
    for bit in range(narrow.format.word):
        digit = Word(
            f"{name}_bit{bit}", "wrap", Format(False, 1, 0), 0, 1, (Operand(narrow, -bit),)
        )
        operands = Operand(wide), Operand(digit)
        row = Word(f"{name}_row{bit}", "row", Format.holding(*span, 0), *span, operands)
        is_sign = narrow.format.signed and bit == narrow.format.word - 1
        rows.append(Operand(row, product.shift + bit, product.negative != is_sign))
    return rows


def _with_rows(netlist: Netlist, hardware: Hardware) -> Netlist:
    """Where there is no multiplier to use, let products join the next sum as rows. It is exact."""
    has_multipliers = hardware.multipliers == "whole" or TECHNOLOGIES[hardware.target].dsp

    def wants_rows(word: Word) -> bool:
        return word.op == "multiply" and (
            not has_multipliers or min(o.bits for o in word.operands) <= _FEW_BITS
        )

    words: list[Word] = []

    def spread(operand: Operand) -> list[Operand]:
        if not wants_rows(operand.word):
            return [operand]
        rows = _rows(operand)
        words.extend(word for row in rows for word in (row.word.operands[1].word, row.word))
        return rows

    new: dict[Word, Word] = {}
    for old in netlist.words:
        word = old.rewired(new.__getitem__)
        if word.op == "sum":
            word = replace(word, operands=tuple(r for o in word.operands for r in spread(o)))
        elif len(word.operands) == 1 and wants_rows((only := word.operands[0]).word):
            total = replace(only.word, op="sum", operands=tuple(spread(Operand(only.word))))
            words.append(total)
            word = replace(word, operands=(only._replace(word=total),))
        words.append(word)
        new[old] = word
    return Netlist.feeding(words)


def split_stages(datapath: Netlist, loop: Netlist, hardware: Hardware) -> tuple[int, Splitter]:
    """Return the datapath's latency, and the loop cut into stages of the same clock period."""
    technology, wanted = TECHNOLOGIES[hardware.target], hardware.pipeline
    loop = _with_rows(loop, hardware)
    if hardware.clocks_per_sample > 1:  # then both count frames
        stages = Splitter(loop, technology, technology.period_ns[hardware.goal], False)
        return fold(datapath, hardware, "stream").latency, stages
    around = clocks_around(hardware)
    datapath = without_rounding(datapath.unrolled if hardware.samples_per_clock > 1 else datapath)

    def at(period_ns: float) -> tuple[int, Splitter]:
        first = Splitter(datapath, technology, period_ns, register_inputs=period_ns < math.inf)
        return first.latency, Splitter(loop, technology, period_ns, register_inputs=False)

    def fits(steps: int) -> bool:
        first, second = at(steps * _PERIOD_STEP_NS)
        return isinstance(wanted, int) and first + second.latency + around <= wanted

    if isinstance(wanted, int) and wanted < 2 + around:
        raise InputError(
            f"hardware.pipeline is {wanted}, but this symbol_sync core needs {2 + around} clocks "
            "or more"
        )
    if wanted in ("none", 2 + around):
        return at(math.inf)
    if isinstance(wanted, int):
        _, stages = at(bisect_left(range(_PERIOD_STEPS), True, key=fits) * _PERIOD_STEP_NS)
        return wanted - around - stages.latency, stages
    return at(0 if wanted == "full" else technology.period_ns[hardware.goal])
