"""What several test files share: configurations, stimulus, and an oracle in exact fractions."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from fractions import Fraction
from io import StringIO
from math import floor, prod
from pathlib import Path
from signal import SIGTERM, getsignal
from signal import signal as set_handler

import myhdl
import numpy as np
import pytest
from farrow.models import Config
from farrow.rtl.callers import quick_callers
from farrow.scripts import cli, common
from hypothesis import strategies as st

_EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE_CORES = [
    pytest.param(path, marks=[pytest.mark.soak] * (path.stem in ("audio", "gigasample", "radio")))
    for path in sorted(_EXAMPLES.glob("*.toml"))
    if path.stem != "suite"
]
ROUNDINGS = ["half_up", "floor", "toward_zero", "half_even", "half_away"]
TARGETS = ["asic", "ice40", "up5k", "ecp5", "xilinx"]


def config(**sections):
    return Config.from_dict(sections)


def soaks(*values):
    """Return parameters that only `make soak` runs."""
    return [pytest.param(value, marks=pytest.mark.soak) for value in values]


def farrow(folder, *words, **environment):
    """Run the installed command in `folder`."""
    command = [Path(sys.executable).with_name("farrow"), *words]
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def farrow_here(folder, *words):
    """Like `farrow`, but in this process, which has the libraries and many designs already."""
    out, errors, handler = StringIO(), StringIO(), getsignal(SIGTERM)
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(errors):
        patch.chdir(folder)
        patch.setattr(sys, "argv", ["farrow", *map(str, words)])
        patch.setattr(common, "_warned", set())
        with pytest.raises(SystemExit) as stop:
            cli.main()
    set_handler(SIGTERM, handler)
    return subprocess.CompletedProcess(words, stop.value.code, out.getvalue(), errors.getvalue())


def edited_copy(package, folder, right=None, wrong=None):
    """Copy a package, and replace the pattern `right` in its Verilog if there is one."""
    shutil.copytree(package, folder)
    if right:
        text, count = re.subn(right, wrong, (folder / "dut.v").read_text())
        assert count
        (folder / "dut.v").write_text(text)
    return folder


def lagrange_weights(order, mu):
    """The textbook product formula, for y[k] = x(k - taps/2 + mu). Newest sample first."""
    delay = Fraction(order + 1, 2) - mu
    taps = range(order + 1)
    return [prod((delay - k) / Fraction(n - k) for k in taps if k != n) for n in taps]


def parabolic_weights(beta, mu):
    outer = beta * mu * (mu - 1)
    return [outer, mu - outer, 1 - mu - outer, outer]


def hermite_weights(mu):
    """Hermite's four basis functions, with half the difference of the neighbours as each slope."""
    start, end = (1 + 2 * mu) * (1 - mu) ** 2, mu**2 * (3 - 2 * mu)
    start_slope, end_slope = mu * (1 - mu) ** 2, mu**2 * (mu - 1)
    return [end_slope / 2, end + start_slope / 2, start - end_slope / 2, -start_slope / 2]


def bspline_weights(order, mu):
    """The recursion of Cox and de Boor."""
    weights = [Fraction(1)]
    for n in range(1, order + 1):
        pairs = enumerate(zip([*weights, 0], [0, *weights], strict=True))
        weights = [((k + mu) * a + (n + 1 - k - mu) * b) / n for k, (a, b) in pairs]
    return weights


def custom_weights(rows, layout, mu):
    if layout == "matlab":
        return [sum(c * (1 - mu) ** n for n, c in enumerate(reversed(row))) for row in rows]
    columns = reversed(list(zip(*rows, strict=True)))
    return [sum(c * mu**n for n, c in enumerate(column)) for column in columns]


