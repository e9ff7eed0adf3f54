"""When the two-clock resampler moves, and when it may be heard."""

from myhdl import always_comb, always_seq

from ...models.tracking import follower
from ...models.tracking.design import Tracker
from ..module import module
from ..signals import Constant, Instance, Signal, flag, like, vector


@module
def pacer(
    clk: Signal,
    rst: Signal,
    ready: Signal,
    pull: Signal,
    halt: Signal,
    tick: Signal,
    gives: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """Each pull that comes in time gives the datapath its frames. The last of them makes an output.

    tick ends a frame. halt is high at a pull that comes too soon, and while one is overdue.
    """
    longest, least = tracker.longest_interval, tracker.least_interval
    frame, last_early = least // tracker.frames, least - 1
    last_tick, done = 1 + least - frame, 1 + least
    since = vector(longest.bit_length(), reset_to=longest)
    due = vector(longest.bit_length(), reset_to=done)
    is_early = flag()

    @always_comb
    def judge() -> None:
        pull.next = ready and not is_early
        if ready:
            halt.next = is_early
        else:
            halt.next = since == longest

    @always_seq(clk.posedge, rst)
    def count() -> None:
        tick.next = since == due and due != done
        gives.next = since == last_tick
        if ready and not is_early:
            since.next = 1
            due.next = 1
            is_early.next = True
        else:
            if since != longest:
                since.next = since + 1
            if since == due and due != done:
                due.next = due + frame
            if since == last_early:
                is_early.next = False

    return judge, count


@module
def range_check(
    fill: Signal,
    closed: Signal,
    whole_step: Signal,
    offset: Signal,
    is_filled: Signal,
    can_step: Signal,
    is_lost: Signal,
    is_near: Signal,
    is_far: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """Compares the ring's fill, the step, and the ratio's offset from nominal with their limits."""
    target, frames = tracker.target, tracker.frames
    lowest, highest = target - tracker.window, target + tracker.window
    near, far = tracker.lock_range, tracker.keep_range
    near_below, far_below = -near, -far

    @always_comb
    def compare() -> None:
        """A negative step reads as a long one"""
        is_filled.next = fill >= target
        can_step.next = whole_step < frames and fill >= frames
        is_lost.next = closed or fill < lowest or fill > highest
        is_near.next = offset >= near_below and offset < near
        is_far.next = offset < far_below or offset >= far

    return compare


@module
def lock_control(
    clk: Signal,
    rst: Signal,
    pull: Signal,
    halt: Signal,
    closed: Signal,
    is_filled: Signal,
    can_step: Signal,
    is_lost: Signal,
    is_near: Signal,
    is_far: Signal,
    restart: Signal,
    advance: Signal,
    clear: Signal,
    update: Signal,
    audible: Signal,
    level: Signal,
    locked: Signal,
    slipped: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """Lock control, which moves at each pull. The fader's gain is level + 1, while audible."""
    RESTARTING = Constant("RESTARTING", follower.RESTARTING, 3, "empties the ring")
    FILLING = Constant("FILLING", follower.FILLING, 3, "waits for the target fill")
    TRACKING = Constant("TRACKING", follower.TRACKING, 3, "the loop runs, and the output is muted")
    IN_LOCK = Constant("IN_LOCK", follower.LOCKED, 3, "fades in, and stays")
    FADING = Constant("FADING", follower.FADING, 3, "fades out, with the last step")
    loudest, last_output = tracker.fade - 1, (1 << tracker.update_bits) - 1
    last_calm = tracker.calm - 1
    mode, mode_next, gain = vector(3), vector(3), like(level)
    outputs, calm = vector(tracker.update_bits), vector(tracker.calm.bit_length())
    is_due, is_steady, is_locked, has_slipped = flag(), flag(), flag(), flag()

    @always_comb
    def loop_due() -> None:
        is_due.next = outputs == last_output

    @always_comb
    def choose() -> None:
        mode_next.next = mode
        is_steady.next = False
        if halt:
            mode_next.next = RESTARTING
        elif pull:
            if mode == RESTARTING:
                mode_next.next = FILLING
            elif mode == FILLING:
                if closed:
                    mode_next.next = RESTARTING
                elif is_filled:
                    mode_next.next = TRACKING
            elif not can_step or (mode == FADING and gain == 0) or (mode == TRACKING and is_lost):
                mode_next.next = RESTARTING
            elif mode == FADING or is_lost or (is_locked and is_due and is_far):
                mode_next.next = FADING
            else:
                is_steady.next = True
                if is_due and is_near and calm == last_calm:
                    mode_next.next = IN_LOCK

    @always_seq(clk.posedge, rst)
    def move() -> None:
        mode.next = mode_next
        is_locked.next = mode_next == IN_LOCK
        has_slipped.next = has_slipped or (is_locked and mode_next != IN_LOCK)
        if mode == FILLING:
            outputs.next = 0
            calm.next = 0
            gain.next = 0
        elif is_steady:
            outputs.next = outputs + 1
            if is_due and is_near:
                calm.next = calm + 1
            elif is_due:
                calm.next = 0
            if is_locked and gain != loudest:
                gain.next = gain + 1
        elif pull and mode == FADING:
            gain.next = gain - 1

    @always_comb
    def show() -> None:
        restart.next = pull and mode == RESTARTING
        advance.next = pull and mode_next >= TRACKING
        clear.next = mode == FILLING
        update.next = is_steady and is_due
        audible.next = mode >= IN_LOCK
        level.next = gain
        locked.next = is_locked
        slipped.next = has_slipped

    return loop_due, choose, move, show


@module
def status_ports(rst: Signal, step: Signal, valid: Signal, ratio: Signal) -> Instance:
    """The ratio is the top of the step. Outside reset, an output is always on offer."""
    released = not rst.active

    @always_comb
    def show() -> None:
        valid.next = rst == released
        ratio.next = step

    return show
