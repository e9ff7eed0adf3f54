"""What the lines above a table's numbers say: names, units, radixes and settings."""

import re

_FIRST_WORD = re.compile(r"""[\s,;|"'(\[*=]*([^\s;|"']*)""")
_MISSING = re.compile(
    r"(nan[ij]?|inf(inity)?[ij]?|n/?a|null|none|nil|missing|err(or)?)(?![\w\[])", re.I
)
_MISTYPED_NUMBER = re.compile(r"[^\W\d][-+]?(\d*\.\d|\d\d)|[OoIl],\d")
_WORD_AND_NUMBER = re.compile(r"\S+\s+[-+]?(\d*[.,]\d|\d\d)\S*")  # "about 0.5", not "Channel 1"
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_UNIT = re.compile(
    r"[(\[].*|[munpµμk]?(s|v|a|w|hz)|(second|volt|amp|ampere|watt|sample|count|code)s?|sec|"
    r"sequence|value|dbm?|lsb",
    re.I,
)
_RADIX_LABEL = re.compile(r"radix\W+(?=\w)", re.I)
_RADIX_WORD = re.compile(r"\b(HEX|BINARY|OCTAL|UNSIGNED|SIGNED|ASCII)\b")
_BITS = re.compile(r"\[(\d{1,4})(?::|\.\.)(\d{1,4})\]")
RULE = re.compile(r"[-=_*+|\s]{3,}")


def is_name(text: str) -> bool:
    """Say whether text starts with a word, and not with a number, a mistyped one or a lost one."""
    match = _FIRST_WORD.match(text)
    word = match[1] if match else ""
    return word[:1].isalpha() and not _MISSING.match(word) and not _MISTYPED_NUMBER.match(word)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_radix_row(text: str) -> bool:
    """Vivado labels the row, but a spreadsheet's user may have deleted that column."""
    words = _RADIX_WORD.findall(text)
    cells = re.split(r"[,;\t]", text.strip(",; \t"))
    if _RADIX_LABEL.search(text):
        return bool(words) or bool(re.match(r"\W*radix\W+(hex|bin|oct|(un)?signed)", text, re.I))
    return len(words) >= max(len(cells) - 1, 2)


def is_bare_units(text: str) -> bool:
    """Say whether a line that starts with no word is a row of units, such as `-,V`."""
    if re.search(r"\d", text):
        return False
    cells = [cell.strip(' "') for cell in re.split(r"[,;\t]", text)]
    return len(cells) > 1 and all(cell in ("", "-") or _UNIT.fullmatch(cell) for cell in cells)


def radixes(cells: list[str]) -> list[str]:
    """Return the words of a row such as `Radix - UNSIGNED,HEX`, in lower case."""
    return [_RADIX_LABEL.sub("", cell).casefold() for cell in cells]


def is_units_row(cells: list[str]) -> bool:
    """Judge the cells that lie over the data. Settings may follow to their right."""
    units = [cell for cell in cells if _UNIT.fullmatch(cell) or RULE.fullmatch(cell * 3)]
    return bool(units) and all(cell in units or not cell or is_name(cell) for cell in cells)


def may_be_data(cells: list[str], width: int) -> bool:
    """Say whether the last line of a heading could be a damaged row of `width` columns."""
    names = sum(is_name(cell) or bool(RULE.fullmatch(cell)) for cell in cells)
    others = sum(map(bool, cells)) - names
    if others and (len(cells) == width or others >= names):
        return True
    return len(cells) == width and all(map(_WORD_AND_NUMBER.fullmatch, cells))


def labelled_start(rows: list[list[str]]) -> int | None:
    """Return the row below a header from which all are as wide as it, and hold a number."""
    counts = [sum(map(is_number, cells)) for cells in rows]
    header = max((index for index, count in enumerate(counts) if not count), default=len(rows))
    widths = {len(cells) for cells in rows[header:]}
    return header + 1 if header + 1 < len(rows) and len(widths) == 1 and widths != {1} else None


def beside_settings(rows: list[list[str]]) -> tuple[int, int] | None:
    """Return the first row and column of data that has an instrument's settings on its left."""
    indents = [next((i for i, cell in enumerate(cells) if cell), 0) for cells in rows]
    last = rows[-1]
    margin = max(indents) or next((i + 1 for i, cell in enumerate(last) if not cell), 0)
    start = len(rows)
    while start and (cells := rows[start - 1])[margin:] and is_number(cells[margin]):
        if cells[0] and not is_name(cells[0]):
            return None
        start -= 1
    has_settings = any(cells[0] for cells in rows[start:])
    return (start, margin) if margin > 1 and has_settings and len(rows) - start > 1 else None


def probe_width(name: str) -> int | None:
    """Return the bits of `adc[11:0]` or `adc[11..0]`."""
    bounds = _BITS.findall(name)
    return abs(int(bounds[-1][0]) - int(bounds[-1][1])) + 1 if bounds else None


def short_names(name: str) -> tuple[str, str, str]:
    """Return a name without its hierarchy, without its bits or unit, and without both."""
    bare = re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", name)
    return re.split("[|/]", name)[-1], bare, re.split("[|/.]", bare)[-1]
