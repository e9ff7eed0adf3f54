"""Judging a trace: the rules of its ports, the crossing, and every pull against a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.cores import core_for
from ...models.cores.async_resampler import tracker_of
from ...models.design import Design
from ...models.fixed.codes import Codes
from ...models.model import Model
from ...models.tracking.follower import Timing
from .crossing import Passage, check_crossing
from .trace import ARRIVED, DATA, INTERRUPTED, PULL, VALID, Finding, Trace, refuse, runs

_FADER_PULLS = 2  # from a change of `locked` to the first output of its fade

Pulled = dict[str, Codes]  # by port, [pulls, fields]
# What a model gives from reset, for the samples that arrived and their timing.
Expect = Callable[[Codes, Timing], Pulled]


class Mismatch(Finding):
    def __init__(self, port: str, epoch: "Epoch", pull: int, lane: int, expected: int) -> None:
        kind = "data" if port == DATA else "sideband"
        super().__init__(kind, f"{port} differs from the model", epoch.pulls[pull])
        self.epoch, self.pull, self.lane = epoch, pull, lane
        self.expected, self.got = expected, int(epoch.got[port][pull, lane])


@dataclass(frozen=True)
class Epoch:
    """The time from one reset of the output's side to the next."""

    index: int
    codes: Codes  # the samples that arrived
    timing: Timing
    got: Pulled

    @property
    def pulls(self) -> Codes:
        return np.asarray(self.timing.pulls)

    @property
    def locked(self) -> Codes:
        return self.got["locked"][:, 0]


@dataclass(frozen=True)
class Verdict:
    """A trace in which no fault was found."""

    trace: Trace
    passage: Passage
    epochs: list[Epoch]

    @property
    def compared(self) -> int:
        return sum(len(epoch.pulls) for epoch in self.epochs)


def by_port(outputs: Codes, status: dict[str, Codes]) -> Pulled:
    return {name: codes[:, None] for name, codes in status.items()} | {DATA: outputs}


def fast_model(design: Design) -> Expect:
    def expect(codes: Codes, timing: Timing) -> Pulled:
        model = Model(design)
        return by_port(model.process_codes(codes, timing), model.status)

    return expect


def stated_gains(locked: Codes, fade: int) -> Codes:
    """Return each pull's gain, 0 to `fade`, from `locked` alone. An abrupt mute makes it less."""
    gains = np.zeros(len(locked) + fade + _FADER_PULLS, np.int64)
    for rise, fall in runs(locked == 1).tolist():
        rising = np.arange(1, fall - rise + 2).clip(max=fade)
        ramp = np.concatenate([rising, np.arange(rising[-1] - 1, 0, -1)])
        gains[rise + _FADER_PULLS :][: len(ramp)] = ramp
    return gains[: len(locked)]


def judge(design: Design, trace: Trace, expect: Expect, may_be_late: bool) -> Verdict:
    """Raises a `Finding` at a fault."""
    _check_ports(trace)
    passage = check_crossing(trace, may_be_late)
    epochs = _epochs(trace, trace.codes[passage.samples])
    for epoch in epochs:
        _compare(epoch, expect(epoch.codes, epoch.timing))
        _check_status(epoch, tracker_of(design).fade)
    return Verdict(trace, passage, epochs)


def _check_ports(trace: Trace) -> None:
    clocks, in_reset, valid = trace.clocks, trace.in_reset, trace.high(VALID)
    refuse(valid & in_reset, clocks, "reset", f"{VALID} is not low in reset")
    refuse(~valid & ~in_reset, clocks, "handshake", f"{VALID} is low, and only a reset allows that")
    may_change = in_reset[1:] | in_reset[:-1] | (trace.high(PULL)[:-1] & (np.diff(clocks) == 1))
    changes = np.diff(trace.ports[DATA], axis=0).any(axis=1)
    refuse(changes & ~may_change, clocks[1:], "handshake", f"{DATA} changed between two pulls")


def _epochs(trace: Trace, arrived: Codes) -> list[Epoch]:
    epochs, taken = list[Epoch](), 0
    ports = [*core_for(trace.config).statuses, DATA]
    strobes = [trace.high(name) for name in (ARRIVED, PULL, INTERRUPTED)]
    for first, end in runs(~trace.in_reset).tolist():
        arrivals, pulls, breaks = (first + np.flatnonzero(high[first:end]) for high in strobes)
        timing = Timing(trace.clocks[arrivals], trace.clocks[pulls], trace.clocks[breaks])
        got = {name: trace.ports[name][pulls] for name in ports}
        epochs.append(Epoch(len(epochs), arrived[taken : taken + len(arrivals)], timing, got))
        taken += len(arrivals)
    return epochs


def _compare(epoch: Epoch, expected: Pulled) -> None:
    wrong = [
        (np.argwhere(differs)[0].tolist(), port)
        for port, codes in expected.items()
        if (differs := codes != epoch.got[port]).any()
    ]
    if wrong:
        (pull, lane), port = min(wrong, key=lambda first: first[0][0])
        raise Mismatch(port, epoch, pull, lane, int(expected[port][pull, lane]))


def _check_status(epoch: Epoch, fade: int) -> None:
    """These rules hold whatever the model says."""
    pulls, locked = epoch.pulls, epoch.locked
    has_fallen = np.maximum.accumulate(np.diff(locked, prepend=0) < 0)
    # Lock can come and go between two pulls, so `slipped` may rise with no fall to be seen.
    slipped = epoch.got["slipped"][:, 0]
    refuse(has_fallen > slipped, pulls, "lock", "slipped is low after a loss of lock")
    refuse(np.diff(slipped, prepend=0) < 0, pulls, "lock", "slipped fell with no reset")
    is_heard = epoch.got[DATA].any(axis=1)
    text = "the output is not silent, though the core is neither locked nor fading out"
    refuse(is_heard & (stated_gains(locked, fade) == 0), pulls, "mute", text)
