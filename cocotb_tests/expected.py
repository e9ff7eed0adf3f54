"""From stimulus to a bench's plan: the reference's outputs, and every word on the ports."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.base import Datapath, Emitted, Places
from ..models.cores.packets import carried, closed
from ..models.design import Design
from ..models.fast import Fast
from ..models.formats import Format
from ..models.model import datapaths_for
from ..models.netlist import Netlist
from ..models.ports import pack, ports, reset_level, reset_port
from .cases import make_case
from .plan import Burst, Pace, Plan, Traffic
from .stimulus import Codes, Signal


@dataclass(frozen=True)
class Vectors:
    """One signal from reset, and what the fxpmath reference makes of it."""

    signal: Signal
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
                core.stream(design, *parts).step(s.codes, s.control if core.controls else None)
                for s in signals
            ],
        )
    )

    def vectors(signal: Signal, traffic: Traffic) -> Vectors:
        control, result = signal.control if core.controls else None, next(emitted)
        places = core.places(design, signal.codes, control)
        return Vectors(signal, control, traffic, result.codes, result.status, places)

    return {name: [vectors(*burst) for burst in case] for name, case in cases.items()}


def in_one_call(design: Design, job: Callable[[list[Datapath]], list[Emitted]]) -> list[Emitted]:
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
    hardware = config.hardware
    cases = {}
    for name, bursts in vectors.items():
        garbage = random.Random(f"{seed} {name}")
        cases[name] = [_burst(config, each, garbage) for each in bursts]
    return Plan(
        widths={port.name: port.bits or 1 for port in ports(config)},
        reset_port=reset_port(config),
        reset_level=reset_level(config),
        asynchronous=hardware.reset == "async_low",
        registered_ready=hardware.registered_ready,
        latency=latency,
        cases=cases,
    )


def _burst(config: Config, vectors: Vectors, garbage: random.Random) -> Burst:
    formats, signal = config.formats, vectors.signal
    inputs = [
        {"s_axis_tdata": _with_garbage_padding(codes, formats.input, garbage)}
        for codes in signal.codes.tolist()
    ]
    outputs = [{"m_axis_tdata": pack(codes, formats.output)} for codes in vectors.outputs.tolist()]
    core, sources = core_for(config), vectors.places.sources.tolist()
    controls = signal.control.reshape(len(inputs), -1).T
    for (name, form), column in zip(core.controls.items(), controls, strict=False):
        for words, code in zip(inputs, column.tolist(), strict=True):
            words[f"s_axis_{name}"] = code % (1 << form.word)
    for name, form in core.statuses.items():
        for words, code in zip(outputs, vectors.status[name].tolist(), strict=True):
            words[f"m_axis_{name}"] = code % (1 << form.word)
    own = import_module(f".cores.{config.core_module}", __package__)
    if config.hardware.tlast:
        share = 0.3 * min(float(core.rate), 1)
        # Long packets, and now and then some that are too short to have an output.
        marks = [
            int(garbage.random() < (share if n % 64 < 48 else 0.5)) for n in range(len(inputs))
        ]
        marks[-1] |= vectors.traffic.ending == "drain" and config.hardware.tlast == "close"
        for words, mark in zip(inputs, marks, strict=True):
            words["s_axis_tlast"] = mark
        if config.hardware.tlast == "close":
            tlast, sources = closed(marks, vectors.places)
        else:
            tlast = carried(marks, sources)
        outputs = [w | {"m_axis_tlast": mark} for w, mark in zip(outputs, tlast, strict=False)]
    pace = own.pace(config, signal, vectors.places) if hasattr(own, "pace") else Pace()
    return Burst(vectors.traffic, inputs, outputs, sources, pace)


def _with_garbage_padding(codes: list[int], sample: Format, garbage: random.Random) -> int:
    spare = sample.padded_word - sample.word
    return pack([code ^ garbage.getrandbits(spare) << sample.word for code in codes], sample)
