"""The cocotb test that test_two_clocks.py runs, on the core whose manifest lies in the folder."""

import random

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from farrow.cocotb_tests import CoreMonitor
from farrow.models import Config
from farrow.models.cores.layout import Layout

CONFIG = Config.load("manifest.json")
LAYOUT = Layout(CONFIG)


async def pulse(clock, port, level=1, clocks=1):
    port.value = level
    await ClockCycles(clock, clocks)
    port.value = 1 - level


async def reset(dut, domain, clocks=1):
    await pulse(dut[domain.clock], dut[domain.reset], LAYOUT.reset_level, clocks)


async def strobes(clock, port, interval, data=None):
    rng = random.Random(1)
    while True:
        if data is not None:
            data.value = rng.getrandbits(len(data))
        await pulse(clock, port)
        await ClockCycles(clock, interval - 1)


@cocotb.test()
async def it_follows_both_clocks_and_resets(dut):
    monitor, (source, sink) = CoreMonitor(dut, CONFIG), LAYOUT.domains
    dut.s_axis_tvalid.value = dut.m_axis_tready.value = 0
    dut[source.reset].value = LAYOUT.reset_level
    # The edges of these two meet now and then. Their ratio is 0.2% from the nominal one.
    Clock(dut.s_clk, 30, "ns").start()
    Clock(dut.m_clk, 28, "ns").start()
    await reset(dut, sink, 4)
    await reset(dut, source)
    cocotb.start_soon(strobes(dut.s_clk, dut.s_axis_tvalid, 12, dut.s_axis_tdata))
    cocotb.start_soon(strobes(dut.m_clk, dut.m_axis_tready, 14))

    await RisingEdge(dut.locked)
    with pytest.raises(AssertionError, match="nothing audible was compared"):
        monitor.check()
    await ClockCycles(dut.m_clk, 300)
    if fault := cocotb.plusargs.get("fault"):
        with pytest.raises(AssertionError, match=rf"at \d+ ns: {fault} differs .*, expected"):
            monitor.check()
        return
    for domain in source, sink:
        await RisingEdge(dut[domain.clock])
        await reset(dut, domain)
        await ClockCycles(dut.m_clk, 200)
    monitor.check()
    assert monitor.compared > 300
    hits = {each.name: each.hits for each in monitor.coverage()}
    assert hits["faded_in"] == hits["faded_out"] == hits["input_reset_while_locked"] == 1
    assert not hits["locked_again"]

    dut.s_axis_tvalid.value = "X"
    await ClockCycles(dut.s_clk, 2)
    with pytest.raises(AssertionError, match="s_axis_tvalid is X"):
        monitor.check()
