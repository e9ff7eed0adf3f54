"""The timing diagram, drawn from the handshake that the Verilog showed in a simulation."""

import re
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from ...models.cores.layout import Layout
from ...models.design import Design
from ..report.figures import BLUE, GREY, ORANGE
from ..report.page import Figure
from .rendering import DRAWN, render

_LEFT, _COLUMN, _ROW, _TOP = 130, 34, 32, 26
_WIDE_COLUMN = 48  # with room for the edges of another clock
EDGES_AROUND = 3  # in a trace on two clocks, before an input is seen and after a pull
_LONGEST_RUN = 5  # of like clocks that is drawn whole


class Clock(NamedTuple):
    """The handshake just before a rising edge."""

    s_valid: bool
    s_ready: bool
    m_valid: bool
    m_ready: bool


class _Row(NamedTuple):
    name: str
    y: int
    colour: str
    path: str
    words: list[tuple[int, int, str]]


def read_trace(log: str) -> list[Clock]:
    rows = re.findall(r"(?m)^trace ([01]) ([01]) ([01]) ([01])$", log)
    return [Clock(*(bit == "1" for bit in row)) for row in rows]


def _shown(trace: list[Clock], marked: set[int]) -> list[int]:
    """Return the clocks to draw: up to the last transfer, without the middles of long runs."""
    busy = max(index for index, clock in enumerate(trace) if clock.s_valid or clock.m_valid)
    shown = set(marked)
    for _, like in groupby(range(min(busy + 2, len(trace))), trace.__getitem__):
        run = list(like)
        shown.update(run if len(run) <= _LONGEST_RUN else [*run[:2], *run[-2:]])
    return sorted(shown)


def _level_path(levels: list[bool], y: int, step: float, left: float) -> str:
    heights = [y if level else y + 20 for level in levels]
    steps = (f"V{height}h{step:g}" for height in heights)
    return f"M{left:g} {heights[0]}{''.join(steps)}"


def timing_figure(design: Design, trace: list[Clock], source: int) -> Figure:
    """`source` is the last input that the first output waits for."""
    taken = [now for now, clock in enumerate(trace) if clock.s_valid and clock.s_ready]
    first_out = next(now for now, clock in enumerate(trace) if clock.m_valid)
    shown = _shown(trace, {taken[source], first_out})
    right = _LEFT + _COLUMN * len(shown)
    # A column ends a little after its rising edge, as a register's output does.
    edge = {now: _LEFT + _COLUMN * (index + 1) - 5 for index, now in enumerate(shown)}
    rows: list[_Row] = []

    def add(name: str, colour: str, levels: list[bool], labels: list[str] | None = None) -> None:
        y, words, left = _TOP + _ROW * len(rows), [], _LEFT
        for label, like in groupby(labels or []):
            end = left + _COLUMN * len(list(like))
            words += [(left, end, label)] if label else []
            left = end
        if labels:
            path = f"M{_LEFT} {y + 10}H{right}"
        elif name == "clk":
            path = _level_path(levels, y, _COLUMN / 2, _LEFT + _COLUMN / 2 - 5)
        else:
            path = _level_path(levels, y, _COLUMN, _LEFT)
        rows.append(_Row(name, y, colour, path, words))

    layout = Layout(design.config)
    add("clk", GREY, [False, True] * len(shown))
    for side, letter, colour in ("s", "x", BLUE), ("m", "y", ORANGE):
        valid, ready = ([getattr(c, f"{side}_{n}") for c in trace] for n in ("valid", "ready"))
        before = [0, *accumulate(int(v and r) for v, r in zip(valid, ready, strict=True))]
        add(f"{side}_axis_tvalid", colour, [valid[now] for now in shown])
        if design.config.hardware.interface == "axis":
            add(f"{side}_axis_tready", colour, [ready[now] for now in shown])
        for port in layout.inputs if side == "s" else layout.outputs:
            prefix = letter if port.field == "tdata" else "#"
            add(port.name, colour, [], [f"{prefix}{before[n]}" * valid[n] for n in shown])

    clocks = first_out - taken[source]
    values = {
        "width": right + _COLUMN // 2,
        "height": _TOP + _ROW * len(rows) + 26,
        "rows": rows,
        "edges": [(x, now) for now, x in edge.items()],
        "cuts": [edge[now] + 5 for now in shown[:-1] if now + 1 not in edge],
        "span": {
            "left": edge[taken[source]],
            "right": edge[first_out],
            "label": f"x{source} to y0: {clocks} clock{'s' * (clocks != 1)}",
        },
    }
    unit = "beat" if design.config.hardware.samples_per_clock > 1 else "sample"
    caption = (
        "The Verilog in Icarus, from the first clock after reset. Numbers count rising edges, and "
        f"#n goes with {unit} n. The source pauses once"
        + (", and the sink stalls once" if design.config.hardware.interface == "axis" else "")
        + "."
        + " Dotted lines stand for more clocks like those beside them." * bool(values["cuts"])
    )
    return Figure(Markup(render("timing.svg", values)), caption)


