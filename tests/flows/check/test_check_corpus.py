"""No right module is accused, and every planted fault is found, named and shown."""

import csv
import shlex
from fractions import Fraction

import numpy as np
import pytest
from check_corpus import BASES, CORPUS, FAULTS, RIGHT, SAMPLES_PER_CLOCK, SLOT_FAULTS, sources
from farrow.flows.check import check
from farrow.models import Config, InputError
from support import lagrange_weights, soaks, weights_of

QUICK = ("coder_style.v", "iq_parabolic.sv", "three_abreast.v")

# One of each kind of fault, with its language. A slot's fault stands for that of μ.
QUICK_FAULTS = {"output wraps": 1, "wrong coefficient": 0}
QUICK_FAULTS |= {"lost in a stall": 0, "history survives": 0}
SOAK = pytest.mark.soak


def checked(name, folder, *edits, **options):
    files = sources(name, folder, *edits)
    return check(files, folder / "out", includes=[CORPUS / "include"], report=False, **options)


def facts(result):
    found = result.to_dict()
    words = [found[key] for key in ("kernel", "order", "mu_direction", "latency")]
    return " ".join(map(str, [*words, *found["formats"].values()]))


@pytest.mark.parametrize("name", [*QUICK, *soaks(*(name for name in RIGHT if name not in QUICK))])
def test_a_right_module_is_understood_and_passes(name, tmp_path):
    result = checked(name, tmp_path)
    assert result.faults == []
    assert facts(result) == RIGHT[name]
    assert result.to_dict()["samples_per_clock"] == SAMPLES_PER_CLOCK.get(name, 1)
    assert result.compared > 1000 and result.worst_error_lsb < 1.5
    # The configuration for `farrow synth` has the kernel that was measured.
    written = Config.load(tmp_path / "out/farrow.toml")
    measured = np.vander([0.3], len(result.coefficients), increasing=True) @ result.coefficients
    exact = np.array(weights_of(written.filter, Fraction(3, 10))[::-1], float)
    assert measured[0] * result.known.gain == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("fault", "language"),
    [
        pytest.param(fault, language, marks=[] if QUICK_FAULTS.get(fault) == language else SOAK)
        for fault in FAULTS
        for language in (0, 1)
    ],
)
def test_a_planted_fault_is_named(fault, language, tmp_path):
    kind, words, *edits = FAULTS[fault]
    result = checked(BASES[language], tmp_path, edits[language])
    assert [each.kind for each in result.faults] == [kind]
    assert words in result.faults[0].message
    assert facts(result) == RIGHT[BASES[language]]
    with open(result.faults[0].vectors) as vectors, open(result.faults[0].waves) as waves:
        assert len(vectors.readlines()) < 24 and "$enddefinitions" in waves.read()


@pytest.mark.soak_except("neighbour")
@pytest.mark.parametrize("fault", SLOT_FAULTS)
def test_a_fault_of_one_slot_is_named_and_its_vectors_fail_again(fault, tmp_path):
    kind, words, edit = SLOT_FAULTS[fault]
    result = checked("three_abreast.v", tmp_path, edit)
    [found] = [each for each in result.faults if each.kind == kind]
    assert words in found.message
    assert facts(result) == RIGHT["three_abreast.v"]
    again = check(
        [tmp_path / "out/dut.toml"], tmp_path / "again", replay=found.vectors, report=False
    )
    assert kind in [each.kind for each in again.faults]


@pytest.mark.soak
@pytest.mark.parametrize("field", ["mu[5:0]", "mu[17:12]"])
def test_one_slots_mu_in_every_slot_is_not_taken_for_one_mu_in_a_beat(field, tmp_path):
    edits = [(each, field) for each in ("mu[5:0]", "mu[11:6]", "mu[17:12]") if each != field]
    result = checked("three_abreast.v", tmp_path, *edits)
    assert [fault.kind for fault in result.faults] == ["mu_alignment"]


@pytest.mark.soak
def test_slots_in_no_order_ask_for_a_hint_and_then_fail(tmp_path):
    swap = ("y[9:0] <=", "y[19:10]  <="), ("y[19:10] <=", "y[9:0] <=")
    with pytest.raises(InputError, match=r"seems to hold several(.|\n)*samples_per_clock ="):
        checked("three_abreast.v", tmp_path, *swap)
    with (stored := tmp_path / "out/dut.toml").open("a") as file:
        file.write("samples_per_clock = 3")
    assert not check([stored], tmp_path / "out", report=False).passed


