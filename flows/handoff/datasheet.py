"""datasheet.html: what a chip team needs of the core, and the evidence for each claim."""

from dataclasses import replace

from markupsafe import Markup

from ...models.cores import core_for
from ...models.cores.async_resampler import tracker_of
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer import timing
from ...models.designer.bias import bias_lsb
from ...models.errors import plural
from ...models.fixed.formats import Format
from ...models.tracking.design import Crossing
from ..report.page import Block, Cell, Figure, Flag, Folded, Page, Section, Table
from ..synth.results import Result, Synthesis
from ..synth.table import remarks, table
from .claims import RESETS, Evidence, reset_text
from .constraints import CROSSINGS, crossing_limits

DATASHEET = "datasheet.html"
_NOT_FROM_REPORT = ("Datapath", "Operators and latency")
_HANDSHAKE = {
    "s_axis_tvalid": "An input is offered",
    "s_axis_tready": "The core takes it at this edge. Low in reset",
    "m_axis_tvalid": "An output is offered. While this is low, its ports are undefined",
    "m_axis_tready": "The sink takes it at this edge",
    "s_axis_tid": "The channel's number. Channels take turns, 0 first",
    "m_axis_tid": "The channel that this output belongs to",
    "overrun": "A beat came too early, and was dropped. High until reset",
    "out_of_turn": "A beat had the wrong s_axis_tid, and was dropped. High until reset",
    "s_axis_tkeep": "The bytes of a packet's last beat: whole samples, from the lowest up. It is "
    "read only with s_axis_tlast",
    "m_axis_tkeep": "The bytes that hold samples. Only a packet's last beat may lack some, which "
    "are then zero",
    "s_axis_tlast": "Marks an input. It does not clear the past samples",
    "m_axis_tlast": "Marks that input's last output, or that of the next input that has one",
}
_CLOSES = {"m_axis_tlast": "Marks a packet's last output. A packet with no output leaves no mark"}
_ON_TWO_CLOCKS = {
    "s_clk": "The input's clock, on its rising edge",
    "s_axis_tvalid": "High for one clock at each sample, which is never refused",
    "m_clk": "The output's clock, on its rising edge. All the ports below are on it",
    "m_axis_tvalid": "High, except in reset",
    "m_axis_tready": "High for one clock at each sample. This is a pull",
    "locked": "The loop follows the input, and the output fades in or plays",
    "ratio": "The inputs for each output, as the loop has found them",
    "slipped": "Lock has been lost. High until the output's side is reset",
    "arrived": "High for one clock as each input leaves the crossing. For testbenches",
    "interrupted": "High for one clock where the crossing may have lost samples. For testbenches",
}


def _claims(plan: Evidence) -> Section:
    link = Markup('<a href="#check-{0}" style="white-space: nowrap">{0}</a>')
    rows: list[list[Cell]] = [
        [
            claim.text,
            Flag("shown", "good") if plan.is_shown(claim) else Flag("NOT\u00a0shown", "note"),
            Markup(", ").join(map(link.format, claim.checks)),
        ]
        for claim in plan.claims
    ]
    return Section("Claims", [Table(["Claim", "Status", "By the checks"], rows, "l")])


def _checks(plan: Evidence) -> Section:
    anchor = Markup('<span id="check-{0}" style="white-space: nowrap">{0}</span>')
    rows: list[list[Cell]] = [
        [
            anchor.format(check.name),
            Markup("{}<br><code>{}</code>").format(check.method, check.command or ""),
            Flag(check.outcome, "good" if check.passed else "note"),
            ", ".join(f"{tool}\u00a0{version}" for tool, version in check.tools.items()),
        ]
        for check in plan.checks.values()
    ]
    caption = f"Stimulus has the seed {plan.seed}. plan.json holds this table and the claims."
    files = Table(["File", "SHA-256"], list(plan.sha256.items()), "c")
    return Section(
        "Checks",
        [
            Table(
                ["Check", "Method, and how to repeat it", "Outcome", "Tools"], rows, "l", caption
            ),
            Folded("The files that were checked", [files]),
        ],
    )


def _extent(form: Format) -> list[str]:
    return [f"{float(code * form.lsb):.10g}" for code in (form.min_code, form.max_code, 1)]


