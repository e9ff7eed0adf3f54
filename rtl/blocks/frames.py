"""A folded core's pace. Its controller moves once in a frame, in the frame's last clock."""

from typing import NamedTuple

from myhdl import always, always_comb, always_seq

from ..module import module
from ..signals import HIGH, Clocking, Instance, Signal, flag, like
from .counter import counted, gated


@module
def frame_timer(
    clk: Signal,
    rst: Signal,
    result_valid: Signal,
    m_ready: Signal,
    m_valid: Signal,
    enable: Signal,
    *,
    clocks: int,
    registered: bool,
) -> Instance:
    """Frame timer: enable is high in a frame's last clock, which waits until the output is taken.

    The output stays in the core's last register for the whole frame, so it needs no skid buffer.
    """
    moves, gone = flag(), flag()
    _, last, timer = counted(Clocking(clk, rst, HIGH), moves, clocks, "clocks", from_last=True)

    @always_comb
    def offer() -> None:
        m_valid.next = result_valid and not gone

    @always_comb
    def end_after_output() -> None:
        enable.next = last and not m_valid

    @always_comb
    def end_with_output() -> None:
        enable.next = last and (m_ready or not m_valid)

    @always_comb
    def wait_at_end() -> None:
        moves.next = enable or not last

    @always_seq(clk.posedge, rst)
    def deliver() -> None:
        gone.next = (gone or m_ready) and not enable

    return timer, offer, end_after_output if registered else end_with_output, wait_at_end, deliver


@module
def rate_check(
    clk: Signal,
    rst: Signal,
    clock: Signal,
    valid: Signal,
    in_time: Signal,
    arrival: Signal,
    overrun: Signal,
) -> Instance:
    """Passes a beat only a whole frame or more after the last, and notes when it came."""
    recent = flag()

    @always_comb
    def compare() -> None:
        in_time.next = valid and (not recent or clock == arrival)

    @always_seq(clk.posedge, rst)
    def follow() -> None:
        recent.next = in_time or (recent and clock != arrival)
        if in_time:
            arrival.next = clock
        elif valid:
            overrun.next = True

    return compare, follow


@module
def beat_wait(clk: Signal, rst: Signal, enable: Signal, valid: Signal, waiting: Signal) -> Instance:
    """A beat waits for the end of the frame."""

    @always_seq(clk.posedge, rst)
    def keep() -> None:
        waiting.next = valid or (waiting and not enable)

    return keep


@module
def beat_release(
    clk: Signal, clock: Signal, arrival: Signal, result_valid: Signal, m_valid: Signal
) -> Instance:
    """An output leaves one clock later in its frame than its input arrived, so latency is fixed."""
    clock_before = like(clock)

    @always(clk.posedge)
    def lag() -> None:
        clock_before.next = clock

    @always_comb
    def let_go() -> None:
        m_valid.next = result_valid and clock_before == arrival

    return lag, let_go


@module
def run_control(tick: Signal, last_step: Signal, last_lane: Signal, run: Signal) -> Instance:
    """The shared units start with a frame, and wait in their last step until it ends."""

    @always_comb
    def wait_at_end() -> None:
        run.next = tick or not (last_step and last_lane)

    return wait_at_end


class Sequencer(NamedTuple):
    clocking: Clocking  # enabled in every step
    each_lane: Clocking  # and in the last step of each lane
    step: Signal
    lane: Signal
    instances: list[Instance]


def step_bits(period: int) -> int:
    """With two bits or more, every select comes from a gate, and ABC buffers only those."""
    return max((period - 1).bit_length(), 2)


def sequencer(frame: Clocking, period: int, lanes: int) -> Sequencer:
    """Count `period` steps for each of some lanes in every frame."""
    run = flag()
    running = frame._replace(enable=run)
    steps = counted(running, HIGH, period, "steps", from_last=True, bits=step_bits(period))
    next_lane, gate = gated(run, steps.last, "lane_ends")
    turns = counted(running, steps.last, lanes, "lanes", from_last=True)
    control = run_control(frame.enable, steps.last, turns.last, run)
    instances = [control, *steps.instances, *turns.instances, *gate]
    return Sequencer(running, frame._replace(enable=next_lane), steps.count, turns.count, instances)
