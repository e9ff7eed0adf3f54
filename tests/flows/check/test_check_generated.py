"""Our own cores, recognised from their HDL alone, and compared with their configurations."""

import json
import random
import re

import pytest
from farrow.flows.check import check
from farrow.flows.generate import generate
from farrow.models import Config, InputError
from support import soaks

RESAMPLER = 'core="resampler" resampler.input_rate={} resampler.output_rate={}'
SMALL = 'filter.order=1 formats.input="s8/7" formats.mu="u6/6" hardware.samples_per_clock={} '
TURNS = 'hardware.channels=3 hardware.channel_layout="interleaved" '
CLOSING = SMALL.format(3) + RESAMPLER.format(5, 3) + ' hardware.tlast="close"'


def generated(folder, settings):
    config = Config().with_overrides(*settings.split())
    generate(config, folder)
    return config, json.loads((folder / "manifest.json").read_text())["latency"]


def drawn(seed):
    rng = random.Random(seed)
    kernel = rng.choice(["lagrange", "lagrange", "hermite", "parabolic", "bspline"])
    word, mu, sign = rng.randint(8, 32), rng.randint(4, 24), rng.choice("sssu")
    more = rng.choice([0, 0, 1, 3]) * (word < 29)
    output = f"{rng.choice([sign, 's']) if more else sign}{word + more}/{word - 1 + (more > 2)}"
    channels = rng.choice([1, 1, 1, 2, 3])
    settings = [
        f'filter.kernel="{kernel}"',
        {
            "lagrange": f"filter.order={rng.randint(1, min(word // 2, 9))}",
            "bspline": f"filter.order={rng.randint(2, 5)}",
            "parabolic": f"filter.beta={rng.choice([0.5, 0.25, 0.43])}",
        }.get(kernel, ""),
        f'formats.input="{sign}{word}/{word - 1}" formats.output="{output}"',
        f'formats.mu="u{mu}/{mu}"',
        f'formats.rounding="{rng.choice(["half_up", "floor", "toward_zero", "half_even"])}"',
        f"hardware.channels={channels} hardware.complex={rng.choice(['true', 'false', 'false'])}",
        f'hardware.interface="{rng.choice(["axis", "valid"])}"',
        f'hardware.reset="{rng.choice(["sync_high", "async_low", "sync_low"])}"',
        f"hardware.tlast={rng.choice(['true', 'false'])}",
        rng.choice(
            ["", "", 'hardware.pipeline="none"', f"hardware.clocks_per_sample={rng.randint(2, 9)}"]
        )
        * (word < 20 or channels == 1),  # or it is slow to simulate
        rng.choice(["", 'hardware.channel_layout="interleaved"']) * (channels > 1),
        rng.choice(["", 'hardware.control="per_channel"']) * (channels > 1),
    ]
    if seed >= 40:  # several samples in a clock do not go with folding
        settings = [each for each in settings if "clocks_per" not in each and "layout" not in each]
        settings.append(f"hardware.samples_per_clock={rng.choice([2, 2, 3, 4, 5, 8])}")
    return " ".join(settings)


@pytest.mark.parametrize(
    "settings",
    [
        # Its port of μ could also be cut evenly into one for I and one for Q.
        'filter.order=1 formats.input="s8/7" formats.mu="u6/6" hardware.complex=true '
        'hardware.channels=2 hardware.control="per_channel"',
        *soaks('filter.order=2 formats.input="s12/11" formats.mu="u6/6" hardware.complex=true'),
        *soaks(
            SMALL.format(2) + TURNS,
            "",
            'formats.input="u8/8" formats.output="s10/8" filter.order=4',
        ),
        *(pytest.param(drawn(n), marks=pytest.mark.soak, id=f"drawn{n}") for n in range(52)),
    ],
)
def test_a_generated_interpolator_is_recognised(settings, tmp_path):
    config, latency = generated(tmp_path / "core", settings)
    width = config.hardware.samples_per_clock
    is_small = config.hardware.lanes * config.hardware.clocks_per_sample * width == 1  # for GHDL
    source = tmp_path / ("alone.vhd" if is_small and len(settings) % 2 else "alone.v")
    (tmp_path / "core" / f"farrow{source.suffix}").rename(source)
    result = check([source], tmp_path / "out", report=False)
    assert result.faults == []
    assert (result.filter.kernel, result.filter.shape) == (
        config.filter.kernel,
        config.filter.shape,
    )
    assert result.filter.beta == config.filter.beta
    assert (result.latency, result.known.mu_direction) == (latency, "later")
    assert result.known.samples_per_clock == width
    assert result.known.mu_format == config.formats.mu
    assert result.known.input_format.word == config.formats.input.word
    assert result.compared > 1000 * config.hardware.lanes * width
    assert result.worst_error_lsb <= config.formats.error_limit


