"""Branches of unequal length, coefficients with few digits, and the terms that they share."""

from fractions import Fraction

import numpy as np
import pytest
from farrow.models import InputError, Model
from farrow.models.backends.fast import COMPILE_AFTER_SAMPLES, Fast
from farrow.models.backends.reference import Reference
from farrow.models.designer import design
from farrow.models.kernels import Kernel, kernel_for, with_stored_design
from farrow.models.kernels.trimming import trimmed
from farrow.models.structures import shared, symmetric
from support import config, harsh, oracle, stored_weights, worst_error

MINIMAX = {"kernel": "minimax", "taps": 8, "order": 3, "bandwidth": 0.5}


def stored(**keys):
    return with_stored_design(config(filter=MINIMAX | keys).filter)


def error_db(spec):
    mus, omega = np.linspace(0, 1, 41), np.linspace(0, np.pi * spec.bandwidth, 301)
    weights = np.array([stored_weights(spec.stored.codes, spec.taps, mu) for mu in mus], float)
    taps = np.exp(1j * np.outer(spec.taps / 2 - np.arange(spec.taps), omega))  # newest first
    return 20 * np.log10(abs(weights @ taps - np.exp(1j * np.outer(mus, omega))).max())


def digits(spec):
    return sum((3 * abs(c) ^ abs(c)).bit_count() for row in spec.stored.codes for c in row)


@pytest.mark.parametrize("lengths", [[8, 4, 8, 4], [1, 7, 5, 3]])
@pytest.mark.parametrize("exact", [{}, {"exact_dc": True}, {"exact_samples": True}])
def test_each_branch_has_its_own_length(lengths, exact):
    kernel = kernel_for(stored(taps=max(lengths), branch_taps=lengths, **exact))
    spans = [np.flatnonzero(row) for row in kernel.rows((Fraction(1, 2), Fraction(1, 2)))]
    assert [span[-1] - span[0] + 1 for span in spans] == lengths
    if "exact_dc" in exact:
        assert sum(kernel.weights(Fraction(2, 7))) == 1
    if "exact_samples" in exact:
        assert sorted(kernel.weights(Fraction(kernel.taps % 2, 2)))[-2:] == [0, 1]


def test_trimming_reaches_the_published_count_for_a_wide_band():
    """Equal branches need 66 constant multipliers here, and a plain greedy search gets to 44."""
    wide = config(filter=MINIMAX | {"taps": 25, "order": 5, "bandwidth": 0.8}).filter
    good = []
    for spec, peak in trimmed(wide, keep_taps=False):
        if peak > 10 ** (-69 / 20):
            break
        good.append(spec)
    assert error_db(good[-1]) < -68.5
    assert symmetric(kernel_for(good[-1])).operators().constant_multipliers <= 40


@pytest.mark.parametrize("keys", [{}, {"exact_dc": True}, {"taps": 7, "branch_taps": [1, 7, 5, 3]}])
def test_spare_error_buys_few_digits(keys):
    best = stored(**keys)
    limit = round(error_db(best) + 4)
    sparse = stored(**keys, allowed_error_db=limit)
    assert error_db(sparse) <= limit + 0.05
    assert digits(sparse) < 0.4 * digits(best)
    if "exact_dc" in keys:
        assert sum(kernel_for(sparse).weights(Fraction(1, 3))) == 1


def test_a_pair_of_terms_is_added_once_for_all_taps_and_branches():
    # a + b/2 comes three times, with a and b the sums of the inner and of the outer taps.
    half = [[Fraction(c, 128) for c in row] for row in ([33, 66], [0, 0], [4, 8])]
    kernel = Kernel.from_rows([row + row[::-1] for row in half], (Fraction(-1), Fraction(2)))
    operators = shared(kernel).operators()
    assert (operators.adders, operators.constant_multipliers) == (2 + 1 + 1, 1)


@pytest.mark.parametrize("taps", [7, 8])
def test_the_shared_structure_keeps_its_bound(taps):
    keys = MINIMAX | {"taps": taps, "order": 2, "allowed_error_db": -25, "structure": "shared"}
    core = design(config(filter=keys, formats={"input": "s10/9", "mu": "u6/6"}))
    rng = np.random.default_rng(0)
    x, mu = harsh(core.config.formats.input, 400, rng), rng.integers(0, 64, 400)
    got = Model(core).process(x, mu)
    assert worst_error(core.config, oracle(core.config, x, mu), got) <= core.error_bound_lsb <= 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"branch_taps": [8, 8]}, "each of the 4 powers"),
        ({"branch_taps": [6, 6, 4, 4]}, "longest must equal taps, 8"),
        ({"branch_taps": [8, 7, 4, 4]}, "must be even"),
        ({"branch_taps": [8, 0, 4, 4]}, "at least 2"),
        ({"branch_taps": [4, 8, 8, 4], "exact_samples": True}, "first two"),
        ({"branch_taps": [8, 8, 8, 8], "kernel": "sinc"}, "does not apply"),
        ({"allowed_error_db": -80}, r"even with exact coefficients the error is -\d\d"),
        ({"allowed_error_db": -20, "kernel": "least_squares"}, "only to minimax"),
        ({"stopband_weight": 3.0}, "needs stopband"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        stored(**keys)


def test_the_shared_structure_refuses_thirds():
    with pytest.raises(InputError, match="binary fractions"):
        design(config(filter={"structure": "shared"}))


def test_words_past_63_bits_stay_compiled():
    formats = {"input": "s32/31", "mu": "u32/32", "rounding": "half_even"}
    core = design(config(filter={"order": 2}, formats=formats, hardware={"multipliers": "whole"}))
    rng, fast = np.random.default_rng(0), Fast(core.netlist)
    taps = [
        np.resize(harsh(core.config.formats.input, n, rng), COMPILE_AFTER_SAMPLES)
        for n in (97, 98, 99)
    ]
    mu = rng.integers(0, 2**32, COMPILE_AFTER_SAMPLES)
    got, overflowed = fast(taps, mu)
    assert fast.is_compiled
    assert not fast.fits_int64
    assert (got[:300] == Reference(core.netlist)([tap[:300] for tap in taps], mu[:300])[0]).all()
    plain = Fast(core.netlist, may_compile=False)(taps, mu)
    assert (got == plain[0]).all()
    assert overflowed == plain[1] > 0
