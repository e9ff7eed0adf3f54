"""Line and toggle coverage, from the file that Verilator writes."""

import re
from collections import Counter
from pathlib import Path

_KINDS = {"v_line": "line", "v_branch": "line", "v_toggle": "toggle"}


def read_code_coverage(path: Path) -> dict[str, dict[str, int]]:
    """Return, for lines and for toggles, how many points were hit and how many there are."""
    totals = {kind: {"hit": 0, "points": 0} for kind in _KINDS.values()}
    counts, pattern = Counter[tuple[str, str]](), r"(?m)^C '(.*?\x01page\x02(\w+).*)' (\d+)$"
    for point, page, count in re.findall(pattern, path.read_text()):
        counts[point, page] += int(count)  # the file may join several runs
    for (_, page), count in counts.items():
        if page in _KINDS:
            totals[_KINDS[page]]["points"] += 1
            totals[_KINDS[page]]["hit"] += count > 0
    return totals
