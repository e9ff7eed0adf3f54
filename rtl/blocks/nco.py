"""Numerically controlled oscillators for a fixed or a steered ratio of rates."""

from myhdl import always, always_comb, always_seq, concat, intbv

from ...models.config.resampler import Increment
from ..module import module
from ..signals import Clocking, Constant, Instance, Signal, flag, vector


@module
def fractional_step(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    used: Signal,
    step: Signal,
    *,
    exact: Increment,
    lead: int = 0,
) -> Instance:
    """The NCO's step: now and then one code longer, so that its mean is exact for ever.

    The remainder counts what the steps so far fell short, as in Bresenham's line algorithm.
    """
    codes, rest, modulus = exact
    width = modulus.bit_length() + 1
    sign = width - 1
    mean = f"the step is {codes} + {rest}/{modulus} codes of the phase"
    SHORT_STEP = Constant("SHORT_STEP", codes, len(step), mean)
    LONG_STEP = Constant("LONG_STEP", codes + 1, len(step), "one code more")
    RISE = Constant("RISE", rest, width, f"what a short step leaves out, in 1/{modulus} of a code")
    FALL = Constant("FALL", rest - modulus, width, f"{rest} - {modulus}, in two's complement")
    start = lead * rest % modulus + rest - modulus
    remainder, change = vector(width, reset_to=start), vector(width)

    @always_comb
    def choose() -> None:
        """The step is short while the remainder is negative"""
        if remainder[sign]:
            step.next = SHORT_STEP
            change.next = RISE
        else:
            step.next = LONG_STEP
            change.next = FALL

    @always_seq(clk.posedge, rst)
    def count() -> None:
        if enable and used:
            remainder.next = remainder + change

    return choose, count


def exact_step(
    clocking: Clocking, used: Signal, exact: Increment, width: int, lead: int = 0
) -> tuple[Signal, list[Instance]]:
    """Return the step for an NCO, and whatever makes it. `lead` steps count as taken at reset."""
    if not exact.remainder:
        return Constant("STEP", exact.codes, width, "the step, in codes of the phase"), []
    step = vector(width)
    return step, [fractional_step(*clocking, used, step, exact=exact, lead=lead, label="ratio")]


