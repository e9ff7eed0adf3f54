"""Units, and what each is told in each clock of a task."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..config import Hardware
from ..fixed.formats import Format
from ..fixed.netlist import Word
from ..passes.targets import TECHNOLOGIES, Technology
from .fields import Field, Span, named

# Beside the netlist's inputs, each sample brings these. `taken` marks one that enters the history,
# and `valid` one that gives an output.
VALID, TAKEN = named("valid", (0, 1)), named("taken", (0, 1))

_SPARE_FLIP_FLOP = 0.15


def prices(hardware: Hardware) -> Technology:
    """An FPGA with DSP blocks runs out of LUTs long before it runs out of flip-flops."""
    technology = TECHNOLOGIES[hardware.target]
    return replace(technology, register_size=_SPARE_FLIP_FLOP) if technology.dsp else technology


class Read(NamedTuple):
    port: str
    clock: int  # from the task's start
    field: Field


@dataclass(eq=False)
class Task:
    """One word, made in `length` clocks in a row."""

    word: Word
    reads: list[Read]
    length: int = 1
    offset: int = 0  # where the word's last bit lies in the unit's result
    start: int = 0  # in clocks from the sample's arrival


@dataclass(eq=False)
class Register:
    """It keeps the bits from `low` to below `top`, in the numbering of the unit that they left."""

    name: str
    top: int
    signed: bool
    low: int = 0
    source: "Register | None" = None  # of a holding register, which copies it in the steps `loads`
    loads: set[int] = field(default_factory=set)
    occupied: set[int] = field(default_factory=set)
    is_flag: bool = False


class Wired(NamedTuple):
    """A `Field` of a register."""

    register: Register
    low: int
    high: int | None
    lift: int


@dataclass(eq=False)
class Selector:
    """What a unit's port gets in each step. In the steps that are left out, anything will do."""

    format: Format
    choices: dict[int, Wired | int] = field(default_factory=dict)


@dataclass(eq=False)
class Unit:
    name: str
    tasks: list[Task]
    result: Register
    delay: int = 1  # from a task's last clock to its result
    # Words that a read finds inside the unit, whenever it looks.
    own: dict[Word, Register] = field(default_factory=dict)
    ports: dict[str, Selector] = field(default_factory=dict)
    size: float = 0  # of its arithmetic, in bits of an adder

    def spans(self) -> dict[str, Span]:
        found: dict[str, Span] = {}
        for task in self.tasks:
            for port, _, source in task.reads:
                low, high = found.get(port, source.span)
                found[port] = min(low, source.span[0]), max(high, source.span[1])
        return found

    @property
    def load(self) -> int:
        """The clocks for which each sample keeps it busy."""
        return sum(task.length for task in self.tasks)

    def writes(self, period: int) -> set[int]:
        """Return the steps in which the result changes."""
        ends = ((task.start + self.delay - 1, task.length) for task in self.tasks)
        return {(first + n) % period for first, length in ends for n in range(length)}