def stored_weights(codes, taps, mu):
    def older_half(t):
        columns = zip(*codes, strict=True)
        return [sum(c * t**n for n, c in enumerate(column)) / 2**32 for column in columns]

    return older_half(1 - 2 * mu)[: taps // 2] + older_half(2 * mu - 1)[::-1]


def weights_of(spec, mu):
    """Newest sample first. A designed kernel must already be stored, as in a design's config."""
    return {
        "lagrange": lambda: lagrange_weights(spec.order, mu),
        "parabolic": lambda: parabolic_weights(spec.beta, mu),
        "hermite": lambda: hermite_weights(mu),
        "bspline": lambda: bspline_weights(spec.order, mu),
        "custom": lambda: custom_weights(spec.coefficients, spec.layout, mu),
    }.get(spec.kernel, lambda: stored_weights(spec.stored.codes, spec.taps or 8, mu))()


def oracle(core, x, mu):
    """The ideal output of one lane, in output LSB, written without any of the product's code."""
    spec, formats = core.filter, core.formats
    scale = Fraction(2) ** (formats.output.fraction - formats.input.fraction)
    outputs = []
    for k, code in enumerate(mu):
        fraction = Fraction(int(code), 2**formats.mu.fraction)
        weights = weights_of(spec, fraction if spec.fixed_mu is None else spec.fixed_mu)
        outputs.append(scale * sum(w * int(x[k - n]) for n, w in enumerate(weights) if n <= k))
    return outputs


def rounded(value, mode):
    sign = -1 if value < 0 else 1
    return {
        "floor": floor(value),
        "toward_zero": sign * floor(abs(value)),
        "half_up": floor(value + Fraction(1, 2)),
        "half_even": round(value),
        "half_away": sign * floor(abs(value) + Fraction(1, 2)),
    }[mode]


def worst_error(core, ideal, got):
    output = core.formats.output
    if core.formats.overflow == "saturate":
        ideal = [min(max(value, output.min_code), output.max_code) for value in ideal]
        return max(abs(value - int(code)) for value, code in zip(ideal, got, strict=True))
    half = 2 ** (output.word - 1)
    return max(
        abs((v - int(c) + half) % (2 * half) - half) for v, c in zip(ideal, got, strict=True)
    )


def harsh(form, count, rng):
    """Codes of which half are at the ends of the format."""
    codes = rng.integers(form.min_code, form.max_code, count, endpoint=True)
    ends = rng.choice([form.min_code, form.max_code], count)
    return np.where(rng.random(count) < 0.5, ends, codes)


def clocked(make, inputs, outputs, rows):
    """Simulate one block in MyHDL from reset, and return its outputs before each rising edge.

    `make(clk, rst)` gives the block. Each row has a value for each signal of `inputs`.
    """
    clk, rst, seen = myhdl.Signal(False), myhdl.ResetSignal(True, True, isasync=False), []

    def drive():
        for index, row in enumerate([rows[0], *rows]):
            clk.next, rst.next = False, index == 0
            for signal, value in zip(inputs, row, strict=True):
                signal.next = value
            yield myhdl.delay(5)
            seen.append(tuple(map(int, outputs)))
            clk.next = True
            yield myhdl.delay(5)

    with quick_callers():
        block = make(clk, rst)
    myhdl.Simulation(block, drive()).run(quiet=1)
    return seen[1:]


@st.composite
def formats(draw):
    word = draw(st.sampled_from([1, 2, 3, 5, 8, 12, 16, 18, 24, 31, 32]))
    fraction = word - draw(st.integers(-1, 3))
    out_word = min(max(word + draw(st.integers(-4, 6)), 2), 32)
    out_fraction = out_word - (word - fraction) - draw(st.integers(-1, min(out_word - 2, 2)))
    mu = draw(st.sampled_from([1, 2, 3, 6, 11, 16, 25, 32]))
    signed = draw(st.sampled_from("sssu"))
    return {
        "input": f"{signed}{word}/{fraction}",
        "mu": f"u{mu}/{mu}",
        "output": f"{draw(st.sampled_from([signed, 's']))}{out_word}/{out_fraction}",
        "rounding": draw(st.sampled_from(ROUNDINGS)),
        "overflow": draw(st.sampled_from(["saturate", "wrap"])),
        "max_error_lsb": draw(st.sampled_from([None, None, None, 1.02, 3.0])),
    }


@st.composite
def filters(draw, orders):
    structures = ["modified", "classic", "direct", "symmetric"]
    if draw(st.integers(0, 3)):
        structure = draw(st.sampled_from([*structures, "newton"]))
        return {"order": draw(st.sampled_from(orders)), "structure": structure}
    beta = draw(st.sampled_from([0.5, 0.43, "1/3", 0, -0.25, 1, 7]))
    return {"kernel": "parabolic", "beta": beta, "structure": draw(st.sampled_from(structures))}


HARDWARE = st.fixed_dictionaries(
    {
        "complex": st.booleans(),
        "channels": st.sampled_from([1, 1, 1, 2]),
        "interface": st.sampled_from(["axis", "valid"]),
        "registered_ready": st.booleans(),
        "tlast": st.sampled_from([False, True, "close"]),
        "reset": st.sampled_from(["sync_high", "async_low", "sync_low"]),
        "target": st.sampled_from(TARGETS),
        "goal": st.sampled_from(["balanced", "area", "speed"]),
        "multipliers": st.sampled_from(["auto", "auto", "whole"]),
        "pipeline": st.sampled_from([None, None, "none", "full", 2, 5, 12]),
    }
)


def configs(orders=(1, 2, 3, 4, 5)):
    return st.builds(config, filter=filters(orders), formats=formats(), hardware=HARDWARE)
