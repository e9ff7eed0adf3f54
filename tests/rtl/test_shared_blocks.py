"""The blocks of folded and interleaved cores, each alone in MyHDL's simulator."""

import numpy as np
import pytest
from farrow.models.binding import Ram
from farrow.rtl.blocks.counter import counter
from farrow.rtl.blocks.frames import frame_timer, rate_check, sequencer
from farrow.rtl.blocks.sample_ram import sample_place, sample_ram
from farrow.rtl.blocks.turns import delay_line, turn_check, turn_control
from farrow.rtl.signals import HIGH, Clocking, flag, vector
from support import clocked


@pytest.mark.parametrize(
    ("depth", "in_ram"), [(1, False), (2, False), (3, False), (5, False), (2, True), (7, True)]
)
def test_a_line_gives_its_value_at_reset_and_then_each_input(depth, in_ram):
    move, value, delayed, rng = flag(), vector(6, True), vector(6, True), np.random.default_rng(0)
    rows = [(bool(rng.random() < 0.6), int(rng.integers(-32, 32))) for _ in range(50)]
    line = {"depth": depth, "in_ram": in_ram, "initial": 9}
    seen = clocked(
        lambda *both: delay_line(*both, HIGH, move, value, delayed, **line),
        [move, value],
        [delayed],
        rows,
    )
    pushed = [code for moves, code in rows if moves]
    read = [code for (moves, _), (code,) in zip(rows, seen, strict=True) if moves]
    assert read == ([9] * depth + pushed)[: len(pushed)]


def test_after_a_lost_beat_the_rest_are_dropped_until_that_channel_comes():
    tid, given, control, passed, first, alarm = *map(vector, (2, 4, 4)), flag(), flag(), flag()

    def make(clk, rst):
        check = turn_check(clk, rst, HIGH, HIGH, tid, passed, first, alarm, channels=3)
        return check, turn_control(clk, first, given, control)

    tids = [0, 1, 2, 0, 2, 0, 1, 2, 0]
    seen = clocked(
        make, [tid, given], [passed, alarm, control], [*zip(tids, range(9), strict=True)]
    )
    assert [n for n, row in enumerate(seen) if row[0]] == [0, 1, 2, 3, 6, 7, 8]
    assert [row[1] for row in seen] == [0] * 5 + [1] * 4
    assert [row[2] for row in seen if row[0]] == [0, 0, 0, 3, 3, 3, 8]


def test_a_beat_is_in_time_from_a_whole_frame_after_the_last_that_was():
    valid, in_time, alarm, clock = flag(), flag(), flag(), vector(3)

    def make(clk, rst):
        timer = counter(clk, rst, HIGH, HIGH, clock, flag(), length=5)
        return timer, rate_check(clk, rst, clock, valid, in_time, vector(3), alarm)

    beats = [1, 6, 13, 17, 18, 34]
    seen = clocked(make, [valid], [in_time, alarm], [(n in beats,) for n in range(36)])
    assert [n for n, (passes, _) in enumerate(seen) if passes] == [1, 6, 13, 18, 34]
    assert [raised for _, raised in seen].index(1) == 18


@pytest.mark.parametrize(("registered", "ends"), [(True, [0, 4, 11, 15]), (False, [0, 4, 10, 14])])
def test_a_frame_waits_for_its_output_to_be_taken(registered, ends):
    has_result, ready, valid, enable = (flag() for _ in range(4))
    pace = {"clocks": 4, "registered": registered}
    seen = clocked(
        lambda *both: frame_timer(*both, has_result, ready, valid, enable, **pace),
        [has_result, ready],
        [enable],
        [(n > 0, n not in range(5, 10)) for n in range(16)],
    )
    assert [n for n, (ticks,) in enumerate(seen) if ticks] == ends


def test_the_sequencer_ends_its_last_step_with_the_frame():
    tick, made = flag(), []

    def make(clk, rst):
        made.append(sequencer(Clocking(clk, rst, tick), period=3, lanes=2))
        outputs[:] = made[0].clocking.enable, made[0].lane, made[0].step
        return made[0].instances

    outputs = []
    seen = clocked(make, [tick], outputs, [(n in (0, 9),) for n in range(10)])
    ran = [(n, lane, step) for n, (runs, lane, step) in enumerate(seen) if runs][1:]
    assert ran == [(1, 0, 0), (2, 0, 1), (3, 0, 2), (4, 1, 0), (5, 1, 1), (9, 1, 2)]


def test_the_sample_ram_gives_each_age_and_zeros_from_before_reset():
    ram = Ram(taps=3, streams=1, row_bits=2)
    write, ends, sample, age, tap = flag(), flag(), vector(5), vector(2), vector(5)
    place, address = vector(ram.place_bits), vector(2)

    def make(clk, rst):
        ports = HIGH, write, address, sample, place, age, tap
        places = sample_place(clk, rst, ends, HIGH, HIGH, place, ram=ram)
        return places, sample_ram(clk, *ports, ram=ram, reads_in_write=True)

    rows = [(t == 0, t == 2, 10 + n, t, (n + 1) % 4) for n in range(7) for t in range(3)]
    seen = clocked(make, [write, ends, sample, age, address], [tap], rows)
    wanted = [10 + n - t if t <= n else 0 for n in range(7) for t in range(3)]
    assert [code for (code,) in seen[2:]] == wanted[:-2]
