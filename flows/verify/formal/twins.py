"""Two cores in one AIGER circuit, made smaller by assuming that their registers agree.

Registers of one name in both cores are twins. Each pair is merged, and must then be shown to load
equal values. That is an induction step, so a proof holds for the real circuit; a counterexample
may only show that a pair does not agree.
"""

import re
from pathlib import Path

_REGISTER = re.compile(r"(?m)^(\w*latch) (\d+) (\d+) \\?([ab])_core\.(\S+)$")


def _read(path: Path) -> tuple[list[bytes], list[bytes], list[bytes], bytes]:
    """Return the header's words, what each register loads, the outputs, and the packed gates."""
    header, rest = path.read_bytes().split(b"\n", 1)
    registers, outputs = map(int, header.split()[3:5])
    *lines, gates = rest.split(b"\n", registers + outputs)
    return header.split(), lines[:registers], lines[registers:], gates


class Twins:
    def __init__(self, circuit: Path, names: Path) -> None:
        self._header, self._loads, [self._bad], self._gates = _read(circuit)
        sides: dict[str, dict[tuple[str, ...], int]] = {"a": {}, "b": {}}
        # The kind tells the start value, which twins must share.
        for kind, index, bit, side, name in _REGISTER.findall(names.read_text()):
            sides[side][kind, bit, name] = int(index)
        self.merged = {b: sides["a"][key] for key, b in sides["b"].items() if key in sides["a"]}

    def write(self, path: Path) -> None:
        """Write the circuit with its outputs in pairs that must be equal, `bad` and 0 first."""
        loads = [self._loads[self.merged.get(index, index)] for index in range(len(self._loads))]
        outputs = [self._bad, b"0", *(self._loads[i] for pair in self.merged.items() for i in pair)]
        header = b" ".join([*self._header[:4], b"%d" % len(outputs), self._header[5]])
        path.write_bytes(b"\n".join([header, *loads, *outputs, self._gates]))

    def part(self, compared: Path) -> bool:
        """Part the twins whose comparison did not simplify to 0, and tell if there were any."""
        _, _, (_, *differences), _ = _read(compared)
        pairs = zip(self.merged.items(), differences, strict=True)
        kept = dict(pair for pair, difference in pairs if difference == b"0")
        parted, self.merged = len(kept) < len(self.merged), kept
        return parted
