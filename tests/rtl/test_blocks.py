"""Each control block alone, in MyHDL's simulator, against what it is meant to do."""

import random
from collections import deque
from fractions import Fraction
from math import floor

import pytest
from farrow.models.config.resampler import Increment
from farrow.rtl.blocks.nco import decimator_nco, exact_step, nco
from farrow.rtl.blocks.packets import packet_closer
from farrow.rtl.blocks.ring_buffer import Ring, delay_clamp, ring_buffer
from farrow.rtl.blocks.skid_buffer import skid_buffer
from farrow.rtl.blocks.steering import steering
from farrow.rtl.blocks.timing_loop import midpoint_hold, period_queue, symbol_nco
from farrow.rtl.blocks.window import window
from farrow.rtl.signals import HIGH, Bundle, Clocking, flag, vector
from support import clocked


def coin(seed, count, share=0.7):
    rng = random.Random(seed)
    return [rng.random() < share for _ in range(count)]


def test_the_window_moves_only_when_told():
    shift, sample, taps = flag(), vector(4), vector(12)
    rows = [(1, 1), (0, 9), (1, 2), (1, 3), (1, 4), (0, 0)]
    seen = clocked(lambda *both: window(*both, shift, sample, taps), [shift, sample], [taps], rows)
    assert seen == [(0,), (0x001,), (0x001,), (0x012,), (0x123,), (0x234,)]


def test_the_skid_buffer_parks_one_output_and_then_stops_the_pipeline():
    result = Bundle(tdata=vector(4), tvalid=flag())
    port, enable = Bundle(tdata=vector(4), tvalid=flag(), tready=flag()), flag()
    rows = [(1, 1, 1), (2, 1, 0), (3, 1, 0), (3, 1, 1), (3, 1, 1), (0, 0, 1)]
    seen = clocked(
        lambda *both: skid_buffer(*both, enable, result, port),
        [result.tdata, result.tvalid, port.tready],
        [port.tdata, port.tvalid, enable],
        rows,
    )
    assert seen == [(1, 1, 1), (2, 1, 1), (2, 1, 0), (2, 1, 0), (3, 1, 1), (0, 0, 1)]


@pytest.mark.parametrize("ratio", ["3/7", "1/2", "1", "10/3"])
def test_the_nco_puts_output_m_at_m_steps(ratio):
    ratio, bits = Fraction(ratio), 5
    repeats, width = ratio < 1, bits + int(ratio).bit_length() + 1
    valid, ready, takes, gives, strobe, mu = *(flag() for _ in range(5)), vector(bits)
    due, wants = (HIGH, flag()) if repeats else (flag(), HIGH)

    def make(clk, rst):
        step, maker = exact_step(Clocking(clk, rst, HIGH), gives, Increment.of(ratio, bits), width)
        ports = (
            valid,
            HIGH,
            step,
            *(None, None),
            due,
            wants,
            ready,
            flag(),
            takes,
            gives,
            strobe,
            mu,
        )
        return maker, nco(clk, rst, HIGH, *ports, fraction=bits, repeats=repeats, skips=not repeats)

    taken, places = 0, []
    for took, made, fraction in clocked(make, [valid], [takes, strobe, mu], [*zip(coin(1, 200))]):
        places += [(taken - 1 << bits) + fraction] * made
        taken += took
    assert len(places) > 30
    assert places == [floor(m * ratio * 2**bits) for m in range(len(places))]


def test_the_decimators_nco_dumps_at_the_last_input_before_each_output():
    step, bits, dump, mu = Fraction(7, 3), 6, flag(), vector(6)

    def make(clk, rst):
        rise = Increment.of(1 - 1 / step, bits)
        signal, maker = exact_step(Clocking(clk, rst, HIGH), HIGH, rise, bits + 1)
        return maker, decimator_nco(clk, rst, HIGH, HIGH, signal, dump, mu)

    seen = clocked(make, [], [dump, mu], [()] * 14)
    assert [n for n, (dumps, _) in enumerate(seen) if dumps] == [0, 2, 4, 7, 9, 11]
    assert [code for _, code in seen] == [floor(-n / step % 1 * 2**bits) for n in range(14)]


@pytest.mark.parametrize(("least", "least_nudged"), [(2, 0), (8, 8)])
def test_steering_holds_the_step_to_its_least_and_finds_a_sum_too_short(least, least_nudged):
    step, nudge = vector(5), vector(4)
    outputs = vector(5), vector(6), vector(6), flag(), flag(), flag()
    pairs = [(s, n) for s in range(32) for n in range(-8, 8)]
    limits = {"least": least, "least_nudged": least_nudged}
    seen = clocked(
        lambda clk, _: steering(clk, HIGH, step, nudge, vector(6), *outputs, **limits),
        [step, nudge],
        outputs,
        pairs + pairs[:2],
    )
    for (asked, moved), got in zip(pairs, seen[2:], strict=True):
        plain = max(asked, least)
        nudged = max(plain + moved, least_nudged)
        assert got == (
            plain,
            moved % 64,
            (plain + moved) % 64,
            nudged > plain + moved,
            plain != asked,
            asked < least or nudged > plain + moved,
        )


