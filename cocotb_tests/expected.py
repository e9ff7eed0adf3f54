"""From stimulus to a bench's plan: the reference's outputs, and every word on the ports."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import TypeVar

import numpy as np

from ..models.backends.fast import Fast
from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.async_resampler import AsyncResampler
from ..models.cores.base import Datapath, Places
from ..models.cores.layout import Layout
from ..models.design import Design
from ..models.fixed.netlist import Netlist
from ..models.model import datapaths_for
from ..models.tracking.follower import Timing
from .beats import output_slots, packet_ends, slotted_inputs
from .bench.dut import Dut
from .bench.plan import Burst, Pace, Plan, Traffic
from .cases import make_case
from .cores import cases_for
from .stimulus.signals import Codes, Samples

_T = TypeVar("_T")
_TID, _KEEP = "s_axis_tid", "s_axis_tkeep"

Words = dict[str, int]  # one beat, by port
_Expected = tuple[list[Words], list[int], Pace]  # output beats, and their sources among those kept


@dataclass(frozen=True)
class Vectors:
    """One signal from reset, and what the fxpmath reference makes of it."""

    signal: Samples
    control: Codes | None  # the signal's, if the core takes one
    traffic: Traffic
    outputs: Codes  # [m, lanes]
    status: dict[str, Codes]
    places: Places
    timing: Timing | None = None  # on two clocks, where the signal is what arrived

    def heard(self) -> tuple[Codes, Places]:
        """Return the rows of the outputs that are not muted, and their places."""
        places = self.places
        if places.gains is None:
            return np.arange(len(self.outputs)), places
        (rows,), (gains, whole) = np.nonzero(places.gains[0]), places.gains
        taps, mu, sources = (column[rows] for column in (places.taps, places.mu, places.sources))
        return rows, Places(taps, mu, sources, gains=(gains[rows], whole))


def timed_vectors(design: Design, codes: Codes, timing: Timing, parts: list[Datapath]) -> Vectors:
    emitted, places = AsyncResampler(design.config).from_reset(design, parts, codes, timing)
    signal = Samples(codes, np.zeros(len(codes), np.int64))
    return Vectors(signal, None, Traffic(), emitted.codes, emitted.status, places, timing)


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
                core.from_reset(
                    design, parts, s.codes, s.control if core.controls else None, s.ends
                )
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
    parts = design.parts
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
    layout, hardware = Layout(config), config.hardware
    signal = vectors.signal
    inputs = layout.words(layout.input_beats(signal.codes, vectors.control, signal.marks))
    tdata, *controls = (p for p in layout.inputs if p.field not in ("tid", "tkeep", "tlast"))
    padding = tdata.pack([-1 << tdata.format.word] * tdata.count)
    for words in inputs:
        words[tdata.name] ^= garbage.getrandbits(tdata.bits) & padding
        if words.get(_TID) and hardware.control == "shared":  # channel 0's serves the turn
            words |= {port.name: garbage.getrandbits(port.bits) for port in controls}
    if signal.marks is not None:
        _soil_unused(config, inputs, garbage)
    elif hardware.tlast:
        share = 0.3 * min(float(core_for(config).rate), 1)
        # Long packets, and now and then some that are too short to have an output.
        marks = [
            int(garbage.random() < (share if n % 64 < 48 else 0.5)) for n in range(len(inputs))
        ]
        marks[-1] |= vectors.traffic.ending == "drain" and hardware.tlast == "close"
        for words, mark in zip(inputs, marks, strict=True):
            words["s_axis_tlast"] = mark
    if not (alarm := vectors.traffic.alarm):
        return expected_burst(config, vectors, inputs, {})

    inputs, strays = _with_strays(layout, inputs, alarm, garbage)
    burst, period = expected_burst(config, vectors, inputs, strays), hardware.clocks_per_sample
    if alarm != "overrun":
        return burst
    # One clock too soon, the very next clock, and between.
    early = cycle([1, period - 1, garbage.randrange(1, period)])
    return replace(burst, early=dict(zip(strays, early, strict=False)))


def _soil_unused(config: Config, inputs: list[Words], garbage: random.Random) -> None:
    """Put noise in the slots that tkeep leaves out, and in tkeep itself where tlast is low."""
    width, ports = config.hardware.samples_per_clock, slotted_inputs(config)
    keep_bits = ports[0].bits // 8
    for words in inputs:
        used = words[_KEEP].bit_count() * width // keep_bits
        for port in ports:
            first = port.bits // width * used
            words[port.name] ^= garbage.getrandbits(port.bits - first) << first
        if not words["s_axis_tlast"]:
            words[_KEEP] = garbage.getrandbits(keep_bits)
        if words.get(_TID):  # channel 0's serve the turn, so any legal pair will do
            words["s_axis_tlast"] = garbage.getrandbits(1)
            words[_KEEP] = (1 << keep_bits // width * garbage.randint(1, width)) - 1


def _with_strays(
    layout: Layout, inputs: list[Words], alarm: str, garbage: random.Random
) -> tuple[list[Words], dict[int, str]]:
    """Mix in noise that must be dropped, but not at the start, where the alarm must be low."""
    mixed, strays = [inputs[0]], dict[int, str]()
    widths = {port.name: port.bits for port in layout.inputs}
    for index, words in enumerate(inputs[1:], 1):
        if index == len(inputs) // 2 or (4 * index > len(inputs) and garbage.random() < 0.3):
            for _ in range(1 if alarm == "overrun" else garbage.choice([1, 1, 2])):
                stray = {name: garbage.getrandbits(bits) for name, bits in widths.items()}
                if alarm == "out_of_turn":  # wrong in one bit, which is the hardest to notice
                    stray[_TID] = words[_TID] ^ 1 << len(strays) % widths[_TID]
                stray |= {_KEEP: (1 << widths[_KEEP]) - 1} if _KEEP in stray else {}
                strays[len(mixed)] = alarm
                mixed.append(stray)
        mixed.append(words)
    return mixed, strays


def expected_burst(
    config: Config, vectors: Vectors, inputs: list[Words], dropped: dict[int, str]
) -> Burst:
    """Return what must leave the core, and when, for the beats that carry a signal.

    The beats may end within a turn. The signal then has zeros for the rest of it.
    """
    turn, kept = config.hardware.turn, [n for n in range(len(inputs)) if n not in dropped]
    marks = [inputs[index].get("s_axis_tlast", 0) for index in kept] + [0] * (-len(kept) % turn)
    kept += range(len(inputs), len(inputs) + -len(kept) % turn)
    expected = _wide_beats if config.hardware.samples_per_clock > 1 else _single_beats
    outputs, sources, pace = expected(config, vectors, marks)
    # A core pauses for whole turns, once it has had a beat of every channel.
    by_beat = dict(zip(kept[turn - 1 :: turn], pace.pauses, strict=False))
    pauses = tuple(turn * by_beat.get(n, 0) for n in range(len(inputs))) if by_beat else ()
    pace = replace(pace, pauses=pauses, slack=pace.slack * config.hardware.clocks_per_sample)
    pace = replace(pace, gapless=pace.gapless and not dropped)
    sources, sizes = [kept[n] for n in sources], _sizes(config, outputs)
    return Burst(vectors.traffic, inputs, outputs, sources, pace, dropped=dropped, sizes=sizes)


def _sizes(config: Config, outputs: list[Words]) -> tuple[int, ...]:
    width, size = config.hardware.samples_per_clock, Layout(config).outputs[0].bits // 8
    kept = (words.get("m_axis_tkeep", (1 << size) - 1).bit_count() for words in outputs)
    return tuple(count * width // size for count in kept) if width > 1 else ()


def _single_beats(config: Config, vectors: Vectors, marks: list[int]) -> _Expected:
    layout, turn, places = Layout(config), config.hardware.turn, vectors.places
    outputs = layout.words(layout.output_beats(vectors.outputs, vectors.status))
    if config.hardware.tlast:
        tlast, places = _packets(config, marks, places)
        outputs = [w | {"m_axis_tlast": mark} for w, mark in zip(outputs, tlast, strict=False)]
    pace = cases_for(config).pace(vectors.signal, vectors.places)
    sources = [
        beat // turn * turn + turn - 1 if beat // turn in pace.after_turn else beat
        for beat in layout.beat_sources(places).tolist()
    ]
    return outputs, sources, pace


def _packets(config: Config, marks: list[int], places: Places) -> tuple[list[int], Places]:
    """Return tlast for each output beat, and places whose sources allow for any wait for it."""
    if core_for(config).is_one_for_one:
        return marks, places
    turn = config.hardware.turn
    tlast, places = packet_ends(config, marks[turn - 1 :: turn], places)
    return [flag for mark in tlast for flag in [0] * (turn - 1) + [mark]], places


def _wide_beats(config: Config, vectors: Vectors, marks: list[int]) -> _Expected:
    """A beat of several samples leaves with its last one."""
    layout, signal, places, tlast = Layout(config), vectors.signal, vectors.places, None
    turn, own = config.hardware.turn, cases_for(config)
    if signal.marks is not None:
        flags, places = packet_ends(config, signal.marks.tolist(), places)
        tlast = np.array(flags, np.int64)
    count = len(places.sources)
    status = {name: codes[:count] for name, codes in vectors.status.items()}
    outputs = layout.words(layout.output_beats(vectors.outputs[:count], status, tlast))
    beat_of = np.nonzero(layout.slots(len(signal.codes), signal.marks) >= 0)[0]
    lasts = output_slots(config, signal, vectors.places).max(axis=1)
    sources = beat_of[places.sources[lasts]]
    if places.channels is not None:
        return outputs, (sources * turn + places.channels[lasts]).tolist(), Pace()

    ends, owners = np.array(marks[::turn], np.int64), beat_of[vectors.places.sources]
    passes, groups = own.passes(signal, vectors.places, owners), np.ones_like(ends)
    np.maximum.at(groups, owners, passes + 1)
    made, beats = (np.bincount(each, minlength=len(ends)) for each in (owners, sources))
    # Only a beat from the first clock of its source can leave before that turn is whole.
    is_first = (np.diff(sources, prepend=-1) > 0) & (passes[lasts] == 0)
    sources = sources[:, None] * turn + np.where(is_first[:, None], np.arange(turn), turn - 1)
    return outputs, sources.ravel().tolist(), own.wide_pace(made, groups, beats, ends)
