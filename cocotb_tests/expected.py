"""From stimulus to a bench's plan: the reference's outputs, and every word on the ports."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..models.backends.fast import Fast
from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.base import Datapath, Places
from ..models.cores.layout import Layout
from ..models.cores.packets import carried, closed
from ..models.design import Design
from ..models.fixed.netlist import Netlist
from ..models.model import datapaths_for
from .bench.dut import Dut
from .bench.plan import Burst, Plan, Traffic
from .cases import make_case
from .cores import cases_for
from .stimulus.signals import Codes, Samples

_T = TypeVar("_T")


@dataclass(frozen=True)
class Vectors:
    """One signal from reset, and what the fxpmath reference makes of it."""

    signal: Samples
    control: Codes | None  # the signal's, if the core takes one
    traffic: Traffic
    outputs: Codes  # [m, lanes]
    status: dict[str, Codes]
    places: Places


def make_vectors(
    design: Design, latency: int, names: list[str], samples: int, seed: int
) -> dict[str, list[Vectors]]:
    core = core_for(design.config)
    cases = {name: make_case(name, design, latency, samples, seed) for name in names}
    signals = [signal for case in cases.values() for signal, _ in case]
    emitted = iter(
        in_one_call(
            design,
            lambda parts: [
                core.from_reset(design, parts, s.codes, s.control if core.controls else None)
                for s in signals
            ],
        )
    )

    def vectors(signal: Samples, traffic: Traffic) -> Vectors:
        control, (result, places) = signal.control if core.controls else None, next(emitted)
        return Vectors(signal, control, traffic, result.codes, result.status, places)

    return {name: [vectors(*burst) for burst in case] for name, case in cases.items()}


def in_one_call(design: Design, job: Callable[[list[Datapath]], _T]) -> _T:
    """Run `job` on the fxpmath datapaths, whose cost is by the call.

    A rehearsal on the fast model shows what the job will ask, and fxpmath works all of that out at
    once. Any question that differs the second time goes to fxpmath by itself.
    """
    parts = design.netlist.parts
    asked: list[list[Codes]] = [[] for _ in parts]
    job(list(map(_rehearsal, parts, asked)))
    return job(list(map(_replay, datapaths_for(design, "fxpmath"), asked)))


def _rehearsal(netlist: Netlist, asked: list[Codes]) -> Datapath:
    fast = Fast(netlist, may_compile=False)

    def rehearse(taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        asked.append(np.stack([*taps, mu]))
        return fast(taps, mu)

    return rehearse


def _replay(reference: Datapath, asked: list[Codes]) -> Datapath:
    if not asked:
        return reference
    *taps, mu = np.hstack(asked)
    answers = np.split(reference(taps, mu)[0], np.cumsum([each.shape[1] for each in asked]))
    prepared = zip(asked, answers, strict=False)

    def replay(taps: Sequence[Codes], mu: Codes) -> tuple[Codes, int]:
        question, answer = next(prepared, (mu, mu))
        return (answer, 0) if np.array_equal(question, [*taps, mu]) else reference(taps, mu)

    return replay


def make_plan(config: Config, latency: int, vectors: dict[str, list[Vectors]], seed: int) -> Plan:
    cases = {}
    for name, bursts in vectors.items():
        garbage = random.Random(f"{seed} {name}")
        cases[name] = [_burst(config, each, garbage) for each in bursts]
    return Plan(Dut.of(Layout(config), latency), cases)


def _burst(config: Config, vectors: Vectors, garbage: random.Random) -> Burst:
    layout = Layout(config)
    inputs = layout.words(layout.input_beats(vectors.signal.codes, vectors.control))
    tdata = layout.inputs[0]
    padding = tdata.pack([-1 << tdata.format.word] * tdata.count)
    for words in inputs:
        words[tdata.name] ^= garbage.getrandbits(tdata.bits) & padding
    if config.hardware.tlast:
        share = 0.3 * min(float(core_for(config).rate), 1)
        # Long packets, and now and then some that are too short to have an output.
        marks = [
            int(garbage.random() < (share if n % 64 < 48 else 0.5)) for n in range(len(inputs))
        ]
        marks[-1] |= vectors.traffic.ending == "drain" and config.hardware.tlast == "close"
        for words, mark in zip(inputs, marks, strict=True):
            words["s_axis_tlast"] = mark
    return expected_burst(config, vectors, inputs)


def expected_burst(config: Config, vectors: Vectors, inputs: list[dict[str, int]]) -> Burst:
    """Return what must leave the core, and when, for the beats that carry a signal."""
    layout, sources = Layout(config), vectors.places.sources.tolist()
    outputs = layout.words(layout.output_beats(vectors.outputs, vectors.status))
    if config.hardware.tlast:
        marks = [words["s_axis_tlast"] for words in inputs]
        if config.hardware.tlast == "close":
            tlast, sources = closed(marks, vectors.places)
        else:
            tlast = carried(marks, sources)
        outputs = [w | {"m_axis_tlast": mark} for w, mark in zip(outputs, tlast, strict=False)]
    pace = cases_for(config).pace(vectors.signal, vectors.places)
    return Burst(vectors.traffic, inputs, outputs, sources, pace)
