"""A core's ports, and how samples lie in them."""

from dataclasses import dataclass

from .config import Config
from .cores import core_for
from .formats import Format


@dataclass(frozen=True)
class Port:
    name: str
    is_input: bool
    bits: int | None = None  # None for a single wire


def control_format(config: Config) -> Format | None:
    """Return the format of `s_axis_tuser`, or None where the core has no such port."""
    return core_for(config).controls.get("tuser")


def reset_port(config: Config) -> str:
    return "rst" if reset_level(config) else "rst_n"


def reset_level(config: Config) -> int:
    """Return the level of the reset port that resets the core."""
    return int(config.hardware.reset == "sync_high")


def ports(config: Config) -> list[Port]:
    """Return the ports in the order of the module's header."""
    hardware, formats, core = config.hardware, config.formats, core_for(config)
    result = [Port("clk", True), Port(reset_port(config), True)]
    sides = ("s", True, formats.input, core.controls), ("m", False, formats.output, core.statuses)
    for side, is_input, sample, sideband in sides:
        result.append(Port(f"{side}_axis_tdata", is_input, hardware.lanes * sample.padded_word))
        for name, form in sideband.items():
            is_flag = form == Format(False, 1, 0)
            result.append(Port(f"{side}_axis_{name}", is_input, None if is_flag else form.word))
        if hardware.tlast:
            result.append(Port(f"{side}_axis_tlast", is_input))
        result.append(Port(f"{side}_axis_tvalid", is_input))
        if hardware.interface == "axis":
            result.append(Port(f"{side}_axis_tready", not is_input))
    return result


def pack(codes: list[int], sample: Format) -> int:
    """Return the `tdata` word for one code of each lane, extended to whole bytes, lane 0 lowest."""
    width = sample.padded_word
    return sum((code & (1 << width) - 1) << lane * width for lane, code in enumerate(codes))


def unpack(word: int, sample: Format, lanes: int) -> list[int]:
    """Undo `pack`. Padding is read too, so that a wrong extension shows as a wrong code."""
    width = sample.padded_word
    fields = [word >> lane * width & (1 << width) - 1 for lane in range(lanes)]
    return [f - (f >> width - 1 << width) if sample.signed else f for f in fields]
