"""The datapath as integer operators. Every back end gives these, and only these, a meaning.

| op | code |
|---|---|
| `sample` | the input, `constant` samples ago |
| `mu` | the control input |
| `delay` | its operand one sample ago; zero after reset |
| `integrate` | the sum of its unshifted operand since the last dump; delays then count dumps |
| `sum` | its operands, each added or subtracted, plus `constant` |
| `multiply` | the product of two operands |
| `row` | a partial product: a × d, less one if d < 0, then shifted; d = operand 1 + `constant` |
| `round` | its operand, shifted with `rounding` in place of floor |
| `wrap` | the low bits of its operand, which also takes a digit out of a word |
| `saturate` | its operand, held within the format |
| `accumulate` | its last value plus its operand, saturated; with a `constant` k, less last >> k |
| `bundle` | its operands side by side: the last word of a netlist that has several results |

A row's "less one" is the one's complement that stands in for negation, and needs no carry. A
`sticky` row has its last bit set unless d = 0, which gives back the mean of what the shift drops.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from .formats import Format, Rounding

Op = Literal[
    "sample", "mu", "delay", "integrate", "sum", "multiply", "row", "round", "wrap", "saturate",
    "accumulate", "bundle",
]  # fmt: skip


def shifted(code: int, shift: int) -> int:
    return code << shift if shift >= 0 else code >> -shift


class Operand(NamedTuple):
    """A word as wired to an operator: floor(code × 2**shift), and then negated if `negative`."""

    word: "Word"
    shift: int = 0
    negative: bool = False

    @property
    def span(self) -> tuple[int, int]:
        low, high = shifted(self.word.low, self.shift), shifted(self.word.high, self.shift)
        return (-high, -low) if self.negative else (low, high)

    @property
    def bits(self) -> int:
        """How many of the word's bits reach the operator."""
        return max(self.word.format.word + min(self.shift, 0), 1)


@dataclass(frozen=True, eq=False, slots=True)
class Word:
    """An operator and its result, whose code is proven to lie from `low` to `high`."""

    name: str
    op: Op
    format: Format
    low: int
    high: int
    operands: tuple[Operand, ...] = field(default=(), repr=False)
    constant: int = 0
    rounding: Rounding = "floor"
    sticky: bool = False

    @property
    def digits(self) -> range:
        """The values that a row's digit takes."""
        digit = self.operands[1].word
        return range(digit.low + self.constant, digit.high + self.constant + 1)

    def accumulation(self) -> tuple["Word", "Word", "Word"]:
        """Return an `accumulate` as its register, which is zero after reset, a sum and a limit."""
        held = replace(self, name=f"{self.name}_held", op="delay", operands=(), constant=0)
        operands = [Operand(held), *self.operands]
        span = sum_span(operands, 0)
        if self.constant:  # the leak keeps it in range
            operands.append(Operand(held, -self.constant, True))
            span = self.low, self.high
        form = Format.holding(*span, self.format.fraction)
        total = Word(f"{self.name}_total", "sum", form, *span, tuple(operands))
        return held, total, replace(self, op="saturate", operands=(Operand(total),), constant=0)

    def rewired(self, new: Callable[["Word"], "Word"]) -> "Word":
        return replace(self, operands=tuple(o._replace(word=new(o.word)) for o in self.operands))


def sum_span(operands: Iterable[Operand], constant: int) -> tuple[int, int]:
    spans = [operand.span for operand in operands]
    return constant + sum(s[0] for s in spans), constant + sum(s[1] for s in spans)


