"""MyHDL's conversion to Verilog-2001 and VHDL-2008, made the same on every run."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, Literal

from myhdl import ConversionWarning, toVerilog, toVHDL

from ..models.design import Design
from .header import header
from .source import Instance
from .top import elaborate
from .verilog import for_simulation_speed

Language = Literal["verilog", "vhdl"]

_CONVERTERS: dict[Language, tuple[Any, dict[str, object], str]] = {
    "verilog": (toVerilog, {"no_testbench": True, "timescale": "1ns/1ps"}, "//"),
    # Without MyHDL's package, a core is one file and shares nothing with any other.
    "vhdl": (
        toVHDL,
        {
            "std_logic_ports": True,
            "no_myhdl_package": True,
            "use_clauses": "",
            "architecture": "rtl",
        },
        "--",
    ),
}


def _fix_order(instance: Instance) -> None:
    """Sort what MyHDL keeps in sets, whose order changes from one Python process to the next."""
    for part in instance.subs:
        if hasattr(part, "subs"):
            _fix_order(part)
            continue
        names = {id(signal): name for name, signal in sorted(part.sigdict.items())}
        if hasattr(part, "sigregs"):
            part.sigregs.sort(key=lambda signal: names[id(signal)])
        elif all(id(signal) in names for signal in part.senslist):
            part.senslist = tuple(sorted(part.senslist, key=lambda signal: names[id(signal)]))
    if not instance.func.__code__.co_filename.startswith("<"):
        # The order of a function's locals differs between versions of Python.
        instance.sigdict = dict(sorted(instance.sigdict.items()))


def _tidy(text: str) -> str:
    """Change only the looks: work out MyHDL's `16-1`, break long sums, and close up gaps."""
    text = re.sub(r"(?<=[\[(])(\d+)-1(?=:| downto)", lambda m: str(int(m[1]) - 1), text)
    text = re.sub(r"[ \t]+\n", "\n", text).replace("use std.textio.all;\n", "")
    text = re.sub(r"^((?://|--).*\n)\n", r"\1", text, flags=re.MULTILINE)
    text = re.sub(r"(?m)^.{101,}$", lambda m: re.sub(r" ([-+]) (?=\D)", r"\n    \1 ", m[0]), text)
    return re.sub(r"\n{3,}", "\n\n", text).strip() + "\n"


def convert(design: Design, language: Language) -> str:
    """Return the core as the text of one file."""
    converter, settings, comment = _CONVERTERS[language]
    instance, _ = elaborate(design)
    instance.__doc__ = None
    _fix_order(instance)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # MyHDL only warns of an undriven signal or of a name that VHDL forbids.
        warnings.simplefilter("error", ConversionWarning)
        warnings.filterwarnings("ignore", "Port is not used|Signal is driven but not read")
        settings = settings | {
            "name": design.config.name,
            "directory": folder,
            "no_myhdl_header": True,
        }
        before = {key: getattr(converter, key) for key in settings}
        try:
            for key, value in settings.items():
                setattr(converter, key, value)
            converter(instance)
        finally:
            for key, value in before.items():
                setattr(converter, key, value)
        [path] = Path(folder).iterdir()
        text = path.read_text()
    body = _tidy(for_simulation_speed(text) if language == "verilog" else text)
    lines = (f"{comment} {line}".rstrip() for line in header(design).splitlines())
    return "\n".join(lines) + "\n\n" + body
