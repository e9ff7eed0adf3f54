"""The cocotb test module: the benches, on the ports of an HDL simulator. A flow picks one."""

import traceback
from functools import cache
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import First, Timer

from .checking import check_cases
from .driver import PERIOD_NS, Coast, Waits
from .dut import Word
from .journal import load_plan, writing
from .recording import REPLIES, REQUESTS, record_bursts


class CocotbPins:
    def __init__(self, dut: Any) -> None:
        self._handle = cache(dut.__getitem__)
        self._timer = cache(lambda wait: Timer(wait, "ns"))

    async def follow(self, waits: Waits) -> None:
        for wait in waits:
            await (self.coast(wait) if isinstance(wait, Coast) else self._timer(wait))

    def width(self, port: str) -> int | None:
        try:
            return len(self._handle(port))
        except KeyError:
            return None

    def read(self, port: str) -> Word:
        # As text, so that no setting of cocotb's can resolve an X.
        bits = str(self._handle(port).value)
        return bits if bits.strip("01") else int(bits, 2)

    def write(self, port: str, value: int) -> None:
        self._handle(port).value = value

    async def coast(self, coast: Coast) -> None:
        clock, start = Clock(self._handle(coast.clock), PERIOD_NS, "ns", impl="gpi"), _now_ns()
        clock.start()
        changes = (self._handle(port).value_change for port in coast.watched)
        await First(Timer((coast.clocks - 1) * PERIOD_NS + 1, "ns"), *changes)
        clock.stop()
        whole, rest = divmod(_now_ns() - start, PERIOD_NS)
        coast.clocks = whole + 1
        await Timer(max(PERIOD_NS // 2 - rest, 1), "ns")


def _now_ns() -> int:
    return round(get_sim_time("ns"))


@cocotb.test()
async def record_every_burst(dut: Any) -> None:
    pins = CocotbPins(dut)
    with open(REQUESTS, "rb") as source, open(REPLIES, "wb") as sink:
        await pins.follow(record_bursts(pins, source, sink))


@cocotb.test()
async def stream_every_case(dut: Any) -> None:
    plan, pins = load_plan(), CocotbPins(dut)
    with writing() as journal:
        try:
            await pins.follow(check_cases(plan, pins, journal, coasts=True))
        except Exception:  # the bench broke; a simulation that ends early cancels it instead
            traceback.print_exc()
            journal.crashed = True
            raise
    assert not journal.faults, f"{journal.faults} cases failed"