def _ports(design: Design) -> Section:
    config, facts = design.config, timing.facts(design)
    layout = Layout(config)
    carried = [port for port in (*layout.inputs, *layout.outputs) if port.name not in _HANDSHAKE]
    sample = f"One sample of {'one channel' if config.hardware.is_interleaved else 'each lane'}"
    control, status = "A control, with each input", "A status, with each output"
    if (slots := config.hardware.samples_per_clock) > 1:
        sample, status = f"{slots} samples of each lane, the earliest lowest", "Each one's status"
        once = core_for(config).has_beat_control
        control = "A control, once in a beat" if once else "Each sample's control, in their order"
    notes = {
        "clk": "The one clock, on its rising edge",
        **{
            reset: RESETS[config.hardware.reset].replace(layout.reset, reset)
            for _, reset in layout.domains
        },
        **{p.name: control for p in carried if p.name.startswith("s")},
        **{p.name: status for p in carried if p.name.startswith("m")},
        **{f"{side}_axis_tdata": sample for side in "sm"},
        **_HANDSHAKE,
        **(_CLOSES if config.hardware.tlast == "close" else {}),
        **(_ON_TWO_CLOCKS if core_for(config).has_two_clocks else {}),
    }
    rows: list[list[Cell]] = [
        [port.name, "in" if port.is_input else "out", port.bits, notes[port.name]]
        for port in layout.ports
    ]
    formats: list[list[Cell]] = [
        [port.name, str(port.format), *_extent(port.format)] for port in carried if not port.is_wire
    ]
    packing = (
        f"A sample has {plural(config.hardware.beat_lanes, 'lane')}, each of whole bytes: I lies "
        "below Q, and channel 0 is lowest. Input padding is ignored. Output padding is the sign, "
        "or zeros if unsigned. s16/15 means signed, 16 bits, 15 of them fraction."
    )
    return Section(
        "Ports and formats",
        [
            Table(["Port", "Direction", "Bits", "Meaning"], rows, "clrl"),
            *(f"{key}: {facts[key]}." for key in ("Control", "Status", "Channels") if key in facts),
            Table(["Port", "Format", "Least", "Most", "LSB"], formats, "ccr", packing),
        ],
    )


def _timing(design: Design, latency: int, diagram: Figure) -> Section:
    hardware = design.config.hardware
    flow = "There is no back-pressure: the sink must take every output."
    if hardware.interface == "axis" and hardware.registered_ready:
        flow = "No path runs from m_axis_tready to s_axis_tready without a register."
    elif hardware.interface == "axis":
        flow = "m_axis_tready reaches s_axis_tready in the same clock."
    if hardware.samples_per_clock > 1 and not core_for(design.config).is_one_for_one:
        flow += (
            " An output beat needs the input beat of its last sample. Only a partial beat waits "
            'for more input, and with tlast = "close" one that may yet end its packet.'
        )
    release = " Release it in step with the clock." * (hardware.reset == "async_low")
    return Section(
        "Timing and reset",
        [
            f"The latency is {plural(latency, 'clock')}, from the edge that takes the last input "
            "that an output needs to the first edge that can take that output. A stall adds to it, "
            f"as does waiting behind earlier outputs. {flow}",
            diagram,
            f"{RESETS[hardware.reset]}.{release} One clock of reset is enough, and is needed "
            "before use. It discards all that is in flight, and takes no input meanwhile. "
            "Samples before the first then count as zero.",
        ],
    )


