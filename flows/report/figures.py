"""Matplotlib figures as SVG that can lie in a page or stand alone, the same on every run."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import matplotlib.figure
import matplotlib.style
from markupsafe import Markup
from matplotlib.axes import Axes

from .page import Figure, printable

BLUE, ORANGE, GREEN, GREY = "#0b5cad", "#d55e00", "#00865f", "#7b8594"
COLOURS = (BLUE, ORANGE, GREEN, "#b04fa0", "#c99700", "#3aa7d9", "#7a4a21", "#1c2430")
_LONGEST_LABEL = 36
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e7ed",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "farrow",
    "text.parse_math": False,  # a $ in a user's name is a $
}


@dataclass(frozen=True)
class Canvas:
    name: str  # unique in its page
    figure: matplotlib.figure.Figure
    axes: list[Axes]

    def legend(self, axes: Axes, title: str | None = None) -> None:
        """Put the legend of `axes` beside the whole figure, where it hides no curve."""
        self.figure.legend(
            *axes.get_legend_handles_labels(), loc="outside right upper", title=title
        )

    def finish(self, caption: str) -> Figure:
        text = io.StringIO()
        self.figure.savefig(text, format="svg")
        return Figure(_inline(text.getvalue(), self.name), caption)


@contextmanager
def canvas(name: str, layout: str = "ab", height: float = 3.1) -> Iterator[Canvas]:
    """Yield panels in the pages' style, whatever the user's matplotlibrc says. Finish inside.

    `layout` has a letter for each panel, with rows parted by semicolons. `height` is of one row.
    """
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        size = 10, height * len(layout.split(";"))
        figure = matplotlib.figure.Figure(size, layout="constrained")
        panels = figure.subplot_mosaic(layout)
        yield Canvas(name, figure, [panels[letter] for letter in sorted(panels)])


def label(text: str) -> str:
    """Make a user's text fit a legend, which would drop one that starts with an underscore."""
    text = printable(text).replace("\n", " ")
    text = text if len(text) <= _LONGEST_LABEL else "…" + text[1 - _LONGEST_LABEL :]
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def _inline(document: str, name: str) -> Markup:
    """Drop the date and the page-wide style, and keep ids apart from those of other figures."""
    root = ElementTree.fromstring(document)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        for key, value in attributes.items():
            if key == "id":
                attributes[key] = f"{name}-{value}"
            elif key in ("href", "clip-path"):
                attributes[key] = value.replace("#", f"#{name}-")
            elif key == "d":
                attributes[key] = " ".join(re.sub(r"(\.\d\d)\d+", r"\1", value).split())
        if element.tag == "g":
            attributes.pop("id", None)
        if element.tag != "text":
            element.text = None
        element.attrib, element.tail = attributes, None
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
    root.attrib |= {
        "xmlns": "http://www.w3.org/2000/svg",
        "class": "plot",
        "role": "img",
        "aria-label": f"Plot: {name}",
        "stroke-linejoin": "round",
    }
    return Markup(ElementTree.tostring(root, encoding="unicode"))
