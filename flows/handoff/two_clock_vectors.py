"""The vector files of a core on two clocks: a file of steps for each clock."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...cocotb_tests.cases import case_rng
from ...cocotb_tests.two_clocks.foreseen import Foreseen, continued
from ...cocotb_tests.two_clocks.promises import Wave
from ...cocotb_tests.two_clocks.trace import runs
from ...models.cores.layout import Layout, Port
from ...models.design import Design
from ...models.fixed.codes import Codes
from ...models.model import Model
from ...models.tracking.follower import Timing
from .timing_diagram import EDGES_AROUND
from .vectors import vector_file

_LAST_PULLS = 8


@dataclass(frozen=True)
class StepSet:
    files: dict[str, str]
    source_steps: int
    sink_steps: int
    traced: tuple[int, int]  # the times between which a sample crosses, and a pull follows


def _script(design: Design, samples: int, seed: int) -> tuple[Foreseen, int]:
    """Return also an edge of the output's clock at which the tone plays in full."""
    script = Foreseen(design, samples, case_rng("handoff", seed))
    wave, burst = Wave.drawn(design, script.rng), script.keys.burst
    tone = continued(lambda samples: np.rint(wave.at(samples)).astype(np.int64))
    script.lock(tone)
    playing = int(script.sink.steps.clocks.sum())
    script.play(samples, tone)
    script.interrupt()
    script.lock(script.noise, burst)
    script.play(script.passing, script.full_scale, burst)
    script.sink.add([script.tracker.least_interval, script.tracker.least_interval - 1])
    script.play(_LAST_PULLS, script.noise)
    script.settle()
    script.sink.idle((script.source.now - script.sink.now) / script.sink.period)
    script.sink.add(1, reset=True, strobe=False)
    script.sink.add([round(script.sink.interval)] * _LAST_PULLS)
    script.source.idle((script.sink.now - script.source.now) / script.source.period + 1)
    return script, playing


def _column(port: Port, codes: Codes, rows: Codes) -> list[str]:
    """Spread `codes` over the rows that are flagged, with zeros in the others."""
    spread = np.zeros((len(rows), port.count), np.int64)
    spread[rows == 1] = codes.reshape(-1, port.count)
    return [f"{port.pack(fields):0{port.digits}x}" for fields in spread.tolist()]


def _lines(clocks: Codes, half: Codes, *columns: Iterable[object]) -> list[str]:
    rows = zip(clocks, (f"{time} fs" for time in half), *columns, strict=True)
    return [" ".join(map(str, row)) for row in rows]


def _pulled(design: Design, codes: Codes, timing: Timing, spans: Codes) -> list[Codes]:
    """Return the codes of each output port at every pull. The model starts anew in each span."""
    pieces = []
    for start, end in spans:
        events = [np.asarray(edges) for edges in timing]
        inside = [(start <= edges) & (edges <= end) for edges in events]
        own = Timing(*(edges[kept] for edges, kept in zip(events, inside, strict=True)))
        model = Model(design, "fxpmath")
        outputs = model.process_codes(codes[inside[0]], own)
        statuses = (model.status[port.name] for port in Layout(design.config).outputs[1:])
        pieces.append([outputs, *statuses])
    return [np.concatenate(column) for column in zip(*pieces, strict=True)]


def step_set(design: Design, samples: int, seed: int) -> StepSet:
    layout, (script, playing) = Layout(design.config), _script(design, samples, seed)
    [tdata], source, (codes, timing) = layout.inputs, script.source.steps, script.events()
    sent = _column(tdata, source.codes, np.ones_like(source.clocks))
    inputs = _lines(source.clocks, source.half, source.reset, source.strobe, sent)

    # The sink's steps are cut at every event, so that each is in the last clock of a step.
    ends = script.sink.steps.clocks.cumsum() - 1
    arrivals, pulls, breaks = (np.asarray(edges) for edges in timing)
    edges = np.unique(np.concatenate([ends, arrivals, breaks]))
    sink = script.sink.steps.chosen(np.searchsorted(ends, edges))
    pull, arrived, broken = (np.isin(edges, each) + 0 for each in (pulls, arrivals, breaks))
    pulled = _pulled(design, codes, timing, edges[runs(sink.reset == 0) - np.array([0, 1])])
    outputs = _lines(
        np.diff(edges, prepend=-1),
        *(sink.half, sink.reset, pull, arrived, broken),
        _column(tdata, codes, arrived),
        *(_column(port, each, pull) for port, each in zip(layout.outputs, pulled, strict=True)),
    )

    names = " ".join(port.name for port in layout.outputs)
    files = vector_file("inputs", "clocks half reset valid s_axis_tdata", inputs)
    head = f"clocks half reset pull arrived interrupted sample {names}"
    files |= vector_file("outputs", head, outputs)
    arrival = arrivals[arrivals.searchsorted(playing)]
    shown = (
        arrival - script.crossing.latency - EDGES_AROUND,
        pulls[pulls > arrival][0] + EDGES_AROUND,
    )
    first, last = script.sink.time_of(np.array(shown)).tolist()
    return StepSet(files, len(inputs), len(outputs), (first - 1, last))
