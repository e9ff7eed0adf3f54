"""What the tracking loop does to the timing of the samples, as a linear system."""

import numpy as np
from numpy.typing import NDArray

from ..config import Config
from .design import DWELL_BITS, POLE_GEARS, Tracker, timing_step

_SETTLING, _CALM_AGAIN = 1.5, 1.5  # times the first gear, and times the wait for lock


def _clocks(config: Config) -> float:
    return float(config.tracking.clocks_hz(config.resampler)[1] / config.resampler.output_rate)


def _forecast(config: Config, t: Tracker) -> float:
    """Return the outputs by which the integral moves the target on."""
    return float(2 ** (t.fraction - t.lead_fraction - t.forecast_shift) / _clocks(config))


def update_hz(config: Config, t: Tracker) -> float:
    return float(config.resampler.output_rate) / (1 << t.update_bits)


def jitter_transfer(
    config: Config, t: Tracker, hertz: NDArray[np.float64], gear: int
) -> NDArray[np.complex128]:
    """Return the share of the input's jitter that moves the outputs' places, at each frequency."""
    late = np.exp(-2j * np.pi * hertz / update_hz(config, t))  # by one update
    pole = 2.0 ** (POLE_GEARS - gear)
    poles = (
        (pole / (1 - (1 - pole) * late)) ** 2 * _clocks(config) / 2 ** (t.sum_bits - t.update_bits)
    )
    integral = poles * 2.0 ** -(2 * gear + 1) / (1 - late)
    # A step serves from the update after it is found, and the lead is a mean over one update.
    gain = (poles * 2.0**-gear + integral) * late**2 * (1 + late) / 2 / (1 - late)
    ahead = integral * late**2 * _forecast(config, t) / (1 << t.update_bits)
    return np.asarray(gain / (1 + gain - ahead))


def bandwidth_hz(config: Config, t: Tracker, gear: int) -> float:
    """Return where the proportional path's gain falls to 1."""
    return (
        update_hz(config, t)
        * _clocks(config)
        / (1 << t.sum_bits - t.update_bits + gear)
        / 2
        / np.pi
    )


def drift_error(config: Config, t: Tracker) -> float:
    """Return the samples by which a steady drift of 1 ppm in a second changes the delay."""
    natural_squared = (2 * np.pi * bandwidth_hz(config, t, t.last_gear)) * update_hz(config, t)
    return float(config.resampler.input_rate) / 1e6 / natural_squared * (2 << t.last_gear)


def delay(config: Config, t: Tracker) -> float:
    """Return the input samples from a sample's coming to the pull that takes its value.

    With bursts, that is the mean over a burst. A sample is in the ring's count from the fourth edge
    after its synchroniser, and waits half a clock for the first.
    """
    step = float(config.resampler.ratio)
    crossing = (config.tracking.synchroniser_stages + 2.5) / _clocks(config)
    pulls = t.pulls_ahead - 0.5 + crossing
    return t.target + 0.5 + pulls * step + float(config.filter.delay)


def latency(config: Config, t: Tracker) -> int:
    """Return the output clocks of the delay that are not the filter's own."""
    samples = delay(config, t) - float(config.filter.delay)
    return round(samples / float(config.resampler.ratio) * _clocks(config))


def _pull_in(config: Config, t: Tracker) -> float:
    """Return the samples by which max_ppm moves the lead in the widest loop's time constant."""
    step = float(config.resampler.ratio)
    return step * config.tracking.max_ppm / 1e6 * (1 << t.update_bits + t.first_gear)


def lock_outputs(config: Config, t: Tracker) -> int:
    """Return the most outputs from a steady input to lock, with a fade-out first. This is a fit."""
    step = float(config.resampler.ratio)
    settling = _SETTLING * 2 ** (t.first_gear + DWELL_BITS) + _CALM_AGAIN * t.calm
    return int(t.fade + t.target / step + settling * 2**t.update_bits)


def narrowing_outputs(t: Tracker) -> int:
    """Return the outputs from the start of tracking until the loop is in its last gear."""
    return max(1 << t.last_gear - 1 + DWELL_BITS, 2 * t.calm) << t.update_bits


def range_ppm(t: Tracker, limit: int) -> int:
    return round(1e6 * (limit << t.range_shift) / t.nominal)


def delay_tolerance(config: Config, t: Tracker) -> float:
    """Return the input samples by which `delay` may be wrong from lock on. This is a fit too."""
    return 1.5 * timing_step(config) + _pull_in(config, t) / 4
