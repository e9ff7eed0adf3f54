"""Each way to bind a netlist gives the reference's bits, in both languages, and passes lint."""

import pytest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.flows.verify.lint import lint
from farrow.models import Config
from farrow.models.binding import Binding
from farrow.models.binding.adders import Adder
from farrow.models.designer.timing import scheduled

SMALL = "formats.input=s10/9 formats.mu=u8/8"
WIDE = "formats.input=s24/23 formats.mu=u20/20"
TURNS = "hardware.channel_layout=interleaved hardware.channels"
DOWN = "core=resampler resampler.input_rate=7 resampler.output_rate=3"
CASES = ["random", "full_scale", "idle_and_back_pressure", "reset_in_flight"]


def shares_rows(plan):
    adders = [unit for unit in plan.body.units if isinstance(unit, Adder) and len(unit.tasks) > 1]
    return any(port.row for unit in adders for port in unit.inputs.values())


def has_passes(plan):
    return any(unit.spilled for unit in plan.body.multipliers)


def cuts_a_chain(plan):
    return any("_share" in task.word.name for unit in plan.body.units for task in unit.tasks)


def is_plain(plan):
    return not isinstance(plan.body, Binding) and plan.turn * plan.copies > 3


def way(name, clocks, settings, is_so=lambda plan: True, soak=True):
    return pytest.param(clocks, settings, is_so, id=name, marks=[pytest.mark.soak] * soak)


@pytest.mark.parametrize(
    ("clocks", "settings", "is_so"),
    [
        way("shared adders", 2, SMALL, shares_rows, soak=False),
        way(
            "passes from RAM, lanes in turn",
            120,
            f"core=resampler {WIDE} filter.order=5 hardware.target=xilinx hardware.complex=true",
            lambda plan: has_passes(plan) and plan.in_ram and plan.turn == 2,
            soak=False,
        ),
        way(
            "a lane left over",
            2,
            f"{SMALL} hardware.channels=3 filter.order=1 hardware.target=ecp5",
        ),
        way("a plain pipeline", 4, f"{SMALL} hardware.channels=7", is_plain),
        way(
            "a chain over two units",
            12,
            "filter.kernel=minimax filter.order=4 hardware.target=xilinx",
            cuts_a_chain,
        ),
        way("passes in logic", 40, "hardware.target=ice40 formats.rounding=half_even", has_passes),
        way(
            "an operand that is shifted away",
            2,
            "filter.kernel=sinc filter.order=4 filter.taps=6 filter.bandwidth=0.25 "
            "filter.structure=direct formats.input=s4/3 formats.mu=u12/12 formats.output=s2/1 "
            "formats.rounding=half_away formats.overflow=wrap formats.max_error_lsb=4 "
            "hardware.goal=area",
        ),
        way(
            "factors whose low digits are zero",
            5,
            "core=delay filter.kernel=least_squares filter.order=1 filter.taps=6 "
            "filter.bandwidth=0.25 filter.structure=direct formats.input=s2/1 formats.mu=u4/4 "
            "formats.rounding=half_away formats.max_bias_lsb=0.1 hardware.complex=true "
            "hardware.target=ice40",
        ),
        way("integrators", 9, f"{SMALL} {DOWN} filter.structure=transposed {TURNS}=3"),
        way("history in RAM", 3, f"{SMALL} {TURNS}=9 hardware.target=ice40 hardware.complex=true"),
        way(
            "a ring for each channel",
            5,
            f"core=delay {SMALL} hardware.channels=2 hardware.control=per_channel",
        ),
        way("a loop for each channel", 4, f"core=symbol_sync {TURNS}=2"),
        *(
            way(name, 24, f"{SMALL} filter.order=4 filter.structure={name} hardware.target=up5k")
            for name in ("modified", "classic", "direct", "symmetric", "newton")
        ),
    ],
)
def test_a_binding_changes_no_bit(tmp_path, clocks, settings, is_so):
    config = Config().with_overrides(f"hardware.clocks_per_sample={clocks}", *settings.split())
    manifest = generate(config, tmp_path)
    assert is_so(scheduled(manifest.design))
    result = verify(tmp_path, ["icarus", "ghdl"], cases=CASES, samples=12)
    assert result.passed, result.failures[0]
    assert lint(tmp_path, manifest).messages == []
