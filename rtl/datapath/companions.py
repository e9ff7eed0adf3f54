"""The flags and words that travel down a pipeline beside its samples."""

from collections.abc import Callable
from itertools import pairwise

from ..signals import Clocking, Instance, Signal, is_flag, like
from .assembly import Assembly, only_if
from .stages import at

Flags = Callable[[str, int], Signal]  # gives `valid`, `taken` or `count` in a stage
_ACTING = "valid", "taken", "strobe", "moves", "leaves", "last"


class Companions:
    """Ask for each at the stages where it is needed, and then make the registers."""

    def __init__(self, name: str, description: str, clocking: Clocking) -> None:
        self._name, self._description, self.clocking = name, description, clocking
        self._nets: dict[str, dict[int, Signal]] = {}
        self._flags: set[str] = set()
        self._held: set[str] = set()

    def add(self, name: str, first: Signal, *, reset: bool = False, held: bool = False) -> None:
        """The last register of one that is `held` loads only with `valid`."""
        self._nets[name] = {0: first}
        self._flags |= {name} if reset else set()
        self._held |= {name} if held else set()

    def at(self, name: str, stage: int, into: Signal = None) -> Signal:
        nets = self._nets[name]
        return nets.setdefault(stage, like(nets[0]) if into is None else into)

    def instances(self) -> list[Instance]:
        source, ports = Assembly(self._name, self._description), self.clocking._asdict()
        ends = {name: max(nets) for name, nets in self._nets.items()}
        for name in self._held:
            ends["valid"] = max(ends["valid"], ends[name] - 1)
        bodies: dict[bool, list[str]] = {True: [], False: []}
        for name, nets in self._nets.items():
            chain = [at(name, stage) for stage in range(ends[name] + 1)]
            for stage, register in enumerate(chain):
                if is_flag(nets[0]):
                    source.flag(register)
                else:
                    source.wire(register, len(nets[0]))
                if stage in nets:
                    source.port(register, is_output=stage > 0)
                    ports[register] = nets[stage]
            moves = [f"{later}.next = {earlier}" for earlier, later in pairwise(chain)]
            if name in self._held:
                moves[-1:] = only_if([at("valid", ends[name] - 1)], moves[-1:])
            bodies[name in self._flags] += moves
        if not any(bodies.values()):
            return []
        source.registers("flags", "", only_if(["enable"], bodies[True]), reset=True)
        source.registers("sideband", "These need no reset", only_if(["enable"], bodies[False]))
        return [source.module().joined(ports)]


def later(
    clocking: Clocking, name: str, note: str, signals: dict[str, Signal], clocks: int
) -> tuple[dict[str, Signal], list[Instance]]:
    """Return the signals some clocks later. Those that make the core act are reset."""
    beside = Companions(name, note, clocking)
    for label, signal in signals.items():
        beside.add(label, signal, reset=label in _ACTING)
    return {label: beside.at(label, clocks) for label in signals}, beside.instances()
