"""Finding that a beat holds several samples of one signal, and in which order.

Each has a slot. Lanes side by side leave each other alone, but a slot moves its neighbours.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from math import gcd

import numpy as np

from ....models.config import MAX_SAMPLES_PER_CLOCK
from .fields import Field
from .harness import Harness, around
from .session import Died

_LEAST_BITS = 6  # of a sample
_BEATS = 24


def find_slots(harness: Harness, width: int | None) -> Harness | None:
    """Return the harness with its fields in the order of time, if a beat holds several samples."""
    fallback = None
    for forward in (each for each in _coupled(harness) if width in (None, each.width)):
        with suppress(Died):
            (mean, least), backward = _unevenness(forward), _backward(forward)
            if 2 * _unevenness(backward)[0] < min(mean, 1 / 2):
                return backward
            if least < 1 / 8:  # so that a faulty slot does not hide the others
                return forward
        fallback = fallback or forward
    return fallback if width else None


def may_have_slots(harness: Harness) -> bool:
    """Whether it looks wide, though its slots did not act as one filter."""
    return harness.width == 1 and any(_coupled(harness))


def _coupled(harness: Harness) -> Iterator[Harness]:
    """Yield each way to part the ports in which a field moves its neighbours, as a slot does."""
    for trial in _cuts(harness):
        try:
            width = _width(trial)
        except Died:  # of a μ outside its range
            continue
        if 1 < width <= MAX_SAMPLES_PER_CLOCK:
            yield trial.in_slots(width)


def _numbered(harness: Harness, fields: list[Field]) -> list[Field]:
    """Sort ports by the numbers in their names, and then as they are declared."""
    names = list(harness.ports)
    return sorted(
        fields,
        key=lambda f: ([*map(int, re.findall(r"\d+", f.port.name))], names.index(f.port.name)),
    )


def _cuts(harness: Harness) -> Iterator[Harness]:
    """Yield the ways to part the ports evenly, finest first. A port may be a lane or a slot."""
    sides = [_numbered(harness, fields) for fields in (harness.samples, harness.outputs)]
    if len(harness.mus) > 1:
        harness = harness.having(mu=list(map(str, _numbered(harness, harness.mus))))
    for count in range(min(sides[0][0].bits // _LEAST_BITS, sides[1][0].bits // 4), 0, -1):
        if count * len(sides[0]) > 1 and not any(field.bits % count for field in chain(*sides)):
            pieces = np.array([[field.cut(count) for field in side] for side in sides])
            for order in (pieces, pieces.swapaxes(1, 2))[: 1 + (min(pieces.shape[1:]) > 1)]:
                samples, outputs = order.reshape(2, -1).tolist()
                yield harness.having(samples=samples, outputs=outputs)


def _between_samples(harness: Harness) -> int:
    """Return a word that gives every slot the same μ, whether or not each has a field in it."""
    bits = harness.mus[0].bits if harness.mus else 0
    size = bits if len(harness.mus) != 1 or bits % harness.width else bits // harness.width
    return sum(((1 << size) // 3 or 1) << low for low in range(0, bits, size or 1))


def _width(harness: Harness) -> int:
    """Return the slots in a beat, from how far apart the outputs are that one field moves."""
    count = len(harness.samples)
    run = harness.noise(_BEATS).with_mu(_between_samples(harness))

    def moved(field: int) -> list[int]:
        codes = run.codes * (np.arange(harness.lanes) == field)
        words = harness.play(replace(run, codes=codes)).late[:, :count]
        spread = np.ptp(around(words, words[:1], harness.outputs[0].bits), axis=0)
        return [int(n) - field for n in np.flatnonzero(8 * spread > spread.max())]

    if len(first := moved(0)) < 2:
        return 1
    lanes = gcd(count, *first)
    # The pieces of a sample look like lanes, until one moves a lower one or is only padding.
    for field in dict.fromkeys([1, count - 1]) if lanes > 1 else ():
        if not (others := moved(field)) or gcd(*others) % lanes:
            return 1
    return count // lanes


def _backward(harness: Harness) -> Harness:
    known, width = harness.known, harness.width
    lists = {key: getattr(known, key) or [] for key in ("samples", "outputs", "mu")}
    return harness.having(
        **{
            key: np.reshape(names, (width, -1))[::-1].ravel().tolist()
            for key, names in lists.items()
            if names and not len(names) % width
        }
    )


def _unevenness(harness: Harness) -> tuple[float, float]:
    """Return how much the output changes when the signal comes a slot later.

    That is the mean and the lower quartile, as shares of the output's usual step.
    """
    run, bits = harness.noise(_BEATS).with_mu(_between_samples(harness)), harness.outputs[0].bits
    one, other = (harness.play(replace(run, codes=np.roll(run.codes, n, 0))).late for n in (0, 1))
    if len(one) != len(other) or len(one) < 2:
        return np.inf, np.inf
    change, step = (np.abs(around(w[1:] - one[:-1], 0, bits)).astype(float) for w in (other, one))
    if not (usual := np.median(step)):
        return np.inf, np.inf
    return float(change.mean() / usual), float(np.quantile(change, 1 / 4) / usual)


def has_one_mu(harness: Harness) -> bool:
    """Whether the one port of μ is a single number for the whole beat.

    A module that wrongly gives one slot's μ to all must not pass for that. So its top bits must
    move every slot, the next ones must count too, and the lowest must count for far less.
    """
    port, width = harness.mus[0], harness.width
    if port.bits % width:
        return True
    run, size = harness.noise(_BEATS, 2), port.bits // width
    try:
        usual, top, second, lowest = (
            harness.play(run.with_mu(((1 << size) // 3 or 1) << size * n if n >= 0 else 0)).late
            for n in (-1, width - 1, width - 2, 0)
        )
    except Died:  # of a μ outside its range
        return True
    top, second, lowest = (
        np.abs(around(words - usual, 0, harness.outputs[0].bits)).max(axis=1)
        for words in (top, second, lowest)
    )
    moves_all = len(set(np.flatnonzero(top) % width)) == width
    return bool(moves_all and second.any() and 3 * lowest.max() < top.max())
