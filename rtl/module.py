"""Blocks that are modules of their own in the HDL.

MyHDL's converter flattens a design. So each module is converted by itself, and its parent gets an
instance in its place. In MyHDL's simulator a module is a block like any other.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from myhdl import always_comb, block

from .signals import Bundle, Instance, Part, Signal, like


def inline(instance: Instance, prefix: str | None = None) -> Instance:
    """Set the prefix of a block's signals in the HDL. MyHDL's own counts the blocks made so far."""
    instance.name = prefix
    return instance


def adopted(instance: Instance, label: str | None) -> Instance:
    """Let a plain function make an instance for a block, and lend the block none of its locals."""
    instance.modctxt, instance.callinfo.symdict = True, {}
    return inline(instance, label)


def with_names(instances: list[Instance], names: dict[str, Signal]) -> list[Instance]:
    """Name nets between instances. The others are named after what drives them."""
    flat = list(_flat(instances))
    flat[0].callinfo.symdict = names  # where MyHDL looks for a block's locals
    return flat


def _flat(instances: Instance) -> Iterator[Instance]:
    for each in instances:
        yield from _flat(each) if isinstance(each, list) else [each]


def leaves(instance: Instance) -> Iterator[Any]:
    """Yield the processes in a block, at any depth, and what stands in for other modules."""
    for sub in instance.subs:
        yield from leaves(sub) if getattr(sub, "subs", None) else [sub]


def driven_by(instance: Instance) -> set[int]:
    """Return the `id` of each signal that the block drives. Signals compare by value."""
    return {id(leaf.sigdict.get(name)) for leaf in leaves(instance) for name in leaf.outputs}


@dataclass(frozen=True)
class Call:
    """One use of a module."""

    module: "module"
    label: str
    joined: dict[str, Signal | Bundle | None]  # by argument
    parameters: dict[str, Any]
    prefix: str = ""  # of the module's name

    @property
    def ports(self) -> dict[str, Signal]:
        """By the names that MyHDL gives them."""
        ports: dict[str, Signal] = {}
        for name, joined in self.joined.items():
            if isinstance(joined, Bundle):
                ports |= {f"{name}_{field}": signal for field, signal in vars(joined).items()}
            elif joined is not None:
                ports[name] = joined
        return ports

    def with_ports(self, new: Callable[[Signal], Signal]) -> "Call":
        def renewed(joined: Signal | Bundle | None) -> Any:
            if isinstance(joined, Bundle):
                return Bundle(**{field: new(signal) for field, signal in vars(joined).items()})
            return None if joined is None else new(joined)

        return replace(self, joined={name: renewed(each) for name, each in self.joined.items()})

    def elaborated(self) -> Instance:
        return adopted(self.module.block(**self.joined, **self.parameters), self.label)


@block
def _part_of(whole: Signal, low: int, signed: bool, port: Signal, is_output: bool) -> Instance:
    high = low + len(port)

    @always_comb
    def write() -> None:
        whole.next[high:low] = port

    @always_comb
    def read() -> None:
        port.next = whole[high:low].signed() if signed else whole[high:low]

    return write if is_output else read


def _simulated(call: Call) -> Instance:
    inner = call.with_ports(lambda port: like(port) if isinstance(port, Part) else port)
    instance = inner.elaborated()
    driven, instances = driven_by(instance), [instance]
    for (name, outer), port in zip(call.ports.items(), inner.ports.values(), strict=True):
        if isinstance(outer, Part):
            joint = _part_of(outer.signal, outer.low, outer.signed, port, id(port) in driven)
            instances.append(adopted(joint, f"{call.label}_{name}"))
    return instances


# What a call of a module gives. The converter sets its own.
instantiate: ContextVar[Callable[[Call], Instance]] = ContextVar("instantiate", default=_simulated)

_prefix: ContextVar[str] = ContextVar("prefix", default="")


@contextmanager
def prefixed(name: str) -> Iterator[None]:
    """Name the modules and instances that are made inside after the stage that they belong to."""
    token = _prefix.set(_prefix.get() + f"{name}_" * bool(name))
    try:
        yield
    finally:
        _prefix.reset(token)


class module:
    """Use in place of `@block`. The docstring opens the HDL, so it is written for that reader.

    Keyword-only arguments are parameters. The others are ports: a signal, a `Part` of one, a
    `Bundle`, or None for no port. A call may add a `label` for the instance.
    """

    def __init__(self, function: Callable[..., Instance]) -> None:
        self.block, self._signature = block(function), inspect.signature(function)
        self.name, self.description = function.__name__, inspect.getdoc(function) or ""
        self.order: list[str] = []  # in which to declare the signals; the others are sorted
        self.unread: dict[str, int] = {}  # by signal, a mask of the bits dropped on purpose

    def joined(self, signals: dict[str, Signal], label: str = "") -> Instance:
        """Return an instance whose ports are joined to those of `signals` with their names."""
        return self(**{port: signals[port] for port in self._signature.parameters}, label=label)

    def __call__(self, *ports: Any, **more: Any) -> Instance:
        label = more.pop("label", "") or self.name
        given = self._signature.bind(*ports, **more).arguments
        kinds = self._signature.parameters
        parameters = {n: v for n, v in given.items() if kinds[n].kind == kinds[n].KEYWORD_ONLY}
        joined = {name: value for name, value in given.items() if name not in parameters}
        call = Call(self, _prefix.get() + label, joined, parameters, _prefix.get())
        return instantiate.get()(call)
