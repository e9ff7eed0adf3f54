"""Which port does what: by name first, and then by trying."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product
from random import Random

import numpy as np

from ....cocotb_tests.bench.plan import Traffic
from ....models.config import Hardware
from ....models.errors import InputError
from .description import MAX_SPACING, MAX_TURN, Description, NeedsHint
from .harness import Field, Harness, Run, Seen, around
from .session import Died
from .sources import Port

_MOST_UNNAMED_PINS = 4
_LONGEST_LATENCY = 320  # clocks or samples
_GAPS = tuple(bool(int(flag)) for flag in "1101001110001011110000010110111001")


def _word(pattern: str) -> str:
    return rf"(?<![a-z])({pattern})(?![a-z])"


_ENABLE = r"enable|cl(oc)?k_?e(n|$)|" + _word("[io]?(en[ab]?|ce|cke)|enb?in|inen")
_VALID = r"valid|vld|strobe|stb|" + _word(
    "[io]?(d?v|val|nd|vin|vout|vi|vo|push|wr|we|start)|new(data)?"
)
_MU = r"frac|delay|phase|alpha|tuser|offset|" + _word("[io]?(mu|fd|tau)(in|val|k)?")
_NAMES = {
    "clock": rf"^(?!.*({_ENABLE})).*(clk|clock|{_word('ck')})",
    "reset": r"(?<!fi)(?<!bu)rst|reset|" + _word("n?resn?|[as]?clrn?|clear"),
    "in_valid": rf"^(?!.*({_MU})).*({_VALID})",
    "out_ready": r"ready|rdy",
    "enable": rf"^(?!.*({_MU}|bypass|test|scan|_n$)).*({_ENABLE})",
    "in_ready": r"ready|rdy|" + _word("rfd"),
    "out_valid": rf"{_VALID}|done|{_ENABLE}",
}
_OUTPUT_ROLES = ("in_ready", "out_valid")
_CHANNEL = r"tid|tdest|chan"
_TIED_LOW = rf"{_CHANNEL}|last|first|bypass|test|scan|" + _word("[se]o[fp]")
_TIED_HIGH = rf"keep|tstrb|({_MU}).*({_VALID}|{_ENABLE}|load|ld)|(load|ld).*({_MU})"
_NOT_A_RESULT = rf"{_TIED_LOW}|keep|tstrb|dbg|debug|{_word('mu')}|tuser"
_ACTIVE_LOW = r"^(i_)?n_?r|(rst|reset|res|clr)_?[nbl](_?i|_in)?$"


class NeverKnown(Exception):
    """The module answers, but only with X or Z."""

    def __init__(self, harness: Harness, run: Run) -> None:
        self.harness, self.run = harness, run


def _named(pattern: str, ports: list[Port]) -> list[str]:
    """Match each name as it is, and with its humps as words, as in `dataValidIn`."""
    spelt = {p.name: (p.name, re.sub("(?<=[a-z])(?=[A-Z])", "_", p.name)) for p in ports}
    return [n for n, forms in spelt.items() if any(re.search(pattern, f.lower()) for f in forms)]


def _free(harness: Harness, is_input: bool, wide: bool | None = None) -> list[Port]:
    """Return the ports that have no role yet."""
    known = harness.known
    used = {known.channel, *known.ties, *(getattr(known, role) for role in _NAMES)}
    used |= {field.port.name for field in harness.samples + harness.mus + harness.outputs}
    return [
        port
        for name, port in harness.ports.items()
        if name not in used and port.is_input == is_input and wide in (None, port.bits > 1)
    ]


def wire(harness: Harness, has_mu: bool, stated: Hardware | None) -> Harness:
    """Give every port a role, and learn how long the module takes. Raises NeedsHint."""
    given = harness.known
    harness = _by_name(_checked(harness), has_mu)
    if stated and stated.is_interleaved:
        harness = _taking_turns(harness, stated.turn) or harness
    # Until they are told apart, every wide port carries samples.
    trial = harness.filled(
        samples=[port.name for port in _free(harness, True, True)],
        outputs=[port.name for port in _free(harness, False, True)],
    )
    for key, kind in ("samples", "input"), ("outputs", "output"):
        if not getattr(trial.known, key):
            raise NeedsHint(f"no {kind} is left to carry the samples", harness.known, key)
    try:
        trial, seen = _awaken(trial, harness.known)
    except NeedsHint as hint:
        hint.known = harness.known  # without what was only being tried
        raise
    trial = _keep_pace(_find_valid(trial, seen, given), given)
    trial = _tell_apart(trial, harness.known, has_mu)
    trial = trial.filled(**dict.fromkeys(_NAMES, ""), mu=[], channel="", channels=1)
    if given.samples is None and given.outputs is None:
        trial = _split_lanes(trial, stated.beat_lanes if stated else None)
    if given.mu is None:
        trial = _split_mu(trial)
    if len(trial.samples) != len(trial.outputs) or len(trial.mus) not in (
        has_mu,
        len(trial.samples),
    ):
        raise InputError("outputs needs an entry for each of samples, and mu one or as many")
    ties = dict.fromkeys(trial.dut.ties, 0) | trial.known.ties
    return choose_reading(trial.having(ties=ties), given)


def _checked(harness: Harness) -> Harness:
    """Refuse a description that names a port wrongly, or twice."""
    known, ports = harness.known, harness.ports
    pins = {}
    for role in filter(lambda role: getattr(known, role), _NAMES):
        pins[role] = Field.parse(getattr(known, role), ports, role not in _OUTPUT_ROLES).port.name
        if ports[pins[role]].bits > 1:
            raise InputError(f"{role} must be one bit, and {pins[role]} is not")
    ties = {Field.parse(name, ports, True).port.name: value for name, value in known.ties.items()}
    wide = {field.port.name for field in harness.samples + harness.mus}
    # A port that was given a role need not be struck from the ties.
    ties = {name: value for name, value in ties.items() if name not in {*pins.values(), *wide}}
    if len({*pins.values(), *wide}) < len(pins) + len(wide):
        raise InputError("the description gives one port two roles")
    return harness.having(**pins, ties=ties)


def _by_name(harness: Harness, has_mu: bool) -> Harness:
    ties = dict.fromkeys(_named(_TIED_LOW, _free(harness, True)), 0)
    for name in _named(_TIED_HIGH, _free(harness, True)):
        if harness.ports[name].bits == 1 or not re.search(_MU, name):
            ties[name] = (1 << harness.ports[name].bits) - 1
    harness = harness.having(ties=ties | harness.known.ties)
    for role, pattern in _NAMES.items():
        names = _named(pattern, _free(harness, role not in _OUTPUT_ROLES, wide=False))
        if getattr(harness.known, role) is None and names:
            if role == "out_valid":  # beside a true valid, ce_out only repeats the enable
                names = _named(_VALID, [harness.ports[name] for name in names]) or names
            if len(names) > 1 and role not in ("reset", "enable", "in_ready"):
                raise NeedsHint(f"any of {', '.join(names)} could be {role}", harness.known, role)
            if role == "reset":
                names = [name for name in names if not re.search("cl(ea)?r", name.lower())] or names
            if role == "in_ready":
                names = [name for name in names if not re.search(_MU, name.lower())] or names
            harness = harness.having(**{role: names[0]})
    known = harness.known
    if (
        known.out_ready
        and not (known.in_valid or known.enable or known.in_ready)
        and known.in_valid is None
    ):
        harness = harness.having(in_valid=known.out_ready, out_ready=None)  # as in `data_ready`
    names = _named(_MU, _free(harness, True, True)) or _named(_MU, _free(harness, True))
    return harness.filled(mu=names) if has_mu and len(names) == 1 else harness


def noise(harness: Harness, count: int, spare_bits: int = 3) -> Run:
    """Return positive samples that leave the top bits clear, with μ at 0."""
    rng = Random(count)
    sizes = [max(field.bits - spare_bits, 2) for field in harness.samples] * harness.turn
    return harness.run(
        [[rng.getrandbits(size) for size in sizes] for _ in range(count + harness.warm_up)]
    )


def _answers(seen: Seen) -> bool:
    """Whether the output varies. Of three inputs in any order, it must make more than three."""
    inputs, outputs = (
        len(set(map(tuple, w.tolist()))) for w in (seen.run.codes[seen.lead :], seen.late)
    )
    return outputs > (3 if inputs == 3 else 1)


def _settings(harness: Harness) -> Iterator[Harness]:
    """Yield each way to set the pins whose names do not tell, the likeliest first."""
    known, pins = harness.known, [port.name for port in _free(harness, True, False)]
    if len(pins) > _MOST_UNNAMED_PINS:
        why = f"the names of {', '.join(pins)} do not tell what they do"
        raise NeedsHint(why, known, "ties", known.ties | dict.fromkeys(pins, 0))
    likely = int(not re.search(_ACTIVE_LOW, (known.reset or "").lower()))
    levels = (
        [likely, 1 - likely] if known.reset and known.reset_level is None else [known.reset_level]
    )
    for clock, level in product([known.clock] if known.clock else pins, levels):
        others = [pin for pin in pins if pin != clock]
        for values in product((0, 1), repeat=len(others)):
            ties = known.ties | dict(zip(others, values, strict=True))
            yield harness.having(clock=clock, reset_level=level, ties=ties)


def _awaken(harness: Harness, named: Description) -> tuple[Harness, Seen]:
    """Find the clock, and the levels at which the output follows the input."""
    if not harness.known.clock and not _free(harness, True, False):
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
            run, paced = noise(setting, 32, spare), setting.filled(spacing=spacing or None)
            if (
                pins and not setting.mus
            ):  # a sample times μ may get through a module that is held still
                run = replace(run, codes=run.codes[Random(0).choices(range(3), k=len(run.mu))] | 1)
            if pins:  # one of them may be the reset
                _flipped(paced, *pins).play(noise(setting, 4))
            if _answers(seen := paced.play(run)) and seen.known[-1].any():
                return _name_pins(paced, pins, run), seen
            if len(seen.left_at) < 2 and (turning := _counted_channels(paced)):
                return _awaken(turning.having(spacing=harness.known.spacing), turning.known)
            if not seen.known[len(seen.known) // 2 :].all() or (
                seen.violation and not seen.left_at
            ):
                unknown = unknown or NeverKnown(paced, run)
    known = harness.known
    if unknown and not _free(harness, True, False):
        raise unknown
    what = f"{known.out_valid} never rises, or " if known.out_valid else ""
    held = ", ".join(f"{name} = {value}" for name, value in known.ties.items())
    why = f"the module never answers: {what}{', '.join(known.outputs or ())} does not follow "
    why += ", ".join(known.samples or ()) + (f", with {held}" if held else "")
    raise NeedsHint(
        f"{why}. If an input must be set to start it, say so", named, "ties", {"PORT": 1}
    )


def _taking_turns(harness: Harness, channels: int) -> Harness | None:
    """Let the port that numbers the channels count, where it was held at 0."""
    ports = [harness.ports[name] for name in harness.known.ties]
    if harness.known.channel is not None or not (names := _named(_CHANNEL, ports)):
        return None
    if channels > MAX_TURN:
        raise InputError(f"{names[0]} numbers {channels} channels, and the limit is {MAX_TURN}")
    ties = {name: word for name, word in harness.known.ties.items() if name != names[0]}
    return harness.having(channel=names[0], channels=channels, ties=ties)


def _counted_channels(harness: Harness) -> Harness | None:
    """A module that drops the beats out of turn gives one output for each channel that it has."""
    if not (trial := _taking_turns(harness, 1)) or not trial.known.out_valid:
        return None
    most = min(1 << trial.ports[trial.known.channel or ""].bits, MAX_TURN + 1)
    trial = trial.having(channels=most, spacing=1 if trial.known.in_ready else MAX_SPACING // 4)
    trace = replace(trial, drain=_LONGEST_LATENCY).play(trial.run([1])).trace
    count = sum(
        clock[trial.known.out_valid or ""] == 1 for clock in trace[trial.known.reset_clocks :]
    )
    return _taking_turns(harness, count) if count > 1 else None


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


def _find_valid(harness: Harness, seen: Seen, given: Description) -> Harness:
    """Take for out_valid an output that starts low and rises with the results, as `rdy` may."""
    known = harness.known
    if known.out_valid is not None:
        return harness
    pins = [
        port.name
        for port in _free(harness, False, False)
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
            found += [trial] * _answers(trial.play(noise(trial, 48)))
    return found[0] if len(found) == 1 else harness


def _keep_pace(harness: Harness, given: Description) -> Harness:
    """Find how far apart the samples must come, and how long the module may keep still."""
    known, count = harness.known, 32

    def loses(spacing: int) -> bool:
        # A module may keep back its first or last outputs, but as many in a longer run.
        trial = harness.having(spacing=spacing)
        short, long = (len(trial.play(noise(trial, n)).left_at) for n in (count // 2, count + 12))
        return not short or long - short < int((count // 2 + 12) * harness.rate)

    seen = harness.play(noise(harness, count))
    may_lose = known.spacing or len(seen.left_at) < len(seen.taken_at) * harness.rate - 1
    if may_lose and given.spacing is None and known.in_valid and known.out_valid:
        low, high = 0, 1
        while (lost := loses(high)) and high < (8 if known.in_ready else MAX_SPACING):
            low, high = high, 2 * high
        while not lost and high - low > 1:
            low, high = (middle, high) if loses(middle := (low + high) // 2) else (low, middle)
        harness = harness.having(spacing=1 if lost else high)
        seen = harness.play(noise(harness, count))
    still = max((b - a for a, b in pairwise([0, *seen.taken_at])), default=0)
    if known.out_valid and seen.left_at:
        still += max(b - a for a, b in pairwise([0, *seen.left_at]))
    return replace(harness.filled(spacing=1), drain=still + 4)


def _tell_apart(harness: Harness, named: Description, has_mu: bool) -> Harness:
    """A sample port moves an output by itself. A μ does so only while there are samples."""
    inputs, outputs = harness.known.samples or [], harness.known.outputs or []
    if len(inputs) > 1 or len(outputs) > 1:
        run, count = noise(harness, 48, 1), len(inputs)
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
                if not _named(_NOT_A_RESULT, [port]) or named.outputs
            ]
            moved[name] = (
                found
                if len(found) < 2
                else [o for o in found if re.search("out|res|y", o.lower())] or found
            )
        samples = named.samples or [name for name in inputs if moved[name]]
        results = named.outputs or [output for name in samples for output in moved[name]]
        if len(set(results)) < len(results):
            why = f"each of {', '.join(samples)} moves the same output by itself"
            raise NeedsHint(why, named, "samples")
        if not samples or len(results) != len(samples):
            why = f"it is unclear which of {', '.join(outputs)} holds the result"
            raise NeedsHint(why, named, "outputs" if samples else "samples")
        harness = harness.having(samples=samples, outputs=results)

    run = noise(harness, 32, 1)
    matter = []
    for port in (spare := _free(harness, True, True)):
        ties = harness.known.ties | {port.name: (1 << port.bits) // 3}
        usual, other = (h.play(run).late[-8:] for h in (harness, harness.having(ties=ties)))
        matter += [port.name] * (usual.tolist() != other.tolist())
    if has_mu and harness.known.mu is None:
        per_lane = len(matter) == len(harness.samples) == len(_named(_MU, spare))
        if len(matter) == 1 or per_lane:
            return harness.having(mu=matter)
        why = f"any of {', '.join(matter)} could be mu; put the others in ties"
        if not matter:
            why = "no input acts as mu. For a fixed delay or a resampler, pass --against CONFIG"
        raise NeedsHint(why, harness.known, "mu")
    if matter:
        ties = harness.known.ties | dict.fromkeys(matter, 0)
        raise NeedsHint(f"the output depends on {', '.join(matter)}", harness.known, "ties", ties)
    return harness


def _split_lanes(harness: Harness, lanes: int | None) -> Harness:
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
        run = noise(trial, 40, 1)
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


def _split_mu(harness: Harness) -> Harness:
    """Part a port that holds a μ for each channel: the last then moves only its own lanes."""
    lanes = len(harness.samples)
    for count in (lanes, lanes // 2) if len(harness.mus) == 1 else ():
        if count > 1 and not lanes % count and not harness.mus[0].bits % count:
            fields, run = harness.mus[0].cut(count), noise(harness, 32, 1)
            last = harness.having(mu=fields[-1:])
            with suppress(Died):  # of a μ outside its range
                usual, moved = (
                    last.play(run.with_mu(mu)).late for mu in (0, (1 << last.mus[0].bits) // 3 or 1)
                )
                others = slice(lanes - lanes // count)
                if (usual == moved)[:, others].all() and (usual != moved)[:, lanes - 1].any():
                    return harness.having(mu=np.repeat(fields, lanes // count).tolist())
    return harness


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
    run, slow = noise(harness, 32 + longest, 2), replace(harness, drain=harness.drain + delays[-1])
    run = replace(run, mu=np.array([rng.randint(*harness.mu_range) for _ in run.mu]))
    traffic = Traffic(offer=_GAPS * 4, enable=_GAPS[5:] * 4)
    plain, paced = slow.play(run), slow.play(replace(run, traffic=traffic))
    judged = slice(len(plain.left_at) // 3, min(len(plain.left_at), len(run.mu)) - 8)
    for delay, gated in product(delays, gates):
        trial = harness.having(output_gated=gated, output_delay=None if known.out_valid else delay)
        one, other = (trial.reread(seen).words[judged] for seen in (plain, paced))
        if len(set(one.ravel())) > 1 and one.tolist() == other.tolist():
            return replace(trial, drain=max(harness.drain, delay + 4))
    return harness  # the attack will show what goes wrong