@module
def nco(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    last: Signal,
    step: Signal,
    too_short: Signal,
    is_next: Signal,
    due: Signal,
    wants: Signal,
    ready: Signal,
    moves: Signal,
    takes: Signal,
    gives: Signal,
    strobe: Signal,
    mu: Signal,
    *,
    fraction: int,
    repeats: bool,
    skips: bool,
) -> Instance:
    """NCO: decides in each clock whether to take a sample and whether to give an output.

    The phase is the time of the next output after the newest sample, less 2, so that both choices
    are single bits of a register and the loop holds one adder.

        time        phase       wants a sample    an output is due
        below 1     below -1    no                yes
        1 to 2      -1 to 0     yes               yes
        from 2      from 0      yes               no

    A fixed step is added with each output. A steered one is added whenever the NCO moves, unless
    it is too short. is_next is high from time 2 to 3. strobe and mu follow a clock later.
    Where the ratio never repeats a sample, wants is tied high; where it never skips one, due is.
    Channels in turn share each decision, so the phase moves only with the last of them.
    """
    width, mu_bits = len(step), len(mu)
    sign, spare, mu_low = width - 1, mu_bits - fraction, max(fraction - mu_bits, 0)
    phase, phase_next = vector(width, reset_to=-1 << fraction), vector(width)
    whole, increment, rounded = vector(width - fraction), vector(width), vector(mu_bits)
    top, units, least = width + 1, fraction + 1, int(not repeats)
    total, whole_increment, carries, unused_link = (
        vector(top),
        vector(width - fraction),
        flag(),
        flag(),
    )

    @always_comb
    def is_due() -> None:
        due.next = phase[sign]

    @always_comb
    def is_past() -> None:
        wants.next = phase[fraction] or not due

    @always_comb
    def handshake() -> None:
        ready.next = enable and wants
        takes.next = enable and wants and valid
        moves.next = valid or not wants

    @always_comb
    def output_starts() -> None:
        gives.next = moves and due

    @always_comb
    def choose() -> None:
        """A new sample brings the output one closer"""
        if wants:
            whole.next = phase[width:fraction] - 1
        else:
            whole.next = phase[width:fraction]
        if due:
            increment.next = step
        else:
            increment.next = 0

    @always_comb
    def tell() -> None:
        is_next.next = phase[width:fraction] == 0

    @always_comb
    def add() -> None:
        phase_next.next = concat(whole, phase[fraction:0]) + increment

    @always_comb
    def add_short_step() -> None:
        """The step is below 1, so the carry out of the fraction asks for the next sample"""
        phase_next.next = concat(False, phase[fraction:0]) + step

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        """The phase starts at -1"""
        if enable:
            strobe.next = gives
            if moves and last:
                phase.next = phase_next

    @always_comb
    def limit() -> None:
        """A step that is too short becomes a whole number, so the fraction stays, with no carry"""
        if wants:
            whole.next = phase[width:fraction] - 1
        else:
            whole.next = phase[width:fraction]
        if too_short:
            carries.next = False
            whole_increment.next = least
        else:
            carries.next = True
            whole_increment.next = step[width:fraction]

    @always_comb
    def drop() -> None:
        unused_link.next = total[fraction]

    @always_comb
    def add_steered() -> None:
        total.next = concat(whole, carries, phase[fraction:0]) + concat(
            whole_increment, False, step[fraction:0]
        )

    @always_seq(clk.posedge, rst)
    def advance_steered() -> None:
        """The phase starts at -1"""
        if enable:
            strobe.next = gives
            if moves and last:
                phase.next[width:fraction] = total[top:units]
                if carries:
                    phase.next[fraction:0] = total[fraction:0]

    @always_comb
    def cut() -> None:
        """mu is the phase's fraction, rounded down"""
        rounded.next = phase[fraction:mu_low]

    @always_comb
    def widen() -> None:
        """mu is the phase's fraction"""
        rounded.next = concat(phase[fraction:0], intbv(0)[spare:])

    @always(clk.posedge)
    def hold_mu() -> None:
        if enable:
            mu.next = rounded

    @always(clk.posedge)
    def hold_mu_in_window() -> None:
        """An output that a nudge has moved to before its window is made at the window's start"""
        if enable:
            if phase[fraction]:
                mu.next = rounded
            else:
                mu.next = 0

    decide = [is_due] * skips + [is_past] * repeats + [handshake, output_starts]
    move = [choose, add, advance] if skips else [add_short_step, advance]
    if is_steered := too_short is not None:
        move = [limit, add_steered, drop, advance_steered, *[tell] * repeats]
    early = is_steered and not repeats
    return decide, move, widen if spare > 0 else cut, hold_mu_in_window if early else hold_mu


@module
def decimator_nco(
    clk: Signal, rst: Signal, enable: Signal, valid: Signal, step: Signal, dump: Signal, mu: Signal
) -> Instance:
    """NCO: gives each input its mu, and marks the last input of each output.

    mu falls by the ratio of the rates at each input. That is a rise by the rest of 1, which wraps.
    """
    bits = len(mu)
    mu_next = vector(bits + 1)

    @always_comb
    def add() -> None:
        mu_next.next = concat(False, mu) + step

    @always_comb
    def ends_output() -> None:
        """With no carry, the next input lies past this output"""
        dump.next = valid and not mu_next[bits]

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        if enable and valid:
            mu.next = mu_next[bits:0]

    return add, ends_output, advance


@module
def lookahead_nco(
    clk: Signal,
    rst: Signal,
    enable: Signal,
    valid: Signal,
    step: Signal,
    due: Signal,
    dump: Signal,
    mu: Signal,
    *,
    first_step: int,
) -> Instance:
    """NCO: gives each input its mu, and marks the last input of each output.

    mu falls by the ratio of the rates at each input. That is a rise by the rest of 1, which wraps.
    The phase runs one input ahead, so that due can tell whether the next input ends an output.
    """
    bits = len(mu)
    ahead, ahead_next = vector(bits + 1, reset_to=first_step), vector(bits + 1)

    @always_comb
    def add() -> None:
        ahead_next.next = concat(False, ahead[bits:0]) + step

    @always_comb
    def ends_output() -> None:
        """With no carry, the input after it lies past the output"""
        dump.next = valid and not ahead[bits]
        due.next = not ahead_next[bits]

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        """The phase starts one step on"""
        if enable and valid:
            mu.next = ahead[bits:0]
            ahead.next = ahead_next

    return add, ends_output, advance
