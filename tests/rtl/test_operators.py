"""Every operator, in random shapes, means the same in Python's integers and in all five engines.

Real designs reach only some mixes of width, sign, shift and constant. MyHDL's Verilog and VHDL go
wrong in the others, so these netlists are made of nothing else.
"""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from farrow.flows.simulate.engines import stream_through
from farrow.models import Model
from farrow.models.designer import design
from farrow.models.fixed.formats import Format
from farrow.models.fixed.netlist import Netlist, Operand, Word
from support import ROUNDINGS, config, rounded

SAMPLE, MU, OUTPUT = Format(True, 4, 0), Format(False, 4, 4), Format(True, 32, 0)
X, CONTROL = (codes.ravel() for codes in np.meshgrid(np.arange(-8, 8), np.arange(16)))


class Tangle:
    """Random words, each with its code for all 256 inputs, so its range is exact and tight."""

    def __init__(self, seed, widest):
        self.rng, self.widest, self.codes = random.Random(seed), widest, {}
        self.add("sample", X.tolist(), form=SAMPLE)
        self.add("mu", CONTROL.tolist(), form=MU)

    def add(self, op, codes, operands=(), form=None, **more):
        low, high = min(codes), max(codes)
        form = form or Format.holding(low, high, 0)
        word = Word(f"w{len(self.codes)}", op, form, low, high, tuple(operands), **more)
        self.codes[word] = codes
        return word

    def operand(self, signs=(False,)):
        usable = [w for w in self.codes if w.low < w.high and w.format.word <= self.widest]
        word = self.rng.choice(usable)
        shift = self.rng.choice([0, 0, 1, 3, -1, -2, -word.format.word, self.widest // 2])
        return Operand(word, shift, self.rng.choice(signs))

    def wired(self, operand):
        sign = -1 if operand.negative else 1
        scale = Fraction(2) ** operand.shift
        return [sign * (code * scale // 1) for code in self.codes[operand.word]]

    def total(self, operands, constant):
        codes = [sum(column) + constant for column in zip(*map(self.wired, operands), strict=True)]
        return self.add("sum", codes, operands, constant=constant)

    def sum(self):
        operands = [self.operand((False, True)) for _ in range(self.rng.choice([1, 2, 2, 3, 4, 7]))]
        bits = self.rng.randint(0, self.widest)
        constant = self.rng.choice([0, 1 << bits, -1 << bits, self.rng.getrandbits(bits)])
        self.total(operands, constant)

    def multiply(self):
        a, b = self.operand(), self.operand()
        codes = [p * q for p, q in zip(self.wired(a), self.wired(b), strict=True)]
        self.add("multiply", codes, [a, b])

    def limit(self, op, form, source):
        low, high = form.min_code, form.max_code
        if op == "wrap":
            codes = [(code - low) % 2**form.word + low for code in self.wired(source)]
        else:
            codes = [min(max(code, low), high) for code in self.wired(source)]
        return self.add(op, codes, [source], form)

    def saturate(self):
        form = Format(self.rng.random() < 0.6, self.rng.choice([1, 2, 3, 6, 31, 32]), 0)
        self.limit(self.rng.choice(["saturate", "saturate", "wrap"]), form, self.operand())

    def row(self):
        bits = self.rng.choice([1, 2])
        digit = self.limit("wrap", Format(False, bits, 0), self.operand())
        if digit.low < digit.high:
            a, bias = self.operand(), self.rng.randint(-2, 3 - 2**bits)
            up, down = max(a.shift, 0), max(-a.shift, 0)
            pairs = zip(self.codes[a.word], (d + bias for d in self.codes[digit]), strict=True)
            codes = [((code << up) * d - (d < 0)) >> down for code, d in pairs]
            sticky = a.shift < 0 and self.rng.random() < 0.5
            if sticky:
                codes = [c | (d + bias != 0) for c, d in zip(codes, self.codes[digit], strict=True)]
            self.add("row", codes, [a, Operand(digit)], constant=bias, sticky=sticky)

    def round(self):
        source, mode = self.operand().word, self.rng.choice(ROUNDINGS[2:])
        drop = self.rng.randint(1, source.format.word + 1)
        codes = [rounded(Fraction(code, 2**drop), mode) for code in self.codes[source]]
        self.add("round", codes, [Operand(source, -drop)], rounding=mode)

    def finish(self):
        """Fold every bit of every word into the output, so that any wrong bit shows there."""
        parts = [
            Operand(self.limit("wrap", Format(False, 24, 0), Operand(word, -low)))
            for word in list(self.codes)
            for low in range(0, word.format.word, 24)
        ]
        output = self.limit("wrap", OUTPUT, Operand(self.total(parts, 0)))
        return Netlist(tuple(self.codes)), self.codes[output]


def check(seed, widest, target, pipeline, operators=120):
    tangle = Tangle(seed, widest)
    makers = [tangle.sum] * 4 + [tangle.multiply, tangle.saturate, tangle.row, tangle.round]
    for _ in range(operators):
        tangle.rng.choice(makers)()
    netlist, expected = tangle.finish()
    base = config(
        filter={"order": 1},
        formats={"input": str(SAMPLE), "mu": str(MU), "output": str(OUTPUT)},
        hardware={"interface": "valid", "pipeline": pipeline, "target": target},
    )
    core = replace(design(base), netlist=netlist)
    for engine in "fast", "fxpmath":
        assert Model(core, engine).process(X, CONTROL).tolist() == expected, engine
    for engine in "icarus", "ghdl", "myhdl":
        got = np.concatenate(list(stream_through(core, engine, [(X[:, None], CONTROL)])))
        assert got[:, 0].tolist() == expected, engine


@pytest.mark.parametrize(("widest", "target", "pipeline"), [(8, "asic", 3), (70, "ice40", 4)])
def test_random_operators(widest, target, pipeline):
    check(0, widest, target, pipeline, operators=24 if widest < 16 else 8)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(1, 40))
def test_many_random_operators(seed):
    check(
        seed, [5, 12, 33, 70][seed % 4], ["asic", "ice40"][seed // 4 % 2], ["none", 3, 6][seed % 3]
    )
