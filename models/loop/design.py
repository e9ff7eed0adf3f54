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
from .lock import LockDetector
from .pipeline import split_stages
from .pulse import Pulse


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

    Symbol 0 lies at time 0. The period after symbol k is the one that the netlist gives for symbol
    k − `delay`, or `nominal` while there is none.
    """

    netlist: Netlist
    nominal: int
    delay: int
    figures: Figures
    latency: int = 0  # the whole core's, in clocks; a shorter pipeline is padded to it
    turn: int = 1  # the channels that take turns in the pipeline

    @property
    def period(self) -> Word:
        return self.netlist.output.operands[RESULTS.index("period")].word

    @property
    def phase_bits(self) -> int:
        return self.period.format.fraction

    def samples_in_flight(self, latency: int) -> int:
        """Of one channel. The queue takes a clock to write, and with channels one to read."""
        return -(-(latency + 1 + (self.turn > 1)) // self.turn)

    def least_delay(self, latency: int) -> int:
        """Return the symbols that are sure to outlast the pipeline and the queue."""
        samples = self.samples_in_flight(latency)
        return math.ceil(Fraction(samples << self.phase_bits, self.period.low))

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
        if not netlist.words or len(netlist.output.operands) != len(RESULTS):
            raise InputError(f"loop_netlist does not end in {', '.join(RESULTS)}")
        if type(delay) is not int or not 1 <= delay <= MAX_LOOP_DELAY:
            raise InputError(f"the loop's delay, {delay!r}, is not a number of symbols")
        latency = data["loop"].get("latency", 0)  # without one, the netlist's own holds
        turn = Config.from_dict(data["config"]).hardware.turn
        loop = cls(netlist, nominal, delay, figures, latency, turn)
        shortest, longest = loop.period.low, loop.period.high
        if type(nominal) is not int or not 1 << loop.phase_bits <= shortest <= nominal <= longest:
            raise InputError(f"the loop's nominal period, {nominal!r}, is not one that it can have")
        if type(latency) is not int or latency < 0 or loop.least_delay(latency) > delay:
            raise InputError(f"the loop's latency, {latency!r}, does not fit its delay")
        return loop


class _Designer:
    def __init__(self, config: Config, kernel: Kernel, datapath: Netlist) -> None:
        self._keys, self._hardware, self._datapath = config.sync, config.hardware, datapath
        self._arithmetic = Arithmetic(config, Pulse(config.sync, kernel))

    def _with_delay(self, delay: int, bandwidth: float) -> Loop:
        """Return the loop, as near to the bandwidth as the delay allows."""
        keys, arithmetic = self._keys, self._arithmetic
        gains = loop_gains(keys, delay, min(bandwidth, widest_bandwidth(keys, delay)))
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
        first, second = split_stages(self._datapath, netlist(arithmetic.pacing), self._hardware)
        latency = first + second.latency
        return Loop(netlist(lock), nominal, delay, figures, latency, self._hardware.turn)

    def settled(self, bandwidth: float) -> Loop:
        """The gains depend on the delay, and the pipeline a little on the gains."""
        given = self._keys.loop_delay
        loop = self._with_delay(given or 1, bandwidth)
        if given and loop.least_delay(loop.latency) <= given:
            return loop
        symbols = loop.samples_in_flight(loop.latency) / self._keys.samples_per_symbol
        delay = max(math.ceil(symbols), (given or 0) + 1)
        delay = delay if given or loop.least_delay(loop.latency) > 1 else 1
        while delay <= MAX_LOOP_DELAY:
            loop = self._with_delay(delay, bandwidth)
            if loop.least_delay(loop.latency) <= delay:
                return loop
            delay += 1
        raise InputError(
            f"a latency of {loop.latency} clocks delays the loop past the limit of "
            f"{MAX_LOOP_DELAY} symbols; set a shorter hardware.pipeline"
        )


def design_loop(config: Config, kernel: Kernel, datapath: Netlist) -> Loop:
    keys, designer = config.sync, _Designer(config, kernel, datapath)
    possible = keys.loop_bandwidth
    loop = designer.settled(possible)
    while (widest := widest_bandwidth(keys, loop.delay)) < possible:
        possible, loop = widest, designer.settled(widest)
    if keys.loop_delay and loop.delay > keys.loop_delay:
        raise InputError(
            f"sync.loop_delay is {keys.loop_delay}, but this pipeline needs {loop.delay} symbols; "
            "raise it, or set a shorter hardware.pipeline"
        )
    if possible < keys.loop_bandwidth:
        why, remedy = "unstable on its own noise", ""
        if possible < WIDEST:
            why = f"unstable, or nearly so, with its delay of {loop.delay} symbols"
            key = "sync.loop_delay" if keys.loop_delay else "hardware.pipeline"
            remedy = f", or more with a shorter {key}"
        raise InputError(
            f"sync.loop_bandwidth is {keys.loop_bandwidth:g}, and that loop would be {why}; "
            f"the widest possible is {possible:g}{remedy}"
        )
    return loop
