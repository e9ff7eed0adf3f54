"""The tracking loop. `models/tracking/design.py` has its equations."""

from myhdl import always, always_comb, always_seq, concat, intbv

from ...models.tracking.design import DWELL_BITS, POLE_GEARS, Tracker
from ..module import module
from ..signals import Constant, Instance, Signal, flag, like, vector


@module
def phase_detector(
    clk: Signal,
    clear: Signal,
    start: Signal,
    fill: Signal,
    phase: Signal,
    integral: Signal,
    total: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """Phase detector: sums fill - target - phase over every clock from one start to the next.

    A sample that comes one clock sooner adds 1 to the sum. Outputs are placed some pulls ahead, so
    the sum starts from what the ratio's offset adds up to in that time.
    """
    width, low, above_target = len(total), tracker.forecast_shift, tracker.target + 1
    whole, lead = vector(width - len(phase)), vector(width)
    summed, before_clock, forecast = vector(width), vector(width), like(integral)
    fill_bits, rest = min(len(fill), len(whole)), like(phase)

    @always_comb
    def subtract() -> None:
        whole.next = fill[fill_bits:0] - above_target
        rest.next = ~phase
        forecast.next = integral >> low

    @always_comb
    def choose() -> None:
        lead.next = concat(whole, rest)
        if start:
            before_clock.next = forecast[width:0]
        else:
            before_clock.next = summed

    @always(clk.posedge)
    def add() -> None:
        if clear:
            summed.next = 0
        else:
            summed.next = before_clock + lead

    @always_comb
    def show() -> None:
        total.next = summed

    return subtract, choose, add, show


@module
def loop_filter(
    clk: Signal,
    rst: Signal,
    clear: Signal,
    update: Signal,
    total: Signal,
    start: Signal,
    integral: Signal,
    proportional: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """Loop filter: two poles, then a proportional and an integral path. Each gain is a shift.

        first_pole  += (error - first_pole) >> (gear - 3)
        second_pole += (first_pole - second_pole) >> (gear - 3)
        integral    += second_pole >> (2 gear + 1)
        proportional = second_pole >> gear

    One register makes all the shifts, by one bit in each clock. Each gear halves the bandwidth, and
    lasts twice as long as the one before.
    """
    first_gear, last_gear, pole_gears = tracker.first_gear, tracker.last_gear, POLE_GEARS
    first_end, spare = 1 << first_gear + DWELL_BITS, len(integral) - len(total)
    shifted, error, first_pole, second_pole, summed = (like(integral) for _ in range(5))
    gear_bits = last_gear.bit_length()
    gear, shifts, stage, starts = vector(gear_bits), vector(gear_bits + 1), vector(3), flag()
    updates, gear_end = (vector(last_gear + DWELL_BITS + 1) for _ in range(2))

    @always_comb
    def scale() -> None:
        error.next = concat(total, intbv(0)[spare:]).signed()

    @always_comb
    def keep() -> None:
        error.next = total.signed()

    @always_seq(clk.posedge, rst)
    def wait_for_sum() -> None:
        starts.next = update

    @always(clk.posedge)
    def calculate() -> None:
        if clear:
            first_pole.next = 0
            second_pole.next = 0
            summed.next = 0
            shifted.next = 0
            gear.next = first_gear
            gear_end.next = first_end
            updates.next = 0
            shifts.next = 0
            stage.next = 0
        elif shifts != 0:
            shifted.next = shifted >> 1
            shifts.next = shifts - 1
        elif stage != 0 or starts:
            stage.next = stage + 1
            if stage == 0:
                shifted.next = error - first_pole
                shifts.next = gear - pole_gears
            elif stage == 1:
                first_pole.next = first_pole + shifted
            elif stage == 2:
                shifted.next = first_pole - second_pole
                shifts.next = gear - pole_gears
            elif stage == 3:
                second_pole.next = second_pole + shifted
            elif stage == 4:
                shifted.next = second_pole
                shifts.next = concat(gear, True)
            elif stage == 5:
                summed.next = summed + shifted
                shifted.next = second_pole
                shifts.next = gear
            elif stage == 6:
                if gear != last_gear:
                    updates.next = updates + 1
            elif updates == gear_end:
                gear.next = gear + 1
                gear_end.next = gear_end << 1

    @always_comb
    def show() -> None:
        start.next = starts
        integral.next = summed
        proportional.next = shifted

    return scale if spare else keep, wait_for_sum, calculate, show


@module
def step_register(
    clk: Signal,
    rst: Signal,
    restart: Signal,
    update: Signal,
    integral: Signal,
    proportional: Signal,
    step: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """The time from one output to the next, in input samples: the nominal one, and the loop's."""
    width = len(step)
    reason = f"input_rate / output_rate, with {tracker.step_fraction} fraction bits"
    NOMINAL = Constant("NOMINAL", tracker.nominal, width, reason)
    offset, value = like(step), vector(width, reset_to=tracker.nominal)

    @always_comb
    def add_paths() -> None:
        offset.next = integral[width:0] + proportional[width:0]

    @always_seq(clk.posedge, rst)
    def load() -> None:
        if restart:
            value.next = NOMINAL
        elif update:
            value.next = NOMINAL + offset

    @always_comb
    def show() -> None:
        step.next = value

    return add_paths, load, show


@module
def tracking_loop(
    clk: Signal,
    rst: Signal,
    restart: Signal,
    clear: Signal,
    update: Signal,
    fill: Signal,
    phase: Signal,
    step: Signal,
    integral: Signal,
    *,
    tracker: Tracker,
) -> Instance:
    """The loop that steers the step, so that the ring's mean fill stays at its target."""
    spare = tracker.fraction - tracker.lead_fraction - tracker.sum_bits
    total, start, proportional = vector(len(integral) - spare), flag(), like(integral)
    return [
        phase_detector(clk, clear, start, fill, phase, integral, total, tracker=tracker),
        loop_filter(clk, rst, clear, update, total, start, integral, proportional, tracker=tracker),
        step_register(clk, rst, restart, update, integral, proportional, step, tracker=tracker),
    ]
