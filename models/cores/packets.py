"""Which outputs carry `tlast`, and which input lets each leave."""

from collections.abc import Sequence

from .base import Places


def carried(marks: Sequence[int], sources: Sequence[int]) -> list[int]:
    """Mark an input's last output. An input that gives none passes its mark on to the next."""
    tlast, start = [], 0
    for source, following in zip(sources, [*sources[1:], None], strict=False):
        tlast.append(int(source != following and any(marks[start : source + 1])))
        start = start if source == following else source + 1
    return tlast


def closed(marks: Sequence[int], places: Places) -> tuple[list[int], list[int]]:
    """Mark a packet's last output. Return the marks, and the input with which each output leaves.

    An output waits until its packet ends or another output is sure to follow. The last may be
    left waiting, and is then left out.
    """
    sources, tlast, leaves = places.sources.tolist(), [], []
    settled = sources if places.settled is None else places.settled.tolist()
    for source, sure, following in zip(sources, settled, [*sources[1:], len(marks)], strict=False):
        end = next((n for n in range(source, following) if marks[n]), None)
        if end is None and sure >= len(marks):
            break
        tlast.append(int(end is not None))
        leaves.append(sure if end is None else end)
    return tlast, leaves
