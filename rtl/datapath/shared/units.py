"""One lane of a binding: multiplexers, shared units and holding registers."""

from dataclasses import replace
from functools import partial

from ....models.binding import Binding
from ....models.binding.adders import Adder, Fixed
from ....models.binding.multipliers import RAM_CLOCKS, Multiplier
from ....models.binding.units import Register, Task, Unit, Wired
from ....models.fixed.formats import Format
from ....models.fixed.netlist import Operand, Word
from ....models.passes.schedule import placed
from ....models.passes.splitting import Splitter
from ...blocks.sample_ram import phased_ram, sample_ram
from ...blocks.turns import Turns
from ...module import module
from .. import commentary
from ..assembly import RULE, Assembly, only_if
from ..bits import Bits, Wire
from ..operators import Digit, process_body, row_body
from ..stages import Loading, Naming, Stages, drive_result
from .program import Program

_LANE = """\
Datapath: the Farrow filter for one real signal, on shared units, in {period} steps for each sample.

It computes:
{formulas}

Each unit opens with what it makes, and from which clock after the sample's arrival.
Clock t is step t mod {period}. x_z2 is x two samples earlier.
A name that ends in _hold1 keeps a unit's result until its last use."""
_PORTS = {
    "factor": "The coefficient, or the other operand",
    "start": "What a sum starts from: a constant for rounding, an earlier sum, or the last pass",
    "a": "The tap, or mu",
    "b": "The tap that mirrors it, or zero",
}
_MULTIPLIER = "An exact signed multiplier, with {latency} clocks from its operands to its result."


def _multiplier(stages: Splitter) -> module:
    plan = placed(stages, stages.latency, 1)
    description = _MULTIPLIER.format(latency=plan.latency)
    source = Stages(Naming(plan, {}), "multiplier", description, Loading())
    source.write(list(plan.netlist.words))
    product = source.result(plan.netlist.output)
    drive_result(source, "result", product, product.width, signed=True)
    return source.module()


def _as_word(wire: Wire) -> Word:
    form = Format(wire.signed, wire.width, 0)
    return Word(wire.name, "sample", form, form.min_code, form.max_code)


def _either(condition: str | bool, then: list[str], otherwise: list[str]) -> list[str]:
    if isinstance(condition, bool):
        return then if condition else otherwise
    return [*only_if([condition], then), "else:", *(f"    {line}" for line in otherwise)]


