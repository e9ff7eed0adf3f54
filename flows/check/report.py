"""The check's HTML page."""

import numpy as np

from ...models.analysis.response import decibels, kernel_response
from ...models.kernels import Kernel
from ..report.figures import BLUE, COLOURS, GREY, ORANGE, canvas
from ..report.page import Block, Cell, Code, Figure, Flag, Folded, Page, Section, Table
from ..report.plots import FREQUENCY, limit_depth
from .measure.reference import Judged
from .result import CheckResult

_MOST_POINTS = 1200
_BIAS_BINS = 8


def page(result: CheckResult, log: list[Judged], exact: Kernel | None, description: str) -> Page:
    sections = [Section("Summary", [Table([], result.facts(), "ll"), *result.notes])]
    if result.faults:
        blocks: list[Block] = []
        for fault in result.faults:
            rows: list[tuple[str, Cell]] = [
                ("Fault", Flag(fault.kind, "bad")),
                ("What", fault.message),
            ]
            blocks += [
                Table([], [*rows, ("Vectors", fault.vectors), ("Waves", fault.waves)], "ll"),
                Code(fault.repeat),
            ]
        sections.append(Section("Faults", blocks))
    if any(len(judged.at) for judged in log):
        sections.append(Section("Error", _errors(result, log)))
    if result.measured and exact:
        about = "As measured, with a μ that runs later, and without the gain."
        sections.append(
            Section("Kernel", [about, result.matrix(), _response(result, result.measured, exact)])
        )
    cases = [
        (name, Flag("failed", "bad") if shown else Flag("passed", "good"))
        for name, shown in result.cases.items()
    ]
    sections.append(
        Section(
            "Cases",
            [Table(["Case", "Result"], cases, "ll"), Folded("dut.toml", [Code(description)])],
        )
    )
    verdict = Flag("Passed", "good") if result.passed else Flag("Failed", "bad")
    return Page(str(result.known.top), f"checked in {result.known.simulator}", sections, verdict)


def _errors(result: CheckResult, log: list[Judged]) -> list[Block]:
    known, limit = result.known, result.limit
    assert known.output_format
    worst = [np.abs(judged.errors).argmax(axis=1)[:, None] for judged in log]
    errors, exact, ordinary = (
        np.concatenate(
            [
                np.take_along_axis(getattr(j, key), lanes, 1)[:, 0]
                for j, lanes in zip(log, worst, strict=True)
            ]
        ).astype(float)
        for key in ("errors", "exact", "is_ordinary")
    )
    if known.mu_format:
        mus = np.concatenate([judged.mu for judged in log]).astype(float) * float(
            known.mu_format.lsb
        )
    else:
        mus = np.concatenate(
            [j.places.mu[j.numbers].reshape(len(j.at), -1)[:, 0] for j in log if len(j.at)]
        ).astype(float)
        mus /= 1 << int(mus.max()).bit_length()
    levels = exact / (known.output_format.max_code + 1)
    # The worst are always drawn, and an even share of the rest.
    order = np.argsort(-np.abs(errors))
    shown = np.union1d(
        order[: _MOST_POINTS // 6], np.arange(0, len(order), -(-len(order) // _MOST_POINTS))
    )
    bad = np.abs(errors[shown]) > limit
    with canvas("errors", "ab") as plot:
        for axes, along, name in zip(
            plot.axes,
            (mus, levels),
            (
                "μ, as on its port" if known.mu_format else "μ",
                "Exact result, as a fraction of full scale",
            ),
            strict=True,
        ):
            for chosen, colour in (~bad, BLUE), (bad, ORANGE):
                axes.plot(
                    along[shown][chosen], errors[shown][chosen], ".", color=colour, markersize=2.5
                )
            for end in -limit, limit:
                axes.axhline(end, color=GREY, linestyle=":", linewidth=1)
            if np.abs(errors).max() > 8 * max(limit, 1):
                axes.set_yscale("symlog", linthresh=1, linscale=1)
                axes.yaxis.set_major_formatter("{x:g}")
            axes.set(
                xlabel=name,
                ylabel="LSB",
                title=f"Error against {'μ' if along is mus else 'amplitude'}",
            )
            axes.margins(x=0.02)
        what = "the bit-exact model" if known.bit_exact else "the exact kernel, saturated"
        scatter = plot.finish(
            f"Each output's distance from {what}. The dotted lines are the limit."
        )
    fair = (np.abs(errors) <= limit) & (ordinary > 0)
    if not fair.any() or known.bit_exact:
        return [scatter]
    edges = np.linspace(mus.min(), mus.max() + 1e-9, _BIAS_BINS + 1)
    bins = np.digitize(mus, edges)
    groups = {
        (edges[n - 1] + edges[n]) / 2: errors[fair & (bins == n)] for n in np.unique(bins[fair])
    }
    with canvas("bias", "ab", height=2.6) as plot:
        doubts = [2 * each.std() / np.sqrt(len(each)) for each in groups.values()]
        plot.axes[0].errorbar(
            list(groups), [each.mean() for each in groups.values()], doubts, fmt="o-", color=BLUE
        )
        plot.axes[0].axhline(0, color=GREY, linewidth=1)
        plot.axes[0].set(title="Bias against μ", xlabel="μ", ylabel="LSB")
        plot.axes[0].margins(x=0.05)
        plot.axes[1].hist(errors[fair], 40, color=BLUE)
        plot.axes[1].set(title="Distribution of the error", xlabel="LSB", ylabel="Outputs")
        return [
            scatter,
            plot.finish(
                "The mean error, ±2 standard errors, of the unsaturated outputs within the limit."
            ),
        ]


def _response(result: CheckResult, measured: Kernel, exact: Kernel) -> Figure:
    frequencies = np.linspace(0, 1, 129)[1:]
    fixed = result.filter.fixed_mu if result.filter else None
    mus = [0, 0.125, 0.25, 0.5] if fixed is None else [float(fixed)]
    with canvas("response", "ab") as plot:
        for kernel, pen in (measured, "-"), (exact, ":"):
            for mu, colour, row in zip(
                mus, COLOURS, kernel_response(kernel, frequencies, mus), strict=False
            ):
                label = f"{mu:g}" if kernel is measured else None
                plot.axes[0].plot(frequencies, decibels(row), pen, color=colour, label=label)
                plot.axes[1].plot(frequencies, decibels(row - 1), pen, color=colour)
        for axes, title, depth in zip(
            plot.axes, ("Magnitude", "Error against the ideal delay"), (15, 100), strict=True
        ):
            axes.set(title=title, xlabel=FREQUENCY, ylabel="dB", xlim=(0, 1))
            limit_depth(axes, depth)
        plot.legend(plot.axes[0], title="μ")
        return plot.finish(
            f"The measured matrix is solid, and the exact kernel ({result.title}) dotted."
        )
