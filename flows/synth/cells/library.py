"""One library from the user's Liberty files, without the cells that must not be used.

Yosys 0.23 takes a single file and no list of cells to avoid. So every tool is given the same text:
the first file, less the cells left out, plus the cells and table templates of the others.
"""

import gzip
import re
import tempfile
import zlib
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from math import isclose
from pathlib import Path

from ....models.errors import InputError
from ....models.text.opening import open_text
from .liberty import Group, Library

MAX_LIBERTY_CHARACTERS = 1 << 28

# By their function these cells are plain gates, so ABC would map logic onto them.
SPECIAL_NAMES = "*lpflow_*", "*_probe_*", "*_probec_*", "*sparecell*"
_SPECIAL_FLAGS = "dont_use", "always_on", "is_isolation_cell", "is_level_shifter"
_SPECIAL_KEYS = "power_gating_cell", "retention_cell", "switch_cell_type"

# What a cell takes from its file, with Liberty's defaults.
_UNITS = {
    "time_unit": ("s", "1ns"),
    "voltage_unit": ("v", "1V"),
    "capacitive_load_unit": ("f", "0f"),
    "leakage_power_unit": ("w", "0W"),
}
_SETTINGS = {
    "nom_voltage": 0,
    "nom_temperature": 0,
    "slew_derate_from_library": 1,
    "default_input_pin_cap": 0,
    "default_cell_leakage_power": 0,
} | {
    f"{name}_threshold_pct_{edge}": percent
    for name, percent in {"input": 50, "output": 50, "slew_lower": 20, "slew_upper": 80}.items()
    for edge in ("rise", "fall")
}
_GROUP_HEAD = re.compile(r'\b(\w+)\s*\(\s*"?([^\s"()]+)"?\s*\)(?=\s*\{)')


def read_liberty(*paths: Path, dont_use: Sequence[str] = ()) -> Library:
    labels: dict[str, str] = {}  # by text, so that a file given twice counts once
    for path in paths:
        labels.setdefault(_read(path), str(path))
        if sum(map(len, labels)) > MAX_LIBERTY_CHARACTERS:
            raise _too_large(path)
    return _combined(tuple(labels.items()), tuple(dont_use))


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} takes the cells past the limit of {MAX_LIBERTY_CHARACTERS} characters"
    )


def _read(path: Path) -> str:
    if not path.is_file():
        why = "it is not a regular file" if path.exists() else "there is no such file"
        raise InputError(f"cannot read {path}: {why}")
    with tempfile.NamedTemporaryFile() as unpacked:
        try:
            with path.open("rb") as raw:
                if is_packed := raw.read(2) == b"\x1f\x8b":
                    raw.seek(0)
                    unpacked.write(gzip.GzipFile(fileobj=raw).read(MAX_LIBERTY_CHARACTERS + 1))
                    unpacked.flush()
        except (OSError, EOFError, zlib.error) as error:
            why = getattr(error, "strerror", None) or f"the gzip file is damaged ({error})"
            raise InputError(f"cannot read {path}: {why}") from None
        if unpacked.tell() > MAX_LIBERTY_CHARACTERS:
            raise _too_large(path)
        with open_text(Path(unpacked.name) if is_packed else path) as file:
            text = file.read(MAX_LIBERTY_CHARACTERS + 1)
    if "\0" in text:
        raise InputError(
            f"{path} is not text; give a .lib or .lib.gz file, not a .db or an archive"
        )
    return text


@lru_cache(maxsize=2)
def _combined(files: tuple[tuple[str, str], ...], dont_use: tuple[str, ...]) -> Library:
    first, *others = parts = [Library(text, label) for text, label in files]
    label = " + ".join(part.label for part in parts)
    for index, part in enumerate(parts):
        for earlier in parts[:index]:
            _require_compatible(earlier, part)
    cells = {name: cell for part in parts for name, cell in part.cells.items()}
    for pattern in dont_use:
        if not any(fnmatchcase(name, pattern) for name in cells):
            is_part = any(fnmatchcase(name, f"*{pattern}*") for name in cells)
            advice = f"; a pattern must match a whole name, as '*{pattern.strip('*')}*' does"
            raise InputError(f"--dont-use {pattern!r} matches no cell of {label}{advice * is_part}")
    left_out = {name for name, cell in cells.items() if _is_left_out(cell, dont_use)}
    if lacking := _lacking([cell for name, cell in cells.items() if name not in left_out]):
        because = f", with {len(left_out)} left out" * bool(left_out)
        raise InputError(f"{label} has no {lacking} among its {len(cells)} cells{because}")
    library = first
    if others or left_out:
        library = Library(_joined(first, others, left_out), label)
        library.name = " + ".join(part.name for part in parts)
        library.left_out = sorted(left_out)
    return library


