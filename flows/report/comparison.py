"""Several cores on the same axes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ...models.analysis.response import decibels, image_rejection_db, spectrum
from ...models.config import Config
from ...models.design import Design
from ...models.designer import design
from ...models.designer.timing import latency
from ...models.errors import InputError
from ..files.outputs import staging
from ..progress import Progress, silent
from . import plots
from .accuracy import (
    ACCURACY_HEADS,
    ANALYSIS_VERSION,
    Accuracy,
    choose_bandwidth,
    summary,
)
from .cores import accuracy
from .figures import COLOURS, ORANGE, canvas, label
from .nodes import number
from .page import Cell, Code, Figure, Folded, Page, Section, Table

PAGE, FIGURE = "compare.html", "compare.svg"
MAX_CONFIGS = 2 * len(COLOURS)
_WIDEST_IMPULSE = 5  # samples each way; further out, long kernels would squash short ones
_PAST_NYQUIST = np.linspace(0, 4, 401)


def compare(
    paths: Sequence[Path],
    folder: Path,
    overrides: Iterable[str] = (),
    bandwidth: float | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[dict[str, Any], list[Table]]:
    """Write the page and its figure. Return the figures for scripts, and their tables."""
    if not 2 <= len(paths) <= MAX_CONFIGS:
        raise InputError(f"compare takes 2 to {MAX_CONFIGS} configurations, not {len(paths)}")
    if repeated := next((path for path in paths if paths.count(path) > 1), None):
        raise InputError(f"{repeated} is given twice")
    overrides = list(overrides)
    configs = []
    for path in paths:
        with _blaming(path):
            configs.append(Config.load(path, overrides))
    bandwidth = choose_bandwidth(bandwidth, *configs)
    stems_differ = len({path.stem for path in paths}) == len(paths)

    with staging(folder, [PAGE, FIGURE], force) as stage:
        cores, measured, listed = {}, {}, []
        for done, (path, config) in enumerate(zip(paths, configs, strict=True)):
            progress("design", done, len(paths))
            name = path.stem if stems_differ else str(path)
            with _blaming(path):
                cores[name] = core = design(config)
                measured[name] = accuracy(core, bandwidth)
                listed.append({"config": str(path), **summary(core, measured[name])})
        progress("design", len(paths), len(paths))
        tables, figure = _tables(cores, measured, bandwidth), _figure(cores, bandwidth)
        texts = [Folded(name, [Code(core.config.to_toml())]) for name, core in cores.items()]
        sections = [
            Section("Accuracy and cost", tables),
            Section("Responses", [figure]),
            Section("Configurations", texts),
        ]
        page = Page("Comparison", f"{len(cores)} cores, from their bit-exact models", sections)
        (stage / PAGE).write_text(page.html(), encoding="utf-8")
        (stage / FIGURE).write_text(figure.svg + "\n", encoding="utf-8")
    files = {"report": str(folder / PAGE), "figure": str(folder / FIGURE)}
    head = {"format_version": ANALYSIS_VERSION, "bandwidth": bandwidth}
    return {**head, "cores": listed, **files}, tables


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """With several files, a refusal must say which."""
    try:
        yield
    except InputError as error:
        raise error if str(path) in str(error) else InputError(f"{path}: {error}") from None


def _tables(
    cores: dict[str, Design], measured: dict[str, Accuracy], bandwidth: float
) -> list[Table]:
    errors: list[list[Cell]] = []
    costs: list[list[Cell]] = []
    for name, core in cores.items():
        spec = core.config.filter
        fixed = "" if spec.fixed_mu is None else f" at μ = {number(spec.fixed_mu)}"
        errors.append([name, spec.kernel + fixed, *spec.shape, *measured[name].cells()])
        costs.append([name, core.structure, *astuple(core.operators), latency(core)])
    return [
        Table(
            ["Core", "Kernel", "Taps", "Order", *ACCURACY_HEADS],
            errors,
            "llr",
            f"The worst up to {bandwidth:g} of Nyquist, over all μ.",
        ),
        Table(
            ["Core", "Structure", "Adders", "Multipliers", "Constant multipliers", "Latency"],
            costs,
            "llr",
            "Operators are for one real channel, and latency is in clocks.",
        ),
    ]


def _figure(cores: dict[str, Design], bandwidth: float) -> Figure:
    with canvas("comparison", "aa;bc;de;fg", height=2.6) as plot:
        impulse, exact, fixed, gain, delay, wide, images = plot.axes
        for index, (name, core) in enumerate(cores.items()):
            turn, colour = divmod(index, len(COLOURS))
            pen: dict[str, Any] = {"color": COLOURS[colour], "linestyle": "-." if turn else "-"}
            sweep = plots.Sweep(core)
            band, response, middle = (
                sweep.frequencies,
                sweep.tones.response,
                float(core.whole.delay),
            )
            exact.plot(band, plots.worst_error_db(sweep.exact), **pen)
            fixed.plot(band, plots.worst_error_db(response), **pen)
            gain.plot(band, decibels(response[np.abs(sweep.mus - 0.5).argmin()]), **pen)
            ideal = middle - sweep.mus[:, None]
            slips = np.abs(plots.phase_delay(response, band, sweep.mus, middle) - ideal)
            delay.plot(band, np.fmax.reduce(slips, axis=0), **pen)
            curve = plots.impulse_response(plots.whole_kernel(core.config.filter))
            impulse.plot(*curve, label=label(name), **pen)
            if core.config.filter.fixed_mu is None:
                images.plot(band, image_rejection_db(core.whole, band), **pen)
                wide.plot(_PAST_NYQUIST, decibels(spectrum(core.whole, _PAST_NYQUIST)), **pen)

        reach = min(max(core.whole.taps for core in cores.values()) / 2 + 1, _WIDEST_IMPULSE)
        plots.draw_sinc(impulse, reach)
        impulse.set(title="Continuous impulse response", xlabel=plots.TIME, xlim=(-reach, reach))
        for axes, title, unit in (
            (exact, "Error at the worst μ, exact kernel", "dB"),
            (fixed, "Error at the worst μ, fixed point", "dB"),
            (gain, "Magnitude at μ = ½, fixed point", "dB"),
            (delay, "Error of phase delay at the worst μ, fixed point", "Samples"),
            (wide, "Spectrum of the impulse response", "dB"),
            (images, "Tone over its strongest image, exact kernel", "dB"),
        ):
            axes.set(title=title, xlabel=plots.FREQUENCY, ylabel=unit, xlim=(0, 1))
            plots.shade(axes, 0, bandwidth)
        plots.limit_depth(fixed, 200)
        low, high = fixed.get_ylim()
        for axes in exact, fixed:
            axes.set_ylim(low - 5, high)
        images.set_ylim(0, max(20 - low, 20))
        wide.set(xlim=(0, 4), ylim=(min(low, -20), max(wide.dataLim.ymax, 0) + 5))
        plots.shade(wide, 2 - bandwidth, 2 + bandwidth, ORANGE)
        plots.limit_depth(gain, 12)
        delay.set_ylim(0, min(delay.get_ylim()[1], 0.5))
        plot.legend(impulse)
        return plot.finish(
            "Error is the distance from a perfectly delayed tone. The band is shaded blue, and its "
            "first image orange. A core with a fixed μ is drawn at that μ, and makes no images."
        )
