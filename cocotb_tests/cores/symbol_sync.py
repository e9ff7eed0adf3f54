"""The timing loop's bench: lock found and lost, both clamps, and the shortest period at full rate.

The loop chooses μ, so the common cases keep their samples only. To the loop they are loud noise.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ...models.cores.symbol_sync import loop_of
from ...models.cores.symbol_sync.fast import FastState
from ...models.fixed.codes import quantise
from ...models.loop.lock import VOTE_DELAY, VOTES
from ...models.loop.waveform import Complexes, Waveform, offset_for
from ..bench.plan import Traffic
from ..stimulus.signals import Case, Codes, Recipe, Samples, Stimulus
from .base import CoreCases

# A slow loop takes long to settle, so a signal stops here unless more samples are asked for.
_LONGEST = 8000
_BLOCK_SYMBOLS = 3
_TRIES = 16
_LOCK_BLOCKS = 240
_RISING_SYMBOLS = 200


def _waveform(stimulus: Stimulus, early: float) -> Waveform:
    config = stimulus.design.config
    return Waveform(config, offset_for(config, early), seed=int(stimulus.rng.integers(1 << 32)))


def _count(stimulus: Stimulus, waveform: Waveform, symbols: float) -> int:
    most = max(_LONGEST, stimulus.samples) / waveform.period
    return int(min(max(symbols, stimulus.samples / waveform.period, 4), most))


def _signal(waveform: Waveform, symbols: Complexes) -> Samples:
    codes, _ = quantise(waveform.values(symbols), waveform.config.formats.input)
    return Samples(codes, np.zeros(len(codes), np.int64))


def _to_and_fro(stimulus: Stimulus, before: Codes, waveform: Waveform) -> Codes:
    """Return noise, from a few LSB up to full scale, that turns the flag over and over.

    Of the lock detector, only the flag reaches a port. Here the count of votes is kept off its
    limits, so one wrong vote stays in it, and moves the symbol at which the flag turns.
    """
    loop = loop_of(stimulus.design)
    stream = FastState(stimulus.design, loop)
    flags, blocks = [0, *stream.trace(before).results["lock"]], []
    shape = -(-waveform.length(_BLOCK_SYMBOLS) // loop.beat) * loop.beat, stimulus.lanes
    # From this shift on, noise is under the size at which the detectors clip.
    unclipped = int(stimulus.high / (4 * waveform.amplitude / waveform.config.formats.input.lsb))
    shifts = [*(unclipped.bit_length() + shift for shift in (3, 2, 1, 0)), 0]
    # A vote reaches the count some steps after its samples came in.
    lag = waveform.length(VOTE_DELAY * loop.counts.most) + stimulus.design.kernel.taps // 2
    lag += loop.beat - 1
    count = min(_LOCK_BLOCKS, _LONGEST // shape[0])

    def votes_after(block: Codes) -> int:
        trial = copy(stream)
        trial.trace(np.pad(block, [(0, lag), (0, 0)]))
        return trial.held(VOTES)

    for index in range(count):
        shift = shifts[index * len(shifts) // count]
        choices = [stimulus.random_codes(*shape) >> shift for _ in range(_TRIES)]
        # Noise brings the count down by itself.
        blocks.append(choices[0] if flags[-1] else max(choices, key=votes_after))
        flags.extend(stream.trace(blocks[-1]).results["lock"])
    return np.vstack(blocks)


def _lock_and_loss(stimulus: Stimulus, latency: int) -> Case:
    """Symbols until the flag rises, noise that turns it, a loud constant, and zeros to drop it."""
    waveform = replace(_waveform(stimulus, 0.1), ppm=100, esn0_db=20)
    least = loop_of(stimulus.design).figures.lock_symbols
    count = _count(stimulus, waveform, 1.2 * least + _RISING_SYMBOLS)
    rising = _signal(waveform, waveform.symbols(count)).codes
    steady = np.full((waveform.length(2 * count // 5), stimulus.lanes), stimulus.low)
    silence = np.zeros((waveform.length(min(4 * least, 2 * count)), stimulus.lanes), np.int64)
    codes = np.vstack([rising, _to_and_fro(stimulus, rising, waveform), steady, silence])
    # A vote that is counted twice in a stall shows in the same way.
    can_stall = stimulus.design.config.hardware.interface == "axis"
    accept = (True,) * 89 + (False,) * (waveform.length(2) + latency) * can_stall
    return [(Samples(codes, np.zeros(len(codes), np.int64)), Traffic(accept=accept))]


def _clamps(stimulus: Stimulus, latency: int) -> Case:
    """A clock beyond each clamp. The fast one gives the queue its shortest periods."""
    keys, bursts = stimulus.design.config.sync, []
    assert keys.max_ppm
    gain = loop_of(stimulus.design).figures.integral_gain
    for sign in -1, 1:
        waveform = replace(_waveform(stimulus, sign * 0.2), ppm=sign * 1.5 * keys.max_ppm)
        count = _count(stimulus, waveform, 40 * keys.max_ppm / 1e6 / gain)
        bursts.append((_signal(waveform, waveform.symbols(count)), Traffic()))
    return bursts


def _gaps(stimulus: Stimulus, latency: int) -> Case:
    """Pauses that drain the pipeline fill the queue, and runs at full rate empty it."""
    waveform, rng = replace(_waveform(stimulus, 0.3), level=2, esn0_db=5), stimulus.rng
    loop = loop_of(stimulus.design)
    count = _count(stimulus, waveform, (8 * loop.delay + 40) * loop.counts.most)
    runs = [[on] * int(rng.integers(1, (2 + on) * latency + 4)) for on in (True, False) * 8]
    offer = (*(on for run in runs for on in run), *(rng.random(61) < 0.6).tolist())
    has_ready = stimulus.design.config.hardware.interface == "axis"
    accept = tuple((rng.random(97) < 0.5).tolist()) if has_ready else (True,)
    return [(_signal(waveform, waveform.symbols(count)), Traffic(offer, accept))]


class Cases(CoreCases):
    @property
    def recipes(self) -> dict[str, Recipe]:
        return {
            "lock_and_loss": _lock_and_loss,
            "rate_clamps": _clamps,
            "loop_with_gaps": _gaps,
        }
