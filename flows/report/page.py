"""A page is a list of sections, and a section a list of blocks. Every string in them stays text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..files.outputs import staging

Mood = Literal["good", "bad", "note"]


@dataclass(frozen=True)
class Flag:
    """A table's cell in colour."""

    text: str
    mood: Mood


Cell = str | int | Flag


@dataclass(frozen=True)
class Table:
    """`align` has a letter for each column: l, r, or c for code. The last letter repeats."""

    head: Sequence[str]  # empty for a list of names and values
    rows: Sequence[Sequence[Cell]]
    align: str = "lr"
    caption: str = ""

    def alignment(self, column: int) -> str:
        return self.align[min(column, len(self.align) - 1)]

    def markdown(self) -> str:
        """Return the table for a terminal or a document."""
        columns = []
        for index, cells in enumerate(zip(self.head, *self.rows, strict=True)):
            texts = [cell.text if isinstance(cell, Flag) else str(cell) for cell in cells]
            head, *body = (printable(t).replace("|", r"\|").replace("\n", " ") for t in texts)
            width, right = max(map(len, [head, *body])), self.alignment(index) == "r"
            lines = head, "-" * (width - right) + ":" * right, *body
            columns.append([line.rjust(width) if right else line.ljust(width) for line in lines])
        return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


@dataclass(frozen=True)
class Figure:
    svg: Markup
    caption: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that show when their summary is clicked."""

    summary: str
    blocks: Sequence["Block"]


Block = str | Table | Figure | Code | Folded  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]

    @property
    def anchor(self) -> str:
        return re.sub(r"\W+", "-", self.title.lower())


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]
    verdict: Flag | None = None

    def html(self) -> str:
        return render("page.html.j2", page=self, version=version("farrow-hdl"))

    def write(self, path: Path, force: bool = False) -> None:
        with staging(path.parent, [path.name], force) as stage:
            (stage / path.name).write_text(self.html(), encoding="utf-8")


def printable(text: str) -> str:
    """Spell out what HTML and XML cannot hold, such as a file name's undecodable bytes."""
    illegal = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(illegal, lambda found: ascii(found[0])[1:-1], text)


def signed(number: float, digits: int = 1) -> str:
    """Write a number with a true minus sign, and with none on zero."""
    return f"{number:z.{digits}f}".replace("-", "−")


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates


def render(template: str, **values: object) -> Markup:
    return Markup(printable(_templates().get_template(template).render(values)))
