"""Random stimulus of any length, in chunks. A shorter signal is the start of a longer one."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..models.cores import core_for
from ..models.cores.layout import Layout
from ..models.design import Design
from .bench.bulk import closes_packets, closing_marks
from .cases import case_rng, make_case
from .stimulus.signals import Codes

Chunk = tuple[Codes, Codes | None]  # codes[n, lanes], and their control if the core takes one

_FIRST_ROWS = 64  # chunks start small, so that even a short run has both kinds of control
_MOST_NUMBERS = 1 << 15  # few enough to stay in the processor's cache
_PAUSING_CLOCKS = 64


def chunks(design: Design, latency: int, samples: int, seed: int) -> Iterator[Chunk]:
    """Yield, in turn, the core's `random` case and noise over all that its ports can carry.

    Where a beat has several samples, a chunk is one packet, or in an open stream whole beats.
    """
    core, config = core_for(design.config), design.config
    form, lanes = config.formats.input, config.hardware.lanes
    most = max(int(_MOST_NUMBERS / lanes / max(float(core.rate), 1)), _FIRST_ROWS)
    rng, rows = case_rng("long", seed), _FIRST_ROWS
    for index in count():
        if samples <= 0:
            return
        if index % 2:
            codes = rng.integers(form.min_code, form.max_code, (rows, lanes), endpoint=True)
            forms = core.controls.values()
            shape = (rows, *core.control_shape * (len(forms) == 1))
            columns = [rng.integers(f.min_code, f.max_code, shape, endpoint=True) for f in forms]
            control = np.stack(columns, 1) if len(columns) > 1 else next(iter(columns), None)
            rows = min(2 * rows, most)
        else:
            signal, _ = make_case("random", design, latency, rows, int(rng.integers(1 << 63)))[0]
            codes, control = signal.codes, signal.control if core.controls else None
        if (width := config.hardware.samples_per_clock) > 1:
            spare = rng.integers(width) if closes_packets(config) else len(codes) % width
            codes = codes[: max(len(codes) - spare, 1)]
        codes = codes[:samples]
        if control is not None:
            marks = closing_marks(config, len(codes))
            control = Layout(config).carried_control(control[: len(codes)], marks)
        yield codes, control
        samples -= len(codes)


def pauses(design: Design, seed: int) -> tuple[tuple[bool, bool], ...]:
    """Return a pattern of idle input and back-pressure, for `Bench.pauses`."""
    flags = case_rng("long pauses", seed).random((_PAUSING_CLOCKS, 2)) < 0.6
    can_stall = design.config.hardware.interface == "axis"
    return tuple((offer, accept or not can_stall) for offer, accept in flags.tolist())
