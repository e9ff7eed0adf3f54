"""Synthesising one core for one target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...models.config import Config, Target
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.errors import CheckError, InputError, suggest
from ...models.text.opening import open_text
from ...rtl.convert import convert
from .. import tools
from ..progress import Progress, silent
from . import asic, fpga, nextpnr
from .activity import Activity, noise
from .cells.liberty import Library
from .cells.library import read_liberty
from .results import Clock, Result
from .runner import Runner
from .yosys import Yosys

TARGETS: tuple[Target, ...] = ("asic", *fpga.FAMILIES)
MAX_CLOCK_MHZ = 100_000
DEFAULT_CLOCK_MHZ = 100.0


@dataclass(frozen=True)
class Verilog:
    """A module. With no reference its clock is `clk`, it is not simulated, and has no power."""

    text: str
    top: str
    reference: Design | None = None


def read_verilog(path: Path) -> str:
    with open_text(path) as file:
        return file.read()


@dataclass(frozen=True)
class Options:
    liberty: Path | Sequence[Path] | None = None  # by default, Debian's 180 nm cells
    timing: bool = True  # OpenSTA or nextpnr
    simulate: bool = True
    power: bool = True  # on ASIC only; it needs the simulation
    signal: Activity | None = None  # by default, noise
    clock_mhz: float | None = None  # at which power is stated
    pinned: bool = False  # use the pinned Yosys on every target, not only on ECP5
    dont_use: Sequence[str] = ()  # patterns of the names of cells to leave out
    booth: bool = False  # on ASIC, Booth-encode each `*`; only the pinned Yosys can

    def __post_init__(self) -> None:
        if self.clock_mhz is not None and not 0 < self.clock_mhz <= MAX_CLOCK_MHZ:
            raise InputError(
                f"the clock must be above 0 and at most {MAX_CLOCK_MHZ} MHz, not {self.clock_mhz}"
            )

    def yosys(self, target: Target) -> str:
        return "yosys-pinned" if self.pinned or self.booth or target == "ecp5" else "yosys"

    def library(self) -> Library:
        paths = [self.liberty] if isinstance(self.liberty, Path) else self.liberty
        return read_liberty(*paths or [tools.require_liberty()], dont_use=self.dont_use)


_DEFAULTS = Options()


def stated_clock(config: Config, clock_mhz: float | None) -> float:
    """Return the frequency of the output's clock, from the option or else the configuration."""
    if not (own := Layout(config).clocks_mhz):
        return clock_mhz or DEFAULT_CLOCK_MHZ
    if clock_mhz is not None:
        raise InputError(
            "this core is built for tracking.input_clock and tracking.output_clock; "
            "set those, and drop --clock-mhz"
        )
    return [*own.values()][-1]


def as_target(name: str) -> Target:
    for target in TARGETS:
        if name == target:
            return target
    raise InputError(f"{name!r} is not a target; {suggest(name, TARGETS)}")


def require_all(target: Target, options: Options) -> None:
    """Raise, before any long work, if a tool is missing or the library cannot be used."""
    tools.require(options.yosys(target))
    if options.simulate:
        tools.require("icarus")
    if target == "asic":
        options.library()
        if options.timing:
            tools.require("opensta")
    elif options.timing and (placer := fpga.FAMILIES[target].placer):
        tools.require(placer.tool)


def synthesise(
    source: Design | Verilog,
    target: Target | None = None,
    options: Options = _DEFAULTS,
    progress: Progress = silent,
    keep_netlist: Callable[[str], object] | None = None,
) -> Result:
    """Synthesise for `target`, by default the core's own. Safe in many processes at once.

    A latch or a netlist that differs from the reference sets the result's `failure`; a missing or
    broken tool raises ToolError.
    """
    if isinstance(source, Design):
        source = Verilog(convert(source, "verilog"), source.config.name, source)
    reference = source.reference
    target = as_target(target or (reference.config.hardware.target if reference else "asic"))
    require_all(target, options)
    step = 0

    def report(reached: int = 0) -> None:
        nonlocal step
        step = max(step, reached)
        progress(f"{target}: map, time, simulate", step, 3)

    runner = Runner(report)
    yosys = Yosys(runner, options.yosys(target), source.text, source.top)
    library = options.library() if target == "asic" else None
    device = library.name if library else fpga.FAMILIES[target].device
    result = Result(target, device, runner.versions)
    if reference:
        clock_mhz = stated_clock(reference.config, options.clock_mhz)
        result.clocks = {n: Clock(mhz) for n, mhz in Layout(reference.config).clocks_mhz.items()}
    reference = reference if options.simulate else None
    try:
        yosys.check(result.clock_ports)
        if library:
            mapped, for_timing = asic.map_cells(yosys, library, result, options.booth)
        else:
            mapped = fpga.map_cells(yosys, fpga.FAMILIES[target], result)
        if keep_netlist:
            keep_netlist(mapped.verilog)
        report(1)
        if options.timing and library:
            asic.time_paths(runner, for_timing, source.top, library, result)
        elif options.timing and (placer := fpga.FAMILIES[target].placer):
            nextpnr.place_and_route(runner, mapped, placer, result)
        report(2)
        if reference and library:
            signal = options.signal or noise(reference.config) if options.power else None
            asic.check_and_measure(runner, mapped, library, reference, signal, clock_mhz, result)
        elif reference:
            fpga.check(yosys, fpga.FAMILIES[target], mapped, reference, result)
    except CheckError as error:
        result.failure = str(error)
    report(3)
    return result
