"""The roles that ports' names tell."""

import re
from itertools import chain, product

from .description import NeedsHint
from .harness import Harness
from .sources import Port


def _word(pattern: str) -> str:
    return rf"(?<![a-z])({pattern})(?![a-z])"


_ENABLE = r"enable|cl(oc)?k_?e(n|$)|" + _word("[io]?(en[ab]?|ce|cke)|enb?in|inen")
_VALID = r"valid|vld|strobe|stb|" + _word(
    "[io]?(d?v|val|nd|vin|vout|vi|vo|push|wr|we|start)|new(data)?"
)
MU = r"frac|delay|phase|alpha|tuser|offset|" + _word("[io]?(mu|fd|tau)(in|val|k)?")
ROLES = {
    "clock": rf"^(?!.*({_ENABLE})).*(clk|clock|{_word('ck')})",
    "reset": r"(?<!fi)(?<!bu)rst|reset|" + _word("n?resn?|[as]?clrn?|clear"),
    "in_valid": rf"^(?!.*({MU})).*({_VALID})",
    "out_ready": r"ready|rdy",
    "enable": rf"^(?!.*({MU}|bypass|test|scan|_n$)).*({_ENABLE})",
    "in_ready": r"ready|rdy|" + _word("rfd"),
    "out_valid": rf"{_VALID}|done|{_ENABLE}",
}
OUTPUT_ROLES = ("in_ready", "out_valid")
CHANNEL = r"tid|tdest|chan"
_TIED_LOW = rf"{CHANNEL}|last|first|bypass|test|scan|" + _word("[se]o[fp]")
_TIED_HIGH = rf"keep|tstrb|({MU}).*({_VALID}|{_ENABLE}|load|ld)|(load|ld).*({MU})"
NOT_A_RESULT = rf"{_TIED_LOW}|keep|tstrb|dbg|debug|{_word('mu')}|tuser"
ACTIVE_LOW = r"^(i_)?n_?r|(rst|reset|res|clr)_?[nbl](_?i|_in)?$"


def named_as(pattern: str, ports: list[Port]) -> list[str]:
    """Match each name as it is, and with its humps as words, as in `dataValidIn`."""
    spelt = {p.name: (p.name, re.sub("(?<=[a-z])(?=[A-Z])", "_", p.name)) for p in ports}
    return [n for n, forms in spelt.items() if any(re.search(pattern, f.lower()) for f in forms)]


def free(harness: Harness, is_input: bool, wide: bool | None = None) -> list[Port]:
    """Return the ports that have no role yet."""
    known = harness.known
    used = {known.channel, *known.ties, *(getattr(known, role) for role in ROLES)}
    used |= {
        field.port.name
        for field in chain(harness.samples, harness.mus, harness.outputs, *harness.packets)
    }
    return [
        port
        for name, port in harness.ports.items()
        if name not in used and port.is_input == is_input and wide in (None, port.bits > 1)
    ]


def with_packets(harness: Harness) -> Harness:
    """Let tlast and tkeep make partial beats, where they were held."""
    known, names = harness.known, []
    sides = [harness.ports[name] for name in known.ties], free(harness, False)
    for ports, word in product(sides, ("last", "keep")):
        if len(found := named_as(word, ports)) != 1:
            why = "the configuration has partial beats, and no port is clearly t" + word
            raise NeedsHint(why, known, "packets")
        names += found
    ties = {name: word for name, word in known.ties.items() if name not in names}
    return harness.having(packets=names, ties=ties)


def by_name(harness: Harness, has_mu: bool) -> Harness:
    ties = dict.fromkeys(named_as(_TIED_LOW, free(harness, True)), 0)
    for name in named_as(_TIED_HIGH, free(harness, True)):
        if harness.ports[name].bits == 1 or not re.search(MU, name):
            ties[name] = (1 << harness.ports[name].bits) - 1
    harness = harness.having(ties=ties | harness.known.ties)
    for role, pattern in ROLES.items():
        names = named_as(pattern, free(harness, role not in OUTPUT_ROLES, wide=False))
        if getattr(harness.known, role) is None and names:
            if role == "out_valid":  # beside a true valid, ce_out only repeats the enable
                names = named_as(_VALID, [harness.ports[name] for name in names]) or names
            if len(names) > 1 and role not in ("reset", "enable", "in_ready"):
                raise NeedsHint(f"any of {', '.join(names)} could be {role}", harness.known, role)
            if role == "reset":
                names = [name for name in names if not re.search("cl(ea)?r", name.lower())] or names
            if role == "in_ready":
                names = [name for name in names if not re.search(MU, name.lower())] or names
            harness = harness.having(**{role: names[0]})
    known = harness.known
    if (
        known.out_ready
        and not (known.in_valid or known.enable or known.in_ready)
        and known.in_valid is None
    ):
        harness = harness.having(in_valid=known.out_ready, out_ready=None)  # as in `data_ready`
    names = named_as(MU, free(harness, True, True)) or named_as(MU, free(harness, True))
    return harness.filled(mu=names) if has_mu and len(names) == 1 else harness
