"""Every constant of the two-clock resampler's crossing, ring and loop.

The lead is how far the ring's fill lies above its target, in input samples. Its sum over every
clock tells the input's phase to one clock, with no time stamps and no division. Once in 2**k
outputs, that sum e goes through two poles and a proportional-plus-integral filter:

    a += (e - a) >> (gear - 3)       integral += b >> (2 gear + 1)
    b += (a - b) >> (gear - 3)       step = nominal + (integral + (b >> gear)) / 2**k

Each gear halves the bandwidth and lasts twice as long as the one before, so the gains fall as those
of a least-squares fit to all the arrivals so far.
"""

from fractions import Fraction
from math import ceil, log2, pi
from typing import Any, NamedTuple

from ..config import Config
from ..errors import InputError

POLE_GEARS = 3  # by which the two poles are wider than the loop
DWELL_BITS = 3  # gear g ends with update 2**(g + DWELL_BITS)

_WIDEST_GEAR = 3
_USUAL_BANDWIDTH = Fraction(1, 48000)  # of the lower rate
_LEAST_UPDATE = 4  # outputs
_LEAST_UPDATE_INPUTS = 3  # fewer would leave the loop a staircase to follow
_DEAD_BAND_BITS = 14  # the integral ignores a lead below 2**-13
_LEAST_MARGIN = 0.25  # times max_ppm. The core locks within one margin, and lets go past two
_PATIENCE_BITS = 11  # 2**11 outputs
_MARGIN_BITS = 4  # that the comparators read
_CLOCK_MARGIN = Fraction(5, 4)  # by which the crossing allows for a faster input clock
_MOST_BITS = 62  # the fast model has 64


def _bits_for(count: float | Fraction) -> int:
    """Return the least n for which 2**n is at least `count`."""
    return (max(ceil(count), 1) - 1).bit_length()


def update_clocks(gear: int) -> int:
    """The loop filter shifts by one bit in a clock, and has a few more for each of its sums."""
    return 2 * (gear - POLE_GEARS) + (2 * gear + 1) + gear + 12


class Crossing(NamedTuple):
    stages: int  # of each synchroniser
    most_edges: int  # of the input's clock, between two of the output's
    most_waiting: int  # samples; more are a flood
    address_bits: int
    hold: int  # input clocks after its reset, in which samples are dropped

    @property
    def latency(self) -> int:
        """The output clocks from the first edge after a sample to the one that sees `arrived`."""
        return self.stages + 2

    @classmethod
    def of(cls, config: Config) -> "Crossing":
        keys, stages = config.tracking, config.tracking.synchroniser_stages
        source, sink = keys.clocks_hz(config.resampler)
        ratio = _CLOCK_MARGIN * source / sink
        edges, waiting = ceil(ratio), ceil(keys.burst * (1 - 1 / max(ratio, Fraction(1)))) + 3
        # The reader learns of a write, or of a reset, this many input clocks late.
        unseen = edges * (stages + 3)
        return cls(stages, edges, waiting, _bits_for(waiting + unseen), unseen)


class Tracker(NamedTuple):
    """All are whole numbers, so that the manifest can store them and Numba can read them."""

    frames: int  # for each pull
    least_interval: int  # clocks from one pull to the next
    longest_interval: int
    in_flight: int  # pulls, from placing an output to the fader's taking it
    target: int  # the ring's mean fill
    window: int  # the greatest lead, either way
    ring_bits: int
    most_lead: int  # one more sample would overwrite what the datapath may still read
    update_bits: int  # k
    first_gear: int
    last_gear: int
    lead_fraction: int  # bits of the position that the phase detector reads
    sum_bits: int  # the sum is divided by 2**sum_bits, in place of the clocks that it spans
    fraction: int  # bits in the loop filter
    nominal: int  # the step, with `step_fraction` bits
    forecast_shift: int
    range_shift: int
    lock_range: int  # of integral >> range_shift
    keep_range: int
    calm: int  # updates in a row within lock_range, to lock
    fade: int
    mu_bits: int
    ratio_fraction: int

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Tracker":
        for name in cls._fields:
            if type(data[name]) is not int or not 0 <= data[name] < 1 << _MOST_BITS:
                raise InputError(f"the tracker's {name} cannot be {data[name]!r:.40}")
        return cls(*(data[name] for name in cls._fields))

    @property
    def step_fraction(self) -> int:
        return self.fraction + self.update_bits

    @property
    def word_bits(self) -> int:
        """The width of the loop filter's words and of the step, which never overflow.

        Before a pull that finds it in range, the lead is never far outside its window. A late sink
        can make the sum three times that, and e - a is twice as much again.
        """
        lead = (self.window + self.frames + 1).bit_length() + 1
        return max(lead + 3 + self.fraction, self.frames.bit_length() + 3 + self.step_fraction)

    @property
    def ratio_bits(self) -> int:
        return self.frames.bit_length() + self.ratio_fraction

    @property
    def pulls_ahead(self) -> int:
        """An output is placed this many pulls before the one that takes it."""
        return self.in_flight + 2


