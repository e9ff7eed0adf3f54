"""The NCO and the gearbox for several samples in a clock, each alone in MyHDL's simulator."""

from fractions import Fraction

import numpy as np
import pytest
from farrow.models.config import Hardware
from farrow.models.cores.resampler.beats import Groups
from farrow.models.designer import design
from farrow.rtl.convert import convert
from farrow.rtl.datapath.lanes import Beat
from farrow.rtl.parallel.gearbox import gearbox
from farrow.rtl.parallel.phases import output_phases
from farrow.rtl.signals import HIGH, Clocking, flag, vector
from support import clocked, config


@pytest.mark.parametrize("step", ["37/50", "1/7", "1", "50/37", "29/3"])
def test_output_m_lies_m_steps_into_the_input(step):
    step, bits, samples = Fraction(step), 5, 3
    groups = Groups.of(Hardware(samples_per_clock=samples), step)
    each = bits + (groups.span - 1).bit_length()
    nets = {name: flag() for name in ("valid", "accepts", "takes", "acts", "strobe")}
    nets |= {"made": vector(groups.most.bit_length()), "times": vector(groups.most * each)}

    def make(clk, rst):
        ports = nets | {"clk": clk, "rst": rst, "enable": HIGH}
        return output_phases(groups, step, bits, bits).joined(ports)

    offers = np.random.default_rng(0).random(60) < 0.7
    outputs = [nets[name] for name in ("takes", "strobe", "made", "times")]
    taken, times = 0, []
    for takes, strobe, made, packed in clocked(
        make, [nets["valid"]], outputs, [*zip(offers.tolist())]
    ):
        for slot in range(made * strobe):
            age, mu = divmod(packed >> slot * each & (1 << each) - 1, 1 << bits)
            times.append((taken - 1 - age << bits) + mu)
        taken += takes * samples
    assert len(times) > 10
    assert times == [int(m * step * 2**bits) for m in range(len(times))]


def test_the_gearbox_fills_beats_and_closes_each_packet():
    core = design(config(hardware={"samples_per_clock": 2, "tlast": True}))
    group = Beat(HIGH, vector(12), {"count": vector(2), "tlast": flag()})
    result, outputs = Beat(flag(), vector(8), {"count": vector(2), "tlast": flag()}), []

    def make(clk, rst):
        before, instances = gearbox(core, Clocking(clk, rst, HIGH), group, result, most=3)
        outputs[:] = before.enable, result.valid, result.data, *result.sideband.values()
        return instances

    # The fourth group comes while the first packet is still leaving, so it is offered twice.
    rows = [(0xFF1, 1, 0), (0xFFF, 0, 0), (0x432, 3, 1), (0x765, 3, 1), (0x765, 3, 1)]
    seen = clocked(make, [group.data, *group.sideband.values()], outputs, rows + [(0, 0, 0)] * 3)
    assert [row[0] for row in seen[:5]] == [1, 1, 1, 0, 1]
    beats = [row[2:] for row in seen if row[1]]
    assert beats == [(0x21, 2, 0), (0x43, 2, 1), (0x65, 2, 0), (0x07, 1, 1)]


def test_thirty_two_samples_are_instances_of_one_datapath():
    text = convert(design(config(hardware={"samples_per_clock": 32})), "verilog")
    assert text.count("\nmodule farrow_datapath") == 1
    assert text.count("\nfarrow_datapath slot") == 32
