"""The variable delay line: y[k] = x(k − D[k]), for T/2 − 1 <= D <= delay.max.

Past the shortest delay, D is whole samples and a fraction d. That fraction runs back in time where
μ runs forward, so the datapath gets d, the window reversed, and the kernel mirrored to match. This
reaches the shortest delay, which would need μ = 1, and takes no subtraction.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..config import MAX_PORT_WORD, Config, Formats
from ..design import Design
from ..errors import InputError
from ..fixed import polynomial as poly
from ..fixed.codes import Codes, quantise
from ..fixed.formats import Format
from ..kernels import Kernel
from .base import Core, Datapath, Emitted, Places, State, across_lanes, first_channel
from .half_bands import with_half_bands

MAX_STORED_SAMPLES = 1 << 22  # over all lanes
CLAMP_STAGES, RAM_STAGES = 2, 3


def _delay_format(config: Config) -> Format:
    longest, given, mu = config.delay.max, config.formats.delay, config.formats.mu
    whole_bits = longest.bit_length()
    fraction = min(mu.fraction, MAX_PORT_WORD - whole_bits)
    fitting = Format(False, whole_bits + fraction, fraction)
    if not given:
        return fitting
    if given.signed or given.fraction < 1 or given.word - given.fraction < whole_bits:
        raise InputError(
            f"formats.delay: {given} must be unsigned, have a fraction, and reach delay.max "
            f"({longest}), as {fitting} does"
        )
    if mu.fraction != given.fraction and mu != Formats().mu:
        raise InputError(f"formats.mu ({mu}) is the fraction of formats.delay ({given}); set one")
    return given


class _State(State):
    def __init__(self, core: "Delay", datapath: Datapath) -> None:
        self._core, self._datapath = core, datapath
        past = (core.longest_whole + core.beats - 1) * core.config.filter.factor
        self._history = np.zeros((past, core.config.hardware.lanes), np.int64)

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        assert control is not None
        core, count, past = self._core, len(codes), len(self._history)
        line = np.concatenate([self._history, codes], dtype=codes.dtype)
        self._history = line[count:]
        held = control.clip(core.shortest, core.longest)
        factor = core.config.filter.factor
        whole, fraction = np.divmod(held - core.shortest, (1 << core.format.fraction) // factor)
        oldest = (np.arange(past + factor - 1, past + count, factor) - whole.T).T - (core.taps - 1)
        if oldest.ndim == 1:
            taps = [line[age:].take(oldest, axis=0) for age in range(core.taps)]
        else:
            oldest = oldest.repeat(line.shape[1] // oldest.shape[1], axis=1)
            taps = [np.take_along_axis(line[age:], oldest, axis=0) for age in range(core.taps)]
        outputs, overflowed = across_lanes(self._datapath, taps, fraction)
        return Emitted(outputs, overflowed, {"clamped": (held != control).astype(np.int64)})


class Delay(Core):
    is_one_for_one = forgets = takes_half_bands = True
    feed = "windows"
    control_kind = "delay"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.taps, delay = config.filter.shape[0], config.filter.delay
        self.beats = (self.taps - 2) // config.filter.factor + 2  # that a window can lie across
        if config.filter.fixed_mu is not None:
            raise InputError('filter.fixed_mu needs core = "interpolator"')
        if self.taps < 2:
            raise InputError("a delay line needs a kernel of 2 taps or more")
        if config.delay.max < delay:
            stages = " and half-bands" * bool(config.filter.half_bands)
            raise InputError(
                f"delay.max is {config.delay.max}, but with {self.taps} taps{stages} the delay "
                f"starts at {float(delay - 1):.12g}; use {math.ceil(delay)} or more"
            )
        copies = 1 if config.delay.per_beat else config.hardware.samples_per_clock
        if config.delay.max * config.hardware.lanes * copies > MAX_STORED_SAMPLES:
            raise InputError(
                f"delay.max times {config.hardware.lanes * copies} lanes is past the limit of "
                f"{MAX_STORED_SAMPLES} samples"
            )
        self.format = _delay_format(config)
        # The ends of the range, as codes.
        self.shortest = math.ceil((delay - 1) / self.format.lsb)
        self.longest = config.delay.max << self.format.fraction
        self.control_range = self.shortest, self.longest
        self.longest_whole = self.longest - self.shortest >> self.format.fraction

    @property
    def takes_channel_controls(self) -> bool:
        return True

    @property
    def controls(self) -> dict[str, Format]:
        return {"tuser": self.format}

    @property
    def statuses(self) -> dict[str, Format]:
        return {"clamped": Format(False, 1, 0)}

    @property
    def has_beat_control(self) -> bool:
        return self.config.delay.per_beat

    @property
    def stored_samples(self) -> int:
        return self.config.delay.max

    def control_codes(self, control: NDArray[Any], count: int, start: int = 0) -> Codes:
        if control.dtype.kind == "f":
            # A delay that even the port cannot carry is clamped like any other.
            control, _ = quantise(control, self.format, "control", start)
        return super().control_codes(control, count, start)

    def resolved(self) -> Config:
        mu = Format(False, self.format.fraction, self.format.fraction)
        formats = self.config.formats.model_copy(update={"delay": self.format, "mu": mu})
        return self.config.model_copy(update={"formats": formats})

    def datapath_kernel(self, kernel: Kernel) -> Kernel:
        one_less = Fraction(1), Fraction(-1)
        return Kernel(tuple(poly.substitute(p, one_less) for p in reversed(kernel.polynomials)))

    def clocks_added(self, design: Design) -> int:
        return CLAMP_STAGES + RAM_STAGES

    def facts(self, design: Design) -> dict[str, str]:
        span = f"{float(self.config.filter.delay - 1):.12g} to {self.config.delay.max}"
        return {
            "Function": "y[k] = x(k - D[k])",
            "Control": f"s_axis_tuser, D, {self.format}, from {span} samples",
            "Status": "m_axis_clamped is high with an output whose D was outside that range",
            "Rate": self.pace("sample"),
        }

    @property
    def delay_samples(self) -> Fraction:
        return Fraction(0)

    def figures(self, design: Design) -> dict[str, Any]:
        return {"least_delay": float(self.config.filter.delay - 1)}

    def stream(self, design: Design, datapath: Datapath, *half_bands: Datapath) -> State:
        return with_half_bands(design, _State(self, datapath), half_bands)

    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        assert control is not None
        one, now = 1 << self.format.fraction, np.arange(len(codes))
        time = now * one - first_channel(control).astype(np.int64).clip(self.shortest, self.longest)
        # The newest tap is the last sample less than T/2 after that time, or the one at T/2 − 1.
        edge = time + int((design.whole.delay - 1) * one)
        newest = -(-edge // one)
        return Places(newest[:, None] - np.arange(design.whole.taps), newest * one - edge, now)