@pytest.mark.parametrize(
    ("settings", "bit_exact"),
    [
        (CLOSING, True),
        *(
            pytest.param(settings, bit_exact, marks=pytest.mark.soak)
            for bit_exact in (False, True)
            for settings in (
                "filter.fixed_mu=0.3",
                'core="delay" delay.max=20 hardware.complex=true',
                RESAMPLER.format(2, 5) + " filter.order=1",
                RESAMPLER.format(160, 147),
                RESAMPLER.format(7, 2) + ' filter.structure="transposed"',
                "filter.half_bands_before=[7]",
                'hardware.channels=3 hardware.channel_layout="interleaved"',
                SMALL.format(2) + "hardware.tlast=true",
                SMALL.format(2) + TURNS + "hardware.tlast=true hardware.complex=true",
                SMALL.format(3) + TURNS + RESAMPLER.format(2, 3) + " hardware.tlast=true",
                SMALL.format(3) + RESAMPLER.format(7, 3) + " hardware.tlast=true",
                SMALL.format(2) + RESAMPLER.format(5, 3) + ' hardware.interface="valid"',
                SMALL.format(5) + "filter.fixed_mu=0.3",
                SMALL.format(2) + 'filter.half_bands_before=[7] hardware.interface="valid"',
                SMALL.format(3) + 'core="delay" hardware.channels=2 hardware.control="per_channel"',
                SMALL.format(4) + 'core="delay" delay.per_beat=true hardware.tlast=true',
                SMALL.format(4) + RESAMPLER.format(37, 50) + " hardware.complex=true",
                SMALL.format(3) + RESAMPLER.format(2, 5) + " hardware.tlast=true",
                SMALL.format(3) + RESAMPLER.format(7, 2) + ' filter.structure="transposed"',
            )
        ),
    ],
)
def test_a_core_matches_its_configuration(settings, bit_exact, tmp_path):
    _, latency = generated(tmp_path, settings)
    options = {"against": tmp_path / "manifest.json", "bit_exact": bit_exact, "report": False}
    result = check([tmp_path / "farrow.v"], tmp_path / "out", **options)
    assert result.passed and result.latency == latency and result.compared > 200
    assert (result.worst_error_lsb == 0) == bit_exact


@pytest.mark.soak_except("tkeep unread")
@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        pytest.param(r"tlast && !tkeep\[2\]", "1'b0", "a partial beat loses", id="tkeep unread"),
        (r"tkeep\[2:2\] = 1", "tkeep[2:2] = 0", "m_axis_tkeep is 011 while m_axis_tlast is 0"),
        ("tkeep_parked <= result_tkeep", "tkeep_parked <= 7", "m_axis_tkeep changed"),
        ("tlast_s1 <= tlast;", "tlast_s1 <= tlast || count == 1;", "a packet ends at the wrong"),
    ],
)
def test_a_fault_in_partial_beats_is_found(right, wrong, words, tmp_path):
    generated(tmp_path, CLOSING)
    text, count = re.subn(right, wrong, (tmp_path / "farrow.v").read_text())
    (tmp_path / "edited.v").write_text(text)
    options = {"against": tmp_path / "manifest.json", "report": False}
    fault, *_ = check([tmp_path / "edited.v"], tmp_path / "out", **options).faults
    assert count and fault.kind == "handshake" and words in fault.message


@pytest.mark.soak
@pytest.mark.parametrize(
    ("built", "stated", "bit_exact"),
    [
        ('formats.rounding="half_even"', "", True),
        ("filter.fixed_mu=0.3", "filter.fixed_mu=0.301", False),
        ('filter.kernel="hermite"', "", False),
        ('core="delay" delay.max=20', 'core="delay" delay.max=24', False),
        (RESAMPLER.format(160, 147), RESAMPLER.format(160, 149), False),
    ],
)
def test_a_core_does_not_match_another(built, stated, bit_exact, tmp_path):
    generated(tmp_path, built)
    (tmp_path / "other.toml").write_text(Config().with_overrides(*stated.split()).to_toml())
    options = {"against": tmp_path / "other.toml", "bit_exact": bit_exact, "report": False}
    result = check([tmp_path / "farrow.v"], tmp_path / "out", **options)
    assert "error" in [fault.kind for fault in result.faults]


@pytest.mark.soak
def test_a_designed_kernel_is_unknown_until_its_matrix_is_accepted(tmp_path):
    generated(tmp_path, 'filter.kernel="minimax" filter.taps=6')
    out = tmp_path / "out"
    result = check([tmp_path / "farrow.v"], out, report=False)
    assert [fault.kind for fault in result.faults] == ["unknown_kernel"]
    assert "Nyquist" in result.summary() and len(result.coefficients[0]) == 6
    assert not check([out / "dut.toml"], out, report=False).passed
    assert check([out / "dut.toml"], out, against=out / "kernel.toml", report=False).passed
    assert Config.load(out / "kernel.toml").filter.shape == (6, 3)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('core = "symbol_sync"', "CoreMonitor"),
        (
            'core = "async_resampler"\nresampler = {input_rate = 2, output_rate = 3}',
            "one clock; for this core, use farrow verify",
        ),
    ],
)
def test_a_core_with_a_loop_is_refused_at_once(tmp_path, text, advice):
    (tmp_path / "loop.toml").write_text(text)
    with pytest.raises(InputError, match=advice):
        check([tmp_path / "absent.v"], tmp_path / "out", against=tmp_path / "loop.toml")
