"""What differs between technologies: DSP blocks, and the rough size and delay of operators."""

from dataclasses import dataclass

from ..config import Goal, Target


@dataclass(frozen=True)
class Technology:
    # Signed operand widths of a DSP block, the wider first.
    dsp: tuple[int, int] | None

    # Sizes for one bit, relative to one bit of an adder.
    gate_size: float  # a row that passes or blocks its operand
    select_size: float  # a row that also doubles and inverts it
    register_size: float
    mux_size: float  # one more input of a multiplexer

    # Delays in ns, without a register's own.
    select_ns: float
    adder_ns: float
    carry_ns: float  # for each bit of a carry chain, or each level of a carry tree
    carry_tree: bool
    compressor_ns: float  # one level of three-to-two adders
    dsp_ns: float
    dsp_registers: int  # on each side of the multiplier, that a block absorbs
    period_ns: dict[Goal, float]


def _fabric(
    dsp: tuple[int, int] | None, scale: float, dsp_registers: int = 1, mux_size: float = 0.7
) -> Technology:
    return Technology(
        dsp=dsp,
        gate_size=0.9,
        select_size=1.0,
        register_size=0.6,
        mux_size=mux_size,
        select_ns=2.0 * scale,
        adder_ns=1.6 * scale,
        carry_ns=0.14 * scale,
        carry_tree=False,
        compressor_ns=2.2 * scale,
        dsp_ns=8.0 * scale,
        dsp_registers=dsp_registers,
        period_ns={"speed": 4.6 * scale, "balanced": 7.5 * scale, "area": 13.0 * scale},
    )


TECHNOLOGIES: dict[Target, Technology] = {
    "asic": Technology(
        dsp=None,
        gate_size=0.15,
        select_size=0.4,
        register_size=0.55,
        mux_size=0.2,
        select_ns=0.7,
        adder_ns=0.3,
        carry_ns=0.24,
        carry_tree=True,
        compressor_ns=0.4,
        dsp_ns=0,
        dsp_registers=0,
        period_ns={"speed": 1.65, "balanced": 2.8, "area": 4.9},
    ),
    "ice40": _fabric(None, 1.0),
    "up5k": _fabric((16, 16), 2.5),
    "ecp5": _fabric((18, 18), 0.7),
    "xilinx": _fabric((25, 18), 0.45, dsp_registers=2, mux_size=0.35),
}
