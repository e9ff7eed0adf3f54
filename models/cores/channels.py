"""Channels that keep their own time: a state for each, and outputs in the order they fall due."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..config import Hardware
from ..design import Design
from ..fixed.codes import Codes
from ..fixed.formats import Format
from .base import Emitted, Places, State


def channel_format(hardware: Hardware) -> Format:
    return Format(False, max((hardware.channels - 1).bit_length(), 1), 0)


@lru_cache(maxsize=16)
def one_channel(design: Design) -> Design:
    """Return the same arithmetic for one channel's model. No hardware is to be made of it."""
    alone = {"channels": 1, "channel_layout": "parallel"}
    hardware = design.config.hardware.model_copy(update=alone)
    return replace(design, config=design.config.model_copy(update={"hardware": hardware}))


def _order(sources: list[Codes]) -> tuple[Codes, Codes]:
    """Return how to sort the channels' outputs, once joined, and then the channel of each."""
    order = np.concatenate(sources).argsort(kind="stable")
    return order, np.arange(len(sources)).repeat(list(map(len, sources)))[order]


def merged(runs: list[Emitted]) -> Emitted:
    order, channels = _order([run.sources for run in runs if run.sources is not None])
    status = {
        name: np.concatenate([r.status[name] for r in runs])[order] for name in runs[0].status
    }
    codes = np.concatenate([run.codes for run in runs])[order]
    return Emitted(codes, sum(run.overflowed for run in runs), status | {"tid": channels})


def merged_places(each: list[Places]) -> Places:
    order, channels = _order([places.sources for places in each])
    *columns, _, _ = zip(*each, strict=True)
    taps, mu, sources, settled = (np.concatenate(column)[order] for column in columns)
    return Places(taps, mu, sources, settled, channels)


class Channels(State):
    def __init__(self, states: list[State]) -> None:
        self._states = states

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        return self.packets(codes, control, ())

    def packets(self, codes: Codes, control: Codes | None, ends: Sequence[int]) -> Emitted:
        self._states = [copy.copy(state) for state in self._states]
        each = zip(self._states, np.hsplit(codes, len(self._states)), strict=True)
        return merged([state.packets(lanes, control, ends) for state, lanes in each])
