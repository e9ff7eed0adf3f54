"""The cocotb test module: the driver, on the ports of an HDL simulator."""

import traceback
from functools import cache
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import First, Timer

from .checking import check_cases
from .driver import PERIOD_NS, Coast
from .dut import Word
from .journal import load_plan, writing


class CocotbPins:
    def __init__(self, dut: Any, ports: list[str]) -> None:
        self._handles = {port: getattr(dut, port) for port in ports if hasattr(dut, port)}

    def width(self, port: str) -> int | None:
        return len(self._handles[port]) if port in self._handles else None

    def read(self, port: str) -> Word:
        # As text, so that no setting of cocotb's can resolve an X.
        bits = str(self._handles[port].value)
        return bits if bits.strip("01") else int(bits, 2)

    def write(self, port: str, value: int) -> None:
        self._handles[port].value = value

    async def coast(self, coast: Coast) -> None:
        clock, start = Clock(self._handles[coast.clock], PERIOD_NS, "ns", impl="gpi"), _now_ns()
        clock.start()
        changes = (self._handles[port].value_change for port in coast.watched)
        await First(Timer((coast.clocks - 1) * PERIOD_NS + 1, "ns"), *changes)
        clock.stop()
        whole, rest = divmod(_now_ns() - start, PERIOD_NS)
        coast.clocks = whole + 1
        await Timer(max(PERIOD_NS // 2 - rest, 1), "ns")


def _now_ns() -> int:
    return round(get_sim_time("ns"))


@cocotb.test()
async def stream_every_case(dut: Any) -> None:
    plan = load_plan()
    timer = cache(lambda wait: Timer(wait, "ns"))
    with writing() as journal:
        try:
            pins = CocotbPins(dut, list(plan.dut.widths))
            for wait in check_cases(plan, pins, journal, coasts=True):
                await (pins.coast(wait) if isinstance(wait, Coast) else timer(wait))
        except Exception:  # the bench broke; a simulation that ends early cancels it instead
            traceback.print_exc()
            journal.crashed = True
            raise
    assert not journal.faults, f"{journal.faults} cases failed"