class SharedLane(Assembly):
    """Its ports are the timetable's inputs by name, the program's fields, and `result`."""

    def __init__(
        self, binding: Binding, sample: Word, output: Format, formulas: list[str], turns: Turns
    ) -> None:
        timetable = binding.timetable
        text = _LANE.format(period=timetable.period, formulas="\n".join(formulas))
        super().__init__("datapath", text, turns)
        self.program, self._binding = Program(self, timetable.period), binding
        self._wires: dict[Register, Wire] = {}
        self._multipliers: dict[Splitter, module] = {}
        self._heading = ""
        for register in timetable.inputs.values():
            self.port(self._declare(register).name)
        if binding.ram:
            self._sample = self.wire(sample.name, sample.format.word, sample.format.signed)
            self.port(sample.name)
            self.port("taken")
        for unit in binding.units:
            for register in dict.fromkeys([unit.result, *unit.own.values()]):
                self._declare(register)
            if isinstance(unit, Fixed) and unit.kept:
                self._wires[unit.kept] = self.state(self._wires[unit.result], self._moves(unit))
        for register in timetable.holding:
            self._declare(register)
        for unit in binding.units:
            self._unit(unit)
        self._holding()
        self._result(timetable.output, output)

    def _declare(self, register: Register) -> Wire:
        width = register.top - register.low
        if register.is_flag:
            self.flag(register.name)
            self._wires[register] = Wire(register.name, 1, False)
        else:
            self._wires[register] = self.wire(register.name, width, register.signed, register.low)
        return self._wires[register]

    def _bits(self, wired: Wired) -> Bits:
        wire = self._wires[wired.register]
        bits = Bits.of(wire, -wired.low)
        if wired.high is not None:
            bits = bits.extended(wired.high - wired.low)
        return bits.shifted_up(wired.lift)

    def _logic(self, name: str, comment: str, body: list[str]) -> None:
        self.logic(name, self._heading + comment, body)
        self._heading = ""

    def _registers(self, name: str, comment: str, when: list[str], body: list[str]) -> None:
        self.registers(name, self._heading + comment, only_if(["enable", *when], body))
        self._heading = ""

    def _port(self, unit: Unit, port: str, form: Format | None = None) -> Wire:
        """Return a wire that has in each step what the timetable gives this port."""
        name, choices = f"{unit.name}_{port}", unit.ports[port].choices
        form = form or unit.ports[port].format
        codes = {
            step: choice if isinstance(choice, int) else 0
            for step, choice in choices.items()
            if isinstance(choice, int) or self._bits(choice).fitted(form).is_zero
        }
        note = _PORTS.get(port, "The age of the tap" if port.endswith("_age") else "")
        if len(codes) == len(choices):
            return self.program.word(name, form, codes, note or f"The constant term of {unit.name}")
        table = (
            self.program.word(f"{name}_table", form, codes, note or "A constant term")
            if codes
            else None
        )
        values = {
            step: table.name if table and step in codes else str(self._bits(choice).fitted(form))  # type: ignore[arg-type]
            for step, choice in sorted(choices.items())
        }
        *named, other = inputs = list(dict.fromkeys(values.values()))
        alike = Wire(other, form.word, form.signed)
        if not named and alike in self._wires.values():
            return alike
        body = [f"{name}.next = {other}"]
        if named:
            numbers = {step: inputs.index(value) for step, value in values.items()}
            select = self.program.word(f"{name}_select", Format.holding(0, len(named), 0), numbers)
            cases = [*enumerate(named), ("_", other)]
            lines = [line for n, v in cases for line in (f"case {n}:", f"    {name}.next = {v}")]
            body = [f"match {select.name}:", *(f"    {line}" for line in lines)]
        self._logic(name, note, body)
        return self.wire(name, form.word, form.signed)

    def _flag(self, unit: Unit, port: str) -> str:
        [wired] = unit.ports[port].choices.values()
        assert isinstance(wired, Wired)
        return wired.register.name

    def _choice(self, unit: Unit, port: str) -> str | bool:
        levels = {step: int(level == 1) for step, level in unit.ports[port].choices.items()}
        return self.program.choice(f"{unit.name}_{port}", levels)

    def _writes(self, unit: Unit) -> list[str]:
        return self.program.during(unit.writes(self._binding.timetable.period), f"{unit.name}_on")

    def _moves(self, unit: Fixed) -> list[str]:
        flag = "taken" if "taken" in unit.ports else "valid"
        return [*self._writes(unit), self._flag(unit, flag)]

    def _assigned(self, word: Word, target: str, wires: list[Wire]) -> list[str]:
        def declare(role: str, code: int, width: int, signed: bool) -> Wire:
            reason = commentary.constant_reason(word, role, feeds_output=False)
            return self.constant(f"{target}_{role}", code, width, signed, reason)

        return process_body(word, target, wires, declare)

    def _sum(self, target: Wire, wires: list[Wire], minus: tuple[bool, ...] = ()) -> list[str]:
        signs = minus or (False,) * len(wires)
        operands = tuple(Operand(_as_word(w), 0, s) for w, s in zip(wires, signs, strict=True))
        word = replace(_as_word(target), op="sum", operands=operands)
        return self._assigned(word, target.name, wires)

    def _unit(self, unit: Unit) -> None:
        def line(task: Task) -> str:
            span = f"s {task.start} to {task.start + task.length - 1}" if task.length > 1 else ""
            return f"Clock{span or f' {task.start}'}: {task.word.name}, {task.word.format}"

        tasks = "\n".join(map(line, sorted(unit.tasks, key=lambda task: task.start)))
        self._heading = f"{RULE}\n{unit.name}\n{tasks}\n{RULE}\n" if len(unit.tasks) > 1 else ""
        self._heading = self._heading or f"{tasks}\n"
        if isinstance(unit, Multiplier):
            self._accumulator(unit, self._product(unit))
        elif isinstance(unit, Adder):
            self._adder(unit)
        elif isinstance(unit, Fixed):
            self._fixed(unit)

    def _taps(self, unit: Multiplier) -> None:
        ram, period = self._binding.ram, self._binding.timetable.period
        for port, register in unit.read_ports.items():
            assert ram
            if not self.has("write"):
                self.flag("write")
                first = " and ".join([*self.program.during({0}, ""), "taken"])
                bits = self.wire("write_address", ram.row_bits + ram.stream_bits).width
                body = [f"write.next = {first}", f"write_address.next = place[{bits}:0]"]
                self._logic("write", "A new sample enters the RAMs", body)
            fetches = {
                (step + RAM_CLOCKS - 1) % period for step in unit.ports[f"{port}_age"].choices
            }
            ports = {name: name for name in ("clk", "enable", "write", "write_address")}
            ports["read_place"] = self._port(unit, f"{port}_place").name
            ports["age"] = self._port(
                unit, f"{port}_age", Format(False, ram.row_bits + ram.phase_bits, 0)
            ).name
            made = partial(
                phased_ram if ram.phase_bits else sample_ram, ram=ram, reads_in_write=0 in fetches
            )
            ports["sample"] = self._sample.name
            self.instance(made, f"{unit.name}_{port}_ram", ports, {"tap": register.name})

    def _pre_added(self, unit: Multiplier, form: Format) -> Wire:
        """Bit 0 of both addends carries the 1 that turns the complement of b into its negative."""
        name, addends = unit.name, [Bits.of(self._port(unit, port)).as_signed() for port in "ab"]
        a, b = (
            self.wire(f"{name}_{port}_doubled", bits.width + 1, True)
            for port, bits in zip("ab", addends, strict=True)
        )
        plus, minus = (
            [f"{b.name}.next = {sign}{addends[1].with_last_bit(False)}"] for sign in ("", "~")
        )
        body = [f"{a.name}.next = {addends[0].with_last_bit(True)}"]
        body += _either(self._choice(unit, "subtract"), minus, plus)
        comment = "Pre-adder: 2a + 1, with 2b or -2b - 1. Half their sum is a + b or a - b"
        self._registers(f"{name}_addends", comment, [], body)
        doubled = self.wire(f"{name}_doubled", form.word + 1, True)
        self._logic(doubled.name, "", self._sum(doubled, [a, b]))
        data = self.wire(f"{name}_data", form.word, True)
        self._logic(data.name, "", [f"{data.name}.next = {Bits.of(doubled, -1)}"])
        return data

    def _product(self, unit: Multiplier) -> Wire:
        stages = unit.stages
        assert stages
        forms = {word.name: word.format for word in stages.netlist.words}
        self._taps(unit)
        data = forms["data"]
        data_wire = (
            self._pre_added(unit, data) if "b" in unit.ports else self._port(unit, "a", data)
        )
        ports = {"clk": "clk", "enable": "enable", "data": data_wire.name}
        ports["factor"] = self._port(unit, "factor", forms["factor"]).name
        product = self.wire(f"{unit.name}_product", forms["y"].word, True)
        if stages not in self._multipliers:
            self._multipliers[stages] = _multiplier(stages)
        made = self._multipliers[stages]
        self.instance(made, f"{unit.name}_multiplier", ports, {"result": product.name})
        return product

    def _accumulator(self, unit: Multiplier, product: Wire) -> None:
        name, result, writes = unit.name, self._wires[unit.result], self._writes(unit)
        form = Format(True, result.width - unit.spilled, 0)
        total = self.wire(f"{name}_total", form.word, True) if unit.spilled else result
        base = self._port(unit, "start", form)
        if isinstance(keep := self._choice(unit, "keep"), str):
            start, base = base, self.wire(f"{name}_base", form.word, True)
            body = _either(keep, *([f"{base.name}.next = {w.name}"] for w in (total, start)))
            self._logic(base.name, "", body)
        self._registers(f"{name}_sum", "Accumulator", writes, self._sum(total, [base, product]))
        if unit.spilled:
            spill = self.wire(f"{name}_spill", unit.spilled)
            both = Bits.joined([Bits.of(total), Bits.of(spill)])
            self._logic(result.name, "", [f"{result.name}.next = {both}.signed()"])
            moved = Bits.of(result, -unit.digit_bits).extended(unit.spilled)
            comment = f"Between two passes, the sum moves right by {unit.digit_bits} bits"
            shifts = [*writes, str(self._choice(unit, "shift"))]
            self._registers(f"{name}_pass", comment, shifts, [f"{spill.name}.next = {moved}"])

    def _adder(self, unit: Adder) -> None:
        wires = []
        for port, (_, row, _) in unit.inputs.items():
            wire = self._port(unit, port)
            if row:
                codes = row.digits[0] - row.bias, row.digits[-1] - row.bias
                digit = self._port(unit, f"{port}_digit", Format.holding(*codes, 0))
                chooser = replace(_as_word(digit), low=codes[0], high=codes[1])
                signed = wire.signed or row.digits[0] < 0
                width = max(wire.width + signed - wire.signed - (2 not in map(abs, row.digits)), 1)
                made = self.wire(f"{unit.name}_{port}_row", width + row.sticky, signed)
                operands = Operand(_as_word(wire), -1), Operand(chooser)
                word = replace(
                    _as_word(made), operands=operands, constant=row.bias, sticky=row.sticky
                )
                body = row_body(word, made.name, wire, Digit(digit, 0, digit.width))
                self._logic(made.name, "A partial product, from twice its multiplicand", body)
                wire = replace(made, dropped=row.lift)
            wires.append(wire)
        result, signs = self._wires[unit.result], tuple(i.negative for i in unit.inputs.values())
        self._registers(f"{unit.name}_sum", "", self._writes(unit), self._sum(result, wires, signs))

    def _fixed(self, unit: Fixed) -> None:
        [task], result = unit.tasks, self._wires[unit.result]
        word, wire = task.word, self._port(unit, "in")
        if unit.kept:
            body = [f"{self._wires[unit.kept].name}.next = {Bits.of(wire).fitted(word.format)}"]
            body = only_if(["enable", *self._moves(unit)], body)
            self.registers(f"{unit.name}_history", self._heading, body, reset=True)
        elif word.op == "integrate":
            held = self.wire(f"{word.name}_held", result.width, result.signed)
            total = self.wire(word.name, result.width, result.signed)
            kept, moves = self.state(held, self._moves(unit)).name, self._moves(unit)
            self._logic(total.name, "", self._sum(total, [held, wire]))
            loads = [f"{kept}.next = 0"], [f"{kept}.next = {total.name}"]
            cleared = only_if(["enable", *moves], _either(self._flag(unit, "valid"), *loads))
            comment = "The sum so far. The last sample of an output clears it"
            self.registers(f"{word.name}_hold", comment, cleared, reset=True)
            load = [f"{result.name}.next = {total.name}"]
            self._registers(f"{word.name}_load", "", self._writes(unit), load)
        else:
            low, high = unit.spans()["in"]
            word = replace(word, operands=(Operand(replace(_as_word(wire), low=low, high=high)),))
            body = self._assigned(word, result.name, [wire])
            self._registers(f"{unit.name}_limit", "", self._writes(unit), body)

    def _holding(self) -> None:
        bodies: dict[bool, list[str]] = {False: [], True: []}
        for register in self._binding.timetable.holding:
            assert register.source
            source, copy = self._wires[register.source], self._wires[register]
            bits = Bits.of(source, -register.low).at_most(copy.width)
            move = f"{copy.name}.next = {source.name if register.is_flag else bits}"
            loads = self.program.during(register.loads, f"{copy.name}_load")
            bodies[register.is_flag] += only_if(loads, [move])
        heading = f"{RULE}\nHolding registers\n{RULE}"
        self.registers("words", heading, only_if(["enable"], bodies[False]))
        self.registers("flags", "", only_if(["enable"], bodies[True]), reset=True)

    def _result(self, output: Wired | int, form: Format) -> None:
        assert isinstance(output, Wired)
        bits = self._bits(output).extended(form.padded_word)
        self.logic("result", "", [f"result.next = {bits}"])
        self.port("result", is_output=True)
