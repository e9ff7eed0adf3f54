"""Which port does what: by name first, and then by trying."""

from ....models.config import Config, Hardware
from ....models.cores import core_for
from ....models.cores.layout import Layout
from ....models.errors import InputError
from .description import Description, NeedsHint
from .fields import Field
from .harness import Harness
from .lanes import split_lanes, split_mu, tell_apart
from .names import OUTPUT_ROLES, ROLES, by_name, free, with_packets
from .pins import awaken, choose_reading, find_valid, keep_pace, taking_turns
from .slots import find_slots, has_one_mu


def wire(harness: Harness, has_mu: bool, stated: Config | None) -> Harness:
    """Give every port a role, and learn how long the module takes. Raises NeedsHint."""
    given, hardware = harness.known, stated.hardware if stated else None
    harness = by_name(_checked(harness), has_mu)
    if hardware and hardware.is_interleaved:
        harness = taking_turns(harness, hardware.turn) or harness
    # Until they are told apart, every wide port carries samples.
    trial = harness.filled(
        samples=[port.name for port in free(harness, True, True)],
        outputs=[port.name for port in free(harness, False, True)],
    )
    for key, kind in ("samples", "input"), ("outputs", "output"):
        if not getattr(trial.known, key):
            raise NeedsHint(f"no {kind} is left to carry the samples", harness.known, key)
    try:
        trial, seen = awaken(trial, harness.known)
    except NeedsHint as hint:
        hint.known = harness.known  # without what was only being tried
        raise
    trial = keep_pace(find_valid(trial, seen, given), given)
    trial = tell_apart(trial, harness.known, has_mu)
    trial = trial.filled(**dict.fromkeys(ROLES, ""), mu=[], channel="", channels=1)
    trial = _with_samples(trial, given, hardware)
    if given.mu is None and has_mu:
        trial = _with_mu(trial, stated)
    if len(trial.samples) != len(trial.outputs) or len(trial.mus) not in _mu_counts(trial, has_mu):
        raise InputError(
            "outputs needs an entry for each of samples, and mu one, samples_per_clock, or as many"
        )
    if stated and trial.mu_span > 1 and not core_for(stated).has_beat_control:
        has = f"{trial.mus[0]} is one control for a beat"
        raise InputError(f"{has}, and the configuration has one for each sample")
    if given.packets is None and stated and trial.width > 1 and Layout(stated).has_keep:
        trial = with_packets(trial)
    if any(side[0].bits > 1 or side[1].bits % trial.width for side in trial.packets if side):
        raise InputError("in packets, tlast must be one bit, and tkeep as many for each sample")
    ties = dict.fromkeys(trial.dut.ties, 0) | trial.known.ties
    return choose_reading(trial.having(ties=ties), given)


def _with_samples(harness: Harness, given: Description, stated: Hardware | None) -> Harness:
    """Part the ports into the lanes of each sample in a beat."""
    width = given.samples_per_clock or (stated.samples_per_clock if stated else None)
    if stated and stated.samples_per_clock not in (1, width):
        has = f"samples_per_clock is {width} in the description"
        raise InputError(f"{has}, and {stated.samples_per_clock} in the configuration")
    is_open = given.samples is None and given.outputs is None
    lanes = stated.beat_lanes * stated.samples_per_clock if stated else None
    if width != 1 and is_open and not (lanes and len(harness.samples) == 1):
        if found := find_slots(harness, width):
            return found
        lanes = lanes or width
    harness = split_lanes(harness, lanes) if is_open else harness
    if width and len(harness.samples) % width:
        why = f"it is unclear how the ports hold {width} samples in a clock"
        raise NeedsHint(why, harness.known.having(outputs=given.outputs), "samples")
    return harness.in_slots(width or 1)


def _mu_counts(harness: Harness, has_mu: bool) -> tuple[int, ...]:
    return (1, harness.width, len(harness.samples)) if has_mu else (0,)


def _with_mu(harness: Harness, stated: Config | None) -> Harness:
    names, width = ", ".join(harness.known.mu or ()), harness.width
    if len(harness.mus) not in _mu_counts(harness, True):
        raise NeedsHint(f"any of {names} could be mu; put the others in ties", harness.known, "mu")
    if len(harness.mus) > 1:
        return harness
    if width == 1 or (core_for(stated).has_beat_control if stated else has_one_mu(harness)):
        return split_mu(harness, 1)
    if harness.mus[0].bits % width:
        return harness
    harness = split_mu(harness, width)
    first, last = harness.samples[0], harness.samples[-1]
    if first.port == last.port and first.low > last.low:  # the earliest is highest
        harness = harness.having(mu=(harness.known.mu or [])[::-1])
    return harness


def _checked(harness: Harness) -> Harness:
    """Refuse a description that names a port wrongly, or twice."""
    known, ports = harness.known, harness.ports
    pins = {}
    for role in filter(lambda role: getattr(known, role), ROLES):
        pins[role] = Field.parse(getattr(known, role), ports, role not in OUTPUT_ROLES).port.name
        if ports[pins[role]].bits > 1:
            raise InputError(f"{role} must be one bit, and {pins[role]} is not")
    ties = {Field.parse(name, ports, True).port.name: value for name, value in known.ties.items()}
    if len(known.packets or ()) not in (0, 4):
        raise InputError("packets needs four ports: tlast and tkeep of the input, then the output")
    wide = {field.port.name for field in harness.samples + harness.mus + harness.packets[0]}
    # A port that was given a role need not be struck from the ties.
    ties = {name: value for name, value in ties.items() if name not in {*pins.values(), *wide}}
    if len({*pins.values(), *wide}) < len(pins) + len(wide):
        raise InputError("the description gives one port two roles")
    return harness.having(**pins, ties=ties)
