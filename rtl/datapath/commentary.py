"""Names and comments with which a reviewer can check the datapath line by line."""

import re
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

from ...models.fixed.formats import power_of_two
from ...models.fixed.netlist import Netlist, Operand, Word
from ...models.passes.ranges import responses
from ...models.structures.graph import Graph, Node

_LONGEST_PLAIN_NUMBER = 10_000


def number(value: Fraction, digits: int = 9) -> str:
    is_short = max(abs(value.numerator), value.denominator) < _LONGEST_PLAIN_NUMBER
    return str(value) if is_short else f"{float(value):.{digits}g}"


def _scaled(text: str, factor: Fraction) -> str:
    top, bottom = abs(factor).as_integer_ratio()
    if top == 1 and bottom & bottom - 1 == 0:
        divisor = bottom if bottom <= 16 else f"2^{bottom.bit_length() - 1}"
        return text if bottom == 1 else f"{text}/{divisor}"
    return f"{number(abs(factor))} * {text}"


def _total(terms: Iterable[tuple[str, Fraction]], offset: str = "") -> str:
    text = "".join(f" {'-' if f < 0 else '+'} {_scaled(name, f)}" for name, f in terms if f)
    return re.sub(r"^ \+ |^ (-) ", r"\1", text + offset) or "0"


def _offset(value: Fraction) -> str:
    return f" {'-' if value < 0 else '+'} {number(abs(value))}" if value else ""


def sum_formula(node: Node, operands: Iterable[str]) -> str:
    return _total(zip(operands, node.weights, strict=True), _offset(node.value))


def section_of(name: str) -> str:
    return name.split("_")[0]


def formulas(graph: Graph) -> dict[str, str]:
    """Return what each section computes, exactly, by the first part of its signals' names."""
    exported = {graph.output} | {
        source
        for node in graph.nodes
        for source in node.inputs
        if section_of(source.name) != section_of(node.name) or node.op == "delay"
    }

    def operand(node: Node) -> str:
        is_alias = node.op == "sum" and node.weights == (Fraction(1),) and not node.value
        if is_alias and node.inputs[0].op != "product":
            return operand(node.inputs[0])
        if node in exported or not node.is_quantisable:
            return node.name
        return f"({expression(node)})" if node.op == "sum" else expression(node)

    def expression(node: Node) -> str:
        if node.op == "product":
            return " * ".join(map(operand, node.inputs[::-1]))
        if node.op == "integrate":
            return f"the sum of {operand(node.inputs[0])} over the inputs of one output"
        return sum_formula(node, map(operand, node.inputs))

    found: dict[str, str] = {}
    weights = responses(graph)
    for node in graph.nodes:
        if node in exported and (node.is_quantisable or node.op == "integrate"):
            text = f"{node.name} = {expression(node)}"
            if node.name.startswith("branch") and not all(n.op == "delay" for n in node.inputs):
                taps = sorted((age, p[0]) for age, p in weights[node].items() if p)
                plain = _total((f"x_z{age}" if age else "x", weight) for age, weight in taps)
                text += f"\n{' ' * len(node.name)} = {plain}" * (plain not in text)
            section = section_of(node.name)
            found[section] = f"{found[section]}\n{text}" if section in found else text
    return found


def short_names(netlist: Netlist) -> dict[Word, str]:
    """Leave out of each name what its section says already, unless two would then be alike."""
    wanted = {w: re.sub(r"_product(?=_(row|digits|whole))", "", w.name) for w in netlist.words}
    recoded = [word for word, name in wanted.items() if name.endswith("_digits")]
    if len(recoded) == 1 and recoded[0] not in netlist.signals:
        wanted[recoded[0]] = "mu_digits"
    counts = Counter(wanted.values())
    return {word: name if counts[name] == 1 else word.name for word, name in wanted.items()}


def _weight(word: Word, operand: Operand) -> Fraction:
    exponent = operand.shift + operand.word.format.fraction - word.format.fraction
    return power_of_two(exponent) * (-1 if operand.negative else 1)


def _constant(word: Word) -> str:
    fraction = word.format.fraction
    return f"{word.constant} * 2^{-fraction}" if fraction else str(word.constant)


def equation(word: Word, operands: list[str], digit: str = "") -> str:
    """Return the word's value in those of its operands. Bits below its format are dropped."""
    if word.op == "multiply":
        first, second = (_weight(word, operand) for operand in word.operands)
        return _scaled(" * ".join(operands), first * second / word.format.lsb)
    terms = [(name, _weight(word, o)) for name, o in zip(operands, word.operands, strict=False)]
    if word.op == "row":
        factor = f"({digit}{_offset(Fraction(word.constant))})" if word.constant else digit
        return f"{factor} * {_total(terms[:1])}"
    offset = f" {'-' if word.constant < 0 else '+'} {_constant(word).lstrip('-')}"
    text = _total(terms, offset * bool(word.constant))
    return f"{text}, saturated" if word.op == "saturate" else text


def multiplier_note(words: list[Word]) -> list[str]:
    """Say how the products among a section's words are built."""
    rows = [word for word in words if word.op == "row"]
    notes = []
    if any(len(row.digits) > 2 for row in rows):
        notes.append(
            "Each row is a partial product for one radix-4 Booth digit. A negative row is in "
            "one's complement."
        )
    elif rows:
        notes.append("Each row is a partial product for one bit.")
    if any(row.sticky for row in rows):
        notes.append("The last bit of a row is set unless its digit is 0, which removes its bias.")
    if any(re.search(r"_step\d", word.name) for word in words):
        notes.append("The constant is built from shifts and adds of its CSD digits, in steps.")
    return notes


def constant_reason(word: Word, role: str, feeds_output: bool) -> str:
    if role in ("max", "min"):
        return f"the {'highest' if role == 'max' else 'lowest'} code of {word.format}"
    value = _constant(word)
    if word.name.endswith("_digits") or "_digits_" in word.name:
        reason = f"{value}: adds 2 to each pair of bits, which is then a Booth digit plus 2"
    elif "_nudged" in word.name:
        reason = f"{value}: turns the floor that follows into rounding"
    elif feeds_output:
        reason = f"{value}: any half LSB for rounding, plus the mean of the bits that are dropped"
    else:
        reason = f"{value}: the constant term of this sum"
    if role == "signs":
        signs = "takes back what inverting each operand's sign bit adds"
        return f"{signs}; and {reason}" if word.constant else signs
    return reason
