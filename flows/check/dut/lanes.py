"""Finding which ports, and which of their bits, carry samples, results and μ."""

import re
from contextlib import suppress
from dataclasses import replace
from random import Random

import numpy as np

from .description import Description, NeedsHint
from .fields import Field
from .harness import Harness, around
from .names import (
    MU,
    NOT_A_RESULT,
    free,
    named_as,
)
from .session import Died


def tell_apart(harness: Harness, named: Description, has_mu: bool) -> Harness:
    """A sample port moves an output by itself. A μ does so only while there are samples."""
    inputs, outputs = harness.known.samples or [], harness.known.outputs or []
    if len(inputs) > 1 or len(outputs) > 1:
        run, count = harness.noise(48, 1), len(inputs)
        moved = {}
        for lane, name in enumerate(inputs):
            late = (
                harness.play(
                    replace(run, codes=run.codes * (np.arange(harness.lanes) % count == lane))
                )
                .late.T[: len(outputs)]
                .tolist()
            )
            moved[name] = [
                output for output, column in zip(outputs, late, strict=True) if len(set(column)) > 3
            ]
        for name, found in moved.items():
            ports = [Field.parse(output, harness.ports, False).port for output in found]
            found = [
                each
                for each, port in zip(found, ports, strict=True)
                if not named_as(NOT_A_RESULT, [port]) or named.outputs
            ]
            moved[name] = (
                found
                if len(found) < 2
                else [o for o in found if re.search("out|res|y", o.lower())] or found
            )
        samples = named.samples or [name for name in inputs if moved[name]]
        results = named.outputs or [output for name in samples for output in moved[name]]
        if len(set(results)) == len(samples) and not named.outputs:  # as the slots of a beat do
            results = list(dict.fromkeys(results))
        if len(set(results)) < len(results):
            why = f"each of {', '.join(samples)} moves the same output by itself"
            raise NeedsHint(why, named, "samples")
        if not samples or len(results) != len(samples):
            why = f"it is unclear which of {', '.join(outputs)} holds the result"
            raise NeedsHint(why, named, "outputs" if samples else "samples")
        harness = harness.having(samples=samples, outputs=results)

    run = harness.noise(32, 1)
    matter = []
    for port in (spare := free(harness, True, True)):
        ties = harness.known.ties | {port.name: (1 << port.bits) // 3}
        usual, other = (h.play(run).late[-8:] for h in (harness, harness.having(ties=ties)))
        matter += [port.name] * (usual.tolist() != other.tolist())
    if has_mu and harness.known.mu is None:
        if len(matter) == 1 or 1 < len(matter) == len(named_as(MU, spare)):
            return harness.having(mu=matter)
        why = f"any of {', '.join(matter)} could be mu; put the others in ties"
        if not matter:
            why = "no input acts as mu. For a fixed delay or a resampler, pass --against CONFIG"
        raise NeedsHint(why, harness.known, "mu")
    if matter:
        ties = harness.known.ties | dict.fromkeys(matter, 0)
        raise NeedsHint(f"the output depends on {', '.join(matter)}", harness.known, "ties", ties)
    return harness


def split_lanes(harness: Harness, lanes: int | None) -> Harness:
    """Part a port that holds several samples side by side: each moves only its own output."""
    if len(harness.samples) > 1:
        return harness
    source, sink, rng = harness.samples[0], harness.outputs[0], Random(0)

    for count in [lanes] if lanes else range(min(source.bits // 8, sink.bits // 4), 1, -1):
        if count == 1 or source.bits % count or sink.bits % count:
            continue
        trial = harness.having(samples=source.cut(count), outputs=sink.cut(count))
        if lanes:
            return trial
        run = trial.noise(40, 1)
        run = replace(run, mu=np.array([rng.getrandbits(harness.mus[0].bits) // 2 for _ in run.mu]))
        with suppress(Died):  # of a μ outside its range
            moves = []
            place = np.arange(trial.lanes) % count
            for driven in place == 0, place > 0, place == count - 1:
                words = trial.play(replace(run, codes=run.codes * driven)).late
                spread = np.ptp(around(words, words[0], trial.outputs[0].bits), axis=0)
                moves.append(
                    spread[driven].min() > 2 * spread[~driven].max() and spread[~driven].max() < 32
                )
            if all(moves):
                return trial
    return harness


def split_mu(harness: Harness, slots: int) -> Harness:
    """Part a port that holds a μ for each of `slots`, and perhaps for each channel in a slot.

    The last channel's then moves only its own lanes.
    """
    lanes, port = len(harness.samples) // harness.width, harness.mus[0]
    for count in lanes, lanes // 2:
        if count > 1 and not lanes % count and not port.bits % (count * slots):
            run = harness.noise(32, 1)
            last = harness.having(mu=port.cut(count * slots)[-1:])
            with suppress(Died):  # of a μ outside its range
                usual, moved = (
                    last.play(run.with_mu(mu)).late for mu in (0, (1 << last.mus[0].bits) // 3 or 1)
                )
                others = slice(lanes - lanes // count)
                if (usual == moved)[:, others].all() and (usual != moved)[:, lanes - 1].any():
                    fields = np.repeat(port.cut(count * slots), lanes // count).tolist()
                    return harness.having(mu=fields * (harness.width // slots))
    return harness.having(mu=port.cut(slots))
