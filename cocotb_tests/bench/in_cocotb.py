"""The cocotb test module: the driver, on the ports of an HDL simulator."""

import traceback
from functools import cache
from typing import Any

import cocotb
from cocotb.triggers import Timer

from .checking import check_cases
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


@cocotb.test()
async def stream_every_case(dut: Any) -> None:
    plan = load_plan()
    timer = cache(lambda wait: Timer(wait, "ns"))
    with writing() as journal:
        try:
            for wait in check_cases(plan, CocotbPins(dut, list(plan.dut.widths)), journal):
                await timer(wait)
        except Exception:  # the bench broke; a simulation that ends early cancels it instead
            traceback.print_exc()
            journal.crashed = True
            raise
    assert not journal.faults, f"{journal.faults} cases failed"
