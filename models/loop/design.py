"""The timing loop, worked out. This is all that its models and its hardware need to know."""

import math
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import partial
from typing import Any, Self

from ..config import Config
from ..config.sync import MAX_LOOP_DELAY
from ..errors import InputError
from ..fixed.netlist import Netlist, Word
from ..kernels import Kernel
from .arithmetic import RESULTS, Arithmetic
from .gains import WIDEST, loop_gains, widest_bandwidth
from .group import Counts, symbols_per_step
from .latency import PacingChain
from .lock import LockDetector
from .pipeline import clocks_around, split_stages
from .pulse import Pulse

# With several samples in a clock, the NCO has each period this many steps early, for its multiples.
LOOK_AHEAD = 2


@dataclass(frozen=True)
class Figures:
    """What the design found, for people. No bit depends on these."""

    detector_gain: float  # LSB of the word `detected`, for each symbol of timing error
    proportional_gain: float
    integral_gain: float
    gain_margin: float
    lock_symbols: int  # the least that it takes to raise the flag


@dataclass(frozen=True, eq=False)
class Loop:
    """Times and periods are in samples, with `phase_bits` fraction bits.

    Symbol 0 lies at time 0. Each input beat that holds a symbol makes a step. The period after the
    symbols of step k is what the netlist gives in step k − `delay`, or `nominal` before that.
    """

    netlist: Netlist
    nominal: int
    delay: int
    figures: Figures
    latency: int = 0  # the whole core's, in clocks; a shorter pipeline is padded to it
    turn: int = 1  # the channels that take turns in the pipeline
    beat: int = 1  # the samples in a clock

    @property
    def period(self) -> Word:
        return self.netlist.output.operands[RESULTS.index("period")].word

    @property
    def phase_bits(self) -> int:
        return self.period.format.fraction

    @property
    def counts(self) -> Counts:
        most = len(self.netlist.output.operands) // len(RESULTS)
        return Counts(Counts.of(self.beat, self.period).least, most)

    @property
    def look_ahead(self) -> int:
        return LOOK_AHEAD * (self.beat > 1)

    @property
    def delay_unit(self) -> str:
        return "beats" if self.beat << self.phase_bits > self.nominal else "symbols"

    def steps_in_flight(self, latency: int, period: Fraction) -> int:
        """Of one channel. The queue takes a clock to write, and with channels one to read.

        A gearbox comes after the loop, so its clock does not count.
        """
        beats = -(-(latency + (self.beat == 1) + (self.turn > 1)) // self.turn)
        return min(math.ceil(beats * self.beat / period), beats) + self.look_ahead

    def least_delay(self, latency: int) -> int:
        """Return the steps that are sure to outlast the pipeline and the queue."""
        return self.steps_in_flight(latency, Fraction(self.period.low, 1 << self.phase_bits))

    def constants(self) -> dict[str, int]:
        return {
            "phase_bits": self.phase_bits,
            "nominal_period": self.nominal,
            "delay": self.delay,
        } | ({"latency": self.latency} if self.latency else {})

    @classmethod
    def from_manifest(cls, data: dict[str, Any]) -> Self:
        nominal, delay = data["loop"]["nominal_period"], data["loop"]["delay"]
        netlist = Netlist.from_data(data["loop_netlist"])
        figures = Figures(**{field.name: data["figures"][field.name] for field in fields(Figures)})
        count = len(netlist.output.operands) if netlist.words else 0
        if not count or count % len(RESULTS):
            raise InputError(f"loop_netlist does not end in {', '.join(RESULTS)}")
        if type(delay) is not int or not 1 <= delay <= MAX_LOOP_DELAY:
            raise InputError(f"the loop's delay, {delay!r}, is not a number of symbols")
        latency = data["loop"].get("latency", 0)  # without one, the netlist's own holds
        hardware = Config.from_dict(data["config"]).hardware
        beat = hardware.samples_per_clock
        loop = cls(netlist, nominal, delay, figures, latency, hardware.turn, beat)
        shortest, longest = loop.period.low, loop.period.high
        if type(nominal) is not int or not 1 << loop.phase_bits <= shortest <= nominal <= longest:
            raise InputError(f"the loop's nominal period, {nominal!r}, is not one that it can have")
        if not Counts.of(beat, loop.period).most <= loop.counts.most <= beat:
            raise InputError(f"loop_netlist does not fit the symbols in a beat of {beat} samples")
        if type(latency) is not int or latency < 0 or loop.least_delay(latency) > delay:
            raise InputError(f"the loop's latency, {latency!r}, does not fit its delay")
        return loop


class _Designer:
    def __init__(self, config: Config, kernel: Kernel, datapath: Netlist) -> None:
        self._keys, self._hardware, self._datapath = config.sync, config.hardware, datapath
        self._arithmetic = Arithmetic(config, Pulse(config.sync, kernel))
        self._beat = config.hardware.samples_per_clock
        self._symbols = symbols_per_step(self._beat, config.sync.samples_per_symbol)

    def widest(self, delay: int) -> float:
        return widest_bandwidth(self._keys, delay, self._symbols)

    def _pacers(self) -> list[LockDetector | PacingChain]:
        """What stands for the lock detector, so that `sync.lock` changes no latency."""
        if self._beat == 1:
            return [self._arithmetic.pacing]
        kinds = (self._keys.model_copy(update={"lock": kind}) for kind in ("fast", "sensitive"))
        return [LockDetector(keys) for keys in kinds]

    def _with_delay(self, delay: int, bandwidth: float) -> Loop:
        """Return the loop, as near to the bandwidth as the delay allows."""
        keys, arithmetic = self._keys, self._arithmetic
        gains = loop_gains(keys, delay, min(bandwidth, self.widest(delay)), self._symbols)
        lock = LockDetector(keys)
        one = 1 << arithmetic.phase_bits(gains)
        nominal = round(keys.samples_per_symbol * one)
        figures = Figures(
            arithmetic.detector_gain,
            float(gains.proportional),
            float(gains.integral),
            gains.margin,
            lock.least_symbols,
        )
        netlist = partial(arithmetic.netlist, gains, Fraction(nominal, one))
        hardware = self._hardware
        plans = (split_stages(self._datapath, netlist(pacer), hardware) for pacer in self._pacers())
        latency = max(first + second.latency for first, second in plans) + clocks_around(hardware)
        return Loop(netlist(lock), nominal, delay, figures, latency, hardware.turn, self._beat)

    def settled(self, bandwidth: float) -> Loop:
        """The gains depend on the delay, and the pipeline a little on the gains."""
        given = self._keys.loop_delay
        loop = self._with_delay(given or 1, bandwidth)
        if given and loop.least_delay(loop.latency) <= given:
            return loop
        steps = loop.steps_in_flight(loop.latency, self._keys.samples_per_symbol)
        delay = max(steps, (given or 0) + 1)
        delay = delay if given or loop.least_delay(loop.latency) > 1 else 1
        while delay <= MAX_LOOP_DELAY:
            loop = self._with_delay(delay, bandwidth)
            if loop.least_delay(loop.latency) <= delay:
                return loop
            delay += 1
        raise InputError(
            f"a latency of {loop.latency} clocks delays the loop past the limit of "
            f"{MAX_LOOP_DELAY} {loop.delay_unit}; set a shorter hardware.pipeline"
        )


def design_loop(config: Config, kernel: Kernel, datapath: Netlist) -> Loop:
    keys, designer = config.sync, _Designer(config, kernel, datapath)
    possible = keys.loop_bandwidth
    loop = designer.settled(possible)
    while (widest := designer.widest(loop.delay)) < possible:
        possible, loop = widest, designer.settled(widest)
    if keys.loop_delay and loop.delay > keys.loop_delay:
        raise InputError(
            f"sync.loop_delay is {keys.loop_delay}, but this pipeline needs {loop.delay} "
            f"{loop.delay_unit}; raise it, or set a shorter hardware.pipeline"
        )
    if possible < keys.loop_bandwidth:
        why, remedy = "unstable on its own noise", ""
        if possible < WIDEST:
            why = f"unstable, or nearly so, with its delay of {loop.delay} {loop.delay_unit}"
            key = "sync.loop_delay" if keys.loop_delay else "hardware.pipeline"
            remedy = f", or more with a shorter {key}"
        raise InputError(
            f"sync.loop_bandwidth is {keys.loop_bandwidth:g}, and that loop would be {why}; "
            f"the widest possible is {possible:g}{remedy}"
        )
    return loop
