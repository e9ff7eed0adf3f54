"""The delay line: five stages that fetch a window from anywhere in a memory, then the datapath.

Neighbouring samples lie in different banks, so a whole window is read in one clock with one read
port on each bank. The memory is never cleared: taps from before reset are masked.
"""

from myhdl import always, block

from ...models.config import Hardware
from ...models.cores.delay import Delay
from ...models.design import Design
from ...models.passes import schedule as scheduling
from ..bits import Bits, Wire, constant
from ..datapath import Slot, carry_along, datapath
from ..source import BlockSource, Instance, Signal, flag, named, vector
from ..stream import ready_when_enabled
from . import Wiring

_STAGES = 5
_WRITES_AHEAD = 2  # a sample is written two stages before its window is read


def clocks_added(design: Design) -> int:
    return _STAGES


def schedule(design: Design, hardware: Hardware) -> scheduling.Schedule:
    # One window need not follow another, so nothing can be shared across time.
    return scheduling.schedule(design.netlist.unrolled, hardware)


@block
def _bank(
    clk: Signal,
    rows: int,
    write: Signal,
    write_row: Signal,
    data: Signal,
    read: Signal,
    read_row: Signal,
    word: Signal,
) -> Instance:
    memory = [vector(len(data)) for _ in range(rows)]

    @always(clk.posedge)
    def access() -> None:
        if write == 1:
            memory[write_row].next = data
        if read == 1:
            word.next = memory[read_row]

    return access


