"""What the manifest promises of a core on two clocks. No model has a say in these checks."""

from dataclasses import dataclass

import numpy as np

from ...models.analysis.response import Reals, kernel_response, tap_weights, tone_level
from ...models.cores import core_for
from ...models.cores.async_resampler import tracker_of
from ...models.design import Design
from ...models.fixed.codes import Codes
from ...models.tracking import response
from .checks import Epoch, stated_gains
from .trace import DATA, Finding, refuse

_TURNS = 0.03, 0.06  # of a tone, in each sample at the lower rate
_MUS = np.linspace(0, 1, 65)
_STARVED_SAMPLES = 0.5  # by which the loop may move the delay before it finds its input gone


@dataclass(frozen=True)
class Lock:
    """From `start` to `end`, in femtoseconds, `locked` has this level at every pull."""

    start: int
    end: int
    level: int
    reason: str

    def check(self, design: Design, epoch: Epoch, times: Codes) -> int:
        is_meant = (times >= self.start) & (times < self.end)
        text = f"locked is {'low' if self.level else 'high'}, {self.reason}"
        refuse(is_meant & (epoch.locked != self.level), epoch.pulls, "lock", text)
        return 0


@dataclass(frozen=True)
class Wave:
    """A tone for each lane, as large as both ports can carry."""

    offset: float
    amplitude: float
    omegas: Reals
    phases: Reals

    @classmethod
    def drawn(cls, design: Design, rng: np.random.Generator) -> "Wave":
        lanes, rate = design.config.hardware.lanes, min(float(core_for(design.config).rate), 1)
        omegas, phases = rng.uniform(*_TURNS, lanes) * rate, rng.random(lanes)
        return cls(*tone_level(design), 2 * np.pi * omegas, 2 * np.pi * phases)

    def at(self, samples: Reals | Codes) -> Reals:
        return self.offset + self.amplitude * np.sin(np.outer(samples, self.omegas) + self.phases)

    def tolerance(self, design: Design, delay_error: float) -> float:
        """Return how far a right output may be from the wave, in input codes."""
        formats, kernel = design.config.formats, design.whole
        errors = np.abs(kernel_response(kernel, [0, *self.omegas / np.pi], _MUS) - 1)
        late = self.omegas.max() * (delay_error + float(formats.mu.lsb))
        filtering = 1.1 * (abs(self.offset) * errors[:, 0].max() + self.amplitude * errors.max())
        rounding = np.abs(tap_weights(kernel, _MUS)).sum(axis=1).max() / 2
        output = (design.error_bound_lsb + 1) * float(formats.output.lsb / formats.input.lsb)
        return float(self.amplitude * late + filtering + rounding + output)


@dataclass(frozen=True)
class Tone:
    """Once the core locks, it gives the wave at the stated delay, with a gain that ramps evenly.

    So a stale or repeated sample, a click, or another delay after another lock is a fault.
    """

    wave: Wave
    sent: Codes  # the time of each sample
    end: int  # after this the loop may be disturbed
    delay_tolerance: float
    fades_out: bool = False  # the source then stops, and the sink goes on

    def check(self, design: Design, epoch: Epoch, times: Codes) -> int:
        """Return how many outputs were checked closely enough to tell one sample from the next."""
        formats, wave, fade = design.config.formats, self.wave, tracker_of(design).fade
        delay = response.delay(design.config, tracker_of(design))
        period, first = np.polyfit(np.arange(len(self.sent)), self.sent - self.sent[0], 1)
        places = (times - self.sent[0] - first) / period - delay
        rises = (np.diff(epoch.locked, prepend=0) > 0) & (times > self.sent[0])
        is_meant = np.logical_or.accumulate(rises) & ((times < self.end) | self.fades_out)
        pulls = np.flatnonzero(is_meant & (places < len(self.sent) - design.whole.taps / 2))

        scale = float(formats.input.lsb / formats.output.lsb)
        gains = stated_gains(epoch.locked, fade)[pulls, None] / fade
        ideal, got = wave.at(places[pulls]) * scale, epoch.got[DATA][pulls]
        errors = self.delay_tolerance + np.array([0, _STARVED_SAMPLES])
        steady, starved = (wave.tolerance(design, error) * scale for error in errors)
        limits = np.where(times[pulls] < self.end, steady, starved)[:, None]
        fits = np.abs(ideal) + limits <= formats.output.max_code
        for pull, lane in np.argwhere(fits & (np.abs(got - ideal * gains) > limits))[:1]:
            text = (
                f"a tone delayed by {delay:g} samples, at a gain of {gains[pull, 0]:g}, "
                f"is {ideal[pull, lane] * gains[pull, 0]:.1f} ± {limits[pull, 0]:.1f} in lane "
                f"{lane}, and the core gave {got[pull, lane]}"
            )
            raise Finding("tone", text, epoch.pulls[pulls[pull]])
        is_sharp = steady < wave.amplitude * scale * wave.omegas.max()
        return int(is_sharp * np.count_nonzero(gains == 1))