@dataclass(frozen=True, eq=False)
class Netlist:
    """Words in order of evaluation. The last is the output, and is a `saturate` or a `wrap`."""

    words: tuple[Word, ...]

    @classmethod
    def feeding(cls, words: list[Word]) -> Self:
        """Keep the words that the last one depends on."""
        needed = {words[-1]}
        for word in reversed(words):
            if word in needed:
                needed.update(operand.word for operand in word.operands)
        return cls(tuple(word for word in words if word in needed))

    @property
    def output(self) -> Word:
        return self.words[-1]

    @cached_property
    def signals(self) -> set[Word]:
        """The words that depend on the samples. Lanes side by side share the others."""
        found: set[Word] = set()
        for word in self.words:
            if word.op == "sample" or any(o.word in found for o in word.operands):
                found.add(word)
        return found

    @cached_property
    def integrators(self) -> list[Word]:
        return [word for word in self.words if word.op == "integrate"]

    @cached_property
    def parts(self) -> tuple["Netlist", ...]:
        """The netlist cut at its integrators, for the models, which integrate between the parts.

        The first part makes the output from the integrators' sums. Each of the others gives the
        word that one integrator reads, from the sample and those words of the ones before.
        """
        if not self.integrators:
            return (self,)
        parts = [self._between(self.integrators, self.output)]
        known = [next(word for word in self.words if word.op == "sample")]
        for integrator in self.integrators:
            word = integrator.operands[0].word
            port = Word("y", "wrap", word.format, word.low, word.high, (Operand(word),))
            parts.append(self._between(known, port))
            known.append(word)
        return tuple(parts)

    def _between(self, inputs: list[Word], output: Word) -> "Netlist":
        """Return what makes `output`, with each of `inputs` as a `sample` numbered by its place."""
        new: dict[Word, Word] = {}
        for word in *self.words[:-1], output:
            new[word] = word.rewired(new.__getitem__)
            if word in inputs:
                new[word] = replace(word, op="sample", operands=(), constant=inputs.index(word))
        return Netlist.feeding(list(new.values()))

    @cached_property
    def unrolled(self) -> "Netlist":
        """The same bits with no `delay`: a pure function of a window of samples and of μ.

        Whatever is delayed maps zeros to zero, so the two forms agree from reset too. With n
        inputs, the window holds all n at each age in turn.
        """
        inputs = 1 + max((word.constant for word in self.words if word.op == "sample"), default=0)
        ages: dict[Word, set[int]] = {word: set() for word in self.words}
        ages[self.output].add(0)
        for word in reversed(self.words):
            for operand in word.operands:
                ages[operand.word].update(age + (word.op == "delay") for age in ages[word])

        copies: dict[int, dict[Word, Word]] = {}
        words = []
        for word in self.words:
            for age in sorted(ages[word]):
                aged = copies.setdefault(age, {})
                if word.op == "delay":
                    aged[word] = copies[age + 1][word.operands[0].word]
                    continue
                aged[word] = replace(
                    word.rewired(aged.__getitem__),
                    name=f"{word.name}_z{age}" if age else word.name,
                    constant=word.constant + (age * inputs if word.op == "sample" else 0),
                )
                words.append(aged[word])
        return Netlist(tuple(words))

    def to_data(self) -> list[dict[str, Any]]:
        """Return plain data. Codes are strings, as they outgrow most JSON readers' numbers."""
        return [
            {
                "name": word.name,
                "op": word.op,
                "format": str(word.format),
                "codes": [str(word.low), str(word.high)],
                "operands": [[o.word.name, o.shift, o.negative] for o in word.operands],
                "constant": str(word.constant),
                "rounding": word.rounding,
                **({"sticky": True} if word.sticky else {}),
            }
            for word in self.words
        ]

    @classmethod
    def from_data(cls, data: list[dict[str, Any]]) -> Self:
        words: dict[str, Word] = {}
        for item in data:
            low, high = map(int, item["codes"])
            words[item["name"]] = Word(
                item["name"],
                item["op"],
                Format.parse(item["format"]),
                low,
                high,
                tuple(Operand(words[n], int(s), bool(neg)) for n, s, neg in item["operands"]),
                int(item["constant"]),
                item["rounding"],
                bool(item.get("sticky")),
            )
        return cls(tuple(words.values()))