def test_the_closer_keeps_an_output_until_its_packet_ends_or_another_is_due():
    ports, leaves = [flag() for _ in range(4)], flag()
    # valid, made, last, due
    rows = [(1, 1, 0, 0), (0, 0, 1, 1), (1, 0, 1, 0), (1, 0, 1, 1), (1, 1, 0, 0), (1, 0, 0, 1)]
    seen = clocked(lambda *both: packet_closer(*both, HIGH, *ports, leaves), ports, [leaves], rows)
    assert seen == [(0,), (0,), (1,), (0,), (0,), (1,)]


@pytest.mark.parametrize("shortest", [0, 4])
def test_the_clamp_holds_every_code_in_range(shortest):
    delay, outputs = vector(5), (vector(5), flag())
    seen = clocked(
        lambda clk, _: delay_clamp(clk, HIGH, delay, *outputs, shortest=shortest, longest=20),
        [delay],
        outputs,
        [(code % 32,) for code in range(34)],
    )
    held = [min(max(code, shortest), 20) for code in range(32)]
    assert seen[2:] == [(kept - shortest, kept != code) for code, kept in enumerate(held)]


@pytest.mark.parametrize(("taps", "longest"), [(2, 1), (3, 9), (5, 6)])
@pytest.mark.soak_except("2-1", "3-9")
def test_the_ring_buffer_gives_any_window_and_zeros_before_the_first_sample(taps, longest):
    rng, inputs, window = random.Random(2), (flag(), vector(8), vector(4)), vector(8 * taps)
    rows = [(valid, rng.randint(1, 255), rng.randint(0, longest)) for valid in coin(3, 120)]
    ring = Ring(taps, longest)
    inputs = *inputs[:2], vector(longest.bit_length())
    seen = clocked(
        lambda *both: ring_buffer(*both, HIGH, *inputs, window, ring=ring), inputs, [window], rows
    )
    past = [0] * (taps + longest)
    for (valid, sample, age), (got,) in zip(rows, seen[3:], strict=False):
        if valid:
            past.insert(0, sample)
            assert list(got.to_bytes(taps, "little")) == past[age : age + taps]


def test_the_symbol_nco_strobes_at_each_period_and_half_way():
    period, outputs = vector(7), (flag(), flag(), flag(), vector(4))
    seen = clocked(
        lambda *both: symbol_nco(*both, HIGH, HIGH, period, *outputs, fraction=4, longest=70),
        [period],
        outputs,
        [(70,)] * 40,
    )
    symbols = [16 * n + mu for n, (on_symbol, _, _, mu) in enumerate(seen) if on_symbol]
    middles = [16 * n + mu for n, (_, on_middle, _, mu) in enumerate(seen) if on_middle]
    assert (symbols, middles) == (list(range(0, 640, 70)), list(range(35, 640, 70)))
    assert [row[2] for row in seen[:-1]] == [row[0] for row in seen[1:]]


def test_a_midpoint_is_kept_for_one_symbol():
    inputs, outputs = (flag(), flag(), flag(), vector(4)), (flag(), vector(4), vector(1))
    rows = [(1, 0, 1, 7), (0, 1, 0, 1), (1, 0, 0, 2), (1, 1, 1, 3), (1, 1, 0, 4)]
    seen = clocked(
        lambda *both: midpoint_hold(*both, HIGH, *inputs, *outputs), inputs, outputs, rows
    )
    assert [kept for is_symbol, *kept in seen if is_symbol] == [[7, 1], [0, 0]]


def test_the_queue_of_periods_is_a_fifo_that_starts_full():
    rng, queue, rows, fronts = random.Random(4), deque([99] * 3), [], []
    for value in range(80):
        pop = bool(queue) and rng.random() < 0.5
        push = len(queue) < 3 and rng.random() < 0.5
        rows.append((pop, push, value))
        fronts.append(queue.popleft() if pop else None)
        queue.extend([value] * push)
    inputs, front = (flag(), flag(), vector(7)), vector(7)
    seen = clocked(
        lambda *both: period_queue(*both, HIGH, HIGH, *inputs, front, places=3, nominal=99),
        inputs,
        [front],
        rows,
    )
    assert [got if row[0] else None for row, (got,) in zip(rows, seen, strict=True)] == fronts
