"""manifest.json: what a generated folder holds, and the arithmetic that its HDL must match.

The netlist is stored whole, so a folder still verifies to the bit under a later farrow whose passes
would build the same configuration differently.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from ...models.config import MAX_MANIFEST_CHARACTERS, Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer.bias import bias_lsb
from ...models.designer.stages import farrow_index, stage_config
from ...models.designer.timing import facts, sharing
from ...models.designer.warnings import design_warnings
from ...models.errors import InputError
from ...models.fixed.formats import Format
from ...models.fixed.netlist import Netlist
from ...models.kernels import Kernel
from ...models.loop.design import Loop
from ...models.structures.graph import Operators
from ...models.text.opening import open_text
from ...models.tracking.design import Tracker

MANIFEST = "manifest.json"
MANIFEST_VERSION = 1


def _arithmetic(design: Design) -> dict[str, Any]:
    return {
        "coefficients": [[str(c) for c in row] for row in design.kernel.rows()],
        "nodes": {name: str(form) for name, form in design.node_formats.items()},
    }


def _stage(stage: Design) -> dict[str, Any]:
    return {
        "input": str(stage.config.formats.input),
        "output": str(stage.config.formats.output),
        "error_bound_lsb": stage.error_bound_lsb,
        "structure": stage.structure,
        "operators": asdict(stage.operators),
        **_arithmetic(stage),
    }


def _design(config: Config, data: dict[str, Any], netlist: list[dict[str, Any]]) -> Design:
    return Design(
        config,
        Kernel.from_rows([Fraction(c) for c in row] for row in data["coefficients"]),
        str(data["structure"]),
        Operators(**data["operators"]),
        {name: Format.parse(form) for name, form in data["nodes"].items()},
        Netlist.from_data(netlist),
        float(data["error_bound_lsb"]),
    )


def _stages(config: Config, data: dict[str, Any]) -> Iterator[Design]:
    keys = [f"half_band{n + 1}_netlist" for n in range(len(config.filter.half_bands))]
    keys.insert(farrow_index(config), "netlist")
    for index, (stage, key) in enumerate(zip(data["stages"], keys, strict=True)):
        ports = Format.parse(stage["input"]), Format.parse(stage["output"])
        yield _design(stage_config(config, index, ports), stage, data[key])


@dataclass(frozen=True)
class Manifest:
    design: Design
    latency: int
    verilog: list[str]  # relative to the folder, in compile order
    vhdl: list[str]
    ready_in_reset: bool = False  # as in the first release's cores, which lose what is then offered

    def summary(self) -> dict[str, Any]:
        """Return every key but the netlist."""
        design, config = self.design, self.design.config
        delay = core_for(config).delay_samples
        return {
            "format_version": MANIFEST_VERSION,
            "farrow_version": version("farrow-hdl"),
            "name": config.name,
            "config": config.as_recorded().to_dict(),
            "verilog": self.verilog,
            "vhdl": self.vhdl,
            "taps": design.kernel.taps,
            **({} if delay is None else {"delay_samples": float(delay)}),
            "latency": self.latency,
            "error_bound_lsb": design.error_bound_lsb,
            "bias_lsb": bias_lsb(design),
            "ready_in_reset": self.ready_in_reset,
            "facts": facts(design),
            "figures": core_for(config).figures(design),
            "warnings": design_warnings(design),
            "structure": design.structure,
            "operators": asdict(design.operators),
            **({"sharing": shared} if (shared := sharing(design)) else {}),
            "ports": {
                port.name: {"direction": "in" if port.is_input else "out", "bits": port.bits}
                for port in Layout(config).ports
            },
            **_arithmetic(design),
            **({"stages": list(map(_stage, design.stages))} if design.stages else {}),
            **({"loop": design.loop.constants()} if design.loop else {}),
            **({"tracker": design.tracker._asdict()} if design.tracker else {}),
        }

    def to_json(self) -> str:
        head = json.dumps(self.summary(), indent=2).removesuffix("\n}")
        netlists = {"netlist": self.design.netlist}
        if self.design.loop:
            netlists["loop_netlist"] = self.design.loop.netlist
        for number, stage in enumerate(self.design.half_bands, 1):
            netlists[f"half_band{number}_netlist"] = stage.netlist
        for key, netlist in netlists.items():
            words = ",\n".join(f"    {json.dumps(word)}" for word in netlist.to_data())
            head += f',\n  "{key}": [\n{words}\n  ]'
        return head + "\n}\n"

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{folder} has no {MANIFEST}; make it with farrow generate")
        with open_text(path) as file:
            text = file.read(MAX_MANIFEST_CHARACTERS)
        try:
            return cls._from_data(json.loads(text))
        except KeyError as error:
            raise InputError(f"{path} is damaged: {error} is missing") from None
        except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{path} cannot be read: {error}") from None

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        if data["format_version"] != MANIFEST_VERSION:
            raise InputError(
                f"its format_version is {data['format_version']!r}, and this farrow reads "
                f"{MANIFEST_VERSION}; a newer farrow may be needed"
            )
        config = Config.from_dict(data["config"])
        design = replace(
            _design(config, data, data["netlist"]),
            loop=Loop.from_manifest(data) if core_for(config).has_loop else None,
            stages=tuple(_stages(config, data)) if config.filter.half_bands else (),
            tracker=Tracker.from_data(data["tracker"]) if core_for(config).has_two_clocks else None,
        )
        files = data["verilog"], data["vhdl"]
        if not all(isinstance(f, list) and all(isinstance(n, str) for n in f) for f in files):
            raise InputError("verilog and vhdl must be lists of paths")
        if type(data["latency"]) is not int or data["latency"] < 0:
            raise InputError(f"its latency, {data['latency']!r}, is not a number of clocks")
        return cls(design, data["latency"], *files, bool(data.get("ready_in_reset", True)))
