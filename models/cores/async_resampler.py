"""The resampler between two clocks. A loop places each output, and a fader follows the datapath."""

import copy
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..config import Config
from ..design import Design
from ..errors import InputError
from ..fixed.codes import Codes
from ..fixed.formats import Format
from ..tracking import response
from ..tracking.clocks import Clocks
from ..tracking.design import Crossing, Tracker, tracker_for
from ..tracking.follower import Follower, Timing
from .base import Datapath, Emitted, Places, State
from .half_bands import with_half_bands
from .resampler.rates import RateChanger
from .resampler.state import PlacedState

_FLAG = Format(False, 1, 0)
_BLOCK = 1 << 15  # numbers at a time, which stay in the cache


def tracker_of(design: Design) -> Tracker:
    assert design.tracker
    return design.tracker


class TrackedState(State):
    """Keeps the inputs that an output may still need, and filters only for those that are heard."""

    def __init__(self, design: Design, datapaths: Sequence[Datapath]) -> None:
        self._design, self._datapaths = design, datapaths
        self._follower, self._clocks = Follower(tracker_of(design)), Clocks(design.config)
        self._line, self._first = np.zeros((0, design.config.hardware.lanes), np.int64), 0

    def step(self, codes: Codes, control: Codes | None) -> Emitted:
        self._clocks = copy.copy(self._clocks)
        return self.timed(codes, self._clocks.next(len(codes)))

    def timed(self, codes: Codes, timing: Timing) -> Emitted:
        if np.size(timing.arrivals) != len(codes):
            raise InputError(
                f"the timing has {np.size(timing.arrivals)} arrivals for {len(codes)} samples"
            )
        design, self._follower = self._design, copy.copy(self._follower)
        track, line = self._follower.follow(timing), np.concatenate([self._line, codes])
        outputs, overflowed = np.zeros((len(track.gain), line.shape[1]), np.int64), 0
        audible, rows = np.flatnonzero(track.gain), _BLOCK // line.shape[1]
        for heard in (audible[first : first + rows] for first in range(0, len(audible), rows)):
            newest = track.newest[heard] - self._first
            start = max(int(newest[0]) - design.whole.taps, 0)
            farrow, *half_bands = self._datapaths
            stream = with_half_bands(design, PlacedState(design, farrow), half_bands)
            places = np.stack([newest - start, track.mu[heard]])
            emitted = stream.step(line[start : newest[-1] + 1], places)
            outputs[heard] = track.gain[heard, None] * emitted.codes // tracker_of(design).fade
            overflowed += emitted.overflowed
        spent = max(self._follower.oldest_wanted - design.whole.taps - self._first, 0)
        self._line, self._first = line[spent:].copy(), self._first + spent
        status = {"locked": track.locked, "ratio": track.ratio, "slipped": track.slipped}
        return Emitted(outputs, overflowed, status)


class AsyncResampler(RateChanger):
    has_two_clocks = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        hardware, formats = config.hardware, config.formats
        refused = {
            "resampler.runtime_rate": self.keys.runtime_rate,
            "hardware.tlast": hardware.tlast,
            'hardware.interface = "valid"': hardware.interface == "valid",
            'hardware.channel_layout = "interleaved"': hardware.is_interleaved,
        }
        for key in (key for key, is_set in refused.items() if is_set):
            raise InputError(f'{key} does not go with core = "async_resampler"')
        if not formats.output.signed:
            raise InputError(f"a muted output is 0, so formats.output cannot be {formats.output}")

    @property
    def delay_samples(self) -> Fraction | None:
        return None

    @property
    def control_key(self) -> str:
        return "it finds the ratio itself"

    @property
    def statuses(self) -> dict[str, Format]:
        whole = self.config.tracking.lockstep(self.keys).frames.bit_length()
        ratio = Format(False, whole + self.keys.step_bits, self.keys.step_bits)
        return {"locked": _FLAG, "ratio": ratio, "slipped": _FLAG}

    def output_count(self, inputs: int) -> int | None:
        return None

    @property
    def has_any_phase(self) -> bool:
        return True

    @property
    def stored_samples(self) -> int:
        return 1 << tracker_for(self.config, 1).ring_bits

    def clocks_added(self, design: Design) -> int:
        return 1

    def facts(self, design: Design) -> dict[str, str]:
        keys, t, found = self.config.tracking, tracker_of(design), self.figures(design)
        source, sink = (f"{float(hertz):.10g} Hz" for hertz in keys.clocks_hz(self.keys))
        crossing = Crossing.of(self.config)
        return {
            "Function": f"each pull takes x as it was {found['delay']:.2f} input samples before",
            "Control": "none; a loop finds the ratio and the phase from the arrival times",
            "Status": f"locked; ratio, {self.statuses['ratio']}, in inputs for each output; and "
            "slipped, from a loss of lock until m_rst",
            "Ratio": f"{self.rates}, within {keys.max_ppm:g} ppm, and it mutes past "
            f"{found['keep_ppm']} ppm" + f"; bursts of up to {keys.burst}" * (keys.burst > 1),
            "Loop": f"narrows from {found['first_bandwidth_hz']:.3g} to "
            f"{found['bandwidth_hz']:.3g} Hz; muted until it locks, with fades of {t.fade} outputs",
            "Clocks": f"s_clk at {source} and m_clk at {sink}",
            "Crossing": f"a Gray-coded FIFO of {1 << crossing.address_bits} samples, with "
            f"synchronisers of {crossing.stages} stages",
            "Aliases": self.aliases(design),
            "Rate": f"pulls must be {t.least_interval} to {t.longest_interval} clocks apart",
        }

    def figures(self, design: Design) -> dict[str, Any]:
        config, t = self.config, tracker_of(design)
        return {
            "delay": round(response.delay(config, t), 4),
            "delay_tolerance": response.delay_tolerance(config, t),
            "lock_outputs": response.lock_outputs(config, t),
            "first_bandwidth_hz": response.bandwidth_hz(config, t, t.first_gear),
            "bandwidth_hz": response.bandwidth_hz(config, t, t.last_gear),
            "lock_ppm": response.range_ppm(t, t.lock_range),
            "keep_ppm": response.range_ppm(t, t.keep_range),
            "drift_error": response.drift_error(config, t),
            "alias_db": self.alias_db(design),
        }

    def stream(self, design: Design, datapath: Datapath, *half_bands: Datapath) -> TrackedState:
        return TrackedState(design, [datapath, *half_bands])

    def places(self, design: Design, codes: Codes, control: Codes | Timing | None) -> Places:
        """Only the loop can tell where its outputs lie, so this checks just the filter."""
        timing = control if isinstance(control, Timing) else Clocks(self.config).next(len(codes))
        track = Follower(tracker_of(design)).follow(timing)
        taps = track.newest[:, None] + np.arange(1 - design.whole.taps, 1)
        taps[track.gain == 0] = -1
        gains = track.gain, tracker_of(design).fade
        return Places(taps, track.mu, track.newest, gains=gains)

    def from_reset(
        self,
        design: Design,
        datapaths: Sequence[Datapath],
        codes: Codes,
        control: Codes | Timing | None,
        ends: Sequence[int] = (),
    ) -> tuple[Emitted, Places]:
        timing = control if isinstance(control, Timing) else Clocks(self.config).next(len(codes))
        emitted = self.stream(design, *datapaths).timed(codes, timing)
        return emitted, self.places(design, codes, timing)
