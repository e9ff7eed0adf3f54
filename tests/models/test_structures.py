"""Structures: what each graph computes, what it costs, and that its hardware keeps the bound."""

from dataclasses import astuple
from fractions import Fraction
from itertools import product
from math import comb

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.models import InputError, Model
from farrow.models.designer import design
from farrow.models.kernels import Kernel, kernel_for, lagrange
from farrow.models.passes.cost import estimate_size
from farrow.models.passes.ranges import responses
from farrow.models.passes.targets import TECHNOLOGIES
from farrow.models.structures import STRUCTURES
from farrow.models.structures.branches import branches
from farrow.models.structures.graph import Graph
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TARGETS, config, harsh, oracle, soaks, worst_error

SMALL = {"input": "s7/6", "mu": "u4/4"}
KERNELS = {
    "lagrange2": {"order": 2},
    "lagrange5": {"order": 5},
    "parabolic": {"kernel": "parabolic", "beta": 0.43},
    "hermite": {"kernel": "hermite"},
    "bspline": {"kernel": "bspline", "order": 4},
    "sinc": {"kernel": "sinc", "taps": 6, "order": 2},
    "minimax": {"kernel": "minimax", "taps": 5, "exact_dc": True},
    "least_squares": {"kernel": "least_squares", "taps": 4, "order": 2, "exact_samples": True},
    "custom": {"kernel": "custom", "coefficients": [[0, "2/3", "1/3"], [0] * 3, [-0.3, 0.1, 0]]},
}


def fits(kernel, structure):
    if structure == "newton":
        return kernel.startswith("lagrange")
    return (kernel, structure) != ("custom", "symmetric")


def counts(structure, kernel):
    return astuple(STRUCTURES[structure](kernel).operators())


def branch_matrix(graph, taps):
    """Read what each branch computes, newest sample first."""
    named = {node.name: response for node, response in responses(graph).items()}
    return [
        [sum(named[f"branch{row}"].get(delay, ())) for delay in range(taps)] for row in range(taps)
    ]


