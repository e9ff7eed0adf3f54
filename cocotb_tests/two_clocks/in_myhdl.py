"""The bench for two clocks, for MyHDL's simulator. Its arguments are `bench.in_myhdl`'s."""

import pickle
import random
import sys
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import myhdl

from ...models.config import Config
from ...models.cores.layout import Domain, Layout
from ...rtl.module import Call, instantiate
from ...rtl.signals import like
from ..bench.bulk import CLOCK, INPUT_FILE, OUTPUT_FILE, Record
from ..bench.driver import Pins
from ..bench.in_myhdl import simulate
from .script import step_record
from .trace import PULL, STROBES, row_record

Process = Generator[int, None, None]  # it yields the femtoseconds to wait


def _fields(layout: Record, line: str) -> dict[str, int]:
    word = int(line, 16)
    return {n: word >> 8 * f.offset & (1 << 8 * f.size) - 1 for n, f in layout.fields.items()}


def _play(
    pins: Pins,
    steps: Iterator[dict[str, int]],
    domain: Domain,
    drive: Callable[[dict[str, int], bool], None],
    before_edge: Callable[[], None],
) -> Process:
    for step in steps:
        pins.write(domain.reset, step["reset"])
        for left in range(step["clocks"], 0, -1):
            drive(step, left == 1)
            yield step["half"]
            before_edge()
            pins.write(domain.clock, 1)
            yield step["half"]
            pins.write(domain.clock, 0)


def play_files(config: Config, pins: Pins) -> Process:
    layout, rows, inputs = Layout(config), row_record(config), step_record(config)
    ports, ones = [name for name in rows.fields if name != CLOCK], (1 << layout.inputs[0].bits) - 1
    clock, last = 0, dict[str, int]()

    def send(step: dict[str, int], is_last: bool) -> None:
        pins.write("s_axis_tvalid", step["strobe"] * is_last)
        pins.write("s_axis_tdata", step["data"] ^ ones * (not is_last))

    def pull(step: dict[str, int], is_last: bool) -> None:
        pins.write(PULL, step["strobe"] * is_last)

    def note() -> None:
        nonlocal clock, last
        seen = {name: int(pins.read(name)) for name in ports}
        is_started = last or seen[layout.domains[1].reset] != layout.reset_level
        if is_started and (seen != last or any(seen[name] for name in STROBES)):
            word = sum(v << 8 * rows.fields[n].offset for n, v in (seen | {CLOCK: clock}).items())
            print(f"{word:0{2 * rows.size}x}", file=record, flush=True)
            last = seen
        clock += 1

    with open(INPUT_FILE) as script, open(OUTPUT_FILE, "w") as record:
        steps = (_fields(inputs, line) for line in script)
        source = _play(pins, steps, layout.domains[0], send, lambda: None)
        sink = _play(pins, steps, layout.domains[1], pull, note)
        waits = {source: 1, sink: 0}
        while True:
            side = min(waits, key=waits.__getitem__)
            if passed := waits[side]:
                yield passed
            waits = {each: wait - passed for each, wait in waits.items()}
            if (wait := next(side, None)) is None:
                return
            waits[side] = wait


def _late_bits(level: Any, late: Any, ports: dict[str, Any], rng: random.Random) -> list[Any]:
    """Do to a synchroniser's input what `flows.simulate.metastability` does in the HDL."""
    before = {"s_clk": 0, "m_clk": 0}

    def sample(clock: str) -> Iterator[Any]:
        while True:
            yield ports[clock].posedge
            before[clock] = late.next = int(level)

    def follow() -> Iterator[Any]:
        while True:
            yield level
            doubt = (int(level) ^ before["s_clk"]) & (int(level) ^ before["m_clk"])
            late.next = int(level) ^ doubt & rng.getrandbits(len(level))

    return [*map(sample, before), follow()]


def main(design_file: str, waves: str | None = None) -> None:
    design, bench = pickle.loads(Path(design_file).read_bytes())
    usual, rng, pairs = instantiate.get(), random.Random(bench.metastable_seed), []

    def with_late_level(call: Call) -> Any:
        if bench.metastable_seed is None or "synchroniser" not in call.module.name:
            return usual(call)
        pairs.append((level := call.ports["level"], like(level)))
        return usual(replace(call, joined=call.joined | {"level": pairs[-1][1]}))

    def beside(ports: dict[str, Any]) -> list[Any]:
        return [_late_bits(*pair, ports, rng) for pair in pairs]

    instantiate.set(with_late_level)
    myhdl.traceSignals.timescale = "1fs"
    simulate(design, partial(play_files, design.config), waves, beside)


if __name__ == "__main__":
    main(*sys.argv[1:])
