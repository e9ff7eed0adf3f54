"""The cocotb tests that test_monitor.py runs, on the core whose manifest lies in the folder."""

import random
from pathlib import Path

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge, Timer
from cocotb.types import LogicArray
from farrow.cocotb_tests import CoreMonitor
from farrow.cocotb_tests.bench.checking import check_cases
from farrow.cocotb_tests.bench.in_cocotb import CocotbPins
from farrow.cocotb_tests.bench.journal import read_journal, writing
from farrow.cocotb_tests.expected import make_plan, make_vectors
from farrow.flows.files.manifest import Manifest
from farrow.models import Config, InputError

CONFIG = Config.load("manifest.json")


@cocotb.test()
async def it_agrees_with_the_bench(dut):
    """The bench resets in flight, while stalled and between edges, and counts what it compared."""
    monitor, manifest = CoreMonitor(dut, CONFIG), Manifest.load(Path())
    vectors = make_vectors(
        manifest.design, manifest.latency, cocotb.plusargs["cases"].split(","), 16, 1
    )
    plan = make_plan(CONFIG, manifest.latency, vectors, 1)
    with writing() as journal:
        for wait in check_cases(plan, CocotbPins(dut), journal):
            await Timer(wait, "ns")
    journal = read_journal(Path())
    assert not any(case.fault for case in journal.cases.values())
    monitor.check(allow_dropped=True)
    if plan.dut.alarms:
        fails(monitor, f"so it is dropped and sets {plan.dut.alarms[0]}")
    samples, width = (
        sum(c.compared for c in journal.cases.values()),
        CONFIG.hardware.samples_per_clock,
    )
    assert 16 < monitor.compared <= samples <= monitor.compared * width
    hits = {each.name: each.hits for each in monitor.coverage()}
    assert hits["reset_in_flight"] == journal.traffic["reset_in_flight"] > 0


async def reset(dut):
    dut.rst.value, dut.s_axis_tvalid.value, dut.m_axis_tready.value = 1, 0, 1
    Clock(dut.clk, 10, "ns").start()
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0


async def stream(dut, count, data=None):
    """Drive just after each edge, with no regard for tready."""
    rng = random.Random(1)
    for _ in range(count):
        dut.s_axis_tdata.value = rng.getrandbits(8) if data is None else LogicArray(data)
        dut.s_axis_tuser.value, dut.s_axis_tvalid.value = rng.getrandbits(4), 1
        await RisingEdge(dut.clk)


def fails(monitor, words):
    with pytest.raises(AssertionError, match=words):
        monitor.check()


@cocotb.test()
async def plain_another_core_is_found_out(dut):
    settings = [(), ("formats.rounding=floor",), ("hardware.pipeline=4",)]
    right, floored, slower = (CoreMonitor(dut, CONFIG.with_overrides(*s)) for s in settings)
    with pytest.raises(InputError, match="s_axis_tuser has 4 bits, expected 5"):
        CoreMonitor(dut, CONFIG.with_overrides("formats.mu=u5/5"))
    await reset(dut)
    fails(right, "nothing was compared")
    assert not any(each.hits for each in right.coverage())
    await stream(dut, 20)
    right.check()
    assert right.compared == 20 - 3  # with the output of the edge that has just woken us
    fails(floored, r"at \d+ ns: m_axis_tdata differs .*output \d+ is \[-?\d+\], expected")
    fails(slower, "the latency is 3 clocks")
    dut.rst.value = 1
    await stream(dut, 1)
    dut.rst.value = 0
    await stream(dut, 10, "00000000")
    assert right.compared == 17 + 7
    fails(floored, "differs")  # a reset forgives nothing


@cocotb.test()
async def plain_a_late_start_is_named(dut):
    await reset(dut)
    in_time = CoreMonitor(dut, CONFIG)
    await stream(dut, 10)
    late = CoreMonitor(dut, CONFIG)
    await stream(dut, 10)
    in_time.check()
    fails(late, "saw no reset")


@cocotb.test()
async def plain_the_source_must_hold_its_beat(dut):
    monitor = CoreMonitor(dut, CONFIG)
    await reset(dut)
    dut.m_axis_tready.value = 0
    await stream(dut, 10)
    fails(monitor, "the source's beat changed while s_axis_tready was low")


@cocotb.test()
async def plain_only_padding_may_be_unknown(dut):
    monitor = CoreMonitor(dut, CONFIG)
    await reset(dut)
    await stream(dut, 6, "XZ010101")
    monitor.check()
    await stream(dut, 1, "00X10101")
    fails(monitor, "the source gave s_axis_tdata = 00X10101")


@cocotb.test()
async def wide_only_unused_slots_may_be_unknown(dut):
    monitor = CoreMonitor(dut, CONFIG)
    await reset(dut)
    dut.s_axis_tlast.value, dut.s_axis_tkeep.value = 0, LogicArray("X0X")
    await stream(dut, 4)
    dut.s_axis_tlast.value, dut.s_axis_tkeep.value = 1, 0b001
    await stream(dut, 12, "X" * 16 + "00010101")
    monitor.check()
    assert monitor.compared > 4
    dut.s_axis_tkeep.value = 0b101
    await stream(dut, 1)
    fails(monitor, "s_axis_tkeep = 0x5, which is not one or more whole samples")
