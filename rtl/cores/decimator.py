"""The decimator: an NCO gives each input its μ, and says which input ends an output."""

from ...models.cores import core_for
from ...models.cores.decimator.state import increment
from ...models.design import Design
from ...models.designer.timing import scheduled
from ..blocks.counter import counted, gated
from ..blocks.nco import decimator_nco, exact_step, lookahead_nco
from ..blocks.packets import last_of_sum, packet_closer
from ..datapath.lanes import Beat, datapath
from ..signals import Instance, Signal, flag, vector
from . import Wiring
from .half_bands import halved


def body(design: Design, wiring: Wiring) -> tuple[list[Instance], Signal]:
    clocking, source, config = wiring.clocking, wiring.source, design.config
    valid, sideband, exact = source.valid, dict(source.sideband), increment(config)
    mu, dump, leaves = vector(config.formats.mu.word), flag(), None
    closes = core_for(config).holds_outputs
    # Channels in turn share each μ, so the NCO moves only with the last of them.
    _, last, instances = counted(clocking, valid, config.hardware.turn, "channel")
    turn_ends, gate = gated(clocking.enable, last, "turn_ends")
    each_turn = clocking._replace(enable=turn_ends)
    step, stepper = exact_step(each_turn, valid, exact, len(mu) + 1, lead=closes)
    instances += gate + stepper
    if closes:
        due, leaves = flag(), flag()
        ports = *clocking, valid, step, due, dump, mu
        instances.append(lookahead_nco(*ports, first_step=exact.codes, label="nco"))
        instances.append(packet_closer(*clocking, valid, dump, sideband["tlast"], due, leaves))
    else:
        instances.append(decimator_nco(*each_turn, valid, step, dump, mu, label="nco"))
        if config.hardware.tlast:
            marked = flag()
            sideband["tlast"], gate = gated(marked, last, "turn_marked")
            instances += [
                last_of_sum(*each_turn, valid, source.sideband["tlast"], dump, marked),
                *gate,
            ]
    result, half_bands = halved(design, clocking, wiring.result)
    ends = scheduled(design), clocking, Beat(dump, source.data, sideband), mu, result
    instances += datapath(design.farrow, *ends, taken=valid, leaves=leaves)
    return instances + half_bands, clocking.enable
