from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from farrow.models import Config, Model
from farrow.models.analysis.response import (
    fixed_response,
    image_rejection_db,
    kernel_response,
    measure_tones,
    peak_error_db,
    spectrum,
)
from farrow.models.designer import design
from farrow.models.kernels import lagrange
from scipy.signal import freqz

FREQUENCIES = np.linspace(0, 1, 9)
MUS = [0, 0.25, 0.5, 0.75]
PUBLISHED_DB = {
    0.25: {1: -22.4, 2: -30.7, 3: -41.4, 5: -59.7, 7: -77.5},
    0.5: {1: -10.7, 2: -13.5, 3: -18.7, 5: -26.1, 7: -33.1},
}


def core(*overrides):
    return design(Config().with_overrides(*overrides))


@pytest.mark.parametrize("bandwidth", PUBLISHED_DB)
def test_lagrange_has_its_known_peak_errors(bandwidth):
    for order, known in PUBLISHED_DB[bandwidth].items():
        assert peak_error_db(lagrange(order), bandwidth) == pytest.approx(known, abs=0.06)
    for order in (1, 2, 3):
        measured = peak_error_db(core(f"filter.order={order}"), bandwidth)
        assert measured == pytest.approx(PUBLISHED_DB[bandwidth][order], abs=0.06)


def test_the_kernel_agrees_with_scipy():
    newest_first = np.array([-40, 280, 840, -56]) / 1024  # the cubic at a quarter
    omega = np.pi * FREQUENCIES
    expected = freqz(newest_first, worN=omega)[1] * np.exp(1j * omega * (2 - 0.25))
    assert kernel_response(lagrange(3), FREQUENCIES, [0.25])[0] == pytest.approx(expected)


def test_the_measurement_agrees_with_a_stream_through_the_model():
    time = np.arange(1003)
    got = Model(Config()).process(0.9 * np.cos(0.3 * np.pi * time), control=0.25)
    expected = 2 * np.mean((got * np.exp(-0.3j * np.pi * (time - 1.75)))[3:]) / 0.9
    assert fixed_response(core(), [0.3], [0.25])[0, 0] == pytest.approx(expected, abs=5e-5)


def test_the_measurement_reads_the_netlist_and_not_the_kernel():
    swapped = replace(core("filter.kernel=parabolic"), netlist=core().netlist)
    cubic = kernel_response(lagrange(3), FREQUENCIES, MUS)
    assert fixed_response(swapped, FREQUENCIES, MUS) == pytest.approx(cubic, abs=1e-4)


@pytest.mark.parametrize(
    "source, output, tolerance",
    [
        ("u12/12", "u12/12", 1e-3),
        ("s16/15", "u12/14", 1e-3),
        ("u8/0", "s20/10", 1e-4),
        ("s16/15", "s12/15", 1e-3),
        ("s1/0", "s16/12", 1e-3),
        ("u1/0", "s16/12", 1e-3),
        ("u4/4", "u4/4", 0.15),
        ("s32/31", "s32/31", 1e-8),
    ],
)
def test_tones_fit_any_formats(source, output, tolerance):
    built = core(f"formats.input={source}", f"formats.output={output}", "formats.overflow=wrap")
    tones = measure_tones(built, FREQUENCIES, MUS)
    assert not tones.overflowed
    assert np.abs(tones.response - kernel_response(lagrange(3), FREQUENCIES, MUS)).max() < tolerance


def test_ports_that_share_no_level_are_reported():
    assert measure_tones(core("formats.input=s8/0", "formats.output=s8/8"), [0.1], MUS).overflowed


def test_noise_is_that_of_rounding_the_output():
    tones = measure_tones(core("formats.output=s8/7"), np.linspace(0.1, 0.4, 20), [0.3])
    expected = 2**-7 / np.sqrt(12) / (tones.amplitude / np.sqrt(2))
    assert np.sqrt(np.mean(tones.noise**2)) == pytest.approx(expected, rel=0.15)


def test_a_coarse_mu_counts_only_between_its_codes():
    coarse = core("formats.mu=u4/4")
    assert peak_error_db(coarse, 0.05) < -85
    slip_db = 20 * np.log10(0.05 * np.pi / 32)
    assert peak_error_db(coarse, 0.05, between_codes=True) == pytest.approx(slip_db, abs=0.1)


def test_a_fixed_mu_is_judged_against_its_own_delay():
    expected = peak_error_db(lagrange(3), 0.25, [float(Fraction(1, 3))])
    assert peak_error_db(core("filter.fixed_mu=1/3"), 0.25) == pytest.approx(expected, abs=0.05)


def test_linear_interpolation_has_the_spectrum_of_a_triangle():
    frequencies = np.linspace(0, 15, 61)
    assert spectrum(lagrange(1), frequencies) == pytest.approx(np.sinc(frequencies / 2) ** 2)
    tones = np.array([0.1, 0.5, 0.9])
    expected = 40 * np.log10((2 - tones) / tones)
    assert image_rejection_db(lagrange(1), tones) == pytest.approx(expected)
