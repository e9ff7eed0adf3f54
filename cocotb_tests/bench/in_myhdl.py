"""The benches for MyHDL's own simulator. It keeps global state, so each is a process of its own.

Arguments: the file of a pickled design with its streaming bench, or with None for the checking
bench; then a VCD file's name if wanted.
"""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import myhdl

from ...models.design import Design
from ...rtl.top import elaborate
from .bulk import stream_files
from .checking import check_cases
from .driver import Pins, Waits
from .journal import load_plan, writing


class MyhdlPins:
    def __init__(self, signals: dict[str, Any]) -> None:
        self._signals = signals

    def width(self, port: str) -> int | None:
        return len(self._signals[port]) if port in self._signals else None

    def read(self, port: str) -> int:
        return int(self._signals[port])

    def write(self, port: str, value: int) -> None:
        self._signals[port].next = value


def simulate(
    design: Design,
    drive: Callable[[Pins], Waits],
    waves: str | None = None,
    beside: Callable[[dict[str, Any]], list[Any]] = lambda signals: [],
) -> None:
    """`beside` makes further processes from the ports."""
    core, signals = elaborate(design)
    if waves:
        myhdl.traceSignals.filename = Path(waves).stem
        core = myhdl.traceSignals(core)
    stimulus = (myhdl.delay(wait) for wait in drive(MyhdlPins(signals)))
    # It runs until the stimulus ends, as the clock does.
    myhdl.Simulation(core, stimulus, *beside(signals)).run(quiet=1)


def main(design_file: str, waves: str | None = None) -> None:
    design, bench = pickle.loads(Path(design_file).read_bytes())
    if bench:
        simulate(design, lambda pins: stream_files(bench, pins), waves)
        return
    with writing() as journal:
        simulate(design, lambda pins: check_cases(load_plan(), pins, journal), waves)


if __name__ == "__main__":
    main(*sys.argv[1:])
