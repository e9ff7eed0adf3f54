"""The resampler: an NCO and a window of samples, then the datapath."""

from ...models.config.resampler import Increment
from ...models.cores.resampler import STEERING_STAGES, Resampler
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.nco import exact_step, nco
from ..blocks.packets import last_of_sample, packet_closer
from ..blocks.steering import steering, step_select
from ..blocks.window import window
from ..datapath.companions import Companions
from ..datapath.lanes import Beat, datapath, without_padding
from ..signals import HIGH, Constant, Instance, Signal, flag, like, part, vector
from . import Wiring


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    core, clocking, source = Resampler(design.config), wiring.clocking, wiring.source
    keys, (clk, rst, enable), mu_bits = core.keys, clocking, design.config.formats.mu.word
    # An input may give several outputs, or none. What cannot happen is not built.
    repeats = core.can_wait and (keys.runtime_rate or keys.step < 1)
    skips = keys.runtime_rate or keys.step >= 1
    due, wants = flag() if skips else HIGH, flag() if repeats else HIGH
    ready, takes, gives, strobe, mu = flag(), flag(), flag(), flag(), vector(mu_bits)

    samples, instances = without_padding(source.data, design.config.formats.input)
    arrived = {"valid": source.valid, "sample": samples}
    arrived |= {name: signal for name, signal in source.sideband.items() if name == "tlast"}
    sideband = {name: flag() for name in wiring.result.sideband}
    if keys.runtime_rate:
        note = "What comes with the step, and waits for it."
        beside = Companions("input_stages", note, clocking._replace(enable=ready))
        for name, signal in arrived.items():
            beside.add(name, signal, reset=name == "valid")
            arrived[name] = beside.at(name, STEERING_STAGES)
        fraction, asked = keys.step_bits, (source.sideband["step"], source.sideband["nudge"])
        step, nudge, nudged = (vector(keys.step_format.word + 1) for _ in range(3))
        plain, raised, nudged_raised = like(asked[0]), flag(), flag()
        limits = {"least": core.least_step, "least_nudged": core.least_nudged_step}
        choices = plain, raised, nudged, nudged_raised
        instances += [
            *beside.instances(),
            steering(clk, ready, *asked, plain, nudge, nudged, raised, nudged_raised, **limits),
            step_select(clk, enable, takes, wants, *choices, step, sideband["clamped"]),
        ]
    else:
        fraction, width = mu_bits, mu_bits + int(keys.step).bit_length() + 1
        step, stepper = exact_step(clocking, gives, Increment.of(keys.step, fraction), width)
        nudge = Constant("NO_NUDGE", 0, width, "the ratio is fixed") if skips else None
        instances += stepper

    word = len(samples)
    taps = vector(design.kernel.taps * word)
    ports = arrived["valid"], step, nudge, due, wants, ready, takes, gives, strobe, mu
    early = keys.runtime_rate and not repeats
    instances += [
        nco(*clocking, *ports, fraction=fraction, repeats=repeats, skips=skips, early=early),
        window(clk, rst, takes, arrived["sample"], taps),
    ]

    leaves = flag() if core.holds_outputs else None
    if "tlast" in arrived:
        marks = takes, arrived["tlast"], wants, HIGH if core.holds_outputs else strobe
        instances.append(last_of_sample(*clocking, *marks, sideband["tlast"]))
    if core.holds_outputs:
        instances.append(packet_closer(*clocking, HIGH, strobe, sideband["tlast"], due, leaves))
    beat = Beat(strobe, [part(taps, low, word) for low in range(0, len(taps), word)], sideband)
    ends = beat, mu, wiring.result
    return instances + datapath(design, scheduled(design), clocking, *ends, leaves=leaves), ready
