"""Cores with half-band stages, as Verilog and VHDL under the whole bench."""

import pytest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.models import Config

BASE = "filter.kernel=minimax filter.taps=3 filter.order=1 formats.input=s6/5 formats.mu=u4/4"
ONE, TWO = "filter.half_bands_before=[7]", "filter.half_bands_before=[7,3]"
AFTER = "core=resampler filter.structure=transposed resampler.input_rate=200000"
TURNS = "hardware.channels=2 hardware.channel_layout=interleaved"
IN_RAM = "filter.taps=12 filter.order=2 formats.input=s12/11 hardware.target=ice40"
FEW = ["random", "full_scale", "idle_and_back_pressure", "reset_in_flight"]


def verified(text, folder, sims, cases=None):
    config = Config().with_overrides(*BASE.split(), "filter.structure=symmetric", *text.split())
    facts = generate(config, folder).summary()["facts"]
    result = verify(folder, sims, cases=cases, samples=40)
    assert result.passed
    return facts


@pytest.mark.parametrize(
    ("text", "sim"),
    [
        (f"core=delay {TWO} formats.input=u6/0", "ghdl"),
        (f"{AFTER} filter.half_bands_after=[3,7] hardware.tlast=true", "icarus"),
    ],
    ids=["delay", "decimator"],
)
def test_the_hdl_equals_the_reference(text, sim, tmp_path):
    verified(text, tmp_path, [sim], FEW)


@pytest.mark.soak
@pytest.mark.parametrize(
    "text",
    [
        f"{TWO} hardware.interface=valid hardware.reset=async_low hardware.tlast=true",
        f"{ONE} hardware.pipeline=none formats.rounding=half_even formats.max_bias_lsb=0.1",
        f"{ONE} hardware.pipeline=14 filter.allowed_error_db=-12 filter.structure=shared",
        f"core=resampler {ONE} hardware.tlast=true hardware.complex=true",
        f"core=resampler {TWO} resampler.runtime_rate=true hardware.tlast=close",
        f"core=resampler {ONE} resampler.input_rate=70000 {TURNS} hardware.tlast=true",
        f"core=delay {ONE} {TURNS} hardware.clocks_per_sample=5",
        f"{AFTER} filter.half_bands_after=[7] {TURNS} hardware.tlast=true",
        f"{AFTER} filter.half_bands_after=[7] hardware.clocks_per_sample=6 hardware.complex=true",
    ],
)
def test_every_case_in_both_languages(text, tmp_path):
    verified(text, tmp_path, ["icarus", "ghdl"])


@pytest.mark.parametrize(
    "stages", [f"core=resampler {ONE}", pytest.param(TWO, marks=pytest.mark.soak)]
)
def test_a_folded_farrow_stage_keeps_its_samples_in_ram(stages, tmp_path):
    text = f"{stages} {IN_RAM} hardware.clocks_per_sample=32"
    assert "samples in RAM" in verified(text, tmp_path, ["icarus"], ["random"])["Sharing"]
