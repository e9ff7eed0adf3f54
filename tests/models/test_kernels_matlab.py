"""Matrices from MATLAB and Octave, and the warning on one that is no interpolator."""

import re
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from farrow.models import Config, InputError
from farrow.models.config.coefficients import read_matrix
from farrow.models.designer.warnings import config_warnings
from farrow.models.kernels import kernel_for, lagrange
from support import config, farrow_here

SAVED = "# Created by Octave 9\n# name: n\n# type: scalar\n3\n\n# name: C\n# type: "
TEXTS = [
    "C = [1 -2 3;\n     4 5 600];",
    "[1,-2,3;4,5,600]",
    "% c\nn = 3;\nC = [ ... first\n 1, -2, ...\n 3 % row\n 4 5 600\n];\n",
    "C = 1/2 * [2 8; -4 10; 6 1200].';",
    "C = int16([4 -8 12; 16 20 2400]) / 2^2",
    ">> C\n\nC =\n\n   1.0e+02 *\n\n  0.0100 -0.0200  0.0300\n  0.0400  0.0500  6.0000\n\n>>",
    "C =\n\n  2×3 int16 matrix\n\n  Columns 1 through 2\n\n 1 -2\n 4 5\n\n  Column 3\n\n 3\n 600\n",
    "ans =\n\n Columns 1 and 2:\n\n 2/2 -2\n 4 5\n\n Column 3:\n\n 3\n 600\n",
    SAVED + "matrix\n# rows: 2\n# columns: 3\n 1 -2 3\n 4 5 600\n\n",
    SAVED + "int16 matrix\n# ndims: 2\n 2 3\n 1\n 4\n -2\n 5\n 3\n 600\n",
    "   1.0000000e+00  -2.0000000e+00   3.0000000e+00\n   4.0e+00   5.0e+00   6.0e+02\n",
]
SIXTHS = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]])
CUBIC = SIXTHS * Fraction(1, 6)
MATLAB = np.array([[-1, 3, -2, 0], [3, -6, -3, 6], [-3, 3, 6, 0], [1, 0, -1, 0]]) * Fraction(1, 6)
CENTRED = np.array([[-3, 27, 27, -3], [1, -27, 27, -1], [3, -3, -3, 3], [-1, 3, -3, 1]])


@pytest.mark.parametrize("name", ["c.txt", "c.mat"])
@pytest.mark.parametrize("text", TEXTS)
def test_matrices_as_typed_printed_and_saved(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_matrix(tmp_path / name) == ((1, -2, 3), (4, 5, 600))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A = [1 2; 3 4];\nB = [1 2; 3 4];", "'A', 'B'.*save one"),
        ("C = [1 2; 3 4];\nC = C / 6;", "line 2: .* not a plain matrix"),
        ("C = [1 2; 3 4];\nC(1,1) = 0;", "line 2: .* not a plain matrix"),
        ("C = flipud([1 2; 3 4]);", "not worked out"),
        ("C = [1 2; 3 4] + 1;", "not worked out"),
        ("C = [1 2^22400; 3 4] / 2", "not a finite number"),
        ("C = [1 - 2; 3 - 4];", "'-' is not"),
        ("C = [1 2;\n3 4", "never closed"),
        ("C =\n Columns 3 and 4:\n 1 2\n", "column 1 should come next"),
        (SAVED + "matrix\n# rows: 2\n# columns: 2\n 1 2\n", "2 rows of 2 are stated"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "c.m").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "c.m")


def custom(matrix, **keys):
    rows = [list(map(str, row)) for row in matrix]
    return config(filter={"kernel": "custom", "coefficients": rows, **keys})


def followed(core):
    [warning] = config_warnings(core)
    keys = warning.partition("; set ")[2].split(" and ")
    return warning, core.with_overrides(*(key.replace(" = ", "=") for key in keys))


@pytest.mark.parametrize(
    ("matrix", "keys", "cause"),
    [
        (CUBIC * 16384, {}, 'Q14 integers; set filter.scale = "1/16384"$'),
        (SIXTHS, {}, 'scaled by 6; set filter.scale = "1/6"$'),
        (-CUBIC, {}, 'filter.scale = "-1"$'),
        (CUBIC, {"scale": 2}, "needs no scale"),
        (MATLAB, {}, 'MATLAB\'s layout; set filter.layout = "matlab"$'),
        (MATLAB * 32768, {}, "MATLAB's layout and it holds Q15"),
        (CUBIC, {"layout": "matlab"}, 'filter.layout = "native"$'),
        (CUBIC.T, {}, "it is transposed;"),
        (CUBIC[::-1], {}, "rows are in reverse order;"),
        (CUBIC[:, ::-1], {}, "does not move.*columns are in reverse order;"),
        (CENTRED * Fraction(1, 48), {}, 'filter.layout = "centred"$'),
    ],
)
def test_the_warning_names_the_cause_and_its_keys_mend_it(matrix, keys, cause):
    warning, mended = followed(custom(matrix, **keys))
    assert re.search(cause, warning)
    assert kernel_for(mended.filter) == lagrange(3)
    assert config_warnings(mended) == []
    assert Config.from_dict(mended.to_dict()) == mended


def test_every_arrangement_of_a_long_kernel_is_undone():
    kernel = kernel_for(config(filter={"kernel": "sinc", "taps": 8, "order": 3}).filter)
    for turn, rows, columns in list(product([False, True], [1, -1], [1, -1]))[1:]:
        matrix = np.array(kernel.rows())[::rows, ::columns]
        assert kernel_for(followed(custom(matrix.T if turn else matrix))[1].filter) == kernel


def test_a_wrong_number_is_not_blamed_on_a_key():
    typo = CUBIC.copy()
    typo[1, 0] *= -1
    assert "look for a wrong number" in config_warnings(custom(typo))[0]


@pytest.mark.parametrize(
    "keys",
    [
        *({"order": order} for order in (1, 2, 15)),
        *({"kernel": "bspline", "order": order} for order in (2, 15)),
        {"kernel": "parabolic"},
        {"kernel": "sinc", "taps": 4, "order": 2, "window": "rectangular"},
        {"kernel": "least_squares", "taps": 5, "order": 1, "bandwidth": 0.8},
        {"order": 3, "fixed_mu": "1/3"},
    ],
)
def test_honest_kernels_and_their_derivatives_earn_no_warning(keys):
    rows = np.array(kernel_for(config(filter=keys).filter).rows())
    assert config_warnings(custom(rows)) == []
    assert config_warnings(custom(np.pad(rows, ((0, 0), (0, 3))))) == []  # only a longer delay
    if "kernel" not in keys and len(rows) > 1:
        assert config_warnings(custom(rows[1:] * np.arange(1, len(rows))[:, None])) == []


def test_commands_and_the_manifest_carry_the_warning(tmp_path):
    core = custom([[4, 0], [-4, 4]]).with_overrides("formats.input=s6/5", "formats.mu=u3/3")
    (tmp_path / "a.toml").write_text(core.to_toml())
    done = farrow_here(tmp_path, "generate", "a.toml", "-o", "out")
    assert (done.returncode, (done.stdout + done.stderr).count("no interpolator")) == (0, 1)
    assert "no interpolator" in (tmp_path / "out/manifest.json").read_text()
