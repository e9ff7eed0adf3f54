"""A core as the text of one file: MyHDL converts each module, and instances join them."""

import re
import tempfile
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import myhdl

from ...models.cores.layout import Layout
from ...models.design import Design
from ..callers import quick_callers
from ..datapath.assembly import wrapped
from ..module import Call, adopted, driven_by, instantiate, leaves
from ..signals import Constant, Instance, Part, Signal, is_flag, is_signed, like
from ..top import top
from .header import header
from .languages import Language, Verilog, Vhdl


@dataclass(frozen=True)
class _Converted:
    name: str
    text: str
    outputs: set[str]


@myhdl.block
def _nothing() -> list[Instance]:
    return []


def _user_code(text: str, label: str | None, nets: dict[str, Signal]) -> Instance:
    """Return a block that MyHDL converts to `text`, with its own names for the `$` nets."""
    _nothing.verilog_code = _nothing.vhdl_code = text
    instance = adopted(_nothing(), label)
    instance.symdict |= nets
    instance.inputs, instance.outputs, instance.masks = [], [], {}
    return instance


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(4), name)


def _in_order(instance: Instance, order: list[str]) -> None:
    """Sort what MyHDL keeps in sets, whose order changes from one Python process to the next."""
    for sub in instance.subs:
        if hasattr(sub, "subs"):
            _in_order(sub, order)
            continue
        names = {id(signal): name for name, signal in sorted(sub.sigdict.items())}
        if hasattr(sub, "sigregs"):
            sub.sigregs.sort(key=lambda signal: _natural(names[id(signal)]))
        elif all(id(signal) in names for signal in sub.senslist):
            sub.senslist = tuple(sorted(sub.senslist, key=lambda signal: names[id(signal)]))
    place = {name: index for index, name in enumerate(order)}
    ranked = sorted(instance.sigdict.items(), key=lambda item: (place.get(item[0], 0), item[0]))
    instance.sigdict = dict(ranked)


