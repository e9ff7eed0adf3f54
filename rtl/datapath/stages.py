"""Some words of a scheduled netlist, with their pipeline registers, as one module."""

from collections import defaultdict
from dataclasses import dataclass, replace

from ...models.fixed.netlist import Operand, Word
from ...models.passes.schedule import Schedule
from ..blocks.turns import Turns
from . import commentary
from .assembly import RULE, Assembly, only_if
from .bits import Bits, Wire
from .operators import Digit, process_body, row_body


def at(name: str, stage: int) -> str:
    return f"{name}_s{stage}" if stage else name


@dataclass(frozen=True)
class Loading:
    """Which registers wait for a valid sample. The history always does."""

    all: bool = False  # most clocks bring none, and logic that stands still draws no power
    last: bool = False  # the output must stay until the next
    turns: Turns = Turns()  # noqa: RUF009
    sparse: bool = False  # streams take their turns with `taken`, and only some are `valid`
    chained: bool = False  # the history comes from the lane of the sample before, on `earlier`


class Naming:
    """What the modules of one schedule must agree on."""

    def __init__(self, schedule: Schedule, formulas: dict[str, str]) -> None:
        self.schedule, self.formulas, netlist = schedule, formulas, schedule.netlist
        self.names = commentary.short_names(netlist)
        users = defaultdict(list)
        for word in netlist.words:
            for index, operand in enumerate(word.operands):
                users[operand.word].append(word.op == "row" and index == 1)
        # A digit that is a slice of a word on μ gets no signal: its rows read that word.
        self.slices = {
            word: word.operands[0]
            for word in netlist.words
            if word not in netlist.signals and all(users[word]) and _is_slice(word)
        }
        self.uses = {word: list(uses) for word, uses in schedule.uses.items()}
        for word, (source, shift, _) in self.slices.items():
            self.uses[source] += [(stage, -shift) for stage, _ in self.uses[word]]
        last = netlist.output.operands[0].word
        while last.op == "sum" and len(last.operands) == 1 and not last.constant:
            last = last.operands[0].word
        self.last_section = commentary.section_of(last.name)


def _is_slice(word: Word) -> bool:
    if word.op not in ("wrap", "sum") or len(word.operands) > 1 or word.constant:
        return False
    source, shift, negative = word.operands[0]
    fits = shift <= 0 and word.format.word - shift <= source.format.word
    return fits and not negative and not word.format.signed and not _is_slice(source)


