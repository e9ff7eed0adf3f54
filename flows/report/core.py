"""The report of one core."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer import design
from ...models.designer.bias import bias_lsb
from ...models.designer.size import check_size_early
from ...models.designer.timing import facts, latency, sharing
from ...models.designer.warnings import design_warnings
from ...models.errors import InputError, plural
from ..files.manifest import MANIFEST, Manifest
from ..files.outputs import check_replaceable
from ..generate import REPORT
from ..verify.results import VerifyResult
from .accuracy import ANALYSIS_VERSION, choose_bandwidth, summary
from .audio import audio_sections
from .cores import accuracy, report_for
from .diagram import diagram
from .nodes import Datapath, number, span
from .page import Cell, Code, Figure, Folded, Page, Section, Table, signed
from .verification import failure_section, verdict, verification_section

_MOST_TAPS_SHOWN = 16


def core_page(
    core: Design,
    result: VerifyResult | None = None,
    bandwidth: float | None = None,
    extra: Sequence[Section] = (),
) -> Page:
    """Return the report. Another job's `extra` sections follow the summary."""
    bandwidth = choose_bandwidth(bandwidth, core.config)
    datapath = Datapath(core)
    sections = [
        *([failure_section(result)] if result and not result.passed else []),
        _summary(core, bandwidth),
        *extra,
        *report_for(core).sections(),
        *([verification_section(result)] if result else []),
        *report_for(core).responses(bandwidth),
        *audio_sections(core),
        *_stages(core),
        _datapath(datapath),
        _operators(core, datapath),
        _coefficients(core),
        _configuration(core.config),
    ]
    subtitle = f"{core.config.filter.kernel} {core.config.core}, {plural(core.kernel.taps, 'tap')}"
    return Page(core.config.name, subtitle, sections, verdict(result))


def analyze(
    config: Config, folder: Path, bandwidth: float | None = None, force: bool = False
) -> dict[str, Any]:
    """Write the report without generating or simulating, and return its main figures."""
    bandwidth = choose_bandwidth(bandwidth, config)
    check_replaceable(folder, [REPORT], force)
    check_size_early(config)
    core = design(config)
    if (folder / MANIFEST).is_file():
        there = Manifest.load(folder).design.config
        if there.as_recorded().to_dict() != core.config.as_recorded().to_dict():
            raise InputError(
                f"{folder} holds a different core, which this report would seem to describe; "
                "choose another folder with -o"
            )
    core_page(core, bandwidth=bandwidth).write(folder / REPORT, force)
    figures = summary(core, accuracy(core, bandwidth))
    return {"format_version": ANALYSIS_VERSION, **figures, "report": str(folder / REPORT)}


def _summary(core: Design, bandwidth: float) -> Section:
    spec, formats, hardware = core.config.filter, core.config.formats, core.config.hardware
    measured, operators = accuracy(core, bandwidth), core.operators
    mu = f"μ {formats.mu}" if spec.fixed_mu is None else f"μ fixed at {number(spec.fixed_mu)}"
    lanes = plural(hardware.channels, "I/Q channel" if hardware.complex else "real channel")
    rows = {
        **facts(core),
        "Filter": f"{spec.kernel}, {plural(core.kernel.taps, 'tap')}, order {spec.shape[1]}, "
        f"in the {core.structure} structure",
        "Formats": f"input {formats.input}, {mu}, output {formats.output}; "
        f"{formats.rounding} rounding, {formats.overflow} on overflow",
        "Hardware": f"{lanes}, {hardware.interface} interface, for {hardware.target}",
        "Latency": plural(latency(core), "clock"),
        "Operators": f"{plural(operators.adders, 'adder')}, "
        f"{plural(operators.multipliers, 'multiplier')}, "
        f"{plural(operators.constant_multipliers, 'constant multiplier')}",
        "Arithmetic error": f"at most {core.error_bound_lsb:g} LSB from the exact kernel, proven",
        "Bias": f"{bias_lsb(core):g} LSB: the mean error on noise, measured at the worst fixed μ",
        "Interpolation error": f"{signed(measured.fixed_error_db)} dB from a perfect delay, at "
        f"worst up to {bandwidth:g} of Nyquist, measured in fixed point",
    }
    warnings = [("Warning", text) for text in design_warnings(core)]
    return Section("Summary", [Table([], [*warnings, *rows.items()], "l")])


def _stages(core: Design) -> list[Section]:
    rows: list[list[Cell]] = [
        [
            "Farrow" if stage is core.farrow else "Half-band",
            str(stage.config.formats.input),
            str(stage.config.formats.output),
            f"{stage.error_bound_lsb:g}",
            *astuple(stage.operators),
        ]
        for stage in core.stages
    ]
    heads = ["Stage", "Input", "Output", "Error (LSB)", "Adders", "Multipliers", "By constants"]
    caption = (
        "Each error is proven, in LSB of that stage's output. The diagram, the pipeline stages and "
        "the coefficients below are those of the Farrow stage; manifest.json has the others."
    )
    return [Section("Stages", [Table(heads, rows, "lccr", caption)])] if rows else []


