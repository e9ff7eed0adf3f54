"""cocotbext-axi drives the design, and CoreMonitor checks the core inside it."""

import random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource
from farrow.cocotb_tests import CoreMonitor, make_scenarios
from farrow.models import Config


def pauses():
    while True:
        yield from [random.random() < 0.3] * random.choice([1, 1, 1, 2, 20])


@cocotb.test()
async def the_resampler_is_bit_exact(dut):
    config = Config.load("core.toml")
    monitor = CoreMonitor(dut.u_core, config)

    dut.reset_n.value, dut.mute.value = 0, 0
    Clock(dut.clock, 10, "ns").start()
    wiring = {"clock": dut.clock, "reset": dut.reset_n, "reset_active_level": False}
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "adc"), **wiring, byte_lanes=1)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "audio"), **wiring, byte_lanes=1)
    source.set_pause_generator(pauses())
    sink.set_pause_generator(pauses())

    for scenario in make_scenarios(config, ["full_scale", "rounding", "tones"], samples=40):
        dut.reset_n.value = 0
        await ClockCycles(dut.clock, 2)
        dut.reset_n.value = 1
        await source.send(scenario.words["s_axis_tdata"])
        await sink.recv()

    monitor.check()
    missed = [each.name for each in monitor.coverage() if each.counts and not each.hits]
    cocotb.log.info("%d outputs compared; not covered: %s", monitor.compared, missed)
