"""Inputs that put the output's rounding on a boundary, and one inner LSB to either side of it.

The datapath truncates on the way, so a tie of the exact kernel is seldom a tie in the hardware.
Windows are therefore picked from a pool by the word that the hardware really rounds.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...models.analysis.windows import on_windows
from ...models.design import Design
from ...models.fixed.formats import Format
from ...models.fixed.netlist import Netlist, Operand, Word
from .signals import Codes, Samples, Stimulus

_RUNS = 100  # of the pool, for each μ
_RUN_LENGTH = 40
_BITS_BY_CHANCE = 10  # with more dropped than these, noise alone seldom meets a boundary
_NUDGE_SAMPLES = 1 << 21
_MOST_NUDGES = 1 << 12
_PROBE_BITS = 52  # exact in a float too
_MOST_WHOLE_BITS = 34  # past these, no output format can hold the value


@dataclass(frozen=True)
class Rounder:
    """The word that is rounded to give the output."""

    word: Word
    dropped: int  # low bits
    threshold: int  # the value of those bits at which the result steps

    @classmethod
    def of(cls, design: Design) -> "Rounder":
        [operand] = design.last_stage.netlist.output.operands
        if operand.word.op != "round" or operand.shift < 0:
            # A shift: for half_up, the half is already in the sum.
            return cls(operand.word, max(-operand.shift, 0), 0)
        [wide] = operand.word.operands
        is_nearest = operand.word.rounding.startswith("half")
        return cls(wide.word, -wide.shift, (1 << -wide.shift) // 2 * is_nearest)

    def probed(self, design: Design) -> Design:
        """Return the design with this word as its output.

        Of a very long word, the lowest bits are left out: `unit` gives the scale.
        """
        whole = Format(True, _PROBE_BITS, 0)
        operand = Operand(self.word, self.unit.bit_length() - 1 - self.dropped)
        tap = Word("probe", "wrap", whole, whole.min_code, whole.max_code, (operand,))
        return design.ending_in(Netlist.feeding([*design.last_stage.netlist.words, tap]))

    @property
    def probed_threshold(self) -> int:
        return self.threshold * self.unit >> self.dropped

    def probe_taps(self, design: Design, taps: list[Codes], control: Codes) -> Codes:
        """Return the word's value, less the threshold, for each tap's codes[n], newest first."""
        return on_windows(self.probed(design))(taps, control)[0] - self.probed_threshold

    @property
    def unit(self) -> int:
        """One output LSB, in what `probe_taps` returns."""
        whole_bits = min(self.word.format.word + 1 - self.dropped, _MOST_WHOLE_BITS)
        return 1 << min(self.dropped, _PROBE_BITS - max(whole_bits, 2))


def rounding_boundaries(stimulus: Stimulus) -> Samples:
    design, rng, taps = stimulus.design, stimulus.rng, stimulus.taps
    rounder = Rounder.of(design)
    drawn = stimulus.random_mu(3 if rounder.dropped <= _BITS_BY_CHANCE else 40)
    mus = [*stimulus.landmarks(), stimulus.mu_count // 4, *drawn.tolist()]
    length = max(_RUN_LENGTH, taps + taps // 2)
    pool = noise_pool(stimulus, len(mus), max(_RUNS * _RUN_LENGTH // length, 16), length)
    pool, values = sharpened(stimulus, rounder, sliding_window_view(pool, taps, 1), np.array(mus))
    aims = aims_among(values, rounder.unit, design.config.formats.output)

    windows: list[Codes] = []
    window_mus = []
    while len(windows) * taps < stimulus.samples:
        for groups, starts in aims:
            group = rng.choice(groups)  # the lanes share μ
            by_lane = np.resize(rng.permutation(starts[groups == group]), stimulus.lanes)
            windows.append(pool[group, by_lane].T)
            window_mus.append(mus[group])
    return stimulus.windows(np.array(windows), window_mus)


def sharpened(
    stimulus: Stimulus, rounder: Rounder, windows: Codes, mus: Codes
) -> tuple[Codes, Codes]:
    """Return windows[μ, n, taps], oldest sample first, with the values that they give.

    Where many bits are dropped, every second window gets more noise added. The datapath is nearly
    linear, so noise whose own value is known can be picked to bring the sum onto a boundary.
    """
    taps, unit = stimulus.taps, rounder.unit

    def probed(each: Codes) -> Codes:
        by_age = [each[..., -1 - age].ravel() for age in range(taps)]
        values = rounder.probe_taps(stimulus.design, by_age, mus.repeat(each.shape[1]))
        return values.reshape(each.shape[:2])

    values = probed(windows)
    if rounder.dropped <= _BITS_BY_CHANCE:
        return windows, values
    count = min(_NUDGE_SAMPLES // (taps * len(mus)) + 2, _MOST_NUDGES)
    middle = (stimulus.low + stimulus.high + 1) // 2
    reach = min(count, (stimulus.high - middle) // 8)
    nudges = stimulus.rng.integers(-reach, reach, (count, taps), endpoint=True)
    nudges[0] = 0
    effects = probed(np.broadcast_to(middle + nudges, (len(mus), count, taps)))
    effects = (effects - effects[:, :1]) % unit
    windows = windows.copy()
    for group, order in enumerate(effects.argsort()):
        # On the boundary, and one inner LSB below it, in turn.
        wanted = -(values[group, ::2] + np.arange(len(values[group, ::2])) % 2) % unit
        windows[group, ::2] += nudges[order[effects[group, order].searchsorted(wanted) % count]]
    windows = windows.clip(stimulus.low, stimulus.high)
    return windows, probed(windows)


def noise_pool(stimulus: Stimulus, groups: int, runs: int, length: int) -> Codes:
    """Return runs of noise, faint and loud, around zero, any level, and the output's two limits."""
    rng, formats = stimulus.rng, stimulus.design.config.formats
    limits = [
        min(max(round(code * formats.output.lsb / formats.input.lsb), stimulus.low), stimulus.high)
        for code in (formats.output.min_code, formats.output.max_code)
    ]
    shape = (groups, runs, 1)
    anywhere = rng.integers(limits[0], limits[1], shape, endpoint=True)
    centre = np.choose(np.arange(runs)[:, None] % 4, [0, anywhere, *limits])
    # Half of the runs are within a few output LSB, which is what it takes to meet a limit.
    faint = min(max(formats.input.fraction - formats.output.fraction, 0) + 2, formats.input.word)
    bits = rng.integers(0, np.where(rng.random(shape) < 0.5, faint, formats.input.word) + 1)
    noise = rng.integers(-(1 << bits), 1 << bits, (groups, runs, length), endpoint=True)
    pool: Codes = np.clip(centre + noise, stimulus.low, stimulus.high).reshape(groups, -1)
    return pool


