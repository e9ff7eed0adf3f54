"""The directed and random stimulus of `farrow verify`, for a user's own driver."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..models.config import Config
from ..models.cores import core_for
from ..models.cores.layout import Layout
from ..models.designer import design
from ..models.designer.timing import latency
from ..models.errors import InputError
from .cases import DEFAULT_SEED, TRAFFIC_CASES, choose_cases, make_case, samples_per_case
from .stimulus.signals import Codes


@dataclass(frozen=True)
class Scenario:
    """One signal, which meets its aim when it is sent from a reset."""

    case: str
    codes: Codes  # [samples, lanes]
    control: Codes | None  # as `Model.process` takes it
    words: dict[str, list[int]]  # what each input port carries in each beat; tlast only with tkeep


def make_scenarios(
    config: Config,
    cases: Iterable[str] | None = None,
    samples: int | None = None,
    seed: int = DEFAULT_SEED,
) -> list[Scenario]:
    """Return the signals of the named cases, each of about `samples` samples.

    By default these are all the cases whose aim lies in the data, and not in the handshake.
    """
    if core_for(config).has_two_clocks:
        raise InputError(
            "the cases of a core on two clocks lie in their timing, so it has no scenarios"
        )
    core = design(config)
    layout, has_control = Layout(core.config), bool(core_for(core.config).controls)
    asked = [cases] if isinstance(cases, str) else list(cases or ())
    count, scenarios = samples_per_case(core.config, samples), []
    for name in choose_cases(core.config, asked):
        if name in TRAFFIC_CASES and not asked:
            continue
        for signal, _ in make_case(name, core, latency(core), count, seed):
            control = signal.control if has_control else None
            beats = layout.words(layout.input_beats(signal.codes, control, signal.marks))
            words = {port: [beat[port] for beat in beats] for port in beats[0]}
            scenarios.append(Scenario(name, signal.codes, control, words))
    return scenarios
