"""What may disappoint in a valid core. Commands, the manifest and the report all ask here."""

from collections.abc import Callable

from ..config import Config
from ..cores import core_for
from ..design import Design
from ..kernels.misread import matrix_warnings


def _packet_warnings(config: Config) -> list[str]:
    if not core_for(config).passes_marks_on:
        return []
    return [
        "with hardware.tlast = true, the mark of an input that gives no output passes to the next "
        'output, so packets slip and the last may never end; set hardware.tlast = "close"'
    ]


# Each needs only the keys, so that a command can warn before it starts work.
_CHECKS: tuple[Callable[[Config], list[str]], ...] = (matrix_warnings, _packet_warnings)


def config_warnings(config: Config) -> list[str]:
    return [warning for check in _CHECKS for warning in check(config)]


def design_warnings(design: Design) -> list[str]:
    """Return the configuration's warnings, and then those that need the finished design."""
    return config_warnings(design.config) + core_for(design.config).warnings(design)