@pytest.mark.parametrize(
    ("structure", "sixfold"),
    [
        ("classic", [[6, 0, 0], [-9, 12, -3], [3, -6, 3]]),
        ("modified", [[0, 6, 0], [-3, 0, 3], [3, -6, 3]]),
        ("classic", [[6, 0, 0, 0], [-11, 18, -9, 2], [6, -15, 12, -3], [-1, 3, -3, 1]]),
        ("modified", [[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]),
    ],
)
def test_the_branches_are_the_published_matrices(structure, sixfold):
    taps = len(sixfold)
    matrix = branch_matrix(STRUCTURES[structure](lagrange(taps - 1)), taps)
    # The modified structure counts forward in time, and the tables count a delay.
    seen = matrix if structure == "classic" else [row[::-1] for row in matrix]
    assert (6 * np.array(seen)).tolist() == sixfold


@pytest.mark.parametrize("order", range(1, 10))
def test_classic_is_the_inverse_vandermonde_matrix_and_modified_is_t_times_it(order):
    span = range(order + 1)
    q, modified = (
        np.array(branch_matrix(STRUCTURES[name](lagrange(order)), order + 1))
        for name in ("classic", "modified")
    )
    vandermonde = np.array([[n**m for m in span] for n in span], object)
    assert (vandermonde @ q).tolist() == np.eye(order + 1).tolist()
    t = np.array([[comb(m, n) * (order // 2) ** max(m - n, 0) for m in span] for n in span], object)
    assert (t @ q).tolist() == modified[:, ::-1].tolist()


def test_second_order_operator_counts():
    assert counts("classic", lagrange(2)) == (6, 2, 0)
    assert counts("modified", lagrange(2)) == (5, 2, 0)


@pytest.mark.parametrize("target", TARGETS)
def test_auto_builds_the_second_order_with_four_adders_and_two_multipliers(target):
    made = design(config(filter={"order": 2, "structure": "auto"}, hardware={"target": target}))
    assert astuple(made.operators) == (4, 2, 0)


@pytest.mark.parametrize(
    ("kernel", "target"),
    [("lagrange2", "ice40"), pytest.param("sinc", "ecp5", marks=pytest.mark.soak)],
)
def test_auto_is_within_a_twentieth_of_the_smallest(kernel, target):
    def size(structure):
        keys = KERNELS[kernel] | {"structure": structure}
        made = design(config(filter=keys, formats=SMALL, hardware={"target": target}))
        return estimate_size(made.netlist, TECHNOLOGIES[target])

    assert size("auto") <= 1.05 * min(size(name) for name in STRUCTURES if fits(kernel, name))


@pytest.mark.parametrize("order", range(1, 16))
def test_newtons_operators_are_linear_in_the_order(order):
    assert counts("newton", lagrange(order)) == (2 * order, order, max(order - 2, 0))


def test_symmetric_shares_pre_adders_and_halves_the_constants():
    made = kernel_for(config(filter={"kernel": "minimax", "taps": 12, "order": 5}).filter)
    # Six sums and six differences, five adders in each of six branches, and Horner's five.
    assert counts("symmetric", made) == (12 + 30 + 5, 5, 36)


@pytest.mark.parametrize(
    ("rows", "adders", "constants"),
    [
        ([[3, 0, 0, 0, 0]], 0, 1),
        ([[4, "-1/8", 1]], 2, 0),
        ([[3, -6, "3/4"]], 2, 1),
        ([[1, 2, 0, 0], [1, 2, 0, 8]], 2, 0),
        ([[3, 5, 7], [6, 10, 14]], 2, 3),
        ([[1, -2, 0], [0, 1, -2]], 1, 0),
    ],
    ids=["zeros", "wires", "one_constant", "one_pair", "one_branch", "across_time"],
)
def test_sharing(rows, adders, constants):
    graph = Graph()
    branches(graph, [tuple(map(Fraction, row)) for row in rows])
    assert astuple(graph.operators()) == (adders, 0, constants)


@st.composite
def matrices(draw):
    """Few distinct numbers, so that there is much to share and to get wrong."""
    cell = st.sampled_from([0, 0, 1, 1, -1, 2, "1/2", 3, "-3/2", "1/6"]).map(Fraction)
    row = st.lists(cell, min_size=(taps := draw(st.integers(2, 8))), max_size=taps)
    return draw(st.lists(row, min_size=1, max_size=4).filter(lambda rows: any(map(any, rows))))


@settings(max_examples=120)
@given(matrices(), st.sampled_from(["modified", "classic", "direct", "symmetric"]))
def test_sharing_never_changes_the_kernel(rows, structure):
    made = Kernel.from_rows(rows)
    if structure == "symmetric":
        rows = [row + [c * (-1) ** n for c in row[::-1]] for n, row in enumerate(rows)]
        made = Kernel.from_rows(rows, (Fraction(-1), Fraction(2)))
    graph = STRUCTURES[structure](made)
    computed = {delay: p for delay, p in responses(graph)[graph.output].items() if p}
    assert computed == {delay: p for delay, p in enumerate(made.polynomials[::-1]) if p}


def check_model(core, count=200):
    model, rng = Model(core), np.random.default_rng(0)
    x, mu = harsh(core.formats.input, count, rng), harsh(core.formats.mu, count, rng)
    y = model.process(x, control=mu if core.filter.fixed_mu is None else None)
    error = worst_error(core, oracle(model.config, x, mu), y)
    assert error <= model.design.error_bound_lsb <= 1


@settings(max_examples=8)
@given(matrices(), st.sampled_from(["modified", "classic", "direct"]), st.sampled_from(TARGETS))
def test_random_custom_kernels_keep_their_bound(rows, structure, target):
    keys = {"kernel": "custom", "coefficients": rows, "structure": structure}
    formats = {"input": "s5/4", "mu": "u4/4", "output": "s14/5"}
    check_model(config(filter=keys, formats=formats, hardware={"target": target}), 60)


def test_sixty_four_taps():
    keys = {"kernel": "least_squares", "taps": 64, "order": 1, "bandwidth": 0.9}
    check_model(config(filter=keys | {"structure": "symmetric"}, formats=SMALL), 100)


@pytest.mark.parametrize(
    ("kernel", "structure"), [pair for pair in product(KERNELS, STRUCTURES) if not fits(*pair)]
)
def test_a_pair_that_does_not_fit_says_why(kernel, structure):
    why = {"newton": "only Lagrange", "symmetric": "mirror.*miss that by"}[structure]
    with pytest.raises(InputError, match=why):
        design(config(filter=KERNELS[kernel] | {"structure": structure}))


def check_hardware(core, folder):
    check_model(core)
    manifest = generate(core, folder)
    result = verify(folder, ["icarus", "ghdl"], samples=24).to_dict()
    assert result["passed"]
    assert all(result["simulators"][name]["samples_compared"] for name in ("icarus", "ghdl"))
    return manifest.summary()


COVERING = {
    ("lagrange2", "newton"),
    ("parabolic", "direct"),
    ("least_squares", "symmetric"),
    ("custom", "classic"),
}


@pytest.mark.parametrize(
    ("kernel", "structure"),
    [
        pytest.param(*pair, marks=[] if pair in COVERING else [pytest.mark.soak])
        for pair in product(KERNELS, [*STRUCTURES, "auto"])
        if fits(*pair)
    ],
)
def test_each_kernel_in_each_structure_passes_both_simulators(tmp_path, kernel, structure):
    keys = KERNELS[kernel] | {"structure": structure}
    check_hardware(config(filter=keys, formats=SMALL), tmp_path)


@pytest.mark.soak
def test_sixty_four_taps_pass_both_simulators(tmp_path):
    keys = {"kernel": "minimax", "taps": 64, "bandwidth": 0.9, "structure": "auto"}
    check_hardware(config(filter=keys), tmp_path)


def test_a_fixed_mu_gives_a_plain_fir_with_no_mu_port(tmp_path):
    core = config(filter={"order": 3, "fixed_mu": "1/5"}, formats=SMALL)
    summary = check_hardware(core, tmp_path)
    assert summary["coefficients"] == [["-6/125", "108/125", "27/125", "-4/125"]]
    assert summary["operators"] == {"adders": 3, "multipliers": 0, "constant_multipliers": 3}
    for name in "farrow.v", "farrow.vhd", "manifest.json":
        assert "tuser" not in (tmp_path / name).read_text()
    with pytest.raises(InputError, match="takes no control"):
        Model(core).process([1], control=0.2)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("mu", [0.37, *soaks(0, "1/2")])
def test_each_kernel_at_a_fixed_mu(kernel, mu):
    check_model(config(filter=KERNELS[kernel] | {"fixed_mu": mu}, formats=SMALL), 40)


def test_a_mu_port_that_nothing_reads_still_compiles(tmp_path):
    core = config(filter={"kernel": "custom", "coefficients": [[0.25, 0.75]]}, formats=SMALL)
    assert "s_axis_tuser" in check_hardware(core, tmp_path)["ports"]
