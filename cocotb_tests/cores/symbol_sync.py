"""The timing loop's bench: lock found and lost, both clamps, and the shortest period at full rate.

The loop chooses μ, so the common cases keep their samples only. To the loop they are loud noise.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ...models.codes import quantise
from ...models.cores.symbol_sync import loop_of
from ...models.sync.arithmetic import LOCK_EVIDENCE
from ...models.sync.fast import FastStream
from ...models.sync.waveform import Complexes, Waveform, offset_for
from ..plan import Traffic
from ..stimulus import Case, Codes, Recipe, Signal, Stimulus

# A slow loop takes long to settle, so a signal stops here unless more samples are asked for.
_LONGEST = 8000
_BLOCK_SYMBOLS = 3
_TRIES = 16


def steer(stimulus: Stimulus, signal: Signal) -> Signal:
    return signal


def _waveform(stimulus: Stimulus, early: float) -> Waveform:
    config = stimulus.design.config
    return Waveform(config, offset_for(config, early), seed=int(stimulus.rng.integers(1 << 32)))


def _count(stimulus: Stimulus, waveform: Waveform, symbols: float) -> int:
    most = max(_LONGEST, stimulus.samples) / waveform.period
    return int(min(max(symbols, stimulus.samples / waveform.period, 4), most))


def _signal(waveform: Waveform, symbols: Complexes) -> Signal:
    codes, _ = quantise(waveform.values(symbols), waveform.config.formats.input)
    return Signal(codes, np.zeros(len(codes), np.int64))


def _near_a_tie(stimulus: Stimulus, before: Codes, waveform: Waveform, symbols: int) -> Codes:
    """Return noise that keeps bringing the lock detector's evidence back to zero.

    Only that word's sign reaches a port. Near zero, its least error changes a vote, and with that
    the symbol at which the flag falls.
    """
    stream = FastStream(stimulus.design, loop_of(stimulus.design))
    stream.trace(before)
    rng, word, blocks = stimulus.rng, stimulus.design.config.formats.input.word, []
    shape = waveform.length(_BLOCK_SYMBOLS), stimulus.lanes

    def noise(count: int, most_shift: int) -> list[Codes]:
        shifts = rng.integers(min(word, most_shift + 1), size=count)
        return [stimulus.random_codes(*shape) >> shift for shift in shifts]

    for index in range(symbols // _BLOCK_SYMBOLS):
        # Left to choose, the search would settle on faint noise, which tries few bits. So one
        # block in six is not chosen, and a few swing as far as full scale can, up and then down.
        swing = {1: 1, 2: -1}.get(index % 24)
        if swing:
            choices = list(rng.choice([stimulus.low, stimulus.high], (4 * _TRIES, *shape)))
        else:
            choices = noise(_TRIES, 5) if index % 6 else noise(1, 2)
        streams = [copy(stream) for _ in choices]
        for after, block in zip(streams, choices, strict=True):
            after.trace(block)
        evidence = np.array([after.held(LOCK_EVIDENCE) for after in streams])
        best = int(np.argmax(swing * evidence if swing else -abs(evidence)))
        stream = streams[best]
        blocks.append(choices[best])
    return np.vstack([before[:0], *blocks])


def _lock_and_loss(stimulus: Stimulus, latency: int) -> Case:
    """Symbols until the flag rises, close votes, a loud constant, which drops it, and zeros."""
    waveform = replace(_waveform(stimulus, 0.1), ppm=100, esn0_db=20)
    least = loop_of(stimulus.design).figures.lock_symbols
    count = _count(stimulus, waveform, 1.2 * least)
    rising = _signal(waveform, waveform.symbols(count)).codes
    close = _near_a_tie(stimulus, rising, waveform, least // 4 if count > least else 0)
    steady = np.full((waveform.length(2 * count // 5), stimulus.lanes), stimulus.low)
    codes = np.vstack([rising, close, steady, 0 * steady[: waveform.length(16)]])
    # A vote that is counted twice in a stall shows in the same way.
    can_stall = stimulus.design.config.hardware.interface == "axis"
    accept = (True,) * 89 + (False,) * (waveform.length(2) + latency) * can_stall
    return [(Signal(codes, np.zeros(len(codes), np.int64)), Traffic(accept=accept))]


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
    count = _count(stimulus, waveform, 8 * loop_of(stimulus.design).delay + 40)
    runs = [[on] * int(rng.integers(1, (2 + on) * latency + 4)) for on in (True, False) * 8]
    offer = (*(on for run in runs for on in run), *(rng.random(61) < 0.6).tolist())
    has_ready = stimulus.design.config.hardware.interface == "axis"
    accept = tuple((rng.random(97) < 0.5).tolist()) if has_ready else (True,)
    return [(_signal(waveform, waveform.symbols(count)), Traffic(offer, accept))]


RECIPES: dict[str, Recipe] = {
    "lock_and_loss": _lock_and_loss,
    "rate_clamps": _clamps,
    "loop_with_gaps": _gaps,
}
