"""Fitting a signal to beats of several samples, and finding which beat holds each output."""

import math
from dataclasses import replace

import numpy as np

from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.base import Places
from ..models.cores.layout import Layout, Port
from ..models.cores.packets import carried, closed
from .stimulus.signals import Codes, Samples

_LONG_PACKET_BEATS = 12  # on the slower side


def _part(signal: Samples, rows: Codes | slice) -> Samples:
    return Samples(signal.codes[rows], signal.control[rows])


def _joined(signals: list[Samples]) -> Samples:
    codes, controls = zip(*((signal.codes, signal.control) for signal in signals), strict=True)
    return Samples(np.concatenate(codes), np.concatenate(controls))


def slotted_inputs(config: Config) -> list[Port]:
    """Return the input ports that have fields for each sample of a beat."""
    core = core_for(config)
    fields = {"tdata", *(() if core.has_beat_control else core.controls)}
    return [port for port in Layout(config).inputs if port.field in fields]


def in_every_slot(config: Config, draws: list[Samples]) -> Samples:
    """Join signals that have one aim. Where samples keep their slots, each starts a slot later."""
    if core_for(config).is_one_for_one:
        width = config.hardware.samples_per_clock
        draws = [
            *(
                _part(each, np.arange(count + (1 - count) % width) % count)
                for each in draws[:-1]
                for count in [len(each.codes)]
            ),
            draws[-1],
        ]
    return _joined(draws)


def packet_marks(config: Config, count: int, rng: np.random.Generator) -> Codes:
    """Return tlast for each sample: long packets, runs of short ones, and some of whole beats."""
    width = config.hardware.samples_per_clock
    longest = math.ceil(_LONG_PACKET_BEATS * width / min(float(core_for(config).rate), 1))
    marks, end = np.zeros(count, np.int64), 0
    while end < count:
        whole, any_length = width * rng.integers(1, 4), rng.integers(1, longest)
        for length in rng.permutation([whole, any_length, *rng.integers(1, 2 * width, 3)]):
            end += length
            marks[end - 1 : end] = 1
    return marks


def in_beats(config: Config, signal: Samples, filler: Samples, drains: bool) -> Samples:
    """Return a signal that the ports can carry, in which no output waits in a partial beat.

    A last packet that drains is closed. Otherwise samples of `filler` follow the signal's own.
    """
    layout, width = Layout(config), config.hardware.samples_per_clock
    core, marks = core_for(config), signal.marks
    if marks is not None and drains:
        marks = np.append(marks[:-1], 1)
    else:
        flushes = drains and not core.is_one_for_one
        # A steered core may run an eighth below its nominal rate.
        more = width - 1 + flushes * math.ceil(width / core.rate * 9 / 8)
        signal = _joined([signal, _part(filler, np.arange(more) % len(filler.codes))])
        marks = None if marks is None else np.pad(marks, (0, more))
        kept = slice(layout.slots(len(signal.codes), marks).max() + 1)
        signal, marks = _part(signal, kept), None if marks is None else marks[kept]
    control = layout.carried_control(signal.control, marks) if core.controls else signal.control
    return Samples(signal.codes, control, marks)


def packet_ends(config: Config, marks: list[int], places: Places) -> tuple[list[int], Places]:
    """From tlast for each input sample, return it for each output, and the input that frees it."""
    core, sources = core_for(config), places.sources.tolist()
    if core.is_one_for_one:
        return marks, places
    if core.holds_outputs and config.hardware.samples_per_clock > 1:
        places = places._replace(settled=np.append(places.sources[1:], len(marks)))
    if config.hardware.tlast == "close":
        tlast, sources = closed(marks, places)
    else:
        tlast = carried(marks, sources)
    channels = None if places.channels is None else places.channels[: len(sources)]
    return tlast, places._replace(sources=np.array(sources, np.int64), channels=channels)


def output_slots(config: Config, signal: Samples, places: Places) -> Codes:
    """Return [beats, slots]: the output in each slot, or −1. Those still waiting are left out."""
    if signal.marks is None:
        return Layout(config).slots(len(places.sources), None, places.channels)
    tlast, _ = packet_ends(config, signal.marks.tolist(), places)
    return Layout(config).slots(len(tlast), np.array(tlast, np.int64))


def as_one_packet(signal: Samples) -> Samples:
    return replace(signal, marks=np.zeros(len(signal.codes), np.int64))
