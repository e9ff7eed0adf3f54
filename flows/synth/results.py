"""What synthesis found, and synth.json, which stores it."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from ...models.config import Target
from ...models.errors import ToolError
from ..files.manifest import Manifest
from ..files.outputs import sha256

SYNTH_FILE = "synth.json"
SYNTH_VERSION = 1


@dataclass(frozen=True)
class Power:
    total_mw: float
    switching_mw: float
    internal_mw: float
    leakage_mw: float
    clock_mhz: float
    clocks: int  # over which the transitions were counted
    signal: str


@dataclass
class Clock:
    """One of a core's several clocks, and the longest path between its own registers."""

    nominal_mhz: float
    register_path_ns: float | None = None

    @property
    def clock_mhz(self) -> float | None:
        return round(1000 / self.register_path_ns, 2) if self.register_path_ns else None


@dataclass
class Result:
    """One core on one target. A figure is None if the target has none, or it was not measured."""

    target: Target
    device: str  # the cell library, or the FPGA
    tools: dict[str, str] = field(default_factory=dict)
    cell_types: dict[str, int] = field(default_factory=dict)  # as Yosys mapped them
    area: float | None = None  # in the library's own unit
    cells: int | None = None  # standard cells, or the logic cells that nextpnr packed
    luts: int | None = None
    registers: int | None = None
    dsp: int | None = None
    block_ram: int | None = None
    fits: bool | None = None
    register_path_ns: float | None = None
    port_path_ns: float | None = None
    power: Power | None = None
    samples_compared: int = 0
    failure: str | None = None  # a latch, or a netlist that differs from the reference
    notes: list[str] = field(default_factory=list)
    seed: int | None = None  # with which nextpnr finished
    clocks: dict[str, Clock] = field(default_factory=dict)  # by port, if there are several
    crossing_path_ns: float | None = None  # the longest from one clock to another

    @property
    def clock_ports(self) -> list[str]:
        return list(self.clocks) or ["clk"]

    def set_register_paths(self, by_clock: dict[str, float | None]) -> None:
        self.register_path_ns = max(filter(None, by_clock.values()), default=None)
        for name, clock in self.clocks.items():
            if not (path := by_clock.get(name)):
                raise ToolError(f"no path between the registers of {name} was timed")
            clock.register_path_ns = path
            if path * clock.nominal_mhz > 1000:
                self.notes.append(f"{name} does NOT reach its {clock.nominal_mhz:g} MHz")

    @property
    def critical_path_ns(self) -> float | None:
        return max(filter(None, (self.register_path_ns, self.port_path_ns)), default=None)

    @property
    def clock_mhz(self) -> float | None:
        """On an FPGA a port's path runs to a pin, and says little of the core, so is left out."""
        period = self.critical_path_ns if self.target == "asic" else self.register_path_ns
        return round(1000 / period, 2) if period else None

    def to_dict(self) -> dict[str, Any]:
        derived = {"critical_path_ns": self.critical_path_ns, "clock_mhz": self.clock_mhz}
        clocks = {n: asdict(c) | {"clock_mhz": c.clock_mhz} for n, c in self.clocks.items()}
        return {"passed": self.failure is None, **asdict(self), **derived, "clocks": clocks}


def fingerprint(folder: Path, manifest: Manifest) -> dict[str, str]:
    """Return the hash of each file that the results depend on: the Verilog, and its reference."""
    return {name: sha256(folder / name) for name in (*manifest.verilog, "manifest.json")}


@dataclass(frozen=True)
class Synthesis:
    name: str
    sha256: dict[str, str]
    targets: dict[Target, Result]

    @property
    def passed(self) -> bool:
        return not any(result.failure for result in self.targets.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": SYNTH_VERSION,
            "name": self.name,
            "passed": self.passed,
            "sha256": self.sha256,
            "targets": {target: result.to_dict() for target, result in self.targets.items()},
        }

    @classmethod
    def matching(cls, folder: Path, manifest: Manifest) -> Self | None:
        """Return the folder's stored results, if they are of the files that it holds now."""
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            data = json.loads((folder / SYNTH_FILE).read_bytes())
            is_current = data["sha256"] == fingerprint(folder, manifest)
            if data["format_version"] == SYNTH_VERSION and is_current:
                return TypeAdapter(cls).validate_python(data)
        return None
