"""The resampler: an NCO and a window of samples, then the datapath."""

from ...models.config.resampler import Increment
from ...models.cores.resampler import STEERING_STAGES, Resampler
from ...models.design import Design
from ..blocks.counter import both, counted, gated
from ..blocks.nco import exact_step, nco
from ..blocks.packets import last_of_sample, packet_closer
from ..blocks.steering import steering, steering_ports, step_select
from ..datapath.companions import later
from ..datapath.lanes import Beat, without_padding
from ..signals import HIGH, Bundle, Instance, Signal, flag, vector
from . import Wiring
from .half_bands import farrow_stage


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    core, clocking, source = Resampler(design.config), wiring.clocking, wiring.source
    keys, (clk, _, enable), mu_bits = core.keys, clocking, design.config.formats.mu.word
    # An input may give several outputs, or none. What cannot happen is not built.
    repeats = core.can_wait and (keys.runtime_rate or keys.step < 1)
    skips = keys.runtime_rate or keys.step >= 1
    due, wants = flag() if skips else HIGH, flag() if repeats else HIGH
    ready, moves, takes, gives, strobe, mu = *(flag() for _ in range(5)), vector(mu_bits)
    turn = design.config.hardware.turn

    samples, instances = without_padding(source.data, design.config.formats.input)
    _, last, channels = counted(clocking, moves, turn, "channel")
    instances += channels
    arrived = {"valid": source.valid, "sample": samples}
    arrived |= {name: signal for name, signal in source.sideband.items() if name == "tlast"}
    sideband = {name: flag() for name in wiring.result.sideband}
    if keys.runtime_rate:
        waiting, note = clocking._replace(enable=ready), "What comes with the step, and waits."
        arrived, stages = later(waiting, "input_stages", note, arrived, STEERING_STAGES)
        fraction, asked = keys.step_bits, (source.sideband["step"], source.sideband["nudge"])
        made, step = steering_ports(keys.step_format.word), vector(keys.step_format.word + 1)
        limits = {"least": core.least_step, "least_nudged": core.least_nudged_step}
        instances += [*stages, steering(clk, ready, *asked, *made.values(), **limits)]
        steered = stands, is_next = flag(), flag() if repeats else None
        if not repeats:
            del made["step"], made["nudge_ahead"]
        state = (arrived["valid"], last) if repeats else (None, None)
        choices = *state, due, wants, is_next, Bundle(**made), step, stands, sideband["clamped"]
        instances.append(step_select(clk, enable, *choices, fraction=fraction))
    else:
        fraction, width = mu_bits, mu_bits + int(keys.step).bit_length() + 1
        used, gate = gated(gives, last, "turn_gives")
        step, stepper = exact_step(clocking, used, Increment.of(keys.step, fraction), width)
        steered = None, None
        instances += gate + stepper

    ports = (
        arrived["valid"],
        last,
        step,
        *steered,
        due,
        wants,
        ready,
        moves,
        takes,
        gives,
        strobe,
        mu,
    )
    instances.append(nco(*clocking, *ports, fraction=fraction, repeats=repeats, skips=skips))

    leaves = flag() if core.holds_outputs else None
    if "tlast" in arrived and turn > 1:
        note = "Whether the NCO ended a turn a clock ago."
        after, stage = later(clocking, "nco_stage", note, {"last": last}, 1)
        marked, ends = flag(), after["last"]
        takes_last, used = gated(takes, last, "turn_taken"), gated(strobe, ends, "turn_given")
        marks = takes_last[0], arrived["tlast"], wants, used[0], marked
        instances += [*stage, *takes_last[1], *used[1], last_of_sample(*clocking, *marks)]
        instances.append(both(marked, ends, sideband["tlast"], label="turn_marked"))
    elif "tlast" in arrived:
        marks = (
            takes,
            arrived["tlast"],
            wants,
            HIGH if core.holds_outputs else strobe,
            sideband["tlast"],
        )
        instances.append(last_of_sample(*clocking, *marks))
    if core.holds_outputs:
        instances.append(packet_closer(*clocking, HIGH, strobe, sideband["tlast"], due, leaves))
    taken, output = Beat(takes, arrived["sample"]), Beat(strobe, mu, sideband)
    return instances + farrow_stage(design, wiring, moves, taken, output, leaves), ready
