"""The C model: every core and operator, words past 63 bits, and no undefined behaviour."""

import random
import subprocess
from fractions import Fraction

import pytest
from farrow.flows.handoff.c_datapath import CDatapath
from farrow.flows.handoff.c_model import model_files
from farrow.flows.handoff.rendering import context, render
from farrow.flows.handoff.vectors import vector_set
from farrow.models.designer import design
from farrow.models.errors import InputError
from farrow.models.fixed.formats import Format
from farrow.models.fixed.netlist import Netlist, Operand, Word
from hypothesis import given, settings
from support import ROUNDINGS, config, configs, rounded

STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror"]
SANITISE = ["-fsanitize=undefined", "-fno-sanitize-recover=all"]
SMALL = {"input": "s7/6", "mu": "u5/5"}
LINEAR = {"order": 1}
STEERED = {"input_rate": 3, "output_rate": 2, "runtime_rate": True}
CORES = {
    "wide": {
        "formats": {"input": "s32/31", "mu": "u32/32", "rounding": "half_even"},
        "filter": {"order": 2},
        "hardware": {"multipliers": "whole"},
    },
    "fixed_unsigned": {
        "formats": {"input": "u5/5", "overflow": "wrap"},
        "filter": {"fixed_mu": "1/3"},
    },
    "delay_line": {
        "core": "delay",
        "formats": SMALL,
        "delay": {"max": 9},
        "hardware": {"complex": True},
    },
    "raised": {
        "core": "resampler",
        "formats": SMALL,
        "filter": LINEAR,
        "resampler": {"input_rate": 3, "output_rate": 7},
        "hardware": {"tlast": True},
    },
    "steered": {
        "core": "resampler",
        "formats": SMALL,
        "filter": LINEAR,
        "resampler": STEERED,
        "hardware": {"tlast": True},
    },
    "steered_valid": {
        "core": "resampler",
        "formats": SMALL,
        "filter": LINEAR,
        "resampler": STEERED,
        "hardware": {"interface": "valid"},
    },
    "decimator": {
        "core": "resampler",
        "formats": SMALL,
        "filter": {"structure": "transposed", "order": 1},
        "resampler": {"input_rate": 7, "output_rate": 3},
        "hardware": {"tlast": True, "channels": 2},
    },
    "steered_closed": {
        "core": "resampler",
        "formats": SMALL | {"rounding": "half_even", "max_bias_lsb": 0.1},
        "filter": LINEAR,
        "resampler": STEERED,
        "hardware": {"tlast": "close"},
    },
    "decimator_closed": {
        "core": "resampler",
        "formats": SMALL,
        "filter": {"structure": "transposed", "order": 1},
        "resampler": {"input_rate": 7, "output_rate": 3},
        "hardware": {"tlast": "close"},
    },
    "doubled_delay": {
        "core": "delay",
        "formats": SMALL,
        "filter": LINEAR | {"half_bands_before": [7, 3]},
        "delay": {"max": 9},
    },
    "doubled_resampler": {
        "core": "resampler",
        "formats": SMALL,
        "filter": LINEAR | {"half_bands_before": [7]},
    },
    "halved": {
        "core": "resampler",
        "formats": SMALL,
        "filter": {"structure": "transposed", "order": 1, "half_bands_after": [3, 7]},
        "resampler": {"input_rate": 14, "output_rate": 3},
        "hardware": {"tlast": True},
    },
    "timing": {
        "hardware": {"tlast": "close"},
        "core": "symbol_sync",
        "formats": SMALL,
        "filter": LINEAR,
        "sync": {"samples_per_symbol": 2, "loop_bandwidth": 0.02},
    },
    "timing_beats": {
        "hardware": {"samples_per_clock": 5, "pipeline": "none"},
        "core": "symbol_sync",
        "formats": SMALL,
        "filter": LINEAR,
        "sync": {"samples_per_symbol": 2},
    },
}