def two_clock_figure(log: str, latency: int) -> Figure:
    """Draw an input, its arrival and the next pull, from the ports as they changed in time."""
    lines = [line.split() for line in re.findall(r"(?m)^trace (.*)", log)]
    times = [int(line[0]) for line in lines]
    ports = {name: [line[n] for line in lines] for n, name in enumerate(DRAWN, 1)}
    rises = [0, *(n for n, pair in enumerate(pairwise(ports["m_clk"]), 1) if pair == ("0", "1"))]
    edges = [times[n] for n in rises]
    first, arrival = EDGES_AROUND, EDGES_AROUND + latency
    pull = max(e for e, n in enumerate(rises) if ports["m_axis_tready"][n] == "1")
    # Each column is a period of m_clk, which ends with its edge.
    shown = [e for e in range(1, len(edges)) if e <= arrival + 2 or e >= pull - 1]
    right = _LEFT + _WIDE_COLUMN * len(shown)
    ends = {e: _LEFT + _WIDE_COLUMN * n for n, e in enumerate(shown, 1)}
    changes = [
        (round(np.interp(times[n], edges[e - 1 : e + 1], (x - _WIDE_COLUMN, x))), n)
        for e, x in ends.items()
        for n in range(rises[e - 1], rises[e])
    ]

    rows = []
    for index, (name, levels) in enumerate(ports.items()):
        y, words = _TOP + _ROW * index, []
        if name == "s_axis_tdata":  # which counts only with its tvalid
            levels = ["x" * (valid == "1") for valid in ports["s_axis_tvalid"]]
        points = [(x, levels[n]) for x, n in changes]
        starts = [next(run) for _, run in groupby(points, lambda point: point[1])]
        if name.endswith("tdata"):
            path = f"M{_LEFT} {y + 10}H{right}"
            spans = enumerate(pairwise([*starts, (right, "")]))
            words = [(a, b, w if w == "x" else f"y{n}") for n, ((a, w), (b, _)) in spans if w]
        else:
            steps = [f"{x} {y + 20 * (level == '0')}" for x, level in starts]
            path = f"M{steps[0]}{''.join('H' + s.replace(' ', 'V') for s in steps[1:])}H{right}"
        colour = GREY if name.endswith("clk") else BLUE if name.startswith("s_") else ORANGE
        rows.append(_Row(name, y, colour, path, words))
    values = {
        "width": right + _COLUMN // 2,
        "height": _TOP + _ROW * len(rows) + 26,
        "rows": rows,
        "edges": [(x, e - first) for e, x in ends.items()],
        "cuts": [ends[e] + _WIDE_COLUMN // 4 for e in shown[:-1] if e + 1 not in ends],
        "span": {
            "left": ends[first],
            "right": ends[arrival],
            "label": f"x to arrived: {arrival - first} clocks",
        },
    }
    caption = (
        "The Verilog in Icarus, in lock. Numbers count the rising edges of m_clk, from the first "
        "after an input x. A pull takes the output that is on offer, which comes from much earlier "
        "inputs."
        + " Dotted lines stand for more clocks like those beside them."
        * bool(values["cuts"])
    )
    return Figure(Markup(render("timing.svg", values)), caption)
