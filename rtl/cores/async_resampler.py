"""The two-clock resampler: a crossing, a ring and a loop, then the folded datapath and a fader."""

from ...models.cores.async_resampler import tracker_of
from ...models.design import Design
from ...models.tracking.design import Crossing
from ..datapath.companions import Companions
from ..datapath.lanes import Beat, lane_names, without_padding
from ..module import module, with_names
from ..signals import Bundle, Clocking, Instance, Signal, flag, like, part, vector
from ..two_clocks.control import lock_control, pacer, range_check, status_ports
from ..two_clocks.crossing import crossing
from ..two_clocks.fader import fader, gain_digits
from ..two_clocks.loop import tracking_loop
from ..two_clocks.ring import position, ring
from . import Wiring
from .half_bands import farrow_stage

_FLAGS = (
    "pull halt tick gives closed takes_sample is_filled can_step is_lost is_near is_far restart "
    "advance clear update audible busy"
)


def _top_bits(word: Signal, count: int, signed: bool = False) -> Signal:
    return part(word, len(word) - count, count, signed)


def _filtered(design: Design, nets: Bundle, result: Signal) -> list[Instance]:
    """The result holds each output until the next."""
    clocking = Clocking(nets.clk, nets.rst, nets.tick)
    after = Companions("nco_stage", "What the NCO did a frame ago.", clocking)
    after.add("gives", nets.gives, reset=True)
    after.add("mu", _top_bits(nets.phase, design.config.formats.mu.word))
    taken, output = (
        Beat(nets.takes_sample, nets.sample_out),
        Beat(after.at("gives", 1), after.at("mu", 1)),
    )
    leaves = output.valid if tracker_of(design).frames > 1 else None
    wiring = Wiring(clocking, taken, Beat(flag(), result))
    return after.instances() + farrow_stage(design, wiring, None, taken, output, leaves)


def _faded(design: Design, nets: Bundle, result: Signal, tdata: Signal) -> list[Instance]:
    rounds, width = tracker_of(design).least_interval - 1, design.config.formats.output.padded_word
    nets.digit = vector(-(-len(nets.level) // rounds))
    instances = [gain_digits.joined(vars(nets))]
    for n, name in enumerate(lane_names(design)):
        ends = {
            "result": part(result, n * width, width, True),
            "tdata": part(tdata, n * width, width),
        }
        instances.append(fader.joined(vars(nets) | ends, f"{name}_fader"))
    return instances


def whole(design: Design, s: Bundle, m: Bundle, status: Bundle) -> list[Instance]:
    """`s` and `m` have each side's clock, reset and stream."""
    t, result = tracker_of(design), like(m.tdata)
    samples, instances = without_padding(s.tdata, design.config.formats.input)
    nets = Bundle(
        **{name: flag() for name in _FLAGS.split()},
        **{name: vector(t.ring_bits + 1) for name in ("written", "wanted", "fill")},
        sample_in=like(samples),
        sample_out=like(samples),
        step=vector(t.word_bits),
        phase=vector(t.step_fraction),
        integral=vector(t.word_bits, signed=True),
        level=vector(t.fade.bit_length() - 1),
    )
    names = dict(vars(nets))
    vars(nets).update(vars(status), clk=m.clk, rst=m.rst, ready=m.tready)

    def made(block: module, **parts: Signal) -> Instance:
        return block.joined(vars(nets) | parts | {"tracker": t})

    arrival = nets.sample_in, status.arrived, status.interrupted
    source, size = (s.clk, s.rst, s.tvalid, samples), Crossing.of(design.config)
    short_step = part(nets.step, 0, t.step_fraction + t.frames.bit_length())
    offset = _top_bits(nets.integral, len(nets.integral) - t.range_shift, signed=True)
    instances += [
        crossing(*source, m.clk, m.rst, *arrival, size=size),
        made(pacer),
        made(ring),
        made(position, step=short_step),
        made(tracking_loop, phase=_top_bits(nets.phase, t.lead_fraction)),
        made(
            range_check,
            whole_step=_top_bits(nets.step, t.word_bits - t.step_fraction),
            offset=offset,
        ),
        made(lock_control),
        *_filtered(design, nets, result),
        *_faded(design, nets, result, m.tdata),
        status_ports(m.rst, _top_bits(short_step, t.ratio_bits), m.tvalid, status.ratio),
    ]
    return with_names(instances, names | {"result": result})
