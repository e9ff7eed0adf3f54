"""From stimulus to a bench's plan: the reference's outputs, and every word on the ports."""

import random
from dataclasses import dataclass

import numpy as np

from ..models.config import Config
from ..models.design import Design
from ..models.formats import Format
from ..models.ports import control_format, pack, ports, reset_port
from .cases import make_case
from .plan import Burst, Plan, Traffic
from .stimulus import Codes, Signal, one_lane


@dataclass(frozen=True)
class Vectors:
    """One signal from reset, and what the fxpmath reference makes of it."""

    signal: Signal
    traffic: Traffic
    outputs: Codes  # [m, lanes]
    sources: list[int]  # for each output, the index of the last input that it waits for


def output_count(design: Design, inputs: int) -> int:
    return inputs


def make_vectors(
    design: Design, latency: int, names: list[str], samples: int, seed: int
) -> dict[str, list[Vectors]]:
    cases = {name: make_case(name, design, latency, samples, seed) for name in names}
    outputs = iter(_reference(design, [signal for case in cases.values() for signal, _ in case]))
    return {
        name: [
            Vectors(signal, traffic, next(outputs), list(range(len(signal.codes))))
            for signal, traffic in case
        ]
        for name, case in cases.items()
    }


def _reference(design: Design, signals: list[Signal]) -> list[Codes]:
    """Return the reference's output for each signal from reset.

    fxpmath's cost is by the call, so every lane of every signal goes through in one, with enough
    zeros before each to do what a reset does. The checks of the models take each signal by itself.
    """
    gap, lanes = design.kernel.taps, design.config.hardware.lanes
    codes = [np.pad(signal.codes.T, ((0, 0), (gap, 0))).ravel() for signal in signals]
    control = [np.tile(np.pad(signal.control, (gap, 0)), lanes) for signal in signals]
    joined = one_lane(design, "fxpmath", np.concatenate(codes), np.concatenate(control))
    pieces = np.split(joined, np.cumsum([len(piece) for piece in codes])[:-1])
    return [piece.reshape(lanes, -1).T[gap:] for piece in pieces]


def make_plan(config: Config, latency: int, vectors: dict[str, list[Vectors]], seed: int) -> Plan:
    hardware = config.hardware
    cases = {}
    for name, bursts in vectors.items():
        garbage = random.Random(f"{seed} {name}")
        cases[name] = [_burst(config, each, garbage) for each in bursts]
    return Plan(
        widths={port.name: port.bits or 1 for port in ports(config)},
        reset_port=reset_port(config),
        reset_level=int(hardware.reset == "sync_high"),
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
    if control_format(config):
        for words, mu in zip(inputs, signal.control.tolist(), strict=True):
            words["s_axis_tuser"] = mu
    outputs = [{"m_axis_tdata": pack(codes, formats.output)} for codes in vectors.outputs.tolist()]
    if config.hardware.tlast:
        for words in inputs:
            words["s_axis_tlast"] = int(garbage.random() < 0.3)
        for words, source in zip(outputs, vectors.sources, strict=True):
            words["m_axis_tlast"] = inputs[source]["s_axis_tlast"]
    return Burst(vectors.traffic, inputs, outputs, vectors.sources)


def _with_garbage_padding(codes: list[int], sample: Format, garbage: random.Random) -> int:
    spare = sample.padded_word - sample.word
    return pack([code ^ garbage.getrandbits(spare) << sample.word for code in codes], sample)