def run(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def write_model(folder, configuration):
    core = design(configuration)
    vectors = vector_set(core, 3, 32, 1)
    files = model_files(core, context(core, 3) | {"vectors": vectors}) | vectors.files
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder / f"model/{configuration.name}_model.c"


def check(folder, name, *more):
    sources = f"model/{name}_model.c", f"model/{name}_model_check.c", *more
    compiled = run(folder, *STRICT, *SANITISE, *sources, "-o", "check")
    assert (compiled.returncode, compiled.stderr) == (0, "")
    return run(folder, "./check")


def assert_bit_true(folder, configuration):
    source = write_model(folder, configuration)
    outputs = len((folder / "vectors/outputs.txt").read_text().splitlines()) - 1
    result = check(folder, configuration.name)
    passed = f"PASS {configuration.name}_model: {outputs} outputs compared\n"
    assert (result.returncode, result.stdout, result.stderr) == (0, passed, "")
    assert outputs
    return source.read_text()


@pytest.mark.parametrize("name", CORES)
def test_the_model_gives_the_bits_of_fxpmath(name, tmp_path):
    source = assert_bit_true(tmp_path, config(name=name, **CORES[name]))
    assert ("wide_multiply(" in source) == (name == "wide")


def test_coefficients_that_are_words_of_their_own(tmp_path):
    folded = config(
        formats=SMALL,
        filter={"kernel": "least_squares", "taps": 6, "order": 2},
        hardware={"clocks_per_sample": 32},
    )
    assert "_coefficient = " in assert_bit_true(tmp_path, folded)


@pytest.mark.soak
@settings(max_examples=60)
@given(configuration=configs())
def test_random_configurations(configuration, tmp_path_factory):
    try:
        design(configuration)
    except InputError:
        return
    assert_bit_true(tmp_path_factory.mktemp("model"), configuration)


def test_two_models_link_together_and_a_wrong_one_fails(tmp_path):
    other = write_model(tmp_path, config(name="a_model", formats=SMALL, filter=LINEAR))
    source = write_model(tmp_path, config(name="a", formats=SMALL, filter=LINEAR))
    assert check(tmp_path, "a", other).returncode == 0
    source.write_text(source.read_text().replace("return n_y;", "return n_y == 63 ? 62 : n_y;"))
    result = check(tmp_path, "a")
    assert (result.returncode, result.stdout[:33]) == (1, "FAIL a_model: data: tdata differs")


def word(name, op, bits, *operands, **more):
    form = Format(True, bits, 0)
    return Word(name, op, form, form.min_code, form.max_code, operands, **more)


def wide_cases():
    """Yield a word past 63 bits, or made from such, and its value for x0 · x1 · x2 and x3."""
    x = [word(f"x{age}", "sample", 40, constant=age) for age in range(4)]
    pair = word("pair", "multiply", 81, Operand(x[0]), Operand(x[1]))
    cube = word("cube", "multiply", 121, Operand(pair), Operand(x[2]))
    digit = Word("digit", "wrap", Format(False, 2, 0), 0, 3, (Operand(x[3]),))
    base, huge = [*x, pair, cube, digit], 3**70

    def row(p, d):
        return (p * (d % 4 - 2) - (d % 4 < 2)) >> 33

    terms = Operand(cube, -64, True), Operand(x[3], 97), Operand(cube, 32)
    cases = [
        (
            word("w", "sum", 160, *terms, constant=-huge),
            lambda p, d: -(p >> 64) + (d << 97) + (p << 32) - huge,
        ),
        (word("w", "row", 90, Operand(cube, -33), Operand(digit), constant=-2), row),
        (word("w", "saturate", 70, Operand(cube)), lambda p, d: min(max(p, -(2**69)), 2**69 - 1)),
        (word("w", "saturate", 9, Operand(cube)), lambda p, d: min(max(p, -256), 255)),
        (word("w", "wrap", 64, Operand(cube)), lambda p, d: (p + 2**63) % 2**64 - 2**63),
        (word("w", "sum", 2, Operand(x[3], -70)), lambda p, d: d >> 70),
    ]
    for mode in ROUNDINGS:
        for drop in 1, 65:
            result = word("w", "round", 123 - drop, Operand(cube, -drop), rounding=mode)
            cases.append((result, lambda p, d, m=mode, n=drop: rounded(Fraction(p, 2**n), m)))
    for result, expected in cases:
        for low in range(0, result.format.word, 56):
            piece = Word("y", "wrap", Format(False, 56, 0), 0, 2**56 - 1, (Operand(result, -low),))
            yield Netlist.feeding([*base, result, piece]), expected, low


def test_wide_words_agree_with_pythons_integers(tmp_path):
    rng, cases = random.Random(1), list(wide_cases())
    edges = [0, 1, -1, 3, -3, 2**32, -(2**32), 3 * 2**32, 2**32 - 1, 2**39 - 1, -(2**39)]
    windows = [
        [
            rng.choice(edges) if rng.random() < 0.7 else rng.randrange(-(2**39), 2**39)
            for _ in "abcd"
        ]
        for _ in range(400)
    ]
    windows += [[sign * 2**32, 2**32, odd, 0] for sign in (1, -1) for odd in (1, 3, 5)]  # ties
    parts = [CDatapath(netlist) for netlist, _, _ in cases]
    blocks = (
        f'{{ {" ".join(part.statements)} printf("%lld\\n", (long long){part.results[0]}); }}'
        for part in parts
    )
    rows = (", ".join(f"{code}LL" for code in window) for window in windows)
    (tmp_path / "wide.c").write_text(
        "#include <stdint.h>\n#include <stdio.h>\n"
        f"enum {{ LIMBS = {-(-max(part.bits for part in parts) // 32)} }};\n"
        "typedef struct { uint32_t limb[LIMBS]; } wide;\n"
        f"{render('arithmetic.c', {})}\n"
        f"static const int64_t windows[][4] = {{{{{'}, {'.join(rows)}}}}};\n"
        f"int main(void) {{ for (int i = 0; i < {len(windows)}; i++) {{\n"
        f"const int64_t *tap = windows[i]; {' '.join(blocks)} }} }}\n"
    )
    compiled = run(tmp_path, *STRICT, "-Wno-unused-function", *SANITISE, "wide.c", "-o", "wide")
    assert compiled.returncode == 0, compiled.stderr
    result = run(tmp_path, "./wide")
    assert result.stderr == ""
    assert list(map(int, result.stdout.split())) == [
        (expected(a * b * c, d) >> low) % 2**56
        for a, b, c, d in windows
        for _, expected, low in cases
    ]