def pick_for_lanes(stimulus: Stimulus, rounder: Rounder, values: Codes) -> list[int]:
    """Return for each lane the index of a value that is nearest to some boundary."""
    rng = stimulus.rng
    aims = aims_among(values, rounder.unit, stimulus.design.config.formats.output)
    return [rng.choice(aims[aim][0]) for aim in rng.integers(len(aims), size=stimulus.lanes)]


def aims_among(values: Codes, unit: int, output: Format) -> list[tuple[NDArray[np.intp], ...]]:
    """Return, for each situation that occurs at all, the indices of the values nearest to it."""
    step = (values + unit // 2) // unit  # the nearest boundary
    offset = values - step * unit
    visible = (output.min_code <= step) & (step < output.max_code)
    negative, odd = step < 0, step % 2 == 1
    places = [visible & (negative == n) & (odd == o) for n in (False, True) for o in (False, True)]
    # Where rounding decides between a limit and overflow; which step that is depends on the mode.
    places += [step == at for at in (output.min_code - 1, output.min_code)]
    places += [step == at for at in (output.max_code, output.max_code + 1)]
    sides = offset < 0, offset == 0, offset > 0
    situations = [place & side for place in places for side in sides]
    found = [each for each in situations if each.any()] or [np.ones_like(visible)]
    distance = np.abs(offset)
    return [np.nonzero(each & (distance == distance[each].min())) for each in found]
