"""The interpolator: y[k] = x(k − T/2 + μ[k])."""

import numpy as np

from ..config import Config
from ..design import Design
from ..fixed.codes import Codes
from ..fixed.formats import Format
from .base import Core, Datapath, Emitted, Places, State, across_lanes, first_channel
from .half_bands import with_half_bands


class _State(State):
    def __init__(self, design: Design, datapath: Datapath) -> None:
        self._datapath, self._factor = datapath, design.whole.factor
        self._mu_bits = design.farrow.config.formats.mu.word
        self._history = np.zeros((design.kernel.taps - 1, design.config.hardware.lanes), np.int64)

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        count, past = len(codes), len(self._history)
        window = np.concatenate([self._history, codes], dtype=codes.dtype)
        self._history = window[count:].copy()
        taps = [window[past - age :][:count] for age in range(past + 1)]
        mu = np.zeros(count, codes.dtype) if control is None else control
        if self._factor > 1:
            newest = np.arange(0, count, self._factor) + (mu >> self._mu_bits)
            taps, mu = [tap.take(newest, axis=0) for tap in taps], mu & (1 << self._mu_bits) - 1
        return Emitted(*across_lanes(self._datapath, taps, mu))


class Interpolator(Core):
    is_one_for_one = forgets = takes_half_bands = True
    control_kind = "mu"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if config.filter.half_bands:
            # A later half-band gets windows. The Farrow stage gets its own as a resampler's does.
            self.feed = "resampled" if self.controls else "windows"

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
            "Function": f"y[k] = x(k - {float(design.whole.delay):.12g} + {mu})",
            "Control": control,
            "Rate": self.pace("sample"),
        }

    def clocks_added(self, design: Design) -> int:
        return int(self.feed != "stream")

    def stream(self, design: Design, datapath: Datapath, *half_bands: Datapath) -> State:
        return with_half_bands(design, _State(design, datapath), half_bands)

    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        newest = np.arange(len(codes))
        taps = newest[:, None] + np.arange(1 - design.whole.taps, 1)
        return Places(taps, 0 * newest if control is None else first_channel(control), newest)
