"""Finding the clock, the reset and the handshake by trying, and the pace that they allow."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product
from random import Random

import numpy as np

from ....cocotb_tests.bench.plan import Traffic
from ....models.errors import InputError
from .description import MAX_SPACING, MAX_TURN, Description, NeedsHint
from .harness import Harness, Run, Seen
from .names import (
    ACTIVE_LOW,
    CHANNEL,
    free,
    named_as,
)

_MOST_UNNAMED_PINS = 4
_LONGEST_LATENCY = 320  # clocks or samples
_GAPS = tuple(bool(int(flag)) for flag in "1101001110001011110000010110111001")


class NeverKnown(Exception):
    """The module answers, but only with X or Z."""

    def __init__(self, harness: Harness, run: Run) -> None:
        self.harness, self.run = harness, run


def _answers(seen: Seen) -> bool:
    """Whether the output varies. Of three inputs in any order, it must make more than three."""
    inputs, outputs = (
        len(set(map(tuple, w.tolist()))) for w in (seen.run.codes[seen.lead :], seen.late)
    )
    return outputs > (3 if inputs == 3 else 1)


def _settings(harness: Harness) -> Iterator[Harness]:
    """Yield each way to set the pins whose names do not tell, the likeliest first."""
    known, pins = harness.known, [port.name for port in free(harness, True, False)]
    if len(pins) > _MOST_UNNAMED_PINS:
        why = f"the names of {', '.join(pins)} do not tell what they do"
        raise NeedsHint(why, known, "ties", known.ties | dict.fromkeys(pins, 0))
    likely = int(not re.search(ACTIVE_LOW, (known.reset or "").lower()))
    levels = (
        [likely, 1 - likely] if known.reset and known.reset_level is None else [known.reset_level]
    )
    for clock, level in product([known.clock] if known.clock else pins, levels):
        others = [pin for pin in pins if pin != clock]
        for values in product((0, 1), repeat=len(others)):
            ties = known.ties | dict(zip(others, values, strict=True))
            yield harness.having(clock=clock, reset_level=level, ties=ties)


def awaken(harness: Harness, named: Description) -> tuple[Harness, Seen]:
    """Find the clock, and the levels at which the output follows the input."""
    if not harness.known.clock and not free(harness, True, False):
        raise NeedsHint("the module has no clock", named, "clock")
    unknown = None
    slow = harness.known.spacing or (MAX_SPACING // 2 if harness.known.in_valid else 1)
    patient = replace(harness, drain=MAX_SPACING + _LONGEST_LATENCY)
    # Quick and quiet at first; then louder for longer, with more samples, and with far fewer.
    attempts = [(replace(harness, warm_up=16), 3, 0), (replace(patient, warm_up=16), 0, 0)]
    attempts += [(replace(patient, warm_up=2 * _LONGEST_LATENCY), 1, 0), (patient, 1, slow)]
    for attempt, spare, spacing in attempts:
        for setting in _settings(attempt):
            pins = [pin for pin in setting.known.ties if pin not in named.ties]
            run, paced = setting.noise(32, spare), setting.filled(spacing=spacing or None)
            if (
                pins and not setting.mus
            ):  # a sample times μ may get through a module that is held still
                run = replace(run, codes=run.codes[Random(0).choices(range(3), k=len(run.mu))] | 1)
            if pins:  # one of them may be the reset
                _flipped(paced, *pins).play(setting.noise(4))
            if _answers(seen := paced.play(run)) and seen.known[-1].any():
                return _name_pins(paced, pins, run), seen
            if len(seen.left_at) < 2 and (turning := _counted_channels(paced)):
                return awaken(turning.having(spacing=harness.known.spacing), turning.known)
            if not seen.known[len(seen.known) // 2 :].all() or (
                seen.violation and not seen.left_at
            ):
                unknown = unknown or NeverKnown(paced, run)
    known = harness.known
    if unknown and not free(harness, True, False):
        raise unknown
    what = f"{known.out_valid} never rises, or " if known.out_valid else ""
    held = ", ".join(f"{name} = {value}" for name, value in known.ties.items())
    why = f"the module never answers: {what}{', '.join(known.outputs or ())} does not follow "
    why += ", ".join(known.samples or ()) + (f", with {held}" if held else "")
    raise NeedsHint(
        f"{why}. If an input must be set to start it, say so", named, "ties", {"PORT": 1}
    )


def taking_turns(harness: Harness, channels: int) -> Harness | None:
    """Let the port that numbers the channels count, where it was held at 0."""
    ports = [harness.ports[name] for name in harness.known.ties]
    if harness.known.channel is not None or not (names := named_as(CHANNEL, ports)):
        return None
    if channels > MAX_TURN:
        raise InputError(f"{names[0]} numbers {channels} channels, and the limit is {MAX_TURN}")
    ties = {name: word for name, word in harness.known.ties.items() if name != names[0]}
    return harness.having(channel=names[0], channels=channels, ties=ties)


def _counted_channels(harness: Harness) -> Harness | None:
    """A module that drops the beats out of turn gives one output for each channel that it has."""
    if not (trial := taking_turns(harness, 1)) or not trial.known.out_valid:
        return None
    most = min(1 << trial.ports[trial.known.channel or ""].bits, MAX_TURN + 1)
    trial = trial.having(channels=most, spacing=1 if trial.known.in_ready else MAX_SPACING // 4)
    trace = replace(trial, drain=_LONGEST_LATENCY).play(trial.run([1])).trace
    count = sum(
        clock[trial.known.out_valid or ""] == 1 for clock in trace[trial.known.reset_clocks :]
    )
    return taking_turns(harness, count) if count > 1 else None


def _flipped(harness: Harness, *pins: str) -> Harness:
    ties = harness.known.ties
    return harness.having(ties=ties | {pin: 1 - ties[pin] for pin in pins})


def _name_pins(harness: Harness, pins: list[str], run: Run) -> Harness:
    """A pin that stops the module is its reset if the samples are then gone, or else its enable."""
    roles: dict[str, list[str]] = {"reset": [], "enable": []}
    bare, ties = harness.having(reset=""), harness.known.ties
    for pin in pins:
        usual, other = (each.play(run) for each in (harness, _flipped(harness, pin)))
        if _answers(other):
            if usual.late[-8:].tolist() != other.late[-8:].tolist():
                named = {
                    name: word for name, word in ties.items() if name == pin or name not in pins
                }
                raise NeedsHint(f"the output depends on {pin}", harness.known, "ties", named)
            continue
        bare.play(replace(run, clocks=len(run.codes) // 2))
        _flipped(bare, pin).play(bare.run([0] * 16))
        after = bare.play(bare.run([0] * 16)).words
        roles["enable" if len(set(map(tuple, after.tolist()))) > 1 else "reset"].append(pin)
    if harness.known.reset is None and len(resets := roles["reset"]) == 1:
        harness = harness.having(reset=resets[0], reset_level=1 - ties[resets[0]])
    gates = [pin for pin in roles["enable"] if ties[pin]]
    if harness.known.enable is None and not harness.known.in_valid and gates:
        if len(gates) > 1:
            raise NeedsHint(
                f"any of {', '.join(gates)} could be in_valid", harness.known, "in_valid"
            )
        harness = harness.having(enable=gates[0])
    used = harness.known.reset, harness.known.enable
    return harness.having(ties={pin: value for pin, value in ties.items() if pin not in used})


def find_valid(harness: Harness, seen: Seen, given: Description) -> Harness:
    """Take for out_valid an output that starts low and rises with the results, as `rdy` may."""
    known = harness.known
    if known.out_valid is not None:
        return harness
    pins = [
        port.name
        for port in free(harness, False, False)
        if not re.search("busy|ov|sat|last", port.name.lower())
    ]
    pins += [known.in_ready] if known.in_ready and given.in_ready is None else []
    found = []
    for pin in pins:
        levels = [clock[pin] for clock in seen.trace]
        rests = levels[-1] == (0 if known.in_valid else 1) and levels[known.reset_clocks + 1] != 1
        if rests and (known.in_valid or pin != known.in_ready):
            trial = harness.having(
                out_valid=pin, in_ready=None if pin == known.in_ready else known.in_ready
            )
            found += [trial] * _answers(trial.play(trial.noise(48)))
    return found[0] if len(found) == 1 else harness


def keep_pace(harness: Harness, given: Description) -> Harness:
    """Find how far apart the samples must come, and how long the module may keep still."""
    known, count = harness.known, 32

    def loses(spacing: int) -> bool:
        # A module may keep back its first or last outputs, but as many in a longer run.
        trial = harness.having(spacing=spacing)
        short, long = (len(trial.play(trial.noise(n)).left_at) for n in (count // 2, count + 12))
        return not short or long - short < int((count // 2 + 12) * harness.rate)

    seen = harness.play(harness.noise(count))
    may_lose = known.spacing or len(seen.left_at) < len(seen.taken_at) * harness.rate - 1
    if may_lose and given.spacing is None and known.in_valid and known.out_valid:
        low, high = 0, 1
        while (lost := loses(high)) and high < (8 if known.in_ready else MAX_SPACING):
            low, high = high, 2 * high
        while not lost and high - low > 1:
            low, high = (middle, high) if loses(middle := (low + high) // 2) else (low, middle)
        harness = harness.having(spacing=1 if lost else high)
        seen = harness.play(harness.noise(count))
    still = max((b - a for a, b in pairwise([0, *seen.taken_at])), default=0)
    if known.out_valid and seen.left_at:
        still += max(b - a for a, b in pairwise([0, *seen.left_at]))
    return replace(harness.filled(spacing=1), drain=still + 4)


def choose_reading(harness: Harness, given: Description) -> Harness:
    """Find when the output counts: read so, it is the same with gaps in the input and without."""
    known, rng = harness.known, Random(0)
    if not (known.in_valid or known.enable):
        return harness
    longest = 0 if known.out_valid else 64
    # An out_valid that stays high while in_valid is low repeats an output. An enable excuses that.
    gates = [False, True] if known.enable or not known.out_valid else [False]
    gates = gates if given.output_gated is None else [given.output_gated]
    delays = range(longest + 1) if given.output_delay is None else [given.output_delay]
    run, slow = harness.noise(32 + longest, 2), replace(harness, drain=harness.drain + delays[-1])
    run = replace(run, mu=np.array([rng.randint(*harness.mu_range) for _ in run.mu]))
    traffic = Traffic(offer=_GAPS * 4, enable=_GAPS[5:] * 4)
    plain, paced = slow.play(run), slow.play(replace(run, traffic=traffic))
    judged = slice(
        len(plain.left_at) // 3, min(len(plain.left_at), len(run.mu)) - 8 * harness.width
    )
    for delay, gated in product(delays, gates):
        trial = harness.having(output_gated=gated, output_delay=None if known.out_valid else delay)
        one, other = (trial.reread(seen).words[judged] for seen in (plain, paced))
        if len(set(one.ravel())) > 1 and one.tolist() == other.tolist():
            return replace(trial, drain=max(harness.drain, delay + 4))
    return harness  # the attack will show what goes wrong