class Stages(Assembly):
    """`valid_sN` and `taken_sN` are ports, as is each word that another module makes."""

    def __init__(self, plan: Naming, name: str, description: str, loading: Loading) -> None:
        super().__init__(name, description, loading.turns)
        self._plan, self._loading = plan, loading
        self._wires: dict[tuple[Word, int], Wire] = {}
        self._history: dict[int, list[tuple[Wire, Wire, str]]] = defaultdict(list)
        self._kept: dict[Word, Wire] = {}  # the register behind each word that has state
        self._pipeline: dict[int, list[str]] = defaultdict(list)
        self.inputs: dict[str, Word] = {}  # by port, the `sample` and `mu` words
        self.flags: dict[str, tuple[str, int]] = {}  # by port, its name and stage
        self.borrowed: dict[str, Wire] = {}  # by port
        self.passed: list[Word] = []  # the delays on `earlier` and `later`, the first lowest
        self._lender: Stages | None = None

    def write(self, words: list[Word], lender: "Stages | None" = None) -> None:
        """Write the logic section by section, and then the registers stage by stage."""
        self._lender = lender
        stages, words = self._plan.schedule.stages, [w for w in words if w not in self._plan.slices]
        delays = {(w.operands[0].word, stages[w]): w for w in words if w.op == "delay"}
        if self._loading.chained:
            self.passed, delays = list(delays.values()), {}
        for word in words:
            name, form = self._plan.names[word], word.format
            self._wires[word, stages[word]] = self.wire(name, form.word, form.signed)
            if word.op in ("delay", "integrate", "accumulate") and word not in self.passed:
                self._remember(word)
        sections = defaultdict(list)
        for word in words:
            self._carry(word, delays)
            sections[commentary.section_of(self._plan.names[word])].append(word)
        for section, members in sections.items():
            heading = self._plan.formulas.get(section, "")
            heading = "\n".join(filter(None, [heading, *commentary.multiplier_note(members)]))
            for word in members:
                if self._operator(word, f"{RULE}\n{heading}\n{RULE}\n" * bool(heading)):
                    heading = ""
        self._registers()
        self._pass_on()

    def _pass_on(self) -> None:
        if not self.passed:
            return
        stages, body, low = self._plan.schedule.stages, [], 0
        earlier = self.wire("earlier", sum(word.format.word for word in self.passed))
        for word in self.passed:
            bits = replace(
                Bits.of(earlier, -low).at_most(word.format.word), signed=word.format.signed
            )
            body.append(f"{self._plan.names[word]}.next = {bits}")
            low += word.format.word
        self.logic("earlier", "The history is what the sample before has in the same stage", body)
        sources = [
            Bits.of(self._wires[word.operands[0].word, stages[word]]) for word in self.passed
        ]
        self.logic("later", "And that of the next", [f"later.next = {Bits.joined(sources[::-1])}"])
        self.port("earlier")
        self.port("later", is_output=True)

    def result(self, word: Word) -> Wire:
        return self._wires[word, self._plan.schedule.latency]

    def _flag(self, name: str, stage: int) -> str:
        self.flags[at(name, stage)] = name, stage
        self.port(at(name, stage))
        return at(name, stage)

    def _remember(self, word: Word) -> None:
        """Declare a word's state. Its value before this sample is at stage -1."""
        stage, form = self._plan.schedule.stages[word], word.format
        old = self._wires[word, stage]
        if word.op != "delay":
            old = self.wire(f"{old.name}_held", form.word, form.signed)
        moves = "taken" if word.op == "integrate" or self._loading.sparse else "valid"
        self._wires[word, -1], self._kept[word] = old, self.state(old, [self._flag(moves, stage)])

    def _read(self, word: Word, stage: int) -> Wire:
        if self._lender and (word, stage) in self._lender._wires:
            wire = self._lender._wires[word, stage]
            if wire.name not in self.borrowed:
                self.borrowed[wire.name] = wire
                self.wire(wire.name, wire.width, wire.signed)
                self.port(wire.name)
                self._lender.port(wire.name, is_output=wire.name not in self._lender.inputs)
            return wire
        return self._wires[word, stage]

    def _carry(self, word: Word, delays: dict[tuple[Word, int], Word]) -> None:
        """Register the bits of a word that later stages read."""
        schedule, uses = self._plan.schedule, self._plan.uses[word]
        for stage in range(schedule.stages[word], max(uses)[0]):
            held = delays.get((word, stage))
            if held:  # a clock later it holds the sample just taken, so no second register
                self._wires[word, stage + 1] = self._kept[held]
            elif word.op == "accumulate" and stage == schedule.stages[word]:
                self._wires[word, stage + 1] = self._kept[word]
            else:
                lowest = min(bit for use, bit in uses if use > stage)
                bits = Bits.of(self._wires[word, stage], -lowest)
                name = at(self._plan.names[word], stage + 1)
                self._wires[word, stage + 1] = self.wire(name, bits.width, bits.signed, lowest)
                self._pipeline[stage].append(f"{name}.next = {bits}")

    def _operator(self, word: Word, heading: str) -> bool:
        """Write what makes the word, and return whether that took a process of its own."""
        stage, name = self._plan.schedule.stages[word], self._plan.names[word]
        if word.op in ("sample", "mu"):
            self.inputs[name] = word
            self.port(name)
            return False
        if word in self.passed:
            return False
        if word.op == "delay":
            source = self._wires[word.operands[0].word, stage]
            self._history[stage].append((self._kept[word], self._wires[word, -1], source.name))
            return False
        if word.op == "integrate":
            held = replace(word, name=f"{name}_held", op="delay")
            self._wires[held, stage], kept = self._wires[word, -1], self._kept[word].name
            body = only_if([self._flag("valid", stage)], [f"{kept}.next = 0"])
            body += [f"elif {self._flag('taken', stage)}:", f"    {kept}.next = {name}"]
            comment = f"{heading}The sum so far. The last sample of an output clears it"
            self.registers(f"{name}_hold", comment, only_if(["enable"], body), reset=True)
            word, heading = replace(word, op="sum", operands=(Operand(held), *word.operands)), ""
        if word.op == "accumulate":
            held, total, limited = word.accumulation()
            self._wires[held, stage] = self._wires[word, -1]
            self._history[stage].append((self._kept[word], self._wires[word, -1], name))
            self._wires[total, stage] = self.wire(
                total.name, total.format.word, total.format.signed
            )
            self._logic(total, total.name, stage, heading)
            word, heading = limited, ""
        self._logic(word, name, stage, heading)
        return True

    def _logic(self, word: Word, name: str, stage: int, heading: str) -> None:
        names = [self._plan.names.get(operand.word, operand.word.name) for operand in word.operands]
        is_last = commentary.section_of(word.name) == self._plan.last_section

        def declare(role: str, code: int, width: int, signed: bool) -> Wire:
            reason = commentary.constant_reason(word, role, is_last)
            return self.constant(f"{name}_{role}", code, width, signed, reason)

        if word.op == "row":
            multiplicand, field = (operand.word for operand in word.operands)
            source, shift, _ = self._plan.slices.get(field, Operand(field))
            digit = Digit(self._read(source, stage), -shift, field.format.word)
            body = row_body(word, name, self._read(multiplicand, stage), digit)
            span = f"{digit.width - shift - 1}:" * (digit.width > 1) + f"{-shift}"
            selector = self._plan.names[source] + f"[{span}]" * (source is not field)
            text = commentary.equation(word, names, selector)
        else:
            wires = [self._read(operand.word, stage) for operand in word.operands]
            body, text = process_body(word, name, wires, declare), commentary.equation(word, names)
        self.logic(name, f"{heading}Stage {stage}, {word.format}: {text}", body)

    def _registers(self) -> None:
        heading, last = f"{RULE}\nRegisters\n{RULE}\n", self._plan.schedule.latency - 1
        for stage, moves in sorted(self._history.items()):
            comment = f"{heading}History in stage {stage}: it moves only with a valid sample"
            body = [f"{kept.name}.next = {new}" for kept, _, new in moves]
            body = only_if(["enable", self._flag("valid", stage)], body)
            if self._loading.sparse:
                body.append(f"elif enable and {self._flag('taken', stage)}:")
                body += [f"    {kept.name}.next = {old.name}" for kept, old, _ in moves]
            self.registers(f"history{stage}", comment, body, reset=True)
            heading = ""
        lines = []
        for stage, body in sorted(self._pipeline.items()):
            waits = self._loading.all or (self._loading.last and stage == last)
            lines += [repr(f"Into stage {stage + 1}")]
            lines += only_if([self._flag("valid", stage)] if waits else [], body)
        comment = f"{heading}The pipeline, which needs no reset"
        self.registers("pipeline", comment, only_if(["enable"], lines))


def drive_result(source: Assembly, port: str, wire: Wire, width: int, signed: bool = False) -> None:
    """Put a word on an output port, extended to that port's width."""
    bits = replace(Bits.of(wire).extended(width), signed=signed)
    source.logic(port, "", [f"{port}.next = {bits}"])
    source.port(port, is_output=True)
