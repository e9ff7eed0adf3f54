"""The pages of a search and of a sweep, and the tables that the terminal shows too."""

import math
from collections import defaultdict
from collections.abc import Sequence

from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from ...models.config import Target
from ..report.figures import BLUE, COLOURS, GREEN, GREY, ORANGE, canvas, label
from ..report.page import Block, Cell, Code, Figure, Flag, Folded, Page, Section, Table
from .confirm import Share
from .cost import fit, unit
from .goals import METRICS, MOST_DB, Figures, describe, margin
from .search import Exploration, Row
from .sweep import Measured, Sweep

_MOST_BARS = 24
_MOST_TICKS = 16
_MOST_CURVES = 16


def _heading(name: str) -> str:
    title = METRICS[name].title
    return f"{title[0].upper()}{title[1:]}, {METRICS[name].unit}"


def _amount(cost: float | None) -> str:
    return "" if cost is None else f"{cost:,.0f}"


def _numbers(figures: Figures) -> list[str]:
    return [METRICS[name].number(figure) for name, figure in figures.items()]


def _cost_note(target: Target) -> str:
    model = fit(target)
    return (
        f"Cost is in {unit(target)} on {target}, by a model fitted to {model['tool']}. It errs by "
        f"{model['rms_error_percent']}% RMS on designs left out of the fit, and by "
        f"{model['shared_rms_error_percent']}% on folded or interleaved ones. It covers the "
        "datapath and the stream's registers, and not a core's memory or control. With several "
        "samples in a clock it also covers a resampler's NCO, window selectors and gearbox, and "
        f"errs by {model['parallel_rms_error_percent']}%."
    )


def rows_table(rows: Sequence[Row], caption: str = "") -> Table:
    synth = any(row.synthesised for row in rows)
    head = ["Design", "Cost", *["Synthesised"] * synth, "Latency"]
    head += [*map(_heading, rows[0].point.figures), "Predicted SNR, dB"]
    body: list[list[Cell]] = [
        [
            Flag(row.role, "good") if row.role == "best" else row.role.replace("_", " "),
            *map(_amount, [row.point.cost, row.synthesised][: 1 + synth]),
            row.point.latency,
            *_numbers(row.point.figures),
            "" if row.point.predicted_snr_db is None else f"{row.point.predicted_snr_db:.2f}",
        ]
        for row in rows
    ]
    return Table(head, body, caption=caption)


def winners(result: Exploration) -> list[Row]:
    return [row for role in ("best", "uniform") if (row := result.row(role))]


def verdict(result: Exploration) -> str:
    best, *others = winners(result)
    if not others:
        return "No design with a single fraction length meets the goal."
    text = f"best.toml costs {best.point.cost / others[0].point.cost:.2f} of uniform.toml"
    if best.synthesised and others[0].synthesised:
        text += f" by the model, and {best.synthesised / others[0].synthesised:.2f} in synthesis"
    return text + "."


def caution(result: Exploration) -> str:
    """Say what a design that was fitted to one signal does on another."""
    if "max_error_lsb" in result.problem.goals:
        return ""
    bound = winners(result)[0].point.figures["max_error_lsb"]
    return (
        f"Nothing can overflow inside, but on other signals best.toml may err by up to "
        f"{math.ceil(bound)} LSB; --max-error-lsb limits that."
    )


def _front(result: Exploration) -> Figure:
    goals, target = result.problem.goals, result.problem.config.hardware.target
    name, *others = goals

    def accuracy(rows: Sequence[Row]) -> list[float]:
        figures = [row.point.figures for row in rows]
        return [margin(each, goals) if others else each[name] for each in figures]

    with canvas("front", "a", 4) as drawing:
        [axes] = drawing.axes
        series = (
            ("Each node apart", BLUE, "best", "front"),
            ("One fraction length", ORANGE, "uniform", "uniform_front"),
        )
        for text, colour, winner, rest in series:
            rows = [row for row in result.rows if row.role in (winner, rest)]
            costs = [row.point.cost for row in rows]
            axes.plot(accuracy(rows), costs, "o-", color=colour, markersize=4, label=text)
            if row := result.row(winner):
                place = accuracy([row]), [row.point.cost]
                axes.plot(*place, "*", color=colour, markersize=14, label=f"{winner}.toml")
        if made := [row for row in result.rows if row.synthesised]:
            areas = [row.synthesised or 0 for row in made]
            axes.plot(accuracy(made), areas, "x", color=GREEN, label="Synthesised")
        axes.axvline(0 if others else goals[name], color=GREY, linestyle="--", label="Goal")
        if goals.keys() == {"max_error_lsb"}:
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set_xlabel("Margin over the closest goal, dB" if others else _heading(name))
        axes.set_ylabel(f"Cost, {unit(target)}")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.margins(0.04, 0.08)
        drawing.legend(axes)
        return drawing.finish(
            "Each point was built from its configuration and measured on samples that the search "
            "did not use. Most of the effort goes to the point at the goal."
        )


def _bars(shares: Sequence[Share]) -> Figure:
    largest = sorted(shares, key=lambda share: -max(share.noise, share.cost))[:_MOST_BARS]
    shown = [share for share in reversed(shares) if share in largest]
    with canvas("shares", "ab", 0.8 + 0.2 * len(shown)) as drawing:
        noise, cost = drawing.axes
        noise.barh([s.name for s in shown], [s.noise for s in shown], color=ORANGE)
        cost.barh(range(len(shown)), [s.cost for s in shown], color=BLUE)
        cost.set_yticks([])
        for axes, title in (noise, "Share of the noise"), (cost, "Share of the cost"):
            axes.set_title(title)
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))  # never 2.5%
            axes.xaxis.set_major_formatter(PercentFormatter(1))
            axes.grid(visible=False, axis="y")
            axes.set_axisbelow(True)
            axes.margins(0.05, 0.01)
        some = f"The {len(shown)} largest shares. " * (len(shown) < len(shares))
        return drawing.finish(
            f"{some}A node's noise is the variance that it adds as the nodes are narrowed in turn; "
            "the offset is the error's mean. A product's rows are added up in the sum that follows "
            "it, which bears that cost. The ports bear the delay line and the output's rounding."
        )


