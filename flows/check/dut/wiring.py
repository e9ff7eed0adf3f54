"""Which port does what: by name first, and then by trying."""

from ....models.config import Hardware
from ....models.errors import InputError
from .description import NeedsHint
from .fields import Field
from .harness import Harness
from .lanes import split_lanes, split_mu, tell_apart
from .names import OUTPUT_ROLES, ROLES, by_name, free
from .pins import awaken, choose_reading, find_valid, keep_pace, taking_turns


def wire(harness: Harness, has_mu: bool, stated: Hardware | None) -> Harness:
    """Give every port a role, and learn how long the module takes. Raises NeedsHint."""
    given = harness.known
    harness = by_name(_checked(harness), has_mu)
    if stated and stated.is_interleaved:
        harness = taking_turns(harness, stated.turn) or harness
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
    if given.samples is None and given.outputs is None:
        trial = split_lanes(trial, stated.beat_lanes if stated else None)
    if given.mu is None:
        trial = split_mu(trial)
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
    for role in filter(lambda role: getattr(known, role), ROLES):
        pins[role] = Field.parse(getattr(known, role), ports, role not in OUTPUT_ROLES).port.name
        if ports[pins[role]].bits > 1:
            raise InputError(f"{role} must be one bit, and {pins[role]} is not")
    ties = {Field.parse(name, ports, True).port.name: value for name, value in known.ties.items()}
    wide = {field.port.name for field in harness.samples + harness.mus}
    # A port that was given a role need not be struck from the ties.
    ties = {name: value for name, value in ties.items() if name not in {*pins.values(), *wide}}
    if len({*pins.values(), *wide}) < len(pins) + len(wide):
        raise InputError("the description gives one port two roles")
    return harness.having(**pins, ties=ties)