def _datapath(datapath: Datapath) -> Section:
    core = datapath.design
    clocks = core.config.hardware.clocks_per_sample
    timing = (
        "A node is drawn in the stage where it ends, and each dashed line is a register. A product "
        "is not finished on its own: its partial products join the sum that follows. A node "
        "without stages has no logic of its own. "
    )
    if clocks > 1:
        timing = (
            f"The nodes take turns on shared units, and a stage is a frame of {clocks} clocks. "
        )
    if (copies := core_for(core.config).datapaths(core)) > 1:
        timing += f"Each lane has this {copies} times, side by side. "
    if core.netlist.integrators and core.config.hardware.samples_per_clock > 1:
        timing += (
            "The nodes up to the integrators are a pipeline of their own, for each input of a "
            "beat. The stages here and in the next section are those after it. "
        )
    drawing = Figure(
        diagram(datapath.parts()),
        "One real channel, flowing downwards: samples in blue, μ in orange. Wires join only at "
        f"dots. {timing}"
        "z⁻¹ delays by samples, Σ is a sum of products, = is wiring, and Q makes the output "
        "format. s18/16 means signed, 18 bits, 16 of them fraction.",
    )
    rows = [
        [node.name, datapath.format(node), span(datapath.stages[node.name]), datapath.formula(node)]
        for node in datapath.nodes
        if node.is_quantisable
    ]
    nodes = Table(["Node", "Format", "Stages", "Value"], rows, "c")
    listed = Folded(f"All {len(rows):,} nodes that [formats.nodes] can set", [nodes])
    return Section("Datapath", [drawing, listed])


def _operators(core: Design, datapath: Datapath) -> Section:
    operators, schedule = core.operators, datapath.schedule
    counted = Table(
        ["Adders", "Multipliers", "Constant multipliers", "Latency (clocks)"],
        [
            [
                operators.adders,
                operators.multipliers,
                operators.constant_multipliers,
                latency(core),
            ]
        ],
        "r",
        "For one real channel, before multipliers become shifts and adds. Adders have two inputs. "
        "Signs, powers of two, rounding and offsets to μ are free.",
    )
    if shared := sharing(datapath.design):
        return Section("Operators and latency", [counted, _units(shared)])
    built: Counter[tuple[int, str]] = Counter()
    for word, stage in schedule.stages.items():
        built[stage, word.op] += len(word.operands) - 1 if word.op == "sum" else 1
    kinds = {
        "sum": "Adders",
        "row": "Partial products",
        "multiply": "Whole multipliers",
        "delay": "Sample delays",
    }
    stages = range(schedule.latency)
    rows: list[list[Cell]] = [[s, *(built[s, op] or "" for op in kinds)] for s in stages]
    rows.append(["All", *(sum(built[s, op] for s in stages) for op in kinds)])
    by_stage = Table(["Stage", *kinds.values()], rows, "r")
    return Section("Operators and latency", [counted, Folded("As built, by stage", [by_stage])])


def _units(shared: dict[str, Any]) -> Table:
    rows: list[list[Cell]] = [
        [kind.capitalize(), unit["count"], f"{unit['busy']:.1%}"]
        for kind, unit in shared["units"].items()
    ]
    caption = "As built, for all channels. Busy is the share of clocks in which a unit works."
    return Table(["Shared unit", "Number", "Busy"], rows, "lrr", caption)


def _coefficients(core: Design) -> Section:
    kernel = core.kernel
    powers = ["1", "μ", *(f"μ{_superscript(k)}" for k in range(2, kernel.order + 1))]
    rows = [
        [f"x[k − {age}]" if age else "x[k]", *(number(c, 9) for c in column)]
        for age, column in zip(
            reversed(range(kernel.taps)), zip(*kernel.rows(), strict=True), strict=True
        )
    ]
    caption = (
        "A tap's weight is the sum of its row, each entry times the power of μ above it. "
        if kernel.order
        else ""
    ) + "Decimals are rounded; manifest.json has the exact fractions."
    caption += report_for(core).note_on_taps
    table = Table(["Tap", *(powers if kernel.order else ["Weight"])], rows, "r", caption)
    folded = kernel.taps > _MOST_TAPS_SHOWN
    return Section(
        "Coefficients", [Folded(f"All {kernel.taps} taps", [table]) if folded else table]
    )


def _superscript(power: int) -> str:
    return "".join("⁰¹²³⁴⁵⁶⁷⁸⁹"[int(digit)] for digit in str(power))


def _configuration(config: Config) -> Section:
    rows: list[list[Cell]] = [
        [port.name, "in" if port.is_input else "out", port.bits] for port in Layout(config).ports
    ]
    return Section(
        "Configuration",
        [
            Folded("Ports", [Table(["Port", "Direction", "Bits"], rows, "clr")]),
            Folded("The TOML that makes this core again", [Code(config.as_recorded().to_toml())]),
        ],
    )
