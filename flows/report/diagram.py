"""The datapath drawn from top to bottom: a row for each part, and a track for each live value.

No two parts share a row, so nothing overlaps at any size, and the page only grows longer.
"""

from dataclasses import dataclass
from itertools import count, groupby

from markupsafe import Markup

from .nodes import Part, span
from .page import render

_ROW, _TRACK, _HALF_BOX, _BAND_PADDING = 36, 34, 12, 5
_LEFT, _TOP, _CHARACTER = 104, 26, 7.9


@dataclass(frozen=True)
class _Wire:
    path: str
    is_signal: bool
    junction: tuple[float, float] | None  # where it leaves a track that goes on


def _tracks(parts: list[Part], last_reader: dict[Part, Part]) -> dict[Part, int]:
    """A part takes over the track of an input that ends there, so that chains run straight."""
    tracks: dict[Part, int] = {}
    busy: set[int] = set()
    for part in parts:
        ending = [source for source in part.inputs if last_reader[source] is part]
        alike = [tracks[source] for source in ending if source.is_signal == part.is_signal]
        tracks[part] = alike[0] if alike else next(t for t in count() if t not in busy)
        busy = busy - {tracks[source] for source in ending} | {tracks[part]}
    return tracks


def _wires(
    part: Part, places: dict[Part, tuple[int, int]], last_reader: dict[Part, Part]
) -> list[_Wire]:
    x, y = places[part]
    wires = []
    for side in (-1, 0, 1):
        sources = [s for s in part.inputs if (places[s][0] > x) - (places[s][0] < x) == side]
        # The nearest track enters highest, so that wires into one part do not cross.
        for rank, source in enumerate(sorted(sources, key=lambda s: abs(places[s][0] - x))):
            track, top = places[source]
            level = round(y + 2.4 * _HALF_BOX * ((rank + 1) / (len(sources) + 1) - 0.5), 1)
            end = f"V{level}H{x + side * _HALF_BOX}" if side else f"V{y - _HALF_BOX}"
            junction = None if last_reader[source] is part else (track, level)
            wires.append(_Wire(f"M{track} {top + _HALF_BOX}{end}", source.is_signal, junction))
    return wires


def diagram(parts: list[Part]) -> Markup:
    last_reader = {source: part for part in parts for source in part.inputs}
    tracks = _tracks(parts, last_reader)
    places, bands = {}, []
    y, previous = _TOP, 0
    for stage, members in groupby(parts, lambda part: part.stage):
        top, y = y, y + _BAND_PADDING
        for part in members:
            places[part] = _LEFT + _TRACK * tracks[part], y + _ROW // 2
            y += _ROW
        y += _BAND_PADDING
        title = "output" if stage == parts[-1].stage else f"stage {stage}"
        bands.append({"top": top, "height": y - top, "title": title, "clocks": stage - previous})
        previous = stage

    columns = {
        "Node": [part.name for part in parts],
        "Format": [part.format for part in parts],
        "Stages": [span(part.stages) or "–" for part in parts[:-1]] + [""],
        "Value": [part.formula for part in parts],
    }
    starts = [_LEFT + _TRACK * (max(tracks.values()) + 1)]
    for head, cells in columns.items():
        starts.append(starts[-1] + round(_CHARACTER * (max(map(len, [head, *cells])) + 2)))
    return render(
        "datapath.svg.j2",
        width=max(starts[-1] + 40, 1000),
        height=y,
        half=_HALF_BOX,
        far=starts[0] - 5 * _TRACK,
        bands=bands,
        heads=list(zip(starts, columns, strict=False)),
        wires=[wire for part in parts for wire in _wires(part, places, last_reader)],
        rows=[
            (part, *places[part], list(zip(starts, cells, strict=False)))
            for part, *cells in zip(parts, *columns.values(), strict=True)
        ],
    )
