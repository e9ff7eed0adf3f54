"""The interpolator: y[k] = x(k − T/2 + μ[k])."""

import numpy as np

from ..design import Design
from ..fixed.codes import Codes
from ..fixed.formats import Format
from .base import Core, Datapath, Emitted, Places, State, across_lanes, first_channel


class _State(State):
    def __init__(self, design: Design, datapath: Datapath) -> None:
        self._datapath = datapath
        self._history = np.zeros((design.kernel.taps - 1, design.config.hardware.lanes), np.int64)

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        count, past = len(codes), len(self._history)
        window = np.concatenate([self._history, codes], dtype=codes.dtype)
        self._history = window[count:].copy()
        taps = [window[past - age :][:count] for age in range(past + 1)]
        mu = np.zeros(count, codes.dtype) if control is None else control
        return Emitted(*across_lanes(self._datapath, taps, mu))


class Interpolator(Core):
    is_one_for_one = True

    @property
    def takes_channel_controls(self) -> bool:
        return bool(self.controls)

    @property
    def controls(self) -> dict[str, Format]:
        return {"tuser": self.config.formats.mu} if self.config.filter.fixed_mu is None else {}

    @property
    def control_key(self) -> str:
        return "filter.fixed_mu is set"

    def facts(self, design: Design) -> dict[str, str]:
        mu, control = "mu[k]", f"s_axis_tuser, mu, {self.config.formats.mu}"
        if not self.controls:
            mu, control = "mu", f"none; mu is fixed at {self.config.filter.fixed_mu}"
        return {
            "Function": f"y[k] = x(k - {design.kernel.taps / 2:g} + {mu})",
            "Control": control,
            "Rate": f"one sample {self.pace}",
        }

    def stream(self, design: Design, datapath: Datapath) -> State:
        return _State(design, datapath)

    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        newest = np.arange(len(codes))
        taps = newest[:, None] + np.arange(1 - design.kernel.taps, 1)
        return Places(taps, 0 * newest if control is None else first_channel(control), newest)