class _Line(BlockSource):
    """The processes around the banks. Each method writes one stage."""

    def __init__(self, core: Delay, wiring: Wiring) -> None:
        super().__init__(
            {"clk": wiring.clk, "reset": wiring.reset, "enable": wiring.enable}
            | {"line_in": wiring.source.data, "delay_in": wiring.source.sideband["tuser"]}
        )
        self.core, self.sample = core, core.config.formats.input
        self.lanes = core.config.hardware.lanes
        self.word_bits = self.lanes * self.sample.word
        self.when = [] if wiring.enable is None else ["enable"]
        self.bank_bits = (core.taps - 1).bit_length()
        self.banks = 1 << self.bank_bits
        # Room for the longest delay and a row of banks, so that no read meets a write.
        self.rows = max(-(-(core.longest_whole + _WRITES_AHEAD) // self.banks) + 1, 2)
        self.row_bits = (self.rows - 1).bit_length()
        self.address_bits = self.row_bits + self.bank_bits
        self.whole_bits = max(core.longest_whole.bit_length(), 1)

    def vectors(self, **widths: int) -> None:
        for name, width in widths.items():
            self.wire(name, width, signed=False)

    def take(self) -> None:
        port, sample = Wire("line_in", len(self.signals["line_in"]), False), self.sample
        lanes = [
            Bits.of(port, -n * sample.padded_word).at_most(sample.word) for n in range(self.lanes)
        ]
        self.vectors(line_data_s1=self.word_bits, line_delay_s1=self.core.format.word)
        body = [f"line_data_s1.next = {Bits.joined(lanes[::-1])}", "line_delay_s1.next = delay_in"]
        self.registers("line_stage1", "The sample, without padding, and its delay", body, self.when)

    def clamp(self) -> None:
        core, width = self.core, self.core.format.word
        kept = core.format.fraction + self.whole_bits
        self.vectors(line_data_s2=self.word_bits, line_excess_s2=kept)
        self.signals["line_clamped_s2"] = flag()
        widest = constant(core.longest - core.shortest, kept)
        cases = [(f"if line_delay_s1 > {constant(core.longest, width)}", widest, 1)]
        if core.shortest:
            cases.append((f"elif line_delay_s1 < {constant(core.shortest, width)}", "0", 1))
        cases.append(("else", f"line_delay_s1[{kept}:0] - {constant(core.shortest, kept)}", 0))
        body = ["line_data_s2.next = line_data_s1"]
        for condition, excess, clamped in cases:
            body += [f"{condition}:", f"    line_excess_s2.next = {excess}"]
            body.append(f"    line_clamped_s2.next = {clamped}")
        self.registers("line_stage2", "The delay past the shortest, held in range", body, self.when)

    def write(self) -> None:
        """Store the sample, and find the window's newest tap and how many taps follow reset."""
        address, fraction = self.address_bits, self.core.format.fraction
        full = self.core.longest_whole + self.core.taps - 1
        self.vectors(line_head=address, line_filled=full.bit_length(), line_row=self.row_bits)
        self.vectors(line_whole=self.whole_bits, line_fraction_s2=fraction)
        self.wire("line_newest_s3", address + 1, signed=True)
        self.wire("line_known_s3", full.bit_length() + 1, signed=True)
        self.signals |= {f"bank{bank}_write": flag() for bank in range(self.banks)}
        taken = [*self.when, "line_valid_s2"]

        wiring = [
            f"line_whole.next = line_excess_s2[{fraction + self.whole_bits}:{fraction}]",
            f"line_fraction_s2.next = line_excess_s2[{fraction}:0]",
            f"line_row.next = line_head[{address}:{self.bank_bits}]",
        ]
        for bank in range(self.banks):
            tests = [
                f"(line_head[{i}] ^ True)" if ~bank >> i & 1 else f"line_head[{i}]"
                for i in range(self.bank_bits)
            ]
            wiring.append(f"bank{bank}_write.next = {' & '.join(taken + tests)}")
        self.logic(
            "line_write", "The sample goes to the bank that the head's low bits name", wiring
        )
        counters = [
            f"if line_head == {self.rows * self.banks - 1}:",
            "    line_head.next = 0",
            "else:",
            "    line_head.next = line_head + 1",
            f"if line_filled != {full}:",
            "    line_filled.next = line_filled + 1",
        ]
        comment = "Where the next sample goes, and how many have come since reset"
        self.registers("line_counters", comment, counters, taken, reset=True)
        whole = "concat(False, line_whole).signed()"
        body = [
            f"line_newest_s3.next = concat(False, line_head).signed() - {whole}",
            f"line_known_s3.next = concat(False, line_filled).signed() - {whole}",
        ]
        comment = "The newest tap's address, and the number of samples before it"
        self.registers("line_stage3", comment, body, self.when)

    def locate(self) -> None:
        """Banks up to the newest tap's read its row, and the others the row before."""
        top, bits = self.address_bits, self.bank_bits
        self.vectors(line_row_s4=self.row_bits, line_row_before_s4=self.row_bits, line_bank_s4=bits)
        row = f"line_newest_s3[{top}:{bits}]"
        turn = constant(self.rows, self.row_bits)
        body = [
            f"line_bank_s4.next = line_newest_s3[{bits}:0]",
            f"if line_newest_s3[{top}] == 1:",
            f"    line_row_s4.next = {row} + {turn}",
            "else:",
            f"    line_row_s4.next = {row}",
            f"if line_newest_s3[{top}] == 1 or {row} == 0:",
            f"    line_row_before_s4.next = {row} + {constant(self.rows - 1, self.row_bits)}",
            "else:",
            f"    line_row_before_s4.next = {row} - 1",
        ]
        for tap in range(self.core.taps):
            self.signals[f"tap{tap}_known_s4"] = flag()
            body += [f"if line_known_s3 >= {tap}:", f"    tap{tap}_known_s4.next = 1"]
            body += ["else:", f"    tap{tap}_known_s4.next = 0"]
        self.registers("line_stage4", "The window's two rows, around the ring", body, self.when)

    def read(self) -> None:
        self.vectors(line_bank_s5=self.bank_bits)
        self.signals["line_read"] = flag()
        reading = " & ".join([*self.when, "line_valid_s4"])
        self.logic("line_read_logic", "", [f"line_read.next = {reading}"])
        for bank in range(self.banks):
            self.vectors(**{f"bank{bank}_row": self.row_bits, f"bank{bank}_word": self.word_bits})
            body = [f"bank{bank}_row.next = line_row_s4"]
            if bank:
                before = f"bank{bank}_row.next = line_row_before_s4"
                body = [f"if line_bank_s4 < {bank}:", f"    {before}", "else:", f"    {body[0]}"]
            self.logic(f"bank{bank}_row_logic", "", body)
        body = ["line_bank_s5.next = line_bank_s4"]
        for tap in range(self.core.taps):
            self.signals[f"tap{tap}_known_s5"] = flag()
            body.append(f"tap{tap}_known_s5.next = tap{tap}_known_s4")
        self.registers("line_stage5", "Beside the banks' own read registers", body, self.when)

    def align(self) -> list[Signal]:
        """Rotate the banks' words into the window, and return its taps, newest first."""
        word, total = self.word_bits, self.banks * self.word_bits
        self.vectors(line_turn0=total)
        words = ", ".join(f"bank{bank}_word" for bank in reversed(range(self.banks)))
        self.logic("line_turn0_logic", "", [f"line_turn0.next = concat({words})"])
        for level in range(self.bank_bits):
            old, new, cut = f"line_turn{level}", f"line_turn{level + 1}", word << level
            self.vectors(**{new: total})
            body = [
                f"if line_bank_s5[{level}] == 1:",
                f"    {new}.next = concat({old}[{cut}:0], {old}[{total}:{cut}])",
                "else:",
                f"    {new}.next = {old}",
            ]
            self.logic(f"{new}_logic", "Turns the newest tap towards the lowest word", body)
        for tap in range(self.core.taps):
            low = -tap % self.banks * word
            self.vectors(**{f"tap{tap}": word})
            body = [
                f"if tap{tap}_known_s5 == 1:",
                f"    tap{tap}.next = line_turn{self.bank_bits}[{low + word}:{low}]",
                "else:",
                f"    tap{tap}.next = 0",
            ]
            self.logic(f"tap{tap}_logic", "Zero if it is from before reset", body)
        return [self.signals[f"tap{tap}"] for tap in range(self.core.taps)]


def _fetch(line: _Line, source: Slot) -> Slot:
    """Write all stages, and return the window that they give the datapath."""

    def carried(name: str, first: Signal, stage: int, reset: bool = False) -> Signal:
        return carry_along(line, f"line_{name}", first, stage, _STAGES, line.when, reset=reset)

    valid = carried("valid", source.valid, 0, reset=True)
    line.take()
    line.clamp()
    line.write()
    line.locate()
    line.read()
    taps = line.align()
    sideband = {n: carried(n, line.signals[f"line_{n}_s2"], 2) for n in ("fraction", "clamped")}
    if "tlast" in source.sideband:
        sideband["tlast"] = carried("tlast", source.sideband["tlast"], 0)
    return Slot(valid, taps[::-1], sideband)


@block
def body(design: Design, plan: scheduling.Schedule, wiring: Wiring) -> list[Instance]:
    line = _Line(Delay(design.config), wiring)
    window = _fetch(line, wiring.source)
    instances = [named(line.block()())]
    for n in range(line.banks):
        names = f"bank{n}_write line_row line_data_s2 line_read bank{n}_row bank{n}_word".split()
        bank = _bank(wiring.clk, line.rows, *(line.signals[name] for name in names))
        instances.append(named(bank, f"bank{n}"))
    around = design.config.hardware, wiring.clk, wiring.reset, wiring.enable
    return [
        *instances,
        named(datapath(plan, *around, window.sideband["fraction"], window, wiring.result)),
        named(ready_when_enabled(wiring.enable, wiring.ready)),
    ]