def search_page(result: Exploration) -> Page:
    problem, config = result.problem, result.problem.config
    facts = [
        ["Goal", describe(problem.goals)],
        ["Signal", problem.stimulus.describe(config)],
        ["Kernel", "{}, {} taps, order {}".format(config.filter.kernel, *config.filter.shape)],
        ["Structure", config.filter.structure],
        ["Ports", "free to lose fraction bits" if problem.free_ports else "as configured"],
        ["Seed", str(problem.stimulus.seed)],
    ]
    summary: list[Block] = [
        Table([], facts, "l"),
        rows_table(winners(result), _cost_note(config.hardware.target)),
        *filter(None, [caution(result)]),
        Folded("best.toml", [Code(winners(result)[0].point.toml)]),
    ]
    nodes = Table(
        ["Node", "Format", "Rounding", "Noise", "Cost"],
        [[s.name, s.format, s.rounding, f"{s.noise:.1%}", f"{s.cost:.1%}"] for s in result.shares],
        "cclr",
    )
    points = rows_table(result.rows, "points.csv has every node's width for each of these.")
    sections = [
        Section("Result", summary),
        Section("Cost against accuracy", [_front(result), Folded("All points", [points])]),
        Section("Nodes of the best design", [_bars(result.shares), nodes]),
    ]
    return Page(config.name, "Word lengths", sections, Flag(verdict(result), "good"))


def sweep_table(result: Sweep) -> Table:
    synth = any(point.synthesised for point in result.points.values())
    head = [*result.keys, "Cost", *["Synthesised"] * synth, "Latency", *map(_heading, METRICS)]
    noted = bool(result.goals) or any(point.problem for point in result.points.values())
    body = []
    for values, point in result.points.items():
        cells: list[Cell] = [*values, *map(_amount, [point.cost, point.synthesised][: 1 + synth])]
        cells += [point.latency or "", *(_numbers(point.figures) or [""] * len(METRICS))]
        if point.problem:
            cells.append(Flag(point.problem, "bad"))
        elif noted:
            cells.append(
                Flag("meets the goal", "good") if result.goals and result.meets(point) else ""
            )
        body.append(cells)
    align = "c" * len(result.keys) + "r" * (len(head) - len(result.keys)) + "l"
    return Table(head + ["Note"] * noted, body, align)


def _curves(result: Sweep) -> Figure:
    """The first key runs along the axis, and each combination of the others is a curve."""
    ticks = list(dict.fromkeys(values[0] for values in result.points))
    curves: dict[str, dict[int, Measured]] = defaultdict(dict)
    for (first, *rest), point in result.points.items():
        if not point.problem:
            curves[", ".join(rest)][ticks.index(first)] = point
    units = dict.fromkeys(unit(point.target) for point in result.points.values() if point.target)
    cost_title = f"Cost, {' or '.join(units)}"
    with canvas("sweep", "ab;cd;ef") as drawing:
        for axes, name in zip(drawing.axes, [*METRICS, "cost"], strict=True):
            for index, (text, curve) in enumerate(list(curves.items())[:_MOST_CURVES]):
                heights = {x: p.figures.get(name, p.cost or 0) for x, p in curve.items()}
                if name.endswith("_db"):  # no error at all would flatten the rest
                    heights = {x: y for x, y in heights.items() if abs(y) < MOST_DB}
                turn, colour = divmod(index, len(COLOURS))
                style = "s--" if turn else "o-"
                x, y = list(heights), list(heights.values())
                axes.plot(x, y, style, color=COLOURS[colour], markersize=3, label=label(text))
            if name in result.goals:
                axes.axhline(result.goals[name], color=GREY, linestyle="--")
            places = range(0, len(ticks), -(-len(ticks) // _MOST_TICKS))
            texts = [label(ticks[place]) for place in places]
            axes.set_xticks(places, texts, rotation=45 * (sum(map(len, texts)) > 40))
            axes.set(
                title=_heading(name) if name in METRICS else cost_title,
                xlabel=label(result.keys[0]),
            )
            axes.yaxis.set_major_locator(MaxNLocator(6))
            axes.margins(x=0.03)
        drawing.axes[-1].yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        if len(result.keys) > 1:
            drawing.legend(drawing.axes[-1], label(", ".join(result.keys[1:])))
        return drawing.finish(
            f"The first {_MOST_CURVES} curves of {len(curves)}. "
            * (len(curves) > _MOST_CURVES)
            + "SNR is against the exact kernel on the signal and μ before they are rounded to the "
            "ports, so it shows the word lengths. SFDR and the response show the kernel too."
        )


def sweep_page(result: Sweep) -> Page:
    targets = dict.fromkeys(point.target for point in result.points.values() if point.target)
    facts = [["Signal", result.stimulus.describe(result.config)]]
    facts += [["Goal", describe(result.goals)]] * bool(result.goals)
    sections = [
        Section("Curves", [Table([], facts, "l"), _curves(result)]),
        Section("Points", [sweep_table(result), *map(_cost_note, targets)]),
    ]
    return Page(result.config.name, f"Sweep of {', '.join(result.keys)}", sections)
