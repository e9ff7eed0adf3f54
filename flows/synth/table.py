"""The one table of a synthesis, for the terminal and the report."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ..report.page import Cell, Flag, Page, Section, Table
from .results import Clock, Power, Result, Synthesis

_METHOD = (
    "ASIC figures are before layout: no wires and no clock tree. The critical path is the longest "
    "of all, with no delay outside the ports; on an FPGA the clock is that between registers, "
    "after routing. Power comes from the Liberty tables and the transitions of every net, "
    "glitches included, in a simulation of the mapped netlist with no gaps and no stalls."
)


def _count(value: float | None) -> str | None:
    return None if value is None else f"{value:,.{0 if value % 1 == 0 or value > 1000 else 2}f}"


def _figure(value: float | None, digits: int) -> str | None:
    return None if value is None else f"{value:.{digits}f}"


def _power(pick: Callable[[Power], float]) -> Callable[[Result], str | None]:
    return lambda result: f"{pick(result.power):.4g}" if result.power else None


def _outcome(result: Result) -> Cell:
    if result.failure:
        return Flag("FAILED", "bad")
    return Flag(f"{result.samples_compared:,} match", "good")


def _clock(result: Result, name: str | None = None) -> Cell | None:
    if result.fits is False:
        return Flag("does not fit", "note")
    return _figure((result.clocks[name] if name else result).clock_mhz, 1)


_ROWS: dict[str, Callable[[Result], Cell | None]] = {
    "Library or device": lambda r: r.device,
    "Area, library units": lambda r: _count(r.area),
    "Cells": lambda r: _count(r.cells),
    "LUTs": lambda r: _count(r.luts),
    "Registers": lambda r: _count(r.registers),
    "DSP blocks": lambda r: _count(r.dsp),
    "Block RAMs": lambda r: _count(r.block_ram),
    "Register path, ns": lambda r: _figure(r.register_path_ns, 2),
    "Port path, ns": lambda r: _figure(r.port_path_ns, 2),
    "Crossing path, ns": lambda r: _figure(r.crossing_path_ns, 2),
    "Critical path, ns": lambda r: _figure(r.critical_path_ns, 2) if r.target == "asic" else None,
    "Clock, MHz": _clock,
    "Power, mW": _power(lambda power: power.total_mw),
    "Switching, mW": _power(lambda power: power.switching_mw),
    "Internal, mW": _power(lambda power: power.internal_mw),
    "Leakage, mW": _power(lambda power: power.leakage_mw),
    "Netlist outputs": _outcome,
}


def _rows(clocks: dict[str, Clock]) -> Iterator[tuple[str, Callable[[Result], Cell | None]]]:
    for title, cell in _ROWS.items():
        if cell is _clock and clocks:
            for name, clock in clocks.items():
                yield f"{name}, MHz (needs {clock.nominal_mhz:g})", partial(_clock, name=name)
        else:
            yield title, cell


def table(synthesis: Synthesis) -> Table:
    rows: list[list[Cell]] = []
    clocks = next(iter(synthesis.targets.values())).clocks
    for title, cell in _rows(clocks):
        cells = [cell(result) for result in synthesis.targets.values()]
        if any(cells):
            rows.append([title, *(each or "" for each in cells)])
    return Table([synthesis.name, *synthesis.targets], rows, "lr", _METHOD)


def remarks(synthesis: Synthesis) -> list[str]:
    lines = []
    for target, result in synthesis.targets.items():
        if power := result.power:
            lines.append(f"{target}: power at {power.clock_mhz:g} MHz, on {power.signal}")
        lines += [f"{target}: {note}" for note in result.notes]
    failed = ((target, result.failure) for target, result in synthesis.targets.items())
    return lines + [f"{target} FAILED: {failure}" for target, failure in failed if failure]


def with_synthesis(page: Page, synthesis: Synthesis | None) -> Page:
    """Return a core's report with the table after its summary, and any failure in its verdict."""
    if synthesis is None:
        return page
    versions = {tool: v for r in synthesis.targets.values() for tool, v in r.tools.items()}
    tools = "Tools: " + ", ".join(f"{tool} {version}" for tool, version in versions.items())
    sections = list(page.sections)
    summary = [section.title for section in sections].index("Summary")
    sections.insert(
        summary + 1, Section("Synthesis", [table(synthesis), *remarks(synthesis), tools])
    )
    verdict = page.verdict
    if not synthesis.passed and not (verdict and verdict.mood == "bad"):
        failed = ", ".join(target for target, r in synthesis.targets.items() if r.failure)
        verdict = Flag(f"Synthesis FAILED ({failed}). Do not use this core.", "bad")
    return replace(page, sections=sections, verdict=verdict)