@pytest.mark.soak
def test_one_mu_for_a_beat_does_not_match_a_core_with_one_for_each_sample(tmp_path):
    text = 'formats.input = "s12/11"\nhardware = {samples_per_clock = 2, complex = true}'
    (against := tmp_path / "core.toml").write_text(LINEAR + text)
    assert not checked("two_phase.vhd", tmp_path, against=against).passed


@pytest.mark.parametrize(
    ("name", "edit", "kind"),
    [
        pytest.param(*case, marks=pytest.mark.soak)
        for case in [
            ("bare_linear.v", ("last <= x;", "last <= x[8:0];"), "overflow"),
            (
                "iq_parabolic.sv",
                ("<= {din_valid, valid,", "<= {din_valid || valid, valid,"),
                "handshake",
            ),
            ("iq_parabolic.sv", (".x(din_q), .mu(mu_r)", ".x(din_q), .mu(mu)"), "mu_alignment"),
            ("coder_style.v", ("else if (clk_enable)", "else"), "handshake"),
            ("centred_quadratic.vhd", ("-4096 to 4095", "-2048 to 2047"), "overflow"),
        ]
    ],
)
def test_a_fault_is_not_taken_for_another_format_or_protocol(name, edit, kind, tmp_path):
    assert kind in [fault.kind for fault in checked(name, tmp_path, edit).faults]


@pytest.mark.soak
@pytest.mark.parametrize("fault", FAULTS)
def test_the_vectors_fail_again_and_pass_once_the_fault_is_mended(fault, tmp_path):
    kind, _, edit, _ = FAULTS[fault]
    [found] = checked(BASES[0], tmp_path, edit).faults
    _, _, stored, _, folder, _, vectors = shlex.split(found.repeat)
    assert kind in [
        each.kind for each in check([stored], folder, replay=vectors, report=False).faults
    ]
    sources(BASES[0], tmp_path)
    assert check([stored], folder, replay=vectors, report=False).passed


@pytest.mark.soak
def test_the_vectors_of_a_wrap_are_one_window_whose_exact_result_is_out_of_range(tmp_path):
    [fault] = checked(BASES[0], tmp_path, FAULTS["output wraps"][2]).faults
    with open(fault.vectors) as file:
        rows = list(csv.DictReader(file))
    taken = [row for row in rows if row["s_tvalid"] == "1"]
    weights = lagrange_weights(3, Fraction(int(taken[-1]["s_tuser"]), 4096))
    exact = sum(w * int(row["s_tdata"]) for w, row in zip(weights, taken, strict=True))
    assert abs(exact) > 32768
    assert abs(exact - int(rows[-1]["m_tdata"])) == pytest.approx(65536, abs=1)
    assert f"{float(exact):.1f}".replace("-", "−") in fault.message


@pytest.mark.soak
@pytest.mark.parametrize("name", ["stream_cubic.v", "iq_parabolic.sv"])
def test_verilator_agrees(name, tmp_path):
    result = checked(name, tmp_path, simulator="verilator")
    assert result.passed and facts(result) == RIGHT[name]


LINEAR = "filter.order = 1\n"
STATED = {  # each module's configuration, its latency, and an edit that spoils it
    "fixed_half.v": ("filter.fixed_mu = 0.5", 2, ("b + 9 * x", "b + 8 * x")),
    "short_line.v": (
        LINEAR + 'core = "delay"\ndelay.max = 8\nformats.delay = "u8/4"',
        1,
        ("line >> 16 * delay[7:4], far", "line >> 16 * delay[6:4], far"),
    ),
    "four_to_three.v": (
        LINEAR + 'core = "resampler"\nresampler = {input_rate = 4, output_rate = 3}',
        1,
        ("43690", "43600"),
    ),
}


@pytest.mark.soak
@pytest.mark.parametrize("name", STATED)
def test_other_cores_are_checked_against_a_configuration(name, tmp_path):
    text, latency, edit = STATED[name]
    (against := tmp_path / "core.toml").write_text(text)
    result = checked(name, tmp_path, against=against)
    assert (result.faults, result.latency) == ([], latency)
    assert "error" in [each.kind for each in checked(name, tmp_path, edit, against=against).faults]
