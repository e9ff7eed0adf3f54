"""The report of one core."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer import design
from ...models.designer.bias import bias_lsb
from ...models.designer.size import check_size_early
from ...models.designer.timing import latency
from ...models.designer.warnings import design_warnings
from ...models.errors import InputError
from ..files.manifest import MANIFEST, Manifest
from ..files.outputs import check_replaceable
from ..generate import REPORT
from ..verify.results import VerifyResult
from . import decimator, plots
from .accuracy import ACCURACY_HEADS, ANALYSIS_VERSION, accuracy, choose_bandwidth, summary
from .diagram import diagram
from .nodes import Datapath, number, plural, span
from .page import Block, Cell, Code, Figure, Folded, Page, Section, Table, signed
from .sync import sync_section
from .verification import failure_section, verdict, verification_section

_TABLED_BANDWIDTHS = (0.1, 0.25, 0.5, 0.8)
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
        *([sync_section(core)] if core.loop else []),
        *([verification_section(result)] if result else []),
        *_responses(core, bandwidth),
        _datapath(datapath),
        _operators(datapath),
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
        **core_for(core.config).facts(core),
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


def _responses(core: Design, bandwidth: float) -> list[Section]:
    impulse = Section("Impulse response", [plots.impulse_figure(core)])
    if core.netlist.integrators:
        figure = decimator.response_figure(core, bandwidth)
        return [Section("Frequency response", [figure]), impulse]
    sweep = plots.Sweep(core)
    images: Block = "With a fixed μ the filter does not vary in time, so it makes no images."
    if core.config.filter.fixed_mu is None:
        images = plots.image_figure(core.kernel, bandwidth)
    return [
        Section("Frequency response", [plots.response_figure(sweep, bandwidth)]),
        _error(sweep, bandwidth),
        impulse,
        Section("Image rejection", [images]),
    ]


def _error(sweep: plots.Sweep, bandwidth: float) -> Section:
    bands = sorted({*_TABLED_BANDWIDTHS, bandwidth})
    rows = [[f"{band:g}", *accuracy(sweep.design, band).cells()] for band in bands]
    caption = "The worst over μ and over all frequencies up to the bandwidth."
    blocks: list[Block] = [
        plots.error_figure(sweep, bandwidth),
        Table(["Bandwidth", *ACCURACY_HEADS], rows, "r", caption),
    ]
    if sweep.tones.overflowed:
        blocks.insert(
            0,
            "The output's format cannot hold even a small tone at the input, so the fixed-point "
            "figures on this page include overflow.",
        )
    return Section("Error", blocks)


def _datapath(datapath: Datapath) -> Section:
    drawing = Figure(
        diagram(datapath.parts()),
        "One real channel, flowing downwards: samples in blue, μ in orange. Wires join only at "
        "dots. A node is drawn in the stage where it ends, and each dashed line is a register. A "
        "product is not finished on its own: its partial products join the sum that follows. A "
        "node without stages has no logic of its own. "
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


def _operators(datapath: Datapath) -> Section:
    operators, schedule = datapath.design.operators, datapath.schedule
    counted = Table(
        ["Adders", "Multipliers", "Constant multipliers", "Latency (clocks)"],
        [
            [
                operators.adders,
                operators.multipliers,
                operators.constant_multipliers,
                latency(datapath.design),
            ]
        ],
        "r",
        "For one real channel, before multipliers become shifts and adds. Adders have two inputs. "
        "Signs, powers of two, rounding and offsets to μ are free.",
    )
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
    if core.netlist.integrators:
        caption += " Here x[k] stands for each input that belongs to output k, over the step."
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
