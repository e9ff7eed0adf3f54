"""The decimator: an exact phase gives each input its μ, and says which input ends an output."""

from myhdl import block

from ...models.cores.transposed import increment
from ...models.design import Design
from ...models.passes.schedule import Schedule
from ..bits import constant
from ..datapath import Slot, datapath
from ..source import BlockSource, Instance, flag, named, vector
from ..stream import ready_when_enabled
from . import Wiring


def clocks_added(design: Design) -> int:
    return 0


def _phase(source: BlockSource, design: Design, taken: list[str]) -> None:
    bits = design.config.formats.mu.fraction
    codes, remainder, modulus = increment(design.config)
    source.signals |= {"phase_mu": vector(bits), "phase_next": vector(bits + 1), "dump": flag()}
    total = f"concat(False, phase_mu) + {constant(codes, bits + 1)}"
    body = [f"phase_mu.next = phase_next[{bits}:0]"]
    if remainder:
        # It counts down and turns negative when a carry is due, so no comparison delays the carry.
        width = modulus.bit_length() + 1
        comment = "The phase below one code of mu"
        source.accumulator("phase_spare", width, modulus - remainder - 1, taken, comment)
        total += f" + phase_spare[{width}:{width - 1}]"
        lines = [
            f"if phase_spare[{width - 1}] == 1:",
            f"    phase_spare_next.next = phase_spare + {constant(modulus - remainder, width)}",
            "else:",
            f"    phase_spare_next.next = phase_spare - {constant(remainder, width)}",
        ]
        source.logic("phase_spare_logic", "Negative when it carries into mu", lines)
    rise = f"{codes} + {remainder}/{modulus}" if remainder else codes
    comment = f"mu falls by 1/step at each input, which is a rise of {rise} codes that wraps"
    source.logic("phase_next_logic", comment, [f"phase_next.next = {total}"])
    source.registers("phase_step", "The phase of the input at the port", body, taken, reset=True)
    comment = "With no carry, the next input lies past this output, so this one is its last"
    source.logic("dump_logic", comment, [f"dump.next = offered & (phase_next[{bits}] ^ True)"])


def _tlast(source: BlockSource, taken: list[str]) -> None:
    source.signals |= {"tlast_seen": flag(), "tlast_waiting": flag()}
    source.logic("tlast_seen_logic", "", ["tlast_seen.next = tlast_in | tlast_waiting"])
    body = ["tlast_waiting.next = tlast_seen & (dump ^ True)"]
    comment = "A mark waits for the output that its input belongs to"
    source.registers("tlast_wait", comment, body, taken, reset=True)


@block
def body(design: Design, plan: Schedule, wiring: Wiring) -> list[Instance]:
    port = wiring.source
    control = BlockSource(
        {"clk": wiring.clk, "reset": wiring.reset, "enable": wiring.enable}
        | {"offered": port.valid, "tlast_in": port.sideband.get("tlast")}
    )
    taken = ["offered"] if wiring.enable is None else ["enable", "offered"]
    _phase(control, design, taken)
    sideband = {}
    if "tlast" in port.sideband:
        _tlast(control, taken)
        sideband["tlast"] = control.signals["tlast_seen"]
    dumps = Slot(control.signals["dump"], port.data, sideband)
    around = design.config.hardware, wiring.clk, wiring.reset, wiring.enable
    ends = control.signals["phase_mu"], dumps, wiring.result, port.valid
    return [
        named(control.block()()),
        named(datapath(plan, *around, *ends)),
        named(ready_when_enabled(wiring.enable, wiring.ready)),
    ]