def timing_step(config: Config) -> float:
    """Return the input samples by which a steady source can seem to jump.

    Each clock rounds the time of a sample, and a burst is now and then one sample longer.
    """
    keys, rates = config.tracking, config.resampler
    return float(
        sum(rates.input_rate / hertz for hertz in keys.clocks_hz(rates)) + (keys.burst > 1)
    )


def _gears(config: Config, update_bits: int, clocks: Fraction) -> tuple[int, int]:
    keys, rates = config.tracking, config.resampler
    first = max(_bits_for(16 * keys.burst / (rates.ratio * 2**update_bits)), _WIDEST_GEAR)
    # The loop's gain falls to 1 at this frequency over 2**gear.
    scale = float(rates.output_rate * clocks / 2 ** (round(log2(clocks)) + update_bits)) / (2 * pi)
    usual = float(min(rates.input_rate, rates.output_rate) * _USUAL_BANDWIDTH)
    last = round(log2(scale) - log2(keys.bandwidth_hz or usual))
    if last < first and keys.bandwidth_hz:
        raise InputError(
            f"tracking.bandwidth_hz is {keys.bandwidth_hz:g}, and with these rates, clocks and "
            f"bursts the widest loop has {scale / 2**first:.3g}"
        )
    return first, max(first, last)


def tracker_for(config: Config, latency: int) -> Tracker:
    """`latency` is that of the datapath, in frames."""
    keys, rates, mu_bits = config.tracking, config.resampler, config.formats.mu.word
    frames = keys.lockstep(rates).frames
    clocks = keys.clocks_hz(rates)[1] / rates.output_rate
    least, in_flight = frames * config.hardware.clocks_per_sample, -(-(latency - 1) // frames) + 1

    k = _bits_for(max(_LEAST_UPDATE, ceil(_LEAST_UPDATE_INPUTS / rates.ratio), in_flight / 3))
    while update_clocks(_gears(config, k, clocks)[1]) > least << k:
        k += 1
    first_gear, last_gear = _gears(config, k, clocks)
    sum_bits, lead_fraction = round(log2(clocks)) + k, min(_bits_for(clocks) + 8, 20)
    # Placed ahead, an output would be late by the ratio's offset times that many pulls.
    forecast = round(log2(clocks * (in_flight + 1.5)))
    fraction = max(
        2 * last_gear + _DEAD_BAND_BITS,
        mu_bits + 6,
        lead_fraction + max(sum_bits, forecast),
        rates.step_bits,
    )

    nominal = round(rates.ratio * 2 ** (fraction + k))
    offset = nominal * keys.max_ppm / 10**6
    # A step in the input's timing moves the integral by less than kick / 2**gear. The core waits a
    # little for a gear in which that is harmless, and else allows for it.
    kick, least_margin = timing_step(config) * 2**fraction, _LEAST_MARGIN * offset
    patient = _PATIENCE_BITS - k - DWELL_BITS + 1
    lock_gear = max(min(_bits_for(kick / least_margin), patient), first_gear + 1)
    margin = max(least_margin, kick / 2 ** min(lock_gear, last_gear))
    range_shift = max(int(margin).bit_length() - _MARGIN_BITS, 0)
    window = keys.burst + frames + 1
    target = window + ceil((keys.fade + 1) * keys.longest_step(rates)) + 2 * frames
    ring_bits = _bits_for(target + window + 2 * frames + 2)
    # No sample from before a restart may be left under the kernel, or in the pipeline.
    flush = (2 * config.filter.delay + 2) / rates.ratio * Fraction(9, 8) + in_flight + 1
    tracker = Tracker(
        frames=frames,
        least_interval=least,
        longest_interval=ceil(2 * clocks),
        in_flight=in_flight,
        target=target,
        window=window,
        ring_bits=ring_bits,
        most_lead=(1 << ring_bits) - target - frames,
        update_bits=k,
        first_gear=first_gear,
        last_gear=last_gear,
        lead_fraction=lead_fraction,
        sum_bits=sum_bits,
        fraction=fraction,
        nominal=nominal,
        forecast_shift=fraction - lead_fraction - forecast,
        range_shift=range_shift,
        lock_range=ceil((offset + margin) / 2**range_shift),
        keep_range=ceil((offset + 2 * margin) / 2**range_shift),
        calm=max(1 << lock_gear - 1 + DWELL_BITS, ceil(flush / 2**k)),
        fade=keys.fade,
        mu_bits=mu_bits,
        ratio_fraction=rates.step_bits,
    )
    if (bits := tracker.word_bits) > _MOST_BITS:
        raise InputError(
            f"the tracking loop would need words of {bits} bits, and the limit is {_MOST_BITS}; "
            "raise tracking.bandwidth_hz, or lower tracking.burst, tracking.output_clock, "
            "resampler.step_bits or the bits of formats.mu"
        )
    return tracker