def _two_clock_timing(design: Design, diagram: Figure) -> list[Section]:
    config, tracker, crossing = design.config, tracker_of(design), Crossing.of(design.config)
    found, layout = core_for(config).figures(design), Layout(config)
    source, sink = (domain.reset for domain in layout.domains)
    release = " Release each in step with its clock." * (config.hardware.reset == "async_low")
    paragraphs: list[Block] = [
        f"Neither side is ever stalled. Pulls must be {tracker.least_interval} to "
        f"{tracker.longest_interval} clocks apart, or the output is muted at once and the core "
        f"locks again. In lock, a pull takes the input as it was {found['delay']:.2f} samples "
        "before. With bursts, that is the mean over a burst.",
        diagram,
        f"{reset_text(config)}.{release} Before use, reset both sides together for "
        f"{crossing.latency + 2} periods of the slower clock. Later, one clock of either reset "
        f"alone is enough. After {source}, samples are dropped for {crossing.hold} clocks, and the "
        f"output fades out. {sink} mutes it at once, and clears slipped. The core then locks again "
        "by itself.",
    ]
    rows: list[list[Cell]] = [
        [
            path.name,
            Markup("<code>{}</code> to<br><code>{}</code>").format(path.source, path.destination),
            path.bits,
            path.stages or "none",
            f"{limit:g}",
            path.safe_because,
        ]
        for path, limit in crossing_limits(design).items()
    ]
    head = ["Crossing", "Registers", "Bits", "Stages", "Most delay, ns", "Why it is safe"]
    caption = (
        f"All run from s_clk to m_clk, and neither reset crosses. {CROSSINGS} holds this table, "
        "and the SDC file the limits."
    )
    review: list[Block] = [
        Table(head, rows, "llrrrl", caption),
        f"The FIFO allows for up to {plural(crossing.most_edges, 'edge')} of s_clk between two of "
        f"m_clk. The synchroniser has the attribute async_reg, and is reset by {sink}. On an ASIC, "
        "map it to your library's synchroniser cells: a synchronous reset otherwise becomes a gate "
        "before each stage. No mean time between failures is given, as that depends on the cells.",
    ]
    return [Section("Timing and reset", paragraphs), Section("Clock crossings", review)]


def _error_bound(design: Design, plan: Evidence) -> Section:
    formats = design.config.formats
    overflow = "saturates" if formats.overflow == "saturate" else "wraps"
    full = " at full gain" * core_for(design.config).has_two_clocks
    return Section(
        "Error bound",
        [
            f"For any input, each output{full} is within {design.error_bound_lsb:g} LSB of the "
            f"kernel's exact value at the μ that the core used, with {formats.rounding} rounding "
            "included. No inner word of the datapath can overflow. An output that does not "
            f"fit {formats.output} {overflow}, and the bound leaves that out. In simulation, "
            f"{plan.checks['exact'].outcome}.",
            f"On white noise the mean error is {bias_lsb(design):g} LSB at the worst fixed μ, "
            "measured on the bit-exact model. It appears as a spur at DC.",
        ],
    )


def _resources(design: Design, plan: Evidence, result: Result | None, clock_mhz: float) -> Section:
    if result is None:
        reason = plan.checks["synthesis"].outcome
        return Section("Resources", [f"NOT measured. Synthesis was {reason}."])
    synthesis = Synthesis(design.config.name, {}, {result.target: result})
    before_layout = "An ASIC's figures are before layout, with no wires and no clock tree."
    blocks: list[Block] = [replace(table(synthesis), caption=before_layout), *remarks(synthesis)]
    if result.clock_mhz and not result.clocks:
        reach = "reaches" if result.clock_mhz >= clock_mhz else "does NOT reach"
        blocks.append(
            f"The SDC file asks for {clock_mhz:g} MHz. In {result.device}, with no delay outside "
            f"its ports, the core {reach} that."
        )
    return Section("Resources", blocks)


def datasheet(
    design: Design,
    latency: int,
    report: Page,
    plan: Evidence,
    diagram: Figure,
    synthesis: Result | None,
    clock_mhz: float,
) -> Page:
    summary, *response = (s for s in report.sections if s.title not in _NOT_FROM_REPORT)
    if core_for(design.config).has_two_clocks:
        clocked = _two_clock_timing(design, diagram)
    else:
        clocked = [_timing(design, latency, diagram)]
    sections = [
        summary,
        _claims(plan),
        _ports(design),
        *clocked,
        _error_bound(design, plan),
        _resources(design, plan, synthesis, clock_mhz),
        *response,
        _checks(plan),
    ]
    verdict = Flag("Every check passed, and every claim below is shown.", "good")
    if others := [check for check in plan.checks.values() if not check.passed]:
        named = ", ".join(f"{check.name} ({check.status})" for check in others)
        verdict = Flag(f"No check failed, but some claims are NOT shown: {named}.", "note")
    return Page(report.title, f"Datasheet: {report.subtitle}", sections, verdict)
