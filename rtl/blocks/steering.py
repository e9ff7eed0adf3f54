"""From a resampler's step and nudge ports to what its NCO adds."""

from myhdl import always, always_comb, concat

from ..module import module
from ..signals import Constant, Instance, Signal, flag, vector


@module
def steering(
    clk: Signal,
    ready: Signal,
    step: Signal,
    nudge: Signal,
    step_s2: Signal,
    nudge_s2: Signal,
    nudged_s2: Signal,
    raised_s2: Signal,
    nudged_raised_s2: Signal,
    *,
    least: int,
    least_nudged: int,
) -> Instance:
    """Steering: holds the step to its least in stage 1, and the step plus the nudge in stage 2.

    The nudge is in two's complement. The raised flags tell where a limit had to act.
    """
    width, nudge_bits = len(nudged_s2), len(nudge)
    step_bits, least_bit, nudge_sign = len(step), least.bit_length() - 1, nudge_bits - 1
    LEAST_STEP = Constant("LEAST_STEP", least, step_bits, f"2^{least_bit - nudge_sign} samples")
    reason = "one sample, as an input can give only one output" if least_nudged else "time stops"
    LEAST_NUDGED = Constant("LEAST_NUDGED", least_nudged, width, reason)
    step_s1, nudge_s1, raised_s1 = vector(step_bits), vector(nudge_bits), flag()
    extended, nudged, too_short = vector(width + 1, signed=True), vector(width + 1), flag()
    top = width + 1

    @always(clk.posedge)
    def stage1() -> None:
        if ready:
            nudge_s1.next = nudge
            if step[step_bits:least_bit] == 0:
                step_s1.next = LEAST_STEP
                raised_s1.next = True
            else:
                step_s1.next = step
                raised_s1.next = False

    @always_comb
    def extend() -> None:
        extended.next = nudge_s1.signed()

    @always_comb
    def add() -> None:
        nudged.next = concat(False, False, step_s1) + extended[top:0]

    @always_comb
    def is_negative() -> None:
        too_short.next = nudged[width]

    @always_comb
    def is_below_one() -> None:
        """The step is 1 or more, so the sum is never negative"""
        too_short.next = nudged[top:nudge_sign] == 0

    @always(clk.posedge)
    def stage2() -> None:
        if ready:
            step_s2.next = step_s1
            nudge_s2.next = extended[width:0]
            raised_s2.next = raised_s1
            nudged_raised_s2.next = too_short or raised_s1
            if too_short:
                nudged_s2.next = LEAST_NUDGED
            else:
                nudged_s2.next = nudged[width:0]

    return stage1, extend, add, is_below_one if least_nudged else is_negative, stage2


@module
def step_select(
    clk: Signal,
    enable: Signal,
    takes: Signal,
    wants: Signal,
    plain: Signal,
    raised: Signal,
    nudged: Signal,
    nudged_raised: Signal,
    step: Signal,
    clamped: Signal,
) -> Instance:
    """After a sample's first output the NCO adds its step and nudge, and after others its step."""
    held, held_raised = vector(len(plain)), flag()

    @always(clk.posedge)
    def hold() -> None:
        if takes:
            held.next = plain
            held_raised.next = raised

    @always_comb
    def choose() -> None:
        if wants:
            step.next = nudged
        else:
            step.next = concat(False, held)

    @always(clk.posedge)
    def tell() -> None:
        if enable:
            if wants:
                clamped.next = nudged_raised
            else:
                clamped.next = held_raised

    return hold, choose, tell
