"""From a resampler's step and nudge ports to what its NCO adds."""

from myhdl import always, always_comb, concat

from ..module import module
from ..signals import Bundle, Constant, Instance, Signal, flag, vector


@module
def steering(
    clk: Signal,
    ready: Signal,
    step: Signal,
    nudge: Signal,
    nudge_ahead: Signal,
    step_s2: Signal,
    nudge_s2: Signal,
    nudged_s2: Signal,
    too_short_s2: Signal,
    raised_s2: Signal,
    nudged_raised_s2: Signal,
    *,
    least: int,
    least_nudged: int,
) -> Instance:
    """Steering: holds the step to its least in stage 1, and adds the nudge in stage 2.

    The nudge is in two's complement, and nudge_ahead is that of stage 1. If the sum is too short,
    the NCO must use the least in its place. The raised flags tell where a limit had to act.
    """
    width, nudge_bits = len(nudged_s2), len(nudge)
    step_bits, least_bit, nudge_sign = len(step), least.bit_length() - 1, nudge_bits - 1
    LEAST_STEP = Constant("LEAST_STEP", least, step_bits, f"2^{least_bit - nudge_sign} samples")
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
    def show() -> None:
        nudge_ahead.next = extended[width:0]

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
            nudged_s2.next = nudged[width:0]
            too_short_s2.next = too_short

    return stage1, extend, show, add, is_below_one if least_nudged else is_negative, stage2


def steering_ports(step_bits: int) -> dict[str, Signal]:
    """Return signals for the outputs of `steering`, in their order."""
    words = {"nudge_ahead": 1, "step": 0, "nudge": 1, "nudged": 1}
    ports = {name: vector(step_bits + more) for name, more in words.items()}
    return ports | {name: flag() for name in ("too_short", "raised", "nudged_raised")}


@module
def step_select(
    clk: Signal,
    enable: Signal,
    valid: Signal,
    last: Signal,
    due: Signal,
    wants: Signal,
    is_next: Signal,
    asked: Bundle,
    increment: Signal,
    stands: Signal,
    clamped: Signal,
    *,
    fraction: int,
) -> Instance:
    """What the NCO adds: the step and the nudge after a sample's first output, the step alone after
    its others, and the nudge alone for a sample with none.

    A sample can be repeated only after an increment below 1, and skipped only after any other. So
    one register can take the step or the nudge a clock ahead, and one choice precedes the adder.
    """
    nudge, nudged, too_short = asked.nudge, asked.nudged, asked.too_short
    raised, nudged_raised = asked.raised, asked.nudged_raised
    width, repeats = len(increment), is_next is not None
    sign, other = width - 1, vector(width) if repeats else nudge
    step, nudge_ahead = (asked.step, asked.nudge_ahead) if repeats else (None, None)
    may_repeat, held_raised = flag(), flag()

    @always_comb
    def foresee() -> None:
        if due:
            may_repeat.next = too_short or nudged[width:fraction] == 0
        else:
            may_repeat.next = nudge[sign] and is_next

    @always(clk.posedge)
    def look_ahead() -> None:
        if enable:
            if not wants:
                if last and other[width:fraction] != 0:
                    other.next = nudge
            elif valid and last and may_repeat:
                other.next = step
            else:
                other.next = nudge_ahead

    @always_comb
    def choose() -> None:
        stands.next = too_short and due and wants
        if due and wants:
            increment.next = nudged
        else:
            increment.next = other

    @always(clk.posedge)
    def tell() -> None:
        if enable:
            if wants:
                held_raised.next = raised
                clamped.next = nudged_raised
            else:
                clamped.next = held_raised

    return [foresee, look_ahead] * repeats, choose, tell
