"""The decimator: y[m] = Σ x[n] h(m − T/2 − n / step) / step, with h the kernel's impulse response.

Input n belongs to the first output at or after it, and its μ is how far it lies before that output,
in output samples. An output leaves with the last input that belongs to it.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from ...config import Config, Hardware
from ...design import Design
from ...errors import InputError
from ...fixed.codes import Codes
from ...fixed.formats import Format
from ...fixed.netlist import Netlist, Word
from ...passes.schedule import Schedule, schedule, with_results
from ..base import Core, Datapath, Places, State
from ..resampler.beats import Groups, check_beats
from . import response
from .state import decimating

INTEGRATOR_STAGES = 2  # after the prefix adder


@lru_cache(maxsize=16)
def _front(netlist: Netlist, hardware: Hardware) -> Schedule:
    powers = tuple(word.operands[0] for word in netlist.integrators)
    ends = Netlist.feeding([*netlist.words, Word("y", "bundle", Format(False, 1, 0), 0, 0, powers)])
    pipeline = None if isinstance(hardware.pipeline, int) else hardware.pipeline
    return with_results(schedule(ends, hardware.model_copy(update={"pipeline": pipeline})))


class Decimator(Core):
    takes_half_bands = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.step = config.resampler.step
        if config.resampler.runtime_rate:
            raise InputError(
                "resampler.runtime_rate does not fit the transposed structure, whose gain and word "
                "lengths are built for one step; use another structure"
            )
        if self.step < 1:
            raise InputError(
                "the transposed structure cannot raise the rate, as some outputs would get no "
                "input; use another structure, or an output_rate of at most input_rate"
            )
        if self.step < config.filter.factor:
            raise InputError(
                f"each of filter.half_bands_after halves the rate, so input_rate must be at least "
                f"{config.filter.factor} times output_rate"
            )
        if config.filter.fixed_mu is not None:
            raise InputError('filter.fixed_mu needs core = "interpolator"')
        check_beats(config.hardware)

    @property
    def control_key(self) -> str:
        return "the structure is transposed"

    def datapaths(self, design: Design) -> int:
        return self.groups.most if self.config.hardware.samples_per_clock > 1 else 1

    @property
    def groups(self) -> Groups:
        return Groups.of(self.config.hardware, self.farrow_step)

    @property
    def farrow_step(self) -> Fraction:
        return self.step / self.config.filter.factor

    def front(self, design: Design) -> Schedule:
        """With several samples in a clock, the powers of μ have a pipeline of their own."""
        return _front(design.netlist, self.config.hardware)

    def clocks_added(self, design: Design) -> int:
        if (samples := self.config.hardware.samples_per_clock) == 1:
            return 0
        sums = (samples - 1).bit_length() + INTEGRATOR_STAGES
        return 1 + self.front(design).latency + sums + 1  # from the NCO to the gearbox

    def schedule(self, netlist: Netlist, hardware: Hardware) -> Schedule:
        back = netlist.parts[0] if hardware.samples_per_clock > 1 else netlist
        return super().schedule(back, hardware)

    @property
    def rate(self) -> Fraction:
        return 1 / self.step

    @property
    def input_rate(self) -> Fraction:
        return self.config.resampler.input_rate

    @property
    def weight_scale(self) -> Fraction:
        return self.rate * self.config.filter.factor

    @property
    def delay_samples(self) -> Fraction:
        return self.config.filter.delay * self.step

    def output_count(self, inputs: int) -> int:
        return math.ceil(inputs * self.rate)

    def facts(self, design: Design) -> dict[str, str]:
        keys, figures, step = self.config.resampler, self.figures(design), self.step
        error = f"{keys.error_ppm:+.3g} ppm off" if keys.error_ppm else "exact"
        level, (low, high) = figures["alias_db"], figures["passband_db"]
        aliases = "none" if level is None else f"at most {level:.1f} dB"
        delay = float(design.whole.delay)
        return {
            "Function": f"y[m] = x((m - {delay:.12g}) * {step}), low-pass filtered",
            "Control": "none",
            "Ratio": f"{float(keys.input_rate):.13g} to {float(keys.output_rate):.13g}, {error}",
            "Pass band": f"{low:+.4f} to {high:+.4f} dB up to {self.config.filter.bandwidth:g} of "
            "the output's Nyquist frequency",
            "Aliases": f"{aliases} from above {figures['stopband']:g} of the output's Nyquist "
            "frequency",
            "DC gain": " to ".join(dict.fromkeys(f"{gain:.6f}" for gain in figures["dc_gain"])),
            "Rate": self.pace("input"),
        }

    def figures(self, design: Design) -> dict[str, Any]:
        band = self.config.filter.bandwidth
        return {
            "step": str(self.step),
            "step_code": None,
            "error_ppm": self.config.resampler.error_ppm,
            "alias_db": response.alias_db(design, band),
            "stopband": response.stop_edge(design, band),
            "passband_db": list(response.passband_db(design, band)),
            "dc_gain": list(response.dc_gains(design)),
        }

    def warnings(self, design: Design) -> list[str]:
        level, limit = self.figures(design)["alias_db"], self.config.resampler.warn_alias_db
        if level is None or level <= limit:
            return []
        cure = 'use filter.kernel = "minimax" and set filter.stopband'
        if self.config.filter.stopband:
            cure = "raise filter.taps or filter.order, or move the two band edges apart"
        return [f"aliases reach {level:.1f} dB, above resampler.warn_alias_db ({limit:g}); {cure}"]

    def stream(self, design: Design, datapath: Datapath, *fronts: Datapath) -> State:
        return decimating(design, self.config.hardware.lanes, [datapath, *fronts])

    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        """With half-bands, the kernel is `design.whole.fast`, and only some outputs are kept."""
        taps, factor = design.whole.fast.taps, design.whole.factor
        step, one = self.step / factor, 1 << self.config.formats.mu.fraction
        (top, bottom), count = step.as_integer_ratio(), math.ceil(len(codes) / step)
        # The oldest tap of output m lies over the inputs that belong to output m − T + 1.
        owners = np.arange(1 - taps, count, dtype=object)[:, None]
        inputs = owners * top // bottom - np.arange(math.ceil(step))
        early = owners * top - inputs * bottom  # μ, times `top`
        mu = (early % top * one // top).astype(np.int64)
        inputs = np.where((early < top) & (inputs >= 0), inputs, -1).astype(np.int64)
        under = np.arange(0, count, factor)[:, None] + np.arange(taps)
        settled = ((owners[taps - 1 :: factor, 0] + factor) * top // bottom - 1).astype(np.int64)
        return Places(inputs[under], mu[under], inputs[under[:, -1], 0], settled)