class _File:
    def __init__(self, design: Design, language: Language) -> None:
        self._language, self._core = language, design.config.name
        self.package = f"{self._core}_pkg"
        self.modules: dict[object, _Converted] = {}  # each after those that it uses
        self._names: Counter[str] = Counter()

    def stand_in(self, call: Call) -> Instance:
        """Convert the module if that is still to do, and return an instance of it."""
        types = [(name, len(s), is_signed(s), is_flag(s)) for name, s in call.ports.items()]
        key = call.module, *call.parameters.items(), *types
        # The lanes of a core are alike, so only the first is introduced.
        is_new = key not in self.modules
        if is_new:
            name = f"{self._core}_{call.prefix}{call.module.name}"
            if name in self._names:  # the same block with other parameters
                name += f"_{call.label}"
            self._names[name] += 1
            name += f"_{self._names[name]}" if self._names[name] > 1 else ""
            self.modules[key] = self.converted(call.with_ports(like), name, self.package)
        converted, language = self.modules[key], self._language
        nets = {p: s.signal if isinstance(s, Part) else s for p, s in call.ports.items()}
        nets = {p: s for p, s in nets.items() if not is_flag(s) or type(s) is not myhdl.Constant}
        joints = {p: language.joint(f"${{{p}}}" * (p in nets), s) for p, s in call.ports.items()}
        text = language.commented(wrapped(call.module.description.split("\n\n")[0])) * is_new
        text += language.instance(converted.name, call.label, joints)
        instance = _user_code(text, call.label, nets)
        for port, net in nets.items():
            net._markUsed()
            if port in converted.outputs:
                net.driven = "wire"
                instance.sigdict[port] = net  # which names it after this instance and port
                instance.outputs.append(port)
                continue
            net.read, joined = True, call.ports[port]
            low = joined.low if isinstance(joined, Part) else 0
            instance.masks[port] = (1 << len(joined)) - 1 << low
        return instance

    def converted(self, call: Call, name: str, package: str | None) -> _Converted:
        language, instance = self._language, call.elaborated()
        instance.__doc__ = None
        _in_order(instance, call.module.order)
        instance.sigdict = call.ports | instance.sigdict
        for port in call.ports.values():
            port._markUsed()  # or VHDL casts an unread port to a signal that it does not declare
        driven, read, constants = driven_by(instance), defaultdict[int, int](int), {}
        nets: dict[int, Signal] = {}
        for leaf in leaves(instance):
            is_process = not hasattr(leaf, "masks")
            masks = dict.fromkeys(leaf.inputs, -1) if is_process else leaf.masks
            for signal_name, mask in masks.items():
                signal = (leaf.sigdict if is_process else leaf.symdict).get(signal_name)
                read[id(signal)] |= mask
                if isinstance(signal, Constant):
                    constants[str(signal)] = signal
            if not is_process:
                nets |= {id(net): net for net in leaf.symdict.values()}
        place = {name: index for index, name in enumerate(call.module.order)}
        names = sorted(constants, key=lambda name: (place.get(name, 0), name))
        declared = "\n".join(language.constant(constants[name]) for name in names)
        outputs = {port for port, signal in call.ports.items() if id(signal) in driven}

        if isinstance(language, Verilog):
            instance.subs.insert(0, _user_code(declared + "\n\n", None, {}))
            instance.subs.append(self._unread(call, instance, nets, read, outputs))
        text = self._through_myhdl(instance, name, language.settings(package, declared))
        if isinstance(language, Vhdl):
            fed_back = {port for port in outputs if read[id(call.ports[port])]}
            text = language.readable_outputs(text, fed_back)
        opening = language.commented(wrapped(call.module.description))
        return _Converted(name, opening + language.tidied(text), outputs)

    def _unread(
        self,
        call: Call,
        instance: Instance,
        nets: dict[int, Signal],
        read: dict[int, int],
        outputs: set[str],
    ) -> Instance:
        """List what the module drops on purpose, and the bits that no instance in it reads."""
        assert isinstance(self._language, Verilog)
        masks, flags, named = dict(call.module.unread), set(), dict[str, Signal]()
        leaving = {id(call.ports[port]) for port in outputs}
        if nets:
            nets |= {id(signal): signal for signal in call.ports.values()}
        for key, net in nets.items():
            mask = (1 << len(net)) - 1 & ~read[key]
            if mask and key not in leaving and str(net) not in ("clk", "rst"):
                name = f"net{len(named)}"
                named[name], masks[f"${{{name}}}"] = net, mask
                flags |= {f"${{{name}}}"} if is_flag(net) else set()
        return _user_code(self._language.unread(masks, flags), None, named)

    def _through_myhdl(self, instance: Instance, name: str, settings: dict[str, object]) -> str:
        converter = self._language.converter
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            # MyHDL only warns of an undriven signal or of a name that VHDL forbids.
            warnings.simplefilter("error", myhdl.ConversionWarning)
            warnings.filterwarnings("ignore", "Port is not used|Signal is driven but not read")
            settings = settings | {"name": name, "directory": folder, "no_myhdl_header": True}
            before = {key: getattr(converter, key) for key in settings}
            try:
                for key, value in settings.items():
                    setattr(converter, key, value)
                converter(instance)
            finally:
                for key, value in before.items():
                    setattr(converter, key, value)
            [path] = Path(folder).iterdir()
            return path.read_text()


def convert(design: Design, language_name: Literal["verilog", "vhdl"]) -> str:
    language = Verilog() if language_name == "verilog" else Vhdl()
    file = _File(design, language)
    token = instantiate.set(file.stand_in)
    try:
        with quick_callers():
            last = file.converted(top(design), design.config.name, None)
    finally:
        instantiate.reset(token)
    texts = [module.text for module in file.modules.values()]
    body = "\n\n".join(language.file(file.package, last.text, texts))
    return language.commented(header(design)) + "\n" + Layout(design.config).with_polarity(body)
