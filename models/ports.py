"""A core's ports, and how samples lie in them."""

from dataclasses import dataclass

from .config import Config
from .formats import Format


@dataclass(frozen=True)
class Port:
    name: str
    is_input: bool
    bits: int | None = None  # None for a single wire


def control_format(config: Config) -> Format | None:
    """Return the format of `s_axis_tuser`, or None where the core has no such port."""
    return config.formats.mu if config.filter.fixed_mu is None else None


def reset_port(config: Config) -> str:
    return "rst" if config.hardware.reset == "sync_high" else "rst_n"


def ports(config: Config) -> list[Port]:
    """Return the ports in the order of the module's header."""
    hardware, formats = config.hardware, config.formats
    result = [Port("clk", True), Port(reset_port(config), True)]
    for side, is_input, sample in ("s", True, formats.input), ("m", False, formats.output):
        result.append(Port(f"{side}_axis_tdata", is_input, hardware.lanes * sample.padded_word))
        if is_input and (control := control_format(config)):
            result.append(Port("s_axis_tuser", True, control.word))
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