def _require_compatible(one: Library, other: Library) -> None:
    both = f"{one.label} and {other.label}"
    if twice := one.cells.keys() & other.cells.keys():
        raise InputError(f"{both} both define {min(twice)}; give the files of one corner only")
    ours, theirs = (
        {key: part.unit(key, *unit) for key, unit in _UNITS.items()}
        | {key: part.root.number(key, usual) for key, usual in _SETTINGS.items()}
        for part in (one, other)
    )
    for key in ours:
        if not isclose(ours[key], theirs[key]):
            shown = " and ".join(part.root.values.get(key, "none") for part in (one, other))
            raise InputError(f"{both} cannot be used together: their {key} is {shown}")


def _is_left_out(cell: Group, dont_use: Sequence[str]) -> bool:
    return (
        any(fnmatchcase(cell.names[0], pattern) for pattern in (*SPECIAL_NAMES, *dont_use))
        or any(cell.values.get(flag, "").lower() == "true" for flag in _SPECIAL_FLAGS)
        or any(key in cell.values for key in _SPECIAL_KEYS)
    )


def _lacking(cells: list[Group]) -> str | None:
    """Name a kind of cell that mapping cannot do without. ABC would only crash."""
    functions = []  # of the plain gates: each one's operands, and whether it inverts
    for cell in cells:
        outputs = [pin.values for pin in cell.pins.values() if "function" in pin.values]
        if len(outputs) != 1 or any(cell.each("ff", "latch")) or "three_state" in outputs[0]:
            continue
        if "^" not in (text := outputs[0]["function"]):
            functions.append((re.findall(r"[A-Za-z_]\w*", text), len(re.findall("[!']", text)) % 2))
    inversions = {inverts for inputs, inverts in functions if len(inputs) == 1}
    present = {
        "flip-flop": any(any(cell.each("ff")) for cell in cells),
        "inverter": 1 in inversions,
        "buffer": 0 in inversions,
        "two-input AND, OR, NAND or NOR": any(len(inputs) == 2 for inputs, _ in functions),
    }
    return next((kind for kind, is_there in present.items() if not is_there), None)


def _joined(first: Library, others: list[Library], left_out: set[str]) -> str:
    pieces, position = [], 0
    for cell in first.root.each("cell"):
        if cell.names[0] in left_out:
            pieces.append(first.text[position : cell.start])
            position = cell.end
    pieces.append(first.text[position : first.root.end - 1])
    bus_types = {group.names[0] for group in first.root.each("type")}
    for number, part in enumerate(others, 2):
        types = [group for group in part.root.each("type") if group.names[0] not in bus_types]
        bus_types.update(group.names[0] for group in types)
        cells = [cell for name, cell in part.cells.items() if name not in left_out]
        pieces.append(_with_own_templates(part, types + cells, f"_file{number}"))
    return "".join(pieces) + "}\n"


def _with_own_templates(part: Library, groups: list[Group], suffix: str) -> str:
    """Return the groups' text after the file's templates, renamed, for files share such names."""
    templates = [group for group in part.root.groups if group.kind.endswith("_template")]
    names = {template.names[0] for template in templates}

    def renamed(head: re.Match[str]) -> str:
        kind, name = head.groups()
        is_template = name in names and kind not in ("cell", "pin", "pg_pin", "bus", "type")
        return f'{kind} ("{name}{suffix}")' if is_template else head[0]

    text = "".join(f"\n{part.text[group.start : group.end]}\n" for group in templates + groups)
    return _GROUP_HEAD.sub(renamed, text)
