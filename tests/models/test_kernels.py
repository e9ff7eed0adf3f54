"""Kernels against their definitions, published figures and known properties."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from farrow.models import Config, InputError, Model
from farrow.models.kernels import kernel_for, with_stored_design
from scipy.optimize import linprog
from scipy.signal import get_window
from support import config, harsh, soaks, weights_of

MUS = [Fraction(0), Fraction(1, 7), Fraction(1, 2), Fraction(5, 6), Fraction(1)]
DESIGNED = ["minimax", "least_squares", "sinc"]
EVERY = [
    *({"order": order} for order in (1, 2, 3, 8)),
    *({"kernel": "bspline", "order": order} for order in (1, 2, 3, 15)),
    {"kernel": "parabolic"},
    {"kernel": "hermite"},
    *({"kernel": name} for name in DESIGNED),
    *({"kernel": name, "taps": 5, "order": 2} for name in DESIGNED),
]


def kernel(name="lagrange", **keys):
    return kernel_for(config(filter={"kernel": name, **keys}).filter)


def times(taps):
    return np.arange(taps) + 1 - taps / 2


def weights(made, mus):
    return np.array([made.weights(Fraction(mu)) for mu in mus], float)


def errors(table, mus, bandwidth):
    """H − exp(jωμ), for weights[μ, tap]."""
    omega = np.linspace(0, np.pi * bandwidth, 801)
    response = table @ np.exp(1j * np.outer(times(table.shape[1]), omega))
    return np.abs(response - np.exp(1j * np.outer(mus, omega)))


def peak_db(made, bandwidth):
    mus = np.arange(65) / 64
    return 20 * np.log10(errors(weights(made, mus), mus, bandwidth).max())


@pytest.mark.parametrize("keys", EVERY, ids=str)
def test_weights_match_the_definition(keys):
    spec = with_stored_design(config(filter=keys).filter)
    for mu in MUS:
        assert kernel_for(spec).weights(mu)[::-1] == weights_of(spec, mu)


@pytest.mark.parametrize("keys", EVERY, ids=str)
def test_the_phase_is_exactly_linear_half_way(keys):
    half_way = kernel_for(config(filter=keys).filter).weights(Fraction(1, 2))
    assert half_way == half_way[::-1]


def test_three_taps_are_not_linear_phase_between_two_samples_and_the_parabola_is():
    assert kernel(order=2).weights(Fraction(0)) == [Fraction(n, 8) for n in (3, 6, -1)]
    assert kernel("parabolic").weights(Fraction(1, 2)) == [Fraction(n, 8) for n in (-1, 5, 5, -1)]


@pytest.mark.parametrize(
    ("keys", "degree"),
    [
        *(({"order": order}, order) for order in range(1, 16)),
        ({"name": "hermite"}, 2),
        ({"name": "parabolic"}, 1),
        ({"name": "parabolic", "beta": 0.25}, 2),
        ({"name": "bspline"}, 1),
    ],
)
def test_polynomials_come_out_exactly_up_to_a_degree_and_no_further(keys, degree):
    made, mu = kernel(**keys), Fraction(3, 7)
    pairs = list(zip(made.weights(mu), map(Fraction, times(made.taps)), strict=True))
    exact = [sum(w * t**n for w, t in pairs) == mu**n for n in range(degree + 2)]
    assert exact == [True] * (degree + 1) + [False]


def peak_gain(order, delay):
    taps = weights(kernel(order=order), [Fraction(order + 1, 2) - Fraction(delay)])
    return np.abs(np.fft.rfft(taps, 4096)).max()


@pytest.mark.parametrize("order", [*range(1, 8), *soaks(*range(8, 16))])
def test_lagrange_is_passive_over_the_range_of_mu(order):
    delays = (order - 1) / 2 + np.arange(17) / 16
    assert max(peak_gain(order, delay) for delay in delays) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("order", "peak"), [(3, 1.037), (5, 2.09)])
def test_lagrange_is_not_passive_outside_it(order, peak):
    assert peak_gain(order, 0.3) == pytest.approx(peak, rel=2e-3)


def test_lagrange_approaches_the_sinc():
    mus, gaps = np.arange(16) / 16, []
    for order in range(1, 16, 2):
        table = np.pad(weights(kernel(order=order), mus), [(0, 0), ((63 - order) // 2,) * 2])
        gaps.append(np.abs(table - np.sinc(times(64) - mus[:, None])).max())
    assert all(later < earlier for earlier, later in pairwise(gaps))
    assert gaps[-1] < gaps[0] / 2


@pytest.mark.parametrize(
    ("bandwidth", "figures"),
    [(0.25, [-22.4, -30.7, -41.4, -59.7, -77.5]), (0.5, [-10.7, -13.5, -18.7, -26.1, -33.1])],
)
def test_lagrange_has_its_tabled_errors(bandwidth, figures):
    measured = [peak_db(kernel(order=order), bandwidth) for order in (1, 2, 3, 5, 7)]
    assert measured == pytest.approx(figures, abs=0.06)


@pytest.mark.parametrize(("taps", "order", "optimum"), [(4, 3, -33), (8, 4, -66.2), (12, 5, -97.7)])
@pytest.mark.soak_except("4-3")
def test_the_fixed_point_minimax_core_reaches_the_tabled_optimum(taps, order, optimum):
    keys = {"kernel": "minimax", "taps": taps, "order": order, "structure": "symmetric"}
    model = Model(config(filter=keys, formats={"input": "s28/26", "mu": "u24/24"}))
    mus, impulse = np.minimum(np.arange(65) / 64, 1 - 2**-24), np.eye(taps)[0]
    table = np.array([model.process(impulse, control=mu)[::-1] for mu in mus])
    assert 20 * np.log10(errors(table, mus, 0.5).max()) == pytest.approx(optimum, abs=0.3)


def plain_problem(taps, order, bandwidth, points):
    """The complex fit over all coefficients, with no use of symmetry: matrix @ c = target."""
    mu, omega = (grid.ravel() for grid in np.meshgrid(points[0], np.pi * bandwidth * points[1]))
    powers = (2 * mu[:, None] - 1) ** np.arange(order + 1)
    phases = np.exp(1j * np.outer(omega, times(taps)))
    return (powers[:, :, None] * phases[:, None, :]).reshape(len(mu), -1), np.exp(1j * omega * mu)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("taps", "order", "bandwidth"), [(5, 2, 0.3), (4, 3, 0.7)])
def test_minimax_meets_a_linear_programs_lower_bound(taps, order, bandwidth, exact):
    points = np.linspace(0, 1, 13), np.sin(np.linspace(0, np.pi / 2, 21))
    matrix, target = plain_problem(taps, order, bandwidth, points)
    turns = np.exp(2j * np.pi * np.arange(24) / 24)[:, None]
    sides = np.vstack([(turn * matrix).real for turn in turns])
    held = {}
    if exact:
        on_sample = (taps % 2 - 1.0) ** np.arange(order + 1)
        rows = [np.kron(np.eye(order + 1), np.ones(taps)), np.kron(on_sample, np.eye(taps))]
        held["A_eq"] = np.pad(np.vstack(rows), [(0, 0), (0, 1)])
        held["b_eq"] = np.concatenate([np.eye(order + 1)[0], np.eye(taps)[(taps - 1) // 2]])
    bound = linprog(
        np.eye(sides.shape[1] + 1)[-1],
        np.hstack([sides, -np.ones((len(sides), 1))]),
        (turns * target).real.ravel(),
        bounds=(None, None),
        **held,
    ).fun
    keys = {"taps": taps, "order": order, "bandwidth": bandwidth}
    made = kernel("minimax", **keys, exact_dc=exact, exact_samples=exact)
    assert 0 <= peak_db(made, bandwidth) - 20 * np.log10(bound) < 0.3


@pytest.mark.parametrize("taps", [7, 8])
def test_least_squares_has_the_least_mean_square_error(taps):
    nodes, shares = np.polynomial.legendre.leggauss(24)
    matrix, target = plain_problem(taps, 4, 0.6, [(nodes + 1) / 2] * 2)
    root = np.sqrt(np.outer(shares, shares).ravel())
    matrix, target = matrix * root[:, None], target * root
    stacked = [np.concatenate([each.real, each.imag]) for each in (matrix, target)]
    [least] = np.linalg.lstsq(*stacked)[1]
    made = kernel("least_squares", taps=taps, order=4, bandwidth=0.6)
    ours = np.array(made.rows(mu=(Fraction(1, 2), Fraction(1, 2))), float).ravel()
    assert np.sum(np.abs(matrix @ ours - target) ** 2) == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("taps", [6, 9])
@pytest.mark.parametrize("window", ["kaiser", "hann", "hamming", "blackman", "rectangular"])
def test_sinc_follows_scipys_window(window, taps):
    shape = np.pi * np.sqrt((taps / 4) ** 2 - 0.25)
    name = {"kaiser": ("kaiser", shape), "rectangular": "boxcar"}.get(window, window)
    curve = get_window(name, 16 * taps + 1, fftbins=False)
    curve = curve * np.sinc(np.linspace(-taps / 2, taps / 2, len(curve)))
    table = weights(kernel("sinc", taps=taps, order=9, window=window), np.arange(16, 0, -1) / 16)
    assert table.T.ravel() == pytest.approx(curve[:-1], abs=1e-7)


def test_a_longer_windowed_sinc_approaches_the_ideal_delay():
    figures = [peak_db(kernel("sinc", taps=taps, order=8), 0.5) for taps in (4, 8, 12, 16)]
    assert all(later < earlier - 20 for earlier, later in pairwise(figures))


@pytest.mark.parametrize("name", DESIGNED)
@pytest.mark.parametrize(("taps", "order"), [(2, 1), (3, 1), (6, 1), (7, 4), (8, 5)])
@pytest.mark.parametrize(("dc", "samples"), [(True, False), (False, True), (True, True)])
def test_the_exact_options_hold_exactly(name, taps, order, dc, samples):
    made = kernel(name, taps=taps, order=order, exact_dc=dc, exact_samples=samples)
    if dc:
        assert {sum(made.weights(mu)) for mu in MUS} == {1}
    if samples:
        assert made.weights(Fraction(taps % 2, 2)) == np.eye(taps)[(taps - 1) // 2].tolist()


def test_the_exact_options_hold_in_fixed_point_and_are_needed():
    x, mu = harsh(Config().formats.input, 300, np.random.default_rng(0)), np.arange(300) * 218
    for exact in True, False:
        keys = {
            "kernel": "minimax",
            "taps": 4,
            "order": 2,
            "exact_dc": exact,
            "exact_samples": exact,
        }
        model = Model(config(filter=keys))
        assert (model.process(x, control=0)[2:] == x[:-2]).all() == exact
        assert (model.process(np.full(300, 30001), control=mu)[3:] == 30001).all() == exact


def test_spare_taps_buy_no_gain_outside_the_band():
    made = kernel("minimax", taps=24, order=2, bandwidth=0.2)
    assert np.abs(np.fft.rfft(weights(made, np.arange(9) / 8), 512)).max() < 1.1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("taps=8", "taps = 8 does not fit this lagrange kernel, which has 4 taps"),
        ("kernel=hermite order=5", "order = 5 does not fit"),
        ("bandwidth=0.4", "bandwidth does not apply to the lagrange kernel, only to sinc, minimax"),
        ("beta=0.4", "only to parabolic"),
        ("exact_dc=true", "exact_dc does not apply"),
        ("kernel=minimax window=hann", "only to sinc"),
        ("kernel=sinc window=hann bandwidth=0.3", "only the kaiser window"),
        ("layout=matlab", "only to custom"),
        ("coefficients=[[1,0]]", "only to custom"),
        ("kernel=custom", "needs coefficients"),
        ("kernel=minimax taps=65", "less than or equal to 64"),
        ("kernel=minimax taps=1", "greater than or equal to 2"),
        ("kernel=minimax bandwidth=1", "less than 1"),
        ("kernel=minimax bandwidth=0", "greater than 0"),
        ("fixed_mu=1", "less than 1"),
        ("fixed_mu=-1/3", "at least 0"),
        ("kernel=custom coefficients=[[0,0],[1,1]] fixed_mu=0", "every weight"),
    ],
)
def test_a_key_is_never_silently_ignored(overrides, message):
    with pytest.raises(InputError, match=message):
        kernel_for(Config().with_overrides(*(f"filter.{o}" for o in overrides.split())).filter)


def test_a_key_may_state_the_default_or_what_is_so():
    assert kernel("parabolic", order=3) == kernel("parabolic", order=2, taps=4)
    assert kernel(order=5, taps=6).taps == 6
