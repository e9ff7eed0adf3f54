"""Symbol timing recovery: a loop steers the interpolator to one output for each symbol."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...backends.fast import Fast
from ...config import Config
from ...config.sync import MAX_PPM
from ...design import Design
from ...errors import InputError
from ...fixed.codes import Codes
from ...fixed.formats import Format
from ...fixed.netlist import Netlist
from ...kernels import Kernel
from ...loop.arithmetic import ERROR, RATE
from ...loop.design import Loop, design_loop
from ...loop.lock import LOCK
from ...loop.pipeline import clocks_around, split_stages
from ...passes.schedule import Schedule, placed, with_results
from ..base import Core, Datapath, Emitted, Places, State
from ..channels import Channels, channel_format, merged, merged_places, one_channel

_LEAST_RMS_CODES = 2
_MOST_MUELLER_ROLLOFF = 0.6
_LEAST_DEFAULT_PPM = 500
# The default clamp is about the offset that a loop pulls in without a slip.
_PPM_PER_BANDWIDTH = 500_000


def loop_of(design: Design) -> Loop:
    if design.loop is None:
        raise InputError("a symbol_sync core needs its loop, and this manifest has none")
    return design.loop


@lru_cache(maxsize=16)
def loop_schedule(design: Design) -> Schedule:
    loop = loop_of(design)
    first, stages = split_stages(design.netlist, loop.netlist, design.config.hardware)
    room = loop.latency - first - clocks_around(design.config.hardware)
    return with_results(placed(stages, max(stages.latency, room), 1))


def _full_scale(form: Format) -> float:
    return float(-form.min_code * form.lsb)


class SymbolSync(Core):
    has_loop = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        keys, hardware, formats = config.sync, config.hardware, config.formats
        if config.filter.fixed_mu is not None:
            raise InputError('filter.fixed_mu needs core = "interpolator"')
        if config.filter.shape[0] < 2 or config.filter.shape[1] < 1:
            raise InputError("a timing loop needs a kernel of 2 taps or more that varies with mu")
        if hardware.channels > hardware.turn:
            raise InputError(
                "hardware.channels must be 1 side by side, as each signal has its own timing; "
                'channel_layout = "interleaved" gives each channel a loop'
            )
        if hardware.tlast is True:
            raise InputError(
                'hardware.tlast must be false or "close": most input samples give no output'
            )
        if hardware.samples_per_clock > 1:
            self.feed = "windows"
        if keys.alphabet.axes > 1 and not hardware.complex:
            raise InputError(
                f"sync.modulation {keys.modulation} has I and Q; set hardware.complex = true"
            )
        has_false_locks = keys.alphabet.levels > 2 and keys.rolloff > _MOST_MUELLER_ROLLOFF
        if keys.detector == "mueller_muller" and has_false_locks:
            raise InputError(
                f"with {keys.modulation} and a roll-off above {_MOST_MUELLER_ROLLOFF}, "
                "mueller_muller can lock between symbols; use zero_crossing or gardner"
            )
        self.rms = keys.rms or _full_scale(formats.input) / 4
        for name, form in ("input", formats.input), ("output", formats.output):
            if not form.signed:
                raise InputError(
                    f"formats.{name} is {form}, but a timing detector needs signed samples"
                )
            least = float(_LEAST_RMS_CODES * form.lsb)
            if not least <= self.rms <= _full_scale(form):
                raise InputError(
                    f"sync.rms is {self.rms:g}, but with formats.{name} {form} it must be from "
                    f"{least:g} to {_full_scale(form):g}; it is a value, not a code"
                )

    @property
    def delay_samples(self) -> None:
        return None

    @property
    def reads_packets(self) -> bool:
        """A packet's last beat is a step of the loop, however short it is."""
        return self.config.hardware.samples_per_clock > 1 and bool(self.config.hardware.tlast)

    @property
    def statuses(self) -> dict[str, Format]:
        hardware = self.config.hardware
        ports = {"lock": LOCK, "mu": self.config.formats.mu, "error": ERROR, "rate": RATE}
        return ports | ({"tid": channel_format(hardware)} if hardware.is_interleaved else {})

    @property
    def rate(self) -> Fraction:
        return 1 / self.config.sync.samples_per_symbol

    def output_count(self, inputs: int) -> None:
        return None

    @property
    def most_outputs(self) -> int:
        """A beat's symbols all wait for its last sample."""
        return self.config.hardware.samples_per_clock

    def datapaths(self, design: Design) -> int:
        """Side by side, each symbol has one, and so has its midpoint."""
        return 2 * loop_of(design).counts.most if self.config.hardware.samples_per_clock > 1 else 1

    def resolved(self) -> Config:
        keys = self.config.sync
        wide = min(keys.loop_bandwidth * _PPM_PER_BANDWIDTH, MAX_PPM)
        max_ppm = keys.max_ppm or float(max(round(wide), _LEAST_DEFAULT_PPM))
        keys = keys.model_copy(update={"rms": self.rms, "max_ppm": max_ppm})
        return self.config.model_copy(update={"sync": keys})

    def loop(self, kernel: Kernel, datapath: Netlist) -> Loop:
        return design_loop(self.config, kernel, datapath)

    def clocks_added(self, design: Design) -> int:
        return loop_schedule(design).latency + clocks_around(self.config.hardware)

    def _highest_level(self, design: Design) -> float:
        """The gain of a detector without decisions goes with the square of the level."""
        margin = loop_of(design).figures.gain_margin
        return math.floor(10 * (margin if self.config.sync.uses_decisions else margin**0.5)) / 10

    def figures(self, design: Design) -> dict[str, Any]:
        return asdict(loop_of(design).figures)

    def warnings(self, design: Design) -> list[str]:
        if (level := self._highest_level(design)) >= 2:
            return []
        return [
            f"the loop is stable only up to {level:g} times sync.rms; if the level may rise "
            "further, lower sync.loop_bandwidth or shorten hardware.pipeline"
        ]

    def facts(self, design: Design) -> dict[str, str]:
        keys, loop = self.config.sync, loop_of(design)
        level = self._highest_level(design)
        return {
            "Function": "y[k] = x at the peak of symbol k",
            "Control": "none; the loop finds mu",
            "Signal": f"{keys.modulation}, {float(keys.samples_per_symbol):.10g} samples a symbol "
            f"within {keys.max_ppm:g} ppm, roll-off {keys.rolloff:g}, RMS {self.rms:g}",
            "Loop": f"{keys.detector}, bandwidth {keys.loop_bandwidth:g}, damping "
            f"{keys.damping:g}, delay {loop.delay}; stable up to {level:g} times that RMS",
            "Status": f"m_axis_lock, _mu ({self.config.formats.mu}), _error ({ERROR}, symbols "
            f"early), _rate ({RATE}, ppm)",
            "Rate": self.pace("input sample"),
        }

    def stream(self, design: Design, datapath: Datapath) -> State:
        if self.merges_channels:
            alone = one_channel(design)
            states = [SymbolSync(alone.config).stream(alone, datapath)]
            return Channels(states * self.config.hardware.channels)
        if isinstance(datapath, Fast):
            from .fast import FastState

            return FastState(design, loop_of(design))
        from .reference import ReferenceState

        return ReferenceState(design, loop_of(design), datapath)

    def places(self, design: Design, codes: Codes, control: Codes | None) -> Places:
        from ...backends.reference import Reference

        return self.from_reset(design, [Reference(design.netlist)], codes, control)[1]

    def from_reset(
        self,
        design: Design,
        datapaths: Sequence[Datapath],
        codes: Codes,
        control: Codes | None,
        ends: Sequence[int] = (),
    ) -> tuple[Emitted, Places]:
        """The times are the running sum of the periods, as fxpmath works them out."""
        from .reference import ReferenceState

        if self.merges_channels:
            alone = one_channel(design)
            run = partial(
                SymbolSync(alone.config).from_reset, alone, datapaths, control=None, ends=ends
            )
            signals = np.hsplit(codes, self.config.hardware.channels)
            # fxpmath is slow, and a bench gives many channels the same signal.
            distinct = {key: run(x) for key, x in {x.tobytes(): x for x in signals}.items()}
            runs = [distinct[signal.tobytes()] for signal in signals]
            return merged([run[0] for run in runs]), merged_places([run[1] for run in runs])
        loop = loop_of(design)
        state = ReferenceState(design, loop, *datapaths)
        emitted = state.packets(codes, None, ends)
        times = np.append(0, state.periods).cumsum()
        newest, fraction = np.divmod(times, 1 << loop.phase_bits)
        newest, settled = newest[:-1], newest[1:] - 1
        assert emitted.sources is not None
        mu = fraction[: len(newest)] >> loop.phase_bits - self.config.formats.mu.fraction
        taps = newest[:, None] + np.arange(1 - design.kernel.taps, 1)
        return emitted, Places(taps, mu, emitted.sources, settled)
