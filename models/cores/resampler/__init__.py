"""The resampler: y[m] = x(t[m] − T/2), where t rises by one step from each output to the next.

An output belongs to input ⌊t⌋, its newest tap, and μ is the rest of t, rounded down.
"""

import sys
from dataclasses import replace
from fractions import Fraction
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...config import Config, Hardware
from ...config.resampler import MAX_RATIO
from ...design import Design
from ...errors import InputError
from ...fixed.codes import Codes, as_numbers, check_codes, control_codes, quantise
from ...fixed.formats import Format
from ...fixed.netlist import Netlist
from ...passes.schedule import Schedule
from ..base import Datapath, Places, State
from ..half_bands import with_half_bands
from .beats import Groups, check_beats
from .rates import RateChanger
from .state import FixedState, SteeredState

STEERING_STAGES = 2
OFFSET_STAGES = 2  # with several samples in a clock, for the multiples of the step


class Due(NamedTuple):
    source: int  # the input that the output belongs to
    time: Fraction
    by_nudge: bool = False  # without its nudge, that input would have had no output
    settled: int = sys.maxsize  # as in `Places`


class Resampler(RateChanger):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.can_wait = config.hardware.interface == "axis"
        if self.keys.ratio < 1 and not self.can_wait:
            raise InputError(
                'raising the rate needs hardware.interface = "axis": an input can give several '
                'outputs, and with "valid" there is no tready to make the next one wait'
            )
        check_beats(config.hardware)

    def datapaths(self, design: Design) -> int:
        return self.groups.most if self.config.hardware.samples_per_clock > 1 else 1

    @property
    def groups(self) -> Groups:
        return Groups.of(self.config.hardware, self.keys.step, self.keys.runtime_rate)

    @property
    def has_any_phase(self) -> bool:
        return self.keys.runtime_rate

    @property
    def has_beat_control(self) -> bool:
        return True

    def spread_control(self, control: Codes, firsts: Codes) -> Codes:
        """The nudge is added once."""
        is_first = firsts == np.arange(len(firsts))
        return np.stack([control[firsts, 0], control[:, 1] * is_first], axis=1)

    @property
    def least_step(self) -> int:
        """The code that a shorter step on the port is raised to."""
        return (1 << self.keys.step_bits) // (MAX_RATIO if self.can_wait else 1)

    @property
    def least_nudged_step(self) -> int:
        """The same for a step with its nudge. Time may stand still, but never runs backwards."""
        return 0 if self.can_wait else self.least_step

    @property
    def nominal_control(self) -> Codes:
        return np.array([int(self.keys.step * 2**self.keys.step_bits), 0])

    @property
    def controls(self) -> dict[str, Format]:
        ports = {"step": self.keys.step_format, "nudge": self.keys.nudge_format}
        return ports if self.keys.runtime_rate else {}

    @property
    def control_key(self) -> str:
        return "resampler.runtime_rate is false"

    @property
    def statuses(self) -> dict[str, Format]:
        return {"clamped": Format(False, 1, 0)} if self.keys.runtime_rate else {}

    def steady_rate(self, *control: int) -> Fraction:
        step, nudge = control
        if [step, nudge] == self.nominal_control.tolist():
            return self.rate
        one, step = 1 << self.keys.step_bits, max(step, self.least_step)
        if step + nudge >= self.least_nudged_step:
            return Fraction(one - nudge, step)
        return Fraction(one + step, step) if self.can_wait else Fraction(1)

    @property
    def most_outputs(self) -> int:
        if self.keys.runtime_rate and self.can_wait:
            return MAX_RATIO + 1
        return ceil(1 / self.keys.step)

    @property
    def may_skip(self) -> bool:
        return self.keys.runtime_rate or self.keys.step > 1

    def output_count(self, inputs: int) -> int | None:
        return None if self.keys.runtime_rate else ceil(inputs / self.keys.step)

    def completed_control(self, control: ArrayLike | None) -> ArrayLike | None:
        """No control means the nominal step, and a step by itself has no nudge."""
        if not self.keys.runtime_rate:
            return control
        if control is None:
            return self.nominal_control
        array = as_numbers(control, "control")
        if array.shape == () or array.shape[-1] == 1:
            return np.concatenate([np.atleast_1d(array), np.zeros_like(np.atleast_1d(array))], -1)
        return array

    def control_codes(self, control: NDArray[Any], count: int, start: int = 0) -> Codes:
        step, nudge, form = control[..., 0], control[..., 1], self.keys.nudge_format
        try:
            steps = control_codes(step, self.keys.step_format, count, start)
        except InputError as error:
            raise InputError(f"{str(error).replace('control', 'step')}; see max_step") from None
        if nudge.dtype.kind != "f":
            nudges = check_codes(nudge, form, "nudge", start)
        else:
            nudges, _ = quantise(nudge, form, "nudge", start)
            if (bad := np.flatnonzero((nudge < -1) | (nudge >= 1))).size:
                where = f"nudge {start + bad[0]}" if nudge.ndim else "nudge"
                raise InputError(f"{where} is {nudge.flat[bad[0]]}, outside -1 <= nudge < 1")
        return np.stack([steps, np.broadcast_to(nudges, count)], axis=1)

    def clocks_added(self, design: Design) -> int:
        if self.config.hardware.samples_per_clock == 1:
            return 1 + STEERING_STAGES * self.keys.runtime_rate
        steering = (STEERING_STAGES + OFFSET_STAGES) * self.keys.runtime_rate
        return steering + 2 + (not self.groups.are_beats)  # the NCO, the windows and the gearbox

    def schedule(self, netlist: Netlist, hardware: Hardware) -> Schedule:
        """The window and μ are registers already, so the datapath goes without its first stage."""
        if self.config.filter.half_bands:  # a multiplexer follows the window
            return super().schedule(netlist, hardware)
        if isinstance(hardware.pipeline, int):
            hardware = hardware.model_copy(update={"pipeline": hardware.pipeline + 1})
        plan = super().schedule(netlist, hardware)
        if plan.latency == 1:
            return plan
        stages = {word: max(stage - 1, 0) for word, stage in plan.stages.items()}
        return replace(plan, stages=stages, latency=plan.latency - 1)

    def facts(self, design: Design) -> dict[str, str]:
        keys, half = self.keys, f"{float(design.whole.delay):.12g}"
        error = f"{keys.error_ppm:+.3g} ppm off" if keys.error_ppm else "exact"
        if keys.runtime_rate:
            least = f"1/{MAX_RATIO}" if self.can_wait else "1"
            own = {
                "Function": f"y[m] = x(t[m] - {half}); t[0] = 0, and t rises by the step",
                "Control": f"s_axis_step, {keys.step_format}, at least {least}, and s_axis_nudge, "
                f"{keys.nudge_format}, both in input samples",
                "Steering": "a sample's step follows each of its outputs; its nudge is added once",
                "Status": "m_axis_clamped is high with an output whose step had to be raised",
                "Ratio": f"{self.rates} with step code {self.nominal_control[0]}, {error}",
            }
        else:
            own = {
                "Function": f"y[m] = x(m * {keys.step} - {half})",
                "Control": "none; resampler.runtime_rate adds ports for the step",
                "Ratio": f"{self.rates}, {error}",
            }
        return own | {
            "Aliases": self.aliases(design),
            "Rate": f"{self.pace('sample')} on the faster side",
        }

    def figures(self, design: Design) -> dict[str, Any]:
        keys = self.keys
        return {
            "step": str(keys.step),
            "step_code": int(self.nominal_control[0]) if keys.runtime_rate else None,
            "error_ppm": keys.error_ppm,
            "alias_db": self.alias_db(design),
        }

    def stream(self, design: Design, datapath: Datapath, *half_bands: Datapath) -> State:
        if not self.keys.runtime_rate:
            return with_half_bands(design, FixedState(design, datapath), half_bands)
        steered = SteeredState(design, datapath, self.least_step, self.least_nudged_step)
        return with_half_bands(design, steered, half_bands)

    def times(self, inputs: int, control: Codes | None) -> list[Due]:
        """Return each output's input and time, from reset."""
        if control is None:
            step = self.keys.step
            return [
                Due(int(m * step), m * step, settled=max(int(m * step), int((m + 1) * step) - 1))
                for m in range(ceil(inputs / step))
            ]
        lsb, time, settled = self.keys.step_format.lsb, Fraction(0), 0
        found: list[Due] = []
        for now, (asked, nudge) in enumerate(control.tolist()):
            code = max(asked, self.least_step)
            if time < now + 1:
                found.append(Due(now, max(time, Fraction(now))))
                time += max(code + nudge, self.least_nudged_step) * lsb
            else:
                time += nudge * lsb
            while self.can_wait and time < now + 1:
                found.append(Due(now, time, by_nudge=found[-1].source != now))
                time += code * lsb
            while settled < len(found) - (time >= now + 2):
                found[settled] = found[settled]._replace(settled=now)
                settled += 1
        return found

    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        times, one = self.times(len(codes), control), 1 << self.config.formats.mu.fraction
        rows = [(due.source, int((due.time - due.source) * one), due.settled) for due in times]
        newest, mu, settled = np.array(rows, np.int64).reshape(-1, 3).T
        return Places(newest[:, None] + np.arange(1 - design.whole.taps, 1), mu, newest, settled)
